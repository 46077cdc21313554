//! Stamps polled values, and keeps track of how old each is.

use std::time::Duration;

use tokio::time::Instant;

use super::number::{Layout, Numeric};
use crate::{Batch, Link, Value, timeline_s};

/// A value that could not be read again stays good for this long, or for three periods. Where the
/// next request can follow a lost answer at once, the wait for that answer comes on top.
const GRACE: Duration = Duration::from_millis(250);

struct Age {
    last_read: Instant,
    /// When it was last given a value, good or bad.
    seen_s: f64,
    is_bad: bool,
}

/// Takes the values of each request. An index beyond the addresses to read is ignored.
pub struct Readings<'a> {
    pub(super) link: &'a mut Link,
    addresses: &'a [String],
    ages: Vec<Age>,
    batch: Batch,
    asked_s: f64,
    /// The stamp of the present request's values, once it has brought one.
    taken: Option<(Instant, f64)>,
    overdue: Duration,
    grace: Duration,
    complete_until_s: f64,
}

impl<'a> Readings<'a> {
    pub(super) fn new(
        link: &'a mut Link,
        addresses: &'a [String],
        period: Duration,
        cost_of_a_miss: Duration,
    ) -> Self {
        let now_s = timeline_s();
        let age = |_| Age { last_read: Instant::now(), seen_s: now_s, is_bad: false };
        Self {
            link,
            addresses,
            ages: addresses.iter().map(age).collect(),
            batch: Batch::new(addresses.len(), 0.0),
            asked_s: now_s,
            taken: None,
            overdue: period + GRACE,
            grace: GRACE.max(3 * period) + cost_of_a_miss,
            complete_until_s: now_s,
        }
    }

    /// A request is about to be sent.
    pub(super) fn ask(&mut self) {
        (self.asked_s, self.taken) = (timeline_s(), None);
    }

    /// Takes a good value from the answer that has just come.
    pub fn take(&mut self, address: usize, value: Value) {
        if let Some(time_s) = self.refresh(address) {
            self.batch.push(address, time_s, value);
        }
    }

    /// Takes a number from the answer that has just come, with its bits as the device holds them.
    pub fn take_number(&mut self, address: usize, layout: &Layout, kind: Numeric, bits: u64) {
        let Some(number) = layout.decode(kind, bits) else {
            let why =
                "it holds no finite number. Check the type, and the order of words and bytes.";
            return self.fail(address, why);
        };
        match self.refresh(address) {
            Some(time_s) if layout.is_code(kind, bits) => {
                self.batch.push_code(address, time_s, number);
            }
            Some(time_s) => self.batch.push(address, time_s, Value::Number(number)),
            None => {}
        }
    }

    fn refresh(&mut self, address: usize) -> Option<f64> {
        let age = self.ages.get_mut(address)?;
        // The device took the value at some time between the request and the answer.
        let stamp = || (Instant::now(), self.asked_s.midpoint(timeline_s()));
        (age.last_read, age.seen_s) = *self.taken.get_or_insert_with(stamp);
        if std::mem::take(&mut age.is_bad) {
            self.link.address_problem(address, None);
        }
        Some(age.seen_s)
    }

    /// Marks the address bad, and says why.
    pub fn fail(&mut self, address: usize, why: &str) {
        let Some(age) = self.ages.get_mut(address) else { return };
        (age.seen_s, age.is_bad) = (self.asked_s, true);
        self.link.address_problem(address, Some(format!("{}: {why}", self.addresses[address])));
        self.batch.push(address, self.asked_s, Value::Bad);
    }

    /// Counts a reading that did not come, and tells whether the last one is too old to stand.
    pub fn lose(&mut self, address: usize) -> bool {
        let Some(age) = self.ages.get(address) else { return false };
        self.link.count_lost(1);
        age.last_read.elapsed() > self.grace
    }

    /// The round has broken off, so each address that it had not reached loses a reading.
    pub(super) fn lose_the_rest(&mut self, why: &str) {
        for address in 0..self.ages.len() {
            if self.batch.series[address].is_empty() && self.lose(address) {
                self.fail(address, why);
            }
        }
    }

    /// What was taken since the last call, with how far it is complete and how old each value is.
    pub(super) fn finish(&mut self) -> Batch {
        // A reading that is overdue must not be taken for a value that held still meanwhile.
        let (now, forgiven) = (Instant::now(), self.overdue..=self.grace);
        if !self.ages.iter().any(|age| !age.is_bad && forgiven.contains(&(now - age.last_read))) {
            self.complete_until_s = timeline_s();
        }
        let mut batch = std::mem::replace(&mut self.batch, Batch::new(self.ages.len(), 0.0));
        batch.complete_until_s = self.complete_until_s;
        for (address, age) in self.ages.iter().enumerate() {
            batch.last_seen(address, age.seen_s);
        }
        batch
    }
}
