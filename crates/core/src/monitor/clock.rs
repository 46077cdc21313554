//! From the signals' timeline to the time of day.

/// Ties the signals' timeline to the wall: wall = `epoch_ms` + 1000 (t - `time_s`) / `speed`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct WallClock {
    /// A moment on the signals' timeline.
    pub time_s: f64,
    /// The same moment in epoch milliseconds.
    pub epoch_ms: i64,
    /// Seconds of signal in a second on the wall. When it is infinite, wall time moves only as the
    /// clock is set again, so set it with each batch.
    pub speed: f64,
}

impl WallClock {
    /// The wall time of a moment on the timeline, in epoch milliseconds.
    pub fn epoch_ms_at(&self, time_s: f64) -> i64 {
        // The cast saturates, and turns NaN into 0.
        self.epoch_ms.saturating_add((1000.0 * (time_s - self.time_s) / self.speed).round() as i64)
    }
}

/// RFC 3339 UTC to the millisecond, or `None` beyond the years that it can hold.
pub(crate) fn rfc3339(epoch_ms: i64) -> Option<String> {
    jiff::Timestamp::from_millisecond(epoch_ms).ok().map(|time| format!("{time:.3}"))
}
