//! A cycle as a signature sees it: a few traits, and its power at a fixed number of points.

use super::cycle::Cycle;
use super::spans::last_pass;
use crate::Stage;
use crate::condition::tape::{between, mean_kw, override_share};
use crate::gpsm::mean_feed;
use crate::signature::{Course, Outline, Trait};
use crate::statistics::{mean, range};

/// The points of the usual curve: up to the rise, in roughing, in finishing and in spark-out.
const POINTS: [usize; 4] = [16, 32, 16, 8];
/// Each point is a mean over at least this long.
const LEAST_POINT_S: f64 = 0.12;
/// The last moments are left out, since the wheel may leave before the signals say so.
const UNSURE_END_S: f64 = 0.3;
const UNSURE_END_SHARE: f64 = 0.04;
/// A signalled time is good to about this.
const SIGNAL_S: f64 = 0.05;
/// Wear moves the times that power shows by up to these shares of its rise.
const WEAR_MOVES: [f64; 2] = [0.12, 0.35];
/// A cycle has a decay to count its height from if it ends this share of its height lower.
const DECAYED_SHARE: f64 = 0.2;
/// A feed may differ by this share through an override that no signal shows.
const KNOB_SHARE: f64 = 0.08;
/// Roughing's feed is compared with the programmed one in this many stretches.
const FEED_STRETCHES: u32 = 6;

