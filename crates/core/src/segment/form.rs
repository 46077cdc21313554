//! The rough form of a stretch of raised power.

use crate::condition::bins::bins;
use crate::condition::tape::Tick;
use crate::statistics::{mean, quantile};

/// It is seen in this many means, unless strokes call for fewer.
const BINS: f64 = 40.0;
/// Its height is the power that this share of the time is below, which no overshoot lasts for.
const HEIGHT_SHARE: f64 = 0.85;
/// Rise and fall are timed between these shares of the height.
const LOW_SHARE: f64 = 0.1;
const HIGH_SHARE: f64 = 0.75;
/// A plunge's fall takes this share of its length, or else this long, on top of the signal's own.
const DECAY_SHARE: f64 = 0.15;
const DECAY_S: f64 = 0.5;
/// The signal's own fall between those levels, in its time constants, and the least allowed for it.
const OWN_FALL: f64 = 2.5;
const LEAST_FALL_S: f64 = 0.2;
/// A block reaches its height within this share of its length.
const BLOCK_RISE_SHARE: f64 = 0.2;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Form {
    pub height_kw: f64,
    pub length_s: f64,
    /// The length of a block of the same height and area.
    pub width_s: f64,
    /// It dies away as a plunge does.
    pub decays: bool,
    /// It comes and goes at once, as a dressing does, or one stroke.
    pub block: bool,
}

impl Form {
    /// `stroke_s` is the period of any pulses that it is made of, and `fall_s` the signal's own.
    pub(super) fn of(ticks: &[Tick], idle_kw: f64, stroke_s: f64, fall_s: f64) -> Option<Self> {
        let whole_s = ticks.last()?.time_s - ticks[0].time_s;
        let bins = bins(ticks, (whole_s / stroke_s).clamp(1.0, BINS) as usize);
        let mut heights_kw: Vec<f64> = bins.iter().map(|bin| bin.power_kw - idle_kw).collect();
        let area_kj = mean(heights_kw.iter().copied())? * whole_s;
        let height_kw = quantile(&mut heights_kw, HEIGHT_SHARE).filter(|kw| *kw > 0.0)?;
        let above = |share: f64| {
            let mut above = bins.iter().filter(|bin| bin.power_kw - idle_kw >= share * height_kw);
            let first_s = above.next()?.time_s;
            Some((first_s, above.next_back().map_or(first_s, |bin| bin.time_s)))
        };
        let (low, high) = (above(LOW_SHARE)?, above(HIGH_SHARE)?);
        let bin_s = whole_s / bins.len() as f64;
        let (length_s, own_s) =
            (low.1 - low.0 + bin_s, (OWN_FALL * fall_s).max(LEAST_FALL_S).max(1.01 * bin_s));
        let decays = low.1 - high.1 > own_s.max((DECAY_SHARE * length_s).min(DECAY_S));
        let block = !decays && high.0 - low.0 < own_s.max(BLOCK_RISE_SHARE * length_s);
        Some(Self { height_kw, length_s, width_s: area_kj / height_kw, decays, block })
    }
}
