//! Machines with no CNC link.

use super::*;

#[test]
fn with_a_recipe_the_record_is_full_even_when_a_gauge_ends_the_stages() {
    let mut spec = GrinderSpec::default();
    spec.stock_scatter_pct = 25.0;
    let shift = Shift::of(spec, 100.0, 6);
    let cycles = shift.cycles(&[]);
    shift.assert_taus(&cycles, 0.05);
    for (cycle, truth) in cycles.iter().zip(&shift.truths) {
        let (m, end_s) = (&cycle.measurement, truth.start_s + truth.duration_s);
        assert_near(Some(cycle.start_s), truth.start_s, 0.1);
        assert_near(Some(cycle.start_s + m.duration_s), end_s, 0.1);
        assert_near(m.ks_kw_s_per_mm, truth.ks_kw_s_per_mm, 0.02 * truth.ks_kw_s_per_mm);
        assert_near(m.removed_um, truth.removed_um, 5.0);
        let rows = shift.rows.iter().filter(|row| (truth.start_s..end_s).contains(&row.time_s));
        let semi_s = 0.01 * rows.filter(|row| row.stage == Stage::SemiFinishing).count() as f64;
        assert_near(m.semi_finishing_s, semi_s, 0.1);
    }
}

#[test]
fn without_a_recipe_there_are_cycles_energy_peak_and_tau() {
    let shift = Shift::paper(6).without_recipe();
    let cycles = shift.cycles(&[]);
    shift.assert_taus(&cycles, 0.08);
    let m = &cycles[5].measurement;
    assert_near(m.peak_kw, shift.truths[5].peak_kw, 0.03);
    assert!(m.energy_kj.is_some());
    assert_eq!((m.ks_kw_s_per_mm, m.removed_um, m.roughing_s), (None, None, None));
}

#[test]
fn a_machine_without_drag_or_with_power_zeroed_at_idle_gives_its_cycles() {
    for (idle_kw, drag_kw) in [(3.58, 0.0), (0.0, 0.0), (0.0, 0.192)] {
        let mut spec = GrinderSpec::default();
        spec.idle_kw = idle_kw;
        spec.drag_kw = drag_kw;
        let shift = Shift::of(spec, 100.0, 4);
        shift.assert_taus(&shift.cycles(&[]), 0.05);
    }
}

#[test]
fn starting_and_stopping_the_spindle_are_not_parts() {
    for (inrush_kw, braking_kw) in [(0.0, 0.0), (2.5, 0.0), (12.0, -3.0)] {
        let mut spec = GrinderSpec::default();
        spec.lead_in_s = 12.0;
        spec.idle_s = 25.0;
        spec.dress_every = 0;
        let mut shift = Shift::of(spec, 100.0, 3);
        // Off before the first part, between the first and the second, and after the last.
        shift.during(0, 16.0, 18.0).for_each(|row| row.power_kw += braking_kw);
        for (part, from_s, to_s) in [(0, -99.0, -5.0), (0, 16.0, 32.0), (2, 20.0, 99.0)] {
            shift.during(part, from_s, to_s).for_each(|row| row.power_kw -= 3.58);
            for (at, row) in shift.during(part, to_s, to_s + 2.0).enumerate() {
                let share = at as f64 / 200.0;
                row.power_kw += inrush_kw * share.sqrt() - 3.58 * (1.0 - share);
            }
        }
        let cycles = shift.cycles(&[]);
        shift.assert_taus(&cycles, 0.05);
        cycles.iter().for_each(|cycle| assert_near(cycle.measurement.idle_kw, 3.58, 0.02));
    }
}

#[test]
fn hours_of_idling_with_noise_drift_and_spikes_give_no_cycle() {
    let mut spec = GrinderSpec::default();
    spec.lead_in_s = 7200.0;
    spec.noise_kw = 0.03;
    spec.noise_correlation_s = 0.5;
    spec.idle_drift_kw = 0.2;
    spec.spikes_per_s = 0.1;
    let shift = Shift::of(spec, 20.0, 1).without_recipe();
    let starts_s: Vec<f64> = shift.cycles(&[]).iter().map(|cycle| cycle.start_s.round()).collect();
    assert!(matches!(starts_s[..], [start_s] if start_s > 7195.0), "{starts_s:?}");
}

#[test]
fn a_cut_that_rises_and_falls_in_straight_lines_gets_no_good_tau() {
    let mut spec = GrinderSpec::default();
    spec.lead_in_s = 15.0;
    let mut shift = Shift::of(spec, 200.0, 0).without_recipe();
    for row in &mut shift.rows {
        row.power_kw += ((row.time_s - 0.4).min(9.0 - row.time_s) / 1.5).clamp(0.0, 1.0);
    }
    let cycles = shift.cycles(&[]);
    assert_eq!(outcomes(&cycles), [Outcome::Complete]);
    assert_near(Some(cycles[0].start_s + cycles[0].measurement.duration_s), 9.0, 0.2);
    assert_ne!(cycles[0].measurement.fit, FitQuality::Good);
}

#[test]
fn neither_a_heavy_dressing_nor_a_crash_throws_the_count_of_parts() {
    let mut spec = GrinderSpec::default();
    spec.dressing_kw = 0.7;
    let mut shift = Shift::of(spec, 100.0, 5);
    shift.during(1, 0.0, 13.6).for_each(|row| row.power_kw += 12.0 * (row.power_kw - 3.58));
    assert_eq!(outcomes(&shift.cycles(&[])), [Outcome::Complete; 5]);
}

#[test]
fn a_long_finishing_stage_is_not_taken_for_idle() {
    let mut spec = GrinderSpec::default();
    spec.stages[2] = feed(grinder::Stage::Finishing, 0.005, 15.0);
    let shift = Shift::of(spec, 100.0, 2);
    let cycles = shift.cycles(&[]);
    shift.assert_taus(&cycles, 0.05);
    assert_near(cycles[0].measurement.finishing_s, 15.0, 0.3);
}
