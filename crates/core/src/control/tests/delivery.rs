//! When advice is given, refreshed and withdrawn.

use super::*;
use crate::testing::LINKED;
use crate::{FeedAdvice, Monitor, Reading, Signal, WallClock};

/// Six seconds in, the first part is in roughing and its feed has been raised.
fn steering() -> Rig {
    let mut rig = Rig::new(sharp_wheel(), banded(json!({})), LINKED).obeying();
    rig.run_until(6.0);
    assert!(latest(&rig).feed_override_pct.unwrap() > 105.0);
    rig
}

fn latest(rig: &Rig) -> &FeedAdvice {
    &rig.advice.last().unwrap().1
}

#[test]
fn advice_is_refreshed_before_it_lapses_on_the_wall_and_does_not_flood() {
    for speed in [0.5, 1.0, 20.0] {
        let clock = WallClock { time_s: 0.0, epoch_ms: 1_800_000_000_000, speed };
        let mut rig = Rig::new(GrinderSpec::default(), banded(json!({})), LINKED).obeying();
        rig.monitor.set_clock(clock);
        rig.grind(3);
        for pair in rig.advice.windows(2) {
            let [(given, advice), (next, _)] = pair else { unreachable!() };
            assert!((advice.valid_until_ms - clock.epoch_ms_at(given.time_s) - 2000).abs() <= 40);
            assert!(clock.epoch_ms_at(next.time_s) < advice.valid_until_ms - 500);
        }
        assert!(latest(&rig).valid_until.starts_with("2027-01-15T08:0"));
        assert!((rig.advice.len() as f64) < 4.0 * rig.grinder.time_s(), "{}", rig.advice.len());
    }
}

#[test]
fn at_unlimited_speed_advice_holds_from_the_clock_as_last_set() {
    let mut rig = steering();
    rig.monitor.set_clock(WallClock { time_s: 6.0, epoch_ms: 50_000, speed: f64::INFINITY });
    assert_eq!(latest(rig.run_until(40.0)).valid_until_ms, 52_000);
}

#[test]
fn outside_the_named_stages_the_advice_is_the_programmed_feed() {
    for (stages, semi_finishing_pct) in
        [(json!(["roughing"]), 100.0), (json!(["semi_finishing"]), 150.0)]
    {
        let mut rig = Rig::new(sharp_wheel(), banded(json!({"stages": stages})), LINKED).obeying();
        rig.grind(2);
        let at_end = |stage| rig.samples.iter().rfind(|s| s.stage == stage).unwrap().override_pct;
        assert_eq!(at_end(Stage::SemiFinishing), semi_finishing_pct);
        assert_eq!(at_end(Stage::Roughing) == 100.0, semi_finishing_pct != 100.0);
        assert_eq!([Stage::Finishing, Stage::SparkOut, Stage::Idle].map(at_end), [100.0; 3]);
    }
}

#[test]
fn losing_any_signal_withdraws_the_advice_at_once_and_only_once() {
    for &signal in LINKED {
        let mut rig = steering();
        let before = rig.advice.len();
        rig.monitor.lose(signal);
        rig.poll();
        rig.monitor.complete_until(Signal::Power, 6.1);
        rig.poll();
        assert_eq!((rig.advice.len(), latest(&rig).feed_override_pct), (before + 1, None));
        assert!(latest(&rig).reason.contains(signal.name()), "{}", latest(&rig).reason);
    }
}

#[test]
fn a_signal_that_falls_silent_while_the_others_go_on_withdraws_it() {
    let mut rig = steering();
    rig.cnc_late_s = 1000.0;
    assert!(latest(rig.run_until(8.2)).reason.contains("stage signal is bad or stale"));

    let mut rig = steering();
    for signal in [Signal::Stage, Signal::Feed] {
        rig.monitor.complete_until(signal, 8.2);
    }
    rig.poll();
    assert!(latest(&rig).reason.contains("power signal is bad or stale"));
}

