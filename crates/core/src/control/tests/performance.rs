//! How well the controllers hold the band, and what they save. Run with `--nocapture` for figures.

use grindgate_physics::grinder::{PartTruth, StageSpec};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;
use crate::testing::LINKED;
use crate::{Line, Signal};

/// The tool grinder of the adaptive feed paper: F = 48.6 + 4.93 feed, in N and mm/min, with a lag.
fn tool_grinder(controller: Option<&str>, feed_mm_min: f64) -> (Rig, Line) {
    const KS: f64 = 8.0;
    let force = |mm_min: f64| (KS * mm_min / 60.0, 48.6 + 4.93 * mm_min);
    let line = Line::fit(&[2.4, 12.0, 24.0].map(force)).unwrap();
    let feed_mm_s = feed_mm_min / 60.0;
    let mut spec = GrinderSpec::default();
    spec.stages = vec![StageSpec::feed(Stage::Roughing, feed_mm_s, 0.55)];
    spec.work_rpm = 600.0;
    spec.tau_s = vec![0.4];
    spec.ks_kw_s_per_mm = vec![KS];
    spec.drag_kw = 0.0;
    let mut recipe = recipe_with(json!({
        "work_rpm": 600,
        "stages": [{"stage": "roughing", "feed_mm_s": feed_mm_s, "stock_mm": 0.55}],
        "feed_override": controller
            .map_or(json!({}), |name| json!({"normal_band_n": [80, 100], "controller": name})),
    }));
    recipe.prepared.normal_force = Some(line);
    let mut rig = Rig::new(spec, recipe, LINKED).obeying();
    rig.grind(1);
    (rig, line)
}

/// The force line is fitted to the paper's fixed-feed measurements, and given a lag of 0.4 s.
/// Both controllers start at 7.2 mm/min, and are timed against a fixed 2.4 mm/min.
#[test]
fn on_the_papers_plant_both_settle_within_80_to_100_newtons_in_under_half_the_slow_time() {
    let slow_s = tool_grinder(None, 2.4).0.grinder.truths()[0].duration_s;
    for controller in CONTROLLERS {
        let (rig, line) = tool_grinder(Some(controller), 7.2);
        let cut = roughing(&rig, 1);
        assert!((60.0 * cut[0].feed_mm_s - 7.2).abs() < 1e-9);
        let entered = cut.iter().rposition(|s| line.at(s.grinding_kw) < 80.0).unwrap() + 1;
        assert!(cut.iter().all(|s| line.at(s.grinding_kw) <= 100.0));
        let (low_n, high_n) = range(cut[entered..].iter().map(|s| line.at(s.grinding_kw)));
        let (time_s, last_n) =
            (rig.grinder.truths()[0].duration_s, line.at(cut.last().unwrap().grinding_kw));
        eprintln!(
            "{controller}: in the band after {:.2} s, then {low_n:.1} to {high_n:.1} N, ending at \
             {last_n:.1} N; {time_s:.2} s against {slow_s:.2} s",
            cut[entered].time_s - cut[0].time_s
        );
        assert!(entered < cut.len() / 2);
        // Left alone, 7.2 mm/min would give 84.1 N, which is in the band too.
        assert!((last_n - 90.0).abs() < 4.0 && time_s < slow_s / 2.0);
    }
}

/// Mean cycle time, highest power and worst residual, over twelve parts from a cold start.
fn bearing_line(seed: u64, recipe: Recipe) -> [f64; 3] {
    let mut spec = GrinderSpec::default();
    spec.seed = seed;
    spec.break_in_pct = 10.0;
    assert!(spec.command_delay_s == 0.1 && spec.noise_kw > 0.0);
    let mut rig = Rig::new(spec, recipe, LINKED).obeying();
    let parts = rig.grind(12).grinder.truths();
    let highest = |value: fn(&PartTruth) -> f64| range(parts.iter().map(value)).1;
    let mean_s = parts.iter().map(|part| part.duration_s).sum::<f64>() / 12.0;
    [mean_s, highest(|part| part.peak_kw), highest(|part| part.residual_um)]
}

#[test]
fn on_the_bearing_line_the_cycle_is_a_tenth_shorter_at_no_more_power_or_residual() {
    let recipe = |controller: &str, dwell: bool| {
        recipe_with(json!({
            "feed_override": {
                "power_band_kw": [1.15, 1.23], "controller": controller, "air_pct": 150,
                "delay_s": 0.15,
            },
            "residual_limit_um": dwell.then_some(1.05),
        }))
    };
    for seed in 1..=3 {
        let fixed = bearing_line(seed, recipe_with(json!({})));
        let row = |name: &str, [time_s, peak_kw, residual_um]: [f64; 3]| {
            let saved_pct = 100.0 * (1.0 - time_s / fixed[0]);
            eprintln!(
                "seed {seed}, {name}: {time_s:.2} s ({saved_pct:.1} % shorter), {peak_kw:.3} kW, \
                 {residual_um:.2} um"
            );
            [saved_pct, peak_kw / fixed[1], residual_um / fixed[2]]
        };
        row("fixed", fixed);
        if seed == 1 {
            row("pd", bearing_line(seed, recipe("pd", true)));
            row("model, programmed dwell", bearing_line(seed, recipe("model", false)));
        }
        let [saved_pct, power, residual] = row("model", bearing_line(seed, recipe("model", true)));
        assert!(saved_pct >= 11.95 && power <= 1.03 && residual <= 1.03, "seed {seed}");
    }
}

