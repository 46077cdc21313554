//! One machine: its samples go in, its records and advice come out.

use crate::{CycleRecord, DressAdvice, Event, FeedAdvice, LiveEstimate, Trace};

/// What a [`Monitor`] has to say.
#[derive(Clone, Debug)]
pub enum Output {
    /// To be stored, then published.
    Commit(Box<Commit>),
    /// Live only: never stored or replayed.
    Feed(FeedAdvice),
    /// Live only.
    Estimate(LiveEstimate),
}

/// Everything that must reach the disk together: a cycle, a dressing, or a lone event.
#[derive(Clone, Debug, Default)]
pub struct Commit {
    pub machine: String,
    pub cycle: Option<(CycleRecord, Trace)>,
    pub events: Vec<Event>,
    pub dress: Option<DressAdvice>,
    /// The counters and wheel state to resume from, as JSON that only the monitor reads.
    pub state: String,
}
