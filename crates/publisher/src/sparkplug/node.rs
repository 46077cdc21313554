//! What an edge node says, as a pure function of what it is told.

use std::collections::BTreeMap;

use grindgate_board::MachineStatus;
use grindgate_core::FeedAdvice;
use grindgate_mqtt::sparkplug::{DataType, Metric, NAMESPACE, Payload, Scalar};
use grindgate_mqtt::topic;
use grindgate_store::{Message, MessageKind};
use prost::Message as _;
use serde_json::Value;

use super::catalogue::{Folder, metric};
use crate::payload::{self, Fields, fields};

const REBIRTH: &str = "Node Control/Rebirth";

/// The node's place in the namespace.
#[derive(Clone)]
pub(super) struct Address {
    pub(super) group: String,
    pub(super) node: String,
}

impl Address {
    pub(super) fn topic(&self, verb: &str) -> String {
        format!("{NAMESPACE}/{}/{verb}/{}", self.group, self.node)
    }
}

/// The moment at which the node speaks.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    pub(super) now_ms: u64,
    /// The outbox's newest message. It must be read before the board, which is then as new.
    pub(super) last_seq: i64,
}

/// A machine that has been born.
struct Device {
    /// Its birth stated values at least as new as this message, so those up to it are history.
    born_after: i64,
    /// It has no power signal, and lives only until the backlog has gone out.
    is_revived: bool,
    status: Vec<Metric>,
    dress: Vec<Metric>,
}

/// An edge node from one NBIRTH to the next.
pub(super) struct Node {
    address: Address,
    seq: u8,
    devices: BTreeMap<String, Device>,
    alarm: Option<String>,
    /// Topics and payloads, in the order to send.
    said: Vec<(String, Payload)>,
}

/// The NDEATH payload. It has no `seq`, and no time, being written long before it is published.
pub(super) fn death(bd_seq: u8) -> Vec<u8> {
    Payload { metrics: vec![bd_seq_metric(bd_seq)], ..Payload::default() }.encode_to_vec()
}

fn bd_seq_metric(bd_seq: u8) -> Metric {
    metric("bdSeq", DataType::Int64, Some(&bd_seq.into()))
}

fn alarm_metric(alarm: Option<&str>) -> Metric {
    metric("Storage/alarm", DataType::String, alarm.map(Value::from).as_ref())
}

pub(super) fn is_rebirth_request(payload: &[u8]) -> bool {
    let asks = |m: &Metric| m.name() == REBIRTH && m.value == Some(Scalar::Boolean(true));
    Payload::decode(payload).is_ok_and(|payload| payload.metrics.iter().any(asks))
}

impl Node {
    /// Says NBIRTH. The devices' births follow from [`Self::review`].
    pub(super) fn birth(address: Address, bd_seq: u8, alarm: Option<String>, at: Moment) -> Self {
        let version = env!("CARGO_PKG_VERSION").into();
        let metrics = vec![
            bd_seq_metric(bd_seq),
            metric(REBIRTH, DataType::Boolean, Some(&false.into())),
            metric("Properties/version", DataType::String, Some(&version)),
            alarm_metric(alarm.as_deref()),
        ];
        let mut node = Self { address, seq: 0, devices: BTreeMap::new(), alarm, said: Vec::new() };
        node.say("NBIRTH", None, metrics, at);
        node
    }

    /// What has been said since the last call.
    pub(super) fn take(&mut self) -> impl Iterator<Item = (String, Vec<u8>)> {
        self.said.drain(..).map(|(topic, payload)| (topic, payload.encode_to_vec()))
    }

    /// Makes these the devices.
    pub(super) fn review(&mut self, machines: &BTreeMap<String, MachineStatus>, at: Moment) {
        self.bury_all(|id, device| !device.is_revived && !machines.contains_key(id), at);
        for (machine, status) in machines {
            self.update(machine, status, at);
        }
    }

