//! Timestamps that are missing, frozen, late, or from a clock that is off or steps.

use grindgate_driver::Value;

use crate::settings::Timestamps;
use crate::stamp::{Change, Report, Stamper};

const SAMPLING_S: f64 = 0.1;
/// Each change happens this long before the message that tells of it is sent.
const AGE_S: f64 = 0.07;
const SHORTEST_DELAY_S: f64 = 0.002;
const SEVEN_MINUTES_OFF: f64 = 1.8e9 - 420.0;

fn change(value: f64, source_s: Option<f64>, server_s: Option<f64>) -> Change {
    Change { address: 0, value: Ok(Value::Number(value)), source_s, server_s, overflow: false }
}

fn report(arrived_s: f64, sent_s: Option<f64>, changes: Vec<Change>) -> Report {
    Report { arrived_s, sent_s, collected_s: sent_s, sampling_s: Some(SAMPLING_S), changes }
}

/// Twenty seconds of one change in each message, which is delayed by 2 to 32 ms. `stamps` gives
/// the message's, the source's and the server's timestamp from the true time of sending. Returns
/// how late each sample is placed.
fn errors_s(
    stamper: &mut Stamper,
    age_s: f64,
    stamps: impl Fn(f64) -> [Option<f64>; 3],
) -> Vec<f64> {
    let mut complete_until_s = 0.0;
    let error_s = |index: u32| {
        let true_s = 1.0 + f64::from(index) * SAMPLING_S;
        let arrived_s = true_s + SHORTEST_DELAY_S + 0.005 * f64::from(index * 5 % 7);
        let [sent_s, source_s, server_s] = stamps(true_s);
        let changes = vec![change(index.into(), source_s, server_s)];
        let batch = stamper.stamp(&report(arrived_s, sent_s, changes));
        let time_s = batch.series[0][0].time_s;
        assert!((complete_until_s..=arrived_s).contains(&time_s));
        assert!(batch.complete_until_s >= complete_until_s);
        complete_until_s = batch.complete_until_s;
        time_s - (true_s - age_s)
    };
    (0..200).map(error_s).collect()
}

fn worst_s(errors_s: &[f64]) -> f64 {
    errors_s.iter().fold(0.0, |worst, error| error.abs().max(worst))
}

fn stamper(timestamps: Timestamps) -> Stamper {
    Stamper::new(1, timestamps, 0.9)
}

#[test]
fn a_clock_that_is_minutes_off_and_drifts_costs_only_the_shortest_delay() {
    let clock = |true_s: f64| Some(SEVEN_MINUTES_OFF + true_s * 1.0001);
    let mut stamper = stamper(Timestamps::Source);
    let errors = errors_s(&mut stamper, AGE_S, |t| [clock(t), clock(t - AGE_S), None]);
    assert!(worst_s(&errors) < 2.0 * SHORTEST_DELAY_S, "{errors:?}");
    assert!((stamper.server_time_s(20.0).unwrap() - clock(20.0).unwrap()).abs() < 0.01);
    assert_eq!(stamper.falling_back(), None);
}

#[test]
fn a_step_of_the_clock_either_way_moves_no_sample_by_more_than_a_sampling_interval() {
    for step_s in [3600.0, -3600.0, 2.0, -2.0] {
        let clock = |t: f64| Some(SEVEN_MINUTES_OFF + t + if t > 7.97 { step_s } else { 0.0 });
        let stamps = |t| [clock(t), clock(t - AGE_S), None];
        let errors = errors_s(&mut stamper(Timestamps::Source), AGE_S, stamps);
        assert!(worst_s(&errors) < SAMPLING_S, "{step_s}: {errors:?}");
        assert!(worst_s(&errors[130..]) < 0.01, "{step_s}: {errors:?}");
    }
}

#[test]
fn source_timestamps_that_are_missing_frozen_or_from_another_clock_yield_to_the_servers() {
    let clock = |true_s: f64| Some(SEVEN_MINUTES_OFF + true_s);
    let sources: [&dyn Fn(f64) -> Option<f64>; 4] =
        [&|_| None, &|_| clock(1.0 - AGE_S), &|t| clock(t + 90.0), &|t| clock(t - 90.0)];
    for source in sources {
        let mut stamper = stamper(Timestamps::Source);
        let errors = errors_s(&mut stamper, AGE_S, |t| [clock(t), source(t), clock(t - AGE_S)]);
        assert!(worst_s(&errors) < 2.0 * SHORTEST_DELAY_S, "{errors:?}");
        assert_eq!(stamper.falling_back(), Some(0));
    }
}

#[test]
fn with_no_clock_or_a_frozen_one_arrival_time_stands_in() {
    for stamp in [None, Some(SEVEN_MINUTES_OFF)] {
        let errors = errors_s(&mut stamper(Timestamps::Source), 0.0, |_| [stamp; 3]);
        assert!(worst_s(&errors) < 0.033, "{errors:?}");
    }
}

#[test]
fn the_timestamps_setting_overrides_ones_that_look_right() {
    let stamps = |t: f64| [Some(t), Some(t - AGE_S), Some(t - 0.02)];
    let errors = errors_s(&mut stamper(Timestamps::Server), 0.02, stamps);
    assert!(worst_s(&errors) < 2.0 * SHORTEST_DELAY_S, "{errors:?}");
    let errors = errors_s(&mut stamper(Timestamps::Arrival), 0.0, stamps);
    assert!(errors.iter().all(|error| (0.0..0.033).contains(error)), "{errors:?}");
}

#[test]
fn completeness_is_held_back_for_a_control_that_hands_over_its_changes_late() {
    let stamps = |t: f64| [Some(t), Some(t - 0.45), None];
    let errors = errors_s(&mut stamper(Timestamps::Source), 0.45, stamps);
    assert!(worst_s(&errors[10..]) < 2.0 * SHORTEST_DELAY_S, "{errors:?}");
}

#[test]
fn completeness_trails_by_one_sampling_interval_and_waits_for_the_rest_of_a_message() {
    let mut stamper = stamper(Timestamps::Source);
    let until_s = stamper.stamp(&report(2.0, Some(502.0), vec![])).complete_until_s;
    assert!((2.0 - SAMPLING_S - 0.05..2.0 - SAMPLING_S).contains(&until_s));

    let partial = Report { sampling_s: None, ..report(2.1, Some(502.1), vec![]) };
    assert_eq!(stamper.stamp(&partial).complete_until_s, until_s);

    let queued = Report { collected_s: Some(502.1), ..report(4.0, Some(504.0), vec![]) };
    assert!((stamper.stamp(&queued).complete_until_s - until_s - 0.1).abs() < 1e-6);
}

#[test]
fn queued_values_without_timestamps_are_spread_out_and_an_overflow_leaves_a_gap() {
    let mut stamper = stamper(Timestamps::Source);
    stamper.stamp(&report(1.0, None, vec![change(0.0, None, None)]));
    let changes =
        vec![Change { overflow: true, ..change(1.0, None, None) }, change(2.0, None, None)];
    let series = stamper.stamp(&report(2.0, None, changes)).series.remove(0);
    let samples: Vec<_> = series.into_iter().map(|sample| (sample.time_s, sample.value)).collect();
    assert_eq!(samples, [(1.0, Value::Bad), (1.9, Value::Number(1.0)), (2.0, Value::Number(2.0))]);
}
