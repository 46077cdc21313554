//! A driver's way to the rest of the gateway.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::{Mutex, mpsc, watch};
use tokio_util::sync::CancellationToken;

use crate::counter::{Counter, Scan};
use crate::{Batch, Delivery, Sample, SourceHealth, Timebase, WriteRequest, Writer};

/// Some ten seconds of batches from a live source.
const LIVE_QUEUE: usize = 1024;
/// A source that can wait needs only enough to keep the consumer busy.
const PACED_QUEUE: usize = 8;
const WRITE_QUEUE: usize = 16;

/// Takes a driver's samples and news, and brings it write requests and the order to stop.
pub struct Link {
    pub(crate) source: Arc<str>,
    pub(crate) lossless: bool,
    /// Samples are missing since the last delivery, and the consumer has not been told.
    pub(crate) gap_owed: bool,
    /// Each address's newest value in this connection, as of the last batch.
    pub(crate) newest: Vec<Option<Sample>>,
    pub(crate) counter: Option<Counter>,
    pub(crate) deliveries: mpsc::Sender<Delivery>,
    pub(crate) health: watch::Sender<SourceHealth>,
    pub(crate) writes: Arc<Mutex<mpsc::Receiver<WriteRequest>>>,
    pub(crate) stop: CancellationToken,
}

/// The gateway's side of a [`Link`].
pub(crate) struct Ends {
    pub(crate) deliveries: mpsc::Receiver<Delivery>,
    pub(crate) health: watch::Receiver<SourceHealth>,
    pub(crate) writer: Writer,
    pub(crate) stop: CancellationToken,
}

impl Link {
    pub(crate) fn new(source: &str, timebase: Timebase) -> (Self, Ends) {
        let lossless = timebase != Timebase::Gateway;
        let (deliveries, received) = mpsc::channel(if lossless { PACED_QUEUE } else { LIVE_QUEUE });
        let (requests, writes) = mpsc::channel(WRITE_QUEUE);
        let (health, watched) = watch::channel(SourceHealth::default());
        let stop = CancellationToken::new();
        let link = Self {
            source: source.into(),
            lossless,
            gap_owed: false,
            newest: Vec::new(),
            counter: None,
            deliveries,
            health,
            writes: Arc::new(Mutex::new(writes)),
            stop: stop.clone(),
        };
        let writer = Writer { requests, health: watched.clone() };
        (link, Ends { deliveries: received, health: watched, writer, stop })
    }

    /// Reports that the connection is open and samples are on their way.
    pub fn connected(&self) {
        tracing::info!(source = &*self.source, "connected");
        self.health.send_modify(|health| {
            health.up = true;
            health.fault = None;
        });
    }

    /// Hands over a batch. Send one at least twice a second, even if it is empty.
    ///
    /// On the gateway's timebase this never waits.
    pub async fn send(&mut self, mut batch: Batch) {
        let count = batch.sample_count() as u64;
        if !self.lossless {
            let runs = self.plc_runs(&batch);
            self.carry_values(&mut batch);
            if !runs {
                return self.withhold();
            }
        }
        let delivery = Delivery::Batch { batch, arrived: Instant::now() };
        // The consumer must learn of a hole before it sees what follows it.
        let delivered = if self.lossless {
            if std::mem::take(&mut self.gap_owed) {
                self.stop.run_until_cancelled(self.deliveries.send(Delivery::Gap)).await;
            }
            self.stop.run_until_cancelled(self.deliveries.send(delivery)).await;
            true
        } else {
            self.gap_owed = self.gap_owed && self.deliveries.try_send(Delivery::Gap).is_err();
            self.gap_owed = self.gap_owed || self.deliveries.try_send(delivery).is_err();
            !self.gap_owed
        };
        // Counters are read when wanted; waking a watcher for each batch would be waste.
        self.health.send_if_modified(|health| {
            health.samples += count;
            health.samples_dropped += if delivered { 0 } else { count };
            false
        });
    }

