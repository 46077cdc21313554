//! What is kept of each recording: a few numbers for each complete part.

use std::collections::BTreeSet;

use grindgate_core::{Chatter, Commit, CycleRecord, FitQuality, Outcome};

use super::statistics::Observation;

/// About three weeks of a fast line.
pub(super) const MAX_PARTS: usize = 100_000;

/// Something that is measured on each part.
pub(super) struct Quantity {
    /// Its field in the cycle record.
    pub(super) key: &'static str,
    pub(super) name: &'static str,
    pub(super) unit: &'static str,
    value: fn(&CycleRecord) -> Option<f64>,
}

const fn quantity(
    key: &'static str,
    name: &'static str,
    unit: &'static str,
    value: fn(&CycleRecord) -> Option<f64>,
) -> Quantity {
    Quantity { key, name, unit, value }
}

fn fitted(record: &CycleRecord, value: Option<f64>) -> Option<f64> {
    value.filter(|_| record.measured.fit == FitQuality::Good)
}

pub(super) const QUANTITIES: [Quantity; 11] = [
    quantity("tau_s", "tau", "s", |r| fitted(r, r.measured.tau_s)),
    quantity("ks_kw_s_per_mm", "Ks", "kW s/mm", |r| fitted(r, r.measured.ks_kw_s_per_mm)),
    quantity("peak_kw", "peak power", "kW", |r| r.measured.peak_kw),
    quantity("energy_kj", "spindle energy", "kJ", |r| r.measured.energy_kj),
    quantity("grinding_energy_kj", "grinding energy", "kJ", |r| r.measured.grinding_energy_kj),
    quantity("drag_kw", "drag", "kW", |r| r.measured.drag_kw),
    quantity("duration_s", "cycle time", "s", |r| Some(r.measured.duration_s)),
    quantity("contact_s", "time to contact", "s", |r| r.measured.contact_s),
    quantity("residual_um", "residual", "um", |r| fitted(r, r.measured.residual_um)),
    quantity("vibration_rms", "vibration", "rms", |r| r.vibration.vibration_rms),
    quantity("vibration_hz", "strongest line", "Hz", |r| r.vibration.vibration_hz),
];

struct Part {
    age: Option<u32>,
    chatter: Option<bool>,
    values: [Option<f64>; QUANTITIES.len()],
}

/// The parts of one recording.
#[derive(Default)]
pub struct Parts {
    parts: Vec<Part>,
    pub cycles: u64,
    pub dressings: u64,
    /// Complete parts beyond [`MAX_PARTS`].
    pub(super) dropped: u64,
    /// No more than the configuration has.
    pub(super) recipes: BTreeSet<String>,
}

impl Parts {
    pub fn add(&mut self, commit: &Commit) {
        self.dressings +=
            commit.events.iter().filter(|event| event.kind == "dressing").count() as u64;
        let Some((record, _)) = &commit.cycle else { return };
        self.cycles += 1;
        if record.measured.outcome != Outcome::Complete {
            return;
        }
        if self.parts.len() == MAX_PARTS {
            self.dropped += 1;
            return;
        }
        self.recipes.insert(record.recipe.clone());
        self.parts.push(Part {
            // Before the first dressing, the count starts with the file and not with the wheel.
            age: record.parts_since_dress.filter(|_| self.dressings > 0),
            chatter: record.vibration.chatter.map(|chatter| chatter != Chatter::None),
            values: QUANTITIES.each_ref().map(|quantity| (quantity.value)(record)),
        });
    }

    pub fn complete(&self) -> usize {
        self.parts.len()
    }

    /// The values of the quantity with this key, in the order of grinding.
    pub(super) fn observations(&self, key: &str) -> Vec<Observation> {
        let index = QUANTITIES.iter().position(|quantity| quantity.key == key);
        let observe =
            |part: &Part| Some(Observation { value: part.values[index?]?, age: part.age });
        self.parts.iter().filter_map(observe).collect()
    }

    /// The parts that chattered, and those on which that could be seen.
    pub(super) fn chatter(&self) -> (usize, usize) {
        let judged = self.parts.iter().filter_map(|part| part.chatter);
        (judged.clone().filter(|chattered| *chattered).count(), judged.count())
    }
}
