//! A curve's derivatives and residual at each bin.
//!
//! The load follows the feed by the model's own step, and each derivative is carried along with it,
//! so the cost does not grow with the number of steps behind. The blur is linear, so the
//! derivatives go through it as the load does.

use super::curve::{BASE, Curve, DELAY, KS, LN_TAU, Major, START, STEPS};
use super::solver::Param;
use crate::Decay;
use crate::columns::Columns;
use crate::condition::bins::Bin;
use crate::condition::blur::{Blur, Strokes};
use crate::gpsm::{Fade, Stepper};
use crate::statistics::{greater, lesser};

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
/// Added at each step, it keeps what has died away from becoming subnormal, and slow.
const NOT_QUITE_NOTHING: f64 = 1e-100;

/// Room for the work, which a fit does dozens of times.
#[derive(Clone, Debug, Default)]
pub(super) struct Design {
    columns: Columns,
    /// The same at other times than the bins'.
    points: Columns,
    times_s: Vec<f64>,
    path: Path,
}

impl Design {
    /// Each bin's power less the curve's.
    pub(super) fn residuals_kw(&mut self, curve: &Curve, bins: &[Bin]) -> Vec<f64> {
        let held: Vec<Param> = curve.params.iter().map(|param| Param::fixed(param.value)).collect();
        self.columns(curve, &held, bins)[0].to_vec()
    }

    /// The derivatives by each free one of these parameters, and then the residual.
    pub(super) fn columns(&mut self, curve: &Curve, params: &[Param], bins: &[Bin]) -> &Columns {
        let size = params.iter().filter(|param| param.is_free()).count();
        self.columns.reshape(size + 1, 0);
        if let [first, .., last] = bins {
            let spacing_s = (last.time_s - first.time_s) / (bins.len() - 1) as f64;
            self.times_s.clear();
            match curve.blur.window_s > 0.0 {
                true => self.averaged(curve, params, bins, spacing_s),
                false => self.lagged(curve, params, bins, spacing_s),
            }
        }
        let base_kw = params[BASE].value;
        for (cut_kw, bin) in self.columns[size].iter_mut().zip(bins) {
            *cut_kw = bin.power_kw - base_kw - *cut_kw;
        }
        &self.columns
    }

    /// For bins of power that was averaged over a window.
    fn averaged(&mut self, curve: &Curve, params: &[Param], bins: &[Bin], spacing_s: f64) {
        let Self { columns, points, times_s, path } = self;
        let Blur { lag_s, window_s, strokes, .. } = curve.blur;
        let (first_s, last_s) = (bins[0].time_s, bins[bins.len() - 1].time_s);
        let step_s = (window_s / POINTS_IN_A_WINDOW).max(spacing_s / 3.0);
        let from_s = first_s - window_s / 2.0 - (f64::from(RUN_UP) * lag_s).min(10.0 * window_s);
        let count = ((last_s + window_s / 2.0 - from_s) / step_s) as usize + 2;
        times_s.extend((0..count).map(|at| from_s + at as f64 * step_s));
        match strokes {
            None => path.follow(curve, params, first_s, times_s, points),
            Some(Strokes { period_s, middle_s }) => {
                let knot_s = from_s - (from_s - middle_s + lag_s).rem_euclid(period_s);
                let knots = 0..((times_s[count - 1] - knot_s) / period_s) as usize + 2;
                let knots_s: Vec<f64> = knots.map(|at| knot_s + at as f64 * period_s).collect();
                path.follow(curve, params, first_s, &knots_s, columns);
                points.resample(columns, times_s.iter().map(|time_s| (time_s - knot_s) / period_s));
            }
        }
        curve.blur.filter(times_s, points);
        let edges =
            |bin: &Bin| [-0.5, 0.5].map(|side| (bin.time_s + side * window_s - from_s) / step_s);
        columns.average(points, bins.iter().map(edges));
    }

