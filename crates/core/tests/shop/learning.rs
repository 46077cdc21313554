//! What is learned from part to part: how it is kept, bounded, overruled and learned again.

use grindgate_core::{
    CycleRecord, Dress, EventKind, FitQuality, MachineSetup, Monitor, Outcome, Reading, Recipe,
    Severity, Signal, median,
};
use grindgate_physics::grinder::{Changeover, GrinderSpec, PlungeSpec, Process, Stage, StageSpec};
use serde_json::{Value, json};

use crate::machines::{Kind, Machine, machine};
use crate::shift::{ALONE, LINKED, Said, Shift, setup};

const SEED: u64 = 2000;

fn with_recipe(signals: &[Signal], keys: Value) -> MachineSetup {
    let mut setup = setup(signals);
    setup.recipes.insert(Recipe::DEFAULT_NAME.to_owned(), serde_json::from_value(keys).unwrap());
    setup
}

/// The bearing line on a wheel that does not wear, changed by `change`.
fn line(parts: u64, change: impl FnOnce(&mut GrinderSpec)) -> Shift {
    let mut spec = GrinderSpec::default();
    (spec.tau_s, spec.dress_every, spec.idle_s) = (vec![0.7], 0, 6.0);
    change(&mut spec);
    Shift::of(Machine { spec, rate_hz: 50.0, parts })
}

fn shaft(parts: u64, widths: &[f64]) -> Shift {
    line(parts, |spec| {
        spec.plunges = widths.iter().map(|width| PlungeSpec::new(*width, Vec::new())).collect();
    })
}

fn plunge(width: f64, feed_mm_s: f64, stock_mm: f64, dwell_s: f64) -> Vec<PlungeSpec> {
    let roughing = StageSpec::feed(Stage::Roughing, feed_mm_s, stock_mm);
    vec![PlungeSpec::new(width, vec![roughing, StageSpec::dwell(Stage::SparkOut, dwell_s)])]
}

fn cycles_with(said: &Said, kind: EventKind) -> Vec<u64> {
    said.events.iter().filter(|event| event.is(kind)).filter_map(|event| event.cycle).collect()
}

fn assert_no_warning(said: &Said) {
    assert!(said.events.iter().all(|event| event.severity == Severity::Info), "{:?}", said.events);
}

#[test]
fn a_restart_between_parts_keeps_what_was_learned() {
    for kind in [Kind::Journals, Kind::LoadMeter, Kind::SizeEffect, Kind::Surface, Kind::Cbn] {
        let shift = Shift::of(machine(kind, SEED));
        let unbroken = shift.run(setup(LINKED));
        let next = shift.truths.iter().position(|truth| truth.part == 16).unwrap();
        let restart_s = shift.truths[next].start_s - 2.0;
        let (before, after) =
            shift.samples.split_at(shift.samples.partition_point(|s| s.time_s < restart_s));
        let mut said = Said::default();
        said.hear(&mut Monitor::new(setup(LINKED)), before);
        let mut monitor = Monitor::new(setup(LINKED));
        monitor.restore(&said.state).unwrap();
        said.hear(&mut monitor, after);

        for (ours, theirs) in said.records.iter().zip(&unbroken.records).skip(next).take(6) {
            let place = |r: &CycleRecord| (r.part, r.feature, r.signature, r.parts_since_dress);
            assert_eq!(place(ours), place(theirs), "{kind:?}");
            assert_eq!(ours.dress, theirs.dress, "{kind:?}");
            let (a, b) = (&ours.measured, &theirs.measured);
            for (a, b) in [(a.tau_s, b.tau_s), (a.force_exponent, b.force_exponent)] {
                assert!((a.unwrap() / b.unwrap() - 1.0).abs() < 0.02, "{kind:?}: {a:?}, {b:?}");
            }
            assert_eq!((a.fit, a.decay_confirmed), (b.fit, b.decay_confirmed), "{kind:?}");
        }
    }
}

#[test]
fn a_changeover_is_reported_keeps_the_count_and_is_known_when_it_comes_back() {
    let other = plunge(1.6, 0.025, 0.3, 4.0);
    let shift = line(32, |spec| {
        spec.changeovers = [9, 25].map(|from| Changeover::new(from, 8, other.clone())).to_vec();
    });
    for signals in [LINKED, ALONE] {
        let said = shift.run(setup(signals));
        assert_eq!(cycles_with(&said, EventKind::NewSignature), [9, 17, 25]);
        let kinds: Vec<_> = said.records.iter().map(|record| record.signature).collect();
        assert!(kinds[..16] == kinds[16..] && kinds[0] != kinds[8]);
        assert_eq!(said.records[31].parts_since_dress, Some(32));
        assert!(said.records.iter().all(|record| record.dress == Dress::Ok));
        assert_no_warning(&said);
    }
}

