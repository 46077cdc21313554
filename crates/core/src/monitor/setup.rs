//! What a monitor is told, and what it gives.

use std::collections::BTreeMap;

use crate::{
    CycleRecord, DressAdvice, Event, FeedAdvice, LiveEstimate, Method, Recipe, Signal, Stage, Trace,
};

/// Everything that a [`Monitor`](crate::Monitor) is told about its machine.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct MachineSetup {
    pub gateway: String,
    pub machine: String,
    /// The signals that will be pushed.
    pub signals: Vec<Signal>,
    /// By program name, with `default` for any other program.
    pub recipes: BTreeMap<String, Recipe>,
    pub method: Method,
    /// The samples come from a file: records get `start_s`, and there are no live outputs.
    pub recording: bool,
    /// The time constant with which the power signal is smoothed. Left out, it is learned.
    pub response_s: Option<f64>,
    /// Commits get an empty trace and no state to resume from, which saves time.
    pub records_only: bool,
}

/// The machine at this moment, for display.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    pub stage: Option<Stage>,
    /// The stage signal says that a cycle is running, and not in which stage.
    pub running: bool,
    pub in_cycle: bool,
    /// A cut is held back until what follows shows whether it was a part or a dressing.
    pub undecided: bool,
    /// Idle and drag: the total power from which grinding power is counted.
    pub baseline_kw: Option<f64>,
    /// The name of the recipe in force.
    pub recipe: String,
    /// That recipe's band, as grinding power.
    pub power_band_kw: Option<[f64; 2]>,
}

/// What a [`Monitor`](crate::Monitor) has to say.
#[derive(Clone, Debug)]
#[non_exhaustive]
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
#[non_exhaustive]
pub struct Commit {
    pub machine: String,
    pub cycle: Option<(CycleRecord, Trace)>,
    pub events: Vec<Event>,
    pub dress: Option<DressAdvice>,
    /// The counters and wheel state to resume from, as JSON that only the monitor reads.
    pub state: String,
}
