//! The grinders that the simulator comes with.

use grindgate_physics::grinder::{GrinderSpec, Stage, StageSpec};

/// The paper's grinder with its cycle of 14 s, or a stiff one with a `short` cycle of 6 s.
pub fn ready_made(short: bool, obeys: bool) -> GrinderSpec {
    let mut spec = if short { short_spec() } else { GrinderSpec::default() };
    // Time to start a gateway.
    spec.lead_in_s = 5.0;
    if obeys {
        // The wheel dulls until it is dressed on request, or by a counter as the last resort.
        (spec.dress_every, spec.tau_growth_s) = (10, 0.02);
    }
    spec
}

fn short_spec() -> GrinderSpec {
    let mut spec = GrinderSpec::default();
    spec.stages = vec![
        StageSpec::feed(Stage::Roughing, 0.040, 0.140),
        StageSpec::feed(Stage::Finishing, 0.010, 0.012),
        StageSpec::dwell(Stage::SparkOut, 1.3),
    ];
    spec.work_rpm = 750.0;
    spec.tau_s = vec![0.25, 0.33, 0.40];
    spec.ks_per_tau = 80.0;
    spec.air_gap_um = 30.0;
    spec.runout_um = 2.0;
    spec.idle_s = 2.0;
    spec.dressing_s = 1.0;
    spec
}
