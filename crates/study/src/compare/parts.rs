//! What is kept of each recording: a few numbers for each complete cycle.

use std::collections::{BTreeMap, BTreeSet};

use grindgate_core::{Chatter, Commit, CycleRecord, EventKind, FitQuality, Outcome};

use self::OfPart::{Mean, Most, Sum};
use super::statistics::Observation;
use crate::kinds::{Kinds, PartCounter};

/// About three weeks of a fast line.
pub(super) const MAX_CYCLES: usize = 100_000;

/// How a part's figure follows from its features'.
#[derive(Clone, Copy)]
enum OfPart {
    Sum,
    Mean,
    Most,
}

/// Something that is measured on each cycle.
pub(super) struct Quantity {
    /// Its field in the cycle record.
    pub(super) key: &'static str,
    pub(super) name: &'static str,
    pub(super) unit: &'static str,
    of_part: OfPart,
    value: fn(&CycleRecord) -> Option<f64>,
}

const fn quantity(
    key: &'static str,
    name: &'static str,
    unit: &'static str,
    of_part: OfPart,
    value: fn(&CycleRecord) -> Option<f64>,
) -> Quantity {
    Quantity { key, name, unit, of_part, value }
}

fn fitted(record: &CycleRecord, value: Option<f64>) -> Option<f64> {
    value.filter(|_| record.measured.fit == FitQuality::Good)
}

pub(super) const QUANTITIES: [Quantity; 14] = [
    quantity("tau_s", "tau", "s", Mean, |r| fitted(r, r.measured.tau_s)),
    quantity("ks_kw_s_per_mm", "Ks", "kW s/mm", Mean, |r| fitted(r, r.measured.ks_kw_s_per_mm)),
    quantity("cut_kw", "cutting power", "kW", Mean, |r| r.measured.cut_kw),
    quantity("peak_kw", "peak power", "kW", Most, |r| r.measured.peak_kw),
    quantity("threshold_kw", "threshold power", "kW", Mean, |r| r.measured.threshold_kw),
    quantity("energy_kj", "spindle energy", "kJ", Sum, |r| r.measured.energy_kj),
    quantity("grinding_energy_kj", "grinding energy", "kJ", Sum, |r| r.measured.grinding_energy_kj),
    quantity("drag_kw", "drag", "kW", Mean, |r| r.measured.drag_kw),
    quantity("duration_s", "cycle time", "s", Sum, |r| Some(r.measured.duration_s)),
    quantity("contact_s", "time to contact", "s", Sum, |r| r.measured.contact_s),
    quantity("strokes", "stroke count", "strokes", Sum, |r| r.measured.strokes.map(f64::from)),
    quantity("residual_um", "residual", "um", Most, |r| fitted(r, r.measured.residual_um)),
    quantity("vibration_rms", "vibration", "rms", Mean, |r| r.vibration.vibration_rms),
    quantity("vibration_hz", "strongest line", "Hz", Mean, |r| r.vibration.vibration_hz),
];

/// What was measured on one cycle, or on all of a part's.
#[derive(Clone)]
struct Measured {
    age: Option<u32>,
    chatter: Option<bool>,
    values: [Option<f64>; QUANTITIES.len()],
}

struct Cycle {
    /// Its part's place in the recording, and its own slot among the kinds.
    part: u64,
    slot: usize,
    measured: Measured,
}

/// The parts of one recording.
#[derive(Default)]
pub struct Parts {
    pub cycles: u64,
    pub dressings: u64,
    complete: Vec<Cycle>,
    counter: PartCounter,
    pub(super) kinds: Kinds,
    /// Complete cycles beyond [`MAX_CYCLES`].
    pub(super) dropped: u64,
    /// No more than the configuration has.
    pub(super) recipes: BTreeSet<String>,
}

/// Parts, or one feature of each, in the order of grinding.
pub(super) struct Series(Vec<Measured>);

impl Parts {
    pub fn add(&mut self, commit: &Commit) {
        self.dressings +=
            commit.events.iter().filter(|event| event.is(EventKind::Dressing)).count() as u64;
        let Some((record, slot)) = self.kinds.sort(commit) else { return };
        self.cycles += 1;
        self.counter.begins_part(record);
        if record.measured.outcome != Outcome::Complete {
            return;
        }
        if self.complete.len() == MAX_CYCLES {
            self.dropped += 1;
            return;
        }
        self.recipes.insert(record.recipe.clone());
        let measured = Measured {
            // Before the first dressing, the count starts with the file and not with the wheel.
            age: record.parts_since_dress.filter(|_| self.dressings > 0),
            chatter: record.vibration.chatter.map(|chatter| chatter != Chatter::None),
            values: QUANTITIES.each_ref().map(|quantity| (quantity.value)(record)),
        };
        self.complete.push(Cycle { part: self.counter.parts, slot, measured });
    }

    /// The number of complete cycles.
    pub fn complete(&self) -> usize {
        self.complete.len()
    }

    pub fn parts(&self) -> u64 {
        self.counter.parts
    }

    /// The features that the parts have, where they have several.
    pub(super) fn features(&self) -> BTreeSet<u32> {
        self.kinds.settle().keys().filter_map(|kind| kind.feature).collect()
    }

    pub(super) fn of_feature(&self, feature: u32) -> Series {
        let settled = self.kinds.settle();
        let slots: Vec<_> = settled
            .iter()
            .filter(|(kind, _)| kind.feature == Some(feature))
            .flat_map(|(_, slots)| slots)
            .collect();
        Series(
            self.complete
                .iter()
                .filter(|cycle| slots.contains(&&cycle.slot))
                .map(|cycle| cycle.measured.clone())
                .collect(),
        )
    }

    /// The parts of which every feature is complete.
    pub(super) fn whole(&self) -> Series {
        let settled = self.kinds.settle();
        let counts = settled
            .iter()
            .flat_map(|(kind, slots)| slots.iter().map(|slot| (*slot, kind.features as usize)));
        let features: BTreeMap<_, _> = counts.collect();
        let of = |cycle: &Cycle| features.get(&cycle.slot).copied();
        let parts = self.complete.chunk_by(|a, b| a.part == b.part && of(a) > Some(1));
        Series(parts.filter(|cycles| of(&cycles[0]) == Some(cycles.len())).map(together).collect())
    }
}

/// A part's figures from its features'. It has none that any of them lacks.
fn together(cycles: &[Cycle]) -> Measured {
    let value = |at: usize| {
        let values: Vec<f64> =
            cycles.iter().map(|cycle| cycle.measured.values[at]).collect::<Option<_>>()?;
        match QUANTITIES[at].of_part {
            Sum => Some(values.iter().sum()),
            Mean => Some(values.iter().sum::<f64>() / values.len() as f64),
            Most => values.into_iter().reduce(f64::max),
        }
    };
    Measured {
        age: cycles[0].measured.age,
        chatter: cycles.iter().filter_map(|cycle| cycle.measured.chatter).max(),
        values: std::array::from_fn(value),
    }
}

impl Series {
    /// The values of the quantity with this key.
    pub(super) fn observations(&self, key: &str) -> Vec<Observation> {
        let index = QUANTITIES.iter().position(|quantity| quantity.key == key);
        let observe =
            |part: &Measured| Some(Observation { value: part.values[index?]?, age: part.age });
        self.0.iter().filter_map(observe).collect()
    }

    /// The parts that chattered, and those on which that could be seen.
    pub(super) fn chatter(&self) -> (usize, usize) {
        let judged = self.0.iter().filter_map(|part| part.chatter);
        (judged.clone().filter(|chattered| *chattered).count(), judged.count())
    }
}
