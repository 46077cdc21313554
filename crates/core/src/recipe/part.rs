//! One part number's cycle and limits.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::feature::Feature;
use super::limits::{Alarms, Burn, DressLimits, FeedOverride, SparkOut};
use super::process::{ForceSettings, Geometry, WorkMaterial};
use super::stage::RecipeStage;
use crate::{Calibration, Line, Stage};

/// One part number's grinding cycle and limits. Every key is optional.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Recipe {
    /// The work's speed in r/min.
    pub work_rpm: Option<f64>,
    /// The wheel's speed in r/min.
    pub wheel_rpm: Option<f64>,
    /// Feeds and stock are given on the diameter, not the radius.
    pub on_diameter: bool,
    /// The programmed stages, in order.
    pub stages: Vec<RecipeStage>,
    /// When the wheel needs dressing.
    pub dress: DressLimits,
    /// The band that feed advice aims for. Without one there is no feed advice.
    pub feed_override: FeedOverride,
    /// The most stock, on the radius, that may be left in deflection at the end of spark-out.
    pub residual_limit_um: Option<f64>,
    /// Bounds on the advised spark-out dwell.
    pub spark_out: SparkOut,
    /// Limits for events about the blank and the load. Those left out are learned.
    pub alarms: Alarms,
    /// When to warn of grinding burn.
    pub burn: Burn,
    /// The sizes of work and wheel.
    pub geometry: Option<Geometry>,
    /// The work material: a built-in name, or its properties.
    pub material: Option<WorkMaterial>,
    /// How force follows from power.
    pub force: ForceSettings,
    /// A table of gauge results against `residual_um` and `tau_s`, for roughness and roundness.
    pub gauge_file: Option<String>,
    /// How many plunges a part has. Left out, it is learned.
    pub features: Option<u32>,
    /// What differs for a plunge, by its number from 1.
    pub per_feature: BTreeMap<String, Feature>,
    /// What the host worked out from the files and the material named above.
    #[serde(skip)]
    pub prepared: Prepared,
}

/// The parts of a recipe that take files or the force model to work out.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Prepared {
    pub roughness: Option<Calibration>,
    pub roundness: Option<Calibration>,
    /// Normal force in N against grinding power in kW.
    pub normal_force: Option<Line>,
    /// Grinding power at the programmed roughing feed, from freshly dressed to dull.
    pub expected_kw: Option<[f64; 2]>,
    /// The same for each plunge that has keys of its own.
    pub feature_kw: BTreeMap<u32, [f64; 2]>,
}

impl Recipe {
    /// The recipe in force when the program signal names no other.
    pub const DEFAULT_NAME: &str = "default";

    /// The most plunges that a part may have.
    pub const MAX_FEATURES: u32 = 24;

    /// What feeds and stock are multiplied by to put them on the radius.
    pub fn to_radius(&self) -> f64 {
        if self.on_diameter { 0.5 } else { 1.0 }
    }

    /// The programmed feed on the radius of the first stage of this kind.
    pub fn feed_mm_s(&self, stage: Stage) -> Option<f64> {
        let feed = self.stages.iter().find(|s| s.stage == stage)?.feed_mm_s?;
        (feed > 0.0).then(|| feed * self.to_radius())
    }

    /// The programmed feed on the radius of the first stage that cuts, which is normally roughing.
    pub fn roughing_feed_mm_s(&self) -> Option<f64> {
        [Stage::Roughing, Stage::SemiFinishing, Stage::Finishing]
            .into_iter()
            .find_map(|stage| self.feed_mm_s(stage))
    }

    /// The stock on the radius, where every stage that cuts gives its own.
    pub(crate) fn stock_mm(&self) -> Option<f64> {
        let cuts = |s: &&RecipeStage| s.stage.is_cutting() && s.feed_mm_s.is_some_and(|u| u > 0.0);
        let total: f64 = self.stages.iter().filter(cuts).map(|s| s.stock_mm).sum::<Option<_>>()?;
        (total > 0.0).then(|| total * self.to_radius())
    }

    /// The programmed dwell of the last spark-out.
    pub fn dwell_s(&self) -> Option<f64> {
        self.stages.iter().rfind(|s| s.stage == Stage::SparkOut)?.dwell_s
    }

    /// The time of one turn of the work.
    pub fn revolution_s(&self) -> Option<f64> {
        self.work_rpm.filter(|rpm| *rpm > 0.0).map(|rpm| 60.0 / rpm)
    }

    /// The shortest dwell that may be advised: the configured minimum, and one turn of the work.
    pub fn min_dwell_s(&self) -> f64 {
        self.spark_out.min_dwell_s.max(self.revolution_s().unwrap_or(0.0))
    }

    /// The recipe as it holds for one plunge of the part, counted from 1.
    pub fn for_feature(&self, feature: u32) -> Self {
        let mut recipe = Self { per_feature: BTreeMap::new(), ..self.clone() };
        let own = self.per_feature.iter().find(|(number, _)| number.parse() == Ok(feature));
        let Some((_, own)) = own else { return recipe };
        let own = own.clone();
        recipe.work_rpm = own.work_rpm.or(self.work_rpm);
        recipe.stages = own.stages.unwrap_or(recipe.stages);
        recipe.dress = own.dress.unwrap_or(self.dress);
        recipe.feed_override = own.feed_override.unwrap_or(recipe.feed_override);
        recipe.residual_limit_um = own.residual_limit_um.or(self.residual_limit_um);
        recipe.spark_out = own.spark_out.unwrap_or(self.spark_out);
        recipe.alarms = own.alarms.unwrap_or(self.alarms);
        recipe.burn = own.burn.unwrap_or(self.burn);
        recipe.geometry = own.geometry.or(self.geometry);
        recipe.prepared.expected_kw = self.prepared.feature_kw.get(&feature).copied();
        recipe
    }
}
