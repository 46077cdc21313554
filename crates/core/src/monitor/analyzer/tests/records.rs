//! What a record holds, by which signals a machine has.

use grindgate_physics::grinder::Process;

use super::*;

#[test]
fn stage_and_feed_give_every_quantity_of_the_papers_line() {
    let shift = Shift::paper(3);
    let cycles = shift.cycles(CNC);
    shift.assert_taus(&cycles, 0.03);
    for (cycle, truth) in cycles.iter().zip(&shift.truths) {
        let m = &cycle.measurement;
        assert_near(Some(cycle.start_s), truth.start_s, 0.011);
        assert_near(Some(m.duration_s), truth.duration_s, 0.011);
        assert_near(m.ks_kw_s_per_mm, truth.ks_kw_s_per_mm, 0.01 * truth.ks_kw_s_per_mm);
        assert_near(m.idle_kw, 3.58, 0.005);
        assert_near(m.drag_kw, 0.192, 0.012);
        assert_near(m.peak_kw, truth.peak_kw, 0.02);
        assert_near(m.rmse_kw, 0.015, 0.002);
        assert_near(m.removed_um, truth.removed_um, 2.0);
        assert_near(m.residual_um, truth.residual_um, 0.15 * truth.residual_um);
        assert_near(m.roughing_feed_mm_s, 0.04, 1e-6);
        assert_near(m.semi_finishing_s, 2.0, 0.011);
        assert_near(m.final_deviation_kw, 0.0, 0.015);
        let grinding_kj = truth.ks_kw_s_per_mm * truth.removed_um / 1e3;
        assert_near(m.grinding_energy_kj, grinding_kj, 0.02 * grinding_kj);
        assert_near(m.energy_kj, grinding_kj + 3.772 * truth.duration_s, 0.2);
        let (first_s, mean_s) = (truth.first_touch_s.unwrap(), truth.mean_touch_s.unwrap());
        assert_near(m.contact_s, (first_s + mean_s) / 2.0, (mean_s - first_s) / 2.0 + 0.1);
        let parts_s = m.air_s.unwrap() + m.irregular_s.unwrap() + m.clean_s.unwrap();
        assert_near(m.roughing_s, parts_s, 1e-3);
    }
}

#[test]
fn the_trace_holds_power_model_and_removal_on_one_time_axis() {
    let cycle = Shift::of(GrinderSpec::default(), 1000.0, 1).cycles(CNC).remove(0);
    let (trace, count) = (&cycle.trace, cycle.trace.time_s.len());
    assert!((500..=Trace::MAX_POINTS).contains(&count) && trace.time_s[0] < -0.9);
    let columns = [&trace.power_kw, &trace.feed_mm_s, &trace.model_kw, &trace.commanded_um];
    assert!(columns.iter().all(|column| column.len() == count) && trace.stage.len() == count);
    let late = (0..count).filter(|&at| trace.stage[at] == Stage::Finishing);
    assert!(late.map(|at| trace.power_kw[at] - trace.model_kw[at]).all(|kw| kw.abs() < 0.03));
    assert_near(cycle.measurement.removed_um, trace.removed_um[count - 1].into(), 0.05);
}

#[test]
fn swing_and_irregular_time_grow_with_the_blanks_runout() {
    let [round, fair, bad] = [0.0, 5.0, 15.0].map(|runout_um| {
        let mut spec = GrinderSpec::default();
        spec.runout_um = runout_um;
        Shift::of(spec, 100.0, 1).cycles(CNC).remove(0).measurement
    });
    assert_eq!(round.swing_kw, Some(0.0));
    assert!(fair.swing_kw > Some(0.1) && bad.swing_kw > fair.swing_kw.map(|kw| 1.5 * kw));
    assert!(round.irregular_s < Some(0.15) && fair.irregular_s > Some(0.5));
    assert!(bad.irregular_s > fair.irregular_s);
}

