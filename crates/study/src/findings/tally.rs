//! Running totals over a whole recording, and what follows from them.

use std::collections::BTreeMap;

use grindgate_core::{Commit, CycleRecord, EventKind, FitQuality, Outcome};

use super::figures::Figures;
use super::finding::Finding;
use super::incidents::Incidents;
use super::saving::saving;
use super::wheel::Wheels;
use crate::count;
use crate::kinds::{Kind, Kinds, PartCounter};

/// An outcome in a word or two.
pub fn outcome_name(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Complete => "complete",
        Outcome::Aborted => "aborted",
        Outcome::NoContact => "no contact",
        Outcome::DataGap => "data gap",
        _ => "not complete",
    }
}

/// A recording in a few figures and phrases.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    pub cycles: u64,
    /// Fewer than the cycles where a part has several features.
    pub parts: u64,
    pub good_fits: u64,
    /// The cycles by how they ended, and the warnings and alarms by kind, the commonest first.
    pub outcomes: Vec<(String, u64)>,
    pub warnings: Vec<(String, u64)>,
    /// Break-downs, odd cycles and changeovers, each with its cycles.
    pub notable: Vec<String>,
    /// Each with what tells it from the others, such as `feature 2`. A lone one needs nothing.
    pub figures: Vec<(String, Figures)>,
    pub dressings: u64,
    /// Parts that were ground on a wheel that was already due.
    pub overdue_parts: u64,
    /// The dress advice at the end.
    pub advice: Option<String>,
}

/// Gathers a recording's commits in bounded memory.
#[derive(Debug, Default)]
pub struct Tally {
    cycles: u64,
    good_fits: u64,
    counter: PartCounter,
    outcomes: BTreeMap<&'static str, u64>,
    /// Complete cycles without a good fit.
    unfitted: u64,
    /// Why the last of them had none.
    unfitted_reason: Option<String>,
    kinds: Kinds,
    /// One for each of the slots of `kinds`.
    figures: Vec<Figures>,
    wheels: Wheels,
    incidents: Incidents,
}

/// What names a cycle's part, where the cycle's own number does not.
fn part_name(record: &CycleRecord) -> Option<String> {
    let number = record.part.filter(|part| *part != record.cycle).map(|part| part.to_string());
    record.part_id.clone().or(number).map(|name| format!("part {name}"))
}

impl Tally {
    /// Adds the next of a monitor's commits.
    pub fn add(&mut self, commit: &Commit) {
        let sorted = self.kinds.sort(commit);
        let record = sorted.map(|(record, _)| record);
        for event in &commit.events {
            // A dressing that is inferred from a part took place before that part.
            if event.is(EventKind::Dressing) {
                let parts = record.and_then(|record| record.parts_since_dress);
                self.wheels.dressed(parts.map_or(0, |parts| parts.saturating_sub(1)));
            }
            self.incidents.add(event, record.and_then(part_name));
        }
        commit.dress.iter().for_each(|advice| self.wheels.advise(advice));
        let Some((record, slot)) = sorted else { return };
        let (outcome, good) = (record.measured.outcome, record.measured.fit == FitQuality::Good);
        self.cycles += 1;
        self.good_fits += u64::from(good);
        if outcome == Outcome::Complete && !good {
            self.unfitted += 1;
            self.unfitted_reason.clone_from(&record.measured.fit_reason);
        }
        *self.outcomes.entry(outcome_name(outcome)).or_default() += 1;
        self.wheels.add(record, self.counter.begins_part(record));
        self.figures.resize(self.figures.len().max(slot + 1), Figures::default());
        self.figures[slot].add(record);
    }

    pub fn cycles(&self) -> u64 {
        self.cycles
    }

    /// The figures of each kind that has a complete cycle.
    fn by_kind(&self) -> BTreeMap<Kind, Figures> {
        let merged = |slots: Vec<usize>| {
            slots.into_iter().map(|slot| self.figures[slot].clone()).reduce(Figures::merged)
        };
        let kinds = self
            .kinds
            .settle()
            .into_iter()
            .filter_map(|(kind, slots)| Some((kind, merged(slots)?)));
        kinds.filter(|(_, figures)| figures.duration_s.count > 0).collect()
    }

    pub fn summary(&self) -> Summary {
        let kinds = self.by_kind();
        let mut outcomes: Vec<_> =
            self.outcomes.iter().map(|(name, n)| ((*name).to_owned(), *n)).collect();
        outcomes.sort_by_key(|(_, count)| std::cmp::Reverse(*count));
        Summary {
            cycles: self.cycles,
            parts: self.counter.parts,
            good_fits: self.good_fits,
            outcomes,
            warnings: self.incidents.warnings(),
            notable: self
                .incidents
                .notable()
                .map(|(how_many, places, _)| format!("{how_many}: {places}"))
                .collect(),
            figures: kinds
                .iter()
                .map(|(kind, figures)| (kind.label(kinds.keys()), figures.clone()))
                .collect(),
            dressings: self.wheels.dressings,
            overdue_parts: self.wheels.overdue(),
            advice: self.wheels.last_advice(),
        }
    }

