//! From a cycle on the tape to the fields of its record, and to a running estimate while it is open.

mod contact;
mod cycle;
mod estimate;
mod fields;
mod landmarks;
mod lesson;
mod outcome;
mod present;
mod running;
mod shape;
mod sketch;
mod spans;
mod steps;
mod trace;

pub(crate) use cycle::{Conditioned, Cycle};
pub(crate) use fields::{Measured, measure};
pub(crate) use present::{LiveState, Present};
pub(crate) use running::Running;
