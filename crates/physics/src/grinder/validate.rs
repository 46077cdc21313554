//! Finds every mistake in a grinder's settings.

use super::process::Process;
use super::spec::{GrinderSpec, LONGEST_S, PlungeSpec, Stage, StageSpec};
use crate::check::{Check, Invalid};

impl GrinderSpec {
    /// Reports every mistake.
    pub fn validate(&self) -> Result<(), Invalid> {
        let mut check = Check::default();
        check_stages(&mut check, "stages", &self.stages);
        check_process(&mut check, self.process);
        check_plunges(&mut check, "plunges", &self.plunges);
        for (index, changeover) in self.changeovers.iter().enumerate() {
            let key = format!("changeovers[{index}]");
            if changeover.from_part == 0 || changeover.parts == 0 || changeover.plunges.is_empty() {
                let fix = "Give `from_part` and `parts` of 1 or more, and one plunge or more.";
                check.fail(&key, "the batch has nothing to grind", fix);
            }
            check_plunges(&mut check, &format!("{key}.plunges"), &changeover.plunges);
        }
        if self.tau_s.is_empty() {
            check.fail("tau_s", "the list is empty", "Give one time constant or more.");
        }
        for (index, tau_s) in self.tau_s.iter().enumerate() {
            check.range(&format!("tau_s[{index}]"), *tau_s, 0.01..=100.0);
        }
        for (index, ks) in self.ks_kw_s_per_mm.iter().enumerate() {
            check.range(&format!("ks_kw_s_per_mm[{index}]"), *ks, 0.0..=1e6);
        }
        for (key, value, range) in [
            ("work_rpm", self.work_rpm, 1.0..=10_000.0),
            ("wheel_rpm", self.wheel_rpm, 1.0..=300_000.0),
            ("tau_growth_s", self.tau_growth_s, 0.0..=10.0),
            ("ks_per_tau", self.ks_per_tau, 0.0..=1e6),
            ("tau_scatter_pct", self.tau_scatter_pct, 0.0..=50.0),
            ("break_in_pct", self.break_in_pct, 0.0..=90.0),
            ("stiffness_loss_pct", self.stiffness_loss_pct, 0.0..=100.0),
            ("air_gap_um", self.air_gap_um, 0.0..=1e5),
            ("air_gap_scatter_um", self.air_gap_scatter_um, 0.0..=1e5),
            ("runout_um", self.runout_um, 0.0..=1e4),
            ("stock_scatter_pct", self.stock_scatter_pct, 0.0..=90.0),
            ("idle_kw", self.idle_kw, 0.0..=1e4),
            ("idle_drift_kw", self.idle_drift_kw, 0.0..=1e4),
            ("drag_kw", self.drag_kw, 0.0..=1e4),
            ("drag_rise_s", self.drag_rise_s, 0.001..=100.0),
            ("drag_ring_hz", self.drag_ring_hz, 0.0..=100.0),
            ("dressing_kw", self.dressing_kw, 0.0..=1e4),
            ("noise_kw", self.noise_kw, 0.0..=1e4),
            ("noise_correlation_s", self.noise_correlation_s, 0.0..=100.0),
            ("ripple_kw", self.ripple_kw, 0.0..=1e4),
            ("mains_hz", self.mains_hz, 1.0..=1000.0),
            ("spikes_per_s", self.spikes_per_s, 0.0..=1000.0),
            ("spike_kw", self.spike_kw, -1e4..=1e4),
            ("resolution_kw", self.resolution_kw, 0.0..=100.0),
            ("sensor_lag_s", self.sensor_lag_s, 0.0..=100.0),
            ("vibration.noise", self.vibration.noise, 0.0..=1e6),
            ("vibration.unbalance", self.vibration.unbalance, 0.0..=1e6),
            ("vibration.hum", self.vibration.hum, 0.0..=1e6),
            ("lead_in_s", self.lead_in_s, 0.0..=LONGEST_S),
            ("idle_s", self.idle_s, 0.01..=LONGEST_S),
            ("dressing_s", self.dressing_s, 0.0..=LONGEST_S),
            ("command_delay_s", self.command_delay_s, 0.0..=60.0),
            ("force_exponent", self.force_exponent, 0.3..=1.0),
            ("threshold_kw", self.threshold_kw, 0.0..=1e4),
            ("wear.dressed_pct", self.wear.dressed_pct, -90.0..=500.0),
            ("wear.settle_parts", self.wear.settle_parts, 0.01..=1e6),
            ("wear.dulling_pct", self.wear.dulling_pct, 0.0..=1000.0),
            ("wear.glazing_kw", self.wear.glazing_kw, 0.0..=1e4),
            ("wear.life_parts", self.wear.life_parts, 1.0..=1e6),
            ("wear.shape", self.wear.shape, 0.1..=5.0),
            ("wear.break_down_pct", self.wear.break_down_pct, 0.0..=90.0),
            ("warm_up_pct", self.warm_up_pct, 0.0..=500.0),
            ("warm_up_s", self.warm_up_s, 1.0..=LONGEST_S),
            ("dips_per_min", self.dips_per_min, 0.0..=600.0),
            ("dip_pct", self.dip_pct, 0.0..=100.0),
            ("dip_s", self.dip_s, 0.001..=60.0),
            ("drag_turbulence_pct", self.drag_turbulence_pct, 0.0..=100.0),
            ("drive_ring_hz", self.drive_ring_hz, 0.0..=50.0),
            ("drive_ring_s", self.drive_ring_s, 0.01..=10.0),
            ("meter_poll_s", self.meter_poll_s, 0.0..=60.0),
            ("no_values_per_min", self.no_values_per_min, 0.0..=600.0),
            ("no_value_s", self.no_value_s, 0.001..=LONGEST_S),
            ("no_value_code", self.no_value_code, -1e300..=1e300),
            ("idle_scatter_pct", self.idle_scatter_pct, 0.0..=90.0),
            ("index_s", self.index_s, 0.01..=LONGEST_S),
        ] {
            check.range(key, value, range);
        }
        if let Some(chatter) = &self.vibration.chatter {
            for (key, value, range) in [
                ("frequency_hz", chatter.frequency_hz, 1.0..=50_000.0),
                ("amplitude", chatter.amplitude, 1e-9..=1e6),
                ("growth_per_s", chatter.growth_per_s, 0.0..=1000.0),
                ("growth_per_part", chatter.growth_per_part, 1.0..=1000.0),
                ("limit", chatter.limit, 0.0..=1e6),
            ] {
                check.range(&format!("vibration.chatter.{key}"), value, range);
            }
        }
        check.finish()
    }
}

