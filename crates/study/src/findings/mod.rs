//! What a recording amounts to.

mod tally;

pub use tally::{Finding, Tally, is_trouble};
