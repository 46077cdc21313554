//! The times and levels at which parts are laid over one another. They need no fit, and a bump or a
//! hard spot does not move them.

use super::shape::Shape;
use crate::condition::bins::{Bin, bins};
use crate::condition::tape::{Tick, between, level_kw};
use crate::statistics::quantile;

/// A cycle is seen in means over this long, and in no fewer or more of them than these.
const BIN_S: f64 = 0.15;
const BINS: (usize, usize) = (240, 1200);
/// Roughing is where power is above the second share of what the first share of the cycle is below.
/// Its level is this quantile of that, since a hard spot may stand above it for a while.
const HIGH_QUANTILE: f64 = 0.9;
const ROUGHING_SHARE: f64 = 0.62;
const ROUGHING_QUANTILE: f64 = 0.55;
/// The cut is up from half of its height, and coming down from this share of it.
const DOWN_SHARE: f64 = 0.85;
/// Roughing's level is taken over this last share of it.
const LATE_SHARE: f64 = 0.35;
/// The level at the end is taken between these times before it, or shares of the cycle if less.
const END_S: [f64; 2] = [0.6, 0.15];
const END_SHARE: f64 = 0.07;
/// Power has come to rest there if it was within this share of the cut just before.
const RESTING_SHARE: f64 = 0.04;
/// Power stands level in air if the two halves of its later part are within this share of it. It
/// must be this share of the level at the end and of the cut, or the drag has not come yet.
const LEVEL_SHARE: f64 = 0.12;
const AIR_OF_END: f64 = 0.15;
const AIR_OF_CUT: f64 = 0.06;
const LEAST_AIR_S: f64 = 0.4;
/// From half way down to 15 %, an exponential takes 2.3 times as long as from 85 % to half way, and
/// a straight line as long. A wheel that runs off the work is under the first, and takes about as
/// long as it did to run on. Once a kind is known to, the second holds.
const RAMP_TAIL: [f64; 2] = [1.85, 2.2];
const RAMP_RATIO: [f64; 2] = [1.18, 2.0];
/// It ends within this share of its height of where it began, or has stood level to within
/// half of that for the second share of its fall.
const RAMP_END_SHARE: f64 = 0.1;
const RAMP_END_TIME: f64 = 0.3;
/// One that lasts this long, with halves within this ratio, is a ramp wherever it ends.
const LONG_RAMP_S: f64 = 3.0;
const STRAIGHT: f64 = 1.35;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Landmarks {
    pub up_s: f64,
    pub down_s: f64,
    /// Power in late roughing, and the time that it was taken over.
    pub top_kw: f64,
    pub late_s: (f64, f64),
    pub end_kw: f64,
    /// The same with no average, which would smear a ramp into it.
    pub raw_end_kw: f64,
    /// The lower of `end_kw` and the power at contact.
    pub low_kw: f64,
    /// Power before contact, if it stood level there.
    pub air_kw: Option<f64>,
    /// The time from 15 to 85 % of the rise.
    pub rise_s: f64,
    /// The times from 85 to 50 % of the fall, and from there to 15 %.
    fall_s: [f64; 2],
    /// The time that the rise took between the same levels.
    ramp_s: f64,
    ends_low: bool,
}

