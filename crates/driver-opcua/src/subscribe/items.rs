//! The monitored items: makes them, retries those that fail, and checks that they tell the truth.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use grindgate_driver::{Fault, Value, timeline_s};
use opcua::client::services::{CreateMonitoredItems, DeleteMonitoredItems};
use opcua::sync::Mutex;
use opcua::types::{
    MonitoredItemCreateRequest, MonitoredItemCreateResult, MonitoredItemNotification,
    MonitoringMode, MonitoringParameters, NodeId, StatusCode, TimestampsToReturn, VariableId,
};

use super::granted::{
    RESUBSCRIBING, Subscription, granted_ms, publishing_warning, sampling_warning,
};
use crate::acquisition::{Acquisition, Event, Readings};
use crate::client::value_of;
use crate::faults::{lost, unless_late};
use crate::nodes::namespace_array;
use crate::stamp::{Change, Report};
use crate::value::{convert, unusable};

const AUDIT_INTERVAL: Duration = Duration::from_secs(1);
/// The handle of the item that watches the namespace table.
const NAMESPACES: u32 = 1;
/// The handle of the item that watches the server's clock. The addresses' handles lie above it.
const CLOCK: u32 = 2;

#[derive(Clone, Default)]
struct Item {
    /// The node that is monitored, and the server's id for the item.
    live: Option<(NodeId, u32)>,
    /// New for each attempt, so that a deleted item's queued values are not taken for its heir's.
    handle: u32,
    sampling: Duration,
    has_reported: bool,
    /// The last value reported, if it was good.
    value: Option<Value>,
    /// Since when reads have contradicted that value, with no report to settle it.
    doubted_since_s: Option<f64>,
}

pub(super) struct Items<'a> {
    acquisition: &'a Acquisition<'a>,
    subscription: &'a Subscription,
    /// One for each address.
    items: Mutex<Vec<Item>>,
    last_handle: Mutex<u32>,
    /// When the last message came.
    heard: Mutex<Instant>,
}

impl<'a> Items<'a> {
    pub(super) async fn create(
        acquisition: &'a Acquisition<'a>,
        subscription: &'a Subscription,
    ) -> Result<Self, Fault> {
        let items = Mutex::new(vec![Item::default(); acquisition.addresses.len()]);
        let items = Self {
            acquisition,
            subscription,
            items,
            last_handle: Mutex::new(CLOCK),
            heard: Mutex::new(Instant::now()),
        };
        if items.renew().await? {
            if subscription.is_taciturn() {
                // Something that always changes has the server send a message in every interval.
                let clock = VariableId::Server_ServerStatus_CurrentTime.into();
                items.monitor(&[items.request(clock, CLOCK, 1)]).await.map_err(lost)?;
            }
            // Last, as the signals have first claim on the server's items. If it is refused, the
            // audit still notices a renumbering.
            let watch = items.request(namespace_array().node_id, NAMESPACES, 1);
            items.monitor(&[watch]).await.map_err(lost)?;
        }
        let warning = publishing_warning(acquisition.settings.publishing, subscription.publishing);
        acquisition.tell(Event::Warning("publishing", warning)).await;
        Ok(items)
    }

    /// The interval of the item that is sampled least often.
    pub(super) fn sampling(&self) -> Duration {
        let items = self.items.lock();
        let live = items.iter().filter(|item| item.live.is_some());
        live.map(|item| item.sampling).max().unwrap_or(self.acquisition.settings.sampling)
    }

    /// Notes that a message has come.
    pub(super) fn hear(&self) {
        *self.heard.lock() = Instant::now();
    }

    /// The change that a notification stands for, if it is about an address.
    pub(super) fn take(&self, news: &MonitoredItemNotification) -> Result<Option<Change>, Fault> {
        let Acquisition { nodes, addresses, .. } = self.acquisition;
        if news.client_handle == NAMESPACES && news.value.status().is_good() {
            nodes.check_namespaces(&news.value)?;
        }
        let mut items = self.items.lock();
        Ok(items.iter().position(|item| item.handle == news.client_handle).map(|index| {
            let change = Change::new(index, addresses[index].part, &news.value, &nodes.client);
            items[index].value = change.value.clone().ok();
            (items[index].has_reported, items[index].doubted_since_s) = (true, None);
            change
        }))
    }

