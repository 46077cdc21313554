//! Prometheus metrics.
//!
//! Gauges are read from the board at each scrape, so that a value that is no longer known is
//! absent rather than stale. Labels come from the configuration and from bounded lists.

mod exposition;
mod features;
mod machines;

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use grindgate_board::{Board, SourceStatus, Update};
use grindgate_store::{Lane, Store};
use prometheus::core::Collector;
use prometheus::{Histogram, HistogramOpts, HistogramVec};

use self::exposition::Exposition;
use self::machines::Tally;
use crate::payload;

const FAST_BUCKETS_S: [f64; 10] = [0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 5.0];
/// Up to the length of an outage.
const DELIVERY_BUCKETS_S: [f64; 10] =
    [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 1.0, 10.0, 300.0, 3600.0];

#[derive(Default)]
struct Counts {
    machines: BTreeMap<String, Tally>,
    disconnects: BTreeMap<Lane, u64>,
    skipped: BTreeMap<Lane, u64>,
    /// `None` unless Sparkplug is configured.
    sparkplug_online: Option<bool>,
}

/// The gateway's metrics; clones share them.
#[derive(Clone)]
pub struct Metrics {
    board: Board,
    counts: Arc<Mutex<Counts>>,
    commit: Histogram,
    advice: Histogram,
    delivery: HistogramVec,
    started_ms: i64,
}

impl Metrics {
    /// Counts the store's commits from now on. Make one for the life of the store.
    pub fn new(board: Board, store: &Store) -> Self {
        const VALID: &str = "the names and buckets are valid constants";
        let options =
            |name, help, buckets: &[f64]| HistogramOpts::new(name, help).buckets(buckets.into());
        let fast =
            |name, help| Histogram::with_opts(options(name, help, &FAST_BUCKETS_S)).expect(VALID);
        let delivery = options(
            "grindgate_delivery_seconds",
            "Time from a record being made to the broker confirming it.",
            &DELIVERY_BUCKETS_S,
        );
        let metrics = Self {
            board,
            counts: Arc::default(),
            commit: fast("grindgate_commit_seconds", "Time from a cycle's record to its commit."),
            advice: fast(
                "grindgate_feed_advice_seconds",
                "Time from a power sample's arrival to its feed advice going to the MQTT client.",
            ),
            delivery: HistogramVec::new(delivery, &["lane"]).expect(VALID),
            started_ms: payload::now_ms(),
        };
        let watcher = metrics.clone();
        store.watch(move |update, waited| watcher.committed(update, waited));
        metrics
    }

    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.counts.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn committed(&self, update: &Update, waited: Duration) {
        match update {
            Update::Cycle(record) => {
                self.commit.observe(waited.as_secs_f64());
                self.counts().machines.entry(record.machine.clone()).or_default().cycle(record);
            }
            Update::Event(event) => {
                self.counts().machines.entry(event.machine.clone()).or_default().event(event);
            }
            _ => {}
        }
    }

    pub(crate) fn delivered(&self, lane: Lane, waited_ms: i64) {
        self.delivery.with_label_values(&[lane.name()]).observe(waited_ms.max(0) as f64 / 1e3);
    }

    pub(crate) fn advised(&self, waited: Duration) {
        self.advice.observe(waited.as_secs_f64());
    }

    /// Makes the lanes' counters start at 0, so that a first increase shows.
    pub(crate) fn set_lanes(&self, lanes: &[Lane]) {
        let mut counts = self.counts();
        counts.sparkplug_online = lanes.contains(&Lane::Sparkplug).then_some(false);
        for lane in lanes {
            counts.disconnects.entry(*lane).or_default();
            counts.skipped.entry(*lane).or_default();
        }
    }

    pub(crate) fn disconnected(&self, lane: Lane) {
        *self.counts().disconnects.entry(lane).or_default() += 1;
    }

    pub(crate) fn skipped(&self, lane: Lane, messages: u64) {
        *self.counts().skipped.entry(lane).or_default() += messages;
    }

    pub(crate) fn set_sparkplug_online(&self, is_online: bool) {
        self.counts().sparkplug_online = Some(is_online);
    }

    /// Everything, in Prometheus's text format.
    pub fn render(&self) -> String {
        let mut out = Exposition::default();
        let labels = [("gateway", self.board.gateway()), ("version", env!("CARGO_PKG_VERSION"))];
        out.gauge("build_info", "The gateway's id and version.", &labels, 1.0);
        out.gauge("start_time_seconds", "When it started.", &[], self.started_ms as f64 / 1e3);
        // The copy keeps the store's writer from waiting while the text is built.
        let mut tallies = self.counts().machines.clone();
        for (machine, status) in &self.board.machines() {
            let tally = tallies.remove(machine).unwrap_or_default();
            machines::describe(&mut out, machine, status, &tally, payload::now_ms());
        }
        for (source, status) in &self.board.sources() {
            describe_source(&mut out, source, status);
        }
        self.describe_store(&mut out);
        self.describe_broker(&mut out);
        out.render([self.commit.collect(), self.advice.collect(), self.delivery.collect()].concat())
    }

    fn describe_store(&self, out: &mut Exposition) {
        let store = self.board.store();
        let depth = store.outbox_messages as f64;
        out.gauge("outbox_messages", "Records that wait for the broker.", &[], depth);
        out.gauge("store_size_bytes", "The database's size.", &[], store.size_bytes as f64);
        let help = "1 while the disk is full or failing, or a damaged file lies set aside.";
        out.flag("store_alarm", help, &[], store.alarm.is_some());
        for (kind, count) in store.dropped {
            let help = "What retention, damage or a full queue dropped.";
            out.counter("store_dropped_total", help, &[("kind", kind)], count as f64);
        }
    }

    fn describe_broker(&self, out: &mut Exposition) {
        let broker = self.board.broker();
        if !broker.configured {
            return;
        }
        out.flag("mqtt_connected", "1 while the broker is connected.", &[], broker.connected);
        let counts = self.counts();
        if let Some(is_online) = counts.sparkplug_online {
            out.flag("sparkplug_online", "1 from the node's birth to its death.", &[], is_online);
        }
        for (lane, count) in &counts.disconnects {
            let help = "Connections that ended or could not be made.";
            out.counter("mqtt_reconnects_total", help, &[("lane", lane.name())], *count as f64);
        }
        for (lane, count) in &counts.skipped {
            let help = "Live updates not sent because they would have arrived late.";
            out.counter("mqtt_skipped_total", help, &[("lane", lane.name())], *count as f64);
        }
    }
}

fn describe_source(out: &mut Exposition, source: &str, status: &SourceStatus) {
    let labels = [("source", source)];
    out.flag("source_up", "1 while the source is connected.", &labels, status.up);
    let warnings = status.warnings.len() as f64;
    out.gauge("source_warnings", "Warnings that the source has now.", &labels, warnings);
    let counters = [
        ("samples_total", "Samples received.", status.samples),
        (
            "samples_dropped_total",
            "Samples lost on the wire or in the gateway.",
            status.samples_dropped,
        ),
        ("source_reconnects_total", "Connections that ended or failed.", status.reconnects),
    ];
    for (name, help, count) in counters {
        out.counter(name, help, &labels, count as f64);
    }
    if let Some(offset_s) = status.clock_offset_s.filter(|_| status.up) {
        let help = "The source's clock minus the gateway's.";
        out.gauge("source_clock_offset_seconds", help, &labels, offset_s);
    }
}