    /// Whether the PLC's counter, if there is one, shows that it runs.
    fn plc_runs(&mut self, batch: &Batch) -> bool {
        let Some(counter) = &mut self.counter else { return true };
        let scan = counter.judge(batch);
        let stale = (scan == Scan::Stopped).then(|| counter.complaint());
        if self.health.borrow().stale != stale {
            self.health.send_modify(|health| health.stale.clone_from(&stale));
            self.warn("counter", stale);
        }
        scan == Scan::Running
    }

    /// Leaves a gap in place of a batch. The next that is sent opens with every value again.
    fn withhold(&mut self) {
        if !std::mem::replace(&mut self.gap_owed, true) {
            // With a full queue it is told before the next batch.
            self.deliveries.try_send(Delivery::Gap).ok();
        }
    }

    /// A gap makes every value unknown, and one that is sent only on change would stay so. The
    /// first batch after dropped ones therefore opens with each address's newest value.
    fn carry_values(&mut self, batch: &mut Batch) {
        self.newest.resize(batch.series.len(), None);
        for (series, newest) in batch.series.iter_mut().zip(&mut self.newest) {
            if self.gap_owed
                && let Some(held) = newest
                && series.first().is_none_or(|first| first.time_s > held.time_s)
            {
                series.insert(0, held.clone());
            }
            if let Some(last) = series.last() {
                *newest = Some(last.clone());
            }
            if let Some(held) = newest {
                held.time_s = held.time_s.max(batch.complete_until_s);
            }
        }
    }

    /// Counts samples that the device or the wire lost.
    pub fn count_lost(&self, samples: u64) {
        self.health.send_modify(|health| {
            health.samples_dropped = health.samples_dropped.saturating_add(samples);
        });
    }

    /// Reports that a finite source has sent its last batch. The driver then waits to be stopped.
    pub async fn finished(&self) {
        self.stop.run_until_cancelled(self.deliveries.send(Delivery::End)).await;
    }

    /// Says why the address with this index gives no good values, or with `None` that it does again.
    pub fn address_problem(&self, address: usize, problem: Option<String>) {
        self.health.send_if_modified(|health| {
            note(&self.source, &mut health.address_problems, address, problem)
        });
    }

    /// Raises the warning called `key`, or with `None` clears it.
    pub fn warn(&self, key: &'static str, warning: Option<String>) {
        self.health
            .send_if_modified(|health| note(&self.source, &mut health.warnings, key, warning));
    }

    /// Reports how far the source's clock is ahead of the gateway's.
    pub fn clock_offset(&self, offset_s: f64) {
        self.health.send_if_modified(|health| {
            health.clock_offset_s = Some(offset_s);
            false
        });
    }

    /// Resolves when the driver should close its connection and return.
    pub fn stopped(&self) -> impl Future<Output = ()> + Send + 'static + use<> {
        self.stop.clone().cancelled_owned()
    }

    /// The next value to write. It is safe to cancel, and never resolves without write-back.
    pub fn next_write(&self) -> impl Future<Output = WriteRequest> + Send + 'static + use<> {
        let writes = self.writes.clone();
        async move {
            let mut writes = writes.lock().await;
            while let Some(request) = writes.recv().await {
                // A value that nobody waits for any more is stale, and must not reach a machine.
                if !request.reply.is_closed() {
                    return request;
                }
            }
            std::future::pending().await
        }
    }
}

/// Sets or clears an entry, logs it when it first appears, and tells whether anything changed.
fn note<K: Ord>(
    source: &str,
    notes: &mut std::collections::BTreeMap<K, String>,
    key: K,
    text: Option<String>,
) -> bool {
    let Some(text) = text else { return notes.remove(&key).is_some() };
    let old = notes.insert(key, text.clone());
    if old.is_none() {
        tracing::warn!(source, "{text}");
    }
    old != Some(text)
}
