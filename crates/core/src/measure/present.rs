//! The machine as of its newest power sample, for a controller that cannot wait for late signals.

use crate::Decay;
use crate::Frame;
use crate::Stage;
use crate::signature::Past;
use crate::statistics::{greater, lesser};

/// The state of a machine at its newest power sample. `None` is unknown.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct LiveState {
    /// As signalled, or else the recipe's stage whose feed the feed signal matches.
    pub stage: Option<Stage>,
    /// The stage signal says only that a cycle is running.
    pub running: bool,
    pub in_cycle: bool,
    pub undecided: bool,
    pub idle_kw: Option<f64>,
    /// Idle plus drag. Drag is the last part's if known, else this part's, else zero.
    pub baseline_kw: Option<f64>,
    pub drag_known: bool,
    /// The wheel has met the part.
    pub contact: bool,
    /// The recipe's feed for this stage, on the radius.
    pub programmed_feed_mm_s: Option<f64>,
    pub spindle_rpm: Option<f64>,
    /// Of this part only, once it is determined.
    pub decay: Option<Decay>,
    pub ks_kw_s_per_mm: Option<f64>,
    /// The removal rate when spark-out starts, as foreseen or as it was.
    pub spark_out_rate_mm_s: Option<f64>,
    /// The least dwell that may be advised. Until parts have shown that the decay follows the model,
    /// that is the programmed one, or else the one that they ran.
    pub least_dwell_s: Option<f64>,
    /// The time over which power repeats, if it swings or rings.
    pub window_s: Option<f64>,
    /// How far the power signal may trail the cut.
    pub lag_s: f64,
    /// A part of this kind has been seen whole, so a swing would be known.
    pub learned: bool,
}

/// Power must stay above the drag level for this long to count as contact, which a spike does not.
const TOUCH_S: f64 = 0.08;
/// How long a coolant step may ring.
const RINGING_S: f64 = 0.4;

/// Follows the newest samples.
#[derive(Debug, Default)]
pub(crate) struct Present {
    stage: Option<Stage>,
    smooth: Option<(f64, f64)>,
    dragging_since_s: Option<f64>,
    above_since_s: Option<f64>,
    pub contact: bool,
    /// An earlier time and position, and the speed up to then.
    moved: Option<(f64, f64)>,
    pub speed_mm_s: Option<f64>,
}

impl Present {
    pub(crate) fn see_stage(&mut self, stage: Option<Stage>) {
        if stage != self.stage {
            // A return to an earlier stage is a new approach to the part, or a new part.
            if stage.is_some_and(|stage| {
                !stage.is_cutting() || (stage == Stage::Roughing && self.stage > Some(stage))
            }) {
                self.leave_part();
            }
            self.stage = stage;
        }
    }

    fn leave_part(&mut self) {
        (self.contact, self.above_since_s, self.dragging_since_s) = (false, None, None);
    }

    /// `cutting` says whether the wheel may be on a part at all.
    pub(crate) fn see_power(
        &mut self,
        newest: &Frame,
        cutting: bool,
        idle_kw: Option<f64>,
        past: &Past,
        noise_kw: f64,
    ) {
        let now_s = newest.time_s;
        match (newest.position_mm, self.moved) {
            (Some(_), Some((then_s, _))) if (0.0..0.25).contains(&(now_s - then_s)) => {}
            (position_mm, then) => {
                self.speed_mm_s = position_mm
                    .zip(then)
                    .map(|(mm, then)| ((mm - then.1) / (now_s - then.0)).abs());
                self.moved = position_mm.map(|mm| (now_s, mm));
            }
        }
        let Some(raw_kw) = newest.power_kw else { return };
        let (then_s, smooth_kw) = self.smooth.unwrap_or((now_s, raw_kw));
        let dt_s = (now_s - then_s).abs();
        // A spike moves the smoothed power no more than a real step can.
        let reach_kw = past.cut_kw.map_or(f64::MAX, |peak_kw| {
            0.3 * peak_kw + 3.0 * noise_kw + past.base_kw.unwrap_or(0.0)
        });
        let power_kw = smooth_kw
            + greater(lesser(raw_kw - smooth_kw, reach_kw), -reach_kw) * dt_s / (0.02 + dt_s);
        self.smooth = Some((now_s, power_kw));
        let Some(((idle_kw, drag_kw), peak_kw)) =
            idle_kw.zip(past.base_kw).zip(past.cut_kw).filter(|_| cutting)
        else {
            return self.leave_part();
        };
        if power_kw > idle_kw + drag_kw / 2.0 {
            self.dragging_since_s.get_or_insert(now_s);
        }
        let rings =
            drag_kw > 0.3 * peak_kw && self.dragging_since_s.is_none_or(|s| now_s - s < RINGING_S);
        let above = !rings
            && power_kw
                > idle_kw + drag_kw + greater(0.06 * peak_kw + 0.05 * drag_kw, 3.0 * noise_kw);
        self.above_since_s = above.then(|| self.above_since_s.unwrap_or(now_s));
        self.contact |= self.above_since_s.is_some_and(|since_s| now_s - since_s >= TOUCH_S);
    }
}
