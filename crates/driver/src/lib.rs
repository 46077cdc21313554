//! The driver trait, its registry and its supervisor.
//!
//! A driver knows one protocol: addresses and numbers, nothing of grinding. It runs one connection
//! at a time and returns when that fails; the supervisor owns retry and back-off.

pub mod clock;
pub mod conformance;
mod counted;
mod counter;
mod delivery;
mod driver;
mod fault;
mod link;
#[doc(hidden)]
pub mod poll;
mod registry;
mod sample;
mod secret;
#[cfg(feature = "serial")]
pub mod serial;
mod supervisor;
pub mod tcp;
mod write;

pub use counted::with_counter;
pub use delivery::{Delivery, SourceHealth};
pub use driver::Driver;
pub use fault::Fault;
pub use link::Link;
pub use registry::{BuildContext, ConfigProblem, DriverConfig, Registry, closest};
pub use sample::{Batch, Sample, Timebase, Value, timeline_s};
pub use secret::Secret;
pub use supervisor::Source;
pub use write::{ReadBack, Rounding, WriteRequest, Writer};
