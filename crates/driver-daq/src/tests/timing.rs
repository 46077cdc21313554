//! The pipeline, on a clock that the test sets.

use grindgate_driver::{Sample, Value};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value as Json, json};

use super::{plan, sync_bit_scan};
use crate::emulator::{Di2108, Firmware};
use crate::pipeline::{Carried, Pipeline};
use crate::plan::Device;

const START_S: f64 = 100.0;

fn pipeline(settings: Json) -> Pipeline {
    Pipeline::new(&plan(settings, &["0"]), Carried::default())
}

fn push(pipeline: &mut Pipeline, bytes: &[u8], arrival_s: f64) -> Vec<Sample> {
    pipeline.push(bytes, arrival_s).unwrap().map_or(Vec::new(), |mut batch| batch.series.remove(0))
}

/// Sends packets of 8 words, each up to 10 ms late. `link` may delay a packet further, or lose it.
fn stream(
    pipeline: &mut Pipeline,
    true_hz: f64,
    seconds: f64,
    volts: impl Fn(f64) -> f64,
    link: impl Fn(f64) -> Option<f64>,
) -> Vec<Sample> {
    let mut random = ChaCha8Rng::seed_from_u64(4);
    let (mut samples, mut arrival_s) = (Vec::new(), 0.0_f64);
    for packet in 0..(seconds * true_hz / 8.0) as u32 {
        let time_s = |word: u32| f64::from(8 * packet + word) / true_hz;
        let words = (0..8).map(|word| (volts(time_s(word)) * 3276.8).round() as i16);
        let bytes: Vec<u8> = words.flat_map(i16::to_le_bytes).collect();
        if let Some(sent_s) = link(time_s(7)) {
            arrival_s = arrival_s.max(START_S + sent_s + random.random_range(0.0..0.01));
            samples.extend(push(pipeline, &bytes, arrival_s));
        }
    }
    samples
}

/// The emulator sends what the driver asks for, which at this rate is packets of 256 bytes.
#[test]
fn the_packets_of_a_fast_scan_hold_no_sample_back_for_long() {
    let plan = plan(json!({ "model": "di-2108", "rate_hz": 20_000 }), &["0"]);
    let Device::Dataq(scanner) = &plan.device else { panic!("not a DATAQ") };
    let commands = scanner.set_up().into_iter().chain([scanner.start()]);
    let commands: Vec<u8> = commands.flat_map(|command| command.bytes()).collect();
    let mut device = Di2108::new(|_, _| 2.5);
    device.tick(&commands, 0.0, &mut Vec::new());

    let (mut pipeline, mut reads) = (Pipeline::new(&plan, Carried::default()), 0);
    for now_s in (1..=1000).map(|ms| f64::from(ms) / 1000.0) {
        let mut bytes = Vec::new();
        device.tick(&[], now_s, &mut bytes);
        let samples = push(&mut pipeline, &bytes, START_S + now_s);
        if let Some(oldest) = samples.first() {
            reads += 1;
            assert_eq!(samples.len(), 128);
            assert!(samples.iter().all(|sample| sample.value == Value::Number(2.5)));
            assert!(START_S + now_s - oldest.time_s < 0.008);
        }
    }
    assert_eq!(reads, 20_000 / 128);
}

/// A ramp, from which a sample's true time can be read to 3 ms.
fn ramp(time_s: f64) -> f64 {
    time_s / 10.0
}

/// The worst error in time among the samples of a ramp, from `from_s` on.
fn worst_error_s(samples: &[Sample], from_s: f64) -> f64 {
    let errors = samples.iter().filter_map(|sample| match sample.value {
        Value::Number(volts) if volts * 10.0 >= from_s => {
            Some((sample.time_s - START_S - volts * 10.0).abs())
        }
        _ => None,
    });
    errors.reduce(f64::max).unwrap()
}

fn bad(samples: &[Sample]) -> usize {
    samples.iter().filter(|sample| sample.value == Value::Bad).count()
}

