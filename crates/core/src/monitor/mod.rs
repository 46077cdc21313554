//! One machine: its samples go in, its records and advice come out.

mod analyzer;
mod clock;
mod ledger;
mod state;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use clock::WallClock;
pub(crate) use clock::rfc3339;
use ledger::Ledger;
pub use state::RestoreError;

use crate::control::Advisor;
use crate::monitor::analyzer::Analyzer;
use crate::monitor::analyzer::Finding;
use crate::{
    CycleRecord, DressAdvice, Event, FeedAdvice, LiveEstimate, Method, Reading, Recipe, Severity,
    Signal, Stage, Trace,
};

/// Everything that a [`Monitor`] is told about its machine.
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
}

/// What a [`Monitor`] has to say.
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

/// Watches one machine. Push its signals, each in time order, and poll after each batch.
pub struct Monitor {
    analyzer: Analyzer,
    ledger: Ledger,
    /// A recording gets no live advice.
    advisor: Option<Advisor>,
    /// The time of the latest reading.
    now_s: f64,
    outputs: Vec<Output>,
}

impl Monitor {
    pub fn new(setup: MachineSetup) -> Self {
        let live = !setup.recording;
        Self {
            analyzer: Analyzer::new(&setup.signals, &setup.recipes, setup.method, live),
            advisor: live.then(|| Advisor::new(&setup.signals)),
            ledger: Ledger::new(setup),
            now_s: 0.0,
            outputs: Vec::new(),
        }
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

    /// Says how old the stage signal may be when it arrives. While that is more than the recipe's
    /// `delay_s`, the advice stays at or under 100 %.
    pub fn set_stage_lag_s(&mut self, lag_s: f64) {
        if let Some(advisor) = &mut self.advisor {
            advisor.stage_lag_s = lag_s;
        }
    }

    /// Takes one reading.
    pub fn push(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        if signal == Signal::Vibration {
            return match reading {
                Reading::Number(value) => self.ledger.chatter.push(time_s, value),
                _ => self.ledger.chatter.lose(),
            };
        }
        if time_s.is_finite() {
            self.now_s = time_s;
            if let Some(advisor) = &mut self.advisor {
                advisor.push(signal, time_s, &reading);
            }
        }
        self.analyzer.push(signal, time_s, reading);
        self.steer();
    }

    /// Says that the signal's last reading, good or bad, held until this time.
    pub fn complete_until(&mut self, signal: Signal, time_s: f64) {
        if time_s.is_finite() {
            self.now_s = time_s;
            self.analyzer.complete_until(signal, time_s);
            if let Some(advisor) = &mut self.advisor {
                advisor.complete_until(signal, time_s);
            }
            self.steer();
        }
    }

    /// The signal is unknown from now until its next reading. Live advice that rests on it is
    /// withdrawn.
    pub fn lose(&mut self, signal: Signal) {
        if signal == Signal::Vibration {
            return self.ledger.chatter.lose();
        }
        self.analyzer.lose(signal);
        if let Some(advisor) = &mut self.advisor {
            advisor.lose(signal);
        }
    }

    /// The input has ended: closes any open cycle, and withdraws live advice.
    pub fn finish(&mut self) {
        self.analyzer.finish();
        if let Some(advisor) = &mut self.advisor {
            advisor.stop();
        }
    }

    /// Logs an event of the host's, numbered and stored with the machine's own.
    pub fn note(&mut self, kind: &str, severity: Severity, message: impl Into<String>) {
        // While the signals are away only the clock moves on.
        let now_s = self.ledger.clock.map_or(self.now_s, |clock| clock.time_s.max(self.now_s));
        let commit = self.ledger.note(kind, severity, message.into(), now_s);
        self.outputs.push(Output::Commit(Box::new(commit)));
    }

    /// Takes what has come out since the last call. Of live outputs only the newest are given.
    pub fn poll(&mut self) -> Vec<Output> {
        let mut estimate = None;
        while let Some(finding) = self.analyzer.pop() {
            let commit = match finding {
                Finding::Started { .. } => continue,
                Finding::Estimate(newer) => {
                    estimate = Some(newer);
                    continue;
                }
                Finding::Cycle(cycle) => {
                    estimate = None;
                    self.ledger.cycle(*cycle)
                }
                Finding::Dressing { start_s, .. } => {
                    self.ledger.dressing(start_s, self.analyzer.recipe())
                }
            };
            self.outputs.push(Output::Commit(Box::new(commit)));
        }
        let feed = self.advisor.as_mut().and_then(|advisor| advisor.poll(self.ledger.clock));
        self.outputs.extend(feed.map(Output::Feed));
        self.outputs.extend(estimate.map(Output::Estimate));
        std::mem::take(&mut self.outputs)
    }

    pub fn snapshot(&self) -> Snapshot {
        let (live, name) = (self.analyzer.now(), self.analyzer.recipe());
        Snapshot {
            stage: live.stage,
            in_cycle: live.in_cycle,
            baseline_kw: live.baseline_kw,
            recipe: name.to_owned(),
            power_band_kw: self
                .ledger
                .recipe(name)
                .power_band_kw(live.spindle_rpm, live.baseline_kw),
        }
    }

    /// Readings left out as out of order or for lack of room.
    pub fn dropped(&self) -> u64 {
        self.analyzer.dropped()
    }

    fn steer(&mut self) {
        if let Some(advisor) = self.advisor.as_mut().filter(|advisor| advisor.is_due()) {
            let name = self.analyzer.recipe();
            let next = || self.ledger.next_part(name);
            advisor.tick(&self.analyzer.now(), self.ledger.recipe(name), next);
        }
    }
}
