//! What really happened, to judge estimates by.

use serde::Serialize;

use super::spec::MishapKind;

/// What really happened in one plunge, one run of strokes or one pass.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PartTruth {
    /// Counts from 1.
    pub part: u64,
    /// Which plunge of the part this is, from 1.
    pub feature: u32,
    /// 1 for the usual part number, and from 2 for those of the changeovers.
    pub part_kind: u32,
    /// Includes this part. An empty chuck does not count.
    pub parts_since_dress: u32,
    /// The cycle's start on the grinder's clock.
    pub start_s: f64,
    pub duration_s: f64,
    /// 0 for a single pass, which has no decay. With a force exponent it holds at the first feed.
    pub tau_s: f64,
    pub ks_kw_s_per_mm: f64,
    /// Grinding power that cuts nothing, averaged over a swing.
    pub threshold_kw: f64,
    pub force_exponent: f64,
    /// The wheel's roughing power on an average blank, over its lowest since dressing.
    pub dullness: f64,
    /// Whether the wheel has begun to shed its grits.
    pub broken_down: bool,
    /// Of the power's swing: a turn, an oscillation or a stroke.
    pub period_s: Option<f64>,
    /// All strokes, those in the air too. 0 unless the table reciprocates.
    pub strokes: u32,
    /// Those in which the wheel touched the work.
    pub cutting_strokes: u32,
    /// Those of the dwells.
    pub spark_out_strokes: u32,
    /// From the cycle's start until the wheel first touches.
    pub first_touch_s: Option<f64>,
    /// From the cycle's start until the slide reaches the blank's mean surface.
    pub mean_touch_s: Option<f64>,
    /// 0 for a single pass, as are the next two.
    pub removed_um: f64,
    /// Mean stock left between the surface and the slide's deepest position.
    pub residual_um: f64,
    /// From the finished surface's highest point to its lowest.
    pub roundness_um: f64,
    /// The highest grinding power, without idle, drag or noise.
    pub peak_kw: f64,
    pub mishap: Option<MishapKind>,
}
