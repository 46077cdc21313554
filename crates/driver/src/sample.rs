//! Samples, and the timeline that they are stamped on.

use std::sync::{Arc, LazyLock};
use std::time::Instant;

/// Seconds on the gateway's timeline. It is monotonic: setting the system clock does not move it.
pub fn timeline_s() -> f64 {
    static ORIGIN: LazyLock<Instant> = LazyLock::new(Instant::now);
    ORIGIN.elapsed().as_secs_f64()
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
}

impl Batch {
    /// An empty batch for this many addresses.
    pub fn new(addresses: usize, complete_until_s: f64) -> Self {
        Self { series: vec![Vec::new(); addresses], complete_until_s }
    }

    /// Adds a sample of the address with this index.
    pub fn push(&mut self, address: usize, time_s: f64, value: Value) {
        if let Some(series) = self.series.get_mut(address) {
            series.push(Sample { time_s, value });
        }
    }

    pub(crate) fn sample_count(&self) -> usize {
        self.series.iter().map(Vec::len).sum()
    }
}
