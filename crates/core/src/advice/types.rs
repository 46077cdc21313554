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
