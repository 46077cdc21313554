//! Tells from a counter in the PLC whether its program runs. A CPU in STOP may go on serving its
//! last values, with a good status, and accepting writes.

use std::time::Duration;

use crate::{Batch, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Scan {
    /// The counter has been read for too short a time to tell.
    Unproven,
    Running,
    Stopped,
}

/// The counter, within one connection.
#[derive(Clone, Debug)]
pub(crate) struct Counter {
    address: usize,
    longest_pause: Duration,
    value: Option<Value>,
    has_moved: bool,
    /// When it last changed, or when the connection began.
    since_s: Option<f64>,
}

impl Counter {
    pub(crate) fn new(address: usize, longest_pause: Duration) -> Self {
        Self { address, longest_pause, value: None, has_moved: false, since_s: None }
    }

    pub(crate) fn judge(&mut self, batch: &Batch) -> Scan {
        let samples = batch.series.get(self.address).into_iter().flatten();
        for sample in samples.filter(|sample| sample.value != Value::Bad) {
            if self.value.replace(sample.value.clone()).is_some_and(|old| old != sample.value) {
                (self.has_moved, self.since_s) = (true, Some(sample.time_s));
            }
        }
        // By the source's own progress, so that a slow link is not taken for a stopped PLC.
        let seen_s = batch.seen_until_s(self.address);
        let still_s = seen_s - *self.since_s.get_or_insert(seen_s);
        match self.has_moved {
            _ if still_s > self.longest_pause.as_secs_f64() => Scan::Stopped,
            true => Scan::Running,
            false => Scan::Unproven,
        }
    }

    pub(crate) fn complaint(&self) -> String {
        if self.value.is_none() {
            return "the PLC's counter cannot be read, so its signals are not used. Check the \
                    address in `counter`."
                .into();
        }
        format!(
            "the PLC's counter has stood still for over {} ms, so its signals are stale. Check \
             that the PLC is in RUN, or raise `counter_ms`.",
            self.longest_pause.as_millis()
        )
    }
}
