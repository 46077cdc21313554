//! What one part's measurements mean for the operator: alarms, forces, finish and dwell.

mod alarms;
mod calibration;
mod dwell;
mod process;
mod types;

pub(crate) use alarms::Norms;
pub use calibration::{Calibration, Gauged, Line, student_95};
pub use dwell::decay_time_s;
pub(crate) use process::{baseline_kw, describe_process};
pub use types::{Dress, DressAdvice, DressBasis, FeedAdvice, WheelState};
