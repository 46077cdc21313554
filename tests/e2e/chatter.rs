//! The chatter watch, from a recording to records, events and dress advice.

use grindgate_physics::grinder::{ChatterSpec, Grinder, GrinderSpec};
use serde_json::Value;

use crate::support::grindgate;

/// The cycle records and the events of three simulated parts on a wheel that does not dull.
fn analyze(chatter: ChatterSpec, rate_hz: f64) -> (Vec<Value>, Vec<Value>) {
    let mut spec = GrinderSpec::default();
    spec.vibration.chatter = Some(chatter);
    spec.tau_s = vec![0.7];
    spec.dress_every = 0;
    let mut grinder = Grinder::new(spec).unwrap();
    let rows = grinder.samples(rate_hz, 3).map(|s| {
        let (stage, feed) = (s.stage.name(), s.feed_mm_s);
        format!("{:.3},{:.4},{stage},{feed},{:.4}\n", s.time_s, s.power_kw, s.vibration)
    });
    let rows: String = rows.collect();
    let dir = tempfile::tempdir().unwrap();
    let file = dir.path().join("shift.csv");
    std::fs::write(&file, format!("time_s,power_kw,stage,feed_mm_s,vibration\n{rows}")).unwrap();
    let ran = grindgate(&["analyze", file.to_str().unwrap(), "--json", "--events"]);
    assert_eq!(ran.code, 0, "{ran:?}");
    let lines = ran.stdout.lines().map(|line| serde_json::from_str::<Value>(line).unwrap());
    lines.partition(|line| line.get("kind").is_none())
}

fn column<'a>(rows: &'a [Value], key: &str) -> Vec<&'a str> {
    rows.iter().filter_map(|row| row[key].as_str()).collect()
}

#[test]
fn chatter_that_grows_over_parts_raises_an_event_and_calls_for_dressing() {
    let mut chatter = ChatterSpec::default();
    chatter.amplitude = 0.02;
    chatter.growth_per_s = 0.0;
    chatter.growth_per_part = 2.8;
    let (cycles, events) = analyze(chatter, 1000.0);
    assert_eq!(column(&cycles, "chatter"), ["none", "none", "over_parts"]);
    assert_eq!(column(&cycles, "dress"), ["ok", "ok", "now"]);
    assert!((cycles[2]["chatter_hz"].as_f64().unwrap() - 327.0).abs() < 0.5);
    assert!(column(&events, "kind").contains(&"chatter"));
}

#[test]
fn chatter_that_grows_within_a_part_does_not_call_for_dressing() {
    let (cycles, events) = analyze(ChatterSpec::default(), 1000.0);
    assert_eq!(column(&cycles, "chatter"), ["within_part"; 3]);
    assert_eq!(column(&cycles, "dress"), ["ok"; 3]);
    assert!(column(&events, "message")[0].ends_with("Lower the work speed."));
}

#[test]
fn a_slow_signal_gives_one_warning_and_no_vibration_fields() {
    let (cycles, events) = analyze(ChatterSpec::default(), 100.0);
    assert_eq!(column(&events, "kind"), ["vibration_unusable"]);
    assert!(cycles.len() == 3 && cycles.iter().all(|cycle| cycle.get("vibration_rms").is_none()));
}
