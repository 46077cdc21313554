//! Any bytes give sound rows or a sound message, in bounded time and memory.

#![no_main]

use grindgate_recording::{Error, Options, Reader, Value, inspect};

fn assert_sound(error: &Error) {
    assert!(!error.to_string().contains(char::is_control) && error.fix.ends_with('.'), "{error:?}");
}

fn read(mut reader: Reader) -> Result<(), Error> {
    let mut last_s = 0.0;
    while let Some(row) = reader.next_row()? {
        let finite = |value: &Value| !matches!(value, Value::Number(n) if !n.is_finite());
        assert!(row.time_s.is_finite() && row.time_s >= last_s, "{row:?}");
        assert!(row.values.iter().all(finite), "{row:?}");
        last_s = row.time_s;
    }
    assert!(reader.notes().iter().all(|note| !note.contains(char::is_control)));
    Ok(())
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    // The library that reads workbooks is not ours to fuzz.
    if bytes.starts_with(b"PK") {
        return;
    }
    let file = tempfile::NamedTempFile::new().expect("a temporary file can be made");
    std::fs::write(file.path(), bytes).expect("a temporary file can be written");
    // The length chooses the options, so that any export is a seed as it stands.
    let mut options = Options::default();
    match bytes.len() % 16 {
        0 | 1 => options.time_zone = Some("Europe/Berlin".into()),
        2 => options.rate_hz = Some(100.0),
        3 => options.header_row = Some(2),
        _ => {}
    }
    let ended = match bytes.len() % 3 {
        0 => Reader::open(file.path(), &options).and_then(read),
        _ => inspect(file.path(), &options).and_then(|found| found.problem.map_or(Ok(()), Err)),
    };
    ended.err().inspect(assert_sound);
});
