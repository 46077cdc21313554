//! One machine's samples in, its measured cycles out.

#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::condition::tape::Tape;
use crate::measure::{Cycle, LiveState, Present, Running, idle_before_kw, measure};
use crate::recipe::plan::Plan;
use crate::segment::{News, Segmenter};
use crate::{Aligner, Frame, LiveEstimate, Measurement, Method, Trace};
use crate::{Reading, Recipe, Signal, Stage};

/// A caller that never drains loses the oldest findings beyond this many.
const MAX_FINDINGS: usize = 1024;
const DEFAULT_RECIPE: &str = "default";

/// What an [`Analyzer`] has found, in the order that it happened.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Finding {
    /// A cycle has begun to cut. It may yet prove not to be a part, and then no `Cycle` follows.
    Started {
        start_s: f64,
        recipe: String,
    },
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
    pub start_s: f64,
    pub recipe: String,
    pub part_id: Option<String>,
    /// The wheel's mean speed while it cut.
    pub spindle_rpm: Option<f64>,
    pub measurement: Measurement,
    pub trace: Trace,
}

/// Aligns a machine's signals, cuts them into cycles and fits each.
#[derive(Debug)]
pub(crate) struct Analyzer {
    aligner: Aligner,
    present: Present,
    line: Line,
}

/// The part of the analysis that runs on aligned frames.
#[derive(Debug)]
struct Line {
    method: Method,
    live: bool,
    /// The default recipe comes first.
    plans: Vec<Plan>,
    /// The recipe of the open cycle, or else of the program that is loaded.
    plan: usize,
    program: Option<Arc<str>>,
    part_id: Option<Arc<str>>,
    frame_s: f64,
    tape: Tape,
    segmenter: Segmenter,
    running: Option<Running>,
    last_idle_kw: Option<f64>,
    findings: VecDeque<Finding>,
    dropped: u64,
}

impl Analyzer {
    /// `live` turns on the running estimates, which the analysis of a recording has no use for.
    pub(crate) fn new(
        signals: &[Signal],
        recipes: &BTreeMap<String, Recipe>,
        method: Method,
        live: bool,
    ) -> Self {
        let default = recipes.get(DEFAULT_RECIPE).cloned().unwrap_or_default();
        let others = recipes.iter().filter(|(name, _)| *name != DEFAULT_RECIPE);
        let mut plans = vec![Plan::new(DEFAULT_RECIPE, &default)];
        plans.extend(others.map(|(name, recipe)| Plan::new(name, recipe)));
        let line = Line {
            method,
            live,
            plans,
            plan: 0,
            program: None,
            part_id: None,
            frame_s: f64::MIN,
            tape: Tape::new(),
            segmenter: Segmenter::new(),
            running: None,
            last_idle_kw: None,
            findings: VecDeque::new(),
            dropped: 0,
        };
        Self { aligner: Aligner::new(signals), present: Present::default(), line }
    }

