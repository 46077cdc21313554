//! The curve that is fitted, and its derivatives.
//!
//! `P(t) = base + Ks (u0 + sum of du_i h(t - t_i - delay - shift_i)) + start exp(-(t - t0) / tau)`
//!
//! `h` is the step response of the cut in series with the power sensor's lag `T`:
//! `h(s) = 1 - (tau exp(-s / tau) - T exp(-s / T)) / (tau - T)`. The sums of exponentials are
//! carried from bin to bin, so the cost does not grow with the number of steps behind.

use super::solver::{BLANK, MAX_PARAMS, Param, Row};
use crate::condition::bins::Bin;

pub(super) const LN_TAU: usize = 0;
pub(super) const BASE: usize = 1;
pub(super) const KS: usize = 2;
/// Stands for all that happened before the first bin.
pub(super) const START: usize = 3;
pub(super) const DELAY: usize = 4;
pub(super) const LN_LAG: usize = 5;
/// From here, a shift and a size for each major step.
pub(super) const STEPS: usize = 6;
pub(super) const MAX_MAJOR: usize = (MAX_PARAMS - STEPS) / 2;

/// The lag stays below this share of tau, or the two could swap places.
const MAX_LAG_SHARE: f64 = 0.6;

#[derive(Clone, Debug)]
pub(super) struct Curve {
    pub params: Vec<Param>,
    /// The feed before any step.
    pub first_feed: f64,
    /// The steps that have parameters of their own.
    pub major: Vec<Major>,
    /// The times and sizes of the others, in order.
    pub minor: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Major {
    pub time_s: f64,
    /// Its time is only a guess, so the prior of its shift is not the signals' jitter.
    pub loose: bool,
}

/// The sums over past steps of `du exp(-s / T)` and `du s exp(-s / T)`, for tau and for the lag.
#[derive(Clone, Copy, Default)]
struct Echo {
    size: f64,
    plain: [f64; 2],
    aged: [f64; 2],
}

impl Echo {
    fn age(&mut self, dt_s: f64, decay: [f64; 2]) {
        for k in 0..2 {
            // Subnormal numbers are slow, and nothing this small matters.
            let decay = if self.plain[k].abs() < 1e-30 { 0.0 } else { decay[k] };
            self.aged[k] = (self.aged[k] + dt_s * self.plain[k]) * decay;
            self.plain[k] *= decay;
        }
    }

    fn add(&mut self, other: &Echo, times: f64) {
        self.size += times * other.size;
        for k in 0..2 {
            self.plain[k] += times * other.plain[k];
            self.aged[k] += times * other.aged[k];
        }
    }
}

impl Curve {
    pub(super) fn tau_s(&self) -> f64 {
        self.params[LN_TAU].value.exp()
    }

