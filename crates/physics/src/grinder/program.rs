//! The motions that the control runs for one plunge.

use rand::Rng;

use super::spec::{GrinderSpec, Stage, StageSpec};

/// How much of the first cutting stage an aborted cycle gets through.
const ABORTED_AT: f64 = 0.6;

#[derive(Clone, Copy, Debug)]
pub(super) enum Motion {
    /// The feed is negative for a retract.
    Feed {
        feed_mm_s: f64,
        travel_mm: f64,
    },
    Dwell {
        dwell_s: f64,
        adjustable: bool,
    },
}

/// The motions for these stages, the first one last.
pub(super) fn program(
    spec: &GrinderSpec,
    stages: &[StageSpec],
    aborted: bool,
    rng: &mut impl Rng,
) -> Vec<(Stage, Motion)> {
    let last_dwell =
        stages.iter().rposition(|stage| stage.stage.is_cutting() && stage.dwell_s.is_some());
    let mut program = Vec::with_capacity(stages.len());
    for (index, step) in stages.iter().enumerate() {
        let cutting = step.stage.is_cutting();
        let scatter = spec.stock_scatter_pct / 100.0 * rng.random_range(-1.0..1.0);
        let aborts = cutting && aborted;
        let share = if cutting { 1.0 + scatter } else { 1.0 };
        let share = if aborts { ABORTED_AT } else { share };
        let direction = if step.stage == Stage::Retract { -1.0 } else { 1.0 };
        let motion = match step.feed_mm_s.zip(step.stock_mm) {
            Some((feed_mm_s, stock_mm)) => {
                let mut travel_mm = stock_mm * share;
                if let Some(stroke_s) = spec.process.stroke_s().filter(|_| cutting) {
                    let step_mm = feed_mm_s * stroke_s;
                    travel_mm = (travel_mm / step_mm).round().max(1.0) * step_mm;
                }
                Motion::Feed { feed_mm_s: direction * feed_mm_s, travel_mm }
            }
            None => Motion::Dwell {
                dwell_s: step.dwell_s.unwrap_or(0.0),
                adjustable: last_dwell == Some(index),
            },
        };
        program.push((step.stage, motion));
        if aborts {
            break;
        }
    }
    program.reverse();
    program
}
