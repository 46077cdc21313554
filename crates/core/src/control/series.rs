//! The recent past of a signal, for means over any window at a cost that ignores the sample rate.

use std::collections::VecDeque;

/// The least time between stored points.
const SPACING_S: f64 = 0.01;
/// At least 15 s of the past.
const POINTS: usize = 1536;

/// A signal that holds each value until the next, kept as its running integral.
#[derive(Clone, Debug, Default)]
pub(super) struct Series {
    /// Time and integral.
    points: VecDeque<(f64, f64)>,
    /// The time of the last of them, kept here since they are seldom in the cache.
    stored_s: f64,
    time_s: f64,
    integral: f64,
    value: f64,
}

impl Series {
    /// A value from before the latest one takes its place.
    pub(super) fn push(&mut self, time_s: f64, value: f64) {
        if self.points.is_empty() {
            (self.time_s, self.integral) = (time_s, 0.0);
        } else if time_s > self.time_s {
            self.integral += self.value * (time_s - self.time_s);
            self.time_s = time_s;
        }
        self.value = value;
        if self.points.is_empty() || self.time_s - self.stored_s >= SPACING_S {
            if self.points.len() == POINTS {
                self.points.pop_front();
            }
            self.points.push_back((self.time_s, self.integral));
            self.stored_s = self.time_s;
        }
    }

    pub(super) fn clear(&mut self) {
        self.points.clear();
    }

    pub(super) fn latest(&self) -> Option<f64> {
        self.points.back().map(|_| self.value)
    }

    /// The mean over the `length_s` that end at `end_s`, if the series reaches back that far.
    pub(super) fn mean(&self, end_s: f64, length_s: f64) -> Option<f64> {
        let mean = (self.integral_at(end_s)? - self.integral_at(end_s - length_s)?) / length_s;
        mean.is_finite().then_some(mean)
    }

    fn integral_at(&self, time_s: f64) -> Option<f64> {
        // The spacing bounds how far back the time can be, which spares a search of the whole past.
        let back = ((self.points.back()?.0 - time_s) / SPACING_S) as usize;
        let first = self.points.len().saturating_sub(back.saturating_add(2));
        let after =
            first + self.points.range(first..).take_while(|point| point.0 <= time_s).count();
        let (from_s, from) = self.points[after.checked_sub(1)?];
        if time_s >= self.time_s {
            return Some(self.integral + self.value * (time_s - self.time_s));
        }
        let (to_s, to) = self.points.get(after).copied().unwrap_or((self.time_s, self.integral));
        Some(from + (to - from) * (time_s - from_s) / (to_s - from_s))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_over_one_turn_removes_a_swing_and_memory_stays_bounded() {
        let mut series = Series::default();
        for time_s in (0..100_000).map(|n| f64::from(n) / 1000.0) {
            series.push(time_s, 2.0 + (time_s / 0.24 * std::f64::consts::TAU).sin());
        }
        assert!((series.mean(99.123, 0.24).unwrap() - 2.0).abs() < 1e-3);
        assert_eq!((series.points.len(), series.mean(10.0, 0.24)), (POINTS, None));
    }

    #[test]
    fn values_sent_only_on_change_hold_between_and_after() {
        let mut series = Series::default();
        series.push(1.0, 100.0);
        series.push(3.0, 50.0);
        assert_eq!(series.mean(4.0, 2.0), Some(75.0));
        assert_eq!(series.mean(4.0, 3.5), None);
    }
}