    pub(super) fn set_alarm(&mut self, alarm: Option<String>, at: Moment) {
        if alarm != self.alarm {
            self.say("NDATA", None, vec![alarm_metric(alarm.as_deref())], at);
            self.alarm = alarm;
        }
    }

    /// A device lives while its power signal does, and reports only what has changed.
    pub(super) fn update(&mut self, machine: &str, status: &MachineStatus, at: Moment) {
        let is_revived = self.devices.get(machine).is_some_and(|device| device.is_revived);
        if !status.is_live() && !is_revived {
            return self.bury(machine, at);
        }
        let Some(device) = self.devices.get_mut(machine) else {
            return self.bear(machine, status, at);
        };
        let (state, dress) = standing_metrics(status);
        let pairs = state.iter().zip(&device.status).chain(dress.iter().zip(&device.dress));
        let changed: Vec<_> = pairs.filter(|(new, old)| new != old).map(|p| p.0.clone()).collect();
        (device.status, device.dress, device.is_revived) = (state, dress, !status.is_live());
        if !changed.is_empty() {
            self.say("DDATA", Some(machine), changed, at);
        }
    }

    pub(super) fn advise(&mut self, machine: &str, advice: &FeedAdvice, at: Moment) {
        if self.devices.contains_key(machine) {
            self.say("DDATA", Some(machine), Folder::Feed.metrics(&fields(advice)), at);
        }
    }

    /// Sends stored records. Data needs a living device, so a dead one is born just for its
    /// records. It stays until [`Self::bury_revived`], or a host would see it come and go with
    /// every batch of a backlog.
    pub(super) fn records(
        &mut self,
        messages: &[Message],
        status_of: impl Fn(&str) -> MachineStatus,
        at: Moment,
    ) {
        for message in messages {
            let machine = &*message.machine;
            if !self.devices.contains_key(machine) {
                self.bear(machine, &status_of(machine), at);
            }
            let is_old = self.devices.get(machine).is_some_and(|d| message.seq <= d.born_after);
            let folder = match message.kind {
                MessageKind::Cycle => Folder::Cycle,
                MessageKind::Event => Folder::Event,
            };
            let mut metrics =
                folder.metrics(&serde_json::from_str(&message.payload).unwrap_or_default());
            for metric in &mut metrics {
                metric.timestamp = message.stored_ms.try_into().ok();
                metric.is_historical = is_old.then_some(true);
            }
            self.say("DDATA", Some(machine), metrics, at);
        }
    }

    /// Ends the devices that were born only for their records.
    pub(super) fn bury_revived(&mut self, at: Moment) {
        self.bury_all(|_, device| device.is_revived, at);
    }

    fn bury_all(&mut self, is_gone: impl Fn(&str, &Device) -> bool, at: Moment) {
        let gone = self.devices.iter().filter(|(id, device)| is_gone(id, device));
        for machine in gone.map(|(id, _)| id.clone()).collect::<Vec<_>>() {
            self.bury(&machine, at);
        }
    }

    /// Feed advice is null in a birth: late advice is dangerous.
    fn bear(&mut self, machine: &str, status: &MachineStatus, at: Moment) {
        let (state, dress) = standing_metrics(status);
        let cycle = Folder::Cycle.metrics(&fields(&status.last_cycle));
        let [event, feed] = [Folder::Event, Folder::Feed].map(|f| f.metrics(&Fields::new()));
        let metrics = [state.clone(), dress.clone(), cycle, event, feed].concat();
        self.say("DBIRTH", Some(machine), metrics, at);
        let (born_after, is_revived) = (at.last_seq, !status.is_live());
        self.devices
            .insert(machine.into(), Device { born_after, is_revived, status: state, dress });
    }

    fn bury(&mut self, machine: &str, at: Moment) {
        if self.devices.remove(machine).is_some() {
            self.say("DDEATH", Some(machine), Vec::new(), at);
        }
    }

