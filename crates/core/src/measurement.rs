//! What the signals say about one cycle.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::Stage;

/// How a cycle ended.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Outcome {
    #[default]
    Complete,
    Aborted,
    NoContact,
    DataGap,
}

/// How far tau can be trusted. Only a good fit moves wear tracking or advice.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub enum FitQuality {
    Good,
    Poor,
    #[default]
    None,
}

/// The estimator of tau.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Every transient from late roughing on, with drag removed.
    #[default]
    Improved,
    /// The paper's estimator: the semi-finishing transient alone.
    SemiFinishing,
    /// The paper's basic form: no drag, and contact at the start of roughing.
    Basic,
}

/// The measured and fitted fields of a cycle record.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct Measurement {
    pub outcome: Outcome,
    pub fit: FitQuality,
    /// Why the fit is not good, or what a good one had to leave out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub fit_reason: Option<String>,
    pub duration_s: f64,
    /// The time constant, from late roughing to the end of spark-out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tau_s: Option<f64>,
    /// The lower end of tau's 95 % interval.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tau_low_s: Option<f64>,
    /// The upper end of tau's 95 % interval.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tau_high_s: Option<f64>,
    /// Grinding power per unit of feed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ks_kw_s_per_mm: Option<f64>,
    /// Power before the cycle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub idle_kw: Option<f64>,
    /// Power above idle that does not cut, mostly coolant drag.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub drag_kw: Option<f64>,
    /// Grinding power that cuts nothing: the level at zero feed, above the level before contact.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub threshold_kw: Option<f64>,
    /// Force goes as the removal rate to this power. With any other than 1, `tau_s` and
    /// `ks_kw_s_per_mm` are those at the roughing feed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub force_exponent: Option<f64>,
    /// Whether the parts so far show that spark-out decays as the model says. Until they do, no
    /// dwell shorter than the programmed one is advised.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decay_confirmed: Option<bool>,
    /// The lag of the power signal, as configured or learned.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub response_s: Option<f64>,
    /// The period of the power's swing, where it has one: a turn, a stroke or an oscillation.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub period_s: Option<f64>,
    /// The strokes of a reciprocating table or a traverse, each way counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub strokes: Option<u32>,
    /// How many of them came after the last infeed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_strokes: Option<u32>,
    /// Grinding power at the programmed roughing feed, threshold included. It needs no tau.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cut_kw: Option<f64>,
    /// The highest grinding power (above idle and drag) over a quarter second, without spikes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub peak_kw: Option<f64>,
    /// Root mean square of power less the model, over the fitted window.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rmse_kw: Option<f64>,
    /// The spindle's whole energy over the cycle.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub energy_kj: Option<f64>,
    /// The energy above idle and drag.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub grinding_energy_kj: Option<f64>,
    /// From the start to first contact: time spent grinding air.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub contact_s: Option<f64>,
    /// Stock removed, on the radius.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub removed_um: Option<f64>,
    /// Stock still held in deflection at the end.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub residual_um: Option<f64>,
    /// Slide travel from the blank's mean surface to the end: removed plus residual.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stock_um: Option<f64>,
    /// The mean feed of roughing after contact, as it ran.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roughing_feed_mm_s: Option<f64>,
    /// The mean of the override signal over the same time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roughing_override_pct: Option<f64>,
    /// The true removal rate when spark-out began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_rate_mm_s: Option<f64>,
    /// The part of roughing before contact.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub air_s: Option<f64>,
    /// The part of roughing in which the blank's form makes power swing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub irregular_s: Option<f64>,
    /// The rest of roughing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub clean_s: Option<f64>,
    /// The largest swing within one revolution, peak to peak; 0 if it is lost in the noise.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub swing_kw: Option<f64>,
    /// The largest difference from the model after contact, averaged over a revolution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_deviation_kw: Option<f64>,
    /// The difference from the model over the last revolution.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub final_deviation_kw: Option<f64>,
    /// The time in approach.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approach_s: Option<f64>,
    /// The time in roughing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roughing_s: Option<f64>,
    /// The time in semi-finishing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub semi_finishing_s: Option<f64>,
    /// The time in finishing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finishing_s: Option<f64>,
    /// The time in spark-out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_s: Option<f64>,
    /// The time in retract.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retract_s: Option<f64>,
    /// The mean total power in approach.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub approach_mean_kw: Option<f64>,
    /// The mean total power in roughing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roughing_mean_kw: Option<f64>,
    /// The mean total power in semi-finishing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub semi_finishing_mean_kw: Option<f64>,
    /// The mean total power in finishing.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finishing_mean_kw: Option<f64>,
    /// The mean total power in spark-out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spark_out_mean_kw: Option<f64>,
    /// The mean total power in retract.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retract_mean_kw: Option<f64>,
}

/// A cycle's curves, thinned to at most [`Trace::MAX_POINTS`], with some idle time at each end.
///
/// Each column is as long as `time_s`, or empty where it is unknown. NaN marks a gap.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Trace {
    /// Seconds from the cycle's start; negative before it.
    pub time_s: Vec<f32>,
    /// Total spindle power.
    pub power_kw: Vec<f32>,
    pub stage: Vec<Stage>,
    pub feed_mm_s: Vec<f32>,
    /// The fitted model's total power.
    pub model_kw: Vec<f32>,
    /// Slide travel since contact.
    pub commanded_um: Vec<f32>,
    /// Stock really removed.
    pub removed_um: Vec<f32>,
    /// What parts of this kind usually draw, in time order and with times of its own: at most
    /// [`Trace::MAX_USUAL_POINTS`]. It is empty until the kind has been learned.
    pub usual: Vec<UsualPoint>,
}

/// The usual total power at one moment of a cycle, and the band that sound parts stay in. All are
/// means over the time to the neighbouring points, so single samples may lie outside.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct UsualPoint {
    /// Seconds from the cycle's start.
    pub time_s: f32,
    pub power_kw: f32,
    pub low_kw: f32,
    pub high_kw: f32,
}

impl Trace {
    pub const MAX_POINTS: usize = 2000;
    pub const MAX_USUAL_POINTS: usize = 128;
}

/// The running estimate for the part in the machine.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[non_exhaustive]
pub struct LiveEstimate {
    /// Seconds since the cycle's start.
    pub elapsed_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tau_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ks_kw_s_per_mm: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub removed_um: Option<f64>,
    /// Stock now held in deflection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub deflection_um: Option<f64>,
    /// The spark-out still needed to reach the recipe's `residual_limit_um`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dwell_needed_s: Option<f64>,
}
