//! What the built-in drivers that poll have in common. It is not part of the public interface, and
//! may change in any release.
//!
//! [`run`] is the schedule: it polls a [`Device`], stamps and dates its values, and fits writes and
//! their read-backs in between. [`Client`] is such a device for a PLC that holds a [`Session`] over
//! TCP, and adds the time-outs. [`Layout`] turns bits into numbers and back.

mod client;
mod cursor;
mod number;
mod readings;
mod schedule;
mod settings;
mod wire;

pub use client::{Client, Session};
pub use cursor::{Cursor, Garbled};
pub use number::{Layout, Numeric, latin1};
pub use readings::Readings;
pub use schedule::{Answer, Condition, Device, Schedule, run};
pub use settings::{Settings, out_of_range, overlaps, parse_all};
pub use wire::{Mishap, Wire};
