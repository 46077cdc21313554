//! Power that swings: a cam's lobes, a keyway, an oscillating bore wheel, a table's strokes.
//!
//! All are one case. The second difference `p(t - T) - 2 p(t) + p(t + T)` takes no notice of a
//! level or a slope, and vanishes where `T` is a period. The shortest `T` at which it dips well
//! below its size at shorter lags is taken. Lags are tried an octave at a time on ever coarser
//! means, so a slow swing is found under fast noise, at a cost in proportion to the ticks.

use std::f64::consts::TAU;

use super::bins::bins;
use super::tape::{Tick, between, mean_kw};
use crate::statistics::{mean, quantile, range};

/// The lags of one octave run up to this many samples.
const OCTAVE: usize = 24;
/// Fewer samples a period than this cannot show a swing.
const SHORTEST_LAG: usize = 3;
/// A swing must repeat this often where it is looked for.
const LEAST_REPEATS: f64 = 3.1;
/// The dip must reach this share of the mean at shorter lags, for each repeat seen, and the second
/// at most. Slow noise dips by chance when it is seen only a few times over.
const DIP_FOR_A_REPEAT: f64 = 0.04;
const DIP: f64 = 0.4;
/// A period that is expected needs only this dip, within this ratio of where it should be.
const EXPECTED_DIP: f64 = 0.8;
const EXPECTED_RATIO: f64 = 1.2;
/// A swing with a standard deviation under this share of the power's range is left in as noise.
const LEAST_SHARE: f64 = 0.025;
/// The swing is looked for where power is above these shares of its range, the first by choice.
const HIGH_SHARES: [f64; 2] = [0.6, 0.2];
/// This first share of that time is left out, since a blank's form swings there and then fades.
const FIRST_SHARE: f64 = 0.25;
/// Up to this many periods may make one repeat, as do a table's two directions or a cam's flanks.
const MOST_IN_A_REPEAT: u32 = 3;
/// A traverse's dips are looked for in means over this long, or multiples of it. Those a stroke apart
/// must correlate this well, and those two apart half as well.
const DIP_SAMPLE_S: f64 = 0.13;
const DIPS_ALIKE: f64 = 0.6;
/// Its phase is taken from this many periods.
const PHASE_PERIODS: f64 = 2.0;
/// No work turns more slowly than this in production, so a longer period is a stroke.
const LONGEST_TURN_S: f64 = 1.8;
/// No table reverses faster than this.
const SHORTEST_STROKE_S: f64 = 0.3;
/// A table leaves the work for at least this share of a stroke, and a keyway for less. Work
/// with a keyway seldom takes this long to turn.
const OVERRUN_SHARE: f64 = 0.12;
const SLOTTED_TURN_S: f64 = 1.0;
/// Between strokes power falls to within this share of the way from no cut to the crest.
const TROUGH_SHARE: f64 = 0.2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Swing {
    pub period_s: f64,
    /// The whole number of periods after which it repeats best.
    pub repeat_s: f64,
    /// The middle of one of its last crests.
    pub crest_s: f64,
    trough_kw: f64,
    crest_kw: f64,
    /// The share of the time that power is near its trough.
    low_share: f64,
}

impl Swing {
    /// Looks for a swing that lasts. A weak one is believed only near `expected_s`.
    pub(crate) fn find(ticks: &[Tick], expected_s: Option<f64>) -> Option<Self> {
        let coarse = bins(ticks, 24);
        let (low_kw, top_kw) = range(coarse.iter().map(|bin| bin.power_kw))?;
        HIGH_SHARES.into_iter().find_map(|share| {
            let least_kw = low_kw + share * (top_kw - low_kw);
            let mut high = coarse.iter().filter(|bin| bin.power_kw >= least_kw);
            let (first_s, last_s) = (high.next()?.time_s, high.next_back()?.time_s);
            let high = between(ticks, first_s + FIRST_SHARE * (last_s - first_s), last_s);
            // Only a period too long for the first look can be new in the second.
            let shortest_s = if share == HIGH_SHARES[0] { 0.0 } else { (last_s - first_s) / 24.0 };
            let even = Even::of(high)?;
            let least_kw = LEAST_SHARE * (top_kw - low_kw);
            let lag = (even.search(shortest_s, least_kw, expected_s))
                .or_else(|| even.reversals(least_kw))?;
            even.describe(lag)
        })
    }

