//! The processes, signals and wheels of a shop, each against its textbook formula.

use super::*;

/// A wheel that does not wear, and no drag.
fn steady() -> GrinderSpec {
    GrinderSpec { tau_s: vec![0.6], drag_kw: 0.0, dress_every: 0, ..ideal() }
}

const ROUGHING_KW: f64 = 32.0 * 0.6 * 0.04;

fn between(samples: &[GrinderSample], from_s: f64, to_s: f64) -> Vec<f64> {
    let inside = samples.iter().filter(|sample| (from_s..to_s).contains(&sample.time_s));
    inside.map(|sample| sample.power_kw - 3.58).collect()
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

fn span(values: &[f64]) -> (f64, f64) {
    values.iter().fold((f64::MAX, f64::MIN), |(low, high), v| (low.min(*v), high.max(*v)))
}

#[track_caller]
fn near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} against {expected}");
}

#[test]
fn a_swing_repeats_and_leaves_the_mean_power_and_the_part_alone() {
    let plain = run(steady(), 1000.0, 1).1.remove(0);
    for (process, period_s, low_over_high) in [
        (Process::Cam { peak_ratio: 4.0 }, 0.24, 0.25),
        (Process::CrankPin { swing_pct: 20.0 }, 0.24, 0.8 / 1.2),
        (Process::Keyway { slot_pct: 12.5, width_pct: 100.0 }, 0.24, 0.0),
        (Process::Oscillating { frequency_hz: 2.0, swing_pct: 30.0 }, 0.5, 0.7 / 1.3),
    ] {
        let (samples, truths) = run(GrinderSpec { process, ..steady() }, 1000.0, 1);
        let [last, before] = [9.0, 9.0 - period_s]
            .map(|end_s| between(&samples, end_s - period_s + 5e-4, end_s + 5e-4));
        near(mean(&last), ROUGHING_KW, 0.005);
        near(span(&last).0 / span(&last).1, low_over_high, 0.01);
        assert!(last.iter().zip(before).all(|(now, then)| (now - then).abs() < 1e-3));
        near(truths[0].period_s.unwrap(), period_s, 1e-12);
        assert_eq!(truths[0].residual_um, plain.residual_um);
    }
}

fn table(process: Process) -> GrinderSpec {
    let stages =
        vec![StageSpec::feed(Stage::Roughing, 0.01, 0.123), StageSpec::dwell(Stage::SparkOut, 4.2)];
    GrinderSpec { process, stages, tau_s: vec![2.0], air_gap_um: 20.5, ..steady() }
}

#[test]
fn each_stroke_cuts_a_share_of_what_the_last_one_left() {
    let kept = (-1.0f64 / 2.0).exp();
    for (process, lowest) in [
        (Process::Surface { stroke_s: 1.0, contact_pct: 70.0 }, 0.0),
        (Process::Traverse { stroke_s: 1.0, dip_pct: 60.0, sag_pct: 0.0 }, 0.4),
    ] {
        let (samples, truths) = run(table(process), 1000.0, 1);
        let mut depth_mm = 0.0;
        for stroke in 0..16 {
            let step_mm = match stroke {
                2 => 0.0095,
                3..12 => 0.01,
                _ => 0.0,
            };
            depth_mm = kept * depth_mm + (1.0 - kept) * step_mm;
            let start_s = 2.0 + f64::from(stroke);
            let power = between(&samples, start_s + 5e-4, start_s + 0.9995);
            near(mean(&power), 64.0 * depth_mm, 0.002);
            near(span(&power).0, lowest * span(&power).1, 0.002);
        }
        let truth = &truths[0];
        assert_eq!((truth.strokes, truth.cutting_strokes, truth.spark_out_strokes), (16, 14, 4));
        near(truth.duration_s, 16.0, 1e-6);
        near(truth.residual_um, depth_mm * kept / (1.0 - kept) * 1e3, 1e-6);
    }
}

#[test]
fn a_table_obeys_an_override_and_a_dwell_in_whole_strokes() {
    let process = Process::Surface { stroke_s: 1.0, contact_pct: 70.0 };
    let mut grinder = Grinder::new(table(process)).unwrap();
    grinder.set_override(250.0);
    grinder.set_dwell(Some(1.7));
    grinder.samples(10.0, 1).count();
    let truth = &grinder.truths()[0];
    assert_eq!((truth.strokes, truth.spark_out_strokes), (7, 2));
    near(truth.removed_um + truth.residual_um, 120.0 - 20.5, 1e-6);
}

