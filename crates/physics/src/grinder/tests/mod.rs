mod shop;

use super::*;

/// No air, no runout and no noise.
fn ideal() -> GrinderSpec {
    GrinderSpec {
        air_gap_um: 0.0,
        air_gap_scatter_um: 0.0,
        runout_um: 0.0,
        noise_kw: 0.0,
        ..GrinderSpec::default()
    }
}

fn run(spec: GrinderSpec, rate_hz: f64, parts: u64) -> (Vec<GrinderSample>, Vec<PartTruth>) {
    let mut grinder = Grinder::new(spec).unwrap();
    let samples = grinder.samples(rate_hz, parts).collect();
    (samples, grinder.truths().iter().cloned().collect())
}

fn stages(samples: &[GrinderSample]) -> Vec<Stage> {
    let mut stages: Vec<_> = samples.iter().map(|sample| sample.stage).collect();
    stages.dedup();
    stages
}

#[test]
fn cutting_angle_by_angle_gives_the_rates_and_residuals_of_the_power_signal_model() {
    let (samples, truths) = run(ideal(), 1000.0, 3);
    let model = [
        ([39.99986, 20.82360, 5.65162, 0.32018], 0.2008),
        ([39.99498, 22.03883, 6.73740, 0.86319], 0.7562),
        ([39.98871, 22.50509, 7.19383, 1.10967], 1.0686),
    ];
    assert_eq!(truths.len(), 3);
    for (truth, (rates_um_s, residual_um)) in truths.iter().zip(model) {
        let ends = samples.windows(2).filter(|pair| {
            pair[0].part == truth.part
                && pair[0].stage.is_cutting()
                && pair[0].stage != pair[1].stage
        });
        let rates: Vec<_> =
            ends.map(|pair| pair[0].grinding_kw / truth.ks_kw_s_per_mm * 1e3).collect();
        assert_eq!(rates.len(), 4);
        for (rate, expected) in rates.iter().zip(rates_um_s) {
            assert!((rate / expected - 1.0).abs() < 0.025, "{rate} against {expected}");
        }
        assert!((truth.residual_um / residual_um - 1.0).abs() < 0.04, "{truth:?}");
        assert!((truth.removed_um + truth.residual_um - 365.0).abs() < 1e-3);
        assert!((truth.duration_s - 13.675).abs() < 1e-6);
    }
}

#[test]
fn the_default_line_dresses_after_every_third_part() {
    let (samples, truths) = run(GrinderSpec::default(), 100.0, 7);
    let taus: Vec<_> = truths.iter().map(|truth| truth.tau_s).collect();
    assert_eq!(taus, [0.627, 0.876, 0.963, 0.627, 0.876, 0.963, 0.627]);
    assert_eq!(stages(&samples).iter().filter(|stage| **stage == Stage::Dressing).count(), 2);
    for truth in truths {
        let (first_s, mean_s) = (truth.first_touch_s.unwrap(), truth.mean_touch_s.unwrap());
        assert!(
            (1.125..=1.375).contains(&mean_s) && (mean_s - 0.13..mean_s + 0.13).contains(&first_s)
        );
    }
}

#[test]
fn the_parts_depend_on_the_seed_and_not_on_the_sample_rate() {
    let spec = GrinderSpec { tau_scatter_pct: 5.0, stock_scatter_pct: 10.0, ..Default::default() };
    let (_, slow) = run(spec.clone(), 7.0, 4);
    let (_, fast) = run(spec.clone(), 2000.0, 4);
    for (slow, fast) in slow.iter().zip(&fast) {
        assert_eq!(slow.tau_s, fast.tau_s);
        assert!((slow.residual_um - fast.residual_um).abs() < 1e-4);
        assert!((slow.start_s - fast.start_s).abs() < 1e-5);
    }
    assert_ne!(run(GrinderSpec { seed: 2, ..spec }, 7.0, 1).1[0].tau_s, slow[0].tau_s);
}

#[test]
fn an_override_acts_after_the_delay_and_a_dwell_replaces_spark_out() {
    let mut grinder = Grinder::new(ideal()).unwrap();
    grinder.step(3.0);
    grinder.set_override(200.0);
    grinder.set_override(f64::NAN);
    grinder.set_dwell(Some(0.5));
    assert_eq!(grinder.step(0.09).feed_mm_s, 0.04);
    assert_eq!(grinder.step(0.02).feed_mm_s, 0.08);
    grinder.samples(100.0, 1).count();
    let expected_s = 1.1 + (11.875 - 1.1) / 2.0 + 0.5;
    assert!((grinder.truths()[0].duration_s - expected_s).abs() < 1e-6);
}

#[test]
fn an_override_of_zero_holds_the_slide() {
    let mut grinder = Grinder::new(ideal()).unwrap();
    grinder.step(4.0);
    grinder.set_override(0.0);
    let sample = grinder.step(60.0);
    assert_eq!((sample.stage, sample.feed_mm_s), (Stage::Roughing, 0.0));
    assert!(sample.grinding_kw < 1e-9 && (sample.position_mm - 0.084).abs() < 1e-9);
}

