//! Words and codes for "no value".

use grindgate_recording::Value;

use crate::{assert_refused, clean, read, table};

#[test]
fn a_word_or_a_code_is_a_missing_sample_and_is_counted() {
    for mark in [
        "I/O Timeout",
        "Sensor gestört",
        "∞",
        "+OVER",
        "****",
        "Bad (0x80310000)",
        "1.#QNAN",
        "65.535",
        "32767",
        "-9999",
        "9.9E+37",
    ] {
        let text = clean()
            .replace("0.00,3.500", &format!("0.00,{mark}"))
            .replace("0.20,4.250", &format!("0.20,{mark}"));
        let read = read(text).unwrap_or_else(|error| panic!("{mark}: {error}"));
        assert_eq!(
            (read.rows.len(), &read.rows[0].1[0], &read.rows[20].1[0]),
            (40, &Value::Bad, &Value::Bad),
            "{mark}"
        );
        assert!(read.notes[0].contains("2 missing samples"), "{:?}", read.notes);
    }
}

#[test]
fn a_column_that_is_mostly_missing_is_refused() {
    let with = |power: &str, feed: &str| {
        read(table("time_s,power_kw,feed_mm_s\n", |t, p, _, f| {
            let cell = |mark: &str, value: f64| {
                if mark.is_empty() || t < 0.1 { value.to_string() } else { mark.into() }
            };
            format!("{t},{},{}", cell(power, p), cell(feed, f))
        }))
    };
    for mark in ["Comm Fail", "65535", "NaN"] {
        assert_refused(with(mark, ""), Some(12), &["`power_kw` is mostly", "30 of its 40"]);
    }
    assert_refused(with("", "Shutdown"), Some(12), &["`--feed none`"]);
    assert!(with("", "NaN").is_ok(), "`record` writes this while a CNC is away");
}

#[test]
fn a_value_of_bad_quality_is_missing() {
    for (name, good, bad) in [
        ("Quality", "Good", "Bad"),
        ("Quality", "192", "0"),
        ("StatusCode", "0", "2150694912"),
        ("Valid", "1", "0"),
    ] {
        let text = table(&format!("time_s,power_kw,{name}\n"), |t, p, _, _| {
            format!("{t},{p},{}", if t == 0.05 { bad } else { good })
        });
        let unknown: Vec<_> = read(text).unwrap().power().iter().map(|kw| kw.is_nan()).collect();
        assert!(
            unknown.iter().enumerate().all(|(n, unknown)| *unknown == (n == 5)),
            "{name} {bad}"
        );
    }
}
