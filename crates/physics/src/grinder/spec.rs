//! What can be set on the simulated grinder.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::process::Process;
use super::wear::WearSpec;

/// A part of the simulated cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "GrinderStage")]
pub enum Stage {
    Idle,
    Approach,
    Roughing,
    SemiFinishing,
    Finishing,
    SparkOut,
    Retract,
    Dressing,
}

impl Stage {
    /// The name used in payloads, recordings and configuration.
    pub fn name(self) -> &'static str {
        match self {
            Self::Idle => "idle",
            Self::Approach => "approach",
            Self::Roughing => "roughing",
            Self::SemiFinishing => "semi_finishing",
            Self::Finishing => "finishing",
            Self::SparkOut => "spark_out",
            Self::Retract => "retract",
            Self::Dressing => "dressing",
        }
    }

    /// Whether the wheel is meant to be on the part.
    pub fn is_cutting(self) -> bool {
        matches!(self, Self::Roughing | Self::SemiFinishing | Self::Finishing | Self::SparkOut)
    }
}

/// One programmed stage: a feed over some slide travel, or a dwell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct StageSpec {
    pub stage: Stage,
    /// Infeed on the radius.
    pub feed_mm_s: Option<f64>,
    /// Slide travel. The air gap is a part of it.
    pub stock_mm: Option<f64>,
    pub dwell_s: Option<f64>,
}

impl StageSpec {
    pub fn feed(stage: Stage, feed_mm_s: f64, stock_mm: f64) -> Self {
        Self { stage, feed_mm_s: Some(feed_mm_s), stock_mm: Some(stock_mm), dwell_s: None }
    }

    pub fn dwell(stage: Stage, dwell_s: f64) -> Self {
        Self { stage, feed_mm_s: None, stock_mm: None, dwell_s: Some(dwell_s) }
    }
}

/// One of a part's plunges.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct PlungeSpec {
    /// A factor on tau, Ks and threshold power.
    pub width: f64,
    /// The stiffness of the work here. Tau is divided by it.
    pub stiffness: f64,
    /// Empty for the grinder's `stages`.
    pub stages: Vec<StageSpec>,
}

impl PlungeSpec {
    pub fn new(width: f64, stages: Vec<StageSpec>) -> Self {
        Self { width, stiffness: 1.0, stages }
    }
}

impl Default for PlungeSpec {
    fn default() -> Self {
        Self::new(1.0, Vec::new())
    }
}

/// A batch of another part number, ground with the same wheel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Changeover {
    /// The batch's first part, counted from 1.
    pub from_part: u64,
    /// How many there are.
    pub parts: u64,
    pub plunges: Vec<PlungeSpec>,
}

impl Changeover {
    pub fn new(from_part: u64, parts: u64, plunges: Vec<PlungeSpec>) -> Self {
        Self { from_part, parts, plunges }
    }
}

/// Something that goes wrong with one part.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Mishap {
    /// The part, counted from 1.
    pub part: u64,
    pub kind: MishapKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum MishapKind {
    /// The chuck is empty: the cycle runs, with drag, and cuts nothing.
    NoPart,
    /// The cycle is stopped when 60 % of its first cutting stage is done.
    Abort,
    /// The blank takes twice the power to cut.
    HardPart,
    /// The coolant is off: there is no drag, and the cut takes a fifth more power.
    NoCoolant,
    /// A fifth of the stock, half way through, takes 1.6 times the power to cut.
    HardSpot,
    /// The wheel knocks the work for 0.3 s as the cycle starts.
    Bump,
}

/// The vibration pick-up. Amplitudes are peak values, in whatever unit the reader likes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct VibrationSpec {
    /// Standard deviation of white noise. It doubles while the wheel cuts.
    pub noise: f64,
    /// A tone at the wheel's speed.
    pub unbalance: f64,
    /// A tone at `mains_hz`.
    pub hum: f64,
    pub chatter: Option<ChatterSpec>,
}

impl Default for VibrationSpec {
    fn default() -> Self {
        Self { noise: 0.02, unbalance: 0.1, hum: 0.03, chatter: None }
    }
}

