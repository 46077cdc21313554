//! Hands each message to the reader of its topic, and what that reads to the timeline. No I/O.

use std::collections::HashMap;

use grindgate_mqtt::sparkplug::NAMESPACE;

use crate::address::{Address, Place};
use crate::sender::{Proof, Sender};
use crate::sender_clock::Now;
use crate::sparkplug::{Births, Node};
use crate::stamp::TimeKey;
use crate::timeline::Timeline;
use crate::topic::Topic;

/// What a Sparkplug-aware broker puts before a birth's topic, to retain it.
const CERTIFICATES: &str = "$sparkplug/certificates/";

/// How messages are judged.
pub(crate) struct Rules {
    pub(crate) max_age_s: f64,
    pub(crate) time_key: TimeKey,
    /// Topics whose last message holds, however old.
    pub(crate) on_change: Vec<String>,
}

enum Reader {
    Topic(Topic),
    Node(Node),
}

pub(crate) struct Inbox {
    /// Each sender's filter and reader.
    readers: Vec<(String, Reader)>,
    /// Each sender's index, by its filter.
    senders: HashMap<String, usize>,
    pub(crate) timeline: Timeline,
    /// A birth may have come or gone since this was last cleared.
    pub(crate) births_changed: bool,
}

/// A node's `seq` runs through all of its devices, so all are needed to notice a lost message.
fn node_filter(group: &str, node: &str) -> String {
    format!("{NAMESPACE}/{group}/+/{node}/#")
}

impl Address {
    fn filter(&self) -> String {
        match &self.place {
            Place::Payload { .. } => self.topic.clone(),
            Place::Metric { group, node, .. } => node_filter(group, node),
        }
    }
}

impl Inbox {
    /// `addresses` has each one's text too.
    pub(crate) fn new(addresses: Vec<(String, Address)>, rules: &Rules) -> Self {
        let listed =
            addresses.iter().filter(|(_, address)| rules.on_change.contains(&address.topic));
        let on_change: Vec<_> = listed.map(|(_, address)| address.filter()).collect();
        let (mut readers, mut senders, mut lanes) = (Vec::new(), Vec::new(), Vec::new());
        let mut indices = HashMap::new();
        for (at, (text, address)) in addresses.into_iter().enumerate() {
            let filter = address.filter();
            let index = *indices.entry(filter.clone()).or_insert_with(|| {
                let is_on_change = on_change.contains(&filter);
                let (reader, proof) = match &address.place {
                    Place::Payload { .. } => (
                        Reader::Topic(Topic::new(rules.time_key.clone(), is_on_change)),
                        Proof::Source,
                    ),
                    Place::Metric { group, node, .. } => {
                        let uses_stamps = rules.time_key != TimeKey::Ignored;
                        (Reader::Node(Node::new(group, node, uses_stamps)), Proof::Will)
                    }
                };
                let proof = if is_on_change { Proof::OnChange } else { proof };
                senders.push(Sender::new(filter.clone(), proof));
                readers.push((filter, reader));
                readers.len() - 1
            });
            match (&mut readers[index].1, address.place) {
                (Reader::Topic(topic), Place::Payload { pointer, layout }) => {
                    topic.add(at, pointer, layout);
                }
                (Reader::Node(node), Place::Metric { device, name, .. }) => {
                    node.add(at, device, name)
                }
                _ => unreachable!("only a node's filter has wildcards"),
            }
            lanes.push((text, index));
        }
        let timeline = Timeline::new(senders, lanes, rules.max_age_s);
        Self { readers, senders: indices, timeline, births_changed: false }
    }

    /// What to subscribe to, in the order of the senders.
    pub(crate) fn filters(&self) -> impl Iterator<Item = &str> {
        self.readers.iter().map(|(filter, _)| filter.as_str())
    }

