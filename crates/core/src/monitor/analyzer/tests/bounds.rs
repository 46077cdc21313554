//! Where cycles start and end, and how.

use grinder::{Mishap, MishapKind, Stage as Sim};

use super::*;
use Outcome::*;

#[test]
fn an_abort_and_an_empty_chuck_are_told_from_parts_with_any_signals() {
    let mishaps = vec![
        Mishap { part: 2, kind: MishapKind::Abort },
        Mishap { part: 4, kind: MishapKind::NoPart },
    ];
    let mut spec = GrinderSpec::default();
    spec.mishaps = mishaps;
    let shift = Shift::of(spec, 100.0, 5);
    for signals in [CNC, &[Signal::Stage], &[Signal::Feed], &[]] {
        let cycles = shift.cycles(signals);
        assert_eq!(
            outcomes(&cycles),
            [Complete, Aborted, Complete, NoContact, Complete],
            "{signals:?}"
        );
        for m in [&cycles[1].measurement, &cycles[3].measurement] {
            assert!(m.fit == FitQuality::None && m.fit_reason.is_some() && m.tau_s.is_none());
        }
        assert_eq!(cycles[3].measurement.contact_s, None);
    }
}

#[test]
fn a_very_first_cycle_is_judged_without_a_part_to_compare_it_with() {
    for (kind, outcome) in [(MishapKind::Abort, Aborted), (MishapKind::NoPart, NoContact)] {
        let mut spec = GrinderSpec::default();
        spec.mishaps = vec![Mishap { part: 1, kind }];
        assert_eq!(
            outcomes(&Shift::of(spec, 100.0, 2).without_recipe().cycles(CNC)),
            [outcome, Complete]
        );
    }
}

#[test]
fn approach_and_retract_belong_to_the_cycle() {
    let mut spec = GrinderSpec::default();
    spec.stages.insert(0, feed(Sim::Approach, 1.0, 0.8));
    spec.stages.push(feed(Sim::Retract, 2.0, 0.5));
    let shift = Shift::of(spec, 100.0, 2);
    for signals in [CNC, &[Signal::Stage], &[Signal::Stage, Signal::Position]] {
        let cycles = shift.cycles(signals);
        shift.assert_taus(&cycles, 0.04);
        let m = &cycles[1].measurement;
        assert_near(Some(m.duration_s), 14.975, 0.02);
        assert_near(m.approach_s, 0.8, 0.02);
        assert_near(m.retract_s, 0.5, 0.02);
        assert_near(m.contact_s, m.air_s.unwrap() + 0.8, 0.02);
        assert_near(m.removed_um, shift.truths[1].removed_um, 2.0);
    }
    shift.assert_taus(&shift.cycles(&[Signal::Feed]), 0.04);
}

#[test]
fn a_control_that_rests_in_retract_does_not_hold_the_record_back() {
    let mut spec = GrinderSpec::default();
    spec.idle_s = 8.0;
    let mut shift = Shift::of(spec, 100.0, 1);
    shift.during(0, 13.675, 99.0).for_each(|row| row.stage = Stage::Retract);
    let mut analyzer = shift.analyzer(CNC, Method::Improved, false);
    shift.rows.iter().for_each(|row| row.push(&mut analyzer, CNC));
    let Some(Finding::Cycle(cycle)) = findings(&mut analyzer).pop() else { panic!("no cycle") };
    assert_near(Some(cycle.measured.measurement.duration_s), 13.675, 0.02);
}

#[test]
fn a_dressing_is_reported_in_order_and_is_no_part_even_with_an_approach() {
    let mut shift = Shift::paper(4);
    shift.during(2, 16.0, 16.67).for_each(|row| row.stage = Stage::Approach);
    let mut analyzer = shift.analyzer(CNC, Method::Improved, false);
    shift.rows.iter().for_each(|row| row.push(&mut analyzer, CNC));
    let letter = |finding: &Finding| match finding {
        Finding::Cycle(_) => "c",
        Finding::Dressing { duration_s, .. } if (duration_s - 2.0).abs() < 0.02 => "d",
        _ => "",
    };
    assert_eq!(findings(&mut analyzer).iter().map(letter).collect::<String>(), "cccdc");
}

