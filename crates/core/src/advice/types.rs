//! Advice, as it is published.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Whether the wheel needs dressing.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, JsonSchema,
)]
#[serde(rename_all = "snake_case")]
pub enum Dress {
    #[default]
    Ok,
    /// The next part should reach a limit.
    Soon,
    /// A limit is reached.
    Now,
}

/// What dress advice rests on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DressBasis {
    /// The time constant, or the residual that follows from it.
    Tau,
    /// The cut's power at a like feed.
    Power,
    /// The number of parts since dressing.
    Count,
    /// The gateway cannot tell, so `ok` does not mean that the wheel is fine.
    None,
}

impl DressBasis {
    /// The name used in payloads.
    pub fn name(self) -> &'static str {
        match self {
            Self::Tau => "tau",
            Self::Power => "power",
            Self::Count => "count",
            Self::None => "none",
        }
    }
}

/// Where a wheel is in its life between two dressings.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WheelState {
    /// It was dressed, and has not reached its sharpest yet.
    #[default]
    BreakingIn,
    Working,
    /// A limit is reached.
    Due,
    /// It has shed its grits, and has probably lost its form.
    BrokenDown,
}

impl WheelState {
    /// The name used in payloads.
    pub fn name(self) -> &'static str {
        match self {
            Self::BreakingIn => "breaking_in",
            Self::Working => "working",
            Self::Due => "due",
            Self::BrokenDown => "broken_down",
        }
    }
}

/// When to dress, and why.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct DressAdvice {
    pub dress: Dress,
    pub reason: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts_until_dress: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts_since_dress: Option<u32>,
    /// The fewest parts that may be left, as far as the forecast can tell.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts_until_dress_low: Option<u32>,
    /// The most parts that may be left. It is left out if the wheel may not be wearing at all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts_until_dress_high: Option<u32>,
    /// What the advice rests on. What earlier releases stored has none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dress_basis: Option<DressBasis>,
    /// 0 for the wheel at its sharpest, 100 at its nearest limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wear_pct: Option<f64>,
    /// Left out while nothing has been measured of the wheel.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wheel_state: Option<WheelState>,
}

/// The feed override to run, as an absolute percentage of the programmed feed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct FeedAdvice {
    /// Left out when the advice is withdrawn.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feed_override_pct: Option<f64>,
    pub reason: String,
    /// The spark-out dwell for the part in the machine.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_needed_s: Option<f64>,
    /// When the advice lapses unless it is refreshed, as RFC 3339 UTC.
    pub valid_until: String,
    pub valid_until_ms: i64,
}
