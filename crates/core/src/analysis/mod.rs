//! From samples to measured cycles: align, segment, fit.
//!
//! Readings become frames (`align`), frames become ticks on a bounded `tape`, and `segment` finds
//! cycles on it. A closed `cycle` is fitted (`fit`) and turned into a record's fields (`measure`);
//! an open one is followed by `live` and `present`.

mod align;
mod analyzer;
mod contact;
mod cycle;
mod feed;
mod fit;
mod gpsm;
mod live;
mod measure;
mod measurement;
mod plan;
mod present;
mod segment;
mod series;
mod shape;
mod spans;
mod tape;
#[cfg(test)]
mod tests;
mod trace;

pub use align::{Aligner, Frame};
pub(crate) use analyzer::{Analyzer, Finding, MeasuredCycle};
pub use fit::StepResponse;
pub use measurement::*;
pub(crate) use present::LiveState;
