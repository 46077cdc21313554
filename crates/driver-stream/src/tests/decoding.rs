//! What lines mean.

use std::collections::BTreeMap;

use grindgate_driver::Value::{Bad, Number, Text};

use super::{format, send, values};
use crate::decode::{Decoder, MOST_LINE_BYTES};
use crate::quote::Quoter;

#[test]
fn each_kind_of_value_is_read_and_a_failed_reading_is_bad() {
    let cases = [
        ("-3.5e1", Number(-35.0)),
        ("true", Number(1.0)),
        ("false", Number(0.0)),
        (r#""\"NaN\" \u00e9\\""#, Text("\"NaN\" é\\".into())),
        ("12345678901234567891", Text("12345678901234567891".into())),
        ("null", Bad),
        ("NaN", Bad),
        ("-Infinity", Bad),
        ("-nan", Bad),
        ("1e999", Bad),
    ];
    let format = format(&["v", "é"]);
    for (text, expected) in cases {
        let line = format!("\u{feff} {{\"v\": {text}, \"x\": [{{}}, NaN], \"\\u00e9\": 2}}\r");
        let batch = send(&mut Decoder::new(&format, 0.0), 1.0, &line);
        assert_eq!(values(&batch.series.concat()), [expected, Number(2.0)], "{text}");
    }
}

#[test]
fn a_line_may_come_a_byte_at_a_time() {
    let format = format(&["é"]);
    let mut decoder = Decoder::new(&format, 0.0);
    let bytes = "{\"é\": 12}\n".bytes();
    let batches: Vec<_> = bytes.filter_map(|byte| decoder.push(&[byte], 1.0).unwrap()).collect();
    assert_eq!(batches.len(), 1);
    assert_eq!(values(&batches[0].series[0]), [Number(12.0)]);
}

#[test]
fn a_bad_line_is_counted_and_named_and_costs_no_other() {
    let long = format!("{{\"kw\": 9, \"x\": \"{}\"}}", "x".repeat(MOST_LINE_BYTES));
    let deep = "{\"x\":".to_owned() + &"[".repeat(100_000);
    let cases: [(&[u8], &str); 8] = [
        (b"Connecting\x1b[2J...", "is not a JSON object: `Connecting [2J...`"),
        (b"{'kw': 9}", "is not a JSON object"),
        (b"{\"kw\": 9}{\"kw\": 9}", "is not a JSON object"),
        (b"{\"kw\": \"\xff\"}", "is not UTF-8"),
        (br#"{"kw": 9, "time_ms": "12:00"}"#, "`time_ms` that is no number"),
        (br#"{"kw": [9], "rate_hz": 0}"#, "`rate_hz` outside"),
        (long.as_bytes(), "longer than 1 MiB"),
        (deep.as_bytes(), "is not a JSON object"),
    ];
    let format = format(&["kw"]);
    for (line, said) in cases {
        let mut decoder = Decoder::new(&format, 0.0);
        line.chunks(4096).for_each(|piece| assert_eq!(decoder.push(piece, 1.0), Ok(None)));
        let batch = send(&mut decoder, 1.0, "\n\n# a comment\n{\"kw\": 1}");
        assert_eq!((values(&batch.series[0]), decoder.take_lost()), (vec![Number(1.0)], 1));
        let complaint = decoder.complaint().unwrap();
        assert!(complaint.contains(said) && complaint.len() < 400, "{complaint}");
        send(&mut decoder, 62.0, "{}");
        assert_eq!(decoder.complaint(), None);
    }
}

#[test]
fn a_wrong_key_or_type_is_named_and_the_others_flow() {
    let format = format(&["kw", "Feed", "zzz", "axis", "list"]);
    let mut decoder = Decoder::new(&format, 0.0);
    let line = r#"{"kw": 1, "feed": 2, "axis": {"x": 1}, "list": [1, 2]}"#;
    send(&mut decoder, 1.0, line);
    assert_eq!(decoder.problem(1), None);
    let batch = send(&mut decoder, 1.6, line);
    assert_eq!(values(&batch.series.concat()), [Number(1.0), Bad, Bad]);
    assert_eq!(decoder.problem(0), None);
    let said = ["Did you mean `feed`?", "no signal uses are: feed.", "an object", "Add `rate_hz`"];
    for (index, said) in (1..).zip(said) {
        assert!(decoder.problem(index).unwrap().contains(said), "{:?}", decoder.problem(index));
    }
    send(&mut decoder, 1.7, r#"{"Feed": 2, "axis": 1}"#);
    assert_eq!((decoder.problem(1), decoder.problem(3)), (None, None));
}

#[test]
fn a_variable_is_not_quoted_even_where_the_line_is_cut() {
    let env = [("TOKEN", "hunter2-hunter2"), ("DEBUG", "1")];
    let env = BTreeMap::from(env.map(|(name, value)| (name.into(), value.to_owned().into())));
    let quoter = Quoter::hiding(&env);
    assert_eq!(quoter.quote(b"1 log-in as hunter2-hunter2\r"), "1 log-in as ${TOKEN}");
    assert!(!quoter.quote((" ".repeat(293) + "hunter2-hunter2").as_bytes()).contains("hunter"));
}

#[test]
fn the_fuzzers_seeds_and_findings_pass() {
    let folder = concat!(env!("CARGO_MANIFEST_DIR"), "/../../tests/fuzz/seeds/stream");
    let files: Vec<_> = std::fs::read_dir(folder).unwrap().collect();
    assert!(!files.is_empty());
    for file in files {
        crate::fuzz::decode(&std::fs::read(file.unwrap().path()).unwrap());
    }
}
