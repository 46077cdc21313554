//! How a wheel changes from one dressing to the next.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A wheel that breaks down has shed its dull grits after this many parts.
const SHEDDING_PARTS: f64 = 3.0;
/// Wear stops at this many lives, so that a wheel that is never dressed stays a number.
const OLDEST_LIVES: f64 = 20.0;

/// A factor on tau and Ks, and a rise in threshold power, by the parts ground since dressing.
/// The default changes nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct WearSpec {
    /// How much higher tau and Ks are on the first part: about -30 after a coarse dress, 30 after
    /// a fine one, and 70 for CBN.
    pub dressed_pct: f64,
    /// That difference falls by 1/e in this many parts.
    pub settle_parts: f64,
    /// How much tau and Ks have grown after `life_parts`.
    pub dulling_pct: f64,
    /// How much threshold power has grown after `life_parts`.
    pub glazing_kw: f64,
    pub life_parts: f64,
    /// Dulling and glazing go as the count of parts to this power.
    pub shape: f64,
    /// The wheel sheds its grits after this many parts; 0 for never.
    pub break_down_after: u32,
    /// How far tau and Ks then fall, over three parts.
    pub break_down_pct: f64,
}

impl Default for WearSpec {
    fn default() -> Self {
        Self {
            dressed_pct: 0.0,
            settle_parts: 2.0,
            dulling_pct: 0.0,
            glazing_kw: 0.0,
            life_parts: 10.0,
            shape: 1.0,
            break_down_after: 0,
            break_down_pct: 40.0,
        }
    }
}

impl WearSpec {
    /// The factor on tau and Ks of a wheel that has ground `earlier_parts` since dressing.
    pub fn bluntness(&self, earlier_parts: u32) -> f64 {
        let (worn, shed) = self.stage(earlier_parts);
        let dressed = self.dressed_pct / 100.0 * (-worn / self.settle_parts).exp();
        (1.0 + dressed + self.dulling_pct / 100.0 * self.age(worn))
            * (1.0 - shed * self.break_down_pct / 100.0)
    }

    /// The threshold power that such a wheel has gained.
    pub fn glazed_kw(&self, earlier_parts: u32) -> f64 {
        let (worn, shed) = self.stage(earlier_parts);
        self.glazing_kw * self.age(worn) * (1.0 - shed)
    }

    pub(super) fn is_broken_down(&self, earlier_parts: u32) -> bool {
        (1..=earlier_parts).contains(&self.break_down_after)
    }

    /// The parts that have dulled the wheel, and how much of a break-down has happened since.
    fn stage(&self, earlier_parts: u32) -> (f64, f64) {
        if !self.is_broken_down(earlier_parts) {
            return (f64::from(earlier_parts), 0.0);
        }
        let worn = self.break_down_after - 1;
        (f64::from(worn), (f64::from(earlier_parts - worn) / SHEDDING_PARTS).min(1.0))
    }

    fn age(&self, worn: f64) -> f64 {
        (worn / self.life_parts).min(OLDEST_LIVES).powf(self.shape)
    }
}
