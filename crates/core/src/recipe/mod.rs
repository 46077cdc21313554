//! How a part is ground, and the limits that the user sets on it.

mod check;
mod limits;
pub(crate) mod plan;
mod process;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub use grindgate_problem::Problem as RecipeProblem;
pub use limits::*;
pub use process::*;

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
    /// What the host worked out from the files and the material named above.
    #[serde(skip)]
    pub prepared: Prepared,
}

/// One programmed stage: a feed over some stock, or a dwell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RecipeStage {
    pub stage: Stage,
    /// The programmed feed, at an override of 100 %.
    pub feed_mm_s: Option<f64>,
    /// The slide's travel in this stage; for the first, from contact.
    pub stock_mm: Option<f64>,
    /// The length of a stage with no feed.
    pub dwell_s: Option<f64>,
}

impl RecipeStage {
    pub fn feed(stage: Stage, feed_mm_s: f64, stock_mm: f64) -> Self {
        Self { stage, feed_mm_s: Some(feed_mm_s), stock_mm: Some(stock_mm), dwell_s: None }
    }

    pub fn dwell(stage: Stage, dwell_s: f64) -> Self {
        Self { stage, feed_mm_s: None, stock_mm: None, dwell_s: Some(dwell_s) }
    }

    /// How long the stage takes as programmed.
    pub fn duration_s(&self) -> Option<f64> {
        self.dwell_s.or_else(|| Some(self.stock_mm? / self.feed_mm_s?)).filter(|s| s.is_finite())
    }

    /// The removal rate at the stage's end from that at its start, by tau dv/dt + v = u. Both are
    /// in the terms of the stage's own feed.
    pub fn rate_after(&self, rate_mm_s: f64, tau_s: f64) -> Option<f64> {
        let feed_mm_s = self.feed_mm_s.unwrap_or(0.0);
        Some(feed_mm_s + (rate_mm_s - feed_mm_s) * (-self.duration_s()? / tau_s).exp())
    }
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
}

impl Recipe {
    /// The recipe in force when the program signal names no other.
    pub const DEFAULT_NAME: &str = "default";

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
}