impl Landmarks {
    /// `ticks` are those of the pass, with any swing averaged out of them but not out of `raw`.
    /// `roughing_end_s` is given where a signal shows it, and `was_flat` is of the parts before.
    pub(super) fn of(
        (ticks, raw): (&[Tick], &[Tick]),
        shape: &Shape,
        idle_kw: Option<f64>,
        roughing_end_s: Option<f64>,
        was_flat: bool,
    ) -> Option<Self> {
        let (start_s, end_s) = (ticks.first()?.time_s, ticks.last()?.time_s);
        let short = (END_SHARE * (end_s - start_s) / END_S[0]).min(1.0);
        let last = |ticks| between(ticks, end_s - short * END_S[0], end_s - short * END_S[1]);
        let end_kw = level_kw(last(ticks)).or(level_kw(ticks.iter().rev().take(3)))?;
        let bins = bins(ticks, (((end_s - start_s) / BIN_S) as usize).clamp(BINS.0, BINS.1));
        let mut powers_kw: Vec<f64> = bins.iter().map(|bin| bin.power_kw).collect();
        let most_kw = quantile(&mut powers_kw, HIGH_QUANTILE)?;
        let low_kw = end_kw.min(shape.foot_kw).max(idle_kw.unwrap_or(f64::MIN)).min(most_kw);
        powers_kw.retain(|kw| *kw >= low_kw + ROUGHING_SHARE * (most_kw - low_kw));
        let high_kw = quantile(&mut powers_kw, ROUGHING_QUANTILE).unwrap_or(most_kw);
        let level = |share: f64| low_kw + share * (high_kw - low_kw);

        let down = weightiest(&bins, level(DOWN_SHARE), high_kw);
        let down_s = roughing_end_s.unwrap_or(bins[down].time_s);
        let up = down - reach(bins[..=down].iter().rev(), level(0.5));
        let up_s = bins[up].time_s.min(down_s);
        let late_s = (down_s - LATE_SHARE * (down_s - up_s), down_s);
        let top_kw = level_kw(between(ticks, late_s.0, late_s.1)).unwrap_or(high_kw);

        let (middle, bin_s) = ((up + down) / 2, (end_s - start_s) / bins.len() as f64);
        // After a ramp, what follows a level at the end is the drag leaving.
        let earlier = between(ticks, end_s - 2.0 * short * END_S[0], end_s - short * END_S[0]);
        let falls = !was_flat
            || level_kw(earlier).is_none_or(|kw| kw - end_kw > RESTING_SHARE * (high_kw - end_kw));
        let last_kw =
            level_kw(ticks.iter().rev().take(3)).filter(|_| falls).unwrap_or(end_kw).min(end_kw);
        let time_s = |bins: &[Bin], floor_kw: f64, from: f64, to: f64| {
            let within = |bin: &&Bin| {
                (from..to).contains(&((bin.power_kw - floor_kw) / (high_kw - floor_kw)))
            };
            bins.iter().filter(within).count() as f64 * bin_s
        };
        let fall_s = [(0.5, DOWN_SHARE), (0.15, 0.5)]
            .map(|(from, to)| time_s(&bins[middle..], last_kw, from, to));
        let before_s = end_s - RAMP_END_TIME * (fall_s[0] + fall_s[1]);
        let before_kw = level_kw(between(ticks, before_s - 2.0 * bin_s, before_s + 2.0 * bin_s))
            .unwrap_or(high_kw);
        let within_kw = RAMP_END_SHARE * (high_kw - last_kw);
        let air_kw = idle_kw.and_then(|idle_kw| {
            let least_kw = (AIR_OF_END * (end_kw.min(level(0.5)) - idle_kw))
                .max(AIR_OF_CUT * (top_kw - low_kw));
            air_kw(between(raw, start_s, shape.foot_s.min(up_s)), idle_kw)
                .filter(|kw| kw - idle_kw > least_kw)
        });
        Some(Self {
            up_s,
            down_s,
            top_kw,
            late_s,
            end_kw,
            raw_end_kw: level_kw(last(raw)).unwrap_or(end_kw),
            low_kw,
            air_kw,
            rise_s: time_s(&bins[..middle], low_kw, 0.15, DOWN_SHARE),
            fall_s,
            ramp_s: time_s(&bins[..middle], last_kw, 0.15, DOWN_SHARE),
            ends_low: last_kw - shape.foot_kw < within_kw || before_kw - end_kw < within_kw / 2.0,
        })
    }

    /// Whether power falls as it rose, by the geometry of the cut and not by a decay.
    pub(super) fn ramps(&self, expected: bool) -> bool {
        let ([early_s, late_s], at) = (self.fall_s, usize::from(expected));
        let like_the_rise = ((early_s + late_s) / self.ramp_s).ln().abs() < RAMP_RATIO[at].ln();
        let straight = self.ramp_s > LONG_RAMP_S && (late_s / early_s).ln().abs() < STRAIGHT.ln();
        (self.ends_low || straight) && late_s <= RAMP_TAIL[at] * early_s && like_the_rise
    }
}

/// The end of the stretch that is furthest above a level for longest, counting none above `most_kw`.
fn weightiest(bins: &[Bin], level_kw: f64, most_kw: f64) -> usize {
    let (mut area, mut best) = (0.0_f64, (0.0, 0));
    for (at, bin) in bins.iter().enumerate() {
        area = (area + bin.power_kw.min(most_kw) - level_kw).max(0.0);
        if area > best.0 {
            best = (area, at);
        }
    }
    best.1
}

/// How many bins on power stays above a level, on the whole.
fn reach<'a>(bins: impl Iterator<Item = &'a Bin>, level_kw: f64) -> usize {
    let (mut area, mut best) = (0.0, (f64::MIN, 0));
    for (at, bin) in bins.enumerate() {
        area += bin.power_kw - level_kw;
        if area > best.0 {
            best = (area, at);
        }
    }
    best.1
}

/// The level of the later part of the time in air, if power stands there.
fn air_kw(air: &[Tick], idle_kw: f64) -> Option<f64> {
    let later = &air[air.len() * 2 / 5..air.len() * 14 / 15];
    let (first, second) = later.split_at(later.len() / 2);
    let (first_kw, second_kw) = (level_kw(first)?, level_kw(second)?);
    let stands = (second_kw - first_kw).abs() < LEVEL_SHARE * (second_kw - idle_kw)
        && air[air.len() - 1].time_s - air[0].time_s > LEAST_AIR_S;
    level_kw(later).filter(|_| stands)
}
