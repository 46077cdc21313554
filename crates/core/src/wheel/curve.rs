//! How the wheel wore between two dressings, and what that says about the parts to come.

use serde::{Deserialize, Serialize};

/// The most parts kept of one interval; older ones are thinned evenly.
const MAX_PARTS: usize = 32;
/// The newest parts, which thinning spares.
const RECENT: usize = 8;
/// A limit further away than this many parts is not forecast.
const HORIZON: u32 = 100_000;

/// The median; of two middle values, the lower.
pub(crate) fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let mut values: Vec<_> = values.into_iter().collect();
    values.sort_by(f64::total_cmp);
    values.get(values.len().checked_sub(1)? / 2).copied()
}

/// Adds a value to a list of the latest `keep`.
pub(crate) fn remember<T>(list: &mut Vec<T>, value: T, keep: usize) {
    list.push(value);
    list.drain(..list.len().saturating_sub(keep));
}

/// A part with a good fit. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Part {
    /// Its place after the dressing, from 1.
    pub n: u32,
    pub tau_s: f64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub residual_um: Option<f64>,
    /// Grinding power at the programmed roughing feed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub full_feed_kw: Option<f64>,
}

/// Picks the quantity to follow from a part.
pub(super) type Quantity = fn(&Part) -> Option<f64>;
pub(super) const TAU: Quantity = |part| Some(part.tau_s);
pub(super) const RESIDUAL: Quantity = |part| part.residual_um;
pub(super) const FULL_FEED: Quantity = |part| part.full_feed_kw;

/// The parts between two dressings, in order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(super) struct Interval(pub Vec<Part>);

impl Interval {
    pub(super) fn push(&mut self, part: Part) {
        self.0.push(part);
        if self.0.len() > MAX_PARTS {
            let gap = |i: &usize| self.0[i + 1].n.saturating_sub(self.0[i - 1].n);
            if let Some(crowded) = (1..self.0.len() - RECENT).min_by_key(gap) {
                self.0.remove(crowded);
            }
        }
    }

    /// The level of tau that the wheel has reached, proof against one high part.
    pub(super) fn level_s(&self) -> Option<f64> {
        let last = self.0.last()?.tau_s;
        let three = self.0.last_chunk::<3>().and_then(|three| median(three.map(|p| p.tau_s)));
        Some(three.map_or(last, |middle| middle.min(last)))
    }

    fn curve(&self, quantity: Quantity) -> Curve {
        let point = |part: &Part| Some((f64::from(part.n), quantity(part)?));
        let points: Vec<_> = self.0.iter().filter_map(point).collect();
        Curve { trend: Trend::through(&points), points }
    }
}

/// A Theil-Sen line through the later half of an interval, where break-in is over.
#[derive(Clone, Copy)]
struct Trend {
    at_zero: f64,
    per_part: f64,
}

impl Trend {
    fn through(points: &[(f64, f64)]) -> Option<Self> {
        let late = &points[points.len().checked_sub(points.len().div_ceil(2).max(2))?..];
        let slopes = late.iter().enumerate().flat_map(|(i, a)| {
            late[i + 1..].iter().filter(|b| b.0 > a.0).map(|b| (b.1 - a.1) / (b.0 - a.0))
        });
        let per_part = median(slopes)?.max(0.0);
        Some(Self { at_zero: median(late.iter().map(|(n, y)| y - per_part * n))?, per_part })
    }

    fn at(self, n: f64) -> f64 {
        self.at_zero + self.per_part * n
    }
}

struct Curve {
    points: Vec<(f64, f64)>,
    trend: Option<Trend>,
}

impl Curve {
    /// Interpolates between the parts seen, and follows the trend beyond them.
    fn at(&self, n: f64) -> Option<f64> {
        let after = self.points.partition_point(|point| point.0 < n);
        let Some(&(n1, y1)) = self.points.get(after) else { return Some(self.trend?.at(n)) };
        if n1 == n {
            return Some(y1);
        }
        let (n0, y0) = self.points[after.checked_sub(1)?];
        Some(y0 + (y1 - y0) * (n - n0) / (n1 - n0))
    }
}

