//! Force and power before the first part.

mod calibrate;
mod cut;
mod material;
mod plan;

pub use calibrate::{Calibration, Calibrator};
pub use cut::{CutRequest, Kind};
pub use material::{MaterialRequest, Work};
pub use plan::{Draft, Plan, Quantity};