    /// Whether these are the strokes of a table or a traverse, over power of `base_kw` with no cut.
    pub(crate) fn is_strokes(&self, base_kw: f64) -> bool {
        let leaves = self.trough_kw - base_kw < TROUGH_SHARE * (self.crest_kw - base_kw)
            && (self.low_share > OVERRUN_SHARE || self.period_s > SLOTTED_TURN_S);
        self.period_s > if leaves { SHORTEST_STROKE_S } else { LONGEST_TURN_S }
    }
}

/// Power at even steps of time, about its mean.
struct Even {
    first_s: f64,
    step_s: f64,
    mean_kw: f64,
    values: Vec<f32>,
}

impl Even {
    fn of(ticks: &[Tick]) -> Option<Self> {
        let (first_s, steps) = (ticks.first()?.time_s, ticks.len() - 1);
        let step_s = Some((ticks[steps].time_s - first_s) / steps as f64).filter(|s| *s > 0.0)?;
        let mean_kw = mean_kw(ticks)?;
        let (mut ahead, mut held_kw, mut until_s) = (ticks, mean_kw, first_s - 0.5 * step_s);
        let mut values = vec![0.0; ticks.len()];
        for value in &mut values {
            until_s += step_s;
            while let [tick, rest @ ..] = ahead
                && tick.time_s < until_s
            {
                (held_kw, ahead) = (tick.power().unwrap_or(held_kw), rest);
            }
            *value = (held_kw - mean_kw) as f32;
        }
        Some(Self { first_s, step_s, mean_kw, values })
    }

    /// The period in samples, to within one sample of its octave.
    fn search(&self, shortest_s: f64, least_kw: f64, expected_s: Option<f64>) -> Option<f64> {
        let (mut values, mut size, mut expected) = (self.values.clone(), 1.0, None);
        let mut first = SHORTEST_LAG;
        while values.len() as f64 > LEAST_REPEATS * first as f64 {
            let last = OCTAVE.min((values.len() as f64 / LEAST_REPEATS) as usize);
            let step_s = size * self.step_s;
            if last as f64 * step_s >= shortest_s {
                let bends: Vec<f64> = (0..=last + 1).map(|lag| bend(&values, lag)).collect();
                for lag in first..=last {
                    let usual = mean(bends[lag.div_ceil(4)..lag].iter().copied())?;
                    let dips = bends[lag] <= bends[lag - 1].min(bends[lag + 1]);
                    // The second difference has six times the variance of what it is made from.
                    let swing_kw = ((usual - bends[lag]).max(0.0) / 6.0).sqrt();
                    if !dips || swing_kw < least_kw / 2.0 {
                        continue;
                    }
                    let most = DIP.min(DIP_FOR_A_REPEAT * values.len() as f64 / lag as f64);
                    // A narrow notch cancels only at its exact period, which may lie between two lags.
                    let exact = || {
                        let width = size as usize;
                        let found = least_bend(&self.smoothed(width), lag as f64 * size, width);
                        found.is_some_and(|(_, bend)| bend < most * usual)
                    };
                    let near = bends[lag] < EXPECTED_DIP * usual;
                    if swing_kw > least_kw && (bends[lag] < most * usual || (near && exact())) {
                        return Some(lag as f64 * size);
                    }
                    let off = expected_s.map(|s| (lag as f64 * step_s / s).ln().abs());
                    if off.is_some_and(|off| off < EXPECTED_RATIO.ln()) && near {
                        expected.get_or_insert(lag as f64 * size);
                    }
                }
            }
            values = values.as_chunks::<2>().0.iter().map(|[a, b]| (a + b) / 2.0).collect();
            (size, first) = (2.0 * size, OCTAVE / 2);
        }
        expected
    }

