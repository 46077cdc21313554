//! One key's values, in time order.

use grindgate_driver::clock::SourceClock;
use grindgate_driver::{Sample, Value};

use super::drift::{Drift, Off};

/// A key that has come this often in a row, each time within `SAMPLED_STEP_S`, is being sampled.
const SAMPLED_RUN: u32 = 20;
const SAMPLED_STEP_S: f64 = 0.25;
/// A sampled key that the lines leave out for this long has failed.
const MISSING_S: f64 = 1.0;
/// Blocks are waited for that long beyond their own length, up to this.
const LONGEST_BLOCK_S: f64 = 2.0;
/// A block's stamp may be this much off the count of samples, since programs read the clock late.
const STAMP_JITTER_S: f64 = 0.05;
const WRONG_RATE: &str = "has samples that come at a far other rate than `rate_hz`. Correct that, or if \
                          the program skips samples, give `time_ms`.";

/// Counts a key's samples, which spaces them more evenly than any block's stamp or arrival would.
#[derive(Default)]
struct SampleClock {
    clock: SourceClock,
    counted_s: f64,
}

pub(super) struct Lane {
    on_change: bool,
    /// Those that no batch has taken yet.
    series: Vec<Sample>,
    /// No sample may be older, since a batch has promised so.
    floor_s: f64,
    newest_s: Option<f64>,
    /// The time of the last line that had it.
    seen_s: f64,
    run: u32,
    /// While it is being sampled, how long it may be missing.
    patience_s: Option<f64>,
    samples: Option<SampleClock>,
    /// The length of all its blocks, and a gross and a slight check of that against real time.
    total_s: f64,
    drifts: [Drift; 2],
    pub(super) has_odd_rate: bool,
    /// Why it has no value, to follow the key's name.
    pub(super) problem: Option<&'static str>,
    /// Samples that shared their time with a later one.
    pub(super) lost: u64,
}

impl Lane {
    pub(super) fn new(on_change: bool, floor_s: f64) -> Self {
        Self {
            on_change,
            series: Vec::new(),
            floor_s,
            newest_s: None,
            seen_s: floor_s,
            run: 0,
            patience_s: None,
            samples: None,
            total_s: 0.0,
            drifts: [Drift::gross(), Drift::slight()],
            has_odd_rate: false,
            problem: None,
            lost: 0,
        }
    }

    pub(super) fn one(&mut self, time_s: f64, value: Value) {
        let follows = self.newest_s.is_some_and(|newest_s| time_s - newest_s < SAMPLED_STEP_S);
        self.run = if follows { self.run.saturating_add(1) } else { 0 };
        if self.run >= SAMPLED_RUN && !self.on_change {
            self.patience_s.get_or_insert(MISSING_S);
        }
        (self.seen_s, self.problem) = (time_s, None);
        self.put(time_s, value);
    }

    /// `end_s` is the last sample's time: by its line's stamp, or else its arrival.
    pub(super) fn block(&mut self, end_s: f64, is_stamped: bool, rate_hz: f64, values: Vec<Value>) {
        if values.is_empty() {
            return;
        }
        let length_s = values.len() as f64 / rate_hz;
        (self.seen_s, self.total_s) = (end_s, self.total_s + length_s);
        // Stamped blocks may have holes between them.
        let [gross, slight] = self.drifts.each_mut().map(|drift| {
            drift.observe(self.total_s, end_s).is_some_and(|off| off == Off::Fast || !is_stamped)
        });
        self.has_odd_rate = slight && !gross;
        if gross {
            return self.wrong(end_s, WRONG_RATE);
        }
        // A stamp shows that samples are missing. A late arrival may be a mere delay.
        self.samples.take_if(|SampleClock { clock, counted_s }| {
            let off_s = end_s - (*counted_s + length_s - clock.offset_s());
            is_stamped && off_s.abs() > STAMP_JITTER_S
        });
        let mut samples = self.samples.take().unwrap_or_default();
        samples.clock.observe(samples.counted_s + length_s, end_s);
        for (count, value) in (1u32..).zip(values) {
            let time_s = samples.clock.to_gateway(samples.counted_s + f64::from(count) / rate_hz);
            self.put(time_s.min(end_s + 2.0 * STAMP_JITTER_S), value);
        }
        samples.counted_s += length_s;
        self.samples = Some(samples);
        self.patience_s = Some(MISSING_S + length_s.min(LONGEST_BLOCK_S));
        self.problem = None;
    }

    pub(super) fn wrong(&mut self, time_s: f64, problem: &'static str) {
        self.lose_count();
        self.problem = Some(problem);
        self.put(time_s, Value::Bad);
    }

    /// A block may have gone missing, so the next one does not follow on from the last.
    pub(super) fn lose_count(&mut self) {
        self.samples = None;
    }

    /// Time never goes back. Of the values that would share an instant, the last one stays.
    fn put(&mut self, time_s: f64, value: Value) {
        let time_s = time_s.max(self.floor_s).max(self.newest_s.unwrap_or(f64::MIN));
        self.newest_s = Some(time_s);
        match self.series.last_mut() {
            Some(last) if last.time_s == time_s => {
                last.value = value;
                self.lost += 1;
            }
            _ => self.series.push(Sample { time_s, value }),
        }
    }

    pub(super) fn newest_s(&self) -> Option<f64> {
        self.newest_s
    }

    /// The time up to which its value is known, now that the lines have reached `latest_s`.
    pub(super) fn known_until_s(&mut self, latest_s: f64) -> f64 {
        let (Some(patience_s), Some(newest_s)) = (self.patience_s, self.newest_s) else {
            return latest_s;
        };
        if latest_s - self.seen_s <= patience_s {
            return newest_s;
        }
        (self.patience_s, self.run) = (None, 0);
        let problem = "has stopped coming. Check the program, or if it sends only changes, set \
                       `on_change: true`.";
        self.wrong(newest_s.next_up(), problem);
        latest_s
    }

    /// The series for a batch that is complete until `until_s`.
    pub(super) fn take(&mut self, until_s: f64) -> Vec<Sample> {
        self.floor_s = until_s;
        std::mem::take(&mut self.series)
    }
}
