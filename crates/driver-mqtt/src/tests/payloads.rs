//! Addresses, and the values that they find in plain, JSON and raw messages.

use super::*;
use crate::fuzz::{address, messages};

fn read(address: &str, payload: &[u8]) -> Run {
    let mut run = start(&[address]);
    run.take("a", payload, false);
    run.pass(STEP_S);
    run
}

#[test]
fn each_form_of_address_finds_its_value() {
    let tags = br#"{"values":[{"id":"a/b[1]","v":1},{"id":7,"v":2},{"id":"Kw","v":3.5}]}"#;
    let numbers: [(&str, &[u8], f64); 16] = [
        ("a", b" 3.5\r\n", 3.5),
        ("a", b"\xEF\xBB\xBF3.5\0\0", 3.5),
        ("a", b"\"3.5\"", 3.5),
        ("a#/spindle/kw", br#"{"spindle":{"kw":3.5}}"#, 3.5),
        ("a#/a~1b/m~0n/1", br#"{"a/b":{"m~n":[0,true]}}"#, 1.0),
        ("a#/Axis[2]/no#1", br#"{"Axis[2]":{"no#1":4}}"#, 4.0),
        ("a#/values[id=Kw]/v", tags, 3.5),
        ("a#/values/[id='a/b[1]']/v", tags, 1.0),
        ("a#/values[id=7]/v", tags, 2.0),
        ("a#/[id=Kw]/v", br#"{"id":"Kw","v":5}"#, 5.0),
        ("a#/[*]/kw", br#"[{"kw":1},{"kw":2}]"#, 2.0),
        ("a#f32", &[0x40, 0x60, 0, 0], 3.5),
        ("a#f64:little_endian", &3.5_f64.to_le_bytes(), 3.5),
        ("a#i16:at=1", &[0, 0xFF, 0xF4, 0], -12.0),
        ("a#/pdin#i16:bits=2-15", br#"{"pdin":"FFD1"}"#, -12.0),
        ("a#/pdin#i16:bit=0", br#"{"pdin":"0xff d1"}"#, 1.0),
    ];
    for (address, payload, number) in numbers {
        let run = read(address, payload);
        assert_eq!((run.number(0), &run.problems[0]), (Some(number), &None), "{address}");
    }
}

#[test]
fn an_id_keeps_every_digit() {
    assert_eq!(read("a", b"007").value(0), Value::Text("007".into()));
    let serial = read("a#/id", br#"{"id":9007199254740993}"#);
    assert_eq!(serial.value(0), Value::Text("9007199254740993".into()));
}

#[test]
fn an_address_that_does_not_fit_the_payload_is_named_with_what_would() {
    let tags = br#"{"values":[{"id":"Line.Power","v":1,"q":false}]}"#;
    let mistakes: [(&str, &[u8], &str); 17] = [
        ("b", b"1", "nothing has arrived on `b`"),
        ("a", br#"{"kw":1,"rpm":2}"#, "`#/KEY`. It has `kw`, `rpm`."),
        ("a", &[0x40, 0x60, 0x80, 1], "`#f32`"),
        ("a", &[b'x'; 2000], "over 1024 bytes"),
        ("a#/kw", b"on", "the topic alone"),
        ("a#/kw", br#"{"kw":NaN}"#, "not valid JSON"),
        ("a#/kw", br#"{"kw":null}"#, "null"),
        ("a#/spindle/kW", br#"{"spindle":{"kw":1}}"#, "no `kW` there. Did you mean `kw`?"),
        ("a#/spindle", br#"{"spindle":{"kw":1}}"#, "an object, not a value"),
        ("a#/values/v", tags, "`[id=NAME]`"),
        ("a#/values[name=Kw]/v", tags, "no element has the key `name`. It has `id`"),
        ("a#/values[id=Line.Powr]/v", tags, "Did you mean `Line.Power`?"),
        ("a#/values[id=Line.Power]/v", tags, "marks the value as bad"),
        ("a#f32", &[0; 8], "8 bytes, and the type has 4"),
        ("a#u16:at=3", &[0; 4], "it needs 5"),
        ("a#f32", &[0xFF; 4], "NaN"),
        ("a#/pdin#u8", br#"{"pdin":"4"}"#, "hexadecimal"),
    ];
    for (address, payload, words) in mistakes {
        read(address, payload).assert_bad(0, words);
    }
}

#[test]
fn a_mistake_that_needs_no_broker_is_refused_at_once() {
    let mistakes = [
        ("cell/#", "wildcard"),
        ("cell/+/kw", "wildcard"),
        ("#/kw", "empty"),
        ("a#kw", "starts with `/`"),
        ("a#f16", "no type"),
        ("a#/x~y", "lone `~`"),
        ("a#/values[id=Kw/v", "not closed"),
        ("a#u16:bits=3-16", "does not fit"),
        ("a#f32:bit=0", "does not fit"),
        ("spBv1.0/g/DDATA/n#kw", "not the topic"),
        ("spBv1.0/g/DDATA/n/d", "no metric"),
    ];
    for (address, words) in mistakes {
        let problems = inbox(json!({}), &[address]).err().unwrap();
        assert!(problems[0].cause.contains(words), "{address}: {problems:?}");
    }
    let settings = json!({
        "on_change": ["cell/stge"], "max_age_ms": 5, "timestamps": "arrival", "time_key": "at",
    });
    let problems = inbox(settings, &["cell/stage#/v"]).err().unwrap();
    let keys: Vec<_> = problems.iter().map(|problem| &problem.key).collect();
    assert_eq!(keys, ["on_change[0]", "max_age_ms", "time_key"]);
    assert_eq!(problems[0].fix, "Did you mean `cell/stage`?");
}

#[test]
fn bytes_in_the_wrong_order_are_doubted_and_those_in_the_right_one_never() {
    let kw = |step: u16| 3.0 + 2.0 * (0.05 * f32::from(step)).sin();
    type Encode<'a> = &'a dyn Fn(u16) -> Vec<u8>;
    let encoders: [(&str, Encode); 4] = [
        ("f32", &|step| kw(step).to_le_bytes().into()),
        ("f32", &|step| f32::from(step % 5).to_le_bytes().into()),
        ("i16", &|step| ((100.0 * kw(step)) as i16 - 300).to_le_bytes().into()),
        ("u32", &|step| ((1e4 * kw(step)) as u32).to_le_bytes().into()),
    ];
    for (kind, encode) in encoders {
        for (order, is_wrong) in [("", true), (":little_endian", false)] {
            let mut run = start(&[&format!("a#{kind}{order}")]);
            for step in 0..100 {
                run.take("a", &encode(step), false);
                assert!(is_wrong || run.warning("byte_order").is_none(), "{kind}");
            }
            let is_told = run.warning("byte_order").is_some_and(|w| w.contains("Add `:little"));
            assert_eq!(is_told, is_wrong, "{kind}");
        }
    }
}

#[test]
fn a_value_gets_the_payloads_time_in_any_usual_form() {
    let date = |s: f64| jiff::Timestamp::from_millisecond((s * 1e3).round() as i64).unwrap();
    let forms: [(Json, &dyn Fn(f64) -> Json); 8] = [
        (json!({}), &|s| json!({ "time_ms": s * 1e3 })),
        (json!({}), &|s| json!({ "time_ms": (s - 1.798e9) * 1e3 })),
        (json!({}), &|s| json!({ "timestamp": s, "t": 41.5 })),
        (json!({}), &|s| json!({ "ts": ((s * 1e9) as u64).to_string() })),
        (json!({}), &|s| json!({ "time": date(s).to_string() })),
        (json!({}), &|s| json!({ "Time": date(s + 7200.0).strftime("%F %T%.3f").to_string() })),
        (json!({ "time_key": "up_us" }), &|s| json!({ "up_us": (s - 1.8e9) * 1e6 })),
        (json!({ "timestamps": "arrival" }), &|s| json!({ "time_ms": s * 1e3 })),
    ];
    for (settings, form) in forms {
        let mut run = start_with(settings.clone(), &["a#/drive/kw"]);
        let mut send = |late_s: f64| {
            run.now_s += late_s;
            let mut message = form(run.unix_s() - late_s);
            message["drive"] = json!({ "kw": run.now_s - late_s });
            run.hear("a", &message);
        };
        (0..50).for_each(|_| send(0.0));
        send(0.3);
        let late_s = if settings["timestamps"] == "arrival" { 0.3 } else { 0.0 };
        assert!((run.time_s(0) - run.number(0).unwrap() - late_s).abs() < 0.002, "{}", form(0.0));
        assert_eq!(run.warning("time_key"), None);
    }
}

#[test]
fn a_time_key_that_finds_nothing_is_a_warning() {
    let mut run = start_with(json!({ "time_key": "at" }), &["a#/kw"]);
    run.hear("a", json!({ "kw": 1, "At": run.unix_ms() }));
    assert_eq!(run.number(0), Some(1.0));
    assert!(run.warning("time_key").unwrap().contains("no time under `at`"));
}

#[test]
fn an_uptime_is_not_taken_for_a_unix_time_however_large_it_grows() {
    let mut run = start(&["a#/kw"]);
    // In seconds, the last of these would be today.
    for uptime_ms in (1_790_000_000..1_800_000_000_u64).step_by(50_000) {
        run.hear("a", json!({ "kw": 1, "ts": uptime_ms }));
        assert_eq!(run.number(0), Some(1.0));
    }
}

/// Each file is what a fuzzer starts from, or once found fault with.
#[test]
fn the_fuzzers_seeds_break_no_promise() {
    for (name, target) in [("address", address as fn(&[u8])), ("messages", messages)] {
        let seeds = format!("{}/../../tests/fuzz/seeds/mqtt-{name}", env!("CARGO_MANIFEST_DIR"));
        for seed in std::fs::read_dir(seeds).unwrap() {
            target(&std::fs::read(seed.unwrap().path()).unwrap());
        }
    }
}
