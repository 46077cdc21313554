//! Fits a curve to bins, and says how well the data pin it down.
//!
//! Neither the noise's colour nor the jitter of the steps' times is known, and one cycle says little
//! about them. So the fit is linearised, solved under each of a grid of guesses, and the answers are
//! averaged by their marginal likelihood. The interval then includes the doubt about the noise itself.

use super::curve::{Curve, DELAY, LN_TAU, STEPS};
use super::design::Design;
use super::noise::{Colour, Whitener};
use super::solver::{MAX_PARAMS, Normal, Param, Solution, Vector, minimize, shift};
use crate::condition::bins::{Bin, scatter_kw};
use crate::statistics::{range, robust_sd};

/// Each guess at the noise, as ratio and memory, with its prior weight.
const COLOURS: [(f64, f64, f64); 10] = [
    (0.0, 1.0, 4.0),
    (0.6, 1.0, 1.0),
    (10.0, 1.0, 1.0),
    (0.25, 3.5, 1.0),
    (2.0, 3.5, 1.0),
    (25.0, 3.5, 1.0),
    (0.1, 14.0, 0.5),
    (0.8, 14.0, 0.5),
    (6.0, 14.0, 0.5),
    (80.0, 14.0, 0.5),
];

/// How well the data pin a curve down.
#[derive(Clone, Copy, Debug)]
pub(super) struct Belief {
    /// The logarithm of the marginal likelihood. It compares curves on the same bins.
    pub evidence: f64,
    /// The standard deviation of ln tau.
    pub spread: f64,
    pub noise: Noise,
}

/// The likeliest guess at what disturbs the bins.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Noise {
    colour: Colour,
    variance: f64,
    jitter_s: f64,
}

/// The answer under one guess.
struct Guess {
    evidence: f64,
    step: Vector,
    tau_variance: f64,
    noise: Noise,
}

#[derive(Clone, Debug)]
pub(super) struct Fitter {
    pub bins: Vec<Bin>,
    design: Design,
    whitener: Whitener,
    colour: Colour,
    variance: f64,
    min_variance: f64,
}

impl Fitter {
    pub(super) fn new(bins: Vec<Bin>) -> Self {
        let (low_kw, high_kw) = range(bins.iter().map(|bin| bin.power_kw)).unwrap_or_default();
        // No power signal is truer than this, and exact data would leave nothing to scale by.
        let min_variance = (2e-4 * (high_kw - low_kw) + 1e-9).powi(2);
        let variance = scatter_kw(&bins).powi(2).max(min_variance);
        let (design, whitener, colour) = Default::default();
        Self { bins, design, whitener, colour, variance, min_variance }
    }

    /// The mean time from one bin to the next.
    pub(super) fn spacing_s(&self) -> f64 {
        let ends = self.bins.first().zip(self.bins.last());
        ends.map_or(0.0, |(a, b)| (b.time_s - a.time_s) / (self.bins.len() - 1).max(1) as f64)
    }

    /// Tries `count` values of tau, solving only for the levels, in which the curve is linear.
    pub(super) fn scan(&mut self, curve: &mut Curve, low_s: f64, high_s: f64, count: u32) {
        let nonlinear = |at: usize| {
            matches!(at, LN_TAU | DELAY) || (at >= STEPS && (at - STEPS).is_multiple_of(2))
        };
        let held = |(at, param): (usize, &Param)| match nonlinear(at) {
            true => Param::fixed(param.value),
            false => *param,
        };
        let mut trial: Vec<Param> = curve.params.iter().enumerate().map(held).collect();
        let (mut best, (floor, ceiling)) = (f64::INFINITY, curve.params[LN_TAU].bounds);
        let (mut normal, mut room) = (Normal::default(), Solution::default());
        self.tune();
        for k in 0..count {
            let ln_tau =
                low_s.ln() + (high_s / low_s).ln() * f64::from(k) / f64::from(count.max(2) - 1);
            trial[LN_TAU] = Param::fixed(ln_tau.max(floor).min(ceiling));
            self.normal(curve, &trial, &mut normal);
            let Some(solution) = normal.solve(&trial, self.variance, 0.0, &mut room) else {
                continue;
            };
            let cost = normal.cost(&trial, self.variance, &solution.step);
            if cost < best {
                best = cost;
                shift(&mut trial, &solution.step);
                curve.params.iter_mut().zip(&trial).for_each(|(to, from)| to.value = from.value);
            }
        }
    }

