//! One machine: its samples go in, its records and advice come out.

mod clock;
mod ledger;
mod state;

use std::collections::BTreeMap;

pub use clock::WallClock;
use ledger::Ledger;
pub use state::RestoreError;

use crate::{
    CycleRecord, DressAdvice, Event, FeedAdvice, LiveEstimate, Method, Reading, Recipe, Severity,
    Signal, Stage, Trace,
};

/// Everything that a [`Monitor`] is told about its machine.
#[derive(Clone, Debug, Default, PartialEq)]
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
}

/// The machine at this moment, for display.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Snapshot {
    pub stage: Option<Stage>,
    pub in_cycle: bool,
    /// Idle and drag: the total power from which grinding power is counted.
    pub baseline_kw: Option<f64>,
    /// The name of the recipe in force.
    pub recipe: String,
    /// That recipe's band, as grinding power.
    pub power_band_kw: Option<[f64; 2]>,
    pub dress: Option<DressAdvice>,
}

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

/// Watches one machine. Push its signals, each in time order, and poll after each batch.
pub struct Monitor {
    ledger: Ledger,
    /// The latest time of any signal.
    now_s: f64,
    outputs: Vec<Output>,
}

impl Monitor {
    pub fn new(setup: MachineSetup) -> Self {
        Self { ledger: Ledger::new(setup), now_s: 0.0, outputs: Vec::new() }
    }

    pub fn setup(&self) -> &MachineSetup {
        &self.ledger.setup
    }

    /// Resumes from the `state` of the last [`Commit`]. After an error the monitor still works: it
    /// learns the wheel again, and goes on numbering cycles if that much could be read.
    pub fn restore(&mut self, state: &str) -> Result<(), RestoreError> {
        self.ledger.restore(state)
    }

    /// Until this is called, records and events have no time of day.
    pub fn set_clock(&mut self, clock: WallClock) {
        self.ledger.clock = Some(clock);
    }

    pub fn push(&mut self, signal: Signal, time_s: f64, _reading: Reading) {
        self.complete_until(signal, time_s);
    }

    /// The signal's last reading held until this time.
    pub fn complete_until(&mut self, _signal: Signal, time_s: f64) {
        self.now_s = self.now_s.max(time_s);
    }

    /// The signal is unknown from now until its next reading.
    pub fn lose(&mut self, _signal: Signal) {}

    /// The input has ended: closes any open cycle, and withdraws live advice.
    pub fn finish(&mut self) {}

    /// Logs an event of the host's, numbered and stored with the machine's own.
    pub fn note(&mut self, kind: &str, severity: Severity, message: impl Into<String>) {
        let commit = self.ledger.note(kind, severity, message.into(), self.now_s);
        self.outputs.push(Output::Commit(Box::new(commit)));
    }

    /// Takes what has come out since the last call.
    pub fn poll(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.outputs)
    }

    pub fn snapshot(&self) -> Snapshot {
        let recipe = Recipe::DEFAULT_NAME.to_owned();
        Snapshot { recipe, dress: self.ledger.dress_advice(), ..Snapshot::default() }
    }
}