#[test]
fn strokes_do_not_pass_for_an_irregular_blank() {
    let mut spec = GrinderSpec::default();
    spec.process = Process::Surface { stroke_s: 0.5, contact_pct: 70.0 };
    (spec.tau_s, spec.ks_per_tau) = (vec![1.2], 20.0);
    let m = Shift::of(spec, 100.0, 3).cycles(CNC).remove(2).measurement;
    assert!(m.strokes.is_some() && m.air_s.is_some(), "{m:?}");
    assert_eq!((m.irregular_s, m.clean_s), (None, None));
}

#[test]
fn the_feed_may_come_from_the_recipe_the_feed_signal_or_a_position() {
    let shift = Shift::paper(3);
    for signals in [
        &[Signal::Stage][..],
        &[Signal::Feed],
        &[Signal::Position],
        &[Signal::Stage, Signal::Position],
    ] {
        let cycles = shift.cycles(signals);
        shift.assert_taus(&cycles, 0.04);
        for (cycle, truth) in cycles.iter().zip(&shift.truths) {
            assert_near(Some(cycle.start_s), truth.start_s, 0.1);
            assert_near(cycle.measurement.removed_um, truth.removed_um, 3.0);
            assert_near(cycle.measurement.finishing_s, 2.0, 0.15);
        }
    }
}

#[test]
fn a_coarse_slow_position_that_counts_down_serves_as_well() {
    let mut shift = Shift::paper(3).without_recipe();
    let mut held_mm = 0.0;
    for (at, row) in shift.rows.iter_mut().enumerate() {
        if at % 5 == 0 {
            held_mm = 250.0 - (row.position_mm * 1e4).round() / 1e4;
        }
        row.position_mm = held_mm;
    }
    shift.assert_taus(&shift.cycles(&[Signal::Position]), 0.05);
}

#[test]
fn a_stage_signal_alone_gives_tau_and_leaves_out_what_needs_a_feed() {
    let shift = Shift::paper(3).without_recipe();
    let cycles = shift.cycles(&[Signal::Stage]);
    shift.assert_taus(&cycles, 0.06);
    let m = &cycles[0].measurement;
    assert_eq!((m.ks_kw_s_per_mm, m.removed_um, m.residual_um), (None, None, None));
    assert_near(m.drag_kw, 0.192, 0.015);
}

fn turned_down() -> Shift {
    Shift::steered(GrinderSpec::default(), 100.0, 2, |grinder, row| {
        let down = row.stage == Stage::Roughing && row.position_mm > 0.2;
        grinder.set_override(if down { 70.0 } else { 100.0 });
    })
}

#[test]
fn an_override_signal_scales_the_recipes_feeds() {
    let shift = turned_down();
    let cycles = shift.cycles(&[Signal::Stage, Signal::Override]);
    shift.assert_taus(&cycles, 0.04);
    assert_near(cycles[1].measurement.removed_um, shift.truths[1].removed_um, 2.0);
    assert_near(cycles[1].measurement.roughing_override_pct, 84.0, 3.0);
}

#[test]
fn an_override_that_no_signal_shows_is_noticed_and_spoils_neither_tau_nor_stock() {
    let shift = Shift::steered(GrinderSpec::default(), 100.0, 2, |grinder, row| {
        let down = row.stage == Stage::Roughing && (0.1..0.311).contains(&row.position_mm);
        grinder.set_override(if down { 70.0 } else { 100.0 });
    });
    for signals in [&[Signal::Stage][..], &[]] {
        let cycles = shift.cycles(signals);
        shift.assert_taus(&cycles, 0.1);
        let m = &cycles[1].measurement;
        assert!(m.fit_reason.as_ref().unwrap().contains("% of the recipe's feed"), "{m:?}");
        assert_near(m.roughing_feed_mm_s, 0.028, 0.002);
        assert_near(m.removed_um, shift.truths[1].removed_um, 12.0);
    }
}

