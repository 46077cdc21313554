//! The newest values of the signals that control rests on, and whether they can be trusted.
//!
//! The analysis waits until every signal has caught up. Control cannot, so it keeps its own copy.

use super::series::Series;
use crate::statistics::{greater, lesser};
use crate::{Phase, Reading, Signal, Stage};

/// Power samples further apart than this cannot steer a feed.
const POWER_GAP_S: f64 = 0.5;
/// A signal this far behind the newest one is stale.
const STALE_S: f64 = 2.0;
/// A value beyond this is a fault of the sensor, and would ruin a running integral.
const LARGEST: f64 = 1e6;

/// One of the signals that control uses.
#[derive(Clone, Debug, Default)]
pub(super) struct Input {
    pub configured: bool,
    pub series: Series,
    good: bool,
    /// The time up to which its value is known.
    known_s: f64,
    /// Its source says when time passes with no change, so silence means trouble.
    reports_progress: bool,
}

impl Input {
    fn lose(&mut self) {
        self.good = false;
        self.series.clear();
    }

    fn take(&mut self, time_s: f64, value: Option<f64>) {
        // After one wild time stamp, or on a new timeline, the past says nothing of the present.
        if !self.good || time_s < self.known_s - STALE_S {
            self.lose();
            self.known_s = time_s;
        }
        self.known_s = greater(time_s, self.known_s);
        match value.filter(|value| value.abs() < LARGEST) {
            Some(value) => {
                self.good = true;
                self.series.push(time_s, value);
            }
            None => self.lose(),
        }
    }

    /// How far up to `now_s` its value is known.
    pub(super) fn known_until_s(&self, now_s: f64) -> f64 {
        if self.reports_progress { self.known_s.min(now_s) } else { now_s }
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Signals {
    /// Total power, with single spikes taken out.
    pub power: Input,
    pub feed: Input,
    pub override_pct: Input,
    pub stage: Input,
    /// The stage signal says that a cycle is running, and not in which stage.
    only_runs: bool,
    /// The two power readings before the newest.
    earlier_kw: [f64; 2],
    /// When the power reading last changed.
    pub power_moved_s: f64,
    /// How far `power` trails the spindle: a sample for the median, and half a sample of holding.
    pub power_lag_s: f64,
}

impl Signals {
    pub(super) fn new(configured: &[Signal]) -> Self {
        let mut signals = Self::default();
        for signal in configured.iter().chain(&[Signal::Power]) {
            if let Some(input) = signals.input(*signal) {
                input.configured = true;
            }
        }
        // Power is sampled, so its silence always means trouble.
        signals.power.reports_progress = true;
        signals
    }

    fn input(&mut self, signal: Signal) -> Option<&mut Input> {
        match signal {
            Signal::Power => Some(&mut self.power),
            Signal::Feed => Some(&mut self.feed),
            Signal::Override => Some(&mut self.override_pct),
            Signal::Stage => Some(&mut self.stage),
            _ => None,
        }
    }

    /// Whether a signal tells one stage of a cut from another.
    ///
    /// A feed signal cannot stand in. Roughing at 50 % has the feed of semi-finishing at 100 %, so
    /// the controller would judge the stage by its own output, and could carry a raised feed on.
    pub(super) fn has_stages(&self) -> bool {
        self.stage.configured && !self.only_runs
    }

    /// The time of the newest power reading.
    pub(super) fn now_s(&self) -> f64 {
        self.power.known_s
    }

    #[inline(always)]
    pub(super) fn push(&mut self, signal: Signal, time_s: f64, reading: &Reading) {
        let mut value = match (signal, reading) {
            (Signal::Stage, _) => Phase::of(reading).map(|phase| {
                let cuts = phase.stage().is_some_and(Stage::is_cutting);
                self.only_runs = phase == Phase::Running || (self.only_runs && !cuts);
                0.0
            }),
            (_, Reading::Number(value)) => Some(*value),
            _ => None,
        };
        if signal == Signal::Power {
            value = value.filter(|kw| kw.abs() < LARGEST).map(|kw| self.despike(time_s, kw));
        }
        if let Some(input) = self.input(signal) {
            input.take(time_s, value);
        }
    }

    /// The median of the last three readings.
    fn despike(&mut self, time_s: f64, kw: f64) -> f64 {
        if !self.power.good || (time_s - self.power.known_s).abs() > POWER_GAP_S {
            self.power.lose();
            (self.earlier_kw, self.power_moved_s) = ([kw; 2], time_s);
        } else {
            let interval_s = greater(time_s - self.power.known_s, 0.0);
            self.power_lag_s += 0.1 * (1.5 * interval_s - self.power_lag_s);
        }
        let [a, b] = self.earlier_kw;
        if kw != b {
            self.power_moved_s = time_s;
        }
        self.earlier_kw = [b, kw];
        greater(lesser(kw, greater(a, b)), lesser(a, b))
    }

    pub(super) fn complete_until(&mut self, signal: Signal, time_s: f64) {
        if signal == Signal::Power && self.power.good && time_s > self.power.known_s {
            // A source that sends only changes: its last reading was no spike, since it held.
            let held_kw = self.earlier_kw[1];
            if time_s - self.power.known_s > 0.05 {
                self.power.series.push(self.power.known_s, held_kw);
            }
        }
        if let Some(input) = self.input(signal) {
            if !(input.known_s - STALE_S..input.known_s).contains(&time_s) {
                input.known_s = time_s;
            }
            input.reports_progress = true;
        }
    }

    pub(super) fn lose(&mut self, signal: Signal) {
        if let Some(input) = self.input(signal) {
            input.lose();
        }
    }

    /// Why no advice can be given, if a configured signal is bad or stale.
    pub(super) fn fault(&self) -> Option<&'static str> {
        let inputs = [
            (&self.power, "the power signal is bad or stale"),
            (&self.stage, "the stage signal is bad or stale"),
            (&self.feed, "the feed signal is bad or stale"),
            (&self.override_pct, "the override signal is bad or stale"),
        ];
        let used = || inputs.iter().filter(|(input, _)| input.configured);
        let newest_s = used().map(|(input, _)| input.known_s).fold(f64::MIN, f64::max);
        used()
            .find(|(input, _)| !input.good || newest_s - input.known_until_s(newest_s) > STALE_S)
            .map(|(_, why)| *why)
    }
}
