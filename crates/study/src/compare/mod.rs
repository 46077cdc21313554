//! Two recordings side by side, for a trial of a wheel, a coolant or a shaker.

mod comparison;
mod difference;
mod parts;
mod row;
mod statistics;

pub use comparison::Comparison;
pub use difference::{Difference, Estimate};
pub use parts::Parts;
pub use row::{Row, Verdict};