#[test]
fn with_an_exponent_power_goes_as_that_power_of_feed_and_more_is_left() {
    let stages = vec![
        StageSpec::feed(Stage::Roughing, 0.04, 0.4),
        StageSpec::feed(Stage::Finishing, 0.01, 0.1),
        StageSpec::dwell(Stage::SparkOut, 1.8),
    ];
    let linear = GrinderSpec { stages, work_rpm: 3000.0, ..steady() };
    let (samples, truths) = run(GrinderSpec { force_exponent: 0.75, ..linear.clone() }, 100.0, 1);
    near(mean(&between(&samples, 11.0, 11.9)), ROUGHING_KW, 1e-3);
    let force = 0.25f64.powf(0.75);
    near(mean(&between(&samples, 21.0, 21.9)), ROUGHING_KW * force, 1e-3);
    // tau f' = -f^(4/3) has the solution (f0^(-1/3) + t / (3 tau))^-3.
    let left_um = 40.0 * 0.6 * (force.powf(-1.0 / 3.0) + 1.8 / (3.0 * 0.6)).powi(-3);
    near(truths[0].residual_um, left_um, 0.02 * left_um);
    assert!(truths[0].residual_um > 4.0 * run(linear, 100.0, 1).1[0].residual_um);
}

#[test]
fn spark_out_levels_off_at_the_threshold_and_leaves_its_deflection() {
    let mut spec = GrinderSpec { threshold_kw: 0.2, work_rpm: 3000.0, ..steady() };
    spec.stages[3].dwell_s = Some(8.0);
    let (samples, truths) = run(spec, 100.0, 1);
    near(mean(&between(&samples, 9.0, 9.8)), ROUGHING_KW + 0.2, 1e-3);
    near(mean(&between(&samples, 21.0, 21.8)), 0.2, 1e-3);
    near(truths[0].residual_um, 0.2 / 32.0 * 1e3, 0.15);
}

#[test]
fn a_single_pass_ramps_by_its_geometry_and_has_no_tau() {
    let pass = |process| GrinderSpec {
        process,
        stages: vec![StageSpec::feed(Stage::Roughing, 10.0, 220.0)],
        ks_kw_s_per_mm: vec![2.0],
        air_gap_um: 10_000.0,
        ..steady()
    };
    let creep = Process::CreepFeed { contact_mm: 40.0 };
    let through = Process::ThroughFeed { wheel_mm: 40.0, piece_mm: 15.0, gap_mm: 5.0 };
    for (process, shares) in
        [(creep, [0.0, 0.75, 1.0, 0.25, 0.0]), (through, [0.0, 0.375, 0.75, 0.375, 0.0])]
    {
        let (samples, truths) = run(pass(process), 100.0, 1);
        for (time_s, share) in [2.9, 5.0, 12.0, 21.0, 23.1].into_iter().zip(shares) {
            near(mean(&between(&samples, time_s - 0.005, time_s + 0.005)), 20.0 * share, 1e-3);
        }
        assert_eq!((truths[0].tau_s, truths[0].residual_um), (0.0, 0.0));
    }
}

#[test]
fn a_shaft_is_one_part_with_a_truth_for_each_plunge() {
    let short = vec![StageSpec::feed(Stage::Roughing, 0.02, 0.1)];
    let plunges =
        vec![PlungeSpec::default(), PlungeSpec { stiffness: 2.0, ..PlungeSpec::new(3.0, short) }];
    for drag_between_plunges in [false, true] {
        let mut spec = GrinderSpec { plunges: plunges.clone(), drag_between_plunges, ..steady() };
        (spec.drag_kw, spec.drag_rise_s, spec.dress_every) = (0.3, 0.01, 2);
        let (samples, truths) = run(spec, 100.0, 3);
        let counts: Vec<_> =
            truths.iter().map(|t| (t.part, t.feature, t.parts_since_dress)).collect();
        assert_eq!(counts, [(1, 1, 1), (1, 2, 1), (2, 1, 2), (2, 2, 2), (3, 1, 1), (3, 2, 1)]);
        near(truths[1].tau_s, 0.9, 1e-9);
        near(truths[1].ks_kw_s_per_mm, 3.0 * 19.2, 1e-9);
        near(truths[1].start_s, 2.0 + 13.675 + 1.2, 1e-6);
        near(truths[1].duration_s, 5.0, 1e-6);
        near(mean(&between(&samples, 16.0, 16.8)), 0.3 * f64::from(drag_between_plunges), 1e-6);
        near(mean(&between(&samples, 22.2, 24.0)), 0.0, 1e-6);
        let mut named: Vec<_> = samples.iter().map(|s| (s.part, s.feature)).collect();
        named.dedup();
        assert_eq!(named[..4], [(1, 1), (1, 2), (2, 1), (2, 2)]);
    }
}

