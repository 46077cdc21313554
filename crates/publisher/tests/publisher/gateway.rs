//! A store, a board and a publisher, with the test in the place of the machines.

use std::time::{Duration, Instant};

use grindgate_board::{Board, Health, SignalStatus, Update};
use grindgate_core::{
    Commit, CycleRecord, Dress, DressAdvice, FeedAdvice, FitQuality, Signal, Trace,
};
use grindgate_publisher::{Metrics, MqttConfig, Publisher};
use grindgate_store::{Store, StoreConfig};
use tempfile::TempDir;
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

pub(crate) const MACHINE: &str = "bore-1";

pub(crate) struct Gateway {
    pub(crate) board: Board,
    pub(crate) store: Store,
    pub(crate) metrics: Metrics,
    pub(crate) stop: CancellationToken,
    dir: TempDir,
}

impl Gateway {
    pub(crate) fn new() -> Self {
        let (dir, board) = (tempfile::tempdir().unwrap(), Board::new("cell-7"));
        board.set_machines([MACHINE]);
        let store = Store::open(dir.path(), &StoreConfig::default(), true, board.clone()).unwrap();
        let metrics = Metrics::new(board.clone(), &store);
        let gateway = Self { board, store, metrics, stop: CancellationToken::new(), dir };
        gateway.set_power(Health::Good);
        gateway
    }

    pub(crate) fn publish(&self, config: &MqttConfig) -> JoinHandle<()> {
        let publisher = Publisher::new(config, self.dir.path(), "cell-7").unwrap();
        let (board, store) = (self.board.clone(), self.store.clone());
        tokio::spawn(publisher.run(board, store, self.metrics.clone(), self.stop.clone()))
    }

    pub(crate) fn set_power(&self, health: Health) {
        self.board.edit_machine(MACHINE, |status| {
            status.signals.insert(Signal::Power, SignalStatus::new("daq", health));
        });
        self.board.post(Update::Status { machine: MACHINE.into() });
    }

    pub(crate) async fn grind(&self, cycles: impl IntoIterator<Item = u64>) {
        for cycle in cycles {
            self.store.submit_waiting(commit(cycle)).await;
        }
        self.store.flush().await;
    }

    /// Feed advice that lapses in the far future.
    pub(crate) fn advise(&self, pct: f64, sampled: Instant) {
        let mut advice = FeedAdvice::default();
        advice.feed_override_pct = Some(pct);
        advice.valid_until_ms = i64::MAX;
        self.board.post(Update::Feed { machine: MACHINE.into(), advice, sampled });
    }

    pub(crate) fn depth(&self) -> u64 {
        self.board.store().outbox_messages
    }

    /// The value of the series that is written like this, after `grindgate_`.
    pub(crate) fn metric(&self, series: &str) -> Option<f64> {
        let (text, start) = (self.metrics.render(), format!("grindgate_{series} "));
        text.lines().find_map(|line| line.strip_prefix(&start)).map(|value| value.parse().unwrap())
    }
}

pub(crate) fn commit(cycle: u64) -> Commit {
    let (id, machine) = (format!("id-{cycle}"), MACHINE.to_owned());
    let mut record = CycleRecord::default();
    record.id = id;
    record.machine = machine.clone();
    record.cycle = cycle;
    record.measured.fit = FitQuality::Good;
    record.measured.tau_s = Some(0.75);
    let reason = format!("after cycle {cycle}");
    let mut advice = DressAdvice::default();
    advice.dress = Dress::Now;
    advice.reason = reason;
    let dress = Some(advice);
    let mut commit = Commit::default();
    commit.machine = machine;
    commit.cycle = Some((record, Trace::default()));
    commit.dress = dress;
    commit
}

/// A sample's time that cannot become stale however slowly the test runs.
pub(crate) fn fresh() -> Instant {
    Instant::now() + Duration::from_secs(3600)
}

pub(crate) async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "still waiting until {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