#[test]
fn cycles_with_no_idle_between_them_are_kept_apart() {
    let mut spec = GrinderSpec::default();
    spec.idle_s = 0.01;
    spec.dress_every = 0;
    let mut shift = Shift::of(spec, 100.0, 4).without_recipe();
    let first_s = shift.truths[0].start_s;
    shift.rows.retain(|row| row.stage != Stage::Idle || row.time_s < first_s);
    let cycles = shift.cycles(CNC);
    shift.assert_taus(&cycles, 0.04);
    assert_near(cycles[3].measurement.drag_kw, 0.192, 0.015);
    assert_eq!(outcomes(&shift.cycles(&[])[..3]), [Complete; 3]);
}

#[test]
fn a_recipe_may_rough_twice_in_one_cycle() {
    let stages = vec![
        feed(Sim::Roughing, 0.04, 6.0),
        StageSpec::dwell(Sim::SparkOut, 1.0),
        feed(Sim::Roughing, 0.03, 3.0),
        feed(Sim::Finishing, 0.01, 2.0),
        feed(Sim::Finishing, 0.004, 2.0),
        StageSpec::dwell(Sim::SparkOut, 1.5),
    ];
    let mut spec = GrinderSpec::default();
    spec.stages = stages;
    let shift = Shift::of(spec, 100.0, 2);
    for signals in [CNC, &[Signal::Stage]] {
        let cycles = shift.cycles(signals);
        shift.assert_taus(&cycles, 0.04);
        assert_near(cycles[0].measurement.roughing_s, 9.0, 0.03);
        assert_near(cycles[0].measurement.removed_um, shift.truths[0].removed_um, 3.0);
    }
}

#[test]
fn a_stage_signal_with_one_value_for_all_cutting_leaves_the_steps_to_power() {
    let mut shift = Shift::paper(2);
    shift
        .rows
        .iter_mut()
        .filter(|row| row.stage.is_cutting())
        .for_each(|row| row.stage = Stage::Roughing);
    shift.assert_taus(&shift.cycles(&[Signal::Stage]), 0.04);
    shift.assert_taus(&shift.cycles(CNC), 0.04);
}

#[test]
fn cycles_cut_off_by_the_ends_of_a_recording_are_data_gaps() {
    for from_s in [5.0, 9.0] {
        let mut shift = Shift::paper(3);
        let span = shift.truths[0].start_s + from_s..shift.truths[2].start_s + 9.0;
        shift.rows.retain(|row| span.contains(&row.time_s));
        assert_eq!(outcomes(&shift.cycles(CNC)), [DataGap, Complete, DataGap]);
        let found = outcomes(&shift.cycles(&[]));
        assert!(found.ends_with(&[Complete, DataGap]), "{found:?} from {from_s} s");
        assert_eq!(outcomes(&shift.cycles(&[])).iter().filter(|o| **o == Complete).count(), 1);
    }
}

#[test]
fn a_recording_of_exactly_one_cycle_is_complete() {
    let mut shift = Shift::paper(1);
    shift.rows.retain(|row| row.stage.is_cutting());
    let cycles = shift.cycles(CNC);
    shift.assert_taus(&cycles, 0.04);
    assert_eq!((cycles[0].measurement.idle_kw, cycles[0].measurement.drag_kw), (None, None));
}

#[test]
fn a_cycle_of_many_minutes_is_thinned_and_still_fitted() {
    let mut spec = GrinderSpec::default();
    spec.stages[0] = feed(Sim::Roughing, 0.04, 400.0);
    let shift = Shift::of(spec, 100.0, 1);
    let cycles = shift.cycles(CNC);
    shift.assert_taus(&cycles, 0.04);
    assert_near(cycles[0].measurement.removed_um, shift.truths[0].removed_um, 8.0);
}

#[test]
fn thinning_a_slowly_sampled_cycle_of_most_of_an_hour_makes_no_gap() {
    let mut spec = GrinderSpec::default();
    spec.tau_s = vec![4.0];
    spec.work_rpm = 60.0;
    spec.stages = vec![feed(Sim::Roughing, 0.01, 3400.0), StageSpec::dwell(Sim::SparkOut, 20.0)];
    let shift = Shift::of(spec, 10.0, 1);
    shift.assert_taus(&shift.cycles(CNC), 0.05);
}

#[test]
fn a_recipe_of_roughing_alone_completes_but_has_no_decay_to_fit() {
    let stages = vec![feed(Sim::Roughing, 0.04, 8.0)];
    let mut spec = GrinderSpec::default();
    spec.stages = stages;
    let shift = Shift::of(spec, 100.0, 2);
    for signals in [CNC, &[]] {
        let cycles = shift.cycles(signals);
        assert_eq!(outcomes(&cycles), [Complete; 2]);
        assert!(cycles.iter().all(|cycle| cycle.measurement.fit == FitQuality::None));
    }
}