    /// The period in samples of a traverse that takes so few strokes that its steps in level hide
    /// its dips. So the dips are taken alone.
    fn reversals(&self, least_kw: f64) -> Option<f64> {
        let size = (DIP_SAMPLE_S / self.step_s).ceil() as usize;
        let mean = |run: &[f32]| run.iter().sum::<f32>() / size as f32;
        let mut values: Vec<f32> = self.values.chunks_exact(size).map(mean).collect();
        let mut size = size as f64;
        while values.len() as f64 > LEAST_REPEATS * (OCTAVE / 2) as f64 {
            let dips = dips(&values, OCTAVE / 8);
            let last = OCTAVE.min((dips.len() as f64 / LEAST_REPEATS) as usize);
            let product = |lag: usize| {
                let pairs = dips.iter().zip(&dips[lag..]);
                pairs.map(|(a, b)| f64::from(a * b)).sum::<f64>() / (dips.len() - lag) as f64
            };
            let best = (OCTAVE / 2..=last).max_by(|a, b| product(*a).total_cmp(&product(*b)))?;
            let repeats = product(best) > DIPS_ALIKE * product(0)
                && product(2 * best).max(product(2 * best + 1)).max(product(2 * best - 1))
                    > DIPS_ALIKE / 2.0 * product(0);
            if repeats && product(best).sqrt() > least_kw {
                return Some(best as f64 * size);
            }
            values = values.as_chunks::<2>().0.iter().map(|[a, b]| (a + b) / 2.0).collect();
            size *= 2.0;
        }
        None
    }

    /// The place of a crest in samples, from the phase of the change over each half period. A change
    /// has no level, and next to no slope.
    fn crest(&self, period: f64) -> f64 {
        let half = (period / 2.0).round() as usize;
        let from =
            self.values.len().saturating_sub(half + (PHASE_PERIODS * period).round() as usize);
        let changes = self.values[from..].iter().zip(&self.values[from + half..]).enumerate();
        let (sine, cosine) = changes.fold((0.0, 0.0), |(sine, cosine), (at, (now, later))| {
            let (by_sine, by_cosine) = (TAU * at as f64 / period).sin_cos();
            (sine + by_sine * f64::from(now - later), cosine + by_cosine * f64::from(now - later))
        });
        from as f64 + f64::atan2(sine, cosine) / TAU * period + (half as f64 - period / 2.0) / 2.0
    }

    /// The means over each run of this many samples.
    fn smoothed(&self, width: usize) -> Vec<f32> {
        let mut sum: f32 = self.values.iter().take(width - 1).sum();
        let slide = |run: &[f32]| {
            sum += run[width - 1];
            let mean = sum / width as f32;
            sum -= run[0];
            mean
        };
        self.values.windows(width).map(slide).collect()
    }

    fn describe(&self, rough: f64) -> Option<Swing> {
        // Means over a twelfth of a period keep its shape, and leave out most of the noise.
        let width = (rough / 12.0).round().max(1.0) as usize;
        let smooth = self.smoothed(width);
        let (lag, left) = least_bend(&smooth, rough, width + 1)?;
        let mut repeat = (lag, left);
        for count in (2..=MOST_IN_A_REPEAT).map(f64::from) {
            let longer = least_bend(&smooth, count * lag, width + 1);
            let seen = smooth.len() as f64 > LEAST_REPEATS * count * lag;
            repeat = longer.filter(|longer| seen && longer.1 < repeat.1 / 3.0).unwrap_or(repeat);
        }
        let mut levels: Vec<f64> = smooth.iter().map(|kw| f64::from(*kw)).collect();
        let (trough, crest) = (quantile(&mut levels, 0.03)?, quantile(&mut levels, 0.85)?);
        let low = levels.iter().filter(|kw| **kw < trough + TROUGH_SHARE * (crest - trough));
        let period = repeat.0 / (repeat.0 / lag).round();
        Some(Swing {
            period_s: period * self.step_s,
            crest_s: self.first_s + self.crest(period) * self.step_s,
            repeat_s: repeat.0 * self.step_s,
            trough_kw: self.mean_kw + trough,
            crest_kw: self.mean_kw + crest,
            low_share: low.count() as f64 / levels.len() as f64,
        })
    }
}

/// How far each value lies under the highest on both sides of it within `reach`, about the mean of
/// that. A step or a slope has none.
fn dips(values: &[f32], reach: usize) -> Vec<f32> {
    let highest = |run: &[f32]| run.iter().copied().fold(f32::MIN, f32::max);
    let depth = |run: &[f32]| highest(&run[..=reach]).min(highest(&run[reach..])) - run[reach];
    let mut dips: Vec<f32> = values.windows(2 * reach + 1).map(depth).collect();
    let mean = dips.iter().sum::<f32>() / dips.len().max(1) as f32;
    dips.iter_mut().for_each(|dip| *dip -= mean);
    dips
}

