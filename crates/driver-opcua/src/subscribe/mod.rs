//! A subscription, with a publish loop of our own. The library's hides the times and keep-alives
//! that tell how far the data is complete.

mod granted;
mod items;
mod requests;

use std::convert::Infallible;

use futures_util::stream::FuturesOrdered;
use futures_util::{FutureExt, StreamExt};
use grindgate_driver::{Fault, timeline_s};
use opcua::client::UARequest;
use opcua::client::services::Publish;
use opcua::types::{
    DataChangeNotification, PublishResponse, StatusChangeNotification, StatusCode,
    SubscriptionAcknowledgement,
};

use self::granted::{RESUBSCRIBING, Subscription};
use self::items::Items;
use self::requests::Requests;
use crate::acquisition::{Acquisition, Event};
use crate::client::Client;
use crate::faults::{lost, status_name};
use crate::stamp::Report;

pub(crate) async fn run(acquisition: &Acquisition<'_>) -> Result<Infallible, Fault> {
    let subscription = granted::create(acquisition).await.map_err(lost)?;
    let items = Items::create(acquisition, &subscription).await?;
    tokio::select! {
        failed = publish(acquisition, &subscription, &items) => failed,
        failed = items.audit() => failed,
        failed = acquisition.read_slow_nodes() => failed,
    }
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
            .timeout(patience * (requests::MOST as u32 + 1))
            .send(client.session.channel())
            .boxed()
    };
    let (mut in_flight, mut requests) = (FuturesOrdered::new(), Requests::new());
    let (mut sequence, mut acks) = (Sequence::default(), Vec::new());
    loop {
        for _ in 0..requests.due(in_flight.len()) {
            in_flight.push_back(request(std::mem::take(&mut acks)));
        }
        let Ok(Some(answer)) = tokio::time::timeout(patience, in_flight.next()).await else {
            let cause = "the OPC UA subscription went silent";
            let fix = "Check the control and the network; if it is only slow, raise `timeout_ms`.";
            return Err(Fault::new(cause, fix));
        };
        let arrived_s = timeline_s();
        items.hear();
        let response = match answer.map_err(|error| error.status()) {
            Ok(response) => response,
            Err(StatusCode::BadTooManyPublishRequests) if requests.refused() => continue,
            Err(status) => return Err(lost(status)),
        };
        let message = &response.notification_message;
        let sequence_number = message.sequence_number;
        let has_data = message.notification_data.as_ref().is_some_and(|data| !data.is_empty());
        if !sequence.follows(sequence_number, has_data) {
            return Err(Fault::new("the OPC UA server dropped a message", RESUBSCRIBING));
        }
        let ack = SubscriptionAcknowledgement { subscription_id: subscription.id, sequence_number };
        acks.extend(has_data.then_some(ack));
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
///
/// Where keep-alives do not announce the next number, one message that is lost straight after a
/// keep-alive does not show here. Only the items' audit catches it.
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
}
