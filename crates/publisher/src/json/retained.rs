//! Brings the broker's retained messages in line with what is true now.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use crate::payload::Fields;

/// What each topic holds and should hold, on one connection. `None` is an empty topic.
#[derive(Default)]
pub(super) struct Retained {
    held: BTreeMap<String, Fields>,
    due: BTreeMap<String, Option<Fields>>,
    /// The topics of `due`, longest waiting first, so that a busy machine cannot starve another.
    order: VecDeque<String>,
}

impl Retained {
    /// Only the newest wish for a topic is kept, and only a change is sent.
    pub(super) fn want(&mut self, topic: String, fields: Option<Fields>) {
        if let Some(due) = self.due.get_mut(&topic) {
            *due = fields;
        } else if self.held.get(&topic) != fields.as_ref() {
            self.order.push_back(topic.clone());
            self.due.insert(topic, fields);
        }
    }

    /// Wants exactly these topics, and every other one cleared.
    pub(super) fn want_only(&mut self, wanted: Vec<(String, Fields)>) {
        let known = self.held.keys().chain(self.due.keys());
        let mut rest: BTreeSet<String> = known.cloned().collect();
        for (topic, fields) in wanted {
            rest.remove(&topic);
            self.want(topic, Some(fields));
        }
        rest.into_iter().for_each(|topic| self.want(topic, None));
    }

    /// Notes that the broker holds something there from an earlier run.
    pub(super) fn found(&mut self, topic: String) {
        self.held.entry(topic).or_default();
    }

    /// Has these topics sent again at the next wish, even if that is no change.
    pub(super) fn doubt(&mut self, is_doubted: impl Fn(&str) -> bool) {
        let doubted = self.held.iter_mut().filter(|(topic, _)| is_doubted(topic));
        doubted.for_each(|(_, held)| held.clear());
    }

    /// The next change to send, which from now on counts as held.
    pub(super) fn take_due(&mut self) -> Option<(String, Option<Fields>)> {
        let topic = self.order.pop_front()?;
        let fields = self.due.remove(&topic)?;
        match &fields {
            Some(fields) => self.held.insert(topic.clone(), fields.clone()),
            None => self.held.remove(&topic),
        };
        Some((topic, fields))
    }

    pub(super) fn is_settled(&self) -> bool {
        self.order.is_empty()
    }
}
