//! Commits on their way to the disk, in a queue of bounded size.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use grindgate_core::{Commit, CycleRecord, DressAdvice, Event};
use serde::Serialize;

use crate::retention::Dropped;
use crate::trace_codec;
use crate::{Message, MessageKind};

/// The most that a backlog holds, as counted by [`Entry::size_bytes`].
const MOST_BYTES: usize = 16 << 20;
/// The most in one transaction, so that it fits the write-ahead log's usual size.
const BATCH_BYTES: usize = 512 << 10;
/// A source that can be paused waits while this many entries or bytes are queued. More would not
/// keep the writer any busier.
const BUSY_ENTRIES: usize = 128;
const BUSY_BYTES: usize = 2 * BATCH_BYTES;
/// Under the smallest packet limit of common brokers, which answer a larger one by disconnecting.
const LARGEST_PAYLOAD_BYTES: usize = 64 << 10;

/// A record beside its JSON.
pub(crate) struct Encoded<T> {
    pub(crate) record: Arc<T>,
    pub(crate) json: Arc<str>,
}

impl<T: Serialize> Encoded<T> {
    fn new(record: T) -> Self {
        Self { json: to_json(&record).into(), record: Arc::new(record) }
    }
}

pub(crate) fn to_json(record: &impl Serialize) -> String {
    serde_json::to_string(record).expect("records are plain structs with text keys")
}

pub(crate) fn now_ms() -> i64 {
    let since_epoch = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    since_epoch.as_millis().try_into().unwrap_or(i64::MAX)
}

/// A commit, ready to write.
pub(crate) struct Entry {
    pub(crate) machine: Arc<str>,
    pub(crate) cycle: Option<Encoded<CycleRecord>>,
    pub(crate) trace: Option<Vec<u8>>,
    pub(crate) events: Vec<Encoded<Event>>,
    pub(crate) dress: Option<DressAdvice>,
    pub(crate) state: Arc<str>,
    /// Its part of the outbox; empty until the writer numbers it.
    pub(crate) messages: Vec<Message>,
    pub(crate) stored_ms: i64,
    pub(crate) submitted: Instant,
}

impl Entry {
    pub(crate) fn new(commit: Commit) -> Self {
        let submitted = Instant::now();
        let (cycle, trace) = commit.cycle.unzip();
        Self {
            machine: commit.machine.into(),
            cycle: cycle.map(Encoded::new),
            trace: trace.filter(|t| !t.time_s.is_empty()).map(|t| trace_codec::encode(&t)),
            events: commit.events.into_iter().map(Encoded::new).collect(),
            dress: commit.dress,
            state: commit.state.into(),
            messages: Vec::new(),
            stored_ms: now_ms(),
            submitted,
        }
    }

    fn payloads(&self) -> impl Iterator<Item = (MessageKind, &Arc<str>)> {
        let cycle = self.cycle.iter().map(|cycle| (MessageKind::Cycle, &cycle.json));
        cycle.chain(self.events.iter().map(|event| (MessageKind::Event, &event.json)))
    }

    pub(crate) fn record_count(&self) -> u64 {
        self.payloads().count() as u64
    }

    /// Makes its outbox messages, numbered on from `last_seq`, and returns how many were too large.
    pub(crate) fn number(&mut self, last_seq: &mut i64) -> u64 {
        let sendable = self.payloads().filter(|(_, json)| json.len() <= LARGEST_PAYLOAD_BYTES);
        let messages = sendable.zip(self.stored_ms..).map(|((kind, payload), stored_ms)| {
            *last_seq += 1;
            Message {
                seq: *last_seq,
                stored_ms,
                machine: self.machine.clone(),
                kind,
                payload: payload.clone(),
            }
        });
        self.messages = messages.collect();
        self.record_count() - self.messages.len() as u64
    }

    fn size_bytes(&self) -> usize {
        // Twice the JSON stands for the JSON and the struct that it came from.
        let records: usize = self.payloads().map(|(_, json)| 2 * json.len()).sum();
        size_of::<Self>() + records + self.state.len() + self.trace.as_ref().map_or(0, Vec::len)
    }
}

/// Oldest first.
#[derive(Default)]
pub(crate) struct Backlog {
    entries: VecDeque<Entry>,
    bytes: usize,
    /// How many entries at the front have already given up their traces.
    stripped: usize,
}

impl Backlog {
    pub(crate) fn len(&self) -> usize {
        self.entries.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.len() >= BUSY_ENTRIES || self.bytes >= BUSY_BYTES
    }

