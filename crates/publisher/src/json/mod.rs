//! The JSON topics under `<prefix>/<gateway>/`.

mod retained;

use std::time::Duration;

use grindgate_board::{MachineStatus, Pulse, Update};
use grindgate_mqtt::{Failure, topic};
use grindgate_store::Lane;
use rumqttc::{LastWill, QoS};
use serde_json::json;
use tokio::sync::broadcast::error::RecvError;
use tokio::time::MissedTickBehavior;

use self::retained::Retained;
use crate::lane::{Context, Protocol};
use crate::link::{Link, Notice};
use crate::payload::{self, Fields, fields};
use crate::replay::Replay;

/// How often the retained topics are compared with the board, for the changes that it does not
/// announce: a reload, or the store's alarm.
pub(crate) const REVIEW_INTERVAL: Duration = Duration::from_secs(2);
/// The gateway's status is restated this often, in case a broker cluster has published the last
/// connection's will after this one's greeting. Where nothing is retained, every state is, since a
/// subscriber that came later has no other way to learn it.
const REVIEWS_PER_RESTATEMENT: u64 = 30;
/// By then the broker has sent what it retains from earlier runs.
const REVIEWS_OF_LEFTOVERS: u64 = 5;

const STATUS: &str = "status";
const DRESS: &str = "recommendation/dress";

pub(crate) struct JsonLane {
    gateway: String,
    root: String,
    retain: bool,
    /// Leftovers are looked for on the first connection only, since some brokers hang up on a
    /// client that may not subscribe.
    has_connected: bool,
}

impl JsonLane {
    pub(crate) fn new(gateway: &str, root: &str, retain: bool) -> Self {
        Self { gateway: gateway.into(), root: root.into(), retain, has_connected: false }
    }

    fn topic(&self, machine: &str, leaf: &str) -> String {
        format!("{}/{}/{leaf}", self.root, topic::level(machine))
    }

    fn status_topic(&self) -> String {
        format!("{}/{STATUS}", self.root)
    }

    /// Matches every machine's retained topics.
    fn retained_filters(&self) -> [String; 2] {
        [STATUS, DRESS].map(|leaf| format!("{}/+/{leaf}", self.root))
    }

    fn labelled(&self, machine: &str, body: Fields) -> Fields {
        let mut all = fields(&json!({ "gateway": self.gateway, "machine": machine }));
        all.extend(body);
        all
    }

    fn first_message_refused(&self) -> Failure {
        let retained = " If it has no retained messages, set `mqtt.retain: false`.";
        let fix = format!(
            "If this repeats, check that it lets this client publish under `{}/` at QoS 1.{}",
            self.root,
            if self.retain { retained } else { "" }
        );
        Failure::new("the broker accepted the connection, and hung up at the first message", fix)
    }

    fn offline(&self, reason: &str) -> Fields {
        fields(&json!({ "online": false, "gateway": self.gateway, "reason": reason }))
    }
}

impl Protocol for JsonLane {
    const LANE: Lane = Lane::Json;

    async fn will(&self, _: &Context) -> LastWill {
        let payload = json!(self.offline("connection_lost")).to_string().into_bytes();
        LastWill::new(self.status_topic(), payload, QoS::AtLeastOnce, self.retain)
    }

    async fn session(
        &mut self,
        mut link: Link,
        context: &Context,
        pulse: &Pulse,
    ) -> Result<(), Failure> {
        let seeks_leftovers = self.retain && !std::mem::replace(&mut self.has_connected, true);
        for filter in self.retained_filters().into_iter().filter(|_| seeks_leftovers) {
            link.subscribe(filter, None)?;
        }
        let replay = Replay::new(context, Lane::Json);
        let retained = Retained::default();
        let mut session = Session { lane: self, context, link, replay, retained, seeks_leftovers };
        match session.publish(pulse).await {
            // MQTT 3.1.1 gives a broker no other way to refuse a message.
            Err(failure) if failure.is_hang_up && session.link.has_taken_none() => {
                return Err(self.first_message_refused());
            }
            ended => ended?,
        }
        session.say_goodbye().await
    }
}

struct Session<'a> {
    lane: &'a JsonLane,
    context: &'a Context,
    link: Link,
    replay: Replay,
    retained: Retained,
    seeks_leftovers: bool,
}

