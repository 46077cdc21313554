//! The curve that is fitted, and its derivatives.
//!
//! `P(t) = base + blur(Ks load(t) + start exp(-(t - t0) / tau))`
//!
//! The load follows the feed by the model's own step, and each derivative is carried along with it,
//! so the cost does not grow with the number of steps behind. The blur is linear, so the
//! derivatives go through it as the load does.

use super::solver::{BLANK, MAX_PARAMS, Param, Row};
use crate::Decay;
use crate::condition::bins::Bin;
use crate::condition::blur::{Blur, Strokes};

pub(super) const LN_TAU: usize = 0;
pub(super) const BASE: usize = 1;
pub(super) const KS: usize = 2;
/// Stands for all that happened before the first bin.
pub(super) const START: usize = 3;
pub(super) const DELAY: usize = 4;
/// From here, a shift and a size for each major step.
pub(super) const STEPS: usize = 5;
pub(super) const MAX_MAJOR: usize = (MAX_PARAMS - STEPS) / 2;

/// An average is made from this many points of the curve, where the bins are no coarser.
const POINTS_IN_A_WINDOW: f64 = 10.0;
/// Bins that are fewer than this to a period cannot show ringing.
const POINTS_IN_A_RING: f64 = 5.0;
/// A lag is followed in steps no longer than this, and at most this many to a bin. A straight line
/// from one slow sample to the next would round off the corners, as the lag itself does.
const LAG_STEP_S: f64 = 0.06;
const MOST_FINER: f64 = 5.0;
/// The lag is followed from this many of its time constants before the first bin, in half steps.
const RUN_UP: u32 = 3;
/// What `START` stands for is followed this many time constants back, and this many on.
const MOST_TAUS_BACK: f64 = 6.0;
const MOST_TAUS_ON: f64 = 60.0;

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

    /// Writes each bin's row under these parameters, and returns the number of free ones.
    pub(super) fn rows(&self, params: &[Param], bins: &[Bin], rows: &mut Vec<Row>) -> usize {
        let free: Vec<usize> = (0..params.len()).filter(|at| params[*at].is_free()).collect();
        let size = free.len();
        rows.clear();
        let [first, .., last] = bins else { return size };
        let Blur { lag_s, window_s, .. } = self.blur;
        let spacing_s = (last.time_s - first.time_s) / (bins.len() - 1) as f64;
        if window_s > 0.0 {
            let step_s = (window_s / POINTS_IN_A_WINDOW).max(spacing_s / 3.0);
            let from_s =
                first.time_s - window_s / 2.0 - (f64::from(RUN_UP) * lag_s).min(10.0 * window_s);
            let count = ((last.time_s + window_s / 2.0 - from_s) / step_s) as usize + 2;
            let times_s: Vec<f64> = (0..count).map(|at| from_s + at as f64 * step_s).collect();
            let mut points = Vec::with_capacity(count);
            match self.blur.strokes {
                None => self.follow(params, &free, first.time_s, &times_s, &mut points),
                Some(Strokes { period_s, middle_s }) => {
                    let knot_s = from_s - (from_s - middle_s + lag_s).rem_euclid(period_s);
                    let knots = 0..((times_s[count - 1] - knot_s) / period_s) as usize + 2;
                    let knots_s: Vec<f64> = knots.map(|at| knot_s + at as f64 * period_s).collect();
                    let mut at_knots = Vec::with_capacity(knots_s.len());
                    self.follow(params, &free, first.time_s, &knots_s, &mut at_knots);
                    points.extend(
                        times_s
                            .iter()
                            .map(|time_s| row_at(&at_knots, (time_s - knot_s) / period_s)),
                    );
                }
            }
            self.blur.filter(&times_s, &mut points, size + 1);
            let edges = |bin: &Bin| {
                [-0.5, 0.5].map(|side| (bin.time_s + side * window_s - from_s) / step_s)
            };
            average(&mut points, bins.iter().map(edges), size + 1, rows);
        } else {
            let run_up = if lag_s > 0.0 { 2 * RUN_UP } else { 0 };
            let before =
                (1..=run_up).rev().map(|back| first.time_s - f64::from(back) * lag_s / 2.0);
            let finer = if lag_s > 0.0 {
                (spacing_s / LAG_STEP_S).ceil().clamp(1.0, MOST_FINER)
            } else {
                1.0
            };
            let within = |pair: &[Bin]| {
                let (from_s, step_s) = (pair[0].time_s, (pair[1].time_s - pair[0].time_s) / finer);
                (0..finer as u32).map(move |at| from_s + f64::from(at) * step_s)
            };
            let times_s: Vec<f64> =
                before.chain(bins.windows(2).flat_map(within)).chain([last.time_s]).collect();
            self.follow(params, &free, first.time_s, &times_s, rows);
            let ring = self.blur.ring.filter(|ring| ring.period_s > POINTS_IN_A_RING * spacing_s);
            Blur { ring, ..self.blur }.filter(&times_s, rows, size + 1);
            let mut places = -(run_up as i64)..;
            rows.retain(|_| places.next().is_some_and(|at| at >= 0 && at % finer as i64 == 0));
        }

        let by_base = free.iter().position(|at| *at == BASE).unwrap_or(SPARE);
        for (row, bin) in rows.iter_mut().zip(bins) {
            (row[by_base], row[size]) = (1.0, bin.power_kw - params[BASE].value - row[size]);
        }
        size
    }

    /// Adds a row for each time: the derivatives of the cut's power, and then that power.
    fn follow(
        &self,
        params: &[Param],
        free: &[usize],
        origin_s: f64,
        times_s: &[f64],
        rows: &mut Vec<Row>,
    ) {
        let value = |at: usize| params[at].value;
        let decay = Decay::new(value(LN_TAU).exp(), self.exponent.0, self.exponent.1);
        let own = |(at, step): (usize, &Major)| {
            let shift = STEPS + 2 * at;
            (step.time_s + value(shift), value(shift + 1), Some(shift))
        };
        let minor = self.minor.iter().map(|&(time_s, size)| (time_s, size, None));
        let mut steps: Vec<_> = minor.chain(self.major.iter().enumerate().map(own)).collect();
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));
        let mut ahead = steps.as_slice();

        let ks = value(KS);
        let column = |param: usize| free.iter().position(|at| *at == param).unwrap_or(SPARE);
        let [by_ln_tau, by_ks, by_start, by_delay] = [LN_TAU, KS, START, DELAY].map(column);
        let (per_s, earliest_s) =
            (1.0 / (decay.exponent * decay.tau_s), self.touch_s.min(origin_s));
        // The derivatives by the sizes of the steps behind are driven by the feed.
        let (mut by, mut driven) = (BLANK, BLANK);
        let (mut feed, mut load) = (self.first_feed, decay.load_mm_s(self.first_feed));
        let mut then_s = ahead.first().map_or(f64::MAX, |step| step.0);
        for time_s in times_s {
            let now_s = time_s - value(DELAY);
            loop {
                let due = ahead.first().filter(|step| step.0 <= now_s);
                let until_s = due.map_or(now_s, |step| step.0);
                if until_s > then_s {
                    let step = decay.step(load, feed, until_s - then_s);
                    // The tiny term keeps what has died away from becoming subnormal, and slow.
                    by = std::array::from_fn(|at| {
                        by[at] * step.keep + driven[at] * step.by_feed + 1e-100
                    });
                    by[by_ln_tau] += ks * step.by_ln_tau;
                    (load, then_s) = (step.load_mm_s, until_s);
                }
                let Some(&(_, size, shift)) = due else { break };
                let kink = -ks * size / decay.tau_s;
                by[by_delay] += kink;
                if let Some(shift) = shift {
                    by[column(shift)] += kink;
                    driven[column(shift + 1)] = ks;
                }
                (feed, ahead) = (feed + size, &ahead[1..]);
            }
            let mut row = by;
            let taus =
                ((time_s.max(earliest_s) - origin_s) * per_s).clamp(-MOST_TAUS_BACK, MOST_TAUS_ON);
            let fading = (-taus).exp();
            row[by_ln_tau] += value(START) * fading * taus;
            (row[by_ks], row[by_start]) = (load, fading);
            row[free.len()] = ks * load + value(START) * fading;
            rows.push(row);
        }
    }
}

