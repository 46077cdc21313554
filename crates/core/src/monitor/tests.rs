use std::collections::BTreeSet;

use grindgate_physics::grinder::{ChatterSpec, GrinderSpec, Mishap, MishapKind};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;

use super::*;
use crate::Dress::{Now, Ok, Soon};
use crate::testing::{LINKED, Rig, recipe, recipe_with, setup};
use crate::{Chatter, Dress, Recipe};

fn limited() -> Recipe {
    recipe_with(json!({
        "dress": {"tau_limit_s": 0.92},
        "feed_override": {"power_band_kw": [1.0, 1.2]},
        "residual_limit_um": 1.5,
    }))
}

fn dress(rig: &Rig) -> Vec<Dress> {
    rig.records.iter().map(|record| record.dress).collect()
}

#[test]
fn the_bearing_line_gets_dress_advice_on_the_right_parts_with_or_without_a_cnc() {
    for signals in [LINKED, &[Signal::Power]] {
        let mut rig = Rig::new(GrinderSpec::default(), limited(), signals);
        rig.grind(9);
        assert_eq!(dress(&rig), [Ok, Soon, Now].repeat(3), "{signals:?}");
        let counts: Vec<_> = rig.records.iter().filter_map(|r| r.parts_since_dress).collect();
        assert_eq!(counts, [1, 2, 3].repeat(3));
        assert_eq!(rig.cycles_with("dress_due"), [3, 6, 9]);
        assert_eq!(rig.cycles_with("dressing"), if signals == LINKED { [0, 0] } else { [4, 7] });
        assert_eq!(rig.events.len(), 5, "{:?}", rig.events);
    }
}

#[test]
fn a_dressing_shows_in_power_alone_with_no_good_fit_even_across_restarts() {
    let mut spec = GrinderSpec::default();
    // A meter that is slower than the cut.
    (spec.idle_s, spec.sensor_lag_s) = (16.0, 1.1);
    let mut rig = Rig::new(spec, Recipe::default(), &[Signal::Power]);
    for parts in 1..=9 {
        rig.grind(parts);
        let setup = rig.monitor.setup().clone();
        let mut restarted = Monitor::new(setup);
        restarted.restore(&rig.state).unwrap();
        assert_eq!(restarted.ledger.dress_advice(), rig.monitor.ledger.dress_advice());
    }
    assert!(rig.records.iter().all(|record| record.measured.fit != crate::FitQuality::Good));
    assert_eq!(rig.cycles_with("dressing"), [4, 7]);
    assert_eq!(rig.records[5].dress_basis, Some(crate::DressBasis::Power));
}

#[test]
fn a_records_advice_suits_the_next_part_once_an_interval_is_learned() {
    let mut rig = Rig::new(GrinderSpec::default(), limited(), LINKED);
    rig.grind(9);
    for (record, next) in rig.records[6..8].iter().zip(rig.grinder.truths().iter().skip(7)) {
        let power_kw = next.peak_kw * record.feed_override_pct.unwrap() / 100.0;
        assert!((power_kw - 1.1).abs() < 0.03, "{power_kw}");
        let more_s = record.spark_out_needed_s.unwrap() - 1.8;
        let residual_um = next.residual_um * (-more_s / next.tau_s).exp();
        assert!((residual_um - 1.5).abs() < 0.2, "{residual_um}");
    }
    assert!((rig.records[8].spark_out_spare_s.unwrap() - 0.33).abs() < 0.1);
}

#[test]
fn a_restart_changes_neither_numbering_nor_advice() {
    let mut rig = Rig::new(GrinderSpec::default(), recipe(), LINKED);
    for parts in 1..=9 {
        rig.grind(parts);
        rig.monitor = Monitor::new(rig.monitor.setup().clone());
        rig.monitor.restore(&rig.state).unwrap();
        assert_eq!(
            rig.monitor.ledger.dress_advice().unwrap().dress,
            rig.records.last().unwrap().dress
        );
    }
    assert_eq!(dress(&rig), [Ok, Soon, Now].repeat(3));
    assert_eq!(rig.records[8].cycle, 9);
    assert_eq!(rig.records[6].parts_until_dress, Some(2));
    let ids = rig.records.iter().map(|r| &r.id).chain(rig.events.iter().map(|e| &e.id));
    assert_eq!(ids.collect::<BTreeSet<_>>().len(), 9 + rig.events.len());
}

#[test]
fn state_of_version_1_opens_with_its_counts_its_wheel_and_its_norms() {
    let saved = include_str!("state-v1.json");
    let mut monitor = Monitor::new(setup(limited(), LINKED));
    monitor.restore(saved).unwrap();
    let advice = monitor.ledger.dress_advice().unwrap();
    assert_eq!((advice.dress, advice.parts_since_dress), (Soon, Some(2)));
    assert!(advice.reason.contains("tau is 0.87"), "{advice:?}");

    let (now, before) =
        (saved_again(&mut monitor), serde_json::from_str::<serde_json::Value>(saved).unwrap());
    for key in ["cycles", "recipe", "norms", "chatter"] {
        assert_holds(&now[key], &before[key]);
    }
    assert_eq!(now["events"], 5);
}

