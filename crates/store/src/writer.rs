//! The thread that saves commits and then makes them known.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use grindgate_board::{Board, Pulse, Update};
use tokio::sync::watch;

use crate::backlog::{Backlog, Entry};
use crate::bd_seq::BdSeqFile;
use crate::database::Changes;
use crate::disk::DataDir;
use crate::file::DatabaseFile;
use crate::ledger::{Ledger, Places};
use crate::retention::Dropped;
use crate::shared::{Inbox, Machines, Shared, lock};
use crate::{OpenError, StoreConfig};

/// How often an idle writer saves the lanes' places, and a failing disk is tried again.
const TICK: Duration = Duration::from_secs(1);
const REVIEW_INTERVAL: Duration = Duration::from_secs(5);

/// What the writer takes from the inbox at once.
struct Work {
    batch: Vec<Entry>,
    /// Every machine's state, if the disk may lack one and `batch` has emptied the queue.
    machines: Option<Machines>,
    /// How many commits will have been dealt with after `batch`.
    progress: u64,
    config: StoreConfig,
    damage: Option<String>,
    next_bd_seq: u8,
    is_last: bool,
}

pub(crate) struct Writer {
    shared: Arc<Shared>,
    file: DatabaseFile,
    bd_seq: BdSeqFile,
    /// Commits that have been made known although the disk refused them.
    held: Backlog,
    /// Why and when the last write failed.
    failure: Option<(String, Instant)>,
    /// The lanes' places as the disk has them.
    saved: Places,
    reviewed: Instant,
}

impl Writer {
    pub(crate) fn start(
        dir: DataDir,
        pulse: Pulse,
        config: &StoreConfig,
        outbox: bool,
        board: Board,
    ) -> Result<(Self, Arc<Shared>), OpenError> {
        let (bd_seq, next_bd_seq) = BdSeqFile::open(dir.path());
        let (file, machines, places) = DatabaseFile::open(dir, pulse)?;
        let shared = Arc::new(Shared {
            path: file.path(),
            board,
            inbox: Mutex::new(Inbox {
                machines,
                config: config.clone(),
                next_bd_seq,
                ..Inbox::default()
            }),
            wake: Default::default(),
            ledger: Default::default(),
            progress: watch::Sender::new(0),
            tried_bd_seq: watch::Sender::new(next_bd_seq),
            watchers: Default::default(),
            history_reader: Default::default(),
            outbox_reader: Default::default(),
        });
        shared.edit_ledger(|ledger| *ledger = Ledger::new(outbox, places.clone()));
        shared.count(Dropped::default());
        let now = Instant::now();
        let writer = Self {
            shared: shared.clone(),
            failure: (!file.is_open()).then(|| ("the disk is full".into(), now)),
            file,
            bd_seq,
            held: Backlog::default(),
            saved: places,
            reviewed: now,
        };
        writer.show_alarm();
        Ok((writer, shared))
    }

    pub(crate) fn run(mut self) {
        self.file.review(&self.shared);
        let mut has_chores = true;
        loop {
            let work = self.next_work(has_chores);
            self.file.pulse.beat();
            if let Some(cause) = &work.damage {
                self.file.replace(&self.shared, cause);
            }
            self.commit(work.batch, work.machines.as_ref(), work.is_last);
            self.bd_seq.save(work.next_bd_seq);
            self.shared.tried_bd_seq.send_replace(work.next_bd_seq);
            self.show_alarm();
            self.shared.progress.send_replace(work.progress);
            if work.is_last {
                break;
            }
            has_chores = self.failure.is_none() && self.file.prune(&self.shared, &work.config);
            if self.reviewed.elapsed() >= REVIEW_INTERVAL {
                self.reviewed = Instant::now();
                self.file.review(&self.shared);
            }
        }
        if !self.held.is_empty() {
            tracing::error!("stopping with {} commits that the disk never took", self.held.len());
        }
        self.file.close(&self.shared);
    }

    fn next_work(&self, has_chores: bool) -> Work {
        let patience = if has_chores { Duration::ZERO } else { TICK };
        let is_idle = |inbox: &mut Inbox| inbox.queue.is_empty() && !inbox.nudged && !inbox.closing;
        let waited =
            self.shared.wake.wait_timeout_while(lock(&self.shared.inbox), patience, is_idle);
        let (mut inbox, _) = waited.unwrap_or_else(PoisonError::into_inner);
        inbox.nudged = false;
        let batch = inbox.queue.take_batch();
        let is_drained = inbox.queue.is_empty();
        let wants_machines = is_drained && std::mem::take(&mut inbox.machines_unsaved);
        Work {
            batch,
            machines: wants_machines.then(|| inbox.machines.clone()),
            progress: inbox.submitted - inbox.queue.len() as u64,
            config: inbox.config.clone(),
            damage: inbox.damage.take(),
            next_bd_seq: inbox.next_bd_seq,
            is_last: inbox.closing && is_drained,
        }
    }

