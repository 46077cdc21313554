//! Puts `time_ms` on the gateway's timeline, and notices when it does not keep real time.

use grindgate_driver::Fault;
use grindgate_driver::clock::SourceClock;

/// Four of these fit into the time for which `check --connect` reads.
const WINDOW_S: f64 = 0.7;
/// A step of the clock shows in one window, and a stall in two that differ in sign.
const WINDOWS_OFF: i32 = 3;
/// Seconds gained or lost in a second. No clock is that bad, but a wrong unit or a replay is.
const MOST_DRIFT: f64 = 0.25;
/// Longer than a step backwards takes to be followed.
const MOST_LATE_S: f64 = 5.0;
/// The estimate of the clock is corrected slowly, and may be this far ahead of an arrival meanwhile.
const MOST_EARLY_S: f64 = 0.1;

/// The promptest arrival of a span of time.
#[derive(Clone, Copy)]
struct Window {
    opened_s: f64,
    /// Arrival less stamp.
    lag_s: f64,
    /// Arrival less the time that the stamp stands for.
    late_s: f64,
}

#[derive(Default)]
pub(super) struct Stamps {
    clock: SourceClock,
    /// The last stamp that moved time on, and its time.
    newest: Option<(f64, f64)>,
    window: Option<Window>,
    previous: Option<Window>,
    /// Windows in a row in which the stamps lost time, or below zero gained it.
    windows_off: i32,
}

impl Stamps {
    /// Takes the last stamp of a read, before any of that read's are converted.
    pub(super) fn observe(&mut self, stamp_s: f64, arrival_s: f64) -> Result<(), Fault> {
        self.clock.observe(stamp_s, arrival_s);
        let ended = self.window.take_if(|window| arrival_s - window.opened_s >= WINDOW_S);
        let (lag_s, late_s) = (arrival_s - stamp_s, arrival_s - self.clock.estimate(stamp_s));
        let window = self.window.get_or_insert(Window { opened_s: arrival_s, lag_s, late_s });
        (window.lag_s, window.late_s) = (window.lag_s.min(lag_s), window.late_s.min(late_s));
        ended.map_or(Ok(()), |ended| self.judge(ended))
    }

    fn judge(&mut self, ended: Window) -> Result<(), Fault> {
        let Some(before) = self.previous.replace(ended) else { return Ok(()) };
        let drift = (ended.lag_s - before.lag_s) / (ended.opened_s - before.opened_s);
        self.windows_off = match drift {
            MOST_DRIFT.. => self.windows_off.max(0) + 1,
            _ if drift <= -MOST_DRIFT => self.windows_off.min(0) - 1,
            _ => 0,
        };
        let fix = "Give the time of each measurement in milliseconds, or leave `time_ms` out.";
        let cause = match self.windows_off {
            WINDOWS_OFF.. => "`time_ms` runs much slower than real time",
            off if off <= -WINDOWS_OFF => "`time_ms` runs much faster than real time",
            _ if before.late_s.min(ended.late_s) > MOST_LATE_S => {
                return Err(Fault::new("`time_ms` has fallen seconds behind real time", fix));
            }
            _ => return Ok(()),
        };
        Err(Fault::refused(cause, fix))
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
        self.window.map(|_| self.clock.offset_s())
    }
}
