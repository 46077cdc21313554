//! One closed cycle: its bounds, its stages and its feeds.

use std::borrow::Cow;

use super::landmarks::Landmarks;
use super::shape::{Cliff, Shape};
use super::spans::{self, Span};
use crate::Stage;
use crate::condition::blur::Strokes;
use crate::condition::swing::{Swing, averaged};
use crate::condition::tape::{Tick, between};
use crate::fit::feed::{Feeds, is_known};
use crate::recipe::plan::Plan;
use crate::segment::Cut;
use crate::signature::Past;

/// A swing is averaged over its whole repeat only if the cycle holds this many of them.
const REPEATS_IN_A_CYCLE: f64 = 14.0;
/// A swing no longer than this many of the recipe's turns of the work is no stroke.
const TURN_RATIO: f64 = 1.25;
/// The wheel's leaving is expected once this many more parts have shown it than have not.
const CLIFFS_SEEN: u32 = 2;
/// Power has died away below this share of its height, or this many of the meter's steps.
const TAIL_SHARE: f64 = 0.03;
const TAIL_STEPS: f64 = 2.5;
/// The wheel's leaving is looked for up to this long after power is back at idle.
const AFTER_S: f64 = 0.5;

/// A stretch of the tape, with any swing averaged out.
pub(crate) struct Conditioned<'a> {
    pub raw: &'a [Tick],
    pub smooth: Cow<'a, [Tick]>,
    pub swing: Option<Swing>,
    /// The length of the average, or 0.
    pub window_s: f64,
}

impl<'a> Conditioned<'a> {
    /// `expected_s` is a period that earlier parts or the drive's ringing suggest.
    pub(crate) fn new(
        raw: &'a [Tick],
        (from_s, to_s): (f64, f64),
        expected_s: Option<f64>,
    ) -> Self {
        let swing = Swing::find(between(raw, from_s, to_s), expected_s);
        let window_s =
            swing.map(|swing| match to_s - from_s > REPEATS_IN_A_CYCLE * swing.repeat_s {
                true => swing.repeat_s,
                false => swing.period_s,
            });
        Self { swing, ..Self::over(raw, (from_s, to_s), window_s) }
    }

    pub(crate) fn over(raw: &'a [Tick], span_s: (f64, f64), window_s: Option<f64>) -> Self {
        let smooth = window_s.map_or(Cow::Borrowed(raw), |s| Cow::Owned(averaged(raw, span_s, s)));
        Self { raw, smooth, swing: None, window_s: window_s.unwrap_or(0.0) }
    }
}

#[derive(Clone)]
pub(crate) struct Cycle<'a> {
    /// With the lead before the cycle, and any tail after it. Any swing is averaged out.
    pub tape: &'a [Tick],
    pub seen: &'a Conditioned<'a>,
    pub plan: &'a Plan,
    pub past: Past,
    pub cut: Cut,
    pub start_s: f64,
    pub end_s: f64,
    pub idle_kw: Option<f64>,
    /// Empty where the stages are unknown.
    pub spans: Vec<Span>,
    /// The start and the end of the last pass of the wheel.
    pub pass_s: (f64, f64),
    pub feeds: Option<Feeds>,
    pub shape: Option<Shape>,
    pub marks: Option<Landmarks>,
    pub cliff: Option<Cliff>,
    /// The stage signal held throughout.
    pub staged: bool,
    /// It has been found to end with no decay.
    pub flat: bool,
}

impl<'a> Cycle<'a> {
    pub(crate) fn new(seen: &'a Conditioned<'a>, cut: Cut, plan: &'a Plan, past: Past) -> Self {
        let tape = seen.smooth.as_ref();
        let ticks = between(tape, cut.start_s, cut.end_s);
        let staged = cut.signalled && is_known(ticks, |tick| tick.stage.is_some());
        let mut cycle = Self {
            tape,
            seen,
            plan,
            past,
            cut,
            start_s: cut.start_s,
            end_s: cut.end_s,
            idle_kw: cut.idle_kw,
            spans: Vec::new(),
            pass_s: (cut.start_s, cut.end_s),
            feeds: None,
            shape: None,
            marks: None,
            cliff: None,
            staged,
            flat: false,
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
        let landmarks = |shape| {
            Landmarks::of(
                (cycle.pass(), seen.raw),
                shape,
                cycle.idle_kw,
                cycle.roughing_end_s(),
                past.flat,
            )
        };
        cycle.marks = cycle.shape.as_ref().and_then(landmarks);
        cycle
    }

    pub(crate) fn ticks(&self) -> &'a [Tick] {
        between(self.tape, self.start_s, self.end_s)
    }

