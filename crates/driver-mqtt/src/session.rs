//! One connection: subscribes, and turns what arrives into batches.

use std::collections::VecDeque;
use std::pin::pin;
use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use futures_util::{StreamExt, stream};
use grindgate_driver::{Driver, Fault, Link, timeline_s};
use grindgate_mqtt::{Endpoint, Failure};
use rumqttc::{AsyncClient, Event, Outgoing, Packet, QoS, SubAck, SubscribeReasonCode};
use tokio::time::{Instant, sleep_until, timeout};

use crate::inbox::Inbox;
use crate::sender_clock::Now;
use crate::sparkplug::Memory;

/// Messages that come closer together than this share a batch.
const BUSY_INTERVAL: Duration = Duration::from_millis(10);
/// With no messages, batches still say that nothing has changed. Feed advice rests on that.
const IDLE_INTERVAL: Duration = Duration::from_millis(50);
const SUBSCRIBE_WITHIN: Duration = Duration::from_secs(5);
const DISCONNECT_WITHIN: Duration = Duration::from_millis(500);

const DENIED: &str = "the broker refused the subscription. Allow this client to read the topic.";

pub(crate) struct Mqtt {
    endpoint: Endpoint,
    inbox: Inbox,
    memory: Memory,
    /// The broker hung up when asked for retained births, as some do on a topic that they do not
    /// know, so the next connection does not ask.
    omits_certificates: bool,
}

/// The subscriptions that the broker has yet to answer.
#[derive(Default)]
struct Asked {
    /// The senders that they are for, until the library writes them. Certificates have none.
    unwritten: VecDeque<Option<usize>>,
    /// The same, with their packets' ids.
    written: Vec<(u16, Option<usize>)>,
}

impl Asked {
    /// At QoS 0, since a value that a broker has to repeat is no longer live.
    fn ask(&mut self, client: &AsyncClient, filter: &str, sender: Option<usize>) {
        self.unwritten.push_back(sender);
        // It fails only once the connection has, which the next poll tells.
        let _ = client.try_subscribe(filter, QoS::AtMostOnce);
    }

    /// The sender whose subscription this answer refuses, if it refuses one.
    fn answer(&mut self, answer: &SubAck) -> Option<usize> {
        let at = self.written.iter().position(|(id, _)| *id == answer.pkid)?;
        let (_, sender) = self.written.remove(at);
        sender.filter(|_| answer.return_codes.contains(&SubscribeReasonCode::Failure))
    }

    fn is_settled(&self) -> bool {
        self.unwritten.is_empty() && self.written.is_empty()
    }
}

#[async_trait]
impl Driver for Mqtt {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        self.listen(link).await.map_err(|Failure { cause, fix, is_refusal, .. }| {
            if is_refusal { Fault::refused(cause, fix) } else { Fault::new(cause, fix) }
        })
    }
}

impl Mqtt {
    pub(crate) fn new(endpoint: Endpoint, inbox: Inbox, memory: Memory) -> Self {
        Self { endpoint, inbox, memory, omits_certificates: false }
    }

    async fn listen(&mut self, link: &mut Link) -> Result<(), Failure> {
        let mut stopped = pin!(link.stopped());
        let (client, event_loop) = tokio::select! {
            connected = self.endpoint.connect(None) => connected?,
            () = &mut stopped => return Ok(()),
        };
        let births = self.memory.recall(self.inbox.births()).await;
        self.inbox.reconnect(&births, timeline_s());
        let mut asked = Asked::default();
        for (sender, filter) in self.inbox.filters().enumerate() {
            asked.ask(&client, filter, Some(sender));
        }
        // A poll that is cancelled can leave a packet half written. A stream keeps it alive.
        let mut events = pin!(stream::unfold(event_loop, |mut event_loop| async move {
            Some((event_loop.poll().await, event_loop))
        }));
        let mut due = pin!(sleep_until(Instant::now() + SUBSCRIBE_WITHIN));
        // When the last batch was sent; `None` until the subscriptions stand.
        let mut sent: Option<Instant> = None;
        loop {
            if sent.is_none() && asked.is_settled() {
                link.connected();
                let is_wanted = !std::mem::take(&mut self.omits_certificates);
                for filter in self.inbox.certificate_filters().filter(|_| is_wanted) {
                    asked.ask(&client, &filter, None);
                }
                sent = Some(Instant::now());
                due.as_mut().reset(Instant::now());
            }
            let mut deadline = due.deadline();
            tokio::select! {
                biased;
                () = &mut stopped => break,
                Some(event) = events.next() => {
                    let event = event.map_err(|error| self.why(&error, &asked, sent.is_some()))?;
                    if let (true, Some(sent)) = (self.hear(event, &mut asked, link), sent) {
                        deadline = sent + BUSY_INTERVAL;
                    }
                }
                () = &mut due => {}
            }
            // A flood of messages would keep the timer from its turn, so the clock decides.
            let now = Instant::now();
            if now >= deadline {
                sent = Some(sent.map(|_| now).ok_or_else(Failure::silent)?);
                self.send(link).await;
                deadline = now + IDLE_INTERVAL;
            }
            if deadline != due.deadline() {
                due.as_mut().reset(deadline);
            }
        }
        let _ = client.try_disconnect();
        let goodbye = Event::Outgoing(Outgoing::Disconnect);
        let said =
            async { while events.next().await.is_some_and(|e| e.is_ok_and(|e| e != goodbye)) {} };
        let _ = timeout(DISCONNECT_WITHIN, said).await;
        Ok(())
    }

    /// Tells whether it was a message.
    fn hear(&mut self, event: Event, asked: &mut Asked, link: &Link) -> bool {
        match event {
            Event::Incoming(Packet::Publish(message)) => {
                let unix_s = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
                let now = Now { timeline_s: timeline_s(), unix_s };
                let lost = self.inbox.take(&message.topic, &message.payload, message.retain, now);
                if lost > 0 {
                    link.count_lost(lost);
                }
                return true;
            }
            Event::Outgoing(Outgoing::Subscribe(id)) => {
                asked.written.extend(asked.unwritten.pop_front().map(|sender| (id, sender)));
            }
            Event::Incoming(Packet::SubAck(answer)) => {
                if let Some(sender) = asked.answer(&answer) {
                    self.inbox.timeline.refuse(sender, DENIED);
                }
            }
            _ => {}
        }
        false
    }

    async fn send(&mut self, link: &mut Link) {
        let (batch, problems) = self.inbox.timeline.batch(timeline_s());
        // Before the batch, so that a bad value is never shown without its cause.
        problems.into_iter().for_each(|(address, problem)| link.address_problem(address, problem));
        self.inbox.warnings().into_iter().for_each(|(key, warning)| link.warn(key, warning));
        if let Some(offset_s) = self.inbox.timeline.clock_offset_s() {
            link.clock_offset(offset_s);
        }
        link.send(batch).await;
        self.memory.keep(std::mem::take(&mut self.inbox.births_changed), || self.inbox.births());
    }

    fn why(&mut self, error: &rumqttc::ConnectionError, asked: &Asked, was_up: bool) -> Failure {
        let failure = self.endpoint.explain(error);
        if !failure.is_hang_up || asked.is_settled() {
            return failure;
        }
        self.omits_certificates |= was_up;
        let fix = match was_up {
            true => {
                "It may not know `$sparkplug/certificates`, so the next connection does without."
            }
            false => "If this repeats, allow this client to read the source's topics.",
        };
        Failure::new("the broker hung up on a subscription", fix)
    }
}