    /// For bins of power as the meter gave it.
    fn lagged(&mut self, curve: &Curve, params: &[Param], bins: &[Bin], spacing_s: f64) {
        let Self { columns, points, times_s, path } = self;
        let (lag_s, first_s) = (curve.blur.lag_s, bins[0].time_s);
        let ring = curve.blur.ring.filter(|ring| ring.period_s > POINTS_IN_A_RING * spacing_s);
        let blur = Blur { ring, ..curve.blur };
        if lag_s <= 0.0 {
            times_s.extend(bins.iter().map(|bin| bin.time_s));
            path.follow(curve, params, first_s, times_s, columns);
            return blur.filter(times_s, columns);
        }
        let finer = (spacing_s / LAG_STEP_S).ceil().clamp(1.0, MOST_FINER);
        times_s.extend((1..=2 * RUN_UP).rev().map(|back| first_s - f64::from(back) * lag_s / 2.0));
        for pair in bins.windows(2) {
            let (from_s, step_s) = (pair[0].time_s, (pair[1].time_s - pair[0].time_s) / finer);
            times_s.extend((0..(finer as u32).max(1)).map(|at| from_s + f64::from(at) * step_s));
        }
        times_s.push(bins[bins.len() - 1].time_s);
        path.follow(curve, params, first_s, times_s, points);
        blur.filter(times_s, points);
        columns.thin(points, 2 * RUN_UP as usize, (finer as usize).max(1));
    }
}

/// What becomes of a change over some time.
#[derive(Clone, Copy, Debug)]
struct Carry {
    /// The share that is left of a change of the load, and what a change of the feed adds to it.
    keep: f64,
    by_feed: f64,
}

impl Carry {
    const NO_TIME: Self = Self { keep: 1.0, by_feed: 0.0 };

    fn then(self, next: Self) -> Self {
        Self { keep: self.keep * next.keep, by_feed: self.by_feed * next.keep + next.by_feed }
    }
}

/// The cut at one time.
#[derive(Clone, Copy, Debug)]
struct Point {
    load: f64,
    /// What is left of `START`.
    fading: f64,
    by_ln_tau: f64,
    by_delay: f64,
    /// Since the point before.
    carry: Carry,
}

/// Where a major step begins to count.
#[derive(Clone, Copy, Debug)]
struct Onset {
    /// The place of its shift among the parameters.
    shift: usize,
    /// The first point after it, and what becomes of a change from the step until then.
    point: usize,
    carry: Carry,
}

/// The cut, followed through its steps with no blur.
#[derive(Clone, Debug, Default)]
struct Path {
    /// Their times and sizes in order, each major one with the place of its shift.
    steps: Vec<(f64, f64, Option<usize>)>,
    points: Vec<Point>,
    onsets: Vec<Onset>,
}

impl Path {
    /// Writes the derivatives of the cut's power at each time, and then that power.
    fn follow(
        &mut self,
        curve: &Curve,
        params: &[Param],
        origin_s: f64,
        times_s: &[f64],
        columns: &mut Columns,
    ) {
        self.walk(curve, params, origin_s, times_s);
        let free = (0..params.len()).filter(|at| params[*at].is_free());
        let size = free.clone().count();
        columns.reshape(size + 1, times_s.len());
        for (param, column) in free.zip(columns.iter_mut()) {
            match param {
                LN_TAU => self.write(column, |point| point.by_ln_tau),
                BASE => column.fill(1.0),
                KS => self.write(column, |point| point.load),
                START => self.write(column, |point| point.fading),
                DELAY => self.write(column, |point| point.by_delay),
                _ => self.write_step(column, params, param),
            }
        }
        let (ks, start_kw) = (params[KS].value, params[START].value);
        self.write(&mut columns[size], |point| ks * point.load + start_kw * point.fading);
    }

    fn write(&self, column: &mut [f64], of: impl Fn(&Point) -> f64) {
        column.iter_mut().zip(&self.points).for_each(|(value, point)| *value = of(point));
    }

    /// The derivative by a major step's shift, which dies away, or by its size, which the feed drives.
    fn write_step(&self, column: &mut [f64], params: &[Param], param: usize) {
        let shift = param - (param - STEPS) % 2;
        let Some(onset) = self.onsets.iter().find(|onset| onset.shift == shift) else {
            return column.fill(0.0);
        };
        let (ks, size) = (params[KS].value, params[shift + 1].value);
        let (kink, driven) =
            if param == shift { (-ks * size / params[LN_TAU].value.exp(), 0.0) } else { (0.0, ks) };
        let mut by = kink * onset.carry.keep + driven * onset.carry.by_feed;
        column[..onset.point].fill(0.0);
        column[onset.point] = by;
        let later = onset.point + 1;
        for (value, Point { carry, .. }) in column[later..].iter_mut().zip(&self.points[later..]) {
            by = by * carry.keep + (driven * carry.by_feed + NOT_QUITE_NOTHING);
            *value = by;
        }
    }