#[test]
fn a_faulty_power_reading_never_raises_the_advice() {
    for fault in [f64::NAN, 1e300, 0.0, -5.0, 4.2] {
        let mut rig = steering();
        rig.run_until(8.5);
        let (before, standing_pct) = (rig.advice.len(), latest(&rig).feed_override_pct.unwrap());
        rig.sensor = Box::new(move |_| Reading::Number(fault));
        rig.run_until(40.0);
        let after = rig.advice[before..].iter().filter_map(|(_, advice)| advice.feed_override_pct);
        let (_, highest_pct) = range(after);
        assert!(
            highest_pct <= standing_pct.max(100.0),
            "{fault}: {highest_pct} from {standing_pct}"
        );
    }
}

#[test]
fn after_a_dropout_the_advice_starts_again_from_the_programmed_feed() {
    let mut rig = steering();
    rig.sensor =
        Box::new(|s| if s.time_s < 6.3 { Reading::Bad } else { Reading::Number(s.power_kw) });
    rig.run_until(8.5);
    let resumed: Vec<_> = advised(&rig, 1).into_iter().filter(|(t, _)| *t > 6.05).collect();
    assert!(resumed[0].0 > 6.3 && resumed[0].1 <= 110.0, "{resumed:?}");
    assert!(resumed.last().unwrap().1 > 110.0, "{resumed:?} {:?}", latest(&rig));
}

#[test]
fn one_wild_time_stamp_does_not_end_the_advice_for_good() {
    for &signal in LINKED {
        let mut rig = steering();
        rig.monitor.push(signal, 1e9, Reading::Bad);
        let (_, pct) = *advised(rig.grind(3), 3).last().unwrap();
        assert!((130.0..145.0).contains(&pct), "{signal:?}: {pct}");
    }
}

#[test]
fn the_end_of_input_withdraws_the_advice() {
    let mut rig = steering();
    rig.monitor.finish();
    rig.poll();
    assert_eq!(latest(&rig).feed_override_pct, None);
}

#[test]
fn the_dwell_is_advised_before_spark_out_and_reaches_the_limit_with_little_to_spare() {
    let recipe = recipe_with(json!({"residual_limit_um": 0.5, "spark_out": {"min_dwell_s": 1.4}}));
    let mut rig = Rig::new(GrinderSpec::default(), recipe, LINKED).obeying();
    rig.grind(6);
    for truth in rig.grinder.truths() {
        let mut early =
            rig.advice.iter().filter(|(s, _)| s.part == truth.part && s.stage == Stage::Finishing);
        assert!(early.any(|(_, advice)| advice.spark_out_needed_s.is_some()));
        let least_um = if truth.parts_since_dress == 1 { 0.0 } else { 0.38 };
        assert!((least_um..=0.515).contains(&truth.residual_um), "{truth:?}");
    }
    let dwells = rig.advice.iter().filter_map(|(_, advice)| advice.spark_out_needed_s);
    assert_eq!(range(dwells).0, 1.4);
    assert!(rig.advice.iter().all(|(_, advice)| advice.feed_override_pct.is_none()));
}

#[test]
fn a_recording_or_a_recipe_with_no_band_gets_no_live_advice() {
    let mut rig = Rig::new(sharp_wheel(), recipe_with(json!({})), LINKED);
    assert!(rig.grind(1).advice.is_empty());

    let mut rig = Rig::new(sharp_wheel(), banded(json!({})), LINKED);
    rig.monitor =
        Monitor::new(crate::MachineSetup { recording: true, ..rig.monitor.setup().clone() });
    assert!(rig.grind(1).advice.is_empty() && rig.records[0].feed_override_pct.is_some());
}

#[test]
fn with_no_stage_signal_it_says_once_why_the_feed_is_not_advised() {
    let mut rig = Rig::new(sharp_wheel(), banded(json!({})), &[Signal::Power]);
    assert_eq!(rig.grind(2).advice.len(), 1);
    assert!(latest(&rig).reason.contains("needs a stage signal"));
}