#[test]
fn samples_keep_the_device_s_spacing_through_jitter_drift_and_stalls() {
    let mut pipeline = pipeline(json!({ "model": "di-2108" }));
    let stalling = |t: f64| Some(if t % 20.0 > 18.5 { (t / 20.0).ceil() * 20.0 } else { t });
    let samples = stream(&mut pipeline, 1000.1, 70.0, ramp, stalling);
    assert!(worst_error_s(&samples, 3.0) < 0.004);
    assert!(samples.windows(2).all(|pair| (pair[1].time_s - pair[0].time_s - 1e-3).abs() < 1e-5));
    assert_eq!((bad(&samples), pipeline.take_lost(), pipeline.rate_warning()), (0, 0, None));
}

#[test]
fn a_device_at_another_rate_is_warned_of_and_timed_by_that_rate() {
    for (true_hz, settled_s) in [(500.0, 6.0), (2000.0, 6.0), (940.0, 6.0), (985.0, 20.0)] {
        let mut pipeline = pipeline(json!({ "model": "di-2108" }));
        let samples = stream(&mut pipeline, true_hz, 60.0, ramp, Some);
        let error_s = worst_error_s(&samples, settled_s);
        assert!(error_s < 0.02, "{true_hz} Hz: {error_s} s");
        assert!(bad(&samples) >= 1, "the wrongly timed start must be cut off");
        let warning = pipeline.rate_warning().unwrap();
        let stated_hz: f64 = warning.split(' ').nth(3).unwrap().parse().unwrap();
        assert!((stated_hz / true_hz - 1.0).abs() < 0.003, "{warning}");

        let plan = plan(json!({ "model": "di-2108" }), &["0"]);
        assert_eq!(Pipeline::new(&plan, pipeline.carried).rate_warning(), Some(warning));
    }
}

#[test]
fn whole_packets_that_vanish_leave_a_mark_and_are_not_taken_for_a_rate() {
    let mut pipeline = pipeline(json!({ "model": "di-2108" }));
    let lossy = |t: f64| Some(t).filter(|t| !(20.0..20.5).contains(t));
    let samples = stream(&mut pipeline, 1000.0, 60.0, ramp, lossy);
    assert!(worst_error_s(&samples, 24.0) < 0.004);
    assert_eq!((bad(&samples), pipeline.rate_warning()), (1, None));
    assert!((490..510).contains(&pipeline.take_lost()));
}

#[test]
fn a_rate_below_the_model_s_floor_is_made_by_averaging_and_timed_at_the_centre() {
    let mut pipeline = pipeline(json!({ "model": "di-1100", "rate_hz": 50 }));
    let rippled = |t: f64| ramp(t) + (std::f64::consts::TAU * 50.0 * t).sin();
    let samples = stream(&mut pipeline, 950.0, 20.0, rippled, Some);
    assert_eq!(samples.len(), 1000);
    assert!(worst_error_s(&samples, 3.0) < 0.012);
}

fn loop_cell() -> Pipeline {
    let cell = json!({ "cell": "4-20mA", "shunt_ohm": 250, "full_scale_kw": 8 });
    pipeline(json!({ "model": "di-2108", "channels": { "0": cell } }))
}

#[test]
fn power_cells_are_scaled_to_kilowatts() {
    let cell = json!({ "0": { "cell": "0-10V", "full_scale_kw": 8 } });
    let voltage_cell = pipeline(json!({ "model": "di-2108", "channels": cell }));
    for (mut pipeline, volts, kw) in [
        (loop_cell(), 1.0, 0.0),
        (loop_cell(), 2.5, 3.0),
        (loop_cell(), 5.0, 8.0),
        (voltage_cell, 2.5, 2.0),
    ] {
        let samples = stream(&mut pipeline, 1000.0, 0.1, |_| volts, Some);
        assert!(matches!(samples[0].value, Value::Number(number) if (number - kw).abs() < 1e-3));
    }
}

