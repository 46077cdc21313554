//! What earlier parts have taught. A production grinder repeats itself, so no part is judged alone.
//!
//! | Belongs to | What | Where |
//! |---|---|---|
//! | The machine | The lag and the ringing of its power signal | `response` |
//! | A part number | Its plunges, in order | `family`, `order` |
//! | A kind of cycle | Timing, drag, force exponent, stiffness, usual curve | `kind` and the rest |
//!
//! All of it is bounded in size, and is a stored format.

mod band;
mod drag;
mod family;
mod kind;
mod memory;
mod order;
mod outline;
mod profile;
mod response;
mod stiffness;

pub(crate) use band::{Course, Departure};
pub(crate) use kind::{Past, Signature};
pub(crate) use memory::{Memory, Place};
pub(crate) use outline::{Arrival, Outline, Trait};
pub(crate) use response::Response;
