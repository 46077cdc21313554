//! Warnings, alarms and changeovers, and the cycles at which the notable ones came.

use std::collections::BTreeMap;

use grindgate_core::{Event, EventKind, Severity};

use super::finding::Finding;
use crate::count;

/// So many cycles are named for each kind of event.
const NAMED: usize = 10;

/// The kinds whose cycles are named, each with what to call one and what it means.
const NOTABLE: [(EventKind, &str, &str); 3] = [
    (
        EventKind::WheelBreakdown,
        "break-down",
        "The wheel shed its grits, and has probably lost its form: gauge the parts from there to the next dressing.",
    ),
    (
        EventKind::OffSignature,
        "odd cycle",
        "The power left the usual band of its kind: look at these parts.",
    ),
    (
        EventKind::NewSignature,
        "changeover",
        "Another kind of part began with no signal to say so. Each kind has figures of its own.",
    ),
];

/// A wheel that becomes due is routine, and has a finding of its own.
pub fn is_trouble(event: &Event) -> bool {
    event.severity != Severity::Info && !event.is(EventKind::DressDue)
}

#[derive(Debug, Default)]
pub(super) struct Incidents {
    /// By kind, of which there is a fixed list: how many, and where the first were.
    by_kind: BTreeMap<String, (u64, Vec<String>)>,
}

impl Incidents {
    /// `part` names the event's part, where its cycle's number does not.
    pub(super) fn add(&mut self, event: &Event, part: Option<String>) {
        if is_trouble(event) || event.is(EventKind::NewSignature) {
            let (count, places) = self.by_kind.entry(event.kind.clone()).or_default();
            *count += 1;
            let part = part.map(|part| format!(" ({part})")).unwrap_or_default();
            places.extend(
                event.cycle.filter(|_| places.len() < NAMED).map(|cycle| format!("{cycle}{part}")),
            );
        }
    }

    /// The warnings and alarms in words, the commonest first.
    pub(super) fn warnings(&self) -> Vec<(String, u64)> {
        let trouble =
            self.by_kind.iter().filter(|(kind, _)| *kind != EventKind::NewSignature.name());
        let mut warnings: Vec<_> =
            trouble.map(|(kind, (count, _))| (kind.replace('_', " "), *count)).collect();
        warnings.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        warnings
    }

    /// For each notable kind that occurred: how many, where, and what that means.
    pub(super) fn notable(&self) -> impl Iterator<Item = (String, String, &'static str)> {
        NOTABLE.into_iter().filter_map(|(kind, noun, meaning)| {
            let (total, places) = self.by_kind.get(kind.name())?;
            let more = total - places.len() as u64;
            let more = if more > 0 { format!(" and {more} more") } else { String::new() };
            let cycles = if *total == 1 { "cycle" } else { "cycles" };
            Some((count(*total, noun), format!("{cycles} {}{more}", places.join(", ")), meaning))
        })
    }

    pub(super) fn finding(&self) -> Option<Finding> {
        let headline =
            self.notable().map(|(how_many, ..)| how_many).reduce(|a, b| format!("{a}, {b}"))?;
        let details = self
            .notable()
            .map(|(how_many, places, meaning)| format!("{how_many}: {places}. {meaning}"));
        Some(Finding::new("To look at", "", format!("{headline}."), details.collect()))
    }
}
