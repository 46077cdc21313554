//! What one plunge of a part has of its own.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::limits::{Alarms, Burn, DressLimits, FeedOverride, SparkOut};
use super::process::Geometry;
use super::stage::RecipeStage;

/// The keys that one plunge has in place of its recipe's. Each replaces the recipe's whole section.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Feature {
    pub work_rpm: Option<f64>,
    pub stages: Option<Vec<RecipeStage>>,
    pub dress: Option<DressLimits>,
    pub feed_override: Option<FeedOverride>,
    pub residual_limit_um: Option<f64>,
    pub spark_out: Option<SparkOut>,
    pub alarms: Option<Alarms>,
    pub burn: Option<Burn>,
    pub geometry: Option<Geometry>,
}
