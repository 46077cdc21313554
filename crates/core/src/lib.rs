//! Samples in, cycle records and advice out.
//!
//! Nothing here does I/O or reads a clock: time is an argument. The live gateway and the analysis
//! of a recording push samples through the same [`Monitor`], so both give the same records.

mod advice;
mod analysis;
mod chatter;
mod control;
mod event;
mod gpsm;
mod monitor;
mod recipe;
mod record;
mod signal;
mod statistics;
#[cfg(test)]
mod testing;

pub use advice::*;
pub use analysis::*;
pub use chatter::*;
pub use event::*;
pub use gpsm::Decay;
pub use monitor::*;
pub use recipe::*;
pub use record::*;
pub use signal::*;
pub use statistics::{median, quantile};
