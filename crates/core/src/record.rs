//! The record of one cycle, as it is stored and published.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Dress, DressBasis, Measurement, Vibration, WheelState};

/// One cycle. It serialises as a flat object with unknown values left out.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct CycleRecord {
    pub schema: u32,
    /// Unique, and the same when the record is sent again.
    pub id: String,
    pub gateway: String,
    pub machine: String,
    pub recipe: String,
    /// Counts from 1 for each machine, across restarts.
    pub cycle: u64,
    /// The machine's count of parts, from 1. A part may take several cycles.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub part: Option<u64>,
    /// Which plunge of the part this is, from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feature: Option<u32>,
    /// How many plunges a part has, as configured or learned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub features: Option<u32>,
    /// The number of the learned signature that this cycle matches. Like cycles share one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub signature: Option<u32>,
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
    /// Whether the wheel needs dressing after this part.
    pub dress: Dress,
    /// Why, in words for the operator.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dress_reason: Option<String>,
    /// How many more parts until one reaches a limit; 0 once one has.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts_until_dress: Option<u32>,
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
    /// The limit on `cut_kw` in force for this cycle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cut_limit_kw: Option<f64>,
    /// Where the power was furthest outside its usual band, in seconds from the cycle's start.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub off_signature_s: Option<f64>,
    /// How far it was from the usual there; negative if below.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub off_signature_kw: Option<f64>,
    /// The limit on tau in force for this part, whether set or learned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tau_limit_s: Option<f64>,
    /// The recipe's limit on the residual.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub residual_limit_um: Option<f64>,
    /// The override that should put the next part's roughing in the middle of the band.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub feed_override_pct: Option<f64>,
    /// The dwell that should bring the next part's residual to its limit.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_needed_s: Option<f64>,
    /// The same as a number of strokes, for a reciprocating cycle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_strokes_needed: Option<u32>,
    /// How much longer this part dwelt than it needed; negative if it needed more.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_spare_s: Option<f64>,
    /// Tangential force at `peak_kw`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tangential_n: Option<f64>,
    /// Normal force at `peak_kw`, from the dynamometer calibration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub normal_n: Option<f64>,
    /// Volume removed a second in roughing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub removal_rate_mm3_s: Option<f64>,
    /// Grinding energy for each unit of volume removed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub specific_energy_j_mm3: Option<f64>,
    /// Malkin's burn threshold at this part's roughing feed. Unvalidated.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub malkin_limit_j_mm3: Option<f64>,
    /// Roughness from the gauge calibration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roughness_um: Option<f64>,
    /// The low end of its 95 % prediction interval.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roughness_low_um: Option<f64>,
    /// The high end of its 95 % prediction interval.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roughness_high_um: Option<f64>,
    /// Roundness from the gauge calibration.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roundness_um: Option<f64>,
    /// The low end of its 95 % prediction interval.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roundness_low_um: Option<f64>,
    /// The high end of its 95 % prediction interval.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roundness_high_um: Option<f64>,
    #[serde(flatten)]
    pub vibration: Vibration,
}

impl CycleRecord {
    /// The `schema` of records and events. It changes only if a key changes its meaning.
    pub const SCHEMA: u32 = 1;
}