/// The mean square of the second difference at this lag.
fn bend(values: &[f32], lag: usize) -> f64 {
    const LANES: usize = 8;
    let Some(count) = values.len().checked_sub(2 * lag).filter(|count| *count > 0) else {
        return f64::INFINITY;
    };
    let [(a, a_rest), (b, b_rest), (c, c_rest)] =
        [0, lag, 2 * lag].map(|from| values[from..from + count].as_chunks::<LANES>());
    let square = |a: f32, b: f32, c: f32| (a - 2.0 * b + c) * (a - 2.0 * b + c);
    let mut sums = [0.0; LANES];
    for ((a, b), c) in a.iter().zip(b).zip(c) {
        sums = std::array::from_fn(|k| sums[k] + square(a[k], b[k], c[k]));
    }
    let rest = (0..a_rest.len()).map(|k| square(a_rest[k], b_rest[k], c_rest[k]));
    f64::from(sums.into_iter().chain(rest).sum::<f32>()) / count as f64
}

/// The lag within `reach` of `near` with the least bend, to a fraction of a sample, and that bend.
fn least_bend(values: &[f32], near: f64, reach: usize) -> Option<(f64, f64)> {
    let (mut lag, mut stride) = (near.round() as usize, reach.div_ceil(2));
    let at = |lag: usize| bend(values, lag.max(SHORTEST_LAG - 1));
    loop {
        let around = [lag.saturating_sub(stride).max(SHORTEST_LAG), lag, lag + stride];
        lag = around.map(|lag| (at(lag), lag)).into_iter().min_by(|a, b| a.0.total_cmp(&b.0))?.1;
        if stride == 1 {
            break;
        }
        stride = stride.div_ceil(2);
    }
    let [before, least, after] = [lag - 1, lag, lag + 1].map(at);
    let shift = (before - after) / (2.0 * (before - 2.0 * least + after));
    let shift = if shift.abs() <= 0.5 { shift } else { 0.0 };
    least.is_finite().then_some((lag as f64 + shift, least))
}

/// The ticks with their power averaged over a centred window. Near either end of `from_s..to_s`,
/// the window stays inside it. Outside it, ticks are left as they are.
pub(crate) fn averaged(ticks: &[Tick], (from_s, to_s): (f64, f64), window_s: f64) -> Vec<Tick> {
    let mut smooth = ticks.to_vec();
    let inside = between(ticks, from_s, to_s);
    let mut energy: Vec<(f64, f64)> = Vec::with_capacity(inside.len());
    let mut before_kw = 0.0;
    for (time_s, kw) in inside.iter().filter_map(|tick| Some((tick.time_s, tick.power()?))) {
        let grown = |&(then_s, kj): &(f64, f64)| kj + (time_s - then_s) * (kw + before_kw) / 2.0;
        energy.push((time_s, energy.last().map_or(0.0, grown)));
        before_kw = kw;
    }
    let [(first_s, _), .., (last_s, _)] = energy[..] else { return smooth };
    let half_s = window_s.min(last_s - first_s) / 2.0;
    let mut cursors = [0; 2];
    for tick in smooth.iter_mut().filter(|tick| (from_s..to_s).contains(&tick.time_s)) {
        let middle_s = tick.time_s.min(last_s - half_s).max(first_s + half_s);
        let [from_kj, to_kj] = [0, 1].map(|side| {
            let (time_s, at) = (middle_s + [-half_s, half_s][side], &mut cursors[side]);
            while *at + 2 < energy.len() && energy[*at + 1].0 < time_s {
                *at += 1;
            }
            let ((t0, kj0), (t1, kj1)) = (energy[*at], energy[*at + 1]);
            kj0 + (kj1 - kj0) * (time_s - t0) / (t1 - t0)
        });
        if tick.power_kw.is_finite() {
            tick.power_kw = ((to_kj - from_kj) / (2.0 * half_s)) as f32;
        }
    }
    smooth
}
