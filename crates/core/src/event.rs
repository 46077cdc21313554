//! Alarms and dressings.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Something that happened on a machine, worth a line in its log.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Event {
    pub schema: u32,
    /// Unique, and the same when the event is sent again.
    pub id: String,
    pub gateway: String,
    pub machine: String,
    /// What happened, in snake case, from a fixed list: `dressing`, `no_part`, `overload` and so on.
    pub kind: String,
    pub severity: Severity,
    /// A sentence for the operator.
    pub message: String,
    /// The cycle that raised it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cycle: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_ms: Option<i64>,
    /// Seconds into a recording.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_s: Option<f64>,
}

/// How urgent an [`Event`] is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    #[default]
    Info,
    Warning,
    Alarm,
}

/// An event before it has a machine, a time and an id.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Notice {
    pub kind: &'static str,
    pub severity: Severity,
    pub message: String,
}

impl Notice {
    pub(crate) fn new(kind: &'static str, severity: Severity, message: impl Into<String>) -> Self {
        Self { kind, severity, message: message.into() }
    }
}