#[test]
fn a_changeover_keeps_the_wheel_and_a_batch_that_comes_back_keeps_its_kind() {
    let batch = |from, width| Changeover::new(from, 2, vec![PlungeSpec::new(width, Vec::new())]);
    let changeovers = vec![batch(2, 2.0), batch(5, 0.5), batch(7, 2.0)];
    let (_, truths) = run(GrinderSpec { changeovers, ..steady() }, 10.0, 9);
    let kinds: Vec<_> = truths.iter().map(|truth| truth.part_kind).collect();
    assert_eq!(kinds, [1, 2, 2, 1, 3, 3, 2, 2, 1]);
    assert_eq!((truths[1].tau_s, truths[1].dullness, truths[8].parts_since_dress), (1.2, 1.0, 9));
}

fn worn(wear: WearSpec, parts: u64) -> Vec<PartTruth> {
    run(GrinderSpec { wear, dress_every: 11, tau_scatter_pct: 0.0, ..steady() }, 1.0, parts).1
}

#[test]
fn dullness_counts_from_the_wheel_at_its_sharpest() {
    let truths = worn(WearSpec { dressed_pct: 70.0, dulling_pct: 50.0, ..Default::default() }, 12);
    let factor = |n: f64| 1.0 + 0.7 * (-n / 2.0).exp() + 0.05 * n;
    near(truths[0].tau_s, 0.6 * 1.7, 1e-9);
    assert!(truths[..5].iter().all(|truth| truth.dullness == 1.0));
    near(truths[10].dullness, factor(10.0) / factor(4.0), 1e-9);
    assert_eq!((truths[11].tau_s, truths[11].dullness), (truths[0].tau_s, 1.0));
}

#[test]
fn glazing_raises_the_threshold_and_a_break_down_lowers_tau() {
    let glazed = worn(WearSpec { glazing_kw: 0.4, shape: 2.0, ..Default::default() }, 6).remove(5);
    assert_eq!((glazed.tau_s, glazed.threshold_kw), (0.6, 0.1));
    near(glazed.dullness, 1.0 + 0.1 / ROUGHING_KW, 1e-9);

    let truths =
        worn(WearSpec { dulling_pct: 50.0, break_down_after: 5, ..Default::default() }, 12);
    let broken: Vec<_> = truths.iter().filter(|t| t.broken_down).map(|t| t.part).collect();
    assert_eq!(broken, [6, 7, 8, 9, 10, 11]);
    near(truths[7].tau_s, 0.6 * truths[4].tau_s, 1e-9);
}

#[test]
fn a_dry_part_a_hard_spot_and_a_bump_each_show_in_their_own_place() {
    let power = |kind: Option<MishapKind>, from_s, to_s| {
        let mishaps = kind.map(|kind| Mishap { part: 1, kind }).into_iter().collect();
        let spec = GrinderSpec { mishaps, drag_kw: 0.2, air_gap_um: 50.0, ..steady() };
        span(&between(&run(spec, 100.0, 1).0, from_s, to_s)).1
    };
    near(power(None, 2.0, 3.2), 0.2, 1e-3);
    near(power(Some(MishapKind::NoCoolant), 2.0, 3.2), 0.0, 1e-9);
    near(power(Some(MishapKind::NoCoolant), 9.0, 9.8), 1.2 * ROUGHING_KW, 0.01);
    near(power(Some(MishapKind::Bump), 2.0, 3.2), 0.2 + 1.3 * ROUGHING_KW, 0.03);
    assert_eq!(power(Some(MishapKind::Bump), 4.0, 20.0), power(None, 4.0, 20.0));
    assert_eq!(power(Some(MishapKind::HardSpot), 2.0, 6.3), power(None, 2.0, 6.3));
    assert!(power(Some(MishapKind::HardSpot), 6.4, 8.1) > 0.2 + 1.4 * ROUGHING_KW);
}

