//! Follows tau and Ks through a cut, quickly enough to steer by.
//!
//! With x the feed as a share of the programmed feed, and G the grinding power at x = 1 (Ks times
//! the programmed feed), the power signal model is
//!
//! ```text
//! dP/dt = a (x - P / G)        a = G / tau
//! ```
//!
//! This form needs no moment of contact. An extended Kalman filter follows ln a and ln G, which
//! keeps both positive. `a` is the stiffness of the set-up and hardly moves, while G is left free to
//! drift, as it does within the first part on a fresh wheel. Power and feed are means over a turn
//! of the work, so a blank's swing does not reach the filter.
//!
//! It is biased while the wheel touches only a part of the blank, and by any skew between the feed
//! and power signals while the feed is changing. The cycle record's tau comes from the full fit.

use nalgebra::{Matrix2, Vector2};

/// The tau to assume of a machine never seen.
const UNKNOWN_TAU_S: f64 = 0.8;
/// Standard deviations of ln a and ln G at the start of a cut.
const DOUBT_KNOWN: [f64; 2] = [0.2, 0.2];
const DOUBT_UNKNOWN: [f64; 2] = [0.8, 0.6];
/// How far ln a and ln G may wander in a second.
const DRIFT: [f64; 2] = [0.02, 0.05];
/// The error of a slope, as shares of the target power a second and of `a`.
const SLOPE_ERROR: [f64; 2] = [0.03, 0.03];
/// The most that one reading may move ln a or ln G, which keeps the linearisation honest.
const LARGEST_STEP: f64 = 0.15;

/// What is expected of a cut before it begins.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Prior {
    /// Grinding power at the stage's programmed feed.
    pub full_feed_kw: Option<f64>,
    /// Known only from earlier parts, which makes `full_feed_kw` trustworthy too.
    pub tau_s: Option<f64>,
}

/// The cut over one window.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub power_kw: f64,
    pub slope_kw_s: f64,
    /// How many windows overlap this one, and so repeat its noise.
    pub overlap: f64,
    pub dt_s: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Tracker {
    /// ln a and ln G.
    state: Vector2<f64>,
    covariance: Matrix2<f64>,
    target_kw: f64,
}

impl Tracker {
    pub(super) fn new(prior: Prior, target_kw: f64) -> Self {
        let known = prior.tau_s.and(prior.full_feed_kw).is_some();
        let doubt = Vector2::from(if known { DOUBT_KNOWN } else { DOUBT_UNKNOWN });
        let gain_kw = prior.full_feed_kw.unwrap_or(target_kw);
        Self {
            state: Vector2::new(gain_kw / prior.tau_s.unwrap_or(UNKNOWN_TAU_S), gain_kw)
                .map(f64::ln),
            covariance: Matrix2::from_diagonal(&doubt.component_mul(&doubt)),
            target_kw,
        }
    }

    /// Grinding power at the programmed feed.
    pub(super) fn full_feed_kw(&self) -> f64 {
        self.state.y.exp()
    }

    /// The same, raised while it is in doubt, so that doubt errs toward a slower feed.
    pub(super) fn cautious_kw(&self) -> f64 {
        (self.state.y + (self.covariance.m22.max(0.0).sqrt() - DRIFT[1]).max(0.0)).exp()
    }

    pub(super) fn tau_s(&self) -> f64 {
        (self.state.y - self.state.x).exp()
    }

    /// Takes in a window ground at `feed_share`. Returns how badly it was foreseen, as a negative
    /// log-likelihood.
    pub(super) fn update(&mut self, window: Window, feed_share: f64) -> f64 {
        let drift = Vector2::from(DRIFT);
        self.covariance += Matrix2::from_diagonal(&drift.component_mul(&drift)) * window.dt_s;

        let (a, load) = (self.state.x.exp(), window.power_kw / self.full_feed_kw());
        let foreseen = a * (feed_share - load);
        let gradient = Vector2::new(foreseen, a * load);
        let noise = (SLOPE_ERROR[0] * self.target_kw).hypot(SLOPE_ERROR[1] * a);
        let leverage = self.covariance * gradient;
        let variance = gradient.dot(&leverage) + noise.powi(2) * window.overlap;
        let surprise = window.slope_kw_s - foreseen;

        let step = leverage * (surprise / variance);
        if !step.iter().all(|x| x.is_finite()) {
            return 0.0;
        }
        // A step that is cut short has used only that share of what the window had to tell.
        let share = (LARGEST_STEP / step.amax()).min(1.0);
        self.state += step * share;
        self.covariance -= leverage * leverage.transpose() * (share / variance);

        let target = self.target_kw.ln();
        self.state.y = self.state.y.max(target - 4.0).min(target + 4.0);
        // Tau stays between 0.05 and 20 s.
        self.state.x = self.state.x.max(self.state.y - 3.0).min(self.state.y + 3.0);
        surprise.powi(2) / variance / 2.0
    }
}