impl Cycle<'_> {
    /// When spark-out began, if a signal shows it.
    fn dwell_from_s(&self) -> Option<f64> {
        let last = last_pass(&self.spans).last();
        last.filter(|span| span.stage == Stage::SparkOut).map(|span| span.from_s)
    }

    pub(crate) fn outline(&self) -> Option<Outline> {
        let (marks, (start_s, end_s)) = (self.marks?, self.pass_s);
        let floor_kw = self.idle_kw.unwrap_or(marks.low_kw);
        let decayed = marks.top_kw - marks.end_kw > DECAYED_SHARE * (marks.top_kw - floor_kw);
        let cut_kw = marks.top_kw - if decayed { marks.end_kw } else { floor_kw };
        // Under advice, a cycle's length shows the wheel and not the kind of part.
        let length_s = if self.plan.steers.0 || self.plan.steers.1 { 1.0 } else { end_s - start_s };
        let mut outline = Outline::new(Some(cut_kw).filter(|kw| *kw > 0.0)?, length_s);
        // A time is counted as at the programmed feed, where a signal shows the override.
        let knob = |from_s, to_s| override_share(between(self.tape, from_s, to_s));
        let unsteered = |from_s, to_s| knob(from_s, to_s).or((!self.plan.steers.0).then_some(1.0));
        let mut time = |which, from_s: f64, to_s: f64, slack_s| {
            let share = unsteered(from_s, to_s).unwrap_or(f64::NAN);
            outline.set(which, (to_s - from_s) * share, slack_s);
        };
        let first = last_pass(&self.spans).iter().find(|span| span.stage.is_cutting());
        let Some(roughing) = first.filter(|span| span.to_s < end_s) else {
            let [high_s, falling_s] =
                WEAR_MOVES.map(|share| share * marks.rise_s + self.seen.window_s / 2.0);
            time(Trait::HighTime, marks.up_s, marks.down_s, high_s + SIGNAL_S);
            let sharp_end = self.left_s().is_some() && self.seen.window_s < marks.rise_s;
            let slack_s = if sharp_end { high_s } else { falling_s } + SIGNAL_S;
            time(Trait::FallingTime, marks.down_s, end_s, slack_s);
            return Some(outline);
        };
        let fed_s = self.dwell_from_s().unwrap_or(end_s);
        time(Trait::LaterTime, roughing.to_s, fed_s, SIGNAL_S);
        match self.measured_feeds() {
            None => time(Trait::RoughingTime, roughing.from_s, roughing.to_s, SIGNAL_S),
            Some(feeds) => {
                for (which, from_s, to_s) in [
                    (Trait::RoughingTravel, roughing.from_s, roughing.to_s),
                    (Trait::LaterTravel, roughing.to_s, fed_s),
                ] {
                    let feed_mm_s = mean_feed(&feeds.steps, from_s, to_s);
                    outline.set(which, feed_mm_s * (to_s - from_s), feed_mm_s * SIGNAL_S);
                }
                let feed_mm_s = mean_feed(&feeds.steps, roughing.from_s, roughing.to_s);
                let share = unsteered(roughing.from_s, roughing.to_s).unwrap_or(f64::NAN);
                outline.set(Trait::RoughingFeed, feed_mm_s / share, KNOB_SHARE * feed_mm_s);
            }
        }
        if self.staged && !self.plan.steers.1 {
            outline.set(Trait::Dwell, end_s - fed_s, SIGNAL_S);
        }
        Some(outline)
    }

    /// The feed between two times as a share of `programmed_mm_s`, if a signal shows it.
    pub(super) fn feed_share(
        &self,
        (from_s, to_s): (f64, f64),
        programmed_mm_s: Option<f64>,
    ) -> Option<f64> {
        let measured = self.measured_feeds().zip(programmed_mm_s);
        let by_feed = measured.map(|(feeds, mm_s)| mean_feed(&feeds.steps, from_s, to_s) / mm_s);
        by_feed
            .or_else(|| override_share(between(self.tape, from_s, to_s)))
            .filter(|share| *share > 0.0)
    }

    /// Its times are those of the tape.
    pub(crate) fn course(&self, programmed_mm_s: Option<f64>) -> Option<Course> {
        let (marks, idle_kw, (start_s, end_s)) = (self.marks?, self.idle_kw?, self.pass_s);
        let end_s = end_s - UNSURE_END_S.min(UNSURE_END_SHARE * (end_s - start_s));
        let down_s = marks.down_s.min(end_s);
        let dwell_s = self
            .dwell_from_s()
            .filter(|s| *s > down_s)
            .unwrap_or(down_s + (end_s - down_s) * 2.0 / 3.0);
        let knots_s = [self.start_s, marks.up_s, down_s, dwell_s.min(end_s), end_s];
        let [mut times_s, mut powers_kw] =
            [(); 2].map(|()| Vec::with_capacity(POINTS.iter().sum()));
        let tick_s = (self.pass_s.1 - start_s) / self.pass().len() as f64;
        for (count, ends_s) in POINTS.into_iter().zip(knots_s.windows(2)) {
            let width_s = (ends_s[1] - ends_s[0]) / count as f64;
            let half_s = width_s.max(LEAST_POINT_S).max(2.0 * tick_s) / 2.0;
            for time_s in (0..count).map(|at| ends_s[0] + (at as f64 + 0.5) * width_s) {
                let around = between(self.tape, time_s - half_s, time_s + half_s);
                times_s.push(time_s);
                powers_kw.push(mean_kw(around).map_or(f64::NAN, |kw| kw - idle_kw));
            }
        }
        let stretch_s = ((down_s - marks.up_s) / f64::from(FEED_STRETCHES)).max(self.seen.window_s);
        let stretches = (0..FEED_STRETCHES).map(|at| down_s - f64::from(at) * stretch_s);
        let shares = stretches
            .filter(|to_s| *to_s > marks.up_s)
            .filter_map(|to_s| self.feed_share((to_s - stretch_s, to_s), programmed_mm_s));
        let unseen = if self.plan.steers.0 { 1.0 } else { 0.0 };
        let overridden = range(shares).map_or(unseen, |(low, high)| (high - 1.0).max(1.0 - low));
        let (height_kw, cut_kw) = (marks.top_kw - idle_kw, marks.top_kw - marks.low_kw);
        let whole = mean(powers_kw.iter().copied()).is_some_and(f64::is_finite) && cut_kw > 0.0;
        whole.then_some(Course {
            times_s,
            powers_kw,
            idle_kw,
            height_kw,
            cut_kw,
            overridden,
            unsignalled: self.spans.is_empty(),
            resolution_kw: self.cut.resolution_kw,
        })
    }
}
