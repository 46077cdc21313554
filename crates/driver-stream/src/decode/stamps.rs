//! Puts `time_ms` on the gateway's timeline, and notices when it does not keep real time.

use grindgate_driver::Fault;
use grindgate_driver::clock::SourceClock;

use super::drift::{Drift, Off};

/// Stamps that stay this far behind for this long are not being followed. A backlog drains sooner.
const MOST_LATE_S: f64 = 5.0;
/// The estimate of the clock is corrected slowly, and may be this far ahead of an arrival meanwhile.
const MOST_EARLY_S: f64 = 0.1;

pub(super) struct Stamps {
    clock: SourceClock,
    drift: Drift,
    /// The last stamp that moved time on, and its time.
    newest: Option<(f64, f64)>,
    late_since_s: Option<f64>,
}

impl Stamps {
    pub(super) fn new() -> Self {
        Self { clock: SourceClock::new(), drift: Drift::gross(), newest: None, late_since_s: None }
    }

    /// Takes the last stamp of a read, before any of that read's are converted.
    pub(super) fn observe(&mut self, stamp_s: f64, arrival_s: f64) -> Result<(), Fault> {
        self.clock.observe(stamp_s, arrival_s);
        let is_late = arrival_s - self.clock.estimate(stamp_s) > MOST_LATE_S;
        self.late_since_s = is_late.then(|| self.late_since_s.unwrap_or(arrival_s));
        let fix = "Give the time of each measurement in milliseconds, or leave `time_ms` out.";
        Err(match self.drift.observe(stamp_s, arrival_s) {
            Some(Off::Slow) => Fault::refused("`time_ms` runs much slower than real time", fix),
            Some(Off::Fast) => Fault::refused("`time_ms` runs much faster than real time", fix),
            None if self.late_since_s.is_some_and(|since_s| arrival_s - since_s > MOST_LATE_S) => {
                Fault::new("`time_ms` has fallen seconds behind real time", fix)
            }
            None => return Ok(()),
        })
    }

    /// Lines about different keys may be out of order, and keep their own times.
    pub(super) fn time_s(&mut self, stamp_s: f64, arrival_s: f64) -> f64 {
        let mut time_s = self.clock.to_gateway(stamp_s);
        match self.newest {
            Some((newest_stamp_s, newest_s)) if time_s <= newest_s && stamp_s < newest_stamp_s => {
                time_s = newest_s - (newest_stamp_s - stamp_s);
            }
            _ => self.newest = Some((stamp_s, time_s)),
        }
        time_s.min(arrival_s + MOST_EARLY_S)
    }

    /// How far the stamps are ahead of the gateway's timeline, once there has been one.
    pub(super) fn offset_s(&self) -> Option<f64> {
        self.newest.map(|_| self.clock.offset_s())
    }
}
