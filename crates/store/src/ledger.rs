//! The outbox in memory: its newest messages, and each lane's place among them.

use std::collections::{BTreeMap, VecDeque};

use crate::message::{Lane, Message};

/// How many saved messages stay in memory too, so that a reader that keeps up never reads the disk.
const RECENT_MESSAGES: usize = 512;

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
    pub(crate) recent: VecDeque<Message>,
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

    /// Moves a lane on to `seq`.
    pub(crate) fn acknowledge(&mut self, lane: Lane, seq: i64) {
        let seq = seq.min(self.places.last_seq);
        if let Some(delivered) = self.places.delivered.get_mut(&lane) {
            *delivered = seq.max(*delivered);
        }
        self.trim();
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
