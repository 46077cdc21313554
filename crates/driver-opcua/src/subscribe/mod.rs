//! A subscription, with a publish loop of our own. The library's hides the times and keep-alives
//! that tell how far the data is complete.

mod items;

use std::convert::Infallible;
use std::time::Duration;

use futures_util::stream::FuturesOrdered;
use futures_util::{FutureExt, StreamExt};
use grindgate_driver::{Fault, timeline_s};
use opcua::client::UARequest;
use opcua::client::services::{CreateSubscription, Publish};
use opcua::types::{
    DataChangeNotification, PublishResponse, StatusChangeNotification, StatusCode,
    SubscriptionAcknowledgement,
};

use self::items::Items;
use crate::client::Client;
use crate::driver::{Acquisition, Event};
use crate::faults::{lost, status_name};
use crate::stamp::Report;

/// The server can send only while it holds a request, and the next is a round trip away.
const REQUESTS_IN_FLIGHT: usize = 3;
/// How long the server keeps a subscription that is not being served.
const LIFETIME: Duration = Duration::from_secs(30);
const RESUBSCRIBING: &str = "The gateway subscribes again; if this repeats, set `mode: poll`.";

/// What the server granted.
struct Subscription {
    id: u32,
    publishing: Duration,
    /// The longest pause between messages when nothing changes.
    keep_alive: Duration,
}

pub(crate) async fn run(acquisition: &Acquisition<'_>) -> Result<Infallible, Fault> {
    let subscription = create(acquisition).await.map_err(lost)?;
    let items = Items::create(acquisition, &subscription).await?;
    tokio::select! {
        failed = publish(acquisition, &subscription, &items) => failed,
        failed = items.audit() => failed,
    }
}

async fn create(acquisition: &Acquisition<'_>) -> Result<Subscription, StatusCode> {
    let client = &acquisition.nodes.client;
    let asked = acquisition.settings.publishing;
    // A keep-alive in every empty interval is what lets the other signals move on promptly.
    let request = CreateSubscription::new(&client.session)
        .publishing_interval(asked)
        .max_keep_alive_count(1)
        .max_lifetime_count((LIFETIME.div_duration_f64(asked) as u32).max(3))
        .publishing_enabled(true);
    let granted = client.send(request).await?;
    let publishing_ms = granted.revised_publishing_interval;
    let count = f64::from(granted.revised_max_keep_alive_count.max(1));
    Ok(Subscription {
        id: granted.subscription_id,
        publishing: granted_ms(publishing_ms).unwrap_or(asked),
        keep_alive: granted_ms(publishing_ms * count).unwrap_or(asked),
    })
}

/// An interval from the server, which may be zero, negative or absurd.
fn granted_ms(milliseconds: f64) -> Option<Duration> {
    (milliseconds > 0.0).then(|| Duration::from_secs_f64(milliseconds.clamp(1e-3, 6e5) / 1e3))
}

async fn publish(
    acquisition: &Acquisition<'_>,
    subscription: &Subscription,
    items: &Items<'_>,
) -> Result<Infallible, Fault> {
    let client = &*acquisition.nodes.client;
    let patience = client.timeout + subscription.keep_alive;
    let request = |acks: Vec<SubscriptionAcknowledgement>| {
        let request = Publish::new(&client.session).acks(acks);
        request
            .timeout(patience * (REQUESTS_IN_FLIGHT as u32 + 1))
            .send(client.session.channel())
            .boxed()
    };
    let mut in_flight: FuturesOrdered<_> =
        (0..REQUESTS_IN_FLIGHT).map(|_| request(Vec::new())).collect();
    let mut sequence = Sequence::default();
    loop {
        let Ok(Some(answer)) = tokio::time::timeout(patience, in_flight.next()).await else {
            let cause = "the OPC UA subscription went silent";
            let fix = "Check the control and the network; if it is only slow, raise `timeout_ms`.";
            return Err(Fault::new(cause, fix));
        };
        let arrived_s = timeline_s();
        let response = match answer.map_err(|error| error.status()) {
            Ok(response) => response,
            Err(StatusCode::BadTooManyPublishRequests) if !in_flight.is_empty() => continue,
            Err(status) => return Err(lost(status)),
        };
        let message = &response.notification_message;
        let sequence_number = message.sequence_number;
        let has_data = message.notification_data.as_ref().is_some_and(|data| !data.is_empty());
        if !sequence.follows(sequence_number, has_data) {
            return Err(Fault::new("the OPC UA server dropped a message", RESUBSCRIBING));
        }
        let ack = SubscriptionAcknowledgement { subscription_id: subscription.id, sequence_number };
        in_flight.push_back(request(has_data.then_some(ack).into_iter().collect()));
        acquisition.tell(Event::Report(report(client, items, &response, arrived_s)?)).await;
    }
}

fn report(
    client: &Client,
    items: &Items<'_>,
    response: &PublishResponse,
    arrived_s: f64,
) -> Result<Report, Fault> {
    let message = &response.notification_message;
    let mut changes = Vec::new();
    for data in message.notification_data.iter().flatten() {
        if let Some(news) = data.inner_as::<StatusChangeNotification>() {
            let status = status_name(news.status);
            let cause = format!("the OPC UA server ended the subscription ({status})");
            return Err(Fault::new(cause, RESUBSCRIBING));
        }
        let values = data.inner_as::<DataChangeNotification>();
        for notification in values.iter().filter_map(|v| v.monitored_items.as_ref()).flatten() {
            changes.extend(items.take(notification)?);
        }
    }
    Ok(Report {
        arrived_s,
        sent_s: client.server_s(response.response_header.timestamp),
        collected_s: client.server_s(message.publish_time),
        sampling_s: (!response.more_notifications).then(|| items.sampling().as_secs_f64()),
        changes,
    })
}

/// Notices a lost message, after which a held value may be wrong.
#[derive(Default)]
struct Sequence {
    /// The last message's number, and whether it had data.
    last: Option<(u32, bool)>,
    /// A keep-alive should carry the next number without using it up. Not every server's does.
    keep_alives_repeat: bool,
}

impl Sequence {
    fn follows(&mut self, number: u32, has_data: bool) -> bool {
        let Some((last, had_data)) = self.last.replace((number, has_data)) else { return true };
        // Some servers repeat the number of their last data instead, so only data can prove it.
        self.keep_alives_repeat |= !had_data && has_data && number == last;
        number <= last.saturating_add(u32::from(had_data || !self.keep_alives_repeat))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_skipped_message_is_noticed_but_keep_alives_and_roll_over_are_not() {
        // Negative numbers stand for keep-alives.
        let verdicts = |numbers: &[i64]| {
            let mut sequence = Sequence::default();
            numbers.iter().all(|n| sequence.follows(n.unsigned_abs() as u32, *n > 0))
        };
        let last = i64::from(u32::MAX);
        assert!(verdicts(&[1, -2, -2, 2, 3, -4, 4]));
        assert!(verdicts(&[1, -2, -3, 4]) && verdicts(&[1, -1, -1, 2]));
        assert!(verdicts(&[last - 1, last, 1, 2]));
        assert!(!verdicts(&[1, 2, 4]));
        assert!(!verdicts(&[1, -2, 2, -3, -4]) && !verdicts(&[1, -2, 2, -3, 4]));
    }

    #[test]
    fn absurd_intervals_from_a_server_are_bounded() {
        assert_eq!(granted_ms(f64::NAN), None);
        assert_eq!(granted_ms(-1.0), None);
        assert_eq!(granted_ms(f64::INFINITY), Some(Duration::from_secs(600)));
    }
}