#[test]
fn the_state_stays_bounded_however_many_kinds_of_part_come() {
    let kind = |at: u64| {
        let step = |every: u64, ratio: f64| ratio.powi((at / every % 5) as i32);
        let feed_mm_s = 0.01 * step(1, 1.7);
        plunge(1.0, feed_mm_s, 0.06 + feed_mm_s * 4.0 * step(25, 1.8), 1.5 * step(5, 1.6))
    };
    let after = |kinds: u64| {
        let batches = (0..kinds).map(|at| Changeover::new(1 + 3 * at, 3, kind(at))).collect();
        line(3 * kinds, |spec| spec.changeovers = batches).run(setup(LINKED))
    };
    let (some, more) = (after(50), after(100));
    assert!(more.records.last().unwrap().signature > Some(50));
    let sizes = [some.state.len(), more.state.len()];
    assert!(sizes[1] < sizes[0] * 11 / 10 && sizes[1] < 250_000, "{sizes:?}");
}

#[test]
fn like_plunges_are_numbered_from_the_first_part_by_a_signal_or_by_the_recipe() {
    let shift = shaft(4, &[1.0, 1.0, 1.0]);
    let signalled = setup(&[Signal::Power, Signal::Stage, Signal::Feed, Signal::Feature]);
    for setup in [signalled, with_recipe(ALONE, json!({"features": 3}))] {
        let said = shift.run(setup);
        assert_eq!(said.records.len(), 12);
        for (record, truth) in said.records.iter().zip(&shift.truths) {
            assert_eq!((record.part, record.feature), (Some(truth.part), Some(truth.feature)));
            assert_eq!(record.parts_since_dress, Some(truth.part as u32));
        }
    }
}

#[test]
fn a_feature_has_its_own_limit_and_the_reason_names_it() {
    let shift = shaft(8, &[1.0, 1.5]);
    let last = |limit_s: f64| {
        let own = json!({"2": {"dress": {"tau_limit_s": limit_s}}});
        let keys = json!({"features": 2, "dress": {"tau_limit_s": 0.8}, "per_feature": own});
        shift.run(with_recipe(LINKED, keys)).records.split_off(14)
    };
    let within = last(1.2);
    assert_eq!([within[0].tau_limit_s, within[1].tau_limit_s], [Some(0.8), Some(1.2)]);
    assert_eq!(within[1].dress, Dress::Ok);
    let beyond = last(1.0).remove(1);
    assert_eq!(beyond.dress, Dress::Now);
    assert!(beyond.dress_reason.unwrap().contains("on plunge 2"));
}

#[test]
fn parts_from_a_fast_loader_are_not_taken_for_the_plunges_of_one() {
    // The wheel opens up fast, so the second part looks like another seat.
    let shift = line(16, |spec| (spec.tau_s, spec.idle_s) = (vec![0.9, 0.7], 2.0));
    let said = shift.run(setup(LINKED));
    assert!(said.records[8..].iter().all(|record| record.features == Some(1)));
}

#[test]
fn a_slow_meter_gives_no_good_tau_until_its_lag_is_learned_or_set() {
    let mut spec = GrinderSpec::default();
    (spec.tau_s, spec.dress_every, spec.idle_s) = (vec![0.7], 0, 6.0);
    (spec.sensor_lag_s, spec.meter_poll_s, spec.resolution_kw) = (0.4, 0.1, 0.02);
    let shift = Shift::of(Machine { spec, rate_hz: 10.0, parts: 16 });
    let error = |record: &CycleRecord| (record.measured.tau_s.unwrap() / 0.7 - 1.0).abs();

    let learning = shift.run(setup(LINKED)).records;
    for record in &learning {
        let reason = record.measured.fit_reason.as_deref().unwrap_or_default();
        assert!(error(record) < 0.15 || reason.contains("`response_s`"), "{record:?}");
    }
    assert!((learning[15].measured.response_s.unwrap() - 0.4).abs() < 0.06);

    let mut told = setup(LINKED);
    told.response_s = Some(0.4);
    let records = shift.run(told).records;
    assert!(records.iter().all(|record| record.measured.fit == FitQuality::Good));
    assert!(median(records.iter().map(error)).unwrap() < 0.04);
}

