//! One connection to the broker. With `failure`, it is all that knows the MQTT client library.
//!
//! `rumqttc` reconnects by itself and, in doing so, silently drops whatever was in flight. So a
//! link is never reused: its first error ends it, and the next one starts from the outbox.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use rumqttc::{
    AsyncClient, ConnectionError, Event, EventLoop, LastWill, MqttOptions, Outgoing, Packet, QoS,
    SubscribeReasonCode, TlsConfiguration, Transport,
};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::Instant;

use crate::config::Endpoint;
use crate::failure::{Failure, SILENT};

/// Beyond this many unwritten messages, the link is congested.
const CONGESTED_MESSAGES: usize = 2048;
/// An answer that takes this long shows that a live message would arrive late.
const CONGESTED_AFTER: Duration = Duration::from_secs(2);
/// Far above the window, so that the library never holds a message back or reuses a live id.
const PACKET_IDS: u16 = 1024;
/// Far above what callers that heed `room` and congestion queue, even a birth of every machine.
const QUEUE: usize = 1 << 16;
/// The library's default of 10 KiB would break the connection on a larger packet.
const LARGEST_PACKET_BYTES: usize = 1 << 20;

/// What the broker publishes, at QoS 1, if the link ends without a goodbye.
pub(crate) struct Will {
    pub(crate) topic: String,
    pub(crate) payload: Vec<u8>,
    pub(crate) retain: bool,
}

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
    events: mpsc::Receiver<Result<Event, ConnectionError>>,
    /// In the order sent. An answered one stays until those before it are answered too.
    unanswered: VecDeque<Unanswered>,
    /// QoS 0 messages not yet written to the socket.
    unwritten: usize,
    patience: Duration,
    task: JoinHandle<()>,
}

impl Link {
    /// How many messages may await the broker's answer before [`Link::room`] is nil.
    const WINDOW: usize = 128;

    pub(crate) async fn connect(endpoint: &Endpoint, will: Option<Will>) -> Result<Self, Failure> {
        let (client, mut event_loop) = AsyncClient::new(options(endpoint, will)?, QUEUE);
        event_loop.network_options.set_tcp_nodelay(true);
        // The first poll connects, and returns only on the broker's acceptance.
        event_loop.poll().await?;
        let (sender, events) = mpsc::channel(256);
        Ok(Self {
            client,
            events,
            unanswered: VecDeque::new(),
            unwritten: 0,
            patience: 2 * endpoint.keep_alive,
            task: tokio::spawn(drive(event_loop, sender)),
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
        self.expect_answer(mark);
        Ok(self.client.try_publish(topic, QoS::AtLeastOnce, false, payload)?)
    }

    /// Publishes a retained message at QoS 1. An empty payload clears the topic.
    pub(crate) fn retain(&mut self, topic: String, payload: Vec<u8>) -> Result<(), Failure> {
        self.expect_answer(None);
        Ok(self.client.try_publish(topic, QoS::AtLeastOnce, true, payload)?)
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
            event = self.events.recv() => event.ok_or_else(|| Failure::new("the connection ended"))??,
            () = tokio::time::sleep_until(deadline + self.patience), if !self.is_settled() => {
                return Err(Failure::new(SILENT));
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
            Event::Incoming(Packet::PubAck(ack)) => return self.answer(ack.pkid),
            Event::Incoming(Packet::SubAck(ack)) => {
                let notice = self.answer(ack.pkid);
                let is_denied = ack.return_codes.contains(&SubscribeReasonCode::Failure);
                return match notice {
                    Notice::Progress if is_denied => Notice::Denied,
                    notice => notice,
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

fn options(endpoint: &Endpoint, will: Option<Will>) -> Result<MqttOptions, Failure> {
    // The library joins host and port with a colon; the resolver splits them at the last one.
    let mut options = MqttOptions::new(&endpoint.client_id, &endpoint.host, endpoint.port);
    options
        .set_clean_session(true)
        .set_keep_alive(endpoint.keep_alive)
        .set_inflight(PACKET_IDS)
        .set_max_packet_size(LARGEST_PACKET_BYTES, LARGEST_PACKET_BYTES);
    if let Some(Will { topic, payload, retain }) = will {
        options.set_last_will(LastWill::new(topic, payload, QoS::AtLeastOnce, retain));
    }
    if let Some((username, password)) = &endpoint.login {
        options.set_credentials(username, password.expose());
    }
    if let Some(tls) = &endpoint.tls {
        let config = tls.load(&endpoint.host).map_err(|problems| {
            let lines: Vec<_> =
                problems.iter().map(|p| format!("{}. {}", p.cause, p.fix)).collect();
            Failure { is_before_connect: true, ..Failure::new(lines.join(" ")) }
        })?;
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(config))));
    }
    Ok(options)
}

/// Polls on a task of its own, because a poll that is cancelled can leave a packet half written.
async fn drive(mut event_loop: EventLoop, events: mpsc::Sender<Result<Event, ConnectionError>>) {
    loop {
        let event = event_loop.poll().await;
        let has_failed = event.is_err();
        if events.send(event).await.is_err() || has_failed {
            return;
        }
    }
}
