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
    let mut bins = Vec::with_capacity(count.min(ticks.len()));
    let per_tick = 1.0 / size as f64;
    for run in ticks.chunks(size) {
        let first_s = run[0].time_s;
        let add = |(offset_s, sum_kw), tick: &Tick| {
            (offset_s + (tick.time_s - first_s), sum_kw + f64::from(tick.power_kw))
        };
        // It is quicker to look for missing power in the sum than in each tick.
        let (offset_s, sum_kw): (f64, f64) = run.iter().fold((0.0, 0.0), add);
        if run.len() == size && sum_kw.is_finite() {
            let (time_s, power_kw) = (first_s + offset_s * per_tick, sum_kw / size as f64);
            bins.push(Bin { time_s, power_kw, weight: 1.0 });
        } else if let seen = run.iter().filter(|tick| tick.power().is_some())
            && let n @ 1.. = seen.clone().count()
        {
            let (n, (offset_s, sum_kw)) = (n as f64, seen.fold((0.0, 0.0), add));
            let (time_s, power_kw) = (first_s + offset_s / n, sum_kw / n);
            bins.push(Bin { time_s, power_kw, weight: n / size as f64 });
        }
    }
    bins
}

/// The standard deviation of the bins about a smooth curve, from their second differences.
pub(crate) fn scatter_kw(bins: &[Bin]) -> f64 {
    let bend = |w: &[Bin]| (w[0].power_kw - 2.0 * w[1].power_kw + w[2].power_kw).abs();
    // The median size of a second difference is 0.6745 sqrt(6) sigma.
    median(bins.windows(3).map(bend)).unwrap_or(0.0) / 1.652
}
