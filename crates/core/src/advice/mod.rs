//! From measured cycles to what the operator should do.

mod alarms;
mod calibration;
mod curve;
mod dress;
mod dwell;
mod process;
#[cfg(test)]
mod tests;
mod types;
mod wheel;

pub(crate) use alarms::Norms;
pub use calibration::*;
pub use dwell::*;
pub(crate) use process::{baseline_kw, describe_process};
pub use types::*;
pub(crate) use wheel::{Glimpse, NextPart, Observation, Wheel};
