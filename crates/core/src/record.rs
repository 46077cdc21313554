//! The record of one cycle, as it is stored and published.

use serde::{Deserialize, Serialize};

use crate::{Dress, Measurement};

/// One cycle. It serialises as a flat object with unknown values left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct CycleRecord {
    pub schema: u32,
    /// Unique, and the same when the record is sent again.
    pub id: String,
    pub gateway: String,
    pub machine: String,
    pub recipe: String,
    /// Counts from 1 for each machine, across restarts.
    pub cycle: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part_id: Option<String>,
    /// The cycle's start as RFC 3339 UTC.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<String>,
    /// The cycle's start in epoch milliseconds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time_ms: Option<i64>,
    /// The cycle's start in seconds into a recording.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub start_s: Option<f64>,
    #[serde(flatten)]
    pub measured: Measurement,
    /// Includes this part.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts_since_dress: Option<u32>,
    pub dress: Dress,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dress_reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts_until_dress: Option<u32>,
    /// The limit on tau in force for this part, whether set or learned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tau_limit_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feed_override_pct: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_needed_s: Option<f64>,
}