    /// Takes one reading. Each signal's readings come in time order.
    pub(crate) fn push(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        self.aligner.push(signal, time_s, reading);
        self.catch_up(false);
        let (newest, line) = (self.aligner.newest(), &self.line);
        match signal {
            Signal::Stage => self.present.see_stage(newest.stage),
            Signal::Power if line.live => {
                let cutting = newest.stage.map_or(line.running.is_some(), Stage::is_cutting);
                let past = &line.plans[line.plan].past;
                self.present.see_power(newest, cutting, line.idle_kw(), past, line.tape.noise_kw());
            }
            _ => {}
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

    /// The name of the recipe in force.
    pub(crate) fn recipe(&self) -> &str {
        &self.line.plans[self.line.plan].name
    }

    /// Readings left out as out of order, and readings and findings lost for lack of room.
    pub(crate) fn dropped(&self) -> u64 {
        self.aligner.dropped() + self.line.dropped
    }

    /// The state at the newest power sample, with each other signal at its latest value.
    pub(crate) fn now(&self) -> LiveState {
        let (newest, line) = (self.aligner.newest(), &self.line);
        let plan = &line.plans[line.plan];
        let in_cycle = match newest.stage {
            Some(Stage::Idle) => false,
            Some(stage) => stage.is_cutting() || stage == Stage::Approach || line.running.is_some(),
            None => line.running.is_some(),
        };
        let running = line.running.as_ref().filter(|_| in_cycle);
        let ratio = newest.override_pct.map_or(1.0, |pct| pct / 100.0);
        let measured =
            newest.feed_mm_s.map(f64::abs).or(self.present.speed_mm_s.filter(|v| v.is_finite()));
        let matched = || plan.nearest(measured.filter(|_| in_cycle)? / ratio).filter(|m| m.1 < 0.1);
        let stage = newest.stage.or_else(|| Some(matched()?.0));
        let programmed_feed_mm_s = stage.and_then(|stage| plan.first(stage)?.feed_mm_s);
        let idle_kw = line.idle_kw();
        let known_kw = idle_kw.zip(plan.past.drag_kw).map(|(idle_kw, drag_kw)| idle_kw + drag_kw);
        let base_kw = running.and_then(|running| running.base_kw).or(known_kw);
        let touched = self.present.contact || running.is_some_and(|running| running.touched);
        LiveState {
            stage,
            in_cycle,
            idle_kw,
            baseline_kw: base_kw.or(idle_kw),
            drag_known: base_kw.is_some(),
            contact: touched && in_cycle && stage.is_none_or(Stage::is_cutting),
            programmed_feed_mm_s,

            spindle_rpm: newest.spindle_rpm,
            tau_s: running.and_then(|running| running.tau_s),
            ks_kw_s_per_mm: running.and_then(|running| running.ks),

            spark_out_rate_mm_s: running.and_then(|running| running.spark_out_rate_mm_s),
        }
    }

    fn catch_up(&mut self, impatient: bool) {
        while let Some(frame) = self.aligner.advance(impatient) {
            self.line.take(frame);
        }
    }
}

impl Line {
    fn idle_kw(&self) -> Option<f64> {
        self.running.as_ref().and_then(|running| running.idle_kw).or(self.segmenter.idle_kw())
    }

    fn take(&mut self, frame: &Frame) {
        if frame.time_s <= self.frame_s {
            self.finish();
        }
        self.frame_s = frame.time_s;
        if self.tape.breaks_at(frame) {
            self.tick(Some(frame));
        }
        if self.tape.add(frame) {
            self.tick(Some(frame));
        }
    }

    /// Closes what is open, and starts afresh as on a new timeline.
    fn finish(&mut self) {
        self.tick(None);
        let news = self.segmenter.finish(&self.tape);
        self.report(news);
        (self.tape, self.segmenter, self.running) = (Tape::new(), Segmenter::new(), None);
    }

    fn tick(&mut self, frame: Option<&Frame>) {
        if !self.tape.flush() {
            return;
        }
        let news = self.segmenter.step(&self.tape, &self.plans[self.plan]);
        self.report(news);
        let since_s = self.segmenter.cutting_since_s();
        if self.running.as_ref().map(|running| running.start_s) != since_s {
            self.running = None;
        }
        if let Some(frame) = frame.filter(|_| self.running.is_none()) {
            self.choose_part(frame);
        } else if let Some(frame) = frame.filter(|_| self.part_id.is_none()) {
            self.part_id.clone_from(&frame.part_id);
        }
        if let Some(start_s) = since_s.filter(|_| self.running.is_none()) {
            let idle_kw = idle_before_kw(self.tape.ticks(), start_s).or(self.segmenter.idle_kw());
            self.running = Some(Running::new(start_s, idle_kw));
            self.find(Finding::Started { start_s, recipe: self.plans[self.plan].name.clone() });
        }
        if let Some((running, rpm)) = self.running.as_mut().zip(frame.and_then(|f| f.spindle_rpm)) {
            running.see_spindle(rpm);
        }
        if let Some(running) = self.running.as_mut().filter(|_| self.live)
            && let Some(estimate) = running.update(self.tape.ticks(), &self.plans[self.plan])
        {
            self.find(Finding::Estimate(estimate));
        }
        self.tape.forget_before(self.segmenter.needed_from_s(self.frame_s, &self.plans[self.plan]));
    }

    /// Between cycles, recipe and part id follow their signals.
    fn choose_part(&mut self, frame: &Frame) {
        if self.part_id != frame.part_id {
            self.part_id.clone_from(&frame.part_id);
        }
        // A program signal that is down has most likely not changed.
        if let Some(program) = frame.program.as_ref().filter(|p| self.program.as_ref() != Some(p)) {
            self.plan = self.plans.iter().position(|plan| plan.name == program.trim()).unwrap_or(0);
            self.program = Some(program.clone());
            self.segmenter.forget_parts();
        }
    }

    fn report(&mut self, news: News) {
        if let Some(cut) = news.closed {
            let plan = &self.plans[self.plan];
            let mut cycle = Cycle::new(self.tape.ticks(), cut, plan, self.last_idle_kw);
            let (measurement, trace, past) = measure(&mut cycle, self.method);
            let measured = MeasuredCycle {
                start_s: cycle.start_s,
                recipe: plan.name.clone(),
                part_id: self.part_id.as_deref().filter(|id| !id.is_empty()).map(str::to_owned),
                spindle_rpm: self.running.as_ref().and_then(Running::spindle_rpm),
                measurement,
                trace,
            };
            (self.last_idle_kw, self.running) = (cycle.idle_kw, None);
            self.plans[self.plan].past = past;
            self.find(Finding::Cycle(Box::new(measured)));
        }
        if self.segmenter.cutting_since_s().is_none() {
            self.tape.sharpen();
        }
        if let Some((start_s, duration_s)) = news.dressing_s {
            self.find(Finding::Dressing { start_s, duration_s });
        }
    }

    fn find(&mut self, finding: Finding) {
        if self.findings.len() >= MAX_FINDINGS {
            // A stale estimate is worth less than any cycle.
            let stale = self.findings.iter().position(|old| matches!(old, Finding::Estimate(_)));
            self.findings.remove(stale.unwrap_or(0));
            self.dropped += 1;
        }
        self.findings.push_back(finding);
    }
}