/// A step of 1 kW at 2 s, and no cut for 5 s.
fn load_step() -> GrinderSpec {
    GrinderSpec { drag_kw: 1.0, drag_rise_s: 0.001, air_gap_um: 200.0, ..steady() }
}

#[test]
fn a_drive_rings_alike_at_any_sample_rate() {
    for rate_hz in [20.0, 1000.0] {
        let (samples, _) = run(GrinderSpec { drive_ring_hz: 2.5, ..load_step() }, rate_hz, 1);
        let overshoot = (-0.2f64 / 0.25).exp();
        near(span(&between(&samples, 2.0, 3.0)).1, 1.0 + overshoot, 0.01);
        near(span(&between(&samples, 2.3, 3.0)).0, 1.0 - overshoot * overshoot, 0.01);
        near(mean(&between(&samples, 5.0, 6.0)), 1.0, 1e-3);
    }
}

#[test]
fn a_load_meter_lags_and_holds_coarse_steps() {
    let meter =
        GrinderSpec { sensor_lag_s: 0.4, resolution_kw: 0.02, meter_poll_s: 0.2, ..load_step() };
    for rate_hz in [5.0, 100.0] {
        let (samples, _) = run(meter.clone(), rate_hz, 1);
        let (low, high) = span(&between(&samples, 2.395, 2.595));
        near(low, 0.64, 1e-9);
        assert_eq!(low, high);
    }
}

#[test]
fn turbulence_comes_with_the_drag_and_dips_only_while_idling() {
    let mut spec = GrinderSpec { drag_turbulence_pct: 10.0, dips_per_min: 30.0, ..load_step() };
    (spec.stages[0].feed_mm_s, spec.lead_in_s) = (Some(0.0005), 400.0);
    let (samples, _) = run(spec, 100.0, 1);
    let (idle, wet) = (between(&samples, 0.0, 399.0), between(&samples, 401.0, 790.0));
    near(span(&idle).0, -0.65 * 3.58, 1e-9);
    near(span(&idle).1, 0.0, 1e-9);
    near(mean(&idle) / span(&idle).0, 0.1 / 2.1, 0.01);
    near(mean(&wet.iter().map(|kw| (kw - 1.0).powi(2)).collect::<Vec<_>>()).sqrt(), 0.1, 0.005);
}

#[test]
fn idle_warms_up_and_a_missing_value_is_its_code() {
    let mut spec = GrinderSpec { warm_up_pct: 20.0, warm_up_s: 100.0, lead_in_s: 1e3, ..steady() };
    near(Grinder::new(spec.clone()).unwrap().step(100.0).power_kw, 3.58 * 1.073_576, 1e-5);
    spec.no_values_per_min = 20.0;
    let (samples, _) = run(spec, 100.0, 1);
    let missing = samples.iter().filter(|sample| sample.power_kw == 32_767.0).count();
    near(missing as f64 / samples.len() as f64, 0.3 / 3.3, 0.015);
    assert!(samples.iter().all(|sample| sample.power_kw == 32_767.0 || sample.power_kw < 6.0));
}

#[test]
fn a_dressing_may_come_first_and_may_show_in_power_alone() {
    let spec = GrinderSpec { dress_first: true, ..steady() };
    assert_eq!(
        stages(&run(spec.clone(), 10.0, 1).0)[..3],
        [Stage::Idle, Stage::Dressing, Stage::Idle]
    );
    let (samples, truths) = run(GrinderSpec { hide_dressing: true, ..spec }, 10.0, 1);
    assert!(!stages(&samples).contains(&Stage::Dressing));
    near(mean(&between(&samples, 2.2, 3.8)), 0.1, 1e-9);
    near(truths[0].start_s, 5.5, 1e-6);
}

#[test]
fn mistakes_in_plunges_processes_and_wear_are_named() {
    let spec = GrinderSpec {
        process: Process::Surface { stroke_s: 0.0, contact_pct: 70.0 },
        plunges: vec![PlungeSpec::new(0.0, vec![StageSpec::dwell(Stage::SparkOut, 1.0)])],
        changeovers: vec![Changeover::new(3, 0, Vec::new())],
        wear: WearSpec { shape: f64::NAN, ..Default::default() },
        ..ideal()
    };
    let keys: Vec<_> = Grinder::new(spec).unwrap_err().0.into_iter().map(|p| p.key).collect();
    let named = [
        "process.stroke_s",
        "plunges[0].width",
        "plunges[0].stages",
        "changeovers[0]",
        "wear.shape",
    ];
    assert_eq!(keys, named);
}
