//! The gateway as a Sparkplug B 3.0 edge node.
//!
//! Sparkplug sends data at QoS 0, which the broker never acknowledges. So each batch of records is
//! followed by a repeat of the NCMD subscription: a broker handles a connection's packets in order,
//! and its answer shows that the batch has reached it. Only then do the records leave the outbox.

mod catalogue;
mod host;
mod node;

use std::time::Duration;

use grindgate_board::{Pulse, Update};
use grindgate_mqtt::{Failure, topic};
use grindgate_store::Lane;
use rumqttc::{LastWill, QoS};
use tokio::sync::broadcast::error::RecvError;
use tokio::time::MissedTickBehavior;

use self::host::PrimaryHost;
use self::node::{Address, Moment, Node};
use crate::json::REVIEW_INTERVAL;
use crate::lane::{Context, Protocol, patiently};
use crate::link::{Link, Notice};
use crate::replay::Replay;
use crate::{SparkplugConfig, payload};

/// A disk that stalls holds up a connection by no more than this.
const SAVE_BD_SEQ_WITHIN: Duration = Duration::from_secs(1);

pub(crate) struct SparkplugLane {
    address: Address,
    primary_host: Option<String>,
    /// For the next CONNECT packet.
    next_bd_seq: u8,
    /// The broker hung up without answering the subscription to DCMD, as some do on a client that
    /// has no right to it. No device takes commands, so the next connection does without.
    omits_device_commands: bool,
}

impl SparkplugLane {
    pub(crate) fn new(config: &SparkplugConfig, gateway: &str, next_bd_seq: u8) -> Self {
        let address = Address { group: config.group.clone(), node: topic::level(gateway) };
        let primary_host = config.primary_host.clone();
        Self { address, primary_host, next_bd_seq, omits_device_commands: false }
    }
}

impl Protocol for SparkplugLane {
    const LANE: Lane = Lane::Sparkplug;

    /// The number is used up on disk before the broker sees it, so no crash can bring it back.
    async fn will(&self, context: &Context) -> LastWill {
        let saved = context.store.set_next_bd_seq(self.next_bd_seq.wrapping_add(1));
        let _ = tokio::time::timeout(SAVE_BD_SEQ_WITHIN, saved).await;
        let payload = node::death(self.next_bd_seq);
        LastWill::new(self.address.topic("NDEATH"), payload, QoS::AtLeastOnce, false)
    }

    fn attempted(&mut self) {
        self.next_bd_seq = self.next_bd_seq.wrapping_add(1);
    }

    async fn session(
        &mut self,
        mut link: Link,
        context: &Context,
        pulse: &Pulse,
    ) -> Result<(), Failure> {
        let host = self.primary_host.as_deref().map(PrimaryHost::new);
        let mut filters = vec![self.address.topic("NCMD")];
        if let Some(host) = &host {
            tracing::info!("Sparkplug waits for the primary host on {}", host.topic);
            filters.push(host.topic.clone());
        }
        // Only devices with outputs need it, but Eclipse's compatibility kit expects it of all.
        let hears_devices = !std::mem::take(&mut self.omits_device_commands);
        filters.extend(hears_devices.then(|| self.address.topic("DCMD") + "/+"));
        let asked = filters.len();
        filters.into_iter().try_for_each(|filter| link.subscribe(filter, None))?;
        let mut session = Session {
            address: self.address.clone(),
            bd_seq: self.next_bd_seq.wrapping_sub(1),
            context,
            link,
            replay: Replay::new(context, Lane::Sparkplug),
            host,
            node: None,
            owes_birth: true,
        };
        let ended = session.publish(pulse).await;
        context.metrics.set_sparkplug_online(false);
        let is_hang_up = ended.as_ref().is_err_and(|failure| failure.is_hang_up);
        self.omits_device_commands =
            hears_devices && is_hang_up && session.link.subscriptions() < asked;
        ended?;
        patiently(pulse, session.say_goodbye()).await
    }
}

struct Session<'a> {
    address: Address,
    bd_seq: u8,
    context: &'a Context,
    link: Link,
    replay: Replay,
    host: Option<PrimaryHost>,
    /// `None` until the first birth.
    node: Option<Node>,
    owes_birth: bool,
}

