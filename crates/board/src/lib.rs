//! The live state of a running gateway.
//!
//! Acquisition, the store and the publisher each write their part. Metrics, status topics and the
//! web page read it, so that all three tell the same story. No call blocks on a reader.

mod board;
mod status;
mod tasks;

pub use board::{Board, CurvePoint, Update};
pub use status::*;
pub use tasks::{Pulse, Sign, Task, Tasks};