/// Where the derivatives by fixed parameters go. No residual lies this far along a row.
const SPARE: usize = MAX_PARAMS + 1;

/// Adds the mean of the points between each pair of places, which may lie between two of them.
fn average(
    points: &mut [Row],
    places: impl Iterator<Item = [f64; 2]>,
    used: usize,
    rows: &mut Vec<Row>,
) {
    let (mut before, mut sum) = (points[0], BLANK);
    points[0] = BLANK;
    for point in &mut points[1..] {
        for k in 0..used {
            sum[k] += (before[k] + point[k]) / 2.0;
            (before[k], point[k]) = (point[k], sum[k]);
        }
    }
    for [from, to] in places {
        let (before, after) = (row_at(points, from), row_at(points, to));
        rows.push(std::array::from_fn(|k| {
            if k < used { (after[k] - before[k]) / (to - from) } else { 0.0 }
        }));
    }
}

/// The row at a place that may lie between two of them.
fn row_at(rows: &[Row], place: f64) -> Row {
    let at = (place as usize).min(rows.len() - 2);
    std::array::from_fn(|k| rows[at][k] + (place - at as f64) * (rows[at + 1][k] - rows[at][k]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::condition::blur::Ring;

    #[test]
    fn every_derivative_matches_a_finite_difference() {
        let ring = Some(Ring { period_s: 0.4, damping: 0.2 });
        for (exponent, blur, within) in [
            (1.0, Blur::default(), 1e-5),
            (1.0, Blur { lag_s: 0.3, ..Blur::default() }, 1e-5),
            (1.0, Blur { ring, lag_s: 0.1, window_s: 0.4, strokes: None }, 1e-5),
            (
                1.0,
                Blur {
                    window_s: 0.2,
                    strokes: Some(Strokes { period_s: 0.5, middle_s: 0.1 }),
                    ..Blur::default()
                },
                1e-5,
            ),
            (0.7, Blur::default(), 5e-3),
        ] {
            let values = [-0.3, 3.7, 25.0, -0.1, 0.03, 0.02, -0.02, -0.04, -0.015];
            let curve = Curve {
                major: [1.0, 2.5].map(|time_s| Major { time_s, loose: false }).to_vec(),
                minor: vec![(0.4, 0.002), (1.7, -0.001)],
                exponent: (exponent, 0.04),
                blur,
                ..Curve::new(values.map(Param::free).to_vec(), 0.04)
            };
            let bin =
                |i| Bin { time_s: f64::from(i).powf(1.1) * 0.037, power_kw: 0.0, weight: 1.0 };
            let bins: Vec<Bin> = (0..80).map(bin).collect();
            let (mut rows, mut moved) = (Vec::new(), Vec::new());
            let size = curve.rows(&curve.params, &bins, &mut rows);
            for at in 0..size {
                let mut params = curve.params.clone();
                params[at].value += 1e-7;
                curve.rows(&params, &bins, &mut moved);
                for (row, moved) in rows.iter().zip(&moved) {
                    let expected = (row[size] - moved[size]) / 1e-7;
                    assert!((row[at] - expected).abs() < within * (1.0 + expected.abs()), "{at}");
                }
            }
        }
    }
}
