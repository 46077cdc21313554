//! One connection to the broker, and what the broker has yet to answer on it.
//!
//! A link is never reused: its first error ends it, and the next one starts from the outbox.

use std::collections::VecDeque;
use std::time::Duration;

use grindgate_mqtt::{Endpoint, Failure};
use rumqttc::{
    AsyncClient, Event, EventLoop, LastWill, Outgoing, Packet, QoS, SubscribeReasonCode,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::Instant;

/// Beyond this many unwritten messages, the link is congested.
const CONGESTED_MESSAGES: usize = 2048;
/// An answer that takes this long shows that a live message would arrive late.
const CONGESTED_AFTER: Duration = Duration::from_secs(2);

/// Something that the broker said.
pub(crate) enum Notice {
    /// It has everything that was sent up to the request that carried this mark.
    Confirmed(i64),
    Message {
        topic: String,
        payload: Vec<u8>,
        retained: bool,
    },
    /// A subscription was turned down.
    Denied,
    /// A subscription was granted, but at QoS 0 only.
    Downgraded,
    /// Nothing for the caller, but there may be room again.
    Progress,
}

/// A request that the broker must answer.
struct Unanswered {
    /// The library chooses it when it writes the packet.
    packet_id: Option<u16>,
    is_answered: bool,
    mark: Option<i64>,
    since: Instant,
}

pub(crate) struct Link {
    client: AsyncClient,
    events: mpsc::Receiver<Result<Event, Failure>>,
    /// In the order sent. An answered one stays until those before it are answered too.
    unanswered: VecDeque<Unanswered>,
    /// QoS 0 messages not yet written to the socket.
    unwritten: usize,
    /// How many subscriptions the broker has answered.
    subscriptions: usize,
    /// Whether the broker has acknowledged a message; `None` until one is sent that it should.
    has_taken_any: Option<bool>,
    patience: Duration,
    task: JoinHandle<()>,
}

impl Link {
    /// How many messages may await the broker's answer before [`Link::room`] is nil.
    const WINDOW: usize = 128;

    pub(crate) async fn connect(
        endpoint: &Endpoint,
        will: Option<LastWill>,
    ) -> Result<Self, Failure> {
        let (client, event_loop) = endpoint.connect(will).await?;
        let (sender, events) = mpsc::channel(256);
        Ok(Self {
            client,
            events,
            unanswered: VecDeque::new(),
            unwritten: 0,
            subscriptions: 0,
            has_taken_any: None,
            patience: 2 * endpoint.keep_alive,
            task: tokio::spawn(drive(event_loop, endpoint.clone(), sender)),
        })
    }

    /// How many more messages may be sent before waiting for the broker.
    pub(crate) fn room(&self) -> usize {
        if self.unwritten >= CONGESTED_MESSAGES {
            0
        } else {
            Self::WINDOW.saturating_sub(self.unanswered.len())
        }
    }

    /// Whether a message sent now would wait behind others.
    pub(crate) fn is_congested(&self) -> bool {
        self.unwritten >= CONGESTED_MESSAGES
            || self.unanswered.front().is_some_and(|first| first.since.elapsed() > CONGESTED_AFTER)
    }

    /// Whether the broker has answered every request.
    pub(crate) fn is_settled(&self) -> bool {
        self.unanswered.is_empty()
    }

    /// How many subscriptions the broker has answered.
    pub(crate) fn subscriptions(&self) -> usize {
        self.subscriptions
    }

    /// Whether messages were sent at QoS 1, and the broker has acknowledged none.
    pub(crate) fn has_taken_none(&self) -> bool {
        self.has_taken_any == Some(false)
    }

    /// Publishes at QoS 0.
    pub(crate) fn send(&mut self, topic: String, payload: Vec<u8>) -> Result<(), Failure> {
        self.unwritten += 1;
        Ok(self.client.try_publish(topic, QoS::AtMostOnce, false, payload)?)
    }

    /// Publishes at QoS 1. The broker's acknowledgement confirms `mark`.
    pub(crate) fn deliver(
        &mut self,
        topic: String,
        payload: Vec<u8>,
        mark: Option<i64>,
    ) -> Result<(), Failure> {
        self.publish(topic, payload, false, mark)
    }

    /// Publishes a state at QoS 1. An empty payload clears the topic.
    pub(crate) fn state(
        &mut self,
        topic: String,
        payload: Vec<u8>,
        retain: bool,
    ) -> Result<(), Failure> {
        self.publish(topic, payload, retain, None)
    }

    fn publish(
        &mut self,
        topic: String,
        payload: Vec<u8>,
        retain: bool,
        mark: Option<i64>,
    ) -> Result<(), Failure> {
        self.has_taken_any.get_or_insert(false);
        self.expect_answer(mark);
        Ok(self.client.try_publish(topic, QoS::AtLeastOnce, retain, payload)?)
    }

    /// Subscribes at QoS 1. The broker's answer confirms `mark`.
    pub(crate) fn subscribe(&mut self, filter: String, mark: Option<i64>) -> Result<(), Failure> {
        self.expect_answer(mark);
        Ok(self.client.try_subscribe(filter, QoS::AtLeastOnce)?)
    }

    pub(crate) fn unsubscribe(&mut self, filter: String) -> Result<(), Failure> {
        Ok(self.client.try_unsubscribe(filter)?)
    }

    fn expect_answer(&mut self, mark: Option<i64>) {
        let since = Instant::now();
        self.unanswered.push_back(Unanswered { packet_id: None, is_answered: false, mark, since });
    }

    /// Waits for the next thing to happen. It is safe to cancel.
    pub(crate) async fn next(&mut self) -> Result<Notice, Failure> {
        // A broker can answer pings and yet acknowledge nothing.
        let deadline = self.unanswered.front().map_or_else(Instant::now, |first| first.since);
        let event = tokio::select! {
            biased;
            event = self.events.recv() => event.ok_or_else(Failure::silent)??,
            () = tokio::time::sleep_until(deadline + self.patience), if !self.is_settled() => {
                return Err(Failure::silent());
            }
        };
        Ok(self.note(event))
    }

    fn note(&mut self, event: Event) -> Notice {
        match event {
            Event::Outgoing(Outgoing::Publish(0)) => {
                self.unwritten = self.unwritten.saturating_sub(1);
            }
            // The library writes requests in the order given.
            Event::Outgoing(Outgoing::Publish(id) | Outgoing::Subscribe(id)) => {
                if let Some(request) = self.unanswered.iter_mut().find(|r| r.packet_id.is_none()) {
                    request.packet_id = Some(id);
                }
            }
            Event::Incoming(Packet::PubAck(ack)) => {
                self.has_taken_any = Some(true);
                return self.answer(ack.pkid);
            }
            Event::Incoming(Packet::SubAck(ack)) => {
                self.subscriptions = self.subscriptions.saturating_add(1);
                return match (self.answer(ack.pkid), ack.return_codes.first()) {
                    (Notice::Progress, Some(SubscribeReasonCode::Failure)) => Notice::Denied,
                    (Notice::Progress, Some(SubscribeReasonCode::Success(QoS::AtMostOnce))) => {
                        Notice::Downgraded
                    }
                    (notice, _) => notice,
                };
            }
            Event::Incoming(Packet::Publish(message)) => {
                let payload = message.payload.to_vec();
                return Notice::Message { topic: message.topic, payload, retained: message.retain };
            }
            _ => {}
        }
        Notice::Progress
    }

    fn answer(&mut self, id: u16) -> Notice {
        let is_it = |r: &&mut Unanswered| r.packet_id == Some(id) && !r.is_answered;
        if let Some(request) = self.unanswered.iter_mut().find(is_it) {
            request.is_answered = true;
        }
        let mut mark = None;
        while let Some(request) = self.unanswered.pop_front_if(|first| first.is_answered) {
            mark = request.mark.or(mark);
        }
        mark.map_or(Notice::Progress, Notice::Confirmed)
    }

    /// Disconnects so that the will is not published. Call it once the link is settled.
    pub(crate) async fn close(mut self) {
        if self.client.try_disconnect().is_ok() {
            while let Some(Ok(event)) = self.events.recv().await
                && event != Event::Outgoing(Outgoing::Disconnect)
            {}
        }
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Polls on a task of its own, because a poll that is cancelled can leave a packet half written.
async fn drive(
    mut event_loop: EventLoop,
    endpoint: Endpoint,
    events: mpsc::Sender<Result<Event, Failure>>,
) {
    loop {
        let event = event_loop.poll().await.map_err(|error| endpoint.explain(&error));
        let has_failed = event.is_err();
        if events.send(event).await.is_err() || has_failed {
            return;
        }
    }
}
