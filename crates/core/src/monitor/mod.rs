//! One machine: its samples go in, its records and advice come out.

mod analyzer;
mod clock;
mod ledger;
mod setup;
mod state;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use analyzer::{Analyzer, Finding};
pub use clock::WallClock;
pub(crate) use clock::rfc3339;
use ledger::Ledger;
pub use setup::{Commit, MachineSetup, Output, Snapshot};
pub use state::RestoreError;

use crate::condition::screen::Screen;
use crate::control::Advisor;
use crate::recipe::book::Book;
use crate::signature::Memory;
use crate::{Reading, Severity, Signal};

/// Watches one machine. Push its signals, each in time order, and poll after each batch.
pub struct Monitor {
    screen: Screen,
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
        let book = Arc::new(Book::new(&setup.recipes));
        let mut analyzer = Analyzer::new(&setup.signals, book.clone(), setup.method, live);
        analyzer.recall(Memory::default(), setup.response_s);
        if setup.records_only {
            analyzer.skip_traces();
        }
        Self {
            screen: Screen::default(),
            analyzer,
            advisor: live.then(|| Advisor::new(&setup.signals)),
            ledger: Ledger::new(setup, book),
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
        let signatures = self.ledger.restore(state)?;
        self.analyzer.recall(signatures, self.ledger.setup.response_s);
        Ok(())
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
    #[inline]
    pub fn push(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        match (signal, reading) {
            (Signal::Power, Reading::Number(kw)) => self.push_power(time_s, kw),
            (Signal::Vibration, Reading::Number(value)) => self.ledger.chatter.push(time_s, value),
            (Signal::Vibration, _) => self.ledger.chatter.lose(),
            (_, reading) => self.push_other(signal, time_s, reading),
        }
    }

    fn push_power(&mut self, time_s: f64, kw: f64) {
        if !self.screen.passes(time_s, kw) {
            return self.push_other(Signal::Power, time_s, Reading::Bad);
        }
        self.tell_advisor(Signal::Power, time_s, &Reading::Number(kw));
        self.analyzer.push_power(time_s, kw);
        self.steer();
    }

    fn push_other(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        self.tell_advisor(signal, time_s, &reading);
        self.analyzer.push(signal, time_s, reading);
        self.steer();
    }

    #[inline(always)]
    fn tell_advisor(&mut self, signal: Signal, time_s: f64, reading: &Reading) {
        if time_s.is_finite() {
            self.now_s = time_s;
            if let Some(advisor) = &mut self.advisor {
                advisor.push(signal, time_s, reading);
            }
        }
    }

    /// Says that the signal's last reading, good or bad, held until this time.
    pub fn complete_until(&mut self, signal: Signal, time_s: f64) {
        if let Some(kw) = self.screen.outlasted(time_s).filter(|_| signal == Signal::Power) {
            self.push(signal, time_s, Reading::Number(kw));
        }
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
        let commit =
            self.ledger.note(kind, severity, message.into(), now_s, self.analyzer.memory());
        self.outputs.push(Output::Commit(Box::new(commit)));
    }

    /// Takes what has come out since the last call. Of live outputs only the newest are given.
    pub fn poll(&mut self) -> Vec<Output> {
        let mut estimate = None;
        while let Some(finding) = self.analyzer.pop() {
            let commit = match finding {
                Finding::Estimate(newer) => {
                    estimate = Some(newer);
                    continue;
                }
                Finding::Cycle(cycle) => {
                    estimate = None;
                    self.ledger.cycle(*cycle, self.analyzer.memory())
                }
                Finding::Dressing { start_s, .. } => {
                    self.ledger.dressing(start_s, self.analyzer.recipe().0, self.analyzer.memory())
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
        let (live, (name, recipe)) = (self.analyzer.now(), self.analyzer.recipe());
        Snapshot {
            stage: live.stage,
            running: live.running,
            in_cycle: live.in_cycle,
            undecided: live.undecided,
            baseline_kw: live.baseline_kw,
            recipe: name.to_owned(),
            power_band_kw: recipe.power_band_kw(live.spindle_rpm, live.baseline_kw),
        }
    }

    /// Readings left out as out of order, as a meter's code for "no value", or for lack of room.
    pub fn dropped(&self) -> u64 {
        self.analyzer.dropped() + self.screen.refused
    }

    #[inline(always)]
    fn steer(&mut self) {
        if self.advisor.as_ref().is_some_and(Advisor::is_due) {
            self.advise();
        }
    }

    fn advise(&mut self) {
        if let Some(advisor) = &mut self.advisor {
            let ((name, recipe), (signature, feature)) =
                (self.analyzer.recipe(), self.analyzer.expected());
            let next = || self.ledger.next_part(signature, name, feature);
            advisor.tick(&self.analyzer.now(), recipe, next);
        }
    }
}