/// A tone that sounds while the wheel cuts. It is scripted, and does not act on the cut.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct ChatterSpec {
    pub frequency_hz: f64,
    /// At first contact on a fresh wheel.
    pub amplitude: f64,
    /// Exponential growth within a part, as from waves on the work.
    pub growth_per_s: f64,
    /// A factor for each part since dressing, as from waves on the wheel.
    pub growth_per_part: f64,
    /// Where it levels off.
    pub limit: f64,
    /// The first part that chatters.
    pub from_part: u64,
}

impl Default for ChatterSpec {
    fn default() -> Self {
        Self {
            frequency_hz: 327.0,
            amplitude: 0.01,
            growth_per_s: 0.6,
            growth_per_part: 1.0,
            limit: 2.0,
            from_part: 1,
        }
    }
}

/// A grinder. The default is the bearing-ring line of Chi et al., on which the paper gives no
/// Ks, air gap or noise: those are made up.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct GrinderSpec {
    /// The same seed gives the same parts, at any sample rate.
    pub seed: u64,
    pub stages: Vec<StageSpec>,
    pub work_rpm: f64,
    pub wheel_rpm: f64,
    pub process: Process,
    /// A part's plunges, in turn. Empty for one, of width 1.
    pub plunges: Vec<PlungeSpec>,
    pub changeovers: Vec<Changeover>,
    /// Force goes as depth of cut to this power. Tau and Ks hold at the first cutting feed.
    pub force_exponent: f64,
    /// Grinding power below which the wheel rubs, and cuts nothing.
    pub threshold_kw: f64,

    /// The time constant of the first, second... part after dressing.
    pub tau_s: Vec<f64>,
    /// Added to tau for each part beyond the end of `tau_s`.
    pub tau_growth_s: f64,
    /// Ks of the first, second... part after dressing; the last value holds. Empty for
    /// `ks_per_tau` times tau.
    pub ks_kw_s_per_mm: Vec<f64>,
    pub ks_per_tau: f64,
    /// Standard deviation of tau and Ks, together, from part to part.
    pub tau_scatter_pct: f64,
    /// How much lower tau and Ks are when a fresh wheel first touches. It has worn off once a
    /// third of the stock is gone.
    pub break_in_pct: f64,
    /// How much tau alone grows with each part, dressed or not, as when a chuck works loose.
    pub stiffness_loss_pct: f64,
    /// Dress after this many parts; 0 to dress only on request.
    pub dress_every: u32,
    /// Acts on top of `tau_s` and Ks.
    pub wear: WearSpec,
    /// Dress before the first part too.
    pub dress_first: bool,
    /// The stage stays `idle` through a dressing.
    pub hide_dressing: bool,

    /// Slide travel from the first cutting stage's start to the blank's mean surface.
    pub air_gap_um: f64,
    /// The air gap varies evenly by this much either way.
    pub air_gap_scatter_um: f64,
    /// The blank's high spot above its mean surface.
    pub runout_um: f64,
    /// Each stage's travel varies evenly by this much either way, as when a gauge ends it.
    pub stock_scatter_pct: f64,
    pub mishaps: Vec<Mishap>,

    pub idle_kw: f64,
    /// Amplitude of a drift in idle power, with a period of ten minutes.
    pub idle_drift_kw: f64,
    /// How much higher idle power is at the start, when the spindle is cold.
    pub warm_up_pct: f64,
    /// The time constant of the warm-up.
    pub warm_up_s: f64,
    /// How often the idling spindle's power dips.
    pub dips_per_min: f64,
    /// How much of idle power a dip takes away.
    pub dip_pct: f64,
    pub dip_s: f64,
    /// Coolant drag, from the first cutting stage's start to the last one's end.
    pub drag_kw: f64,
    /// The time constant with which drag comes and goes.
    pub drag_rise_s: f64,
    /// Above 0, drag rings at this frequency as it comes and goes.
    pub drag_ring_hz: f64,
    /// Standard deviation of the drag, while it is on.
    pub drag_turbulence_pct: f64,
    /// The drag stays on between a part's plunges.
    pub drag_between_plunges: bool,
    /// Above 0, the drive rings at this frequency on every change of load.
    pub drive_ring_hz: f64,
    /// That ringing falls by 1/e in this time.
    pub drive_ring_s: f64,
    /// Power above idle while dressing.
    pub dressing_kw: f64,

    /// Standard deviation of the power reading's noise.
    pub noise_kw: f64,
    /// The noise's correlation time; 0 for white.
    pub noise_correlation_s: f64,
    /// Amplitude of ripple at `mains_hz`.
    pub ripple_kw: f64,
    pub mains_hz: f64,
    /// How often a single sample is `spike_kw` too high.
    pub spikes_per_s: f64,
    pub spike_kw: f64,
    /// The converter's step; 0 for none.
    pub resolution_kw: f64,
    /// The power cell's time constant.
    pub sensor_lag_s: f64,
    /// Above 0, the reading is renewed only this often, as a control's load meter is.
    pub meter_poll_s: f64,
    /// How often the reading is `no_value_code` for a spell.
    pub no_values_per_min: f64,
    pub no_value_s: f64,
    pub no_value_code: f64,
    pub vibration: VibrationSpec,

    /// Idle time before the first part.
    pub lead_in_s: f64,
    /// Idle time between parts. Half as much again follows a dressing.
    pub idle_s: f64,
    /// Idle time varies evenly by this much either way.
    pub idle_scatter_pct: f64,
    /// Time between a part's plunges.
    pub index_s: f64,
    pub dressing_s: f64,
    /// How long a new override or dwell takes to act.
    pub command_delay_s: f64,
}

