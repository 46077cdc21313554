//! The driver trait, its registry and its supervisor.
//!
//! A driver knows one protocol: addresses and numbers, nothing of grinding. It runs one connection
//! at a time and returns when that fails; the supervisor owns retry and back-off.

pub mod clock;
pub mod conformance;
mod driver;
mod link;
mod registry;
mod sample;
mod secret;
#[cfg(feature = "serial")]
pub mod serial;
mod supervisor;

pub use driver::{Driver, Fault, Timebase};
pub use link::{Link, WriteRequest};
pub use registry::{BuildContext, ConfigProblem, DriverConfig, Registry, closest};
pub use sample::{Batch, Sample, Value, timeline_s};
pub use secret::Secret;
pub use supervisor::{Delivery, Source, SourceHealth, Writer};
