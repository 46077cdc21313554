//! The running estimate, and the state that a controller sees.

use super::*;

/// The state after each row, and each estimate with the row that brought it.
fn watch(shift: &Shift, signals: &[Signal]) -> (Vec<LiveState>, Vec<(Row, LiveEstimate)>) {
    let mut analyzer = shift.analyzer(signals, Method::Improved, true);
    let (mut states, mut estimates) = (Vec::new(), Vec::new());
    for row in &shift.rows {
        row.push(&mut analyzer, signals);
        for finding in findings(&mut analyzer) {
            if let Finding::Estimate(estimate) = finding {
                estimates.push((*row, estimate));
            }
        }
        states.push(analyzer.now());
    }
    (states, estimates)
}

#[test]
fn tau_ks_stock_and_dwell_are_usable_before_spark_out_begins() {
    let shift = Shift::paper(3);
    for (signals, share) in
        [(CNC, 0.03), (&[Signal::Stage][..], 0.03), (&[Signal::Stage, Signal::Position], 0.04)]
    {
        let (_, estimates) = watch(&shift, signals);
        for truth in &shift.truths {
            let last_in = |stage: Stage| {
                let end_s = truth.start_s + truth.duration_s;
                &estimates
                    .iter()
                    .rfind(|(row, _)| row.stage == stage && row.time_s < end_s)
                    .unwrap()
                    .1
            };
            assert_near(last_in(Stage::Roughing).tau_s, truth.tau_s, 0.1 * truth.tau_s);
            let estimate = last_in(Stage::Finishing);
            assert_near(estimate.tau_s, truth.tau_s, share * truth.tau_s);
            assert_near(estimate.ks_kw_s_per_mm, truth.ks_kw_s_per_mm, 0.02 * truth.ks_kw_s_per_mm);
            // The residual falls by e in each further tau of dwell.
            let needed_s = 1.8 + truth.tau_s * (truth.residual_um / 0.5).ln();
            assert_near(estimate.dwell_needed_s, needed_s, 0.2);
            assert_near(last_in(Stage::SparkOut).removed_um, truth.removed_um, 3.0);
        }
    }
}

#[test]
fn power_alone_gives_a_running_estimate_from_the_rise() {
    let shift = Shift::paper(2);
    let (_, estimates) = watch(&shift, &[]);
    let estimate = &estimates.iter().rfind(|(row, _)| row.stage == Stage::Finishing).unwrap().1;
    assert_near(estimate.tau_s, shift.truths[1].tau_s, 0.09);
    assert_near(estimate.removed_um, shift.truths[1].removed_um, 12.0);
}

#[test]
fn contact_is_seen_soon_after_it_happens_and_never_in_air_or_coolant() {
    for (drag_kw, drag_ring_hz, drag_rise_s) in
        [(0.192, 0.0, 0.15), (1.2, 3.0, 0.12), (0.5, 0.0, 0.3)]
    {
        let mut spec = GrinderSpec::default();
        spec.drag_kw = drag_kw;
        spec.drag_ring_hz = drag_ring_hz;
        spec.drag_rise_s = drag_rise_s;
        spec.spikes_per_s = 0.5;
        let shift = Shift::of(spec, 100.0, 4);
        let (states, _) = watch(&shift, CNC);
        for (part, truth) in shift.truths.iter().enumerate() {
            let mut in_time = shift.rows.iter().zip(&states);
            let (row, state) =
                in_time.find(|(row, state)| row.time_s > truth.start_s && state.contact).unwrap();
            let late_s = row.time_s - truth.start_s - truth.first_touch_s.unwrap();
            let allowed_s = if part == 0 { 1.0 } else { 0.5 };
            assert!((0.0..allowed_s).contains(&late_s), "part {part}, drag {drag_kw}: {late_s} s");
            assert_near(state.baseline_kw, 3.58 + drag_kw, 0.08);
        }
    }
}

#[test]
fn the_present_state_does_not_wait_for_a_late_cnc() {
    let shift = Shift::paper(2);
    let mut analyzer = shift.analyzer(CNC, Method::Improved, true);
    let now_s = shift.truths[1].start_s + 1.9;
    for row in shift.rows.iter().filter(|row| row.time_s < now_s) {
        row.push(&mut analyzer, if row.time_s < now_s - 1.0 { CNC } else { &[] });
    }
    let state = analyzer.now();
    assert!(state.contact && state.in_cycle && state.stage == Some(Stage::Roughing));
    assert_near(state.baseline_kw, 3.772, 0.02);
}
