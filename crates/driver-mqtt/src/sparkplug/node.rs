//! Follows one edge node and its devices through births, data and deaths.

use std::collections::{BTreeMap, BTreeSet};

use grindgate_mqtt::sparkplug::{Payload, Scalar};
use prost::Message;

use super::birth::{Birth, Births};
use super::device::{Device, REBIRTH, seconds};
use crate::report::{Report, suggest};

/// Enough of a node's devices to suggest one.
const MOST_HEARD: usize = 64;
/// A step of `seq` beyond this is one backwards: a message that was overtaken.
const LONGEST_GAP: u8 = 128;

const DEAD: &str = "the node says that this device is dead. Check its link to the machine.";

pub(crate) struct Node {
    /// `group/node`.
    id: String,
    /// Those with a metric that is read. The node's own metrics are under the empty name.
    devices: BTreeMap<String, Device>,
    /// Every device that has been heard on this connection, read or not.
    heard: BTreeSet<String>,
    uses_stamps: bool,
    seq: Option<u8>,
    bd_seq: Option<u64>,
}

impl Node {
    pub(crate) fn new(group: &str, node: &str, uses_stamps: bool) -> Self {
        let (id, devices, heard) = (format!("{group}/{node}"), BTreeMap::new(), BTreeSet::new());
        Self { id, devices, heard, uses_stamps, seq: None, bd_seq: None }
    }

    pub(crate) fn add(&mut self, address: usize, device: String, name: String) {
        self.devices.entry(device).or_default().wanted.push((address, name));
    }

    /// Starts a connection. The node may have been born again since `remembered`.
    pub(crate) fn reconnect(&mut self, remembered: &Births) {
        (self.seq, self.bd_seq) = (None, None);
        self.heard.clear();
        for (name, device) in &mut self.devices {
            let birth = remembered.get(&format!("{}/{name}", self.id)).cloned();
            device.reconnect(birth);
        }
    }

    pub(crate) fn births(&self) -> impl Iterator<Item = (String, Birth)> {
        let born = self.devices.iter().filter_map(|(name, d)| Some((name, d.birth.clone()?)));
        born.map(|(name, birth)| (format!("{}/{name}", self.id), birth))
    }

    pub(crate) fn birth_count(&self) -> usize {
        self.devices.values().filter(|device| device.birth.is_some()).count()
    }

    /// `group/node`, if its aliases are being read by a birth that was not heard on this connection.
    pub(crate) fn guessed(&self) -> Option<&str> {
        self.devices.values().any(|device| device.is_guessing).then_some(&self.id)
    }

    /// A birth that the broker has retained gives names and types. Its values are old.
    pub(crate) fn learn(&mut self, verb: &str, device: &str, payload: &[u8]) {
        if let ("NBIRTH" | "DBIRTH", Some(device)) = (verb, self.devices.get_mut(device))
            && let (false, Ok(payload)) = (device.is_confirmed, Payload::decode(payload))
        {
            device.bear(&payload.metrics);
        }
    }