/// Tau runs from 0.2 to 3 s and the delay up to 300 ms, and Ks is wrong by up to a factor of two.
/// Each controller must keep its limits, and be inside the band for the last quarter of every cut.
#[test]
fn no_oscillation_grows_and_no_limit_is_broken_over_a_sweep_of_machines() {
    let mut random = ChaCha8Rng::seed_from_u64(6);
    let (mut worst_swing, mut worst_peak) = (0.0_f64, 0.0_f64);
    for seed in 0..48 {
        // The first eight are the corners.
        let mut pick = |bit: u64, low: f64, high: f64| match seed {
            ..8 => [low, high][(seed >> bit & 1) as usize],
            _ => random.random_range(low..=high),
        };
        let (tau_s, delay_s) = (pick(0, 0.2_f64.ln(), 3.0_f64.ln()).exp(), pick(1, 0.0, 0.3));
        let wrong_by = pick(2, -1.0, 1.0).exp2();
        // The second part takes `wrong_by` times the power that the first has taught.
        let ks = 27.5 / wrong_by.sqrt();
        let mut spec = GrinderSpec::default();
        spec.seed = seed;
        spec.stages = vec![
            StageSpec::feed(Stage::Roughing, 0.04, 1.2),
            StageSpec::dwell(Stage::SparkOut, 3.0 * tau_s),
        ];
        spec.work_rpm = 600.0;
        spec.tau_s = vec![tau_s];
        spec.ks_kw_s_per_mm = vec![ks, ks * wrong_by];
        spec.command_delay_s = delay_s;
        for controller in CONTROLLERS {
            let mut recipe =
                banded(json!({"controller": controller, "min_pct": 40, "max_pct": 180}));
            recipe.work_rpm = Some(600.0);
            recipe.stages.drain(1..3);
            (recipe.stages[0].stock_mm, recipe.stages[1].dwell_s) = (Some(1.2), Some(3.0 * tau_s));
            let signals =
                [LINKED, &[Signal::Power, Signal::Stage, Signal::Override]][seed as usize % 2];
            let mut rig = Rig::new(spec.clone(), recipe, signals).obeying();
            rig.grind(2);
            for part in [1, 2] {
                let case =
                    format!("{controller}, tau {tau_s}, delay {delay_s}, x{wrong_by}, part {part}");
                let advice = advised(&rig, part);
                let (low, high) = range(advice.iter().map(|(_, pct)| *pct));
                assert!(low >= 40.0 && high <= 180.0, "{case}");
                for pair in advice.windows(2) {
                    let ((t0, pct0), (t1, pct1)) = (pair[0], pair[1]);
                    assert!((pct1 - pct0).abs() <= 100.0 * (t1 - t0) + 0.11, "{case}: {pair:?}");
                }

                let power: Vec<_> = roughing(&rig, part).iter().map(|s| s.grinding_kw).collect();
                let (low_kw, high_kw) = range(power[power.len() * 3 / 4..].iter().copied());
                assert!(low_kw >= 1.0 && high_kw <= 1.2, "{case}: {low_kw} to {high_kw}");
                worst_swing = worst_swing.max(high_kw - low_kw);
                worst_peak = worst_peak.max(range(power).1);
            }
        }
    }
    eprintln!("widest swing in the last quarter {worst_swing:.3} kW; highest {worst_peak:.2} kW");
    assert!(worst_swing < 0.1);
}

#[test]
fn an_out_of_round_blank_does_not_shake_the_advice() {
    for controller in CONTROLLERS {
        let travel_pct = |runout_um: f64| {
            let mut spec = GrinderSpec::default();
            spec.runout_um = runout_um;
            spec.air_gap_um = 70.0;
            let mut rig =
                Rig::new(spec, banded(json!({"controller": controller})), LINKED).obeying();
            rig.grind(6);
            let (_, peak_kw) = range(rig.grinder.truths().iter().map(|part| part.peak_kw));
            eprintln!("{controller}, runout {runout_um} um: highest {peak_kw:.2} kW");
            let mut travel_pct = 0.0;
            for part in 1..=6 {
                let last_kw = roughing(&rig, part).last().unwrap().grinding_kw;
                assert!((1.0..=1.2).contains(&last_kw), "{controller}, part {part}: {last_kw}");
                travel_pct +=
                    advised(&rig, part).windows(2).map(|w| (w[1].1 - w[0].1).abs()).sum::<f64>();
            }
            travel_pct
        };
        let (round, oval) = (travel_pct(0.0), travel_pct(30.0));
        assert!(oval < 1.4 * round, "{controller}: the advice moved {oval} %, against {round} %");
    }
}