    /// Keep-alives prove only that the subscription lives. After a download, items can be dead
    /// within it, so each is compared with a plain read. Where the server says seldom that nothing
    /// has changed, and its clock ticks seldom too, such reads say it instead.
    pub(super) async fn audit(&self) -> Result<Infallible, Fault> {
        let (publishing, fills_in) =
            (self.subscription.publishing, self.subscription.is_taciturn());
        let mut due = Instant::now() + AUDIT_INTERVAL;
        loop {
            tokio::time::sleep(if fills_in {
                publishing.min(AUDIT_INTERVAL)
            } else {
                AUDIT_INTERVAL
            })
            .await;
            let is_quiet = fills_in && self.heard.lock().elapsed() > publishing;
            // The session is sound for as long as messages arrive, and the publish loop sees to that.
            if is_quiet || Instant::now() >= due {
                unless_late(self.compare(is_quiet).await)?;
            }
            if Instant::now() >= due {
                unless_late(self.renew().await)?;
                due = Instant::now() + AUDIT_INTERVAL;
            }
        }
    }

    /// With `vouch`, a read that agrees with every item counts as a message that nothing has changed.
    async fn compare(&self, mut vouch: bool) -> Result<(), Fault> {
        let items = self.items.lock().clone();
        let live = items.into_iter().enumerate().filter_map(|(i, item)| Some((i, item.live?.0)));
        let Some(Readings { values, sent_s, arrived_s }) =
            self.acquisition.read(live.collect()).await?
        else {
            return Ok(());
        };
        for (index, data) in values {
            let read = convert(&data, self.acquisition.addresses[index].part);
            let is_dead = self.is_dead(index, read.as_ref().ok());
            vouch &= self.items.lock()[index].doubted_since_s.is_none();
            if is_dead {
                self.discard(index, read.err()).await?;
            }
        }
        if vouch {
            // A change that came and went may still be in the server's queue.
            let sampling_s = Some((self.sampling() + self.subscription.publishing).as_secs_f64());
            let report = Report { arrived_s, sent_s, sampling_s, ..Report::default() };
            self.acquisition.tell(Event::Report(report)).await;
        }
        Ok(())
    }

    fn is_dead(&self, index: usize, read: Option<&Value>) -> bool {
        let item = &mut self.items.lock()[index];
        if item.has_reported && item.value.as_ref() == read {
            item.doubted_since_s = None;
            return false;
        }
        let patience =
            item.sampling + self.subscription.publishing + self.acquisition.settings.timeout;
        timeline_s() - *item.doubted_since_s.get_or_insert_with(timeline_s) > patience.as_secs_f64()
    }

    /// Gives up a dead item, so that it is made anew while the others flow. `why` is what was wrong
    /// with the read, if anything.
    async fn discard(&self, index: usize, why: Option<String>) -> Result<(), Fault> {
        if why.is_none() {
            if !self.items.lock().iter().any(|item| item.has_reported) {
                return Err(Fault::new("the OPC UA subscription carries no values", RESUBSCRIBING));
            }
            let text = &self.acquisition.addresses[index].text;
            let warning =
                format!("the server did not report a change of `{text}`. {RESUBSCRIBING}");
            self.acquisition.tell(Event::Incident("unreported", warning)).await;
        }
        self.delete(index).await?;
        let why = why.unwrap_or_else(|| "has stopped reporting, and is subscribed again".into());
        self.report_missing([Change::missing(index, why)]).await;
        Ok(())
    }

    /// Makes an item for each address that has none, or has come to mean another node. Tells
    /// whether the server took all that it was asked to, other than unknown nodes.
    async fn renew(&self) -> Result<bool, Fault> {
        let Acquisition { nodes, addresses, settings, .. } = self.acquisition;
        let queue =
            (settings.timeout + self.subscription.publishing).div_duration_f64(settings.sampling);
        let (mut indexes, mut requests, mut missing) = (Vec::new(), Vec::new(), Vec::new());
        for (index, address) in addresses.iter().enumerate() {
            let found = nodes.find(address).await?;
            let monitored = self.items.lock()[index].live.clone();
            if monitored.is_some_and(|(node, _)| found.as_ref() == Ok(&node)) {
                continue;
            }
            self.delete(index).await?;
            match found {
                Ok(node) => {
                    let handle = self.next_handle();
                    // Before the request, since the first value can overtake its answer.
                    self.items.lock()[index].handle = handle;
                    indexes.push(index);
                    requests.push(self.request(node, handle, queue.clamp(2.0, 1000.0) as u32));
                }
                Err(why) => missing.push(Change::missing(index, why)),
            }
        }
        let results = self.monitor(&requests).await.map_err(lost)?;
        let has_room =
            results.iter().all(|r| r.status_code != StatusCode::BadTooManyMonitoredItems);
        for ((index, request), result) in indexes.into_iter().zip(requests).zip(results) {
            if result.status_code.is_bad() {
                missing.push(Change::missing(index, unusable(result.status_code)));
            } else {
                self.accept(index, request.item_to_monitor.node_id, &result).await;
            }
        }
        self.report_missing(missing).await;
        Ok(has_room)
    }

