//! From measured cycles to what the operator should do.

mod types;

pub use types::*;
