use serde_json::{Value as Json, json};

use super::{plan, try_plan};
use crate::plan::Device;

fn commands(settings: Json, addresses: &[&str]) -> String {
    let Device::Dataq(scanner) = plan(settings, addresses).device else { panic!("not a DATAQ") };
    scanner.set_up().into_iter().map(|command| command.text).collect::<Vec<_>>().join("|")
}

#[test]
fn the_documented_commands_are_the_ones_sent() {
    let ranges = json!({ "model": "di-4108", "channels": { "1": { "range_v": 5 } } });
    for (settings, addresses, expected) in [
        (json!({ "model": "di-2108" }), &["0"][..], "encode 0|ps 0|slist 0 0|srate 60000|dec 1|"),
        (ranges, &["0", "1"], "|slist 1 257|"),
        (json!({ "model": "di-4208" }), &["0"], "|slist 0 768|"),
        (json!({ "model": "di-2108", "rate_hz": 100 }), &["2"], "|filter 2 1|srate 60000|dec 10|"),
        (json!({ "model": "di-2108" }), &["0", "5", "2"], "|slist 2 2|slist 3 1|"),
        (json!({ "model": "di-155" }), &["1", "3"], "bin|slist 0 769|slist 1 771|srate 375"),
        (json!({ "model": "di-148u", "rate_hz": 240 }), &["3"], "MF000|L000003000000000000|C01"),
        (json!({ "model": "di-148u", "rate_hz": 14400 }), &["0"], "M0400|"),
        (json!({ "model": "di-710", "rate_hz": 900 }), &["0", "15"], "X01|M000E|L000000000F"),
    ] {
        let sent = commands(settings, addresses);
        assert!(sent.contains(expected), "{sent} lacks {expected}");
    }
}

#[test]
fn packets_grow_with_the_rate_and_the_scan_list() {
    for (rate_hz, addresses, expected) in [
        (10, &["0"][..], "|ps 0|"),
        (1000, &["0"], "|ps 0|"),
        (1000, &["0", "1", "2"], "|ps 2|"),
        (20_000, &["0"], "|ps 4|"),
        (20_000, &["0", "1"], "|ps 5|"),
        (160_000, &["0"], "|ps 5|"),
    ] {
        let sent = commands(json!({ "model": "di-2108", "rate_hz": rate_hz }), addresses);
        assert!(sent.contains(expected), "{sent} lacks {expected} at {rate_hz} Hz");
    }
}

#[test]
fn every_model_with_a_divisor_comes_within_a_percent_of_slow_rates() {
    for model in
        ["1100", "1110", "1120", "2008", "2108", "4108", "4208", "149", "155", "148u", "710"]
    {
        for rate_hz in [1.0, 10.0, 50.0, 100.0] {
            let plan =
                plan(json!({ "model": format!("di-{model}"), "rate_hz": rate_hz }), &["0", "1"]);
            let planned_hz = plan.scan_hz().unwrap() / f64::from(plan.average);
            assert!(
                (planned_hz / rate_hz - 1.0).abs() < 0.01,
                "{model}: {planned_hz} for {rate_hz}"
            );
        }
    }
}

#[test]
fn every_mistake_is_listed_with_its_key_or_address() {
    let settings = json!({
        "model": "di-145", "rate_hz": 500, "baud": 0, "time": { "column": "0", "unit": "s" },
        "channels": {
            "0": { "cell": "4-20mA" },
            "1": { "range_v": 3, "shunt_ohm": 250 },
            "2": { "cell": "4-20mA", "shunt_ohm": 1000, "full_scale_kw": -1 },
            "9": {},
        },
    });
    let problems = try_plan(settings, &["0", "4", "01"]).unwrap_err();
    let places: Vec<_> = problems.iter().map(|p| p.address.as_ref().unwrap_or(&p.key)).collect();
    #[rustfmt::skip]
    assert_eq!(places, [
        "baud", "time", "channels.9", "channels.0.full_scale_kw", "channels.0.shunt_ohm",
        "channels.1.range_v", "channels.1.shunt_ohm", "channels.2.full_scale_kw", "channels.2",
        "4", "01", "rate_hz",
    ]);
    assert_eq!(problems[11].fix, "Use 240 or less, or read fewer channels.");
}

#[test]
fn absurd_rates_are_refused_without_a_panic() {
    for model in ["di-2108", "di-2008", "di-155", "di-145", "di-710", "text"] {
        for rate_hz in [0.0, -5.0, 1e-300, 1e300] {
            let problems = try_plan(json!({ "model": model, "rate_hz": rate_hz }), &["0"]);
            assert_eq!(problems.unwrap_err()[0].key, "rate_hz");
        }
    }
}
