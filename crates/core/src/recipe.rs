//! How a part is ground, and the limits that the user sets on it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Stage;

/// One part number's grinding cycle and limits. Every key is optional.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
pub struct Recipe {
    /// The work's speed in r/min.
    pub work_rpm: Option<f64>,
    /// Feeds and stock are given on the diameter, not the radius.
    pub on_diameter: bool,
    /// The programmed stages, in order.
    pub stages: Vec<RecipeStage>,
}

/// One programmed stage: a feed over some stock, or a dwell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct RecipeStage {
    pub stage: Stage,
    pub feed_mm_s: Option<f64>,
    pub stock_mm: Option<f64>,
    pub dwell_s: Option<f64>,
}

/// A mistake in a recipe.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RecipeProblem {
    /// The key path below the recipe, such as `stages[1].feed_mm_s`.
    pub key: String,
    pub cause: String,
    pub fix: String,
}

impl Recipe {
    /// What feeds and stock are multiplied by to put them on the radius.
    pub fn to_radius(&self) -> f64 {
        if self.on_diameter { 0.5 } else { 1.0 }
    }
}
