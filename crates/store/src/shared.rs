//! What the store's handles share with its writer thread.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use grindgate_board::{Board, Update};
use grindgate_core::DressAdvice;
use rusqlite::{Connection, OpenFlags};
use tokio::sync::watch;

use crate::backlog::Backlog;
use crate::ledger::Ledger;
use crate::retention::Dropped;
use crate::{StoreConfig, recovery};

pub(crate) type Watcher = Box<dyn Fn(&Update, Duration) + Send>;

/// The database could not be read.
#[derive(Clone, Debug, thiserror::Error)]
#[error("the history cannot be read: {0}")]
pub struct QueryError(pub(crate) String);

/// What a machine resumes from.
#[derive(Clone, Debug, Default)]
pub(crate) struct Resume {
    pub(crate) state: Arc<str>,
    pub(crate) dress: Option<DressAdvice>,
}

pub(crate) type Machines = BTreeMap<Arc<str>, Resume>;

/// The writer's work. Never locked across I/O, so that a slow disk cannot block a submitter.
#[derive(Default)]
pub(crate) struct Inbox {
    pub(crate) queue: Backlog,
    /// As of the newest commit submitted.
    pub(crate) machines: Machines,
    pub(crate) config: StoreConfig,
    /// Some entry of `machines` may be neither on disk nor in a waiting commit.
    pub(crate) machines_unsaved: bool,
    /// What a reader found wrong with the file.
    pub(crate) damage: Option<String>,
    /// The `bdSeq` that Sparkplug's next will may use.
    pub(crate) next_bd_seq: u8,
    /// Something other than the queue needs the writer.
    pub(crate) nudged: bool,
    pub(crate) closing: bool,
    /// Commits submitted so far.
    pub(crate) submitted: u64,
}

pub(crate) struct Shared {
    pub(crate) path: PathBuf,
    pub(crate) board: Board,
    pub(crate) inbox: Mutex<Inbox>,
    pub(crate) wake: Condvar,
    pub(crate) ledger: Mutex<Ledger>,
    /// How many of the commits submitted have been dealt with.
    pub(crate) progress: watch::Sender<u64>,
    /// The last `next_bd_seq` that the writer has saved, or tried to.
    pub(crate) tried_bd_seq: watch::Sender<u8>,
    pub(crate) watchers: Mutex<Vec<Watcher>>,
    /// Apart, so that a long query by the page does not hold up delivery.
    pub(crate) history_reader: Reader,
    pub(crate) outbox_reader: Reader,
}

/// A read-only connection, opened on first use.
pub(crate) type Reader = Mutex<Option<Connection>>;

/// Everything behind the store's locks is plain values, still usable after a holder's panic.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    pub(crate) fn nudge(&self, edit: impl FnOnce(&mut Inbox)) {
        let mut inbox = lock(&self.inbox);
        edit(&mut inbox);
        inbox.nudged = true;
        self.wake.notify_one();
    }

    /// Runs a query, and tells the writer of any damage that it meets.
    pub(crate) fn read<T>(
        &self,
        reader: &Reader,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T>,
    ) -> Result<T, QueryError> {
        let mut reader = lock(reader);
        let open = || Connection::open_with_flags(&self.path, OpenFlags::SQLITE_OPEN_READ_ONLY);
        let result = reader.take().map_or_else(open, Ok).and_then(|sql| {
            let found = query(&sql)?;
            *reader = Some(sql);
            Ok(found)
        });
        result.map_err(|error| {
            if recovery::is_damage(&error) {
                self.nudge(|inbox| inbox.damage = Some(error.to_string()));
            }
            QueryError(error.to_string())
        })
    }

    /// Closes the readers' connections, and keeps them closed during `work`.
    pub(crate) fn without_readers<T>(&self, work: impl FnOnce() -> T) -> T {
        let mut readers = [lock(&self.history_reader), lock(&self.outbox_reader)];
        for reader in &mut readers {
            **reader = None;
        }
        work()
    }

    /// Changes the outbox, and shows its new depth.
    pub(crate) fn edit_ledger<T>(&self, edit: impl FnOnce(&mut Ledger) -> T) -> T {
        let mut ledger = lock(&self.ledger);
        let result = edit(&mut ledger);
        self.board.edit_store(|status| status.outbox_messages = ledger.depth());
        result
    }

    pub(crate) fn count(&self, dropped: Dropped) {
        self.board.edit_store(|status| {
            for (kind, count) in dropped.by_kind() {
                *status.dropped.entry(kind).or_default() += count;
            }
        });
    }
}