    /// What a live message says. `None` if it does not come from the node's present session.
    pub(crate) fn read(&mut self, verb: &str, device: &str, payload: &[u8]) -> Option<Report> {
        let is_own = matches!(verb, "NBIRTH" | "NDATA" | "NDEATH") && device.is_empty();
        if !(is_own || matches!(verb, "DBIRTH" | "DDATA" | "DDEATH") && !device.is_empty()) {
            return None;
        }
        let mut report = Report::default();
        let payload = match decode(payload) {
            Ok(payload) => payload,
            // A death needs no payload to be believed.
            Err(_) if verb.ends_with("DEATH") => Payload::default(),
            Err(why) => {
                self.seq = None;
                self.devices.get(device)?.explain(&mut report, why);
                return Some(report);
            }
        };
        if verb == "NDEATH" {
            return self.die(bd_seq(&payload));
        }
        report.sent_s = seconds(payload.timestamp);
        let is_new_session = verb == "NBIRTH" && self.bear(bd_seq(&payload));
        report.lost = self.count_missing(payload.seq);
        let mut is_changed = false;
        if let Some(device) = self.devices.get_mut(device) {
            match verb {
                "NBIRTH" | "DBIRTH" => device.read_birth(&payload.metrics, &mut report),
                "DDEATH" => device.explain(&mut report, DEAD),
                _ => is_changed = !device.read_data(&payload.metrics, &mut report),
            }
            device.is_heard = true;
        }
        let is_newcomer = self.heard.len() < MOST_HEARD && self.heard.insert(device.into());
        if is_changed {
            self.devices.values_mut().for_each(Device::forget);
            let why =
                format!("the node's metrics have changed since its last known birth. {REBIRTH}");
            self.explain(&mut report, &why);
        } else if report.lost > 0 {
            let why = "messages from the node were lost, so this value may have changed. It is \
                       known again at its next change, or at the next birth.";
            self.explain(&mut report, why);
        } else if is_newcomer || is_new_session {
            self.explain_unheard(&mut report);
        }
        if !self.uses_stamps {
            report.sent_s = None;
            report.readings.iter_mut().for_each(|reading| reading.stamp_s = None);
        }
        Some(report)
    }

    /// Tells whether this is a new session, and not a birth that a host has asked for.
    fn bear(&mut self, bd_seq: Option<u64>) -> bool {
        let is_new = std::mem::replace(&mut self.bd_seq, bd_seq) != bd_seq;
        self.seq = None;
        for device in self.devices.values_mut() {
            device.forget();
            device.is_heard &= !is_new;
        }
        is_new
    }

    /// A will that comes late carries an earlier session's number. Some nodes say goodbye with their
    /// next one's.
    fn die(&mut self, bd_seq: Option<u64>) -> Option<Report> {
        if let (Some(born), Some(died)) = (self.bd_seq, bd_seq)
            && (died as u8).wrapping_sub(born as u8) > 1
        {
            return None;
        }
        (self.seq, self.bd_seq) = (None, None);
        self.devices.values_mut().for_each(|device| device.is_confirmed = false);
        let mut report = Report::default();
        self.explain(&mut report, "the node has left the broker. Check it and its network.");
        Some(report)
    }

    fn count_missing(&mut self, seq: Option<u64>) -> u64 {
        let seq = seq.map(|seq| seq as u8);
        let (Some(last), Some(seq)) = (std::mem::replace(&mut self.seq, seq), seq) else {
            return 0;
        };
        // A node whose `seq` stands still tells nothing by it.
        match seq.wrapping_sub(last).saturating_sub(1) {
            skipped @ ..LONGEST_GAP => skipped.into(),
            _ => 1,
        }
    }

    fn explain(&self, report: &mut Report, why: &str) {
        self.devices.values().for_each(|device| device.explain(report, why));
    }

    fn explain_unheard(&self, report: &mut Report) {
        for (name, device) in self.devices.iter().filter(|(_, device)| !device.is_heard) {
            let others = self.heard.iter().map(String::as_str).filter(|name| !name.is_empty());
            let why = match name.as_str() {
                "" => format!("the node is heard, but has sent no metrics of its own. {REBIRTH}"),
                _ => format!(
                    "the node is heard, but not its device `{name}`. {}",
                    suggest(name, others)
                ),
            };
            device.explain(report, &why);
        }
    }
}

fn decode(payload: &[u8]) -> Result<Payload, &'static str> {
    match Payload::decode(payload) {
        Ok(payload) if payload.uuid() == "SPBV1.0_COMPRESSED" => {
            Err("the payload is compressed. Turn compression off at the node.")
        }
        Ok(payload) => Ok(payload),
        Err(_) => Err("the payload is not Sparkplug B. Check who publishes on this topic."),
    }
}

fn bd_seq(payload: &Payload) -> Option<u64> {
    match payload.metrics.iter().find(|metric| metric.name() == "bdSeq")?.value.as_ref()? {
        Scalar::Long(number) => Some(*number),
        Scalar::Int(number) => Some((*number).into()),
        _ => None,
    }
}
