//! The newest cycles of each of a part's plunges.

use std::collections::BTreeMap;
use std::sync::Arc;

use grindgate_board::MachineStatus;
use grindgate_core::{CycleRecord, FitQuality};

/// A machine can signal any number as a feature; this holds the label to a bound.
const MOST_FEATURES: usize = 32;

/// The newest cycles of one of a part's plunges.
#[derive(Clone)]
pub(super) struct Feature {
    pub last: Arc<CycleRecord>,
    pub last_good: Option<Arc<CycleRecord>>,
}

/// The features of the part being made, by number.
#[derive(Clone, Default)]
pub(super) struct Features(pub BTreeMap<u32, Feature>);

impl Features {
    pub(super) fn note(&mut self, record: &Arc<CycleRecord>) {
        let number = record.feature.unwrap_or(1);
        // Another part number has features of its own.
        self.0.retain(|&other, feature| {
            let gone = record.features.is_some_and(|count| other > count);
            other == number || (!gone && feature.last.recipe == record.recipe)
        });
        let earlier = self.0.remove(&number).and_then(|feature| feature.last_good);
        let good = (record.measured.fit == FitQuality::Good).then(|| record.clone());
        self.0.insert(number, Feature { last: record.clone(), last_good: good.or(earlier) });
        if self.0.len() > MOST_FEATURES {
            self.0.pop_last();
        }
    }

    /// With what the board recalls from before a restart.
    pub(super) fn or_recalled(&self, status: &MachineStatus) -> Self {
        let mut all = Self::default();
        for record in [&status.last_good_cycle, &status.last_cycle].into_iter().flatten() {
            all.note(record);
        }
        for (number, feature) in &self.0 {
            let recalled = all.0.remove(number).and_then(|feature| feature.last_good);
            let last_good = feature.last_good.clone().or(recalled);
            all.0.insert(*number, Feature { last: feature.last.clone(), last_good });
        }
        all
    }

    /// The one that leaves the most stock for its limit.
    pub(super) fn worst_residual(&self) -> Option<&Feature> {
        let share = |feature: &Feature| {
            let residual_um = feature.last_good.as_ref()?.measured.residual_um?;
            Some(residual_um / feature.last.residual_limit_um.unwrap_or(f64::MAX))
        };
        let share = |feature| share(feature).unwrap_or(f64::MIN);
        self.0.values().max_by(|a, b| share(a).total_cmp(&share(b)))
    }
}
