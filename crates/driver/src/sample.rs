//! Samples, and the timeline that they are stamped on.

use std::sync::{Arc, LazyLock};
use std::time::Instant;

/// Seconds on the gateway's timeline. It is monotonic: setting the system clock does not move it.
pub fn timeline_s() -> f64 {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    ORIGIN.elapsed().as_secs_f64()
}

/// The clock that a driver's samples are stamped with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timebase {
    /// [`timeline_s`](crate::timeline_s). When the consumer falls behind, batches are dropped and
    /// counted, since a machine cannot be made to wait.
    Gateway,
    /// A simulation's or a recording's own, running at `speed` times real time (infinite for no
    /// pacing). The driver waits for the consumer, and nothing is dropped.
    Own { speed: f64 },
}

/// A raw value, before the machine's scale and offset.
#[derive(Clone, Debug, PartialEq)]
pub enum Value {
    /// Any numeric type; a boolean is 0 or 1.
    Number(f64),
    Text(Arc<str>),
    /// Unknown from here until the next good value.
    Bad,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// When it was measured, on the source's [`Timebase`](crate::Timebase).
    pub time_s: f64,
    pub value: Value,
}

/// The samples that one read brought.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Batch {
    /// A series for each address, in the order that the driver was built with. Time never goes
    /// backwards within a series, or from one batch to the next.
    pub series: Vec<Vec<Sample>>,
    /// No sample older than this is still to come, and each address keeps its last value up to it.
    /// A source that reports only changes sends empty batches to move this on.
    pub complete_until_s: f64,
    /// Addresses that the source last looked at before `complete_until_s`, and when.
    overdue: Vec<(usize, f64)>,
    /// Numbers in the series that may stand for "no value", with their addresses.
    codes: Vec<(usize, f64)>,
}

impl Batch {
    /// An empty batch for this many addresses.
    pub fn new(addresses: usize, complete_until_s: f64) -> Self {
        Self { series: vec![Vec::new(); addresses], complete_until_s, ..Self::default() }
    }

    /// Adds a sample of the address with this index.
    pub fn push(&mut self, address: usize, time_s: f64, value: Value) {
        if let Some(series) = self.series.get_mut(address) {
            series.push(Sample { time_s, value });
        }
    }

    /// Adds a number that devices also use for "no value", such as a register with all bits set.
    /// A measurement takes it as bad. A counter or a stage takes it as the number that it is.
    pub fn push_code(&mut self, address: usize, time_s: f64, number: f64) {
        self.push(address, time_s, Value::Number(number));
        self.codes.push((address, number));
    }

    /// Whether this number came by [`Batch::push_code`].
    pub fn is_code(&self, address: usize, number: f64) -> bool {
        self.codes.contains(&(address, number))
    }

    /// Says that the address keeps its value only for want of a newer reading, as between two slow
    /// polls, and that the last one was taken at `time_s`.
    pub fn last_seen(&mut self, address: usize, time_s: f64) {
        self.overdue.push((address, time_s));
    }

    /// The time after which the address may have changed unnoticed.
    pub fn seen_until_s(&self, address: usize) -> f64 {
        let earlier = self.overdue.iter().filter(|(overdue, _)| *overdue == address);
        earlier.fold(self.complete_until_s, |until_s, (_, time_s)| until_s.min(*time_s))
    }

    pub(crate) fn sample_count(&self) -> usize {
        self.series.iter().map(Vec::len).sum()
    }
}