impl Session<'_> {
    async fn publish(&mut self, pulse: &Pulse) -> Result<(), Failure> {
        let Context { board, stop, hurry, .. } = self.context;
        // Subscribing only now is what keeps advice from before this connection off the wire.
        let mut updates = board.subscribe();
        let mut review = tokio::time::interval(REVIEW_INTERVAL);
        review.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let mut reviews = 0;
        self.review();
        loop {
            pulse.beat();
            self.send_retained()?;
            self.replay.settle(&self.link);
            let has_room = self.link.room().min(self.replay.room()) > 0;
            let is_stopping = stop.is_cancelled();
            if is_stopping && updates.is_empty() && self.replay.is_drained() {
                return Ok(());
            }
            tokio::select! {
                notice = self.link.next() => self.hear(notice?),
                update = updates.recv() => match update {
                    Ok(update) => self.relay(update)?,
                    Err(RecvError::Lagged(missed)) => {
                        self.context.metrics.skipped(Lane::Json, missed);
                        self.review();
                    }
                    Err(RecvError::Closed) => return Ok(()),
                },
                () = self.replay.ready(), if has_room => self.send_records().await?,
                _ = review.tick() => {
                    reviews += 1;
                    self.do_chores(reviews)?;
                }
                () = stop.cancelled(), if !is_stopping => {}
                () = hurry.cancelled() => return Ok(()),
            }
        }
    }

    fn hear(&mut self, notice: Notice) {
        match notice {
            Notice::Confirmed(seq) => self.replay.confirm(seq),
            Notice::Message { topic, payload, retained: true } if !payload.is_empty() => {
                self.retained.found(topic);
            }
            _ => {}
        }
    }

    async fn send_records(&mut self) -> Result<(), Failure> {
        for message in self.replay.take().await {
            let topic = self.lane.topic(&message.machine, message.kind.name());
            self.link.deliver(topic, message.payload.as_bytes().into(), Some(message.seq))?;
        }
        Ok(())
    }

    fn relay(&mut self, update: Update) -> Result<(), Failure> {
        let metrics = &self.context.metrics;
        match update {
            Update::Feed { advice, sampled, .. } if payload::is_late(&advice, sampled) => {
                metrics.skipped(Lane::Json, 1);
            }
            Update::Feed { .. } | Update::Estimate { .. } if self.link.is_congested() => {
                metrics.skipped(Lane::Json, 1);
            }
            Update::Feed { machine, advice, sampled } => {
                self.send_live(&machine, "recommendation/feed_override", fields(&advice))?;
                metrics.advised(sampled.elapsed());
            }
            Update::Estimate { machine, estimate } => {
                self.send_live(&machine, "estimate", fields(&estimate))?;
            }
            Update::Dress { machine, advice } => {
                let advice = self.lane.labelled(&machine, fields(&advice));
                self.retained.want(self.lane.topic(&machine, DRESS), Some(advice));
            }
            Update::Status { machine } => {
                if let Some(status) = self.context.board.machine(&machine) {
                    let status = self.lane.labelled(&machine, payload::machine_status(&status));
                    self.retained.want(self.lane.topic(&machine, STATUS), Some(status));
                }
            }
            // Cycles and events come through the outbox.
            _ => {}
        }
        Ok(())
    }

    fn send_live(&mut self, machine: &str, leaf: &str, body: Fields) -> Result<(), Failure> {
        let payload = payload::stamped(self.lane.labelled(machine, body));
        self.link.send(self.lane.topic(machine, leaf), payload)
    }

    fn do_chores(&mut self, reviews: u64) -> Result<(), Failure> {
        if self.seeks_leftovers && reviews == REVIEWS_OF_LEFTOVERS {
            self.lane.retained_filters().into_iter().try_for_each(|f| self.link.unsubscribe(f))?;
        }
        if reviews.is_multiple_of(REVIEWS_PER_RESTATEMENT) {
            let status = self.lane.status_topic();
            self.retained.doubt(|topic| !self.lane.retain || topic == status);
        }
        self.review();
        Ok(())
    }

    fn review(&mut self) {
        let gateway = json!({
            "online": true,
            "gateway": self.lane.gateway,
            "version": env!("CARGO_PKG_VERSION"),
            "storage_alarm": self.context.board.store().alarm,
        });
        self.want_all(fields(&gateway), payload::machine_status);
    }

    fn want_all(&mut self, gateway: Fields, describe: fn(&MachineStatus) -> Fields) {
        let lane = self.lane;
        let mut wanted = vec![(lane.status_topic(), gateway)];
        for (machine, status) in &self.context.board.machines() {
            wanted.push((lane.topic(machine, STATUS), lane.labelled(machine, describe(status))));
            if let Some(advice) = &status.dress {
                wanted.push((lane.topic(machine, DRESS), lane.labelled(machine, fields(advice))));
            }
        }
        self.retained.want_only(wanted);
    }

    /// Retained topics and records each have their own share of the link, so that neither a long
    /// backlog nor a stream of changes keeps the other waiting.
    fn send_retained(&mut self) -> Result<(), Failure> {
        while self.link.room() > self.replay.room()
            && let Some((topic, fields)) = self.retained.take_due()
        {
            let payload = fields.map(payload::stamped).unwrap_or_default();
            self.link.state(topic, payload, self.lane.retain)?;
        }
        Ok(())
    }

    async fn say_goodbye(mut self) -> Result<(), Failure> {
        let stopped = |_: &MachineStatus| fields(&json!({ "online": false, "state": "offline" }));
        self.want_all(self.lane.offline("stopped"), stopped);
        while !(self.retained.is_settled() && self.link.is_settled()) {
            self.send_retained()?;
            let notice = self.link.next().await?;
            self.hear(notice);
        }
        self.link.close().await;
        Ok(())
    }
}