    /// Moves the curve to the nearest best fit, and returns its chi-squared.
    pub(super) fn settle(&mut self, curve: &mut Curve, tolerance: f64) -> Option<f64> {
        let mut params = curve.params.clone();
        let variance = self.variance;
        self.tune();
        let mut evaluate = |at: &[Param], normal: &mut Normal| self.normal(curve, at, normal);
        let cost = minimize(&mut params, variance, tolerance, &mut evaluate)?;
        curve.params = params;
        Some(cost)
    }

    pub(super) fn residuals_kw(&mut self, curve: &Curve) -> Vec<f64> {
        self.design.residuals_kw(curve, &self.bins)
    }

    /// The residuals and their robust standard deviation.
    fn misses(&mut self, curve: &Curve) -> (Vec<f64>, f64) {
        let residuals = self.residuals_kw(curve);
        let sigma = robust_sd(residuals.iter().copied()).unwrap_or(0.0);
        (residuals, sigma.max(self.min_variance.sqrt()))
    }

    /// Drops the last bins, from `left_s` on or from where power shows that the wheel has left.
    pub(super) fn trim(&mut self, curve: &Curve, left_s: f64) {
        let (residuals, sigma) = self.misses(curve);
        let fallen = residuals.iter().rev().take_while(|r| **r < -3.0 * sigma).count();
        let late = self.bins.iter().rev().take_while(|bin| bin.time_s > left_s).count();
        self.bins.truncate(self.bins.len() - fallen.max(late).min(self.bins.len() / 5));
    }

    /// Gives less weight to outliers, and to stretches that are much noisier than the rest, as where
    /// the blank is still out of round.
    pub(super) fn reweigh(&mut self, curve: &Curve) {
        let (residuals, sigma) = self.misses(curve);
        let block = (residuals.len() / 10).max(12);
        for (bins, residuals) in self.bins.chunks_mut(block).zip(residuals.chunks(block)) {
            let capped = residuals.iter().map(|r| (r / sigma).powi(2).min(36.0));
            let excess = (capped.sum::<f64>() / residuals.len() as f64 / 2.0).max(1.0);
            for (bin, residual) in bins.iter_mut().zip(residuals) {
                bin.weight /= excess.max((residual / (2.5 * sigma)).powi(2));
            }
        }
        self.variance = sigma * sigma;
    }

    /// Moves a settled curve to the average over the guesses at noise and at the steps' jitter.
    pub(super) fn judge(&mut self, curve: &mut Curve, jitters_s: &[f64]) -> Option<Belief> {
        let mut refits = 0;
        loop {
            let guesses = self.guesses(curve, jitters_s);
            let best = guesses.iter().max_by(|a, b| a.evidence.total_cmp(&b.evidence))?;
            let weight = |guess: &Guess| (guess.evidence - best.evidence).exp();
            let total: f64 = guesses.iter().map(weight).sum();
            let mut step = [0.0; MAX_PARAMS];
            for guess in &guesses {
                let share = weight(guess) / total;
                step.iter_mut().zip(guess.step).for_each(|(sum, step)| *sum += share * step);
            }
            // Tau is the first free parameter.
            let miss = |guess: &Guess| guess.tau_variance + (guess.step[0] - step[0]).powi(2);
            let variance = guesses.iter().map(|g| weight(g) * miss(g)).sum::<f64>() / total;
            let evidence = best.evidence + total.ln();
            let belief = Belief { evidence, spread: variance.sqrt(), noise: best.noise };

            let mut moved = curve.clone();
            shift(&mut moved.params, &step);
            let delay = |curve: &Curve| curve.params[DELAY].value;
            let slid_s = (curve.steps().zip(moved.steps()))
                .map(|(from, to)| (to.0 + delay(&moved) - from.0 - delay(curve)).abs())
                .fold(0.0, f64::max);
            let linear = step[0].abs() < 0.05 && slid_s < 0.15 * curve.tau_s();
            if linear {
                *curve = moved;
            }
            if linear || refits == 2 {
                let unmoved = if linear { 0.0 } else { step[0] };
                return Some(Belief { spread: belief.spread.hypot(unmoved), ..belief });
            }
            refits += 1;
            self.assume(curve, best.noise);
            self.settle(curve, 0.05)?;
        }
    }