    async fn accept(&self, index: usize, node: NodeId, result: &MonitoredItemCreateResult) {
        let asked = self.acquisition.settings.sampling;
        let sampling = granted_ms(result.revised_sampling_interval).unwrap_or(asked);
        {
            let item = &mut self.items.lock()[index];
            (item.live, item.sampling) = (Some((node, result.monitored_item_id)), sampling);
        }
        let granted = sampling_warning(asked, self.sampling());
        self.acquisition.tell(Event::Warning("sampling", granted)).await;
        // A queue of one loses values without even an overflow bit.
        let per_message = self.subscription.publishing.div_duration_f64(sampling);
        if f64::from(result.revised_queue_size.max(1)) < per_message.floor() {
            let warning = format!(
                "the server queues {} of the {per_message:.0} samples in each message, and drops \
                 the rest. Lower `publishing_ms`, or set `mode: poll`.",
                result.revised_queue_size
            );
            self.acquisition.tell(Event::Warning("queue", Some(warning))).await;
        }
    }

    async fn report_missing(&self, missing: impl IntoIterator<Item = Change>) {
        let changes: Vec<_> = missing.into_iter().collect();
        if !changes.is_empty() {
            let report = Report { arrived_s: timeline_s(), changes, ..Report::default() };
            self.acquisition.tell(Event::Report(report)).await;
        }
    }

    fn next_handle(&self) -> u32 {
        let mut last = self.last_handle.lock();
        *last = last.checked_add(1).unwrap_or(CLOCK + 1);
        *last
    }

    fn request(&self, node: NodeId, handle: u32, queue_size: u32) -> MonitoredItemCreateRequest {
        let parameters = MonitoringParameters {
            client_handle: handle,
            sampling_interval: 1e3 * self.acquisition.settings.sampling.as_secs_f64(),
            queue_size,
            discard_oldest: true,
            ..Default::default()
        };
        MonitoredItemCreateRequest::new(value_of(node), MonitoringMode::Reporting, parameters)
    }

    /// One result for each request. A call that is refused as a whole is split until the items
    /// that the server does take are found.
    async fn monitor(
        &self,
        mut requests: &[MonitoredItemCreateRequest],
    ) -> Result<Vec<MonitoredItemCreateResult>, StatusCode> {
        // Some servers take each item's first value before they answer.
        let client = self.acquisition.nodes.client.patient();
        let mut batch = client.items_per_call;
        let mut results = Vec::new();
        while !requests.is_empty() {
            let (now, later) = requests.split_at(batch.min(requests.len()));
            let call = CreateMonitoredItems::new(self.subscription.id, &client.session)
                .timestamps_to_return(TimestampsToReturn::Both)
                .items_to_create(now.to_vec());
            match client.send(call).await {
                Ok(made) => results.extend(made.results.into_iter().map(|item| item.result)),
                Err(StatusCode::BadTooManyOperations | StatusCode::BadTooManyMonitoredItems) => {
                    if now.len() > 1 {
                        batch = now.len() / 2;
                        continue;
                    }
                    let status_code = StatusCode::BadTooManyMonitoredItems;
                    results.push(MonitoredItemCreateResult { status_code, ..Default::default() });
                }
                Err(status) => return Err(status),
            }
            requests = later;
        }
        Ok(results)
    }

    async fn delete(&self, index: usize) -> Result<(), Fault> {
        let Item { live, .. } = std::mem::take(&mut self.items.lock()[index]);
        let Some((_, id)) = live else { return Ok(()) };
        let client = &self.acquisition.nodes.client;
        let call = DeleteMonitoredItems::new(self.subscription.id, &client.session).item(id);
        unless_late(client.send(call).await.map_err(lost)).map(drop)
    }
}
