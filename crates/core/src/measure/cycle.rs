//! One closed cycle: its stages, its feeds, how it ended, and its fit.

use super::shape::{Cliff, Shape};
use super::spans::{self, Span};
use crate::Stage;
use crate::condition::bins::mean;
use crate::condition::tape::{Tick, between, level_kw};
use crate::fit::feed::{Feeds, Source, is_known};
use crate::fit::{self, Fit, Pass};
use crate::recipe::plan::{Plan, Planned};
use crate::segment::Cut;
use crate::{Method, Outcome};

/// A dropout up to this long is bridged. At slow rates, so is one of three sample periods.
const MAX_DROPOUT_S: f64 = 1.0;
const MAX_MISSING_SHARE: f64 = 0.25;

pub(crate) struct Cycle<'a> {
    /// With the lead before the cycle, and any tail after it.
    pub tape: &'a [Tick],
    pub plan: &'a Plan,
    cut: Cut,
    pub start_s: f64,
    pub end_s: f64,
    pub idle_kw: Option<f64>,
    /// Empty where the stages are unknown.
    pub spans: Vec<Span>,
    /// The start and the end of the last pass of the wheel.
    pub pass_s: (f64, f64),
    pub feeds: Option<Feeds>,
    pub shape: Option<Shape>,
    pub cliff: Option<Cliff>,
    /// The stage signal held throughout.
    staged: bool,
}

/// The idle level before a cycle that starts at `start_s`.
pub(crate) fn idle_before_kw(tape: &[Tick], start_s: f64) -> Option<f64> {
    let lead = between(tape, f64::MIN, start_s);
    let idle =
        lead.iter().rev().filter(|tick| tick.stage == Some(Stage::Idle) && tick.power().is_some());
    let newest_s = idle.clone().next()?.time_s;
    let recent: Vec<&Tick> = idle.take_while(|tick| tick.time_s > newest_s - 1.5).collect();
    // The stage may trail the coolant at the start, and the cut may still be fading at the end.
    level_kw(recent.iter().copied()).filter(|_| recent.len() >= 3)
}

impl<'a> Cycle<'a> {
    pub(crate) fn new(
        tape: &'a [Tick],
        cut: Cut,
        plan: &'a Plan,
        last_idle_kw: Option<f64>,
    ) -> Self {
        let ticks = between(tape, cut.start_s, cut.end_s);
        let staged = cut.signalled && is_known(ticks, |tick| tick.stage.is_some());
        let idle_kw = cut.idle_kw.or_else(|| idle_before_kw(tape, cut.start_s)).or(last_idle_kw);
        let mut cycle = Self {
            tape,
            plan,
            cut,
            start_s: cut.start_s,
            end_s: cut.end_s,
            idle_kw,
            spans: Vec::new(),
            pass_s: (cut.start_s, cut.end_s),
            feeds: None,
            shape: None,
            cliff: None,
            staged,
        };
        if staged {
            cycle.spans = spans::signalled(ticks, cut.start_s, cut.end_s);
            if let pass @ [first, ..] = spans::last_pass(&cycle.spans) {
                cycle.pass_s = (first.from_s, pass[pass.len() - 1].to_s);
            }
            cycle.shape = Shape::of(cycle.pass());
            cycle.feeds = Feeds::of(cycle.pass(), plan);
        } else {
            cycle.shape = Shape::of(ticks);
            cycle.bound_by_power_and_feed();
        }
        cycle
    }

