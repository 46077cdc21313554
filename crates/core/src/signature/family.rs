//! One part number: the kinds of its plunges, in order.

use serde::{Deserialize, Serialize};

use super::kind::{ONE_TRAIT, Signature};
use super::outline::Arrival;

/// The most plunges that a part may have.
pub(super) const MAX_FEATURES: usize = crate::Recipe::MAX_FEATURES as usize;
/// Further plunges are looked for on this many first parts. After them, only `order` finds any.
const YOUNG_PARTS: u32 = 3;
/// No part is changed in less time than this, and few wheels are dressed in less than the second.
pub(super) const QUICK_S: f64 = 2.5;
const UNDRESSED_S: f64 = 6.0;
/// A pause under this share of the one before a part is a move within the part.
const MOVE_SHARE: f64 = 0.6;
/// Blanks seldom differ by this much in ln power. No wheel breaks in by the second in one part.
const OTHER_LEVEL: f64 = 0.12;
const OTHER_WHEEL: f64 = 0.3;
/// The most that a pause or a level counts against a match, in log odds. An operator may stop the
/// machine in the middle of a part, but cannot make it load faster.
const LONG_PAUSE: f64 = 4.0;
const SHORT_PAUSE: f64 = 6.0;
const ODD_LEVEL: f64 = 3.0;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Family {
    pub recipe: String,
    /// Never empty.
    pub features: Vec<Signature>,
    pub parts: u32,
    /// Its number of plunges has been seen to repeat.
    pub settled: bool,
}

impl Family {
    /// The log odds against a cycle being this feature. `step` is its ln power over the last one's.
    pub(super) fn distance(&self, position: usize, cycle: &Arrival, step: Option<f64>) -> f64 {
        let signature = &self.features[position];
        let timing = cycle
            .outline
            .map_or(0.0, |outline| signature.distance(&outline) + signature.vagueness(&outline));
        if self.features.len() == 1 {
            return timing;
        }
        let pause =
            cycle.gap_s.map_or(0.0, |gap_s| signature.gap.sigmas(gap_s.max(0.01).ln(), 0.15));
        let most = match pause > 0.0 {
            true if position == 0 || cycle.dressed => 0.0,
            true => LONG_PAUSE,
            false => SHORT_PAUSE,
        };
        let level = match step.filter(|_| position > 0) {
            Some(step) => (signature.step.sigmas(step, 0.0).powi(2) / 2.0).min(ODD_LEVEL),
            // A part's first plunge follows a dressing or another blank, so any level will do.
            None => ODD_LEVEL / 3.0,
        };
        timing + (pause * pause / 2.0).min(most) + level
    }

    /// Whether a cycle that follows the last known plunge is a further one of the same part.
    pub(super) fn is_extended_by(&self, cycle: &Arrival, step: Option<f64>) -> bool {
        let (first, count) = (&self.features[0], self.features.len());
        if count >= MAX_FEATURES || self.settled || self.parts > YOUNG_PARTS {
            return false;
        }
        let Some(gap_s) = cycle.gap_s.filter(|_| !cycle.dressed) else { return false };
        let usual_s = |signature: &Signature| signature.gap.usual().map(f64::exp);
        if usual_s(first).is_some_and(|loading_s| gap_s > MOVE_SHARE * loading_s) {
            return false;
        }
        let step = step.unwrap_or(0.0);
        let timed_otherwise =
            cycle.outline.is_some_and(|outline| first.distance(&outline) > ONE_TRAIT / 2.0);
        let as_before =
            count > 1 && usual_s(&self.features[count - 1]).is_some_and(|s| MOVE_SHARE * gap_s < s);
        cycle.joined
            || as_before
            || (gap_s < QUICK_S
                && (step < -OTHER_LEVEL
                    || (step > OTHER_LEVEL && !cycle.one_tau)
                    || timed_otherwise
                    || count > 1))
            || (count == 1 && gap_s < UNDRESSED_S && (step < -OTHER_WHEEL || timed_otherwise))
    }
}
