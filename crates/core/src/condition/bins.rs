//! Power averaged over runs of ticks.

use crate::condition::tape::Tick;
use crate::statistics::median;

/// Mean power over a run of ticks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bin {
    pub time_s: f64,
    pub power_kw: f64,
    /// The inverse of its variance, relative to that of a full bin.
    pub weight: f64,
}

/// Averages ticks into at most `count` bins, leaving out those without power.
pub(crate) fn bins(ticks: &[Tick], count: usize) -> Vec<Bin> {
    let size = ticks.len().div_ceil(count.max(1)).max(1);
    let bin = |run: &[Tick]| {
        let (mut n, mut offset_s, mut sum_kw) = (0.0, 0.0, 0.0);
        for (tick, power_kw) in run.iter().filter_map(|tick| Some((tick, tick.power()?))) {
            n += 1.0;
            offset_s += tick.time_s - run[0].time_s;
            sum_kw += power_kw;
        }
        (n > 0.0).then(|| Bin {
            time_s: run[0].time_s + offset_s / n,
            power_kw: sum_kw / n,
            weight: n / size as f64,
        })
    };
    let mut bins = Vec::with_capacity(count.min(ticks.len()));
    bins.extend(ticks.chunks(size).filter_map(bin));
    bins
}

/// The standard deviation of the bins about a smooth curve, from their second differences.
pub(crate) fn scatter_kw(bins: &[Bin]) -> f64 {
    let bend = |w: &[Bin]| (w[0].power_kw - 2.0 * w[1].power_kw + w[2].power_kw).abs();
    // The median size of a second difference is 0.6745 sqrt(6) sigma.
    median(bins.windows(3).map(bend)).unwrap_or(0.0) / 1.652
}
