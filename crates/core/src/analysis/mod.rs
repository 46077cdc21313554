//! From samples to measured cycles: align, segment, fit.

mod measurement;

pub use measurement::*;
