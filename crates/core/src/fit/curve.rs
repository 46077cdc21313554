//! The curve that is fitted.
//!
//! `P(t) = base + blur(Ks load(t) + start exp(-(t - t0) / tau))`

use super::solver::{MAX_PARAMS, Param};
use crate::condition::blur::Blur;

pub(super) const LN_TAU: usize = 0;
pub(super) const BASE: usize = 1;
pub(super) const KS: usize = 2;
/// Stands for all that happened before the first bin.
pub(super) const START: usize = 3;
pub(super) const DELAY: usize = 4;
/// From here, a shift and a size for each major step.
pub(super) const STEPS: usize = 5;
pub(super) const MAX_MAJOR: usize = (MAX_PARAMS - STEPS) / 2;

#[derive(Clone, Debug)]
pub(super) struct Curve {
    pub params: Vec<Param>,
    /// The feed before any step.
    pub first_feed: f64,
    /// The steps that have parameters of their own.
    pub major: Vec<Major>,
    /// The times and sizes of the others, in order.
    pub minor: Vec<(f64, f64)>,
    /// The force exponent, and the feed at which tau is stated.
    pub exponent: (f64, f64),
    pub blur: Blur,
    /// About when the cut began. Before that, what `START` stands for is level.
    pub touch_s: f64,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Major {
    pub time_s: f64,
    /// Its time is only a guess, so the prior of its shift is not the signals' jitter.
    pub loose: bool,
}

impl Curve {
    /// A curve of the paper's model, with no steps and no blur.
    pub(super) fn new(params: Vec<Param>, first_feed: f64) -> Self {
        let (major, minor, blur) = Default::default();
        Self { params, first_feed, major, minor, exponent: (1.0, 1.0), blur, touch_s: f64::MIN }
    }

    pub(super) fn tau_s(&self) -> f64 {
        self.params[LN_TAU].value.exp()
    }

    /// Each major step's time, after its shift but before the delay, and its size.
    pub(super) fn steps(&self) -> impl Iterator<Item = (f64, f64)> {
        let own = self.params[STEPS..].chunks(2);
        self.major.iter().zip(own).map(|(step, own)| (step.time_s + own[0].value, own[1].value))
    }

    pub(super) fn add_step(&mut self, time_s: f64, jitter_s: f64, size: Param) {
        self.major.push(Major { time_s, loose: false });
        self.params.extend([Param::near(0.0, jitter_s), size]);
    }

    pub(super) fn add_loose_step(&mut self, time_s: f64, spread_s: f64, size: Param) {
        self.major.push(Major { time_s, loose: true });
        self.params.extend([Param::near(0.0, spread_s), size]);
    }

    pub(super) fn set_jitter(&mut self, jitter_s: f64) {
        let shifts = self.params[STEPS..].iter_mut().step_by(2).zip(&self.major);
        shifts.filter(|(_, step)| !step.loose).for_each(|(shift, _)| shift.spread = jitter_s);
    }
}
