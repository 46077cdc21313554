use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use grindgate_board::Board;
use grindgate_core::{Commit, CycleRecord, Dress, DressAdvice, Event, FitQuality, Stage, Trace};
use grindgate_store::{CycleQuery, Lane, Message, Store, StoreConfig};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rusqlite::Connection;

pub(crate) const MACHINE: &str = "bore-1";

/// A running store with its board.
pub(crate) struct Gateway {
    pub(crate) store: Store,
    pub(crate) board: Board,
}

impl Gateway {
    pub(crate) fn start(dir: &Path) -> Self {
        let board = Board::new("cell-7");
        board.set_machines([MACHINE]);
        Self {
            store: Store::open(dir, &StoreConfig::default(), true, board.clone()).unwrap(),
            board,
        }
    }

    pub(crate) async fn grind(&self, cycles: impl IntoIterator<Item = u64>) {
        for cycle in cycles {
            self.store.submit_waiting(commit(cycle)).await;
        }
        self.store.flush().await;
    }

    /// The numbers of the stored cycles, oldest first.
    pub(crate) fn history(&self) -> Vec<u64> {
        let mut query = CycleQuery::default();
        query.limit = 5000;
        self.store.cycles(MACHINE, &query).unwrap().items.iter().rev().map(|r| r.cycle).collect()
    }

    pub(crate) async fn waiting(&self, lane: Lane) -> Vec<Message> {
        let outbox = self.store.outbox(lane);
        let (mut all, mut seq) = (Vec::new(), outbox.delivered());
        while seq < outbox.last_seq() {
            let (messages, next) = outbox.read(seq, 100).await.unwrap();
            all.extend(messages);
            seq = next;
        }
        all
    }

    /// The numbers of the cycles that a lane has yet to deliver.
    pub(crate) async fn unsent(&self, lane: Lane) -> Vec<u64> {
        let number = |m: &Message| serde_json::from_str::<CycleRecord>(&m.payload).unwrap().cycle;
        self.waiting(lane).await.iter().map(number).collect()
    }

    pub(crate) fn dropped(&self, kind: &str) -> u64 {
        self.board.store().dropped[kind]
    }

    pub(crate) fn alarm(&self) -> String {
        self.board.store().alarm.unwrap_or_default()
    }
}

pub(crate) fn record(cycle: u64) -> CycleRecord {
    let mut record = CycleRecord::default();
    record.schema = 1;
    record.id = format!("cell-7/{MACHINE}/{cycle}");
    record.machine = MACHINE.into();
    record.recipe = "default".into();
    record.cycle = cycle;
    record.time_ms = Some(cycle as i64 * 1000);
    // Brings it to the size of a real record.
    record.dress_reason = Some("r".repeat(1000));
    record.measured.fit = FitQuality::Good;
    record.measured.tau_s = Some(0.75);
    record
}

/// A cycle with a trace of about a kilobyte.
pub(crate) fn commit(cycle: u64) -> Commit {
    let mut random = ChaCha8Rng::seed_from_u64(cycle);
    let mut trace = Trace::default();
    trace.time_s = (0..500).map(|i| i as f32 * 0.25).collect();
    trace.power_kw = (0..500).map(|_| random.random_range(1.0..9.0)).collect();
    trace.stage = vec![Stage::Roughing; 500];
    let mut commit = Commit::default();
    commit.machine = MACHINE.into();
    commit.cycle = Some((record(cycle), trace));
    let advice = commit.dress.insert(DressAdvice::default());
    (advice.dress, advice.reason) = (Dress::Soon, format!("after cycle {cycle}"));
    commit.state = state(cycle);
    commit
}

pub(crate) fn event(machine: &str, kind: &str) -> Commit {
    let mut event = Event::default();
    event.machine = machine.into();
    event.kind = kind.into();
    let mut commit = Commit::default();
    commit.machine = machine.into();
    commit.events = vec![event];
    commit
}

pub(crate) fn state(cycle: u64) -> String {
    format!(r#"{{"cycle":{cycle}}}"#)
}

pub(crate) fn numbers(cycles: impl IntoIterator<Item = u64>) -> Vec<u64> {
    cycles.into_iter().collect()
}

pub(crate) fn database(dir: &Path) -> PathBuf {
    dir.join("grindgate.db")
}

/// Another program's connection to the database.
pub(crate) fn sqlite(dir: &Path) -> Connection {
    Connection::open(database(dir)).unwrap()
}

pub(crate) fn count(sql: &Connection, table: &str) -> i64 {
    sql.query_row(&format!("SELECT count(*) FROM {table}"), [], |row| row.get(0)).unwrap()
}

pub(crate) async fn until(what: &str, mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !holds() {
        assert!(Instant::now() < deadline, "still waiting until {what}");
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
}