/// What a quantity should be at later parts of the current interval.
///
/// Each earlier interval that ran further than this one has is scaled to the latest parts, and the
/// median of them is taken. With none, the current interval's own trend is carried on.
pub(super) struct Forecast {
    earlier: Vec<(Curve, f64)>,
    trend: Option<Trend>,
}

impl Forecast {
    pub(super) fn new(current: &Interval, earlier: &[Interval], quantity: Quantity) -> Self {
        let now = current.curve(quantity);
        let reached = now.points.last().map_or(0.0, |point| point.0);
        let scaled = |curve: Curve| {
            let latest = now.points.iter().rev().take(4);
            let ratios = latest.filter_map(|(n, y)| Some((y / curve.at(*n)?).ln()));
            // The half in the divisor pulls the scale toward 1 while few parts speak for it.
            let (sum, count) = ratios
                .filter(|ratio| ratio.is_finite())
                .fold((0.0, 0.5), |(sum, count), ratio| (sum + ratio, count + 1.0));
            (curve, f64::exp(sum / count))
        };
        let earlier = earlier
            .iter()
            .map(|interval| interval.curve(quantity))
            .filter(|curve| curve.points.last().is_some_and(|point| point.0 > reached))
            .map(scaled)
            .collect();
        Self { earlier, trend: now.trend }
    }

    pub(super) fn at(&self, n: u32) -> Option<f64> {
        let n = f64::from(n);
        median(self.earlier.iter().filter_map(|(curve, scale)| Some(curve.at(n)? * scale)))
            .or_else(|| Some(self.trend?.at(n)))
    }

    /// Whether earlier intervals stand behind the forecast, and not a trend alone.
    pub(super) fn is_from_history(&self) -> bool {
        !self.earlier.is_empty()
    }

    /// How many more parts after part `n` until one reaches the limit; exact to 50, then to 2 %.
    pub(super) fn parts_until(&self, n: u32, limit: f64) -> Option<u32> {
        std::iter::successors(Some(1), |more| Some(more + 1 + more / 50))
            .take_while(|more| *more <= HORIZON)
            .find(|more| self.at(n.saturating_add(*more)).is_some_and(|value| value >= limit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn interval(taus: impl IntoIterator<Item = f64>) -> Interval {
        let mut interval = Interval::default();
        for (n, tau_s) in (1..).zip(taus) {
            interval.push(Part { n, tau_s, residual_um: None, full_feed_kw: None });
        }
        interval
    }

    #[test]
    fn a_long_interval_is_thinned_and_keeps_its_shape() {
        let tau = |n: u32| 0.5 + 0.01 * f64::from(n).sqrt();
        let long = interval((1..=5000).map(tau));
        assert_eq!((long.0.len(), long.0[0].n), (MAX_PARTS, 1));
        let forecast = Forecast::new(&Interval::default(), &[long], TAU);
        let parts = forecast.parts_until(0, tau(3000)).unwrap();
        assert!(parts.abs_diff(3000) < 100, "{parts}");
    }

    #[test]
    fn earlier_intervals_foresee_a_knee_that_the_trend_cannot() {
        let earlier = interval([0.60, 0.61, 0.62, 0.63, 0.80, 1.00]);
        let current = interval([0.60, 0.61, 0.62]);
        assert_eq!(Forecast::new(&current, &[earlier], TAU).parts_until(3, 0.9), Some(3));
        assert!(Forecast::new(&current, &[], TAU).parts_until(3, 0.9).unwrap() > 20);
    }

    #[test]
    fn a_wheel_that_does_not_wear_has_no_forecast() {
        let current = interval([0.62, 0.61, 0.62, 0.61]);
        assert_eq!(Forecast::new(&current, &[], TAU).parts_until(4, 0.9), None);
    }
}
