//! Live advice on power that swings, rings or lags, and what an override does to dress advice.

use grindgate_physics::grinder::{GrinderSpec, Process};
use serde_json::json;

use super::{advised, banded, range, roughing, sharp_wheel};
use crate::statistics::mean;
use crate::testing::{LINKED, Rig, recipe};
use crate::{Dress, Signal};

/// A wheel that does not wear, with a roughing stage long enough to hunt in.
fn long_cut(change: impl FnOnce(&mut GrinderSpec)) -> GrinderSpec {
    let mut spec = sharp_wheel();
    (spec.stages[0].stock_mm, spec.dress_every, spec.idle_s) = (Some(0.8), 0, 5.0);
    change(&mut spec);
    spec
}

#[test]
fn the_advice_does_not_hunt_on_power_that_swings_rings_or_lags() {
    let turning = |process| long_cut(|spec| (spec.process, spec.work_rpm) = (process, 150.0));
    let machines = [
        turning(Process::Cam { peak_ratio: 3.0 }),
        turning(Process::CrankPin { swing_pct: 25.0 }),
        turning(Process::Keyway { slot_pct: 10.0, width_pct: 80.0 }),
        turning(Process::Oscillating { frequency_hz: 1.7, swing_pct: 25.0 }),
        long_cut(|spec| (spec.drive_ring_hz, spec.drive_ring_s) = (2.0, 0.3)),
        long_cut(|spec| spec.sensor_lag_s = 0.4),
    ];
    for (at, spec) in machines.into_iter().enumerate() {
        // The recipe does not tell the period.
        let mut recipe = banded(json!({}));
        (recipe.work_rpm, recipe.stages[0].stock_mm) = (None, Some(0.8));
        let mut rig = Rig::new(spec, recipe, LINKED).obeying();
        rig.grind(6);
        let cut = roughing(&rig, 6);
        let late = &cut[cut.len() / 2..];
        let settled = advised(&rig, 6).into_iter().filter(|advice| advice.0 > late[0].time_s);
        let (low_pct, high_pct) = range(settled.map(|advice| advice.1));
        assert!((0.0..8.0).contains(&(high_pct - low_pct)), "{at}: {low_pct} to {high_pct} %");
        let mean_kw = mean(late.iter().map(|sample| sample.grinding_kw)).unwrap();
        assert!((1.0..1.2).contains(&mean_kw), "{at}: {mean_kw} kW");
    }
}

#[test]
fn on_strokes_too_slow_to_steer_by_it_is_withdrawn_with_the_reason() {
    let spec = long_cut(|spec| {
        spec.process = Process::Traverse { stroke_s: 6.0, dip_pct: 70.0, sag_pct: 10.0 };
        (spec.stages[0].stock_mm, spec.tau_s) = (Some(3.0), vec![6.0]);
        (spec.ks_kw_s_per_mm, spec.stages[3].dwell_s) = (vec![20.0], Some(24.0));
    });
    let mut rig = Rig::new(spec, banded(json!({})), LINKED);
    rig.grind(2);
    assert!(advised(&rig, 2).is_empty());
    let reason = "withdrawn: power swings too slowly to steer by; use the `per_part` controller";
    assert!(rig.advice.iter().any(|(sample, advice)| sample.part == 2 && advice.reason == reason));
}

#[test]
fn a_stage_signal_that_is_later_than_the_machine_allows_no_raised_feed() {
    for (lag_s, raises) in [(0.1, true), (1.0, false)] {
        let mut rig = Rig::new(sharp_wheel(), banded(json!({})), LINKED).obeying();
        rig.monitor.set_stage_lag_s(lag_s);
        rig.grind(2);
        assert_eq!(range(advised(&rig, 2).iter().map(|advice| advice.1)).1 > 100.0, raises);
        let told = rig.advice.iter().any(|(_, advice)| advice.reason.contains("`delay_s`"));
        assert_eq!(told, !raises);
    }
}

#[test]
fn a_turned_knob_is_neither_wear_nor_a_dressing() {
    for signals in [LINKED, &[Signal::Power, Signal::Stage, Signal::Override]] {
        let mut spec = sharp_wheel();
        spec.dress_every = 0;
        let mut rig = Rig::new(spec, recipe(), signals);
        for (batch, pct) in (1..).zip([100.0, 150.0, 60.0, 100.0]) {
            rig.grinder.set_override(pct);
            rig.grind(7 * batch);
        }
        // Where no signal shows the knob, so large a turn looks like another program.
        let unseen = |kind| kind == "new_signature" && !signals.contains(&Signal::Override);
        assert!(rig.events.iter().all(|event| unseen(event.kind.as_str())), "{:?}", rig.events);
        assert!(rig.records.iter().all(|r| r.dress == Dress::Ok && r.wear_pct < Some(15.0)));
    }
}

#[test]
fn adaptive_feed_that_holds_power_level_does_not_hide_wear() {
    let due = |obeys: bool| {
        let mut spec = sharp_wheel();
        (spec.tau_growth_s, spec.dress_every) = (0.045, 0);
        let mut rig = Rig::new(spec, banded(json!({})), LINKED);
        rig.obeys = obeys;
        rig.grind(10).cycles_with("dress_due")
    };
    // The eighth part is the first whose tau is 45 % up.
    assert_eq!((due(false), due(true)), (vec![8], vec![8]));
}

#[test]
fn a_wheel_of_three_parts_under_adaptive_feed_is_not_taken_for_a_shaft() {
    let mut rig = Rig::new(GrinderSpec::default(), banded(json!({})), LINKED).obeying();
    rig.grind(18);
    assert!(rig.records.iter().all(|record| record.features == Some(1)));
    assert_eq!(rig.cycles_with("dress_due"), [3, 6, 9, 12, 15, 18]);
}
