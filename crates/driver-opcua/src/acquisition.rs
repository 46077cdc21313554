//! What subscribing and polling share: the way to tell of values, and reads that one slow node
//! cannot hold up.
//!
//! A server answers a read only when it has every value in it. A node that is slow to read, as one
//! behind a fieldbus can be, is therefore found out, and from then on is read apart.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::pin::pin;
use std::time::Duration;

use grindgate_driver::{Batch, Fault, timeline_s};
use opcua::sync::Mutex;
use opcua::types::{DataValue, NodeId};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep, timeout};

use crate::address::Address;
use crate::client::value_of;
use crate::faults::unless_late;
use crate::nodes::Nodes;
use crate::settings::{Mode, Settings};
use crate::stamp::{Change, Report};
use crate::value::convert;

/// A read that takes this long, or half of `timeout_ms`, is slow.
const SLOW: Duration = Duration::from_secs(1);
/// Between the reads of slow nodes that are polled.
const POLLED_REST: Duration = Duration::from_secs(1);
/// Between reads that only tell whether a node is slow, which load a server that is slow already.
const TRIAL_REST: Duration = Duration::from_secs(15);

/// What acquisition has to tell.
pub(crate) enum Event {
    Report(Report),
    Warning(&'static str, Option<String>),
    /// A warning that lapses unless it is repeated.
    Incident(&'static str, String),
}

/// The answer to a read.
pub(crate) struct Readings {
    /// With the index of each one's address.
    pub(crate) values: Vec<(usize, DataValue)>,
    /// By the server's clock.
    pub(crate) sent_s: Option<f64>,
    pub(crate) arrived_s: f64,
}

/// What either way of acquiring works with.
pub(crate) struct Acquisition<'a> {
    pub(crate) nodes: &'a Nodes,
    pub(crate) addresses: &'a [Address],
    pub(crate) settings: &'a Settings,
    events: mpsc::Sender<Event>,
    /// How long each slow address took to read.
    slow: Mutex<BTreeMap<usize, Duration>>,
    next_search: Mutex<Instant>,
}

impl<'a> Acquisition<'a> {
    pub(crate) fn new(
        nodes: &'a Nodes,
        addresses: &'a [Address],
        settings: &'a Settings,
        events: mpsc::Sender<Event>,
    ) -> Self {
        let (slow, next_search) = (Mutex::default(), Mutex::new(Instant::now()));
        Self { nodes, addresses, settings, events, slow, next_search }
    }

    pub(crate) async fn tell(&self, event: Event) {
        // The receiver outlives the acquisition.
        let _ = self.events.send(event).await;
    }

    /// Marks the slow addresses' values as that much older than the others.
    pub(crate) fn dated(&self, mut batch: Batch) -> Batch {
        for (index, taken) in self.slow.lock().iter() {
            batch.last_seen(*index, batch.complete_until_s - taken.as_secs_f64());
        }
        batch
    }

    /// Reads those of the addresses that are not slow. `None` if that took too long although the
    /// server answers other reads; a fault if it does not.
    pub(crate) async fn read(
        &self,
        mut wanted: Vec<(usize, NodeId)>,
    ) -> Result<Option<Readings>, Fault> {
        wanted.retain(|(index, _)| !self.slow.lock().contains_key(index));
        let mut read = pin!(async {
            let ids = wanted.iter().map(|(_, node)| value_of(node.clone())).collect();
            let reply = self.nodes.read(ids).await?;
            let values = wanted.iter().map(|(index, _)| *index).zip(reply.values).collect();
            Ok(Readings { values, sent_s: reply.sent_s, arrived_s: timeline_s() })
        });
        if let Ok(prompt) = timeout(self.slow_limit(), &mut read).await {
            return prompt.map(Some);
        }
        let (readings, answers) = tokio::join!(read, self.nodes.read(Vec::new()));
        let readings = unless_late(readings)?;
        if readings.is_none() {
            answers?;
        }
        if Instant::now() < *self.next_search.lock() {
            return Ok(readings);
        }
        for (index, node) in &wanted {
            self.read_alone(*index, node.clone()).await?;
        }
        *self.next_search.lock() = Instant::now() + TRIAL_REST;
        Ok(readings.filter(|readings| timeline_s() - readings.arrived_s < SLOW.as_secs_f64()))
    }

    /// Reads the slow nodes now and then: to see whether they still are, and to poll them.
    pub(crate) async fn read_slow_nodes(&self) -> Result<Infallible, Fault> {
        let polls = self.settings.mode == Mode::Poll;
        loop {
            sleep(if polls { POLLED_REST } else { TRIAL_REST }).await;
            let slow: Vec<usize> = self.slow.lock().keys().copied().collect();
            for index in slow {
                let Some(change) = unless_late(self.poll_alone(index).await)? else { continue };
                if polls && self.slow.lock().contains_key(&index) {
                    let (arrived_s, changes) = (timeline_s(), vec![change]);
                    self.tell(Event::Report(Report { arrived_s, changes, ..Report::default() }))
                        .await;
                }
            }
        }
    }

    async fn poll_alone(&self, index: usize) -> Result<Change, Fault> {
        let address = &self.addresses[index];
        let value = match self.nodes.find(address).await? {
            Ok(node) => match self.read_alone(index, node).await? {
                Some(data) => convert(&data, address.part),
                None => Err("takes too long to read. Look at the variable on the control".into()),
            },
            Err(why) => Err(why),
        };
        Ok(Change::unstamped(index, value))
    }

    /// Reads one address, and notes whether it is slower than the server as a whole.
    async fn read_alone(&self, index: usize, node: NodeId) -> Result<Option<DataValue>, Fault> {
        let (mut data, mut taken) = self.timed_read(&node).await?;
        // Once may have been a stall of the network, or of the server as a whole.
        if taken > self.slow_limit() && !self.slow.lock().contains_key(&index) {
            (data, taken) = self.timed_read(&node).await?;
        }
        let is_slow = taken > self.slow_limit() && {
            let started = Instant::now();
            self.nodes.read(Vec::new()).await?;
            started.elapsed() < self.slow_limit() / 2
        };
        match is_slow {
            true => self.slow.lock().insert(index, taken),
            false => self.slow.lock().remove(&index),
        };
        let warning = self.slow_warning();
        self.tell(Event::Warning("slow", warning)).await;
        Ok(data)
    }

    async fn timed_read(&self, node: &NodeId) -> Result<(Option<DataValue>, Duration), Fault> {
        let (client, started) = (self.nodes.client.patient(), Instant::now());
        let reply = unless_late(self.nodes.read_by(&client, vec![value_of(node.clone())]).await)?;
        Ok((reply.and_then(|mut reply| reply.values.pop()), started.elapsed()))
    }

    fn slow_limit(&self) -> Duration {
        SLOW.min(self.settings.timeout / 2)
    }

    fn slow_warning(&self) -> Option<String> {
        let slow = self.slow.lock();
        let (index, taken) = slow.iter().max_by_key(|(_, taken)| **taken)?;
        Some(format!(
            "`{}` takes {:.1} s to read, so its values come late. The other addresses are read \
             without it. Use a variable that the control keeps at hand.",
            self.addresses[*index].text,
            taken.as_secs_f64()
        ))
    }
}
