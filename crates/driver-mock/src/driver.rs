//! Steps the grinder in time with the clock, and serves writes meanwhile.

use std::pin::pin;
use std::time::Duration;

use async_trait::async_trait;
use grindgate_driver::{Batch, Driver, Fault, Link, Timebase, WriteRequest};
use grindgate_physics::grinder::Grinder;
use tokio::time::{Instant, sleep_until};

use crate::address::{Readable, Writable};

/// Simulated time in a batch at most, which bounds its size and how far its signals lie apart.
const LONGEST_BATCH_S: f64 = 0.25;

pub(crate) struct Mock {
    pub(crate) grinder: Grinder,
    pub(crate) reads: Vec<Readable>,
    pub(crate) writes: Vec<Writable>,
    pub(crate) rate_hz: f64,
    pub(crate) speed: f64,
    /// Real time between batches.
    pub(crate) batch_s: f64,
    pub(crate) obey: bool,
    pub(crate) parts: Option<u64>,
    /// Samples taken so far. Times come from this count, so no error adds up.
    pub(crate) sampled: u64,
}

impl Mock {
    fn next_sample_s(&self) -> f64 {
        self.sampled as f64 / self.rate_hz
    }

    /// The last part is done, and so is the idle time after it, which its analysis needs.
    fn is_done(&self) -> bool {
        let started = self.grinder.finished_parts() + u64::from(self.grinder.in_cycle());
        self.parts.is_some_and(|parts| started > parts)
    }

    /// The samples before `until_s`. Every signal is in the first, and then whatever changes.
    fn batch(&mut self, until_s: f64) -> Batch {
        let mut batch = Batch::new(self.reads.len(), until_s);
        let samples = ((until_s - self.next_sample_s()) * self.rate_hz) as usize + 1;
        for (series, address) in batch.series.iter_mut().zip(&self.reads) {
            series.reserve_exact(if address.is_sampled() { samples } else { 1 });
        }
        let (mut before, step_s) = (None, 1.0 / self.rate_hz);
        while self.next_sample_s() < until_s {
            let time_s = self.next_sample_s();
            let sample = self.grinder.step(if self.sampled == 0 { 0.0 } else { step_s });
            if self.is_done() {
                batch.complete_until_s = time_s;
                break;
            }
            self.sampled += 1;
            for (index, address) in self.reads.iter().enumerate() {
                if !before.as_ref().is_some_and(|before| address.repeats(before, &sample)) {
                    batch.push(index, time_s, address.value(&sample));
                }
            }
            before = Some(sample);
        }
        batch
    }

    fn write(&mut self, WriteRequest { address, value, reply, .. }: WriteRequest) {
        let Some(&target) = self.writes.get(address) else {
            let _ = reply.send(Err("the address is not configured for writing".into()));
            return;
        };
        let checked = target.check(value);
        if self.obey && checked.is_ok() {
            target.apply(value, &mut self.grinder);
        }
        // A writer that has gone needs no answer.
        let _ = reply.send(checked);
    }
}

#[async_trait]
impl Driver for Mock {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        link.connected();
        let (mut stopped, mut next_write) = (pin!(link.stopped()), pin!(link.next_write()));
        let (started, first_s) = (Instant::now(), self.next_sample_s());
        let span_s = (self.batch_s * self.speed).min(LONGEST_BATCH_S);
        let mut elapsed_s = 0.0;
        loop {
            elapsed_s += span_s;
            // Each deadline counts from the start, so a late batch does not delay the next.
            let due = started + Duration::from_secs_f64(elapsed_s / self.speed);
            let done = self.is_done();
            let mut wait = pin!(async {
                if done {
                    std::future::pending().await
                } else if due > Instant::now() {
                    sleep_until(due).await;
                } else {
                    tokio::task::yield_now().await;
                }
            });
            loop {
                tokio::select! {
                    biased;
                    () = &mut stopped => return Ok(()),
                    request = &mut next_write => {
                        self.write(request);
                        next_write.set(link.next_write());
                    }
                    () = &mut wait => break,
                }
            }
            link.send(self.batch(first_s + elapsed_s)).await;
            if self.is_done() {
                link.finished().await;
            }
        }
    }

    fn timebase(&self) -> Timebase {
        Timebase::Own { speed: self.speed }
    }
}