    pub(super) fn lag_s(&self) -> f64 {
        lag_s(&self.params)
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

    /// Writes each bin's row under these parameters, and returns the number of free ones.
    pub(super) fn rows(&self, params: &[Param], bins: &[Bin], rows: &mut Vec<Row>) -> usize {
        let mut free = [0; MAX_PARAMS];
        let mut size = 0;
        for (at, _) in params.iter().enumerate().filter(|(_, param)| param.is_free()) {
            free[size] = at;
            size += 1;
        }
        let value = |at: usize| params[at].value;
        let (tau_s, lag_s, ks) = (value(LN_TAU).exp(), lag_s(params), value(KS));
        let (per_tau, per_lag, per_gap) = (1.0 / tau_s, 1.0 / lag_s, 1.0 / (tau_s - lag_s));
        let lag_by_ln_tau = lag_s * lag_s / (MAX_LAG_SHARE * tau_s);
        let decay_over = |dt_s: f64| [(-dt_s * per_tau).exp(), (-dt_s * per_lag).exp()];
        let unit_step = |age_s: f64| {
            let plain = decay_over(age_s);
            Echo { size: 1.0, plain, aged: plain.map(|value| value * age_s) }
        };
        let unsettled = |echo: &Echo| (tau_s * echo.plain[0] - lag_s * echo.plain[1]) * per_gap;
        let slope = |echo: &Echo| (echo.plain[0] - echo.plain[1]) * per_gap;

        let origin_s = bins.first().map_or(0.0, |bin| bin.time_s);
        let (mut then_s, mut step_s, mut decay, mut fading) = (origin_s, 0.0, [1.0; 2], 1.0);
        let mut minor = Echo::default();
        let mut ahead = self.minor.as_slice();
        let mut major = [Echo::default(); MAX_MAJOR];
        rows.clear();
        for bin in bins {
            let dt_s = bin.time_s - then_s;
            if (dt_s - step_s).abs() > 1e-7 * dt_s {
                (step_s, decay) = (dt_s, decay_over(dt_s));
            }
            then_s = bin.time_s;
            fading = if fading < 1e-30 { 0.0 } else { fading * decay[0] };
            let now_s = bin.time_s - value(DELAY);
            minor.age(dt_s, decay);
            while let Some((&(at_s, size), rest)) = ahead.split_first()
                && at_s <= now_s
            {
                minor.add(&unit_step(now_s - at_s), size);
                ahead = rest;
            }

            let mut by = [0.0; MAX_PARAMS];
            let mut all = minor;
            for (i, (step, echo)) in self.major.iter().zip(&mut major).enumerate() {
                let (shift, size) = (STEPS + 2 * i, STEPS + 2 * i + 1);
                let age_s = now_s - step.time_s - value(shift);
                if echo.size > 0.0 {
                    echo.age(dt_s, decay);
                } else if age_s >= 0.0 {
                    *echo = unit_step(age_s);
                } else {
                    continue;
                }
                all.add(echo, value(size));
                by[shift] = -ks * value(size) * slope(echo);
                by[size] = ks * (echo.size - unsettled(echo));
            }
            let left = unsettled(&all);
            let by_tau = -ks * per_gap * (all.plain[0] + all.aged[0] * per_tau - left);
            let by_lag = ks * per_gap * (all.plain[1] + all.aged[1] * per_lag - left);
            let start_kw = value(START) * fading;
            by[LN_TAU] =
                by_tau * tau_s + by_lag * lag_by_ln_tau + start_kw * (then_s - origin_s) * per_tau;
            by[BASE] = 1.0;
            by[KS] = self.first_feed + all.size - left;
            by[START] = fading;
            by[DELAY] = -ks * slope(&all);
            by[LN_LAG] = by_lag * (lag_s - lag_by_ln_tau);

            let mut row = BLANK;
            for (cell, at) in row.iter_mut().zip(&free[..size]) {
                *cell = by[*at];
            }
            row[size] = bin.power_kw - (value(BASE) + ks * by[KS] + start_kw);
            rows.push(row);
        }
        size
    }
}

fn lag_s(params: &[Param]) -> f64 {
    1.0 / ((-params[LN_LAG].value).exp() + (-params[LN_TAU].value).exp() / MAX_LAG_SHARE)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_derivative_matches_a_finite_difference() {
        let values = [-0.3, 3.7, 25.0, -0.1, 0.03, -2.5, 0.02, -0.02, -0.04, -0.015];
        let curve = Curve {
            params: values.map(Param::free).to_vec(),
            first_feed: 0.04,
            major: [1.0, 2.5].map(|time_s| Major { time_s, loose: false }).to_vec(),
            minor: vec![(0.4, 0.002), (1.7, -0.001)],
        };
        let bin = |i| Bin { time_s: f64::from(i).powf(1.1) * 0.037, power_kw: 0.0, weight: 1.0 };
        let bins: Vec<Bin> = (0..80).map(bin).collect();
        let (mut rows, mut moved) = (Vec::new(), Vec::new());
        let size = curve.rows(&curve.params, &bins, &mut rows);
        for at in 0..size {
            let mut params = curve.params.clone();
            params[at].value += 1e-7;
            curve.rows(&params, &bins, &mut moved);
            for (row, moved) in rows.iter().zip(&moved) {
                let expected = (row[size] - moved[size]) / 1e-7;
                assert!((row[at] - expected).abs() < 1e-5 * (1.0 + expected.abs()), "{at}");
            }
        }
    }
}