#[test]
fn a_wheel_that_version_1_left_in_mid_interval_is_due_on_the_same_part() {
    let resumed = |tau_s: f64| {
        let mut spec = GrinderSpec::default();
        (spec.tau_s, spec.dress_every) = (vec![tau_s], 0);
        let mut rig = Rig::new(spec, limited(), LINKED);
        rig.monitor.restore(include_str!("state-v1.json")).unwrap();
        rig.grind(1).records.remove(0)
    };
    let third = resumed(0.963);
    assert_eq!((third.cycle, third.parts_since_dress, third.dress), (9, Some(3), Now));
    // Its wear goes on from the fresh wheel that was stored, whose tau is 0.628 s.
    let wear_pct = 100.0 * (0.963 - 0.628) / (0.92 - 0.628);
    assert!((third.wear_pct.unwrap() - wear_pct).abs() < 8.0, "{:?}", third.dress_reason);
    assert!(!third.dress_reason.unwrap().contains("far from the trend"));
    assert_eq!(resumed(0.895).dress, Soon);
}

#[test]
fn state_of_version_2_opens_with_nothing_lost() {
    let saved = include_str!("state-v2.json");
    let mut monitor = Monitor::new(setup(limited(), LINKED));
    monitor.restore(saved).unwrap();
    let mut before: serde_json::Value = serde_json::from_str(saved).unwrap();
    before["events"] = json!(before["events"].as_u64().unwrap() + 1);
    assert_holds(&saved_again(&mut monitor), &before);
}

fn saved_again(monitor: &mut Monitor) -> serde_json::Value {
    monitor.note("reload", Severity::Info, "The configuration was read again.");
    let [Output::Commit(commit)] = &monitor.poll()[..] else { panic!("one commit") };
    serde_json::from_str(&commit.state).unwrap()
}

/// Keys may have been added, but none dropped or changed.
fn assert_holds(now: &serde_json::Value, before: &serde_json::Value) {
    match (before.as_object(), before.as_array()) {
        (Some(keys), _) => keys.iter().for_each(|(key, value)| assert_holds(&now[key], value)),
        (_, Some(items)) => {
            assert_eq!(now.as_array().map(Vec::len), Some(items.len()));
            items.iter().enumerate().for_each(|(at, item)| assert_holds(&now[at], item));
        }
        _ => assert_eq!(now, before),
    }
}

