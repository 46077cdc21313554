//! Sorts a recording's cycles into those that are alike: one recipe, one kind of part, one feature.
//!
//! Figures mean nothing across these. Features and changeovers are learned on the way, so each cycle
//! first gets a slot, and only at the end is it settled which slots belong together.

use std::collections::BTreeMap;

use grindgate_core::{Commit, CycleRecord, EventKind};

/// Further signatures share their recipe's slot, which bounds the memory.
const MAX_SIGNATURES: usize = 256;

/// A count of features that no more cycles have was only passed through while it was learned.
const LEARNING_CYCLES: u64 = 2;

/// What like cycles have in common.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Kind {
    pub(crate) recipe: String,
    /// The changeovers before parts of its kind were first ground.
    pub(crate) changeovers: u32,
    /// Given where a part has several.
    pub(crate) feature: Option<u32>,
    pub(crate) features: u32,
}

#[derive(Debug)]
struct Slot {
    /// As its records have it.
    kind: Kind,
    signature: Option<u32>,
    cycles: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Kinds {
    slots: Vec<Slot>,
    changeovers: u32,
    /// The changeovers before each signature was first met. A kind that comes back keeps its own.
    first_met: BTreeMap<u32, u32>,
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
        let features = record.features.max(record.feature).unwrap_or(1).max(1);
        let feature = record.feature.filter(|_| features > 1);
        let kind = Kind { recipe: record.recipe.clone(), changeovers, feature, features };
        let known =
            self.slots.iter().position(|slot| slot.kind == kind && slot.signature == signature);
        let slot = known.unwrap_or_else(|| {
            self.slots.push(Slot { kind, signature, cycles: 0 });
            self.slots.len() - 1
        });
        self.slots[slot].cycles += 1;
        Some((record, slot))
    }

    pub(crate) fn changeovers(&self) -> u32 {
        self.changeovers
    }

    /// The slots of each kind. A cycle whose feature cannot be told is in none.
    pub(crate) fn settle(&self) -> BTreeMap<Kind, Vec<usize>> {
        let mut settled = BTreeMap::<Kind, Vec<usize>>::new();
        for (at, slot) in self.slots.iter().enumerate() {
            if let Some(kind) = self.kind_of(slot) {
                settled.entry(kind).or_default().push(at);
            }
        }
        settled
    }

    /// Until a part's features are learned, their count in the records may be wrong: each plunge
    /// passes for a part, or several parts for one. So the count that most cycles have is taken.
    fn kind_of(&self, slot: &Slot) -> Option<Kind> {
        let siblings = || self.slots.iter().filter(|other| other.kind.is_same_part(&slot.kind));
        let mut votes = BTreeMap::<u32, u64>::new();
        siblings().for_each(|other| *votes.entry(other.kind.features).or_default() += other.cycles);
        let (&features, _) = votes.iter().max_by_key(|(_, cycles)| **cycles)?;
        let is_twin = |other: &&Slot| {
            other.kind.features == features
                && other.signature.is_some()
                && other.signature == slot.signature
        };
        let twins: Vec<_> = siblings().filter(is_twin).collect();
        let feature = match (slot.kind.feature, &twins[..]) {
            _ if features == 1 => None,
            (own, _) if slot.kind.features == features => own,
            (_, [twin]) => twin.kind.feature,
            (Some(own), _) if votes[&slot.kind.features] <= LEARNING_CYCLES => {
                Some((own + features - 1) % features + 1)
            }
            (Some(own), _) => Some(own),
            (None, _) if votes[&slot.kind.features] == 1 => Some(1),
            (None, _) => return None,
        };
        Some(Kind { feature, features, ..slot.kind.clone() })
    }
}

impl Kind {
    /// Whether both are features of one kind of part.
    pub(crate) fn is_same_part(&self, other: &Self) -> bool {
        self.recipe == other.recipe && self.changeovers == other.changeovers
    }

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

    /// Each kind's label and its cycles, from each cycle's signature, feature and count of features.
    /// Signature 9 comes with a changeover.
    fn settled(cycles: &[(u32, u32, u32)]) -> Vec<(String, Vec<usize>)> {
        let mut kinds = Kinds::default();
        let slot = |&(signature, feature, features): &(u32, u32, u32)| {
            let mut record = part(1);
            (record.signature, record.feature, record.features) =
                (Some(signature), Some(feature), Some(features));
            let events: &[_] = if signature == 9 { &[EventKind::NewSignature] } else { &[] };
            kinds.sort(&commit(record, events)).unwrap().1
        };
        let slots: Vec<_> = cycles.iter().map(slot).collect();
        let settled = kinds.settle();
        let cycles_in =
            |own: &[usize]| (0..slots.len()).filter(|at| own.contains(&slots[*at])).collect();
        settled.iter().map(|(kind, own)| (kind.label(settled.keys()), cycles_in(own))).collect()
    }

    #[test]
    fn plunges_that_first_passed_for_parts_join_their_signature_s_feature() {
        let cycles = [(1, 1, 1), (2, 1, 1), (1, 1, 2), (2, 2, 2), (9, 1, 1), (1, 1, 2)];
        let expected = [
            ("part type 1, feature 1", vec![0, 2, 5]),
            ("part type 1, feature 2", vec![1, 3]),
            ("part type 2", vec![4]),
        ];
        assert_eq!(settled(&cycles), expected.map(|(label, cycles)| (label.to_owned(), cycles)));
    }

    #[test]
    fn parts_that_first_passed_for_one_are_folded_onto_their_features() {
        let cycles = [(1, 1, 1), (2, 2, 2), (3, 3, 3), (4, 4, 4), (5, 1, 2), (6, 2, 2)];
        let expected = [("feature 1", vec![0, 2, 4]), ("feature 2", vec![1, 3, 5])];
        assert_eq!(settled(&cycles), expected.map(|(label, cycles)| (label.to_owned(), cycles)));
    }
}