#[test]
fn a_broken_or_overdriven_loop_is_bad_and_named_until_it_is_mended() {
    for (volts, words) in [(0.02, "broken"), (6.0, "over 21 mA")] {
        let mut pipeline = loop_cell();
        let samples = stream(&mut pipeline, 1000.0, 1.0, |_| volts, Some);
        assert!(samples.len() > 970 && bad(&samples) == samples.len());
        assert!(pipeline.problems().next().flatten().unwrap().contains(words));
        assert_eq!(bad(&push(&mut pipeline, &[0x00, 0x20], START_S + 1.01)), 0);
        assert_eq!(pipeline.problems().next(), Some(None));
    }
}

#[test]
fn a_short_dip_in_the_loop_is_counted_and_left_out_but_is_not_bad() {
    let mut pipeline = loop_cell();
    let dip = |t: f64| if (0.4995..0.5045).contains(&t) { 0.0 } else { 2.5 };
    let samples = stream(&mut pipeline, 1000.0, 1.0, dip, Some);
    assert!(samples.iter().all(|sample| sample.value == Value::Number(3.0)));
    assert_eq!((samples.len(), pipeline.take_lost()), (995, 5));
}

#[test]
fn clipping_is_warned_of_for_a_minute() {
    for (seconds, warned) in [(50.0, true), (65.0, false)] {
        let mut pipeline = pipeline(json!({ "model": "di-2108", "rate_hz": 100 }));
        stream(&mut pipeline, 100.0, seconds, |t| if t < 1.0 { 12.0 } else { 9.9 }, Some);
        assert_eq!(pipeline.clipping_warning().is_some(), warned);
    }
}

#[test]
fn scans_lost_from_a_sync_bit_stream_are_counted_and_only_a_long_hole_is_bad() {
    for (damaged, holes) in [(1, 0), (200, 1)] {
        let mut pipeline = pipeline(json!({ "model": "di-155" }));
        let mut samples = Vec::new();
        for index in 0..1000 {
            let hit = (500..500 + damaged).contains(&index);
            let bytes = if hit { vec![0, 0] } else { sync_bit_scan(&[8192]) };
            samples.extend(push(&mut pipeline, &bytes, START_S + f64::from(index) / 1000.0));
        }
        assert_eq!((bad(&samples), pipeline.take_lost()), (holes, damaged as u64 + 2));
        assert!((samples.last().unwrap().time_s - START_S - 0.999).abs() < 1e-6);
    }
}

#[test]
fn a_logger_s_own_clock_times_its_lines_even_as_it_wraps() {
    let mut pipeline =
        pipeline(json!({ "model": "text", "time": { "column": "1", "unit": "us" } }));
    let mut samples = push(&mut pipeline, b"\n", START_S);
    for read in 0..300_u32 {
        let line = |index: u32| {
            let micros = (index * 20_000).wrapping_sub(10_000_000);
            format!("{},{micros}\n", ramp(f64::from(index) * 0.02))
        };
        let lines: String = (5 * read..5 * read + 5).map(line).collect();
        let arrival_s = START_S + f64::from(5 * read + 4) * 0.02;
        samples.extend(push(&mut pipeline, lines.as_bytes(), arrival_s));
    }
    assert_eq!(samples.len(), 1500);
    assert!(worst_error_s(&samples, 0.0) < 1e-6);
}

#[test]
fn lines_without_clock_or_rate_are_spread_between_their_reads() {
    let mut pipeline = pipeline(json!({ "model": "text" }));
    push(&mut pipeline, b"\n1\n", 8.0);
    let times: Vec<f64> = push(&mut pipeline, b"2\n3\n", 8.25).iter().map(|s| s.time_s).collect();
    assert_eq!(times, [8.125, 8.25]);
}

#[test]
fn the_mark_of_a_hole_is_later_than_the_sample_before_it() {
    let mut pipeline = pipeline(json!({ "model": "di-2108", "rate_hz": 1000 }));
    let lossy = |time_s: f64| (!(10.0..10.5).contains(&time_s)).then_some(time_s);
    let samples = stream(&mut pipeline, 1000.0, 20.0, ramp, lossy);
    let mark = samples.iter().position(|sample| sample.value == Value::Bad).unwrap();
    assert!(samples[mark].time_s > samples[mark - 1].time_s);
}
