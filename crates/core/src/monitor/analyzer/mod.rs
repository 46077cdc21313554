//! One machine's samples in, its measured cycles out.

mod finding;
mod line;
mod pause;
#[cfg(test)]
mod tests;

use std::sync::Arc;

pub(crate) use finding::{Finding, MeasuredCycle};
use line::Line;

use crate::measure::{LiveState, Present};
use crate::recipe::book::Book;
use crate::signature::Memory;
use crate::{Aligner, Method, Reading, Recipe, Signal, Stage};

/// A feed within this much, in ln, of a stage's programmed feed is taken to be that stage's.
const FEED_MATCH: f64 = 0.1;

/// Aligns a machine's signals, cuts them into cycles and fits each.
#[derive(Debug)]
pub(crate) struct Analyzer {
    aligner: Aligner,
    present: Present,
    line: Line,
}

impl Analyzer {
    /// `live` turns on the running estimates, which the analysis of a recording has no use for.
    pub(crate) fn new(signals: &[Signal], book: Arc<Book>, method: Method, live: bool) -> Self {
        let line = Line::new(book, method, live);
        let mut analyzer =
            Self { aligner: Aligner::new(signals), present: Present::default(), line };
        analyzer.recall(Memory::default(), None);
        analyzer
    }

    /// Leaves each cycle's trace empty.
    pub(crate) fn skip_traces(&mut self) {
        self.line.draws = false;
    }

    pub(crate) fn memory(&self) -> &Memory {
        &self.line.memory
    }

    /// Takes up what earlier parts taught, and the lag that the configuration gives.
    pub(crate) fn recall(&mut self, mut memory: Memory, response_s: Option<f64>) {
        memory.mend();
        memory.response.set(response_s);
        self.line.memory = memory;
        self.line.expect();
    }

    /// Takes one reading. Each signal's readings come in time order.
    pub(crate) fn push(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        match (signal, reading) {
            (Signal::Power, Reading::Number(kw)) => return self.push_power(time_s, kw),
            (Signal::Power, _) => return self.push_power(time_s, f64::NAN),
            (_, reading) => self.aligner.push(signal, time_s, reading),
        }
        self.catch_up(false);
        if signal == Signal::Stage {
            self.present.see_stage(self.aligner.newest().stage);
        }
    }

    /// The same for power, with NaN for a bad reading.
    #[inline(always)]
    pub(crate) fn push_power(&mut self, time_s: f64, kw: f64) {
        if let Some(frame) = self.aligner.pass(time_s, kw) {
            self.line.take(frame);
        } else {
            self.aligner.push_power(time_s, kw);
            self.catch_up(false);
        }
        let (newest, line) = (self.aligner.newest(), &self.line);
        if line.live {
            let cutting = newest.stage.map_or(line.running.is_some(), Stage::is_cutting);
            let past = &line.expected.signature.past;
            self.present.see_power(newest, cutting, line.idle_kw(), past, line.tape.noise_kw());
        }
    }

    /// Says that the signal's last reading, good or bad, held until this time.
    pub(crate) fn complete_until(&mut self, signal: Signal, time_s: f64) {
        self.aligner.complete_until(signal, time_s);
        self.catch_up(false);
    }

    /// Makes the signal unknown until its next reading.
    pub(crate) fn lose(&mut self, signal: Signal) {
        self.aligner.lose(signal);
        self.catch_up(false);
    }

    /// Ends the input, and closes any open cycle.
    pub(crate) fn finish(&mut self) {
        self.aligner.finish();
        self.catch_up(true);
        self.line.finish();
    }

    /// The next finding. Signals that trail power by seconds are given up on here.
    pub(crate) fn pop(&mut self) -> Option<Finding> {
        self.catch_up(true);
        self.line.findings.pop_front()
    }

    /// The name of the recipe in force, and that recipe as it holds for the plunge.
    pub(crate) fn recipe(&self) -> (&str, &Recipe) {
        (&self.line.expected.recipe, &self.line.page().recipe)
    }

    /// The signature that the open cycle or the next should have, and its feature.
    pub(crate) fn expected(&self) -> (u32, u32) {
        (self.line.expected.signature.id, self.line.expected.feature)
    }

    /// Readings left out as out of order, and readings and findings lost for lack of room.
    pub(crate) fn dropped(&self) -> u64 {
        self.aligner.dropped() + self.line.dropped
    }

    /// The state at the newest power sample, with each other signal at its latest value.
    pub(crate) fn now(&self) -> LiveState {
        let (newest, line) = (self.aligner.newest(), &self.line);
        let (plan, signature) = (&line.page().plan, &line.expected.signature);
        let (past, response) = (&signature.past, &line.memory.response);
        let in_cycle = match newest.stage {
            Some(Stage::Idle) => false,
            Some(stage) => stage.is_cutting() || stage == Stage::Approach || line.running.is_some(),
            None => newest.running || line.running.is_some(),
        };
        let running = line.running.as_ref().filter(|_| in_cycle);
        let ratio = newest.override_pct.map_or(1.0, |pct| pct / 100.0);
        let measured =
            newest.feed_mm_s.map(f64::abs).or(self.present.speed_mm_s.filter(|v| v.is_finite()));
        let matched =
            || plan.nearest(measured.filter(|_| in_cycle)? / ratio).filter(|m| m.1 < FEED_MATCH);
        let stage = newest.stage.or_else(|| Some(matched()?.0));
        let programmed_feed_mm_s = stage.and_then(|stage| plan.first(stage)?.feed_mm_s);
        let idle_kw = line.idle_kw();
        let known_kw = idle_kw.zip(past.drag_kw).map(|(idle_kw, drag_kw)| idle_kw + drag_kw);
        let base_kw = known_kw.or(running.and_then(|running| running.base_kw));
        let touched = self.present.contact || running.is_some_and(|running| running.touched);
        LiveState {
            stage,
            running: newest.running,
            in_cycle,
            undecided: line.segmenter.is_undecided(),
            idle_kw,
            baseline_kw: base_kw.or(idle_kw),
            drag_known: base_kw.is_some(),
            contact: touched && in_cycle && stage.is_none_or(Stage::is_cutting),
            programmed_feed_mm_s,
            spindle_rpm: newest.spindle_rpm,
            decay: running.and_then(|running| running.decay),
            ks_kw_s_per_mm: running.and_then(|running| running.ks),
            spark_out_rate_mm_s: running.and_then(|running| running.spark_out_rate_mm_s),
            least_dwell_s: match signature.is_decay_confirmed() {
                true => Some(0.0),
                false => plan.spark_out_s().or(past.spark_out_s),
            },
            window_s: (past.swing_s.map(|swing| swing.1))
                .or(running.and_then(|running| running.window_s))
                .or(response.ring().map(|ring| ring.period_s)),
            lag_s: response.lag_s() + response.lag.sd,
            learned: past.duration_s.is_some(),
        }
    }

    fn catch_up(&mut self, impatient: bool) {
        while let Some(frame) = self.aligner.advance(impatient) {
            self.line.take(frame);
        }
    }
}
