//! The usual curve of a kind of cycle, and the band that sound parts stay in.
//!
//! A gauge and the blank's stock move the stages, so parts are laid over one another at their
//! landmarks and not by the clock. Wear and hardness change the whole curve with its height, so each
//! point is a straight line in the part's own height. The band is what those lines fail to foretell.
//! A part that leaves it teaches nothing.

use serde::{Deserialize, Serialize};

use crate::UsualPoint;
use crate::statistics::{mean, range, stored};

/// The band is drawn once this many parts have taught it.
const LEAST_PARTS: u32 = 6;
/// It is a mean over about this many of the latest.
const MEMORY: u32 = 24;
/// The band's half-width in standard deviations, plus this many over the number of parts.
const SIGMAS: f64 = 4.5;
const SIGMAS_FOR_FEW: f64 = 14.0;
/// The least standard deviation, as a share of the cut's power. Less is no mishap.
const LEAST_SHARE: f64 = 0.015;
/// How far a point's slope against the height may be from that of a curve that only scales.
const SLOPE_DOUBT: f64 = 0.3;
/// How far a point may bend away from its line, as a share of the change in height.
const BEND: f64 = 0.04;

/// After a wheel of more parts than this, the band has forgotten what a fresh one draws. So for
/// this many parts it is wider by this share of the cut's power.
const LONG_WHEEL_PARTS: u32 = 16;
const FRESH_PARTS: u32 = 8;
const FRESH_SHARE: f64 = 0.25;
/// Where power bounds the cycle, a point under this share of the height lies before or after it.
const IDLING_SHARE: f64 = 0.1;
/// A landmark is known to this many points: where a signal bounds the cycle, and where power does.
const REACH: [usize; 2] = [1, 3];

/// One part's power above idle, at the points that every part of its kind has.
#[derive(Clone, Debug)]
pub(crate) struct Course {
    pub times_s: Vec<f64>,
    pub powers_kw: Vec<f64>,
    pub idle_kw: f64,
    /// Roughing's power above idle, and how much of that is the cut's.
    pub height_kw: f64,
    pub cut_kw: f64,
    /// How far roughing strayed from its programmed feed, as a share of it.
    pub overridden: f64,
    /// The step in which the meter reads.
    pub resolution_kw: f64,
    /// Only power showed its start and its end.
    pub unsignalled: bool,
}

/// The place where a part was furthest outside the band.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Departure {
    pub time_s: f64,
    /// From the usual; negative if below.
    pub by_kw: f64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Band {
    parts: u32,
    /// The height's mean and variance.
    height: (f64, f64),
    /// Each point's mean, its variance, and its covariance with the height.
    points: Vec<[f64; 3]>,
    overridden: f64,
    /// How many more parts count as just after a dressing.
    fresh: u32,
    /// How many parts had taught it at the last dressing.
    dressed_at: Option<u32>,
}

impl Band {
    pub(super) fn dressed(&mut self) {
        let before = self.dressed_at.replace(self.parts);
        self.fresh = match before {
            Some(at) if self.parts.saturating_sub(at) > LONG_WHEEL_PARTS => FRESH_PARTS,
            None if self.parts > LONG_WHEEL_PARTS => FRESH_PARTS,
            // It may never have seen a fresh wheel.
            None => 1,
            Some(_) => self.fresh,
        };
    }

    pub(crate) fn is_drawn(&self) -> bool {
        self.parts >= LEAST_PARTS
    }

