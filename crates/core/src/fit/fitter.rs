//! Fits a curve to bins, and says how well the data pin it down.
//!
//! The noise is taken as white plus a slow part that decays exponentially. Neither its colour nor
//! the jitter of the steps' times is known, and one cycle says little about them. So the fit is
//! linearised, solved under each of a grid of guesses, and the answers are averaged by their
//! marginal likelihood. The interval then includes the doubt about the noise itself.

use super::curve::{Curve, DELAY, LN_TAU, STEPS};
use super::solver::{BLANK, MAX_PARAMS, Normal, Param, Row, Vector, minimize, shift};
use crate::condition::bins::{Bin, scatter_kw};
use crate::statistics::{range, robust_sd};

/// The slow part of the noise.
#[derive(Clone, Copy, Debug, Default)]
struct Colour {
    /// Its variance over that of the white part.
    ratio: f64,
    /// Its correlation time, in bins.
    memory: f64,
}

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
    rows: Vec<Row>,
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
        let rows = Vec::with_capacity(bins.len());
        Self { bins, rows, colour: Colour::default(), variance, min_variance }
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
        for k in 0..count {
            let ln_tau =
                low_s.ln() + (high_s / low_s).ln() * f64::from(k) / f64::from(count.max(2) - 1);
            trial[LN_TAU] = Param::fixed(ln_tau.max(floor).min(ceiling));
            let normal = self.normal(curve, &trial);
            let Some(solution) = normal.solve(&trial, self.variance, 0.0) else { continue };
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
        let cost = minimize(&mut params, variance, tolerance, &mut |at| self.normal(curve, at))?;
        curve.params = params;
        Some(cost)
    }

    pub(super) fn residuals_kw(&mut self, curve: &Curve) -> Vec<f64> {
        let size = curve.rows(&curve.params, &self.bins, &mut self.rows);
        self.rows.iter().map(|row| row[size]).collect()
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
        let normal = self.normal(curve, &curve.params);
        let size = curve.params.iter().filter(|param| param.is_free()).count();
        let squares = normal.squares_after(&[0.0; MAX_PARAMS]);
        let freedom = self.bins.len().checked_sub(size).filter(|n| *n > 0)? as f64;
        let variance = (squares / freedom).max(self.min_variance / 1e6);
        let solution = normal.solve(&curve.params, variance, 0.0)?;
        Some((std::array::from_fn(|at| solution.variance(at)), squares))
    }

    fn guesses(&mut self, curve: &Curve, jitters_s: &[f64]) -> Vec<Guess> {
        let size = curve.rows(&curve.params, &self.bins, &mut self.rows);
        let count = self.bins.len() as f64;
        let unknown = curve.params.iter().filter(|param| param.is_free()).count() as f64;
        let freedom = (count - unknown).max(1.0);
        let mut trial = curve.clone();
        let mut guesses = Vec::with_capacity(COLOURS.len() * jitters_s.len());
        for (ratio, memory, weight) in COLOURS {
            let colour = Colour { ratio, memory };
            let (normal, ln_volume) = self.whiten(size, colour);
            let variance_after = |step: &Vector| {
                (normal.squares_after(step) / freedom).max(self.min_variance / (1.0 + ratio))
            };
            let variance = variance_after(&[0.0; MAX_PARAMS]);
            for &jitter_s in jitters_s {
                trial.set_jitter(jitter_s);
                let params = &trial.params;
                let Some(first) = normal.solve(params, variance, 0.0) else { continue };
                let variance = variance_after(&first.step);
                let Some(solution) = normal.solve(params, variance, 0.0) else { continue };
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

    fn normal(&mut self, curve: &Curve, params: &[Param]) -> Normal {
        let size = curve.rows(params, &self.bins, &mut self.rows);
        if self.colour.ratio > 0.0 {
            return self.whiten(size, self.colour).0;
        }
        let mut normal = Normal::new(size);
        self.rows.iter().zip(&self.bins).for_each(|(row, bin)| normal.add(row, bin.weight));
        normal
    }

    /// The normal equations of generalised least squares, by a Kalman filter on each column, and
    /// the logarithm of the determinant of the noise's covariance.
    fn whiten(&self, size: usize, colour: Colour) -> (Normal, f64) {
        let memory_s = colour.memory * self.spacing_s();
        let mut normal = Normal::new(size);
        let mut slow = BLANK;
        let (mut doubt, mut volume, mut ln_volume) = (colour.ratio, 1.0, 0.0);
        let (mut then_s, mut step_s, mut keep) =
            (self.bins.first().map_or(0.0, |b| b.time_s), 0.0, 1.0);
        for (row, bin) in self.rows.iter().zip(&self.bins) {
            let dt_s = bin.time_s - std::mem::replace(&mut then_s, bin.time_s);
            if (dt_s - step_s).abs() > 0.01 * dt_s {
                (step_s, keep) = (dt_s, (-dt_s / memory_s).exp());
            }
            doubt = colour.ratio + keep * keep * (doubt - colour.ratio);
            let total = doubt + 1.0 / bin.weight;
            let gain = doubt / total;
            let mut news = BLANK;
            for ((news, slow), value) in news[..=size].iter_mut().zip(&mut slow).zip(row) {
                *news = value - keep * *slow;
                *slow = keep * *slow + gain * *news;
            }
            doubt *= 1.0 - gain;
            normal.add(&news, 1.0 / total);
            volume *= total;
            if volume > 1e100 {
                ln_volume += std::mem::replace(&mut volume, 1.0_f64).ln();
            }
        }
        (normal, ln_volume + volume.ln())
    }
}
