//! When values were measured.

use grindgate_driver::Value::{Bad, Number};
use grindgate_driver::{Fault, Sample};

use super::{format, send, values};
use crate::decode::{Decoder, Format};

/// From 0 to 30 ms, in no order.
fn jitter_s(index: u32) -> f64 {
    f64::from(index * 7 % 11) * 0.003
}

fn steps_s(series: &[Sample]) -> Vec<f64> {
    series.windows(2).map(|pair| pair[1].time_s - pair[0].time_s).collect()
}

fn assert_even(series: &[Sample], step_s: f64) {
    let steps_s = steps_s(series);
    let uneven = steps_s.iter().position(|found_s| (found_s / step_s - 1.0).abs() > 0.006);
    assert!(!steps_s.is_empty() && uneven.is_none(), "{:?}", uneven.map(|at| (at, steps_s[at])));
}

#[test]
fn stamped_lines_keep_their_spacing_through_jitter_and_a_stall() {
    let format = format(&["kw"]);
    let (mut decoder, mut series) = (Decoder::new(&format, 0.0), Vec::new());
    for index in 0..400 {
        let due_s = 1.0 + 0.05 * f64::from(index);
        let arrival_s = if (100..150).contains(&index) { 8.5 } else { due_s + jitter_s(index) };
        let line = format!(r#"{{"time_ms": {}, "kw": 1}}"#, 1.7e12 + 50.0 * f64::from(index));
        series.append(&mut send(&mut decoder, arrival_s, &line).series[0]);
    }
    assert_eq!(series.len(), 400);
    assert_even(&series, 0.05);
    assert!((series[399].time_s - 20.95).abs() < 0.005);
}

#[test]
fn lines_without_times_that_come_together_are_spread_over_a_short_pause_only() {
    let format = format(&["kw", "stage"]);
    let mut decoder = Decoder::new(&format, 0.0);
    send(&mut decoder, 1.0, "{}");
    let batch = send(&mut decoder, 1.5, "{\"stage\": 1}\n{\"kw\": 1}\n{\"kw\": 2}");
    let times: Vec<_> = batch.series.concat().iter().map(|sample| sample.time_s).collect();
    assert_eq!(times, [1.25, 1.5, 1.5]);

    let burst = "{\"kw\": 3}\n".repeat(99) + "{\"kw\": 4}";
    assert_eq!(values(&send(&mut decoder, 3.5, &burst).series[0]), [Number(4.0)]);
    assert_eq!((decoder.take_lost(), decoder.is_buffered()), (99, false));
    send(&mut decoder, 5.5, &burst);
    assert!(decoder.is_buffered());
}

/// Blocks of 0.1 s at 1 kHz, with a line for the stage between each two. One may be left out.
fn blocks(is_stamped: bool, missing: Option<(u32, &str)>) -> Vec<Sample> {
    let format = Format { rate_hz: Some(1000.0), ..format(&["vib", "stage"]) };
    let (mut decoder, mut series) = (Decoder::new(&format, 0.0), Vec::new());
    for index in 0..100 {
        let end_s = 1.0 + 0.1 * f64::from(index);
        // The program reads its clock late, and the line then takes a while.
        let stamp_ms = 1e3 * (500.0 + end_s + jitter_s(index) / 2.0);
        let stamp = if is_stamped { format!("\"time_ms\": {stamp_ms},") } else { String::new() };
        let line = match missing {
            Some((at, line)) if at == index => line.into(),
            _ => format!("{{{stamp} \"vib\": {:?}}}", [index; 100]),
        };
        let batch = decoder.push((line + "\n").as_bytes(), end_s + jitter_s(index)).unwrap();
        series.extend(batch.into_iter().flat_map(|mut batch| batch.series.remove(0)));
        let between = send(&mut decoder, end_s + 0.06, r#"{"stage": 1}"#);
        assert_eq!(Some(between.complete_until_s), series.last().map(|last| last.time_s));
    }
    series
}

#[test]
fn blocks_join_evenly_and_end_at_their_time() {
    for is_stamped in [true, false] {
        let series = blocks(is_stamped, None);
        assert_eq!(series.len(), 10_000);
        assert_even(&series, 0.001);
        assert!((series[9999].time_s - 10.9).abs() < 0.005);
    }
}

#[test]
fn a_missing_block_leaves_a_hole_and_shifts_no_other() {
    for (is_stamped, line) in [(true, ""), (false, "{\"vib\": [1, 2")] {
        let series = blocks(is_stamped, Some((50, line)));
        assert_eq!(series.len(), 9900);
        assert!((steps_s(&series)[4999] - 0.1).abs() < 0.031);
        assert_even(&series[5000..], 0.001);
    }
}

#[test]
fn blocks_at_another_rate_than_stated_are_warned_of_or_bad() {
    let format = format(&["vib"]);
    let cases = [(1001, false, false), (1040, true, false), (960, true, false)];
    for (stated_hz, is_odd, is_bad) in
        cases.into_iter().chain([(2000, false, true), (500, false, true)])
    {
        let mut decoder = Decoder::new(&format, 0.0);
        let line = format!(r#"{{"rate_hz": {stated_hz}, "vib": {:?}}}"#, [1; 100]);
        let each = (10..300).map(|i| send(&mut decoder, f64::from(i) / 10.0 + jitter_s(i), &line));
        let last = each.collect::<Vec<_>>().pop().unwrap();
        assert_eq!(values(&last.series[0]) == [Bad], is_bad, "{stated_hz}");
        assert_eq!(decoder.problem(0).is_some_and(|said| said.contains("rate_hz")), is_bad);
        assert_eq!(decoder.odd_rate().is_some(), is_odd, "{stated_hz}");
    }
}

#[test]
fn a_sampled_key_that_stops_is_bad_from_its_last_value_and_one_sent_on_change_holds() {
    for on_change in [false, true] {
        let format = Format { on_change, ..format(&["kw", "stage"]) };
        let (mut decoder, mut later) = (Decoder::new(&format, 0.0), Vec::new());
        send(&mut decoder, 0.5, r#"{"stage": 1}"#);
        (25..=100).for_each(|i| _ = send(&mut decoder, f64::from(i) / 50.0, r#"{"kw": 1}"#));
        for index in 101..=200 {
            let batch = send(&mut decoder, f64::from(index) / 50.0, "{}");
            let is_held_back = !on_change && index <= 150;
            assert_eq!(batch.complete_until_s == 2.0, is_held_back);
            later.extend(batch.series.concat());
        }
        let bad = Sample { time_s: 2f64.next_up(), value: Bad };
        assert_eq!(later, Vec::from_iter((!on_change).then_some(bad)));
        assert_eq!(decoder.problem(0).is_some_and(|said| said.contains("on_change")), !on_change);
        assert_eq!(decoder.problem(1), None);
    }
}

/// Reads 50 lines a second for a minute, and gives the first fault and when it came.
fn first_fault(stamp_ms: impl Fn(f64) -> f64) -> Option<(f64, Fault)> {
    let format = format(&["kw"]);
    let mut decoder = Decoder::new(&format, 0.0);
    (0..3000).map(|index| f64::from(index) / 50.0).find_map(|at_s| {
        let line = format!("{{\"time_ms\": {}, \"kw\": 1}}\n", stamp_ms(at_s));
        decoder.push(line.as_bytes(), 1.0 + at_s).err().map(|fault| (at_s, fault))
    })
}

#[test]
fn stamps_that_do_not_keep_real_time_are_refused_but_a_step_is_not() {
    for (per_s, said) in [(1.0, "slower"), (0.0, "slower"), (1e6, "faster"), (2e3, "faster")] {
        let (at_s, fault) = first_fault(|at_s| at_s * per_s).unwrap();
        assert!(at_s < 3.0 && fault.cause.contains(said), "{at_s} {fault}");
    }
    assert!(first_fault(|at_s| at_s * 850.0).unwrap().1.cause.contains("behind"));
    for step_ms in [-3.6e6, -400.0, 400.0, 3.6e6] {
        assert_eq!(first_fault(|at_s| 1e3 * at_s + if at_s > 9.0 { step_ms } else { 0.0 }), None);
    }
    assert_eq!(first_fault(|at_s| 1e3 * at_s.floor()), None);
}

#[test]
fn a_line_that_is_older_than_one_about_another_key_keeps_its_time() {
    let format = format(&["kw", "stage"]);
    let mut decoder = Decoder::new(&format, 0.0);
    let lines = r#"{"time_ms": 500, "kw": 1}
        {"time_ms": 250, "stage": 1}
        {"time_ms": 750, "kw": 2}"#;
    let series = send(&mut decoder, 2.0, lines).series.concat();
    assert_eq!(series.iter().map(|sample| sample.time_s).collect::<Vec<_>>(), [1.75, 2.0, 1.5]);
}