    /// Data keeps its datatypes, which the specification discourages but allows, so that a decoder
    /// that keeps no births can read it.
    fn say(&mut self, verb: &str, machine: Option<&str>, mut metrics: Vec<Metric>, at: Moment) {
        for metric in &mut metrics {
            metric.timestamp.get_or_insert(at.now_ms);
        }
        let device = machine.map(|id| format!("/{}", topic::level(id))).unwrap_or_default();
        let (timestamp, seq) = (Some(at.now_ms), Some(self.seq.into()));
        let payload = Payload { timestamp, metrics, seq, uuid: None };
        self.said.push((self.address.topic(verb) + &device, payload));
        self.seq = self.seq.wrapping_add(1);
    }
}

fn standing_metrics(status: &MachineStatus) -> (Vec<Metric>, Vec<Metric>) {
    let state = Folder::Status.metrics(&payload::machine_status(status));
    (state, Folder::Dress.metrics(&fields(&status.dress)))
}

#[cfg(test)]
mod tests {
    use grindgate_board::{Health, SignalStatus};
    use grindgate_core::{Signal, Stage};

    use super::*;

    const AT: Moment = Moment { now_ms: 1_700_000_000_000, last_seq: 0 };

    fn node() -> Node {
        Node::birth(Address { group: "g".into(), node: "n".into() }, 7, None, AT)
    }

    fn machine(health: Health, stage: Stage) -> MachineStatus {
        let mut status = MachineStatus::default();
        status.signals = [(Signal::Power, SignalStatus::new("daq", health))].into();
        status.stage = Some(stage);
        status
    }

    fn topics(node: &Node) -> Vec<&str> {
        node.said.iter().map(|(topic, _)| topic.trim_start_matches("spBv1.0/g/")).collect()
    }

    #[test]
    fn a_device_lives_with_its_power_signal_and_reports_only_changes() {
        let mut node = node();
        let life = [
            (Health::Waiting, Stage::Idle),
            (Health::Good, Stage::Roughing),
            (Health::Good, Stage::Roughing),
            (Health::Good, Stage::Finishing),
            (Health::Down, Stage::Finishing),
            (Health::Down, Stage::Finishing),
        ];
        for (health, stage) in life {
            node.update("m", &machine(health, stage), AT);
        }
        node.advise("m", &FeedAdvice::default(), AT);
        assert_eq!(topics(&node), ["NBIRTH/n", "DBIRTH/n/m", "DDATA/n/m", "DDEATH/n/m"]);
        let changed: Vec<_> = node.said[2].1.metrics.iter().map(Metric::name).collect();
        assert_eq!(changed, ["Status/stage"]);
    }

    #[test]
    fn a_machine_that_leaves_the_configuration_dies() {
        let mut node = node();
        node.review(&[("m".into(), machine(Health::Good, Stage::Idle))].into(), AT);
        node.review(&BTreeMap::new(), AT);
        assert_eq!(topics(&node), ["NBIRTH/n", "DBIRTH/n/m", "DDEATH/n/m"]);
    }

    #[test]
    fn seq_starts_at_0_and_wraps_after_255() {
        let mut node = node();
        (0..300).for_each(|n| node.set_alarm(Some(n.to_string()), AT));
        let seqs: Vec<_> = node.said.iter().map(|(_, payload)| payload.seq).collect();
        assert_eq!(seqs, (0..=300).map(|n| Some(n % 256)).collect::<Vec<_>>());
    }

    /// The expected bytes come from code that `protoc` generated from Eclipse Tahu's schema.
    #[test]
    fn a_zero_is_written_out() {
        assert_eq!(death(0), b"\x12\x0B\x0A\x05bdSeq\x20\x04\x58\x00");
    }

    #[test]
    fn only_a_true_rebirth_metric_is_a_request() {
        let request = b"\x12\x1A\x0A\x14Node Control/Rebirth\x20\x0B\x70\x01";
        assert!(is_rebirth_request(request));
        assert!(!is_rebirth_request(b"\x12\x1A\x0A\x14Node Control/Rebirth\x20\x0B\x70\x00"));
        assert!(!is_rebirth_request(&request[..20]));
    }
}