    fn commit(&mut self, mut batch: Vec<Entry>, machines: Option<&Machines>, is_last: bool) {
        self.number(&mut batch);
        let may_try = is_last || self.failure.as_ref().is_none_or(|(_, at)| at.elapsed() >= TICK);
        let is_saved = may_try && self.save_held() && self.save(&batch, machines);
        for entry in &batch {
            self.announce(entry);
        }
        self.shared.edit_ledger(|ledger| {
            for entry in &batch {
                ledger.offer(&entry.messages);
                if is_saved {
                    ledger.settle(&entry.messages);
                }
            }
        });
        if !is_saved {
            self.hold(batch, machines.is_some());
        }
    }

    fn number(&self, batch: &mut [Entry]) {
        let (enabled, mut last_seq) = {
            let ledger = lock(&self.shared.ledger);
            (ledger.enabled, ledger.places.last_seq)
        };
        for entry in batch.iter_mut().filter(|_| enabled) {
            let unsent = entry.number(&mut last_seq);
            if unsent > 0 {
                tracing::warn!(machine = &*entry.machine, "a record is too large to publish");
                self.shared.count(Dropped { unsent, ..Dropped::default() });
            }
        }
    }

    fn save_held(&mut self) -> bool {
        while !self.held.is_empty() {
            let batch = self.held.take_batch();
            if !self.save(&batch, None) {
                self.held.put_back(batch);
                return false;
            }
            self.shared.edit_ledger(|ledger| {
                batch.iter().for_each(|entry| ledger.settle(&entry.messages));
            });
        }
        true
    }

    fn save(&mut self, entries: &[Entry], machines: Option<&Machines>) -> bool {
        let places = lock(&self.shared.ledger).places.clone();
        // After a failure the lanes are written regardless, as a test of the disk.
        let lanes_moved = places.delivered != self.saved.delivered || self.failure.is_some();
        if entries.is_empty() && machines.is_none() && !lanes_moved {
            return true;
        }
        let changes = Changes { entries, machines, places: &places, lanes_moved };
        let result = self.file.save(&self.shared, &changes);
        self.failure = result.err().map(|cause| (cause, Instant::now()));
        if self.failure.is_none() {
            self.saved = places;
        }
        self.failure.is_none()
    }

    fn hold(&mut self, batch: Vec<Entry>, machines_unsaved: bool) {
        let mut dropped = Dropped::default();
        let lost: Vec<_> =
            batch.into_iter().flat_map(|e| self.held.push(e, &mut dropped)).collect();
        self.shared.edit_ledger(|ledger| {
            for entry in &lost {
                let cleared = ledger.places.cleared();
                dropped.unsent += entry.messages.iter().filter(|m| m.seq > cleared).count() as u64;
                ledger.settle(&entry.messages);
            }
        });
        lock(&self.shared.inbox).machines_unsaved |= machines_unsaved || !lost.is_empty();
        self.shared.count(dropped);
    }

    fn announce(&self, entry: &Entry) {
        let cycle = entry.cycle.iter().map(|cycle| Update::Cycle(cycle.record.clone()));
        let events = entry.events.iter().map(|event| Update::Event(event.record.clone()));
        let dress = entry.dress.clone();
        let dress = dress.map(|advice| Update::Dress { machine: entry.machine.clone(), advice });
        let waited = entry.submitted.elapsed();
        for update in cycle.chain(events).chain(dress) {
            lock(&self.shared.watchers).iter().for_each(|watcher| watcher(&update, waited));
            self.shared.board.post(update);
        }
    }

    fn show_alarm(&self) {
        let failing = self.failure.as_ref().map(|(cause, _)| {
            format!(
                "the database cannot be written ({cause}). Cycles are still published, but wait in \
                 memory and would not outlast a restart. Free some space, or check the disk."
            )
        });
        let alarm = failing.or_else(|| self.file.alarm());
        if alarm != self.shared.board.store().alarm {
            match &alarm {
                Some(alarm) => tracing::error!("{alarm}"),
                None => tracing::info!("the database is in order again"),
            }
            self.shared.board.edit_store(|status| status.alarm = alarm);
        }
    }
}