    /// What opens a report: when to dress, what could be saved, and what went wrong.
    pub fn findings(&self) -> Vec<Finding> {
        let kinds = self.by_kind();
        let mut findings = Vec::new();
        for recipe in self.wheels.recipes() {
            let of_recipe: Vec<_> =
                kinds.iter().filter(|(kind, _)| kind.recipe == recipe).collect();
            let own = of_recipe.iter().map(|(kind, _)| *kind);
            let wear = of_recipe
                .iter()
                .filter_map(|(kind, figures)| figures.wear(&kind.label(own.clone())));
            let of = if self.wheels.recipes().count() > 1 {
                format!("recipe {recipe}")
            } else {
                String::new()
            };
            findings.extend(self.wheels.finding(recipe, &of, wear.collect()));
            for of_part in of_recipe.chunk_by(|(a, _), (b, _)| a.changeovers == b.changeovers) {
                let of = Kind { feature: None, ..of_part[0].0.clone() }.label(kinds.keys());
                let features: Vec<_> =
                    of_part.iter().map(|(kind, figures)| (kind.feature, *figures)).collect();
                findings.push(saving(&of, &features));
            }
        }
        findings.extend(self.incidents.finding());
        findings.push(self.evidence());
        findings
    }

    fn evidence(&self) -> Finding {
        if self.cycles == 0 {
            let fix = "Check that the power column is the right one, and is in kW.".into();
            return Finding::new("Evidence", "", "No cycle was found.".into(), vec![fix]);
        }
        let mut details = Vec::new();
        if self.counter.parts < self.cycles {
            details.push(format!("They make {}.", count(self.counter.parts, "part")));
        }
        // Where no cycle has a tau, that is the process or the signal, and no cycle's fault.
        let unfitted = (self.unfitted > 0 && self.good_fits > 0)
            .then_some(("complete but without a good fit", self.unfitted));
        let ended =
            self.outcomes.iter().filter(|(name, _)| **name != outcome_name(Outcome::Complete));
        let faults: Vec<_> = ended
            .map(|(name, n)| (*name, *n))
            .chain(unfitted)
            .map(|(what, n)| format!("{n} {what}"))
            .collect();
        if !faults.is_empty() {
            details.push(format!("Cycles to look at: {}.", faults.join(", ")));
        }
        if let Some(reason) =
            self.unfitted_reason.as_ref().filter(|_| self.unfitted > self.good_fits)
        {
            details.push(format!("The last cycle without one gave this reason: {reason}."));
        }
        if self.good_fits == 0 && self.figures.iter().any(|figures| figures.cut_kw.count > 0) {
            details.push("With no tau, only the cut's power can show wear.".into());
        }
        let warnings: Vec<_> =
            self.incidents.warnings().iter().map(|(what, n)| format!("{what} ({n})")).collect();
        details.push(match warnings.is_empty() {
            true => "Dressing aside, there was no warning or alarm.".into(),
            false => format!("Warnings and alarms: {}.", warnings.join(", ")),
        });
        let headline =
            format!("{} of {} gave a good fit.", self.good_fits, count(self.cycles, "cycle"));
        Finding::new("Evidence", "", headline, details)
    }

    /// The mean grinding time of a part: its features' together, over the kinds of part.
    fn part_duration_s(&self) -> Option<f64> {
        let kinds: Vec<_> = self.by_kind().into_iter().collect();
        let of_part = |features: &[(Kind, Figures)]| {
            let durations = features.iter().map(|(_, figures)| figures.duration_s);
            let parts = durations.clone().map(|spread| spread.count).max().unwrap_or(0) as f64;
            (parts * durations.filter_map(|spread| spread.mean()).sum::<f64>(), parts)
        };
        let (total_s, parts) = kinds
            .chunk_by(|(a, _), (b, _)| a.is_same_part(b))
            .map(of_part)
            .reduce(|a, b| (a.0 + b.0, a.1 + b.1))?;
        Some(total_s / parts)
    }

    /// What opens the report of this recording, as B, against `a`. `sentences` are the comparison's.
    pub fn against(&self, a: &Self, sentences: &[String]) -> Finding {
        let headline = match a.part_duration_s().zip(self.part_duration_s()) {
            Some((a_s, b_s)) => format!("A part takes {b_s:.1} s in B, and {a_s:.1} s in A."),
            None => "One of the recordings has no complete cycle.".into(),
        };
        Finding::new("B against A", "", headline, sentences.to_vec())
    }
}