    /// Where a Sparkplug-aware broker has the nodes' births.
    pub(crate) fn certificate_filters(&self) -> impl Iterator<Item = String> {
        self.nodes().map(|(filter, _)| format!("{CERTIFICATES}{filter}"))
    }

    fn nodes(&self) -> impl Iterator<Item = (&String, &Node)> {
        self.readers.iter().filter_map(|(filter, reader)| match reader {
            Reader::Node(node) => Some((filter, node)),
            Reader::Topic(_) => None,
        })
    }

    fn topics(&self) -> impl Iterator<Item = (&String, &Topic)> {
        self.readers.iter().filter_map(|(filter, reader)| match reader {
            Reader::Topic(topic) => Some((filter, topic)),
            Reader::Node(_) => None,
        })
    }

    pub(crate) fn births(&self) -> Births {
        self.nodes().flat_map(|(_, node)| node.births()).collect()
    }

    pub(crate) fn reconnect(&mut self, remembered: &Births, now_s: f64) {
        self.timeline.reconnect(now_s);
        for (_, reader) in &mut self.readers {
            match reader {
                Reader::Topic(topic) => topic.reconnect(),
                Reader::Node(node) => node.reconnect(remembered),
            }
        }
    }

    /// Returns how many messages are known to have been lost before this one.
    pub(crate) fn take(&mut self, topic: &str, payload: &[u8], is_retained: bool, now: Now) -> u64 {
        if let Some(&sender) = self.senders.get(topic)
            && let Reader::Topic(reader) = &mut self.readers[sender].1
        {
            let report = reader.read(payload, is_retained, now.unix_s);
            match is_retained {
                true => self.timeline.hold(report.readings),
                false => self.timeline.take(sender, report, now),
            }
            return 0;
        }
        self.take_sparkplug(topic, payload, is_retained, now).unwrap_or(0)
    }

    fn take_sparkplug(
        &mut self,
        topic: &str,
        payload: &[u8],
        is_retained: bool,
        now: Now,
    ) -> Option<u64> {
        let certified = topic.strip_prefix(CERTIFICATES);
        let mut levels = certified.unwrap_or(topic).splitn(5, '/');
        levels.next().filter(|namespace| *namespace == NAMESPACE)?;
        let (group, verb, node) = (levels.next()?, levels.next()?, levels.next()?);
        let device = levels.next().unwrap_or("");
        let sender = *self.senders.get(&node_filter(group, node))?;
        let Reader::Node(node) = &mut self.readers[sender].1 else { return None };
        let had_births = node.birth_count();
        let report = match (is_retained, certified) {
            (true, _) => {
                node.learn(verb, device, payload);
                None
            }
            // A live certificate is a copy of a birth that comes on its own topic too.
            (false, Some(_)) => None,
            (false, None) => node.read(verb, device, payload),
        };
        self.births_changed |= verb.ends_with("BIRTH") || node.birth_count() != had_births;
        let lost = report.as_ref()?.lost;
        self.timeline.take(sender, report?, now);
        Some(lost)
    }

    /// Each of the source's warnings by its key, raised or not.
    pub(crate) fn warnings(&self) -> [(&'static str, Option<String>); 3] {
        let order = self.topics().find_map(|(_, topic)| topic.doubted()).map(|(address, fix)| {
            let address = self.timeline.text(address);
            format!("`{address}` makes more sense with its bytes in the other order. {fix}")
        });
        let time = self.topics().find_map(|(name, topic)| {
            let key = topic.missing_time_key()?;
            Some(format!(
                "the messages on `{name}` have no time under `{key}`, so their arrival stands in. \
                 Check `time_key`."
            ))
        });
        let aliases = self.nodes().find_map(|(_, node)| node.guessed()).map(|node| {
            format!(
                "the aliases of `{node}` are read by a birth from before this connection. If its \
                 metrics have changed since, have your Sparkplug host ask for a rebirth."
            )
        });
        [("byte_order", order), ("time_key", time), ("aliases", aliases)]
    }
}
