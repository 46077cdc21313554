//! What counts as live, and where on the timeline it goes. A power's value is its true time.

use super::*;

const POWER: usize = 0;
const STAGE: usize = 1;
const ADDRESSES: [&str; 2] = ["drive#/kw", "stage"];

impl Run {
    /// The message for the time `made_s`, from a clock that is this far ahead.
    fn power(&self, made_s: f64, ahead_s: f64) -> String {
        let time_ms = (self.unix_s() - self.now_s + made_s + ahead_s) * 1e3;
        json!({ "kw": made_s, "time_ms": time_ms.round() }).to_string()
    }

    fn stream(&mut self, seconds: f64, ahead_s: f64) {
        for _ in 0..(seconds / STEP_S).round() as u32 {
            self.hear("drive", self.power(self.now_s, ahead_s));
        }
    }

    /// Everything from `since_s` on comes in a rush, which takes this long for each message.
    fn catch_up(&mut self, since_s: f64, each_s: f64, ahead_s: f64) {
        let mut made_s = since_s;
        while made_s < self.now_s {
            self.take("drive", self.power(made_s, ahead_s).as_bytes(), false);
            self.pass(each_s);
            made_s += STEP_S;
        }
    }

    fn wait(&mut self, seconds: f64) {
        (0..(seconds / 0.05).round() as u32).for_each(|_| self.pass(0.05));
    }

    /// How far any good power lies from its true time.
    fn worst_error_s(&self) -> f64 {
        let errors_s = self.all.series[POWER].iter().map(|sample| match sample.value {
            Value::Number(true_s) => (sample.time_s - true_s).abs(),
            _ => 0.0,
        });
        errors_s.fold(0.0, f64::max)
    }

    fn bad_samples(&self, address: usize) -> usize {
        self.all.series[address].iter().filter(|sample| sample.value == Value::Bad).count()
    }
}

#[test]
fn a_retained_value_counts_only_on_a_topic_that_is_listed() {
    let mut run =
        start_with(json!({ "on_change": ["program"] }), &["drive#/kw", "stage", "program"]);
    run.take("drive", run.power(run.now_s, 0.0).as_bytes(), true);
    run.take("stage", b"1", true);
    run.take("program", b"RING", true);
    run.wait(60.0);
    run.assert_bad(POWER, "only a retained value");
    assert_eq!((run.all.series[POWER].len(), run.value(2)), (0, Value::Text("RING".into())));
    run.stream(1.0, 0.0);
    assert!(run.number(POWER).is_some() && run.problems[POWER].is_none());
    run.assert_bad(STAGE, "`on_change`");
}

#[test]
fn a_stream_that_stops_is_bad_from_its_last_sample_although_others_go_on() {
    let mut run = start(&ADDRESSES);
    run.stream(1.0, 0.0);
    let last_s = run.time_s(POWER);
    while run.number(POWER).is_some() {
        assert!(run.all.complete_until_s <= last_s, "its silence is not a steady power");
        run.hear("stage", 1);
    }
    assert!((run.now_s - last_s - 2.0).abs() < 0.05 && run.time_s(POWER) - last_s < 1e-9);
    assert!(run.now_s - run.all.complete_until_s < 0.05);
    assert_eq!(run.number(STAGE), Some(1.0));
    run.assert_bad(POWER, "nothing new has arrived for 2 s");
}

#[test]
fn a_stage_that_is_sent_on_change_holds_while_the_source_is_heard() {
    let mut run = start(&ADDRESSES);
    for stage in [1, 3, 4, 0].repeat(10) {
        run.hear("stage", stage);
        run.stream(if stage == 0 { 5.0 } else { 0.5 }, 0.0);
        assert_eq!(run.number(STAGE), Some(stage.into()));
    }
    assert_eq!(run.bad_samples(STAGE), 0);
    run.wait(2.1);
    run.assert_bad(STAGE, "nothing new");
    run.stream(0.1, 0.0);
    assert_eq!((run.number(STAGE), &run.problems[STAGE]), (Some(0.0), &None));
}

#[test]
fn a_stage_that_is_sent_every_second_delays_nothing_tells_its_age_and_can_lapse() {
    let mut run = start(&ADDRESSES);
    for _ in 0..30 {
        run.hear("stage", 1);
        run.stream(1.0, 0.0);
    }
    let (batch, _) = run.inbox.timeline.batch(run.now_s);
    assert!(run.now_s - batch.seen_until_s(POWER) < 0.05);
    assert!(run.now_s - batch.seen_until_s(STAGE) > 1.0);
    run.stream(1.1, 0.0);
    run.assert_bad(STAGE, "nothing new");
}

#[test]
fn a_short_stall_loses_nothing_and_a_long_one_is_a_gap_that_old_values_do_not_fill() {
    for (stall_s, gaps) in [(1.5, 0), (6.0, 1)] {
        let mut run = start(&ADDRESSES);
        run.stream(2.0, 0.0);
        let since_s = run.now_s;
        run.wait(stall_s);
        run.catch_up(since_s, 0.0005, 0.0);
        run.stream(1.0, 0.0);
        assert_eq!((run.bad_samples(POWER), &run.problems[POWER]), (gaps, &None));
        let count = run.all.series[POWER].len() as f64;
        assert!(count >= (run.now_s - 1.1 - gaps as f64 * (stall_s + 0.2)) / STEP_S, "{count}");
        assert!(run.worst_error_s() < if gaps == 0 { 0.002 } else { 0.11 });
    }
}

