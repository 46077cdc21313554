//! What a report keeps of a recording, however long that is.

use std::collections::{BTreeMap, VecDeque};

use grindgate_core::{Commit, CycleRecord, Event, FitQuality, Trace};
use grindgate_study::{Finding, Tally, is_trouble};
use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

use crate::cycle::CycleDetail;

/// The newest records and events that are listed. The findings count them all.
const LISTED: usize = 5000;
/// Curves kept at even steps through the recording.
const SAMPLED_TRACES: usize = 100;
/// Further curves kept of cycles that raised a warning, and as many of those with no good fit. On a
/// machine with no tau, those would otherwise crowd out the warnings.
const NOTABLE_TRACES: usize = 30;

/// The cycles and events of one recording, gathered for a report in bounded memory.
#[derive(Debug, Default)]
pub struct Recording {
    name: String,
    tally: Tally,
    /// Each with its place in the recording, which is also its curve's key.
    records: VecDeque<(u64, CycleRecord)>,
    events: VecDeque<Event>,
    events_left_out: u64,
    sampled: BTreeMap<u64, Trace>,
    /// One cycle in 2^`thinning` is sampled.
    thinning: u32,
    alarming: BTreeMap<u64, Trace>,
    unfitted: BTreeMap<u64, Trace>,
    last_trace: Trace,
}

impl Recording {
    /// `name` is what the report calls the recording.
    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Adds the next of a monitor's commits.
    pub fn add(&mut self, commit: &Commit) {
        if let Some((record, trace)) = &commit.cycle {
            let alarming = commit.events.iter().any(is_trouble);
            let place = self.tally.cycles();
            self.keep_trace(place, trace, alarming, record.measured.fit != FitQuality::Good);
            self.records.push_back((place, record.clone()));
            if self.records.len() > LISTED
                && let Some((place, _)) = self.records.pop_front()
            {
                self.sampled.remove(&place);
                self.alarming.remove(&place);
                self.unfitted.remove(&place);
            }
        }
        for event in &commit.events {
            self.events.push_back(event.clone());
            if self.events.len() > LISTED {
                self.events.pop_front();
                self.events_left_out += 1;
            }
        }
        self.tally.add(commit);
    }

    fn keep_trace(&mut self, place: u64, trace: &Trace, alarming: bool, unfitted: bool) {
        self.last_trace.clone_from(trace);
        if alarming && self.alarming.len() < NOTABLE_TRACES {
            self.alarming.insert(place, trace.clone());
        } else if unfitted && self.unfitted.len() < NOTABLE_TRACES {
            self.unfitted.insert(place, trace.clone());
        } else if place.trailing_zeros() >= self.thinning {
            self.sampled.insert(place, trace.clone());
        }
        while self.sampled.len() > SAMPLED_TRACES {
            self.thinning += 1;
            self.sampled.retain(|place, _| place.trailing_zeros() >= self.thinning);
        }
    }

    /// What opens the report: when to dress, what could be saved, what went wrong.
    pub(super) fn conclude(&self) -> Vec<Finding> {
        self.tally.findings()
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn tally(&self) -> &Tally {
        &self.tally
    }

    fn detail(&self, place: u64, record: &CycleRecord) -> CycleDetail {
        let last = (place + 1 == self.tally.cycles()).then_some(&self.last_trace);
        let trace = last.or([&self.sampled, &self.alarming, &self.unfitted]
            .into_iter()
            .find_map(|kept| kept.get(&place)));
        CycleDetail::new(record.clone(), trace)
    }
}

/// The form that the report's script reads; not `Recording`'s own, which is promised to nobody.
pub(super) struct Embedded<'a>(pub &'a Recording);

impl Serialize for Embedded<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self(recording) = self;
        let records = recording.records.iter();
        let cycles: Vec<_> = records.map(|(place, r)| recording.detail(*place, r)).collect();
        let mut fields = serializer.serialize_struct("Recording", 5)?;
        fields.serialize_field("name", &recording.name)?;
        fields.serialize_field(
            "cycles_left_out",
            &(recording.tally.cycles() - cycles.len() as u64),
        )?;
        fields.serialize_field("events_left_out", &recording.events_left_out)?;
        fields.serialize_field("cycles", &cycles)?;
        fields.serialize_field("events", &recording.events)?;
        fields.end()
    }
}

#[cfg(test)]
mod tests {
    use grindgate_core::{EventKind, Severity, UsualPoint};

    use super::*;
    use crate::tests::{commit, part};

    #[test]
    fn an_odd_cycle_keeps_its_curve_and_its_band_on_a_machine_with_no_fits() {
        let mut recording = Recording::new("creep feed");
        for number in 1..=500 {
            let mut commit = commit(part(number));
            let (record, trace) = commit.cycle.as_mut().unwrap();
            record.measured.fit = FitQuality::None;
            trace.usual =
                vec![UsualPoint { time_s: 0.5, power_kw: 4.0, low_kw: 3.625, high_kw: 4.5 }];
            let mut event = Event::default();
            (event.kind, event.severity) =
                (EventKind::OffSignature.name().into(), Severity::Warning);
            commit.events.extend((number == 334).then_some(event));
            recording.add(&commit);
        }
        let data = serde_json::to_value(Embedded(&recording)).unwrap();
        assert!(
            data["cycles"][333]["trace"].to_string().contains("3.625"),
            "{}",
            data["cycles"][333]
        );
    }

    #[test]
    fn a_long_recording_keeps_a_bounded_spread_of_curves_and_counts_every_cycle() {
        let mut recording = Recording::new("long");
        for number in 1..=12_000 {
            let mut record = part(number);
            if number == 9_002 {
                record.measured.fit = FitQuality::Poor;
            }
            recording.add(&commit(record));
        }
        let data = serde_json::to_value(Embedded(&recording)).unwrap();
        let cycles = data["cycles"].as_array().unwrap();
        assert_eq!((cycles.len(), &data["cycles_left_out"]), (LISTED, &7000.into()));
        let drawn = cycles.iter().filter(|cycle| cycle.get("trace").is_some());
        let drawn: Vec<_> = drawn.map(|c| c["record"]["cycle"].as_u64().unwrap()).collect();
        assert!((SAMPLED_TRACES / 2..=SAMPLED_TRACES + 2).contains(&drawn.len()), "{drawn:?}");
        assert!(drawn.contains(&9_002) && drawn.contains(&12_000), "{drawn:?}");
        assert!(drawn.windows(2).all(|pair| pair[1] - pair[0] <= 64), "{drawn:?}");
        let findings: String = recording.conclude().iter().map(Finding::to_string).collect();
        assert!(findings.contains("of 12000 cycles"));
    }
}