impl Session<'_> {
    /// Ends at a stop, or when the primary host goes offline.
    async fn publish(&mut self, pulse: &Pulse) -> Result<(), Failure> {
        let Context { board, stop, hurry, metrics, .. } = self.context;
        let mut updates = board.subscribe();
        let mut review = tokio::time::interval(REVIEW_INTERVAL);
        review.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            pulse.beat();
            let has_host = self.host.as_ref().is_none_or(|host| host.is_online);
            if !has_host && self.node.is_some() {
                tracing::warn!("the Sparkplug primary host is offline; records wait for it");
                return Ok(());
            }
            // Waiting for room turns a flood of rebirth requests into one birth at a time.
            if has_host && self.owes_birth && self.link.room() > 0 {
                self.birth();
                metrics.set_sparkplug_online(true);
            }
            self.send()?;
            self.replay.settle(&self.link);
            let is_stopping = stop.is_cancelled();
            if is_stopping && (!has_host || self.replay.is_drained()) {
                return Ok(());
            }
            let has_room = !self.owes_birth && self.link.room().min(self.replay.room()) > 0;
            tokio::select! {
                notice = self.link.next() => self.hear(notice?),
                update = updates.recv() => match update {
                    Ok(update) => self.relay(&update),
                    Err(RecvError::Lagged(missed)) => metrics.skipped(Lane::Sparkplug, missed),
                    Err(RecvError::Closed) => return Ok(()),
                },
                () = self.replay.ready(), if has_room => self.send_records().await?,
                _ = review.tick() => self.review(),
                () = stop.cancelled(), if !is_stopping => {}
                () = hurry.cancelled() => return Ok(()),
            }
        }
    }

    fn moment(&self) -> Moment {
        Moment { now_ms: payload::now_ms().unsigned_abs(), last_seq: self.replay.last_seq() }
    }

    fn birth(&mut self) {
        let (at, board) = (self.moment(), &self.context.board);
        let mut node = Node::birth(self.address.clone(), self.bd_seq, board.store().alarm, at);
        node.review(&board.machines(), at);
        (self.node, self.owes_birth) = (Some(node), false);
    }

    /// The node, unless data must wait for a birth or for the link. What it misses meanwhile, the
    /// next review makes up.
    fn speaking_node(&mut self) -> Option<&mut Node> {
        self.node.as_mut().filter(|_| !self.owes_birth && !self.link.is_congested())
    }

    fn review(&mut self) {
        let (at, board) = (self.moment(), &self.context.board);
        if let Some(node) = self.speaking_node() {
            node.review(&board.machines(), at);
            node.set_alarm(board.store().alarm, at);
        }
    }

    fn relay(&mut self, update: &Update) {
        let (at, context) = (self.moment(), self.context);
        let is_born = self.node.is_some();
        match (update, self.speaking_node()) {
            (Update::Feed { machine, advice, sampled }, Some(node))
                if !payload::is_late(advice, *sampled) =>
            {
                node.advise(machine, advice, at);
            }
            (Update::Feed { .. }, _) if is_born => context.metrics.skipped(Lane::Sparkplug, 1),
            (Update::Status { machine } | Update::Dress { machine, .. }, Some(node)) => {
                if let Some(status) = context.board.machine(machine) {
                    node.update(machine, &status, at);
                }
            }
            _ => {}
        }
    }

    fn hear(&mut self, notice: Notice) {
        match notice {
            Notice::Confirmed(seq) => self.replay.confirm(seq),
            Notice::Message { topic, payload, retained } => match &mut self.host {
                Some(host) if host.topic == topic => host.hear(&payload),
                // A retained request would come again with every repeat of the subscription.
                _ if retained || topic != self.address.topic("NCMD") => {}
                _ => self.owes_birth |= node::is_rebirth_request(&payload),
            },
            Notice::Denied => tracing::warn!(
                "the broker refused a Sparkplug subscription. Allow this client to read its NCMD \
                 and DCMD topics, and its primary host's STATE."
            ),
            Notice::Downgraded | Notice::Progress => {}
        }
    }

    async fn send_records(&mut self) -> Result<(), Failure> {
        let messages = self.replay.take().await;
        let (at, board) = (self.moment(), &self.context.board);
        let Some(node) = &mut self.node else { return Ok(()) };
        node.records(&messages, |machine| board.machine(machine).unwrap_or_default(), at);
        if self.replay.is_drained() {
            node.bury_revived(at);
        }
        self.send()?;
        if let Some(last) = messages.last() {
            self.link.subscribe(self.address.topic("NCMD"), Some(last.seq))?;
        }
        Ok(())
    }

    fn send(&mut self) -> Result<(), Failure> {
        let mut said = self.node.iter_mut().flat_map(Node::take);
        said.try_for_each(|(topic, payload)| self.link.send(topic, payload))
    }

    async fn say_goodbye(mut self) -> Result<(), Failure> {
        let has_host = self.host.as_ref().is_none_or(|host| host.is_online);
        self.link.deliver(self.address.topic("NDEATH"), node::death(self.bd_seq), None)?;
        while !self.link.is_settled() {
            // What reached the broker after the host had left must be sent again.
            if let Notice::Confirmed(seq) = self.link.next().await?
                && has_host
            {
                self.replay.confirm(seq);
            }
        }
        self.link.close().await;
        Ok(())
    }
}