#[test]
fn the_advice_stays_sane_whether_the_machine_obeys_obeys_late_or_ignores_it() {
    use Signal::{Override, Power, Stage};
    for signals in [LINKED, &[Power, Stage, Override], &[Power, Stage]] {
        for (obeys, command_delay_s) in [(true, 0.1), (true, 1.0), (false, 0.0)] {
            let mut spec = sharp_wheel();
            spec.command_delay_s = command_delay_s;
            let mut rig = Rig::new(spec, banded(json!({"max_pct": 200})), signals);
            rig.obeys = obeys;
            rig.grind(4);
            let case = format!("{signals:?}, obeys {obeys} after {command_delay_s} s");
            let (_, last_pct) = *advised(&rig, 4).last().unwrap();
            let peak_kw = range(rig.grinder.truths().iter().map(|part| part.peak_kw)).1;
            eprintln!("{case}: ends at {last_pct} %, highest {peak_kw:.2} kW");
            // With no signal for the feed, an answer later than `delay_s` looks like none, and the
            // advice then goes only half of the way to 137.5 %.
            let least_pct = if signals.len() == 2 && command_delay_s > 0.3 { 105.0 } else { 130.0 };
            assert!((least_pct..=145.0).contains(&last_pct) && peak_kw < 1.2, "{case}");
        }
    }
}

#[test]
fn the_pd_controller_does_not_wind_up_when_it_is_ignored() {
    let mut rig =
        Rig::new(sharp_wheel(), banded(json!({"controller": "pd", "max_pct": 300})), LINKED);
    let (_, last_pct) = *advised(rig.grind(1), 1).last().unwrap();
    assert!((105.0..=150.0).contains(&last_pct), "{last_pct}");
}

#[test]
fn nothing_winds_up_in_a_long_air_gap_even_under_heavy_drag() {
    for controller in CONTROLLERS {
        let mut spec = sharp_wheel();
        spec.air_gap_um = 200.0;
        spec.drag_kw = 0.6;
        spec.tau_s = vec![0.86];
        let mut rig = Rig::new(spec, banded(json!({"controller": controller})), LINKED).obeying();
        rig.grind(2);
        for truth in rig.grinder.truths() {
            let touch_s = truth.start_s + truth.first_touch_s.unwrap();
            let in_air = advised(&rig, truth.part).into_iter().filter(|(t, _)| *t < touch_s);
            let (_, highest_pct) = range(in_air.map(|(_, pct)| pct));
            assert!((90.0..=105.0).contains(&highest_pct), "{controller}: {highest_pct} %");
        }
    }
}

#[test]
fn late_cnc_signals_and_spikes_do_not_stop_it_holding_the_band() {
    let mut spec = GrinderSpec::default();
    spec.spikes_per_s = 1.0;
    spec.spike_kw = 3.0;
    let mut rig = Rig::new(spec, banded(json!({})), LINKED).obeying();
    rig.cnc_late_s = 0.8;
    rig.grind(6);
    for part in 2..=6 {
        let last_kw = roughing(&rig, part).last().unwrap().grinding_kw;
        assert!((1.0..=1.2).contains(&last_kw), "part {part}: {last_kw}");
    }
}

#[test]
fn it_holds_the_band_at_slow_and_fast_sample_rates() {
    for rate_hz in [10.0, 2000.0] {
        let mut rig = Rig::new(GrinderSpec::default(), banded(json!({})), LINKED).obeying();
        rig.rate_hz = rate_hz;
        for truth in rig.grind(5).grinder.truths() {
            assert!((1.0..=1.2).contains(&truth.peak_kw), "{rate_hz} Hz: {truth:?}");
        }
    }
}

#[test]
fn the_per_part_controller_holds_one_override_that_suits_each_wheel() {
    let recipe = banded(json!({"controller": "per_part"}));
    let mut rig = Rig::new(GrinderSpec::default(), recipe, LINKED).obeying();
    rig.grind(9);
    for part in 7..=9 {
        let cut = roughing(&rig, part);
        let (low, high) = range(cut[100..].iter().map(|s| s.override_pct));
        assert!(low == high && (1.05..=1.15).contains(&cut.last().unwrap().grinding_kw));
    }
}

#[test]
fn a_material_that_predicts_a_heavy_cut_slows_the_first_part_before_contact() {
    let mut recipe = banded(json!({}));
    recipe.prepared.expected_kw = Some([0.6, 1.8]);
    let mut rig = Rig::new(GrinderSpec::default(), recipe, LINKED).obeying();
    let cut = roughing(rig.grind(1), 1);
    assert!((cut.iter().find(|s| s.grinding_kw > 0.0).unwrap().override_pct - 61.1).abs() < 1.0);
    assert!(cut.last().unwrap().override_pct > 100.0);
}
