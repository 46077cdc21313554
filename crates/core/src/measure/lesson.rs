//! What a cycle teaches its signature, and what it says of the wheel.

use super::contact::Contact;
use super::cycle::Cycle;
use super::estimate::Estimate;
use super::landmarks::Landmarks;
use super::steps::Fall;
use crate::condition::tape::{between, override_share};
use crate::gpsm::mean_feed;
use crate::signature::Signature;
use crate::statistics::stored;
use crate::wheel::Evidence;
use crate::{FitQuality, Measurement, Outcome, Stage};

/// A threshold under this share of the cut's power is lost in the scatter of the drag.
const LEAST_THRESHOLD_SHARE: f64 = 0.04;
/// Roughing is taken to have run for at least this many time constants, when its level is carried on
/// to where it would settle. A larger correction would only pass tau's error on.
const LEAST_TAUS: f64 = 1.5;
/// The standard deviation of ln power at a like feed: as a rule, where other parts had a fit to
/// give it and this one has none, and where advice may have changed the feed unseen.
const POWER_SD: f64 = 0.005;
const UNFITTED_SD: f64 = 0.04;
const STEERED_SD: f64 = 0.4;
/// The cut must be this many times the noise to say anything of the wheel.
const LEAST_SIGMAS: f64 = 6.0;
/// One part can raise what is usual by no more than this, or a crash would make every part slight.
const MOST_GROWTH: f64 = 1.5;
/// With each aborted cycle, the usual ending moves this share of the way toward its own, so that a
/// lasting change is not called aborted for ever.
const ABORT_PULL: f64 = 0.2;
/// After this many parts in a row that do not show the wheel leaving, it is not expected any more.
const MOST_CLIFFS: u32 = 12;
/// Nor is a cut with no decay, after this many that do not look like one.
const MOST_FLATS: u32 = 5;
/// A cut with no decay shows the drag at its end if it ends under this share of its height.
const RAN_OFF_SHARE: f64 = 0.5;
/// A stored feed is given up for one that differs by more than this factor: the unit has changed.
const OTHER_FEED: f64 = 5.0;

/// A complete cycle's power above idle, split into its causes.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Levels {
    pub drag_kw: Option<f64>,
    pub threshold_kw: Option<f64>,
    /// Grinding power at the programmed roughing feed, threshold included.
    pub cut_kw: Option<f64>,
    /// How much ln of that has changed because the drag's estimate has.
    rebased: f64,
    /// It comes from the model, and not from a level.
    fitted: bool,
}

/// The roughing feed at which parts are compared: the recipe's, or else that of the first part.
pub(super) fn programmed_mm_s(
    cycle: &Cycle,
    signature: &mut Signature,
    complete: bool,
) -> Option<f64> {
    let ran_mm_s = cycle.measured_feeds().zip(cycle.marks).and_then(|(feeds, marks)| {
        let knob = override_share(between(cycle.tape, marks.up_s, marks.down_s)).unwrap_or(1.0);
        Some(stored(mean_feed(&feeds.steps, marks.up_s, marks.down_s) / knob))
            .filter(|mm_s| *mm_s > 0.0)
    });
    if let Some(ran_mm_s) = ran_mm_s.filter(|_| complete) {
        let like = |mm_s: &f64| (mm_s / ran_mm_s).ln().abs() < OTHER_FEED.ln();
        signature.feed_mm_s = signature.feed_mm_s.filter(like).or(Some(ran_mm_s));
    }
    cycle.plan.roughing_mm_s().or(signature.feed_mm_s)
}

impl Levels {
    pub(super) fn of(
        cycle: &Cycle,
        estimate: &Estimate,
        contact: Option<Contact>,
        (signature, programmed_mm_s): (&mut Signature, Option<f64>),
        sound: bool,
    ) -> Self {
        let Some((marks, idle_kw)) = cycle.marks.zip(cycle.idle_kw) else { return Self::default() };
        let Landmarks { top_kw, end_kw, late_s, .. } = marks;
        let fit = estimate.fit.as_ref();
        // Fitted levels show the level at zero feed only if the last of them is a dwell.
        let dwelt = cycle.ending().is_none_or(|stage| stage == Stage::SparkOut)
            || cycle.roughing_end_s().is_none();
        let levelled =
            fit.filter(|fit| fit.scaled || (dwelt && estimate.quality == FitQuality::Good));
        let ended_kw = Some(if cycle.flat { marks.raw_end_kw } else { end_kw }).filter(|kw| {
            if cycle.flat { kw - idle_kw < RAN_OFF_SHARE * (top_kw - idle_kw) } else { dwelt }
        });
        let base_kw =
            levelled.map(|fit| fit.base_kw).or(ended_kw).map(|kw| (kw - idle_kw).max(0.0));

        let before_kw = signature.drag.kw();
        if sound {
            signature.drag.learn(marks.air_kw.map(|kw| kw - idle_kw), base_kw);
        }
        let usual_kw = signature.drag.kw();
        let over_kw = base_kw.zip(usual_kw).map(|(base_kw, usual_kw)| base_kw - usual_kw);
        let least_kw = LEAST_THRESHOLD_SHARE * (top_kw - marks.low_kw);
        let threshold_kw = over_kw.map(|kw| if kw > least_kw { kw } else { 0.0 });
        let drag_kw = base_kw.map(|kw| kw - threshold_kw.unwrap_or(0.0)).or(usual_kw);

        let modelled = fit.filter(|fit| fit.scaled).zip(programmed_mm_s);
        let steady_kw = match modelled {
            Some((fit, mm_s)) => fit.base_kw - idle_kw + fit.ks * fit.decay.load_mm_s(mm_s),
            None => {
                let taus = fit.zip(contact).map(|(fit, contact)| {
                    ((late_s.0 + late_s.1) / 2.0 - contact.mean_s) / fit.tau_s()
                });
                let settled = taus.map_or(1.0, |taus| 1.0 - (-taus.max(LEAST_TAUS)).exp());
                let share = cycle
                    .feed_share(late_s, programmed_mm_s)
                    .unwrap_or(1.0)
                    .powf(signature.exponent());
                let base_kw = base_kw.or(usual_kw).unwrap_or(0.0);
                base_kw + (top_kw - idle_kw - base_kw) / (settled * share)
            }
        };
        let cut =
            |drag_kw: Option<f64>| Some(steady_kw - drag_kw.unwrap_or(0.0)).filter(|kw| *kw > 0.0);
        let rebased = cut(usual_kw)
            .zip(cut(before_kw))
            .map_or(0.0, |(now_kw, was_kw)| (now_kw / was_kw).ln());
        let threshold_kw = threshold_kw.filter(|_| levelled.is_some());
        Self { drag_kw, threshold_kw, cut_kw: cut(usual_kw), rebased, fitted: modelled.is_some() }
    }
}

