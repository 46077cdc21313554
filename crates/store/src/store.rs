//! The handle that the rest of the gateway holds.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::Duration;

use grindgate_board::{Board, Task, Update};
use grindgate_core::Commit;
use tokio_util::sync::CancellationToken;

use crate::backlog::Entry;
use crate::disk::DataDir;
use crate::retention::Dropped;
use crate::shared::{Shared, lock};
use crate::writer::Writer;
use crate::{Lane, OpenError, Outbox, StoreConfig};

/// A handle on the database; clones share it. Dropping the last one closes it.
#[derive(Clone)]
pub struct Store(Arc<Owner>);

struct Owner {
    shared: Arc<Shared>,
    writer: Mutex<Option<JoinHandle<()>>>,
    /// Ends the watch on the writer.
    closing: CancellationToken,
}

impl Owner {
    fn close(&self) {
        self.closing.cancel();
        self.shared.nudge(|inbox| inbox.closing = true);
        let mut writer = lock(&self.writer);
        if writer.take().is_some_and(|writer| writer.join().is_err()) {
            tracing::error!("the database writer panicked; please report this as a bug");
        }
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        self.close();
    }
}

impl Store {
    /// Locks `data_dir` and opens its database. With `outbox`, records are also kept for delivery.
    ///
    /// A damaged file or a full disk is no error here: it becomes an alarm on the board.
    pub fn open(
        data_dir: &Path,
        config: &StoreConfig,
        outbox: bool,
        board: Board,
    ) -> Result<Self, OpenError> {
        let (dir, closing) = (DataDir::lock(data_dir)?, CancellationToken::new());
        // Should opening fail, there was no writer to miss.
        let unopened = closing.clone().drop_guard();
        let pulse = board.tasks().enrol(Task::Store, &closing);
        let (writer, shared) = Writer::start(dir, pulse, config, outbox, board)?;
        let thread = std::thread::Builder::new().name("store".into()).spawn(|| writer.run());
        let thread = thread.map_err(|error| OpenError::unusable(data_dir, error))?;
        unopened.disarm();
        Ok(Self(Arc::new(Owner { shared, writer: Mutex::new(Some(thread)), closing })))
    }

    pub(crate) fn shared(&self) -> &Arc<Shared> {
        &self.0.shared
    }

    /// Queues a commit and returns at once. Should the disk stall until the queue is full, the
    /// oldest traces and then the oldest commits are dropped and counted.
    pub fn submit(&self, commit: Commit) {
        let shared = self.shared();
        let entry = Entry::new(commit);
        let mut dropped = Dropped::default();
        let mut inbox = lock(&shared.inbox);
        let lost = if inbox.closing {
            dropped.cycles = entry.cycle.is_some().into();
            dropped.events = entry.events.len() as u64;
            vec![entry]
        } else {
            let resume = inbox.machines.entry(entry.machine.clone()).or_default();
            if !entry.state.is_empty() {
                resume.state = entry.state.clone();
            }
            resume.dress = entry.dress.clone().or(resume.dress.take());
            inbox.submitted += 1;
            inbox.queue.push(entry, &mut dropped)
        };
        inbox.machines_unsaved |= !lost.is_empty();
        drop(inbox);
        shared.wake.notify_one();
        if dropped != Dropped::default() {
            if lock(&shared.ledger).enabled {
                dropped.unsent = lost.iter().map(Entry::record_count).sum();
            }
            shared.count(dropped);
        }
    }

    /// Like [`Self::submit`], but first waits for a short queue: for sources that can be paused.
    pub async fn submit_waiting(&self, commit: Commit) {
        let mut progress = self.shared().progress.subscribe();
        while lock(&self.shared().inbox).queue.is_busy() {
            // `self` keeps the sender alive, so this cannot fail.
            let _ = progress.changed().await;
        }
        self.submit(commit);
    }

    /// Waits until everything submitted so far has been posted on the board.
    pub async fn flush(&self) {
        let submitted = lock(&self.shared().inbox).submitted;
        let _ = self.shared().progress.subscribe().wait_for(|done| *done >= submitted).await;
    }

    /// Saves what is waiting, closes the database and unlocks the directory. Blocks until then.
    pub fn close(&self) {
        self.0.close();
    }

    /// Calls `watcher` on the writer's thread with every update that the store posts, and the time
    /// since it was submitted. Unlike a subscriber of the board, it misses none. It must be quick.
    pub fn watch(&self, watcher: impl Fn(&Update, Duration) + Send + 'static) {
        lock(&self.shared().watchers).push(Box::new(watcher));
    }

    /// Changes the limits of retention.
    pub fn set_limits(&self, config: &StoreConfig) {
        self.shared().nudge(|inbox| inbox.config = config.clone());
    }

    /// Says whether new records are kept for delivery. Those already waiting stay either way.
    pub fn set_outbox(&self, enabled: bool) {
        lock(&self.shared().ledger).enabled = enabled;
    }

    /// Makes these the lanes that must deliver a message before it is cleared.
    pub fn set_lanes(&self, lanes: &[Lane]) {
        self.shared().edit_ledger(|ledger| ledger.set_lanes(lanes));
    }

    /// The `bdSeq` for Sparkplug's next will: 0 in a new data directory, and then as last set.
    pub fn next_bd_seq(&self) -> u8 {
        lock(&self.shared().inbox).next_bd_seq
    }

    /// Sets it, and waits until it is on the disk or the disk has refused it.
    pub async fn set_next_bd_seq(&self, next: u8) {
        self.shared().nudge(|inbox| inbox.next_bd_seq = next);
        let _ = self.shared().tried_bd_seq.subscribe().wait_for(|tried| *tried == next).await;
    }

    /// The outbox of one of the lanes. Until [`Self::set_lanes`], a new database has only JSON's.
    pub fn outbox(&self, lane: Lane) -> Outbox {
        Outbox::new(self.shared().clone(), lane)
    }
}
