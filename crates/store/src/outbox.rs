//! Records that wait for the broker, and each reader's place among them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use rusqlite::Connection;
use tokio::sync::watch;

use crate::QueryError;
use crate::shared::{Shared, lock};

/// How many saved messages stay in memory too, so that a reader that keeps up never reads the disk.
const RECENT_MESSAGES: usize = 512;

/// A way out of the gateway. Each lane delivers every message, at its own pace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Lane {
    Json,
    Sparkplug,
}

impl Lane {
    pub(crate) const ALL: [Self; 2] = [Self::Json, Self::Sparkplug];

    pub fn name(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Sparkplug => "sparkplug",
        }
    }
}

/// What a [`Message`] carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    Cycle,
    Event,
}

impl MessageKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cycle => "cycle",
            Self::Event => "event",
        }
    }
}

/// A record to deliver.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Its place in the outbox, rising in the order of the commits.
    pub seq: i64,
    /// When it was submitted, in epoch milliseconds. A commit's messages are a millisecond apart,
    /// since a historian keeps only one value for each time.
    pub stored_ms: i64,
    pub machine: Arc<str>,
    pub kind: MessageKind,
    /// The record's JSON.
    pub payload: Arc<str>,
}

/// How far the outbox has been filled and delivered.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Places {
    pub(crate) last_seq: i64,
    /// The last message that each lane has delivered. Never empty.
    pub(crate) delivered: BTreeMap<Lane, i64>,
}

impl Default for Places {
    fn default() -> Self {
        Self { last_seq: 0, delivered: [(Lane::Json, 0)].into() }
    }
}

impl Places {
    /// The last message that no lane needs any more.
    pub(crate) fn cleared(&self) -> i64 {
        self.delivered.values().copied().min().unwrap_or(self.last_seq)
    }
}

/// The outbox's state in memory, which runs ahead of the disk's.
#[derive(Default)]
pub(crate) struct Ledger {
    /// Whether new records enter the outbox.
    pub(crate) enabled: bool,
    pub(crate) places: Places,
    /// The newest messages, with no hole among them.
    recent: VecDeque<Message>,
    /// Messages after this one exist only in `recent`.
    settled: i64,
}

impl Ledger {
    pub(crate) fn new(enabled: bool, places: Places) -> Self {
        Self { enabled, settled: places.last_seq, places, recent: VecDeque::new() }
    }

    pub(crate) fn depth(&self) -> u64 {
        self.places.last_seq.saturating_sub(self.places.cleared()).try_into().unwrap_or(0)
    }

    pub(crate) fn offer(&mut self, messages: &[Message]) {
        self.recent.extend(messages.iter().cloned());
        self.places.last_seq = messages.last().map_or(self.places.last_seq, |last| last.seq);
    }

    /// Notes that these messages, and all before them, are on disk or given up.
    pub(crate) fn settle(&mut self, messages: &[Message]) {
        self.settled = messages.last().map_or(self.settled, |last| last.seq);
        self.trim();
    }

    /// Moves every lane past `seq`, and returns how many messages that skips.
    pub(crate) fn skip_through(&mut self, seq: i64) -> u64 {
        let before = self.depth();
        for delivered in self.places.delivered.values_mut() {
            *delivered = seq.max(*delivered);
        }
        self.trim();
        before - self.depth()
    }

    /// A lane that is new starts with whatever the others have yet to deliver.
    pub(crate) fn set_lanes(&mut self, lanes: &[Lane]) {
        let cleared = self.places.cleared();
        let place = |lane: &Lane| (*lane, *self.places.delivered.get(lane).unwrap_or(&cleared));
        if !lanes.is_empty() {
            self.places.delivered = lanes.iter().map(place).collect();
        }
    }

    fn trim(&mut self) {
        let cleared = self.places.cleared();
        while self.recent.front().is_some_and(|oldest| {
            let is_spare = self.recent.len() > RECENT_MESSAGES && oldest.seq <= self.settled;
            oldest.seq <= cleared || is_spare
        }) {
            self.recent.pop_front();
        }
    }
}

/// One lane's view of the outbox.
pub struct Outbox {
    shared: Arc<Shared>,
    lane: Lane,
    progress: watch::Receiver<u64>,
}

impl Outbox {
    pub(crate) fn new(shared: Arc<Shared>, lane: Lane) -> Self {
        Self { progress: shared.progress.subscribe(), shared, lane }
    }

    /// The `seq` of the newest message.
    pub fn last_seq(&self) -> i64 {
        lock(&self.shared.ledger).places.last_seq
    }

    /// The `seq` of the last message that this lane has delivered.
    pub fn delivered(&self) -> i64 {
        let places = &lock(&self.shared.ledger).places;
        places.delivered.get(&self.lane).copied().unwrap_or(places.last_seq)
    }

    /// Waits until there is a message after `seq`. It is safe to cancel.
    pub async fn wait_after(&mut self, seq: i64) {
        while self.last_seq() <= seq {
            // `self` keeps the sender alive, so this cannot fail.
            let _ = self.progress.changed().await;
        }
    }

    /// Up to `limit` messages after `seq`, in order, and the `seq` to go on from. That lies beyond
    /// the last message where later ones have been dropped.
    pub async fn read(&self, seq: i64, limit: usize) -> Result<(Vec<Message>, i64), QueryError> {
        let seq = seq.max(self.delivered());
        let through = {
            let ledger = lock(&self.shared.ledger);
            let in_memory = ledger.recent.front().map(|oldest| oldest.seq - 1);
            let on_disk = in_memory.unwrap_or(ledger.places.last_seq);
            if seq >= on_disk {
                let first = ledger.recent.partition_point(|message| message.seq <= seq);
                let found: Vec<_> = ledger.recent.range(first..).take(limit).cloned().collect();
                let next = found.last().map_or(seq, |last| last.seq);
                return Ok((found, next));
            }
            on_disk
        };
        let shared = self.shared.clone();
        let query = move |sql: &Connection| read_saved(sql, seq, through, limit);
        let found = tokio::task::spawn_blocking(move || shared.read(&shared.outbox_reader, query))
            .await
            .map_err(|error| QueryError(error.to_string()))??;
        let next = found.last().map_or(through, |last| last.seq);
        Ok((found, next))
    }

    /// Notes that this lane has delivered everything up to `seq`. The disk learns of it within a
    /// second, so a crash repeats at most that second's messages.
    pub fn acknowledge(&self, seq: i64) {
        self.shared.edit_ledger(|ledger| {
            let seq = seq.min(ledger.places.last_seq);
            if let Some(delivered) = ledger.places.delivered.get_mut(&self.lane) {
                *delivered = seq.max(*delivered);
            }
            ledger.trim();
        });
    }
}

fn read_saved(
    sql: &Connection,
    after: i64,
    through: i64,
    limit: usize,
) -> rusqlite::Result<Vec<Message>> {
    let mut query = sql.prepare_cached(
        "SELECT seq, stored_ms, machine, kind = 'cycle', payload FROM outbox
         WHERE seq > ? AND seq <= ? ORDER BY seq",
    )?;
    let rows = query.query_map([after, through], |row| {
        Ok(Message {
            seq: row.get(0)?,
            stored_ms: row.get(1)?,
            machine: row.get(2)?,
            kind: if row.get(3)? { MessageKind::Cycle } else { MessageKind::Event },
            payload: row.get(4)?,
        })
    })?;
    rows.take(limit.max(1)).collect()
}