#[test]
fn a_meters_code_for_no_value_is_neither_power_nor_a_part() {
    for code in [65_535.0, -32_768.0, 999.9] {
        let shift = line(12, |spec| {
            (spec.no_values_per_min, spec.no_value_s, spec.no_value_code) = (3.0, 0.3, code);
        });
        assert!(shift.samples.iter().filter(|sample| sample.power_kw == code).count() > 50);
        for signals in [LINKED, ALONE] {
            let said = shift.run(setup(signals));
            assert_eq!(said.records.len(), 12);
            assert!(said.records.iter().all(|r| r.measured.peak_kw.is_some_and(|kw| kw < 1.0)));
            assert_no_warning(&said);
        }
    }
}

#[test]
fn a_dressing_or_a_dip_at_the_start_is_no_part_and_leaves_idle_alone() {
    let mut shift = line(6, |spec| (spec.dress_first, spec.lead_in_s) = (true, 5.0));
    let dip = shift.samples.iter_mut().filter(|sample| (0.9..1.1).contains(&sample.time_s));
    dip.for_each(|sample| sample.power_kw /= 2.0);
    let said = shift.run(setup(ALONE));
    assert_eq!(said.records.len(), 6);
    for record in said.records {
        assert_eq!(record.measured.outcome, Outcome::Complete);
        assert!((record.measured.idle_kw.unwrap() / shift.spec.idle_kw - 1.0).abs() < 0.01);
    }
}

#[test]
fn the_residual_and_the_dwell_follow_a_force_that_is_not_proportional_to_depth() {
    let shift = line(16, |spec| (spec.force_exponent, spec.work_rpm) = (0.7, 600.0));
    let records = shift.run(with_recipe(LINKED, json!({"residual_limit_um": 20}))).records;
    let (first, last) = (&records[0], &records[15]);
    assert!((last.measured.force_exponent.unwrap() - 0.7).abs() < 0.05);
    let share = last.measured.residual_um.unwrap() / shift.truths[15].residual_um;
    assert!((0.8..1.25).contains(&share), "{share}");
    // So loose a limit needs next to no dwell, but that waits until the decay has been seen.
    assert_eq!(first.measured.decay_confirmed, Some(false));
    assert!(first.spark_out_needed_s.unwrap() >= 1.79);
    assert_eq!(last.measured.decay_confirmed, Some(true));
    assert!(last.spark_out_needed_s.unwrap() < 1.0);
}

#[test]
fn the_spark_out_strokes_that_are_advised_reach_the_limit_with_one_to_spare_at_most() {
    let with_strokes = |count: u32| {
        line(8, |spec| {
            spec.process = Process::Surface { stroke_s: 1.5, contact_pct: 70.0 };
            let finishing = StageSpec::feed(Stage::Finishing, 0.002, 0.018);
            let spark_out = StageSpec::dwell(Stage::SparkOut, 1.5 * f64::from(count));
            spec.stages = vec![StageSpec::feed(Stage::Roughing, 0.006, 0.18), finishing, spark_out];
            (spec.tau_s, spec.ks_kw_s_per_mm) = (vec![2.5], vec![200.0]);
            (spec.air_gap_um, spec.air_gap_scatter_um, spec.runout_um) = (12.0, 3.0, 2.0);
        })
    };
    let shift = with_strokes(5);
    let limit_um = shift.truths[7].residual_um / 5.0;
    let said = shift.run(with_recipe(LINKED, json!({"residual_limit_um": limit_um})));
    let needed = said.records[7].spark_out_strokes_needed.unwrap();
    let left_um = |count| with_strokes(count).truths[7].residual_um;
    assert!(left_um(needed) < 1.1 * limit_um && left_um(needed - 2) > limit_um, "{needed}");
}

#[test]
fn programs_that_name_no_recipe_are_warned_of_once() {
    let shift = line(24, |_| {});
    for (program, warnings) in [("O1234", 0), ("SUBROUTINE", 1)] {
        let mut setup = with_recipe(&[Signal::Power, Signal::Program], json!({}));
        setup.recipes.insert("O1234".to_owned(), Recipe::default());
        let (mut monitor, mut said) = (Monitor::new(setup), Said::default());
        monitor.push(Signal::Program, 0.0, Reading::Text(program.into()));
        monitor.complete_until(Signal::Program, 1e4);
        said.hear(&mut monitor, &shift.samples);
        assert_eq!(said.records.len(), 24);
        assert_eq!(cycles_with(&said, EventKind::DefaultRecipe).len(), warnings);
    }
}
