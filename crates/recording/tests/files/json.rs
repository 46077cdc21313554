//! JSON records, and the captures of SINUMERIK Edge.

use grindgate_recording::{Channel, Options, Value};
use serde_json::json;

use crate::long_tables::{iso, points};
use crate::{
    assert_clean, assert_clean_when_held, assert_power, assert_refused, name, read, read_with,
    samples, table,
};

fn ms(time_s: f64) -> u64 {
    1_700_000_000_000 + (time_s * 1e3).round() as u64
}

pub(crate) fn flat() -> String {
    table("", |t, p, s, f| {
        json!({ "ts": ms(t), "power_kw": p, "stage": s, "feed_mm_s": f }).to_string()
    })
}

#[test]
fn records_in_any_nesting_give_the_clean_result() {
    let list = format!("[{}]", flat().trim_end().replace('\n', ",\n"));
    for text in [
        flat(),
        list.clone(),
        format!("{{\"cell\": 4, \"data\": {list}, \"count\": 40}}"),
        table("", |t, p, s, f| {
            format!("{:#}", json!({ "feed": f, "stage": s, "power": p, "time": t }))
        }),
        table("", |t, p, s, f| {
            let power = json!({ "value": p * 1e3, "unit": "W" });
            let payload =
                json!({ "spindle": { "power": power }, "cnc": { "stage": s, "feed": f } });
            json!({ "topic": "cell/4", "payload": payload, "timestamp": iso(t), "_msgid": format!("m{t}") }).to_string()
        }),
        table("", |t, p, s, f| {
            let metrics = [
                json!({ "name": "power", "value": p }),
                json!({ "name": "stage", "value": s }),
                json!({ "name": "feed", "value": f }),
            ];
            json!({ "metrics": metrics, "timestamp": ms(t) }).to_string()
        }),
    ] {
        assert_clean(&text, read(&text));
    }
    let pairs = json!(samples().map(|(t, p, ..)| [t, p]).collect::<Vec<_>>());
    assert_power("pairs", read(pairs.to_string()));
}

#[test]
fn messages_with_one_value_each_are_kept_apart() {
    let lines = |line: fn(u64, &str, &str) -> serde_json::Value| -> String {
        points().iter().map(|(t, tag, value)| format!("{}\n", line(ms(*t), tag, value))).collect()
    };
    assert_clean_when_held("by key", read(lines(|ts, tag, value| json!({ "ts": ts, tag: value }))));
    let by_topic = lines(
        |ts, tag, value| json!({ "topic": format!("cell/{tag}"), "payload": value, "ts": ts }),
    );
    let named = |options: &mut Options| name(options, Channel::Power, "power");
    assert_clean_when_held("by topic", read_with(by_topic, named));
}

#[test]
fn a_key_that_comes_late_is_found_and_null_is_missing() {
    let rows: String =
        (0..2000).map(|n| format!("{{\"t\":{},\"power\":3.5}}\n", f64::from(n) / 100.0)).collect();
    let read =
        read(rows + "{\"t\":20,\"power\":null,\"stage\":\"idle\"}\n{\"t\":20.01,\"pow").unwrap();
    assert_eq!(read.rows.last().unwrap().1, [Value::Bad, Value::Text("idle".into())]);
    assert!(read.notes[0].contains("cut short"), "{:?}", read.notes);
}

#[test]
fn python_s_words_for_an_unknown_number_are_missing_samples_but_stay_text_in_a_string() {
    for word in ["NaN", "Infinity", "-Infinity"] {
        let line =
            |t, power| format!(r#"{{"t": {t}, "part_id": "\\\"{word}\\", "power": {power}}}"#);
        let read = read(line(0.0, "3.5") + &line(0.1, word)).unwrap();
        assert_eq!(read.rows[1].1, [Value::Bad, Value::Text(format!(r#"\"{word}\"#).into())]);
    }
}

#[test]
fn damaged_or_boundless_json_is_refused_at_its_line() {
    assert_refused(read(flat().replacen(":3.75,", ":3.75;", 1)), Some(3), &["JSON is damaged"]);
    assert_refused(read(flat() + &"{\"a\":".repeat(100_000)), Some(41), &["16 deep"]);
    assert_refused(
        read(format!("{}{{\"a\":\"{}", flat(), "x".repeat(2 << 20))),
        Some(41),
        &["1 MiB"],
    );
    assert_refused(read(json!({ "power": vec![1.5; 2000] }).to_string()), Some(1), &["1024 keys"]);
}

/// With the power under `POWER|2`, and the stage among the slow values.
pub(crate) fn edge() -> String {
    let signal =
        |address: &str, axis: &str| json!({ "Name": "Power", "Axis": axis, "Address": address });
    let signals = [
        signal("POWER|2", "SP1"),
        json!({ "Name": "CYCLE", "Address": "CYCLE" }),
        signal("POWER|1", "X1"),
    ];
    let header = json!({ "SignalListHFData": signals, "CycleTimeMs": 10, "Initial": { "Time": iso(-1.0), "HFProbeCounter": 900 } });
    let rows: Vec<_> =
        samples().enumerate().map(|(n, (_, p, ..))| json!([p * 1e3, 1000 + n, 0])).collect();
    let slow = |n: usize| {
        let (_, _, stage, feed) = samples().nth(n).unwrap();
        let value = |address, value: String| json!({ "HFProbeCounter": 1000 + n, "address": address, "value": value });
        json!({ "LFData": [value("/Channel/R/stage", stage.into()), value("/Channel/State/actFeed", feed.to_string())] })
    };
    let payload = json!([{ "HFData": rows[..30] }, slow(0), { "HFBlockEvent": { "GCode": "G1" } }, { "HFData": rows[30..] }, slow(20)]);
    json!({ "Header": header, "Payload": payload, "Footer": {} }).to_string()
}

#[test]
fn an_edge_capture_gives_its_fast_and_its_slow_signals() {
    let named = |options: &mut Options| {
        name(options, Channel::Power, "POWER|2");
        name(options, Channel::Feed, "actFeed");
        options.channel(Channel::Power).unit = Some("W".into());
    };
    assert_clean_when_held("edge", read_with(edge(), named));
    assert_eq!(read_with(edge(), named).unwrap().start_epoch_ms, Some(1_700_000_000_000));
    assert_refused(read(edge()), None, &["--power", "`POWER|2`, `POWER|1`"]);
    assert_refused(
        read_with(edge().replace("1005,0]", "1005]"), named),
        Some(1),
        &["each listed signal"],
    );
}
