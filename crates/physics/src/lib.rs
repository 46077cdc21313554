//! What-if models of grinding. Nothing here does I/O or reads a clock, and nothing is shared with
//! the fit in the core crate, so these models can serve as its test.

mod check;
pub mod force;
pub mod grinder;
pub mod vibration;

pub use check::{Invalid, Problem};
