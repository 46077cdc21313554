//! The model's step, taken many times over.
//!
//! Samples are mostly evenly spaced, so one exponential serves for a whole run of them.

use super::decay::{Decay, Step};

/// Within this much of its argument, three terms of an exponential's series are exact to rounding.
const NEAR: f64 = 1e-5;

/// The share that is left after some time constants.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Fade {
    /// The last number of them that was worked out in full, and the share that is then gone.
    taus: f64,
    gone: f64,
}

impl Fade {
    #[inline(always)]
    pub(crate) fn keep(&mut self, taus: f64) -> f64 {
        1.0 - self.gone(taus)
    }

    #[inline(always)]
    fn gone(&mut self, taus: f64) -> f64 {
        let more = taus - self.taus;
        if more.abs() < NEAR {
            return self.gone + (1.0 - self.gone) * more * (1.0 - 0.5 * more);
        }
        *self = Self { taus, gone: -(-taus).exp_m1() };
        self.gone
    }
}

/// [`Decay::step`], faster for the paper's model.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stepper {
    pub decay: Decay,
    per_s: f64,
    fade: Fade,
}

impl Stepper {
    pub(crate) fn new(decay: Decay) -> Self {
        Self { decay, per_s: 1.0 / decay.tau_s, fade: Fade::default() }
    }

    #[inline(always)]
    pub(crate) fn step(&mut self, load_mm_s: f64, feed_mm_s: f64, dt_s: f64) -> Step {
        if self.decay.exponent != 1.0 {
            return self.decay.step(load_mm_s, feed_mm_s, dt_s);
        }
        let (taus, surplus) = (dt_s * self.per_s, feed_mm_s - load_mm_s);
        let gone = self.fade.gone(taus);
        Step {
            load_mm_s: load_mm_s + surplus * gone,
            keep: 1.0 - gone,
            by_feed: gone,
            by_ln_tau: -(1.0 - gone) * surplus * taus,
        }
    }

    /// As [`Decay::rate_after`].
    #[inline]
    pub(crate) fn rate_after(&mut self, rate_mm_s: f64, feed_mm_s: f64, dt_s: f64) -> f64 {
        match self.decay.exponent == 1.0 {
            true => self.step(rate_mm_s, feed_mm_s, dt_s).load_mm_s,
            false => self.decay.rate_after(rate_mm_s, feed_mm_s, dt_s),
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn even_and_jittering_steps_give_what_the_model_gives() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for jitter_s in [0.0, 1e-9, 5e-6, 1e-4, 0.02] {
            let decay = Decay::first_order(0.7);
            let mut stepper = Stepper::new(decay);
            for _ in 0..200 {
                let dt_s = 0.03 + jitter_s * random.random_range(-1.0..1.0);
                let values = |s: Step| [s.load_mm_s, s.keep, s.by_feed, s.by_ln_tau];
                let (fast, full) = (stepper.step(0.9, 0.2, dt_s), decay.step(0.9, 0.2, dt_s));
                for (fast, full) in values(fast).into_iter().zip(values(full)) {
                    assert!((fast - full).abs() < 1e-15, "{fast} and {full} at {dt_s}");
                }
            }
        }
    }
}
