//! Notices that a sender's time, told or counted, does not keep pace with real time.

/// A step of the clock shows in one window, and a stall in two that differ in sign.
const WINDOWS_OFF: i32 = 3;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Off {
    Slow,
    Fast,
}

#[derive(Clone, Copy)]
struct Window {
    opened_s: f64,
    /// The least of arrival less the sender's time.
    lag_s: f64,
}

pub(super) struct Drift {
    window_s: f64,
    /// Seconds gained or lost in a second.
    most: f64,
    window: Option<Window>,
    previous: Option<Window>,
    /// Windows in a row in which the sender lost time, or below zero gained it.
    windows_off: i32,
}

impl Drift {
    /// No clock is this bad, but a wrong unit or a replay is. It shows while `check --connect` reads.
    pub(super) fn gross() -> Self {
        Self { window_s: 0.7, most: 0.25, window: None, previous: None, windows_off: 0 }
    }

    /// Beyond any crystal, as when a DAQ has taken the nearest rate that it can make.
    pub(super) fn slight() -> Self {
        Self { window_s: 5.0, most: 0.02, ..Self::gross() }
    }

    pub(super) fn observe(&mut self, sender_s: f64, arrival_s: f64) -> Option<Off> {
        if let Some(ended) = self.window.take_if(|open| arrival_s - open.opened_s >= self.window_s)
            && let Some(before) = self.previous.replace(ended)
        {
            self.windows_off =
                match (ended.lag_s - before.lag_s) / (ended.opened_s - before.opened_s) {
                    drift if drift > self.most => (self.windows_off + 1).clamp(1, WINDOWS_OFF),
                    drift if drift < -self.most => (self.windows_off - 1).clamp(-WINDOWS_OFF, -1),
                    _ => 0,
                };
        }
        let lag_s = arrival_s - sender_s;
        let window = self.window.get_or_insert(Window { opened_s: arrival_s, lag_s });
        window.lag_s = window.lag_s.min(lag_s);
        let way = if self.windows_off > 0 { Off::Slow } else { Off::Fast };
        (self.windows_off.abs() == WINDOWS_OFF).then_some(way)
    }
}