    /// The usual curve for a part of this one's height and timing, and where it left the band.
    /// Times are from the course's first.
    pub(crate) fn judge(&self, course: &Course) -> (Vec<UsualPoint>, Option<Departure>) {
        if !self.is_drawn() || self.points.len() != course.powers_kw.len() {
            return (Vec::new(), None);
        }
        let parts = f64::from(self.parts.min(MEMORY));
        let (higher_kw, least) =
            (course.height_kw - self.height.0, (LEAST_SHARE * course.cut_kw).powi(2));
        let end_kw = self.points[self.points.len() - 1][0].min(self.height.0 / 2.0);
        let foretell = |&[mean_kw, variance, covariance]: &[f64; 3]| {
            let scaling = ((mean_kw - end_kw) / (self.height.0 - end_kw)).clamp(0.0, 1.0);
            let unexplained =
                |slope: f64| variance - slope * (2.0 * covariance - slope * self.height.1);
            let least_left = unexplained(covariance / self.height.1.max(1e-12)).max(least / 4.0);
            let prior = least_left / SLOPE_DOUBT.powi(2);
            let leverage = parts * self.height.1 + prior;
            let slope = (parts * covariance + prior * scaling) / leverage;
            let left = unexplained(slope).max(0.0) * parts / (parts - 2.0);
            let doubt = left * (1.0 + 1.0 / parts)
                + higher_kw.powi(2) * (least_left / leverage + BEND * BEND);
            (mean_kw + slope * higher_kw, doubt)
        };
        let usual: Vec<(f64, f64)> = self.points.iter().map(foretell).collect();
        let dressed_kw = if self.fresh > 0 { FRESH_SHARE * course.cut_kw } else { 0.0 };
        let slack_kw = dressed_kw
            + course.cut_kw * course.overridden.max(self.overridden)
            + course.resolution_kw / 2.0;
        let (mut drawn, mut worst) = (Vec::with_capacity(usual.len()), (1.0, None));
        for (at, (&time_s, &power_kw)) in course.times_s.iter().zip(&course.powers_kw).enumerate() {
            let time_s = time_s - course.times_s[0];
            // A few parts show little of the scatter, so the neighbours' counts too.
            let near =
                |reach: usize| &usual[at.saturating_sub(reach)..(at + reach + 1).min(usual.len())];
            let (low_kw, high_kw) =
                range(near(REACH[usize::from(course.unsignalled)]).iter().map(|point| point.0))
                    .unwrap_or_default();
            let variance =
                mean(near(2).iter().map(|point| point.1)).unwrap_or(0.0).max(usual[at].1);
            let half_kw = (SIGMAS + SIGMAS_FOR_FEW / parts) * variance.max(least).sqrt() + slack_kw;
            let out = (power_kw - high_kw).max(low_kw - power_kw) / half_kw;
            let idling = course.unsignalled && power_kw.abs() < IDLING_SHARE * course.height_kw;
            if out > worst.0 && !idling {
                worst = (out, Some(Departure { time_s, by_kw: power_kw - usual[at].0 }));
            }
            let [power_kw, low_kw, high_kw] = [usual[at].0, low_kw - half_kw, high_kw + half_kw]
                .map(|kw| (course.idle_kw + kw) as f32);
            drawn.push(UsualPoint { time_s: time_s as f32, power_kw, low_kw, high_kw });
        }
        (drawn, worst.1)
    }

    pub(crate) fn learn(&mut self, course: &Course) {
        if self.points.len() != course.powers_kw.len() {
            *self = Self { points: vec![[0.0; 3]; course.powers_kw.len()], ..Self::default() };
        }
        (self.parts, self.fresh) = (self.parts.saturating_add(1), self.fresh.saturating_sub(1));
        let share = 1.0 / f64::from(self.parts.min(MEMORY));
        let moment = |old: f64, product: f64| stored((1.0 - share) * (old + share * product));
        let higher_kw = course.height_kw - self.height.0;
        for (point, power_kw) in self.points.iter_mut().zip(&course.powers_kw) {
            let above_kw = power_kw - point[0];
            let mean_kw = stored(point[0] + share * above_kw);
            *point = [
                mean_kw,
                moment(point[1], above_kw.powi(2)),
                moment(point[2], above_kw * higher_kw),
            ];
        }
        self.height =
            (stored(self.height.0 + share * higher_kw), moment(self.height.1, higher_kw.powi(2)));
        self.overridden = stored(self.overridden + share * (course.overridden - self.overridden));
    }
}
