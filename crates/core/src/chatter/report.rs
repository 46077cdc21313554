//! What the chatter watch says of a cycle.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Whether the cut chattered, and how the chatter built up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Chatter {
    None,
    /// It grew within the part: waves on the work. Lower the work speed.
    WithinPart,
    /// It has grown since dressing: waves on the wheel, or a dull one. Dress.
    OverParts,
    /// It was at full strength as soon as the cut had settled.
    Sustained,
}

/// What makes the strongest line in the vibration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum VibrationSource {
    Chatter,
    /// At the wheel's speed.
    Unbalance,
    /// At a multiple of the wheel's speed.
    WheelHarmonic,
    /// At the mains frequency or a multiple.
    Hum,
    /// There also when the wheel is off the work.
    Background,
    Other,
}

/// The vibration fields of a cycle record. Levels are in the signal's own unit.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Vibration {
    /// The level from first contact to the cycle's end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vibration_rms: Option<f64>,
    /// The frequency of the strongest line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vibration_hz: Option<f64>,
    /// What makes the strongest line.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vibration_source: Option<VibrationSource>,
    /// By what factor the chatter, or else the strongest line, grew once the cut had settled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vibration_growth: Option<f64>,
    /// The same line against the first part after dressing, as a factor.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vibration_growth_since_dress: Option<f64>,
    /// The highest frequency that the sample rate shows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub vibration_band_hz: Option<f64>,
    /// Whether the cut chattered, and how the chatter built up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chatter: Option<Chatter>,
    /// The chatter's frequency.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chatter_hz: Option<f64>,
    /// The chatter's highest amplitude.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub chatter_amplitude: Option<f64>,
}

/// The watch's word on one cycle.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct ChatterReport {
    /// Empty where the signal is missing or unusable.
    pub vibration: Vibration,
    /// Where there is chatter: what it is and what to do, for the operator.
    pub alarm: Option<String>,
    /// Why the signal cannot show chatter. It is said once, until the reason changes.
    pub blind: Option<String>,
}

/// A cycle to judge.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct ChatterCycle<'a> {
    /// Parts are compared only with others of their recipe.
    pub recipe: &'a str,
    pub start_s: f64,
    /// From the start to first contact.
    pub contact_s: Option<f64>,
    pub end_s: f64,
    /// How long the force takes to build up.
    pub tau_s: Option<f64>,
    /// Measured or nominal.
    pub wheel_rpm: Option<f64>,
    pub work_rpm: Option<f64>,
}
