//! What an analyzer has to report.

use crate::LiveEstimate;
use crate::measure::Measured;
use crate::signature::Place;

/// What has been found, in the order that it happened.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Finding {
    Cycle(Box<MeasuredCycle>),
    /// A dressing that the stage signal showed has ended.
    Dressing {
        start_s: f64,
        duration_s: f64,
    },
    Estimate(LiveEstimate),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct MeasuredCycle {
    pub measured: Measured,
    pub recipe: String,
    /// The program, if it chose no recipe.
    pub unknown_program: Option<String>,
    pub part_id: Option<String>,
    /// The wheel's mean speed while it cut.
    pub spindle_rpm: Option<f64>,
    pub place: Place,
    /// The signatures of all of the part's plunges.
    pub family: Vec<u32>,
    /// The stage signal held since the cycle before, so it would have shown a dressing.
    pub watched: bool,
}
