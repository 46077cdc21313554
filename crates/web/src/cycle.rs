//! One cycle as the page and the report draw it: its record, its curves, and where its time went.

use grindgate_core::{CycleRecord, Stage, Trace, UsualPoint};
use grindgate_study::Seconds;
use schemars::JsonSchema;
use serde::Serialize;

/// A cycle in full.
#[derive(Debug, Serialize, JsonSchema)]
pub(crate) struct CycleDetail {
    pub record: CycleRecord,
    /// Given for a complete cycle with a known contact.
    #[serde(skip_serializing_if = "Option::is_none")]
    seconds: Option<Seconds>,
    /// Left out when the curves are no longer kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    trace: Option<Curves>,
}

impl CycleDetail {
    pub(crate) fn new(record: CycleRecord, trace: Option<&Trace>) -> Self {
        let trace = trace.filter(|trace| !trace.time_s.is_empty()).map(Curves::new);
        Self { seconds: Seconds::of(&record), record, trace }
    }
}

/// A cycle's curves. Each column is as long as `time_s`, or empty where it is unknown. A null
/// marks a gap.
#[derive(Debug, Serialize, JsonSchema)]
struct Curves {
    /// Seconds from the cycle's start; negative before it.
    time_s: Vec<f32>,
    /// Total spindle power.
    power_kw: Vec<Option<f32>>,
    /// The fitted model's total power.
    model_kw: Vec<Option<f32>>,
    feed_mm_s: Vec<Option<f32>>,
    /// Slide travel since contact.
    commanded_um: Vec<Option<f32>>,
    /// Stock really removed.
    removed_um: Vec<Option<f32>>,
    stages: Vec<StageSpan>,
    /// Left out until cycles of this kind have been learned.
    #[serde(skip_serializing_if = "Option::is_none")]
    usual: Option<Usual>,
}

/// The total power that cycles of this kind usually draw, and the band that sound ones stay in.
/// Each value is a mean over the time to its neighbours, so single samples may lie outside.
#[derive(Debug, Serialize, JsonSchema)]
struct Usual {
    /// Seconds from the cycle's start. These times are not those of the other curves.
    time_s: Vec<f32>,
    power_kw: Vec<f32>,
    low_kw: Vec<f32>,
    high_kw: Vec<f32>,
}

impl Usual {
    fn new(points: &[UsualPoint]) -> Option<Self> {
        let whole = |&UsualPoint { time_s, power_kw, low_kw, high_kw }: &UsualPoint| {
            let [time_s, power_kw, low_kw, high_kw] =
                [time_s, power_kw, low_kw, high_kw].map(|value| rounded(value, 3));
            Some((time_s?, power_kw?, low_kw?, high_kw?))
        };
        let (time_s, power_kw, low_kw, high_kw) = points.iter().filter_map(whole).collect();
        Some(Self { time_s, power_kw, low_kw, high_kw }).filter(|usual| !usual.time_s.is_empty())
    }
}

/// A stretch of one stage.
#[derive(Debug, PartialEq, Serialize, JsonSchema)]
struct StageSpan {
    stage: Stage,
    from_s: f32,
    to_s: f32,
}

impl Curves {
    fn new(trace: &Trace) -> Self {
        let column = |values: &[f32], places| values.iter().map(|&v| rounded(v, places)).collect();
        let mut stages: Vec<StageSpan> = Vec::new();
        for (&stage, &time_s) in trace.stage.iter().zip(&trace.time_s) {
            if let Some(open) = stages.last_mut() {
                open.to_s = time_s;
            }
            if stages.last().is_none_or(|open| open.stage != stage) {
                stages.push(StageSpan { stage, from_s: time_s, to_s: time_s });
            }
        }
        Self {
            time_s: trace.time_s.iter().map(|&t| rounded(t, 4).unwrap_or(t)).collect(),
            power_kw: column(&trace.power_kw, 4),
            model_kw: column(&trace.model_kw, 4),
            feed_mm_s: column(&trace.feed_mm_s, 6),
            commanded_um: column(&trace.commanded_um, 2),
            removed_um: column(&trace.removed_um, 2),
            stages,
            usual: Usual::new(&trace.usual),
        }
    }
}

/// Drops the digits below any sensor's resolution, which would otherwise be half of the JSON.
pub(crate) fn rounded(value: f32, places: i32) -> Option<f32> {
    let scale = 10f64.powi(places);
    value.is_finite().then(|| ((f64::from(value) * scale).round() / scale) as f32)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn gaps_become_nulls_and_stages_become_spans() {
        let mut trace = Trace::default();
        (trace.time_s, trace.power_kw) = (vec![0.0, 1.0, 2.0], vec![1.234_567, f32::NAN, 2.0]);
        trace.stage = vec![Stage::Roughing, Stage::SparkOut, Stage::SparkOut];
        let text = serde_json::to_string(&Curves::new(&trace)).unwrap();
        let curves: serde_json::Value = serde_json::from_str(&text).unwrap();
        assert_eq!(curves["power_kw"], json!([1.2346, null, 2.0]));
        let spans = json!([
            { "stage": "roughing", "from_s": 0.0, "to_s": 1.0 },
            { "stage": "spark_out", "from_s": 1.0, "to_s": 2.0 },
        ]);
        assert_eq!(curves["stages"], spans);
        assert_eq!(curves.get("usual"), None);
    }

    #[test]
    fn the_usual_curve_becomes_columns_without_its_unknown_points() {
        let point = |time_s, low_kw| UsualPoint { time_s, power_kw: 2.0, low_kw, high_kw: 2.5 };
        let usual = Usual::new(&[point(0.0, 1.5), point(0.5, f32::NAN), point(1.0, 1.75)]);
        let columns = json!({
            "time_s": [0.0, 1.0],
            "power_kw": [2.0, 2.0],
            "low_kw": [1.5, 1.75],
            "high_kw": [2.5, 2.5],
        });
        assert_eq!(json!(usual), columns);
    }
}
