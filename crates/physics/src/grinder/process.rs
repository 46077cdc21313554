//! The kinds of grinding, and how each spreads its power over a turn, a stroke or a pass.

use std::f64::consts::{PI, TAU};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// How the wheel meets the work.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "snake_case", deny_unknown_fields)]
#[schemars(rename = "GrinderProcess")]
#[non_exhaustive]
pub enum Process {
    /// A plunge into a round part.
    #[default]
    Plunge,
    /// A plunge into a lobe. Power peaks on each flank, at up to `peak_ratio` times that on the
    /// base circle.
    Cam { peak_ratio: f64 },
    /// A plunge whose power swings by `swing_pct` either way, once a turn.
    CrankPin { swing_pct: f64 },
    /// A plunge over a slot that takes `slot_pct` of the turn and `width_pct` of the width.
    Keyway { slot_pct: f64, width_pct: f64 },
    /// A plunge with a wheel that moves along the bore. Power swings by `swing_pct` either way.
    Oscillating { frequency_hz: f64, swing_pct: f64 },
    /// A reciprocating table. The wheel is on the work for `contact_pct` of each stroke, and steps
    /// down at each reversal.
    Surface { stroke_s: f64, contact_pct: f64 },
    /// A wheel that travels along a shaft, and steps in at each reversal. Power dips by `dip_pct`
    /// there, and by `sag_pct` at mid-span.
    Traverse { stroke_s: f64, dip_pct: f64, sag_pct: f64 },
    /// One deep pass, with an arc of contact `contact_mm` long. The stages move the table.
    CreepFeed { contact_mm: f64 },
    /// A batch of pieces that passes between centreless wheels. The stages move the pieces.
    ThroughFeed { wheel_mm: f64, piece_mm: f64, gap_mm: f64 },
}

/// The angles of a cam's two flanks in turns, and their heights. The closing flank is the lower.
const FLANKS: [(f64, f64); 2] = [(0.36, 1.0), (0.64, 0.8)];
/// The half-width of a flank's peak, in turns.
const FLANK_TURNS: f64 = 0.07;
/// The wheel springs into a slot, and bites its far edge harder by this share of what was lost.
const SLOT_OVERSHOOT: f64 = 0.4;
/// How much of a turn that bite lasts.
const OVERSHOOT_TURNS: f64 = 0.04;
/// The share of a stroke over which the wheel runs on to the work, or off it.
const EDGE_STROKES: f64 = 0.04;
/// The half-width of the dip at a traverse's reversal, in strokes.
const DIP_STROKES: f64 = 0.06;

fn bell(distance: f64, width: f64) -> f64 {
    (-(distance / width).powi(2)).exp()
}

impl Process {
    /// The time from one reversal to the next.
    pub(super) fn stroke_s(self) -> Option<f64> {
        match self {
            Self::Surface { stroke_s, .. } | Self::Traverse { stroke_s, .. } => Some(stroke_s),
            _ => None,
        }
    }

    /// Whether the work goes by the wheel only once, so that no deflection is left to decay.
    pub(super) fn is_one_pass(self) -> bool {
        matches!(self, Self::CreepFeed { .. } | Self::ThroughFeed { .. })
    }

    /// How power swings, if it does. The work turns once in `revolution_s`.
    pub(super) fn swing(self, revolution_s: f64) -> Option<Swing> {
        Some(match self {
            Self::Plunge | Self::CreepFeed { .. } | Self::ThroughFeed { .. } => return None,
            Self::Cam { peak_ratio } => Swing::new(revolution_s, |at| {
                let flanks = FLANKS.map(|(angle, height)| height * bell(at - angle, FLANK_TURNS));
                1.0 + (peak_ratio - 1.0) * flanks.iter().sum::<f64>()
            }),
            Self::CrankPin { swing_pct } => Swing::sine(revolution_s, swing_pct),
            Self::Keyway { slot_pct, width_pct } => Swing::new(revolution_s, |at| {
                let (past, lost) = (at - slot_pct / 100.0, width_pct / 100.0);
                let bite = SLOT_OVERSHOOT * (-past / OVERSHOOT_TURNS).exp();
                1.0 + lost * if past < 0.0 { -1.0 } else { bite }
            }),
            Self::Oscillating { frequency_hz, swing_pct } => {
                Swing::sine(1.0 / frequency_hz, swing_pct)
            }
            Self::Surface { stroke_s, contact_pct } => Swing::new(stroke_s, |at| {
                let inside = contact_pct / 200.0 - (at - 0.5).abs();
                (inside / EDGE_STROKES + 0.5).clamp(0.0, 1.0)
            }),
            Self::Traverse { stroke_s, dip_pct, sag_pct } => Swing::new(stroke_s, |at| {
                (1.0 - dip_pct / 100.0 * bell(at.min(1.0 - at), DIP_STROKES))
                    * (1.0 - sag_pct / 100.0 * (PI * at).sin().powi(2))
            }),
        })
    }

    /// How much of a full cut a single pass takes, `at_mm` after first contact. The wheel is clear
    /// again at `span_mm`.
    pub(super) fn engagement(self, at_mm: f64, span_mm: f64) -> f64 {
        match self {
            // The wheel's arc is a parabola. Its front meets the work's top edge first, and its
            // lowest point leaves last.
            Self::CreepFeed { contact_mm } => {
                let height = |ahead_mm: f64| (ahead_mm / contact_mm).clamp(0.0, 1.0).powi(2);
                (height(span_mm - at_mm) - height(contact_mm - at_mm)).max(0.0)
            }
            Self::ThroughFeed { wheel_mm, piece_mm, gap_mm } => {
                let pitch_mm = piece_mm + gap_mm;
                let steel_mm = |line_mm: f64| {
                    let line_mm = line_mm.min(span_mm - wheel_mm).max(0.0);
                    (line_mm / pitch_mm).floor() * piece_mm + (line_mm % pitch_mm).min(piece_mm)
                };
                ((steel_mm(at_mm) - steel_mm(at_mm - wheel_mm)) / wheel_mm).max(0.0)
            }
            _ => 1.0,
        }
    }
}

/// Points in a swing's table.
const POINTS: usize = 256;

/// A factor on power that repeats, and averages 1.
#[derive(Clone, Debug)]
pub(super) struct Swing {
    pub(super) period_s: f64,
    factors: [f64; POINTS],
}

impl Swing {
    fn new(period_s: f64, shape: impl Fn(f64) -> f64) -> Self {
        let heights: [f64; POINTS] = std::array::from_fn(|i| shape(i as f64 / POINTS as f64));
        let mean = heights.iter().sum::<f64>() / POINTS as f64;
        Self { period_s, factors: heights.map(|height| height / mean) }
    }

    fn sine(period_s: f64, swing_pct: f64) -> Self {
        Self::new(period_s, |at| 1.0 + swing_pct / 100.0 * (TAU * at).sin())
    }

    /// The factor after this many periods.
    pub(super) fn at(&self, periods: f64) -> f64 {
        let point = periods.fract() * POINTS as f64;
        let [from, to] = [0, 1].map(|next| self.factors[(point as usize + next) % POINTS]);
        from + (to - from) * point.fract()
    }
}
