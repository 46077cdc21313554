//! Fits the model to the transients from late roughing to the end of spark-out.
//!
//! 1. `pass` chooses the window, which leaves out the blank's form and a fresh wheel's break-in.
//! 2. `solver` fits tau, Ks, the level at zero feed and what is left of the rise (`curve`). It also
//!    fits a delay between CNC and power, and a small shift of each large step, since a CNC is
//!    sampled coarsely. Outlying and noisy stretches get less weight.
//! 3. `fitter` averages over guesses at the `noise`, so that the interval includes that doubt.
//! 4. With no measured feed, `unseen` and `blind` search for the steps that no signal shows.
//! 5. `study` fits the part again at a few lags and exponents, to be summed over parts.
//!
//! `measure::estimate` then pools tau with what Ks and the usual Ks / tau imply.

pub(crate) mod blind;
mod curve;
mod design;
pub(crate) mod edge;
pub(crate) mod feed;
mod fitter;
mod noise;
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
