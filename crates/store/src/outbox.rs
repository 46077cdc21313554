//! Reads the records that wait for the broker, from memory or from the disk.

use std::sync::Arc;

use rusqlite::Connection;
use tokio::sync::watch;

use crate::message::{Lane, Message, MessageKind};
use crate::shared::{QueryError, Shared, lock};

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
        self.shared.edit_ledger(|ledger| ledger.acknowledge(self.lane, seq));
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
