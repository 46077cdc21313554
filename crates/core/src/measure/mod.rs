//! From a cycle on the tape to the fields of its record, and to a running estimate while it is open.

mod contact;
mod cycle;
mod fields;
mod present;
mod running;
mod shape;
mod spans;
mod trace;

pub(crate) use cycle::{Cycle, idle_before_kw};
pub(crate) use fields::measure;
pub(crate) use present::{LiveState, Present};
pub(crate) use running::Running;
