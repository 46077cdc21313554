//! The sections of a recipe that set limits and choose a controller.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Stage;

/// The wheel needs dressing when any of these is reached. With none set, tau and the cut's power may
/// each rise by 45 %.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct DressLimits {
    /// The limit on tau.
    pub tau_limit_s: Option<f64>,
    /// The limit on tau's rise over the wheel's at its sharpest, which is learned.
    pub tau_rise_pct: Option<f64>,
    /// The limit on the rise of the cut's power, at a like feed, over the wheel's at its sharpest.
    pub power_rise_pct: Option<f64>,
    /// The limit on the residual. It defaults to the recipe's `residual_limit_um`.
    pub residual_limit_um: Option<f64>,
    /// The most parts between two dressings.
    pub max_parts: Option<u32>,
}

impl DressLimits {
    /// The rise allowed when no limit is set. The GPSM paper's line keeps its wheel at a rise of
    /// 40 % and dresses it at 54 %.
    pub(crate) const DEFAULT_RISE_PCT: f64 = 45.0;
}

/// What works out the live feed override.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Controller {
    /// Feeds forward through the live tau and Ks.
    #[default]
    #[serde(alias = "model_based")]
    Model,
    /// The self-tuning proportional-derivative controller.
    Pd,
    /// Holds one override through each part, worked out from the parts before it.
    PerPart,
}

/// The band that feed advice aims for, and how it gets there. Give one of the three bands.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct FeedOverride {
    /// Grinding power, above idle and drag.
    pub power_band_kw: Option<[f64; 2]>,
    /// Normal force; needs `force.dynamometer_file`.
    pub normal_band_n: Option<[f64; 2]>,
    /// Tangential force; needs `wheel_rpm` and `geometry`.
    pub tangential_band_n: Option<[f64; 2]>,
    /// The lowest override ever advised.
    pub min_pct: f64,
    /// The highest override ever advised.
    pub max_pct: f64,
    pub controller: Controller,
    /// The stages in which the controller acts. In the others the advice is 100 %.
    pub stages: Vec<Stage>,
    /// The override until the wheel meets the part. By default, the one expected to suit the cut.
    pub air_pct: Option<f64>,
    /// The fastest change of the advice, in percentage points a second.
    pub slew_pct_s: f64,
    /// Changes smaller than this many percentage points are not made.
    pub dead_band_pct: f64,
    /// The longest that the machine takes to act on advice. A higher value gives calmer control.
    pub delay_s: f64,
    /// How long each advice holds. It is refreshed after half of this.
    pub valid_s: f64,
}

impl Default for FeedOverride {
    fn default() -> Self {
        Self {
            power_band_kw: None,
            normal_band_n: None,
            tangential_band_n: None,
            min_pct: 50.0,
            max_pct: 150.0,
            controller: Controller::default(),
            stages: vec![Stage::Roughing],
            air_pct: None,
            slew_pct_s: 100.0,
            dead_band_pct: 1.0,
            delay_s: 0.3,
            valid_s: 2.0,
        }
    }
}

impl FeedOverride {
    /// Whether a band is given, in any unit.
    pub fn has_band(&self) -> bool {
        self.power_band_kw.or(self.normal_band_n).or(self.tangential_band_n).is_some()
    }

    /// Holds an override within `min_pct` and `max_pct`. NaN gives the lowest.
    pub fn limit(&self, pct: f64) -> f64 {
        pct.max(self.min_pct).min(self.max_pct)
    }

    /// The override that settles mid-band, for a cut that takes `full_feed_kw` at 100 %.
    pub(crate) fn steady_pct(&self, [low_kw, high_kw]: [f64; 2], full_feed_kw: f64) -> f64 {
        self.limit((1000.0 * (low_kw + high_kw) / 2.0 / full_feed_kw).round() / 10.0)
    }
}

/// Bounds on the advised spark-out dwell.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct SparkOut {
    /// The shortest dwell ever advised. Roughness settles more slowly than size, so set it to
    /// what the finish needs. One turn of the work is always allowed.
    pub min_dwell_s: f64,
    /// The longest dwell ever advised.
    pub max_dwell_s: f64,
}

impl Default for SparkOut {
    fn default() -> Self {
        Self { min_dwell_s: 0.5, max_dwell_s: 30.0 }
    }
}

/// Limits for events about the blank and the load. Those left out are learned.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Alarms {
    /// The least and the most stock that a blank may have.
    pub stock_mm: Option<[f64; 2]>,
    /// The largest swing of power that the blank's form may cause.
    pub swing_kw: Option<f64>,
    /// The highest grinding power, above idle and drag.
    pub overload_kw: Option<f64>,
}

/// When to warn of grinding burn. Both need `geometry`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Burn {
    /// The limit on specific energy in roughing, from your own burn tests.
    pub specific_energy_limit_j_mm3: Option<f64>,
    /// Also warn above Malkin's threshold for plain steels and alumina wheels. Unvalidated.
    pub malkin: bool,
}