    /// Adds an entry. To make room, outdated states go, then the oldest traces, and then the oldest
    /// entries, which are returned.
    pub(crate) fn push(&mut self, entry: Entry, dropped: &mut Dropped) -> Vec<Entry> {
        self.bytes += entry.size_bytes();
        self.entries.push_back(entry);
        if self.bytes > MOST_BYTES {
            self.forget_outdated_states();
        }
        let mut lost = Vec::new();
        while self.bytes > MOST_BYTES {
            if let Some(entry) = self.entries.get_mut(self.stripped) {
                self.stripped += 1;
                if let Some(trace) = entry.trace.take() {
                    self.bytes -= trace.len();
                    dropped.traces += 1;
                }
            } else if let Some(entry) = self.pop() {
                dropped.cycles += u64::from(entry.cycle.is_some());
                dropped.events += entry.events.len() as u64;
                lost.push(entry);
            }
        }
        lost
    }

    /// Keeps each machine's newest state alone. With many kinds of part, a state is far larger than
    /// its record.
    fn forget_outdated_states(&mut self) {
        let mut machines = BTreeSet::new();
        for entry in self.entries.iter_mut().rev().filter(|entry| !entry.state.is_empty()) {
            if !machines.insert(entry.machine.clone()) {
                self.bytes -= std::mem::take(&mut entry.state).len();
            }
        }
    }

    fn pop(&mut self) -> Option<Entry> {
        let entry = self.entries.pop_front()?;
        self.bytes -= entry.size_bytes();
        self.stripped = self.stripped.saturating_sub(1);
        Some(entry)
    }

    /// Takes the oldest entries, as many as suit one transaction.
    pub(crate) fn take_batch(&mut self) -> Vec<Entry> {
        let before = self.bytes;
        std::iter::from_fn(|| (before - self.bytes < BATCH_BYTES).then(|| self.pop())?).collect()
    }

    /// Undoes [`Self::take_batch`].
    pub(crate) fn put_back(&mut self, batch: Vec<Entry>) {
        self.stripped = 0;
        for entry in batch.into_iter().rev() {
            self.bytes += entry.size_bytes();
            self.entries.push_front(entry);
        }
    }
}

#[cfg(test)]
mod tests {
    use grindgate_core::Trace;

    use super::*;

    /// Each is of a machine of its own.
    fn entry(cycle: u64, state_bytes: usize, trace_bytes: usize) -> Entry {
        let mut record = CycleRecord::default();
        record.cycle = cycle;
        let mut commit = Commit::default();
        (commit.machine, commit.cycle) = (cycle.to_string(), Some((record, Trace::default())));
        commit.state = "x".repeat(state_bytes);
        Entry { trace: Some(vec![0; trace_bytes]), ..Entry::new(commit) }
    }

    #[test]
    fn a_full_backlog_gives_up_every_trace_before_its_oldest_record() {
        let (mut backlog, mut dropped) = (Backlog::default(), Dropped::default());
        for cycle in 1..=15 {
            assert!(backlog.push(entry(cycle, 1 << 20, 1 << 20), &mut dropped).is_empty());
        }
        assert_eq!(dropped, Dropped { traces: 15, ..Dropped::default() });

        let lost = backlog.push(entry(16, 1 << 20, 1 << 20), &mut dropped);
        assert_eq!(lost[0].cycle.as_ref().unwrap().record.cycle, 1);
        assert_eq!(dropped, Dropped { traces: 16, cycles: 1, ..Dropped::default() });
        assert_eq!(backlog.len(), 15);
    }

    #[test]
    fn large_states_crowd_out_no_record_and_each_machines_newest_stays() {
        let (mut backlog, mut dropped) = (Backlog::default(), Dropped::default());
        for cycle in 1..=1000 {
            let machine = ["a", "b"][usize::from(cycle == 3)].into();
            assert!(
                backlog
                    .push(Entry { machine, ..entry(cycle, 200_000, 1000) }, &mut dropped)
                    .is_empty()
            );
        }
        assert_eq!((backlog.len(), dropped), (1000, Dropped::default()));
        let has_state = |at: usize| !backlog.entries[at].state.is_empty();
        assert_eq!([0, 2, 999].map(has_state), [false, true, true]);
    }

    #[test]
    fn a_batch_that_is_put_back_comes_out_first_again() {
        let mut backlog = Backlog::default();
        for cycle in 1..=9 {
            backlog.push(entry(cycle, BATCH_BYTES / 3, 0), &mut Dropped::default());
        }
        let batch = backlog.take_batch();
        backlog.put_back(batch);
        let number = |entry: &Entry| entry.cycle.as_ref().unwrap().record.cycle;
        assert_eq!(backlog.take_batch().iter().map(number).collect::<Vec<_>>(), [1, 2, 3]);
    }
}
