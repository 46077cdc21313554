//! Sorts a recording's cycles into those that are alike: one recipe, one kind of part, one feature.
//!
//! Figures mean nothing across these. Features and changeovers are learned on the way, so each cycle
//! first gets a slot, and only at the end is it settled which slots belong together.

use std::collections::BTreeMap;

use grindgate_core::{Commit, CycleRecord, EventKind};

/// Further signatures share their recipe's slot, which bounds the memory.
const MAX_SIGNATURES: usize = 256;

/// What like cycles have in common.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Kind {
    pub(crate) recipe: String,
    /// The changeovers before parts of its kind were first ground.
    pub(crate) changeovers: u32,
    /// Given where a part has several.
    pub(crate) feature: Option<u32>,
}

#[derive(Debug, Default)]
pub(crate) struct Kinds {
    /// Each with its signature and its number of cycles.
    slots: Vec<(Kind, Option<u32>, u64)>,
    changeovers: u32,
    /// The changeovers before each signature was first met. A kind that comes back keeps its own.
    first_met: BTreeMap<u32, u32>,
}

/// Which of its part's several features a cycle is.
fn feature(record: &CycleRecord) -> Option<u32> {
    record.feature.filter(|feature| *feature > 1 || record.features > Some(1))
}

impl Kinds {
    /// The commit's cycle, if it has one, and its slot. Slots are numbered from 0 as they are met.
    pub(crate) fn sort<'a>(&mut self, commit: &'a Commit) -> Option<(&'a CycleRecord, usize)> {
        self.changeovers +=
            commit.events.iter().filter(|event| event.is(EventKind::NewSignature)).count() as u32;
        let (record, _) = commit.cycle.as_ref()?;
        let has_room = |signature: &u32| {
            self.first_met.len() < MAX_SIGNATURES || self.first_met.contains_key(signature)
        };
        let signature = record.signature.filter(has_room);
        let changeovers = signature
            .map_or(0, |signature| *self.first_met.entry(signature).or_insert(self.changeovers));
        let kind = Kind { recipe: record.recipe.clone(), changeovers, feature: feature(record) };
        let known =
            self.slots.iter().position(|(other, own, _)| *other == kind && *own == signature);
        let slot = known.unwrap_or_else(|| {
            self.slots.push((kind, signature, 0));
            self.slots.len() - 1
        });
        self.slots[slot].2 += 1;
        Some((record, slot))
    }

    pub(crate) fn changeovers(&self) -> u32 {
        self.changeovers
    }

    /// The slots of each kind. A cycle from before the features were learned goes to the feature
    /// that its signature turned out to be, and to none if that is not known.
    pub(crate) fn settle(&self) -> BTreeMap<Kind, Vec<usize>> {
        let mut settled = BTreeMap::<Kind, Vec<usize>>::new();
        for (slot, (kind, signature, cycles)) in self.slots.iter().enumerate() {
            let featured = || {
                let same_part = |other: &Kind| {
                    (&other.recipe, other.changeovers) == (&kind.recipe, kind.changeovers)
                };
                self.slots
                    .iter()
                    .filter(move |(other, ..)| same_part(other) && other.feature.is_some())
            };
            let mut twins =
                featured().filter(|(_, other, _)| signature.is_some() && other == signature);
            let mostly_featured = featured().map(|(.., cycles)| cycles).sum::<u64>() > *cycles;
            let kind = match (kind.feature, twins.next(), twins.next()) {
                (None, Some((twin, ..)), None) if mostly_featured => twin,
                (None, ..) if mostly_featured => continue,
                _ => kind,
            };
            settled.entry(kind.clone()).or_default().push(slot);
        }
        settled
    }
}

impl Kind {
    /// What tells it from the others of `all`, such as `recipe ring, feature 2`. It may be empty.
    pub(crate) fn label<'a>(&self, all: impl Iterator<Item = &'a Self> + Clone) -> String {
        let other_recipes = all.clone().any(|other| other.recipe != self.recipe);
        let mut kinds: Vec<u32> = all
            .filter(|other| other.recipe == self.recipe)
            .map(|other| other.changeovers)
            .collect();
        kinds.dedup();
        let place =
            kinds.iter().position(|kind| *kind == self.changeovers).filter(|_| kinds.len() > 1);
        let parts = [
            other_recipes.then(|| format!("recipe {}", self.recipe)),
            place.map(|place| format!("part type {}", place + 1)),
            self.feature.map(|feature| format!("feature {feature}")),
        ];
        parts.into_iter().flatten().collect::<Vec<_>>().join(", ")
    }
}

/// Tells when a cycle begins another part.
#[derive(Debug, Default)]
pub(crate) struct PartCounter {
    last: Option<u64>,
    pub(crate) parts: u64,
}

impl PartCounter {
    pub(crate) fn begins_part(&mut self, record: &CycleRecord) -> bool {
        let begins =
            std::mem::replace(&mut self.last, record.part) != record.part || record.part.is_none();
        self.parts += u64::from(begins);
        begins
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::{commit, part};

    #[test]
    fn early_cycles_join_their_signature_s_feature_and_a_kind_that_comes_back_is_the_same() {
        let mut kinds = Kinds::default();
        let mut slot = |signature, feature, features, events: &[EventKind]| {
            let mut record = part(1);
            (record.signature, record.feature, record.features) =
                (Some(signature), Some(feature), features);
            kinds.sort(&commit(record, events)).unwrap().1
        };
        let early = [slot(1, 1, None, &[]), slot(2, 1, None, &[])];
        let learned = [slot(1, 1, Some(2), &[]), slot(2, 2, Some(2), &[])];
        let other = slot(3, 1, Some(1), &[EventKind::NewSignature]);
        assert_eq!(slot(1, 1, Some(2), &[EventKind::NewSignature]), learned[0]);
        let settled = kinds.settle();
        let labelled: Vec<_> = settled
            .iter()
            .map(|(kind, slots)| (kind.label(settled.keys()), slots.clone()))
            .collect();
        let expected = [
            ("part type 1, feature 1", vec![early[0], learned[0]]),
            ("part type 1, feature 2", vec![early[1], learned[1]]),
            ("part type 2", vec![other]),
        ];
        assert_eq!(labelled, expected.map(|(label, slots)| (label.to_owned(), slots)));
    }
}
