//! How a cycle ended.

use super::cycle::Cycle;
use super::shape::Shape;
use super::spans;
use crate::condition::tape::{between, level_kw};
use crate::gpsm::mean_feed;
use crate::{Outcome, Stage};

/// A dropout up to this long is bridged. At slow rates, so is one of three sample periods.
const MAX_DROPOUT_S: f64 = 1.0;
const MAX_MISSING_SHARE: f64 = 0.25;

/// A cut that goes both faster and further than these is fed along the work, and has no spark-out.
const FASTEST_PLUNGE_MM_S: f64 = 0.3;
const LONGEST_PLUNGE_MM: f64 = 10.0;
/// From power alone, a cycle was stopped if the wheel left at this share of its top power, or this
/// much higher than it usually does.
const STOPPED_SHARE: f64 = 0.9;
const STOPPED_ABOVE_USUAL: f64 = 0.4;
/// Power under this share of the last part's is no cut.
const SLIGHT_SHARE: f64 = 0.15;
/// A cut moves power by this many times the noise, and this share of its level.
const CUT_SIGMAS: f64 = 10.0;
const CUT_SHARE: f64 = 0.004;
/// Drag alone may creep up by this share of the whole power.
const CREEP_SHARE: f64 = 0.1;

impl Cycle<'_> {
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

    /// Whether the feed is a table's along the work, and no infeed.
    pub(super) fn is_fed_along(&self) -> bool {
        let Some((feeds, shape)) = self.measured_feeds().zip(self.shape.as_ref()) else {
            return false;
        };
        let feed_mm_s = mean_feed(&feeds.steps, shape.foot_s, self.pass_s.1);
        feed_mm_s > FASTEST_PLUNGE_MM_S
            && feed_mm_s * (self.pass_s.1 - shape.foot_s) > LONGEST_PLUNGE_MM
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
        let usual_s = self.plan.spark_out_s().or(self.past.spark_out_s).unwrap_or(0.0);
        self.spans.last().is_some_and(|span| {
            span.stage == Stage::SparkOut && span.to_s - span.from_s >= 0.9 * usual_s
        })
    }

    fn stopped_early(&self, shape: &Shape) -> bool {
        let past = &self.past;
        if self.only_roughs() || past.flat || self.is_fed_along() {
            return false;
        }
        let Some(ending) = self.ending().filter(|_| self.staged) else {
            // A very first cycle that ends at its top may be a cut with no decay.
            let expected = past.duration_s.is_some() || self.plan.cutting().count() > 1;
            let usual = past.cliff_share.map_or(1.0, |share| share + STOPPED_ABOVE_USUAL);
            return self.cliff.is_some_and(|cliff| cliff.share > usual.min(STOPPED_SHARE))
                && expected
                && self.ending() != Some(Stage::SparkOut);
        };
        // A signal with one value for all cutting leaves it to power to show the end.
        if spans::last_pass(&self.spans).iter().all(|span| span.stage <= Stage::Roughing) {
            return !shape.has_fallen() && past.endings != [Some(ending); 3];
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
        let past = &self.past;
        let base_kw = self.idle_kw.map(|idle_kw| idle_kw + past.base_kw.unwrap_or(0.0));
        base_kw
            .zip(past.cut_kw)
            .is_some_and(|(base_kw, cut_kw)| shape.top_kw - base_kw < SLIGHT_SHARE * cut_kw)
    }

    fn cut_nothing(&self, shape: &Shape) -> bool {
        // A cut with no decay is level once it has risen, as drag alone is. Only its height tells.
        let may_be_level = self.past.flat
            || (self.ending() <= Some(Stage::Roughing) && self.past.cut_kw.is_none());
        let range_kw = match self.only_roughs() || may_be_level {
            true => shape.top_kw - self.idle_kw.filter(|_| may_be_level).unwrap_or(shape.foot_kw),
            false => shape.late_range_kw(),
        };
        let moves = range_kw > (CUT_SIGMAS * shape.sigma_kw).max(CUT_SHARE * shape.top_kw.abs());
        // With no part to compare with: drag may creep up, but a cut falls in spark-out.
        let creeps = self.past.cut_kw.is_none()
            && self.ending() == Some(Stage::SparkOut)
            && range_kw < CREEP_SHARE * shape.top_kw;
        !moves || (!shape.has_fallen() && (creeps || self.is_slight(shape)))
    }
}