#[test]
fn a_recipe_with_the_wrong_feeds_is_noticed_and_does_not_spoil_tau() {
    let mut shift = Shift::paper(2);
    shift.recipe.stages[2].feed_mm_s = Some(0.015);
    let cycles = shift.cycles(&[Signal::Stage]);
    shift.assert_taus(&cycles, 0.08);
    assert_eq!(cycles[1].measurement.ks_kw_s_per_mm, None);
    assert!(cycles[1].measurement.fit_reason.as_ref().unwrap().contains("recipe's feeds"));
}

#[test]
fn a_feed_that_never_stops_changing_is_followed() {
    let shift = Shift::steered(GrinderSpec::default(), 100.0, 3, |grinder, row| {
        grinder.set_override(100.0 + 30.0 * (1.3 * row.time_s).sin());
    });
    shift.assert_taus(&shift.cycles(CNC), 0.03);
}

#[test]
fn a_feed_signal_that_keeps_its_value_through_the_dwell_is_read_as_zero_there() {
    let mut shift = Shift::paper(2);
    shift.rows.iter_mut().filter(|row| row.feed_mm_s == 0.0).for_each(|row| row.feed_mm_s = 0.005);
    shift.assert_taus(&shift.cycles(CNC), 0.03);
}

#[test]
fn the_basic_form_deviates_by_the_drag_that_the_improved_form_removes() {
    let shift = Shift::paper(3);
    let [improved, semi, basic] = [Method::Improved, Method::SemiFinishing, Method::Basic]
        .map(|method| shift.cycles_by(CNC, method).remove(2).measurement);
    assert_near(semi.tau_s, shift.truths[2].tau_s, 0.08);
    assert_near(semi.drag_kw, 0.192, 0.02);
    assert_ne!(semi.tau_s, improved.tau_s);
    assert_eq!((basic.tau_s, basic.drag_kw, basic.contact_s), (semi.tau_s, Some(0.0), Some(0.0)));
    assert_near(basic.final_deviation_kw, 0.185, 0.02);
    assert!(basic.max_deviation_kw > improved.max_deviation_kw.map(|kw| 5.0 * kw));
}

#[test]
fn the_program_at_a_cycles_start_chooses_its_recipe_and_an_unknown_one_the_default() {
    let shift = Shift::paper(3);
    let on_diameter = Recipe { on_diameter: true, ..shift.recipe.clone() };
    let recipes =
        BTreeMap::from([("default".into(), shift.recipe.clone()), ("12".into(), on_diameter)]);
    let signals = [Signal::Stage, Signal::Program, Signal::PartId];
    let mut analyzer = Analyzer::new(&signals, Book::new(&recipes).into(), Method::Improved, false);
    for row in &shift.rows {
        // Both change while the part before is still in the machine.
        let part = shift.truths.iter().filter(|truth| row.time_s > truth.start_s + 5.0).count();
        analyzer.push(Signal::Program, row.time_s, Reading::Number(11.0 + part as f64));
        analyzer.push(Signal::PartId, row.time_s, Reading::Text(format!("ring {part}").into()));
        row.push(&mut analyzer, &[Signal::Stage]);
    }
    let cycles = finish(&mut analyzer);
    assert_eq!(cycles.iter().map(|c| &c.recipe).collect::<Vec<_>>(), ["default", "12", "default"]);
    assert_eq!(cycles[1].part_id.as_deref(), Some("ring 1"));
    assert_near(cycles[1].measurement.roughing_feed_mm_s, 0.02, 1e-6);
}

#[test]
fn a_step_response_is_recovered_exactly() {
    let points: Vec<_> =
        (1..12).map(|k| (k.into(), 7.0 * (1.0 - (-f64::from(k) / 3.0).exp()))).collect();
    let fit = StepResponse::fit(&points).unwrap();
    assert!((fit.level - 7.0).abs() < 1e-8 && (fit.tau - 3.0).abs() < 1e-8, "{fit:?}");
    assert_eq!(StepResponse::fit(&points[..2]), None);
}
