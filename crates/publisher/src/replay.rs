//! One connection's progress through the outbox.

use std::collections::VecDeque;
use std::time::Duration;

use grindgate_store::{Lane, Message, Outbox};
use tokio::time::Instant;

use crate::lane::Context;
use crate::link::Link;
use crate::pace::Pace;
use crate::{Metrics, payload};

/// The most records in flight, and so the most that a cut link repeats. Half the link's window.
const WINDOW: usize = 64;
const RETRY_UNREADABLE: Duration = Duration::from_secs(1);

pub(crate) struct Replay {
    outbox: Outbox,
    lane: Lane,
    metrics: Metrics,
    /// The last message handed out, and the last that the broker is known to have.
    taken: i64,
    confirmed: i64,
    /// The `seq` and `stored_ms` of each message between those two.
    in_flight: VecDeque<(i64, i64)>,
    pace: Pace,
    /// Set while the outbox cannot be read.
    retry_at: Option<Instant>,
}

impl Replay {
    /// Starts after the last message that the lane has delivered.
    pub(crate) fn new(context: &Context, lane: Lane) -> Self {
        let outbox = context.store.outbox(lane);
        let delivered = outbox.delivered();
        Self {
            pace: Pace::new(context.replay_per_s, outbox.last_seq(), Instant::now()),
            outbox,
            lane,
            metrics: context.metrics.clone(),
            taken: delivered,
            confirmed: delivered,
            in_flight: VecDeque::new(),
            retry_at: None,
        }
    }

    pub(crate) fn last_seq(&self) -> i64 {
        self.outbox.last_seq()
    }

    /// How many more records may be in flight.
    pub(crate) fn room(&self) -> usize {
        WINDOW.saturating_sub(self.in_flight.len())
    }

    /// Whether every message has been handed out.
    pub(crate) fn is_drained(&self) -> bool {
        self.taken >= self.last_seq()
    }

    /// Waits until there is something to take, and the pace allows it. It is safe to cancel.
    pub(crate) async fn ready(&mut self) {
        if let Some(retry_at) = self.retry_at {
            tokio::time::sleep_until(retry_at).await;
        }
        self.outbox.wait_after(self.taken).await;
        while self.allowance() == 0 {
            // A new record brings its own allowance.
            let new_record = self.outbox.wait_after(self.pace.last_seq());
            let _ = tokio::time::timeout_at(self.pace.next_step(), new_record).await;
        }
    }

    fn allowance(&mut self) -> usize {
        self.pace.allowance(self.outbox.last_seq(), Instant::now())
    }

    /// The next messages, which the caller must send before it calls anything else here.
    pub(crate) async fn take(&mut self) -> Vec<Message> {
        // The allowance may have lapsed in the instant since `ready`.
        let most = self.room().min(self.allowance()).max(1);
        match self.outbox.read(self.taken, most).await {
            Ok((messages, taken)) => {
                self.pace.spend(messages.len());
                (self.taken, self.retry_at) = (taken, None);
                self.in_flight.extend(messages.iter().map(|m| (m.seq, m.stored_ms)));
                messages
            }
            Err(error) => {
                if self.retry_at.replace(Instant::now() + RETRY_UNREADABLE).is_none() {
                    tracing::warn!("delivery waits, since {error}");
                }
                Vec::new()
            }
        }
    }

    /// The broker has everything up to `seq`.
    pub(crate) fn confirm(&mut self, seq: i64) {
        if seq > self.confirmed {
            self.confirmed = seq;
            self.outbox.acknowledge(seq);
        }
        while let Some((_, stored_ms)) = self.in_flight.pop_front_if(|(sent, _)| *sent <= seq) {
            self.metrics.delivered(self.lane, payload::now_ms().saturating_sub(stored_ms));
        }
    }

    /// Call it at every turn, also while nothing can be sent, so that the pace sees records age.
    /// It steps over messages that the store has dropped, which no answer will ever confirm.
    pub(crate) fn settle(&mut self, link: &Link) {
        self.allowance();
        if link.is_settled() {
            self.confirm(self.taken);
        }
    }
}