#[test]
fn without_a_count_the_wheel_wears_until_a_dressing_is_requested() {
    let spec = GrinderSpec { dress_every: 0, tau_s: vec![0.5], tau_growth_s: 0.25, ..ideal() };
    let mut grinder = Grinder::new(spec).unwrap();
    grinder.samples(10.0, 3).count();
    grinder.request_dress();
    grinder.samples(10.0, 6).count();
    let taus: Vec<_> = grinder.truths().iter().map(|truth| truth.tau_s).collect();
    assert_eq!(taus, [0.5, 0.75, 1.0, 1.25, 0.5, 0.75]);
}

#[test]
fn noise_has_the_stated_size_and_correlation() {
    let spec = GrinderSpec { noise_kw: 0.05, noise_correlation_s: 0.02, lead_in_s: 1e4, ..ideal() };
    let mut grinder = Grinder::new(spec).unwrap();
    let noise: Vec<_> = (0..100_000).map(|_| grinder.step(0.01).power_kw - 3.58).collect();
    let moment =
        |lag: usize| noise.iter().zip(&noise[lag..]).map(|(a, b)| a * b).sum::<f64>() / 1e5;
    assert!((moment(0).sqrt() / 0.05 - 1.0).abs() < 0.02);
    assert!((moment(2) / moment(0) - (-1.0f64).exp()).abs() < 0.02);
}

#[test]
fn drag_comes_before_contact_and_the_sensor_lags_it() {
    let spec = GrinderSpec { air_gap_um: 100.0, drag_rise_s: 0.001, sensor_lag_s: 0.5, ..ideal() };
    let (samples, _) = run(spec, 1000.0, 1);
    assert_eq!((samples[2499].stage, samples[2499].grinding_kw), (Stage::Roughing, 0.0));
    assert!((samples[2499].power_kw - 3.58 - 0.192 * (1.0 - (-1.0f64).exp())).abs() < 1e-3);
}

#[test]
fn mishaps_empty_the_chuck_stop_the_cycle_and_harden_the_blank() {
    let kinds = [MishapKind::NoPart, MishapKind::Abort, MishapKind::HardPart];
    let mishaps = (1..).zip(kinds).map(|(part, kind)| Mishap { part, kind }).collect();
    let (_, truths) = run(GrinderSpec { mishaps, ..ideal() }, 50.0, 3);
    assert_eq!((truths[0].first_touch_s, truths[0].parts_since_dress), (None, 0));
    assert!((truths[1].duration_s - 0.6 * 7.875).abs() < 1e-6);
    assert_eq!(truths[2].ks_kw_s_per_mm, 2.0 * 32.0 * 0.876);
}

#[test]
fn approach_and_retract_move_the_slide_and_leave_the_air_gap_alone() {
    let mut spec = GrinderSpec { air_gap_um: 40.0, ..ideal() };
    spec.stages.insert(0, StageSpec::feed(Stage::Approach, 2.0, 1.0));
    spec.stages.push(StageSpec::feed(Stage::Retract, 2.0, 1.0));
    let (samples, truths) = run(spec, 100.0, 1);
    assert_eq!(stages(&samples).len(), 8);
    assert!((truths[0].mean_touch_s.unwrap() - 1.5).abs() < 1e-6);
    assert!(samples.iter().any(|sample| sample.feed_mm_s == -2.0));
}

#[test]
fn a_fresh_wheel_breaks_in_during_its_first_part() {
    let (sharp, _) = run(GrinderSpec { break_in_pct: 50.0, tau_s: vec![0.3], ..ideal() }, 10.0, 1);
    let (plain, _) = run(GrinderSpec { tau_s: vec![0.3], ..ideal() }, 10.0, 1);
    assert!(sharp[30].grinding_kw < 0.8 * plain[30].grinding_kw);
    assert!((sharp[95].grinding_kw - plain[95].grinding_kw).abs() < 1e-4);
}

#[test]
fn every_mistake_in_a_spec_is_named() {
    let mut spec = GrinderSpec { work_rpm: f64::NAN, tau_s: vec![1.0, -1.0], ..ideal() };
    spec.stages[1].dwell_s = Some(1.0);
    let keys: Vec<_> = Grinder::new(spec).unwrap_err().0.into_iter().map(|p| p.key).collect();
    assert_eq!(keys, ["stages[1]", "tau_s[1]", "work_rpm"]);
}

#[test]
fn a_step_that_is_no_time_moves_nothing() {
    let mut grinder = Grinder::new(GrinderSpec::default()).unwrap();
    for dt_s in [0.0, -1.0, f64::NAN] {
        let sample = grinder.step(dt_s);
        assert!(sample.time_s == 0.0 && sample.power_kw.is_finite());
    }
}