impl Default for GrinderSpec {
    fn default() -> Self {
        Self {
            seed: 1,
            stages: vec![
                StageSpec::feed(Stage::Roughing, 0.040, 0.315),
                StageSpec::feed(Stage::SemiFinishing, 0.020, 0.040),
                StageSpec::feed(Stage::Finishing, 0.005, 0.010),
                StageSpec::dwell(Stage::SparkOut, 1.8),
            ],
            work_rpm: 250.0,
            // A 60 mm wheel at 38 m/s.
            wheel_rpm: 12_096.0,
            process: Process::Plunge,
            plunges: Vec::new(),
            changeovers: Vec::new(),
            force_exponent: 1.0,
            threshold_kw: 0.0,
            tau_s: vec![0.627, 0.876, 0.963],
            tau_growth_s: 0.0,
            ks_kw_s_per_mm: Vec::new(),
            ks_per_tau: 32.0,
            tau_scatter_pct: 0.0,
            break_in_pct: 0.0,
            stiffness_loss_pct: 0.0,
            dress_every: 3,
            wear: WearSpec::default(),
            dress_first: false,
            hide_dressing: false,
            air_gap_um: 50.0,
            air_gap_scatter_um: 5.0,
            runout_um: 5.0,
            stock_scatter_pct: 0.0,
            mishaps: Vec::new(),
            idle_kw: 3.58,
            idle_drift_kw: 0.0,
            warm_up_pct: 0.0,
            warm_up_s: 1200.0,
            dips_per_min: 0.0,
            dip_pct: 65.0,
            dip_s: 0.1,
            drag_kw: 0.192,
            drag_rise_s: 0.15,
            drag_ring_hz: 0.0,
            drag_turbulence_pct: 0.0,
            drag_between_plunges: false,
            drive_ring_hz: 0.0,
            drive_ring_s: 0.25,
            dressing_kw: 0.1,
            noise_kw: 0.015,
            noise_correlation_s: 0.0,
            ripple_kw: 0.0,
            mains_hz: 50.0,
            spikes_per_s: 0.0,
            spike_kw: 1.0,
            resolution_kw: 0.0,
            sensor_lag_s: 0.0,
            meter_poll_s: 0.0,
            no_values_per_min: 0.0,
            no_value_s: 0.3,
            no_value_code: 32_767.0,
            vibration: VibrationSpec::default(),
            lead_in_s: 2.0,
            idle_s: 3.0,
            idle_scatter_pct: 0.0,
            index_s: 1.2,
            dressing_s: 2.0,
            command_delay_s: 0.1,
        }
    }
}

pub(super) const LONGEST_S: f64 = 86_400.0;