    pub(crate) fn ticks(&self) -> &'a [Tick] {
        between(self.tape, self.start_s, self.end_s)
    }

    pub(crate) fn pass(&self) -> &'a [Tick] {
        between(self.tape, self.pass_s.0, self.pass_s.1)
    }

    /// The last stage in which the wheel was on the part.
    pub(crate) fn ending(&self) -> Option<Stage> {
        spans::last_pass(&self.spans).last().map(|span| span.stage)
    }

    fn bound_by_power_and_feed(&mut self) {
        let Some(shape) = &self.shape else { return };
        let around = between(self.tape, self.start_s, self.end_s + 0.5);
        self.cliff = self.idle_kw.and_then(|idle_kw| shape.cliff(around, idle_kw));
        self.end_s =
            self.cliff.map_or(self.end_s, |cliff| cliff.time_s.min(self.end_s)).max(self.start_s);
        let wide = between(self.tape, self.cut.earliest_s, self.end_s);
        self.feeds = Feeds::of(wide, self.plan)
            .filter(|f| matches!(f.source, Source::Signal | Source::Position));
        if let Some(feeds) = &self.feeds {
            self.spans = spans::from_feed(wide, feeds, shape, self.plan, self.end_s);
        }
        if let Some((first, last)) = self.spans.first().zip(self.spans.last()) {
            // A feed signal that never rests says nothing about the start.
            let set_off = first.from_s > wide[0].time_s && !self.cut.signalled;
            (self.start_s, self.end_s) =
                (if set_off { first.from_s } else { self.start_s }, last.to_s);
            self.spans = spans::chain(
                self.spans.iter().map(|s| (s.stage, s.from_s.max(self.start_s))),
                self.end_s,
            );
        }
        self.pass_s = (self.start_s, self.end_s);
    }

    /// How the cycle ended, and for one that is not complete, why.
    pub(crate) fn outcome(&self) -> (Outcome, Option<String>) {
        let because = |outcome, reason: &str| (outcome, Some(reason.to_owned()));
        let Some(shape) = &self.shape else {
            return because(Outcome::DataGap, "there was no power signal");
        };
        if let Some(missing_s) = self.missing_s() {
            return (Outcome::DataGap, Some(format!("power is missing for {missing_s:.1} s")));
        }
        if self.cut.open_start && self.began_earlier(shape) {
            return because(Outcome::DataGap, "the signals begin in the middle of the cycle");
        }
        if self.cut.open_end && !self.had_run_its_course() {
            return because(Outcome::DataGap, "the signals end in the middle of the cycle");
        }
        // Without stages, coolant alone looks like a cut that stopped at its top.
        if self.stopped_early(shape) && (self.staged || !self.is_slight(shape)) {
            return because(Outcome::Aborted, "the cycle stopped before its last stage");
        }
        if self.cut_nothing(shape) {
            return because(Outcome::NoContact, "the wheel did not touch a part");
        }
        (Outcome::Complete, None)
    }

    /// The time without power, if it is too much to bridge.
    fn missing_s(&self) -> Option<f64> {
        let ticks = between(self.tape, self.start_s, self.cut.end_s);
        let seen = || ticks.iter().filter(|tick| tick.power().is_some()).map(|tick| tick.time_s);
        let usual_s = (self.cut.end_s - self.start_s) / ticks.len().max(1) as f64;
        let (mut then_s, mut longest_s, mut total_s) = (self.start_s, 0.0_f64, 0.0);
        for time_s in seen().chain([self.cut.end_s]) {
            let gap_s = time_s - std::mem::replace(&mut then_s, time_s);
            if gap_s > (3.0 * usual_s).max(0.35) {
                (longest_s, total_s) = (longest_s.max(gap_s), total_s + gap_s);
            }
        }
        let too_much = total_s > MAX_MISSING_SHARE * (self.cut.end_s - self.start_s);
        (longest_s > MAX_DROPOUT_S || too_much).then_some(total_s)
    }

    fn began_earlier(&self, shape: &Shape) -> bool {
        let first_planned = self.plan.cutting().next().map_or(Stage::Roughing, |p| p.stage);
        let late_stage = self.spans.first().is_some_and(|span| span.stage > first_planned);
        let low_kw =
            level_kw(self.pass().iter().rev().take(5)).unwrap_or(shape.top_kw).min(shape.foot_kw);
        let first_kw = level_kw(self.ticks().iter().take(3)).unwrap_or(low_kw);
        !self.staged
            || late_stage
            || first_kw - low_kw > (0.2 * (shape.top_kw - low_kw)).max(20.0 * shape.sigma_kw)
    }

    /// A recording may stop with the spark-out, before the stage changes.
    fn had_run_its_course(&self) -> bool {
        let usual_s = self.plan.spark_out_s().or(self.plan.past.spark_out_s).unwrap_or(0.0);
        self.spans.last().is_some_and(|span| {
            span.stage == Stage::SparkOut && span.to_s - span.from_s >= 0.9 * usual_s
        })
    }

    fn stopped_early(&self, shape: &Shape) -> bool {
        if self.plan.only_roughs() {
            return false;
        }
        let past = &self.plan.past;
        let Some(ending) = self.ending().filter(|_| self.staged) else {
            let usual = past.cliff_share.map_or(0.9, |share| (share + 0.25).min(0.9));
            return self.cliff.is_some_and(|cliff| cliff.share > usual)
                && self.ending() != Some(Stage::SparkOut);
        };
        // A signal with one value for all cutting leaves it to power to show the end.
        if spans::last_pass(&self.spans).iter().all(|span| span.stage <= Stage::Roughing) {
            return !shape.has_fallen();
        }
        match self.plan.cutting().next_back() {
            _ if past.endings == [Some(ending); 3] => false,
            Some(last) => ending < last.stage,
            None => {
                ending < past.endings.iter().flatten().copied().max().unwrap_or(Stage::Finishing)
            }
        }
    }

    /// Whether power stayed far below that of the last part.
    fn is_slight(&self, shape: &Shape) -> bool {
        let past = &self.plan.past;
        let base_kw = self.idle_kw.map(|idle_kw| idle_kw + past.drag_kw.unwrap_or(0.0));
        base_kw
            .zip(past.peak_kw)
            .is_some_and(|(base_kw, peak_kw)| shape.top_kw - base_kw < 0.15 * peak_kw)
    }

    fn cut_nothing(&self, shape: &Shape) -> bool {
        let range_kw = match self.plan.only_roughs() {
            true => shape.top_kw - shape.foot_kw,
            false => shape.late_range_kw(),
        };
        let moves = range_kw > (10.0 * shape.sigma_kw).max(0.004 * shape.top_kw.abs());
        // With no part to compare with: drag may creep up, but a cut falls in spark-out.
        let creeps = self.plan.past.peak_kw.is_none()
            && self.ending() == Some(Stage::SparkOut)
            && range_kw < 0.1 * shape.top_kw;
        !moves || (!shape.has_fallen() && (creeps || self.is_slight(shape)))
    }

    /// Fits a complete cycle. With power alone, this also finds its stages.
    pub(crate) fn fit(&mut self, method: Method) -> Option<Fit> {
        let shape = self.shape.as_ref()?;
        let Shape { foot_s: touch_s, foot_kw, risen_s, top_s, .. } = *shape;
        let stepped = |feeds: &&Feeds| feeds.steps.iter().skip(1).any(|step| step.time_s > touch_s);
        let signalled = self.feeds.as_ref().filter(stepped).zip(self.roughing_end_s());
        let mut pass = Pass {
            ticks: self.pass(),
            touch_s,
            risen_s,
            roughing_end_s: top_s,
            end_s: self.pass_s.1,
        };
        let left_at_top = !shape.has_fallen() || self.cliff.is_some_and(|cliff| cliff.share > 0.85);
        let improved = match signalled {
            Some((feeds, roughing_end_s)) => {
                pass.roughing_end_s = roughing_end_s;
                fit::signalled(&pass, feeds)?
            }
            None if self.plan.only_roughs() && left_at_top => return None,
            None => self.fit_blind(&mut pass)?,
        };
        if method == Method::Improved {
            return Some(improved);
        }
        let next_span = self.spans.iter().find(|span| span.from_s >= pass.roughing_end_s);
        let next_step_s = improved.steps.get(2).map_or(pass.end_s, |step| step.time_s);
        let fit = fit::paper::semi_finishing(
            &pass,
            next_span.map_or(next_step_s, |span| span.to_s),
            &improved,
        )?;
        match method {
            Method::Basic => fit::paper::basic(&pass, fit, self.idle_kw.unwrap_or(foot_kw)),
            _ => Some(fit),
        }
    }

    /// The end of the pass's first cutting stage, if another follows it.
    pub(crate) fn roughing_end_s(&self) -> Option<f64> {
        let pass = spans::last_pass(&self.spans);
        let first = pass.iter().find(|span| span.stage.is_cutting())?;
        match first.to_s < self.pass_s.1 {
            true => Some(first.to_s),
            // One stage for all cutting: the feed may still show the end.
            false => self
                .feeds
                .as_ref()
                .filter(|f| f.steps.len() > 1)
                .and(self.shape.as_ref())
                .map(|s| s.top_s),
        }
    }

    /// Whether drag came as a step, which marks the start better than the recipe can.
    fn starts_with_drag(&self, fit: &Fit, touch_s: f64) -> bool {
        let air_s = touch_s - self.start_s;
        let early = between(self.tape, self.start_s + 0.2 * air_s, self.start_s + 0.45 * air_s);
        let arrived = level_kw(early).zip(self.idle_kw).zip(self.shape.as_ref()).is_some_and(
            |((early_kw, idle_kw), shape)| {
                let drag_kw = fit.base_kw - idle_kw;
                drag_kw > 6.0 * shape.sigma_kw && early_kw - idle_kw > 0.7 * drag_kw
            },
        );
        arrived && air_s > 0.3
    }

    fn fit_blind(&mut self, pass: &mut Pass<'a>) -> Option<Fit> {
        let knob = pass.ticks.iter().map(|tick| f64::from(tick.override_pct) / 100.0);
        let ratio = mean(knob.filter(|ratio| *ratio > 0.0)).unwrap_or(1.0);
        let as_run = |planned: &Planned| Planned {
            feed_mm_s: planned.feed_mm_s.map(|feed| feed * ratio),
            duration_s: planned
                .duration_s
                .map(|s| if planned.feed_mm_s == Some(0.0) { s } else { s / ratio }),
            ..*planned
        };
        let recipe: Vec<Planned> = self.plan.cutting().map(as_run).collect();
        let mut fit = fit::blind::fit(pass, &recipe);

        // On a stiff machine without drag, what looked like the wheel leaving is the spark-out.
        let dwell_s = self.plan.spark_out_s();
        let whole = |fit: &Fit, end_s: f64| {
            let last_s = fit.steps.last().map_or(0.0, |step| end_s - step.time_s);
            fit.scaled && last_s > 0.3 * dwell_s.unwrap_or(0.0).min(2.0 * fit.tau_s)
        };
        if self.cliff.is_some()
            && dwell_s.is_some()
            && !fit.as_ref().is_some_and(|fit| whole(fit, pass.end_s))
        {
            let end_s = self.cut.end_s + 0.3;
            let longer = Pass { ticks: between(self.tape, self.start_s, end_s), end_s, ..*pass };
            if let Some(other) = fit::blind::fit(&longer, &recipe)
                .filter(|fit| whole(fit, end_s) && fit.misfit < 0.01)
            {
                (fit, *pass, self.cliff) = (Some(other), longer, None);
            }
        }
        let mut fit = fit?;
        pass.roughing_end_s = fit.steps.get(1)?.time_s;
        self.feeds = None;
        if fit.scaled {
            // Power shows neither air before the drag nor the end of a dwell that has died away.
            if !self.cut.signalled && !self.starts_with_drag(&fit, pass.touch_s) {
                let planned_s =
                    recipe[0].duration_s.map_or(self.start_s, |s| pass.roughing_end_s - s);
                let earliest_s = self.cut.earliest_s.max(self.tape[0].time_s);
                self.start_s = self.start_s.min(planned_s).max(earliest_s);
            }
            if let (None, false, Some(dwell_s)) = (self.cliff, self.staged, dwell_s) {
                self.end_s = fit.steps[fit.steps.len() - 1].time_s + dwell_s;
            }
            fit.steps[0].time_s = self.start_s;
            self.spans = spans::chain(
                recipe.iter().zip(&fit.steps).map(|(p, step)| (p.stage, step.time_s)),
                self.end_s,
            );
            self.pass_s = (self.start_s, self.end_s);
        }
        Some(fit)
    }
}