    /// Takes the noise as known from here on.
    pub(super) fn assume(&mut self, curve: &mut Curve, noise: Noise) {
        (self.colour, self.variance) = (noise.colour, noise.variance);
        curve.set_jitter(noise.jitter_s);
    }

    /// The variance of each free parameter in plain least squares, and the sum of squares.
    pub(super) fn plain_variances(&mut self, curve: &Curve) -> Option<(Vector, f64)> {
        let (mut normal, mut room) = (Normal::default(), Solution::default());
        self.tune();
        self.normal(curve, &curve.params, &mut normal);
        let size = curve.params.iter().filter(|param| param.is_free()).count();
        let squares = normal.squares_after(&[0.0; MAX_PARAMS]);
        let freedom = self.bins.len().checked_sub(size).filter(|n| *n > 0)? as f64;
        let variance = (squares / freedom).max(self.min_variance / 1e6);
        let solution = normal.solve(&curve.params, variance, 0.0, &mut room)?;
        Some((std::array::from_fn(|at| solution.variance(at)), squares))
    }

    fn guesses(&mut self, curve: &Curve, jitters_s: &[f64]) -> Vec<Guess> {
        let spacing_s = self.spacing_s();
        let columns = self.design.columns(curve, &curve.params, &self.bins);
        let (mut normal, mut room) = (Normal::default(), Solution::default());
        let count = self.bins.len() as f64;
        let unknown = curve.params.iter().filter(|param| param.is_free()).count() as f64;
        let freedom = (count - unknown).max(1.0);
        let mut trial = curve.clone();
        let mut guesses = Vec::with_capacity(COLOURS.len() * jitters_s.len());
        for (ratio, memory, weight) in COLOURS {
            let colour = Colour { ratio, memory };
            let ln_volume = self.whitener.tune(&self.bins, spacing_s, colour);
            self.whitener.normal(columns, &mut normal);
            let variance_after = |step: &Vector| {
                (normal.squares_after(step) / freedom).max(self.min_variance / (1.0 + ratio))
            };
            let variance = variance_after(&[0.0; MAX_PARAMS]);
            for &jitter_s in jitters_s {
                trial.set_jitter(jitter_s);
                let params = &trial.params;
                let Some(first) = normal.solve(params, variance, 0.0, &mut room) else { continue };
                let variance = variance_after(&first.step);
                let Some(solution) = normal.solve(params, variance, 0.0, &mut room) else {
                    continue;
                };
                let cost = normal.cost(params, variance, &solution.step);
                let evidence = (weight / jitters_s.len() as f64).ln()
                    - 0.5 * (cost + count * variance.ln() + ln_volume)
                    - solution.narrowing(params);
                // Student's t has this much more variance than the normal distribution.
                let tau_variance = solution.variance(0) * freedom / (freedom - 2.0).max(0.5);
                if evidence.is_finite() {
                    let (step, noise) = (solution.step, Noise { colour, variance, jitter_s });
                    guesses.push(Guess { evidence, step, tau_variance, noise });
                }
            }
        }
        guesses
    }

    /// Makes the whitener ready for the bins as they now are, and for the noise that is assumed.
    fn tune(&mut self) {
        if self.colour.ratio > 0.0 {
            let spacing_s = self.spacing_s();
            self.whitener.tune(&self.bins, spacing_s, self.colour);
        } else {
            self.whitener.tune_white(&self.bins);
        }
    }

    fn normal(&mut self, curve: &Curve, params: &[Param], normal: &mut Normal) {
        self.whitener.normal(self.design.columns(curve, params, &self.bins), normal);
    }
}
