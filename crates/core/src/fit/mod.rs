//! Fits the model to the transients from late roughing to the end of spark-out.

pub(crate) mod blind;
mod curve;
pub(crate) mod edge;
pub(crate) mod feed;
mod fitter;
pub(crate) mod paper;
mod pass;
mod signalled;
mod solver;
mod step_response;
pub(crate) mod study;
mod unseen;

pub(crate) use pass::{Fit, Pass, TAU_RANGE_S};
pub(crate) use signalled::{running, signalled};
pub use step_response::StepResponse;
