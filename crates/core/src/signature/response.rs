//! How the power signal answers a change of load.
//!
//! A meter's lag and the cut's tau are two lags in series, and one part can hardly tell them apart.
//! Two things do. The fall of power as the wheel leaves is the meter's lag or, if coolant drains
//! slowly, longer. And the lag is the same on every part, so what each says of it adds up.

use serde::{Deserialize, Serialize};

use super::profile::{Estimate, Profile};
use crate::condition::blur::Ring;
use crate::fit::edge::Edge;
use crate::fit::study::LAGS_S;
use crate::statistics::{ln_normal, median, remember, stored};

/// How many of the latest falls are kept.
const EDGES: usize = 7;
/// Every fall is looked at until there have been this many, and after them one in so many.
const FIRST_EDGES: u32 = 8;
const THEN_EVERY: u32 = 4;
/// The chance, before any part is fitted, that the whole of a slow fall is the meter's.
const FALL_IS_LAG: f64 = 0.45;
/// Even then the coolant takes a moment to drain, and the lag is this share of the fall.
const LAG_OF_FALL: f64 = 0.92;
/// How well one fall's time constant is known, as a share of it.
const FALL_DOUBT: f64 = 0.1;
/// Power cells have a lag of about this.
const CELL_S: f64 = 0.025;
/// The chance that a signal whose fall has not been seen is a smoothed load meter: if it is read
/// fast, and if it is read less often than this, as a control's or a drive's value is.
const METER: [f64; 2] = [0.003, 0.08];
/// The chance, for the same two, that a lag shorter than the fall is a power cell's alone.
const BARE_CELL: [f64; 2] = [0.7, 0.2];
const POLLED_S: f64 = 0.09;
/// A lag shorter than this share of tau changes it by under 1 %, and is not worth a study.
const SLIGHT_SHARE: f64 = 0.08;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Response {
    /// The time constant of each fall, and its ringing.
    edges: Vec<(f64, Option<Ring>)>,
    edges_offered: u32,
    pub lags: Profile,
    /// The lag that the last part was fitted with.
    pub lag: Estimate,
    /// The lag that the configuration gives.
    #[serde(skip)]
    set_s: Option<f64>,
}

impl Response {
    pub(crate) fn set(&mut self, lag_s: Option<f64>) {
        self.set_s = lag_s.filter(|s| s.is_finite() && *s >= 0.0);
        if self.set_s.is_some() {
            self.reconsider(0.0);
        }
    }

    /// Counts a fall, and says whether to look at it.
    pub(crate) fn wants_edge(&mut self) -> bool {
        self.edges_offered = self.edges_offered.wrapping_add(1);
        self.edges_offered <= FIRST_EDGES || self.edges_offered.is_multiple_of(THEN_EVERY)
    }

    pub(crate) fn see(&mut self, edge: Edge) {
        let edge = match edge {
            Edge::Falls(fall_s) => (stored(fall_s), None),
            // A lag much longer than this would have hidden the ringing.
            Edge::Rings(Ring { period_s, damping }) => {
                let ring = Ring { period_s: stored(period_s), damping: stored(damping) };
                (stored(period_s / 8.0), Some(ring))
            }
        };
        remember(&mut self.edges, edge, EDGES);
    }

    pub(crate) fn ring(&self) -> Option<Ring> {
        let rings = || self.edges.iter().filter_map(|edge| edge.1);
        let ring = Ring {
            period_s: median(rings().map(|ring| ring.period_s)).filter(|s| *s > 0.0)?,
            damping: median(rings().map(|ring| ring.damping))?,
        };
        (2 * rings().count() > self.edges.len()).then_some(ring)
    }

    /// The time constant with which power falls when the wheel leaves.
    pub(crate) fn fall_s(&self) -> Option<f64> {
        median(self.edges.iter().map(|edge| edge.0))
    }

    /// Whether enough falls were seen for their median to hold. A coarse meter's scatter by half.
    pub(crate) fn has_seen_falls(&self) -> bool {
        self.edges.len() > EDGES / 2 + 1
    }

    pub(crate) fn is_set(&self) -> bool {
        self.set_s.is_some()
    }

    pub(crate) fn lag_s(&self) -> f64 {
        self.set_s.unwrap_or(self.lag.value)
    }

    /// The lag, once it is set or has been learned to within half of itself or a power cell's.
    pub(crate) fn known_lag_s(&self) -> Option<f64> {
        let pinned =
            self.fall_s().is_some() && self.lag.sd < (self.lag.value / 2.0).max(1.5 * CELL_S);
        self.set_s.or(pinned.then_some(self.lag.value))
    }

    /// Whether the lag may matter beside this tau.
    pub(crate) fn is_in_question(&self, tau_s: f64) -> bool {
        self.set_s.is_none() && self.fall_s().is_none_or(|fall_s| fall_s > SLIGHT_SHARE * tau_s)
    }

    /// Takes up what the falls and the studies now say of a signal that is read every `period_s`.
    pub(crate) fn reconsider(&mut self, period_s: f64) {
        let (fall_s, polled) = (self.fall_s(), usize::from(period_s > POLLED_S));
        let (meter, bare) = (METER[polled], BARE_CELL[polled]);
        let prior = |lag_s: f64| {
            let cell = (-lag_s / CELL_S).exp() / CELL_S;
            let Some(fall_s) = fall_s else { return (1.0 - meter) * cell + meter };
            let doubt_s = FALL_DOUBT * fall_s + CELL_S / 2.0;
            let shorter = if lag_s < fall_s { bare * cell + (1.0 - bare) / fall_s } else { 0.0 };
            FALL_IS_LAG * ln_normal(lag_s - LAG_OF_FALL * fall_s, doubt_s * doubt_s).exp()
                + (1.0 - FALL_IS_LAG) * shorter
        };
        self.lag = match self.set_s {
            Some(value) => Estimate { value, ..Estimate::default() },
            None => self.lags.estimate(&LAGS_S, prior, |lag_s| lag_s),
        };
    }
}