#[test]
fn state_that_cannot_be_read_is_refused_but_numbering_goes_on() {
    for (state, cause, next_cycle) in [
        (r#"{"version": 3, "cycles": 41, "events": 7, "wheel": []}"#, "has version 3", 42),
        (r#"{"version": 1, "cycles": 41, "events": 7, "wheel": 3}"#, "is damaged", 42),
        (r#"{"version": 1, "cyc"#, "is damaged", 1),
    ] {
        let mut rig = Rig::new(GrinderSpec::default(), recipe(), LINKED);
        assert!(rig.monitor.restore(state).unwrap_err().to_string().contains(cause));
        assert_eq!(rig.grind(1).records[0].cycle, next_cycle);
    }
}

#[test]
fn records_have_the_time_of_day_only_with_a_clock_and_seconds_only_in_a_recording() {
    let mut rig = Rig::new(GrinderSpec::default(), recipe(), LINKED);
    rig.monitor.set_clock(WallClock { time_s: 0.0, epoch_ms: 1_800_000_000_000, speed: 2.0 });
    let record = &rig.grind(1).records[0];
    assert!((record.time_ms.unwrap() - 1_800_000_001_000).abs() <= 10 && record.start_s.is_none());
    assert!(record.time.as_ref().unwrap().starts_with("2027-01-15T08:00:0"));

    let mut rig = Rig::new(GrinderSpec::default(), recipe(), LINKED);
    rig.monitor = Monitor::new(MachineSetup { recording: true, ..setup(recipe(), LINKED) });
    let record = &rig.grind(1).records[0];
    assert!((record.start_s.unwrap() - 2.0).abs() <= 0.02 && record.time.is_none());
}

#[test]
fn mishaps_raise_their_events_and_leave_the_advice_alone() {
    let mishaps = [(5, MishapKind::NoPart), (7, MishapKind::Abort), (9, MishapKind::HardPart)];
    let mishaps = mishaps.map(|(part, kind)| Mishap { part, kind }).to_vec();
    let mut spec = GrinderSpec::default();
    spec.mishaps = mishaps;
    spec.tau_s = vec![0.7];
    spec.dress_every = 0;
    let mut recipe = limited();
    recipe.alarms.overload_kw = Some(1.5);
    let mut rig = Rig::new(spec, recipe, LINKED);
    rig.grind(11);
    assert_eq!((rig.cycles_with("no_part"), rig.cycles_with("overload")), (vec![5], vec![9]));
    assert_eq!((dress(&rig), rig.events.len()), (vec![Ok; 11], 2), "{:?}", rig.events);
    assert_eq!(rig.records[4].feed_override_pct, None);
}

#[test]
fn a_chuck_working_loose_is_told_from_a_dull_wheel() {
    let mut spec = GrinderSpec::default();
    spec.stiffness_loss_pct = 4.0;
    let mut rig = Rig::new(spec, recipe(), LINKED);
    assert_eq!(rig.grind(14).cycles_with("stiffness_loss").len(), 1, "{:?}", rig.events);
}

fn chattering() -> Rig {
    let mut chatter = ChatterSpec::default();
    chatter.amplitude = 0.02;
    chatter.growth_per_s = 0.0;
    chatter.growth_per_part = 3.0;
    let mut spec = GrinderSpec::default();
    spec.vibration.chatter = Some(chatter);
    spec.tau_s = vec![0.7];
    spec.dress_every = 4;
    let recipe = recipe_with(json!({"wheel_rpm": 12096}));
    Rig::new(spec, recipe, &[LINKED, &[Signal::Vibration]].concat())
}

#[test]
fn chatter_that_grows_from_part_to_part_calls_for_dressing() {
    let mut rig = chattering();
    rig.rate_hz = 2000.0;
    rig.grind(5);
    let worst = &rig.records[3];
    assert_eq!((worst.vibration.chatter, worst.dress), (Some(Chatter::OverParts), Now));
    assert!(worst.dress_reason.as_ref().unwrap().contains("chatter at 327 Hz"));
    assert!(!rig.cycles_with("chatter").is_empty());
    assert_eq!((rig.records[0].dress, rig.records[4].dress), (Ok, Ok));
}

#[test]
fn vibration_sampled_too_slowly_is_reported_once_and_left_out() {
    let mut rig = chattering();
    assert_eq!(rig.grind(2).cycles_with("vibration_unusable"), [1]);
    assert_eq!(rig.records[1].vibration, crate::Vibration::default());
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 48, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn no_input_panics_or_takes_advice_beyond_its_limits(
        faults in prop::collection::vec((0..6_usize, any::<f64>(), any::<f64>(), 0..5_u8, 0.0..1.0), 1..20),
        speed in prop_oneof![Just(1.0), Just(0.0), Just(f64::NAN), any::<f64>()],
    ) {
        use Signal::{Feed, Override, Power, SpindleRpm, Stage, Vibration};
        let signals = [Power, Stage, Feed, Override, SpindleRpm, Vibration];
        let mut rig = Rig::new(GrinderSpec::default(), limited(), &signals[..4]).obeying();
        rig.monitor.set_clock(WallClock { time_s: 0.0, epoch_ms: i64::MAX - 9000, speed });
        rig.run_until(4.0);
        for (signal, time_s, value, kind, wait_s) in faults {
            let (signal, now_s) = (signals[signal], rig.grinder.time_s());
            match kind {
                0 => rig.monitor.push(signal, time_s, Reading::Number(value)),
                1 => rig.monitor.push(signal, now_s + 0.001, Reading::Number(value)),
                2 => rig.monitor.push(signal, f64::NAN, Reading::Text("x".into())),
                3 => rig.monitor.complete_until(signal, time_s),
                _ => rig.monitor.lose(signal),
            }
            rig.run_until(now_s + wait_s);
        }
        rig.grind(2).monitor.finish();
        rig.poll();
        for (_, advice) in &rig.advice {
            prop_assert!(advice.feed_override_pct.is_none_or(|pct| (50.0..=150.0).contains(&pct)));
            prop_assert!(advice.spark_out_needed_s.is_none_or(|s| (0.5..=30.0).contains(&s)));
        }
        prop_assert!(rig.state.is_empty() || Monitor::new(setup(limited(), LINKED)).restore(&rig.state).is_ok());
    }
}

#[test]
fn records_only_leaves_out_the_state_and_changes_no_record() {
    let [whole, lean] = [false, true].map(|records_only| {
        let mut rig = Rig::new(GrinderSpec::default(), limited(), LINKED);
        rig.monitor = Monitor::new(MachineSetup { records_only, ..setup(limited(), LINKED) });
        rig.grind(9);
        rig
    });
    assert_eq!((&whole.records, &whole.events), (&lean.records, &lean.events));
    assert_eq!(
        (whole.records.len(), whole.state.is_empty(), lean.state.is_empty()),
        (9, false, true)
    );
}