    fn walk(&mut self, curve: &Curve, params: &[Param], origin_s: f64, times_s: &[f64]) {
        let Self { steps, points, onsets } = self;
        let value = |at: usize| params[at].value;
        let own = |(at, step): (usize, &Major)| {
            let shift = STEPS + 2 * at;
            (step.time_s + value(shift), value(shift + 1), Some(shift))
        };
        let minor = curve.minor.iter().map(|&(time_s, size)| (time_s, size, None));
        steps.clear();
        steps.extend(minor.chain(curve.major.iter().enumerate().map(own)));
        steps.sort_by(|a, b| a.0.total_cmp(&b.0));
        onsets.clear();
        points.clear();

        let decay = Decay::new(value(LN_TAU).exp(), curve.exponent.0, curve.exponent.1);
        let mut cut = Cut {
            stepper: Stepper::new(decay),
            time_s: steps.first().map_or(f64::MAX, |step| step.0),
            feed: curve.first_feed,
            load: decay.load_mm_s(curve.first_feed),
            by_ln_tau: 0.0,
            by_delay: 0.0,
        };
        let (ks, start_kw, delay_s) = (value(KS), value(START), value(DELAY));
        let per_s = 1.0 / (decay.exponent * decay.tau_s);
        let earliest = ((curve.touch_s.min(origin_s) - origin_s) * per_s).max(-MOST_TAUS_BACK);
        let (mut fade, mut faded, mut fading) = (Fade::default(), 0.0, 1.0);
        let mut ahead = steps.as_slice();
        points.extend(times_s.iter().enumerate().map(|(point, time_s)| {
            let now_s = time_s - delay_s;
            let carry = match ahead.first() {
                Some(step) if step.0 <= now_s => cut.cross(&mut ahead, now_s, point, onsets),
                _ => cut.hold(now_s),
            };
            let taus = lesser(greater((time_s - origin_s) * per_s, earliest), MOST_TAUS_ON);
            fading *= fade.keep(taus - std::mem::replace(&mut faded, taus));
            let by_ln_tau = ks * cut.by_ln_tau + start_kw * fading * taus;
            Point { load: cut.load, fading, by_ln_tau, by_delay: ks * cut.by_delay, carry }
        }));
    }
}

/// The load as it moves on, with its derivatives.
struct Cut {
    stepper: Stepper,
    time_s: f64,
    feed: f64,
    load: f64,
    by_ln_tau: f64,
    by_delay: f64,
}

impl Cut {
    /// Moves on at a constant feed. Before the first step nothing moves.
    #[inline(always)]
    fn hold(&mut self, until_s: f64) -> Carry {
        if until_s <= self.time_s {
            return Carry::NO_TIME;
        }
        let step = self.stepper.step(self.load, self.feed, until_s - self.time_s);
        self.by_ln_tau = self.by_ln_tau * step.keep + (step.by_ln_tau + NOT_QUITE_NOTHING);
        self.by_delay = self.by_delay * step.keep + NOT_QUITE_NOTHING;
        (self.load, self.time_s) = (step.load_mm_s, until_s);
        Carry { keep: step.keep, by_feed: step.by_feed }
    }

    /// Moves on to a point, over the steps that come before it.
    #[inline(always)]
    fn cross(
        &mut self,
        ahead: &mut &[(f64, f64, Option<usize>)],
        until_s: f64,
        point: usize,
        onsets: &mut Vec<Onset>,
    ) -> Carry {
        let (mut whole, earlier) = (Carry::NO_TIME, onsets.len());
        loop {
            let due = ahead.first().filter(|step| step.0 <= until_s);
            let carry = self.hold(due.map_or(until_s, |step| step.0));
            whole = whole.then(carry);
            onsets[earlier..].iter_mut().for_each(|onset| onset.carry = onset.carry.then(carry));
            let Some(&(_, size, shift)) = due else { return whole };
            self.by_delay -= size / self.stepper.decay.tau_s;
            onsets.extend(shift.map(|shift| Onset { shift, point, carry: Carry::NO_TIME }));
            (self.feed, *ahead) = (self.feed + size, &ahead[1..]);
        }
    }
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
            let mut design = Design::default();
            let columns = design.columns(&curve, &curve.params, &bins).clone();
            let size = values.len();
            assert_eq!((columns.count(), columns.length()), (size + 1, bins.len()));
            for at in 0..size {
                let mut params = curve.params.clone();
                params[at].value += 1e-7;
                let moved = &design.columns(&curve, &params, &bins)[size];
                for ((slope, residual), moved) in columns[at].iter().zip(&columns[size]).zip(moved)
                {
                    let expected = (residual - moved) / 1e-7;
                    assert!((slope - expected).abs() < within * (1.0 + expected.abs()), "{at}");
                }
            }
        }
    }
}