fn check_process(check: &mut Check, process: Process) {
    let mut range = |key: &str, value, range| check.range(&format!("process.{key}"), value, range);
    match process {
        Process::Plunge => {}
        Process::Cam { peak_ratio } => range("peak_ratio", peak_ratio, 1.0..=20.0),
        Process::CrankPin { swing_pct } => range("swing_pct", swing_pct, 0.0..=100.0),
        Process::Keyway { slot_pct, width_pct } => {
            range("slot_pct", slot_pct, 1.0..=50.0);
            range("width_pct", width_pct, 0.0..=100.0);
        }
        Process::Oscillating { frequency_hz, swing_pct } => {
            range("frequency_hz", frequency_hz, 0.01..=100.0);
            range("swing_pct", swing_pct, 0.0..=100.0);
        }
        Process::Surface { stroke_s, contact_pct } => {
            range("stroke_s", stroke_s, 0.05..=600.0);
            range("contact_pct", contact_pct, 5.0..=95.0);
        }
        Process::Traverse { stroke_s, dip_pct, sag_pct } => {
            range("stroke_s", stroke_s, 0.05..=600.0);
            range("dip_pct", dip_pct, 0.0..=100.0);
            range("sag_pct", sag_pct, 0.0..=90.0);
        }
        Process::CreepFeed { contact_mm } => range("contact_mm", contact_mm, 0.1..=1000.0),
        Process::ThroughFeed { wheel_mm, piece_mm, gap_mm } => {
            range("wheel_mm", wheel_mm, 1.0..=1000.0);
            range("piece_mm", piece_mm, 1.0..=1e5);
            range("gap_mm", gap_mm, 0.0..=1e5);
        }
    }
}

fn check_plunges(check: &mut Check, list: &str, plunges: &[PlungeSpec]) {
    for (index, plunge) in plunges.iter().enumerate() {
        let key = format!("{list}[{index}]");
        check.range(&format!("{key}.width"), plunge.width, 0.01..=100.0);
        check.range(&format!("{key}.stiffness"), plunge.stiffness, 0.01..=100.0);
        if !plunge.stages.is_empty() {
            check_stages(check, &format!("{key}.stages"), &plunge.stages);
        }
    }
}

fn check_stages(check: &mut Check, list: &str, stages: &[StageSpec]) {
    if !stages.iter().any(|stage| stage.stage.is_cutting() && stage.feed_mm_s.is_some()) {
        let fix = "Add a roughing stage with `feed_mm_s` and `stock_mm`.";
        check.fail(list, "no stage feeds into the part", fix);
    }
    for (index, stage) in stages.iter().enumerate() {
        let key = format!("{list}[{index}]");
        if matches!(stage.stage, Stage::Idle | Stage::Dressing) {
            let cause = format!("`{}` is no part of a cycle", stage.stage.name());
            check.fail(&key, cause, "Remove it, and set `idle_s` or `dressing_s`.");
        }
        if !matches!(
            (stage.feed_mm_s, stage.stock_mm, stage.dwell_s),
            (Some(_), Some(_), None) | (None, None, Some(_))
        ) {
            let fix = "Give `feed_mm_s` with `stock_mm`, or `dwell_s` alone.";
            check.fail(&key, "the stage is neither a feed nor a dwell", fix);
        }
        check.optional(&format!("{key}.feed_mm_s"), stage.feed_mm_s, 1e-6..=1000.0);
        check.optional(&format!("{key}.stock_mm"), stage.stock_mm, 1e-6..=1e5);
        check.optional(&format!("{key}.dwell_s"), stage.dwell_s, 0.0..=LONGEST_S);
    }
}