    pub(crate) fn pass(&self) -> &'a [Tick] {
        between(self.tape, self.pass_s.0, self.pass_s.1)
    }

    /// The mean time from one tick to the next.
    pub(super) fn period_s(&self) -> f64 {
        (self.pass_s.1 - self.pass_s.0) / self.pass().len().max(1) as f64
    }

    /// The last stage in which the wheel was on the part.
    pub(crate) fn ending(&self) -> Option<Stage> {
        spans::last_pass(&self.spans).last().map(|span| span.stage)
    }

    fn bound_by_power_and_feed(&mut self) {
        let Some(shape) = &self.shape else { return };
        let around = between(self.seen.raw, self.start_s, self.end_s + AFTER_S);
        // Power that swings may touch idle long before the wheel leaves.
        let from_s = if self.seen.swing.is_some() { self.end_s - AFTER_S } else { f64::MIN };
        self.cliff = self
            .idle_kw
            .and_then(|idle_kw| shape.cliff(around, (idle_kw, self.cut.resolution_kw), from_s))
            .filter(|cliff| cliff.time_s > from_s - self.seen.window_s);
        // A kind whose wheel is seen to leave does so on a part that hides it too.
        let (tail_s, seen) = self.past.tail_s;
        let usual_s = if seen >= CLIFFS_SEEN && !self.cut.open_end { tail_s } else { 0.0 };
        let left_s = self.cliff.map_or(self.end_s - usual_s, |cliff| cliff.time_s);
        self.end_s = left_s.min(self.end_s).max(self.start_s);
        let wide = between(self.tape, self.cut.earliest_s, self.end_s);
        self.feeds = Feeds::of(wide, self.plan).filter(Feeds::is_measured);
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

    /// The feeds, if a signal showed them as they ran.
    pub(super) fn measured_feeds(&self) -> Option<&Feeds> {
        self.feeds.as_ref().filter(|feeds| feeds.is_measured())
    }

    /// Whether the wheel is meant to leave the part at full feed. A recipe may list only its first
    /// stage, which earlier parts then show.
    pub(super) fn only_roughs(&self) -> bool {
        self.plan.only_roughs() && self.past.endings.iter().all(|end| *end <= Some(Stage::Roughing))
    }

    /// Where nothing shows when the wheel left, ends the cycle where power has all but died away. A
    /// slow meter's tail would otherwise count as grinding.
    pub(super) fn trim_tail(&mut self) {
        let unbounded =
            self.spans.is_empty() && self.end_s == self.cut.end_s && self.seen.swing.is_none();
        let Some((marks, idle_kw)) = self.marks.zip(self.idle_kw).filter(|_| unbounded) else {
            return;
        };
        let least_kw = idle_kw
            + (TAIL_SHARE * (marks.top_kw - idle_kw)).max(TAIL_STEPS * self.cut.resolution_kw);
        let tail = between(self.tape, marks.down_s, self.end_s);
        let above = tail.iter().filter(|tick| tick.power().is_none_or(|kw| kw > least_kw)).count();
        self.end_s = tail.get(above).map_or(self.end_s, |tick| tick.time_s);
    }

    /// The swing, if it is that of a table or a traverse.
    pub(super) fn strokes(&self) -> Option<Strokes> {
        let (swing, marks) = self.seen.swing.zip(self.marks)?;
        let turns =
            self.plan.revolution_s.is_some_and(|turn_s| swing.period_s < TURN_RATIO * turn_s);
        (!turns && swing.is_strokes(marks.low_kw))
            .then_some(Strokes { period_s: swing.period_s, middle_s: swing.crest_s })
    }

    /// When the load stepped down as the wheel left, if that is known.
    pub(crate) fn left_s(&self) -> Option<f64> {
        (self.staged || self.cliff.is_some())
            .then_some(self.pass_s.1)
            .filter(|_| !self.cut.open_end)
    }
}