/// Notes what the next part of this kind should expect.
pub(super) fn remember(
    cycle: &Cycle,
    m: &Measurement,
    levels: Levels,
    signature: &mut Signature,
    sound: bool,
) {
    let past = &mut signature.past;
    if m.outcome != Outcome::DataGap && cycle.ending().is_some() {
        past.endings = [cycle.ending(), past.endings[0], past.endings[1]];
    }
    let share = cycle.cliff.map(|cliff| stored(cliff.share));
    if m.outcome == Outcome::Aborted {
        let pulled = |(usual, share): (f64, f64)| stored(usual + ABORT_PULL * (share - usual));
        past.cliff_share = past.cliff_share.zip(share).map(pulled);
    }
    let Some(marks) = cycle.marks.filter(|_| sound) else { return };
    past.drag_kw = m.drag_kw.or(past.drag_kw);
    past.base_kw = past.drag_kw.map(|kw| stored(kw + levels.threshold_kw.unwrap_or(0.0)));
    let floor_kw = cycle.idle_kw.map_or(marks.low_kw, |kw| kw + past.base_kw.unwrap_or(0.0));
    let most_kw = past.cut_kw.map_or(f64::MAX, |kw| MOST_GROWTH * kw);
    past.cut_kw = Some(stored((marks.top_kw - floor_kw).min(most_kw))).filter(|kw| *kw > 0.0);
    past.tau_s = m.tau_s.or(past.tau_s);
    (past.duration_s, past.spark_out_s) = (Some(m.duration_s), m.spark_out_s);
    past.tail_s = match cycle.cliff {
        Some(cliff) => {
            (stored(cycle.cut.end_s - cliff.time_s), (past.tail_s.1 + 1).min(MOST_CLIFFS))
        }
        None => (past.tail_s.0, past.tail_s.1.saturating_sub(1)),
    };
    (past.cliff_share, past.flat) =
        (share.or(past.cliff_share.filter(|_| past.tail_s.1 > 0)), cycle.flat);
    past.flats = match cycle.fall() {
        Fall::Flat => (past.flats + 1).min(MOST_FLATS),
        _ => past.flats.saturating_sub(1),
    };
    past.swing_s =
        cycle.seen.swing.map(|swing| (stored(swing.period_s), stored(cycle.seen.window_s)));
    past.stroke_s = cycle.strokes().map(|strokes| stored(strokes.period_s));
    if m.residual_um.is_some() && m.spark_out_s.is_some() {
        let good = m.fit == FitQuality::Good;
        signature.count_fit(good);
    }
}

pub(super) fn evidence(
    cycle: &Cycle,
    estimate: &Estimate,
    levels: Levels,
    programmed_mm_s: Option<f64>,
) -> Option<Evidence> {
    let (marks, shape) = cycle.marks.zip(cycle.shape.as_ref())?;
    let sd = if cycle.plan.steers.0 && cycle.feed_share(marks.late_s, programmed_mm_s).is_none() {
        STEERED_SD
    } else if levels.fitted || cycle.past.tau_s.is_none() || cycle.measured_feeds().is_none() {
        POWER_SD
    } else {
        UNFITTED_SD
    };
    let clear = |kw: &f64| *kw > LEAST_SIGMAS * shape.sigma_kw;
    let good = estimate.fit.as_ref().filter(|_| estimate.quality == FitQuality::Good);
    let tau = good.map(|fit| {
        let at_mm_s = programmed_mm_s.unwrap_or(fit.decay.at_mm_s);
        (fit.decay.deflection_mm(at_mm_s) / at_mm_s, fit.spread)
    });
    Some(Evidence {
        power: levels.cut_kw.filter(clear).map(|kw| (kw, sd)),
        tau,
        rebased: levels.rebased,
        remodelled: estimate.remodelled,
        drag_kw: levels.drag_kw.filter(|_| good.is_some() || marks.air_kw.is_some()),
    })
}