#[test]
fn a_backlog_is_not_live_even_if_it_is_the_first_that_is_heard() {
    for (ahead_s, each_s) in [(0.0, 0.001), (0.0, 0.01), (-3600.0, 0.001)] {
        let mut run = start(&ADDRESSES);
        run.catch_up(-60.0, each_s, ahead_s);
        run.stream(1.0, ahead_s);
        assert!(run.number(POWER).is_some());
        // Within half a second, a stamp cannot be told from that of a clock that agrees.
        assert!(run.worst_error_s() <= 0.51, "{ahead_s}, {each_s}");
    }
    let mut run = start(&ADDRESSES);
    run.hear("drive", run.power(-3600.0, 0.0));
    run.assert_bad(POWER, "old by their own time");
}

#[test]
fn a_clock_that_is_off_or_is_set_costs_a_moment_and_is_reported() {
    let mut run = start(&ADDRESSES);
    for ahead_s in [-3600.0, 86_400.0, 0.0, -40.0] {
        run.stream(0.5, ahead_s);
        let gaps = run.bad_samples(POWER);
        run.stream(10.0, ahead_s);
        assert_eq!((run.bad_samples(POWER), &run.problems[POWER]), (gaps, &None), "{ahead_s}");
        assert!((run.inbox.timeline.clock_offset_s().unwrap() - ahead_s).abs() < 0.01);
    }
    assert!(run.worst_error_s() < 0.005);
}

#[test]
fn stamps_in_whole_seconds_give_way_to_arrival() {
    for ahead_s in [0.0, 1000.0] {
        let mut run = start(&ADDRESSES);
        run.pass(0.7);
        for _ in 0..1000 {
            run.hear("drive", json!({ "kw": run.now_s, "ts": (run.unix_s() + ahead_s).floor() }));
        }
        assert!(run.all.series[POWER].len() > 900 && run.worst_error_s() < 0.05, "{ahead_s}");
        assert!(run.all.series[POWER].iter().all(|s| s.value != Value::Bad || s.time_s < 4.0));
    }
}

#[test]
fn a_bridge_that_repeats_a_dead_sensors_last_message_is_not_live() {
    let mut run = start(&ADDRESSES);
    run.stream(1.0, 0.0);
    let last = run.power(run.now_s, 0.0);
    (0..150).for_each(|_| run.hear("drive", &last));
    run.assert_bad(POWER, "nothing new");
}

#[test]
fn a_key_that_disappears_is_bad_unless_the_sender_leaves_out_what_is_steady() {
    let mut run = start(&["a#/kw", "a#/stage"]);
    for step in 0..200 {
        let mut message = json!({ if step < 150 { "kw" } else { "kW" }: step });
        if step % 3 == 0 && step < 100 {
            message["stage"] = step.into();
        }
        run.hear("a", message);
    }
    assert_eq!(run.number(STAGE), Some(99.0));
    run.assert_bad(POWER, "no longer is");
}

/// As Kepware sends them: each second, with what has changed, in no order.
#[test]
fn batches_of_changes_keep_each_values_own_time() {
    // The second clock is that of a device behind the sender.
    for device_ahead_ms in [0, -3_600_000] {
        let mut run = start(&["k#/values[id=Kw]/v", "k#/values[id=Stage]/v"]);
        let origin_ms = run.unix_ms() as i64 - 1000 + device_ahead_ms;
        let tag = |id, at_ms: i64| json!({ "id": id, "v": at_ms as f64 / 1e3, "q": true, "t": origin_ms + at_ms });
        for second in 1..10 {
            let times_ms = (0..50).rev().map(|step| 1000 * second - 20 * step - 5);
            let mut values: Vec<_> = times_ms.rev().map(|at_ms| tag("Kw", at_ms)).collect();
            values.extend((second == 1).then(|| tag("Stage", -500_000)));
            values.extend((second == 6).then(|| tag("Stage", 5300)));
            let message = json!({ "timestamp": run.unix_ms(), "values": values });
            run.take("k", message.to_string().as_bytes(), false);
            run.wait(1.0);
        }
        assert_eq!((run.all.series[POWER].len(), run.bad_samples(POWER)), (401, 0));
        assert!(run.worst_error_s() < 0.006);
        assert_eq!(run.all.series[STAGE][0].value, Value::Number(-500.0));
        assert!((run.time_s(STAGE) - 5.3).abs() < 0.006);
    }
}

#[test]
fn a_slow_senders_changes_are_waited_for_once_it_has_shown_how_late_they_come() {
    let mut run = start(&["drive#/kw", "k#/values[id=Stage]/v"]);
    for (stage, age_ms) in [(0, 0), (1, 900), (3, 600)] {
        let values = json!([{ "id": "Stage", "v": stage, "t": run.unix_ms() - age_ms }]);
        run.hear("k", json!({ "timestamp": run.unix_ms(), "values": values }));
        run.stream(4.0, 0.0);
    }
    assert!((run.now_s - run.time_s(STAGE) - 4.62).abs() < 0.002);
    assert!(run.worst_error_s() < 0.002);
}
