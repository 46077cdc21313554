//! Files as people save them, read through the public interface.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod formats;
mod headers;
mod json;
mod long_tables;
mod missing;
mod mutations;
mod refusals;
mod tdms;
mod text;
mod time;
mod writing;

use grindgate_recording::{Channel, Error, Options, Reader, Value};

/// Everything that a file gave.
#[derive(Debug, PartialEq)]
struct Read {
    channels: Vec<Channel>,
    rows: Vec<(f64, Vec<Value>)>,
    notes: Vec<String>,
    start_epoch_ms: Option<i64>,
}

impl Read {
    fn times(&self) -> Vec<f64> {
        self.rows.iter().map(|(time_s, _)| *time_s).collect()
    }

    fn power(&self) -> Vec<f64> {
        let number =
            |row: &(f64, Vec<Value>)| if let Value::Number(kw) = row.1[0] { kw } else { f64::NAN };
        self.rows.iter().map(number).collect()
    }
}

fn saved(bytes: impl AsRef<[u8]>) -> tempfile::NamedTempFile {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(file.path(), bytes).unwrap();
    file
}

fn read_with(bytes: impl AsRef<[u8]>, set: impl FnOnce(&mut Options)) -> Result<Read, Error> {
    let (file, mut options) = (saved(bytes), Options::default());
    set(&mut options);
    let mut reader = Reader::open(file.path(), &options)?;
    let mut rows = Vec::new();
    while let Some(row) = reader.next_row()? {
        rows.push((row.time_s, row.values.to_vec()));
    }
    let channels = reader.columns().iter().filter_map(|column| column.channel).collect();
    Ok(Read { channels, rows, notes: reader.notes(), start_epoch_ms: reader.start_epoch_ms() })
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Read, Error> {
    read_with(bytes, |_| {})
}

/// Names a channel's column.
fn name(options: &mut Options, channel: Channel, column: &str) {
    options.channel(channel).column = Some(column.into());
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    std::io::Write::write_all(&mut packer, bytes.as_ref()).unwrap();
    packer.finish().unwrap()
}

/// Time, power, stage and feed of a short recording at 100 Hz.
fn samples() -> impl Iterator<Item = (f64, f64, &'static str, f64)> {
    (0..40).map(|n| {
        let (stage, feed) = if n < 20 { ("idle", 0.0) } else { ("roughing", 0.04) };
        (f64::from(n) / 100.0, 3.5 + f64::from(n % 7) / 8.0, stage, feed)
    })
}

fn table(header: &str, row: impl Fn(f64, f64, &str, f64) -> String) -> String {
    let rows = samples().map(|(time, power, stage, feed)| row(time, power, stage, feed) + "\n");
    header.to_owned() + &rows.collect::<String>()
}

fn clean() -> String {
    table("time_s,power_kw,stage,feed_mm_s\n", |t, p, s, f| format!("{t:.2},{p:.3},{s},{f:.3}"))
}

#[track_caller]
fn assert_clean(what: &str, read: Result<Read, Error>) {
    let read = read.unwrap_or_else(|error| panic!("{what}: {error}"));
    assert_eq!(read.channels, [Channel::Power, Channel::Stage, Channel::Feed], "{what}");
    assert_eq!(read.rows.len(), samples().count(), "{what}");
    for ((time_s, values), (t, p, s, f)) in read.rows.iter().zip(samples()) {
        let same = matches!(&values[..],
            [Value::Number(power), Value::Text(stage), Value::Number(feed)]
            if (power - p).abs() < 1e-9 && **stage == *s && (feed - f).abs() < 1e-9);
        assert!(same && (time_s - t).abs() < 1e-9, "{what}: {time_s} {values:?}");
    }
}

/// Like [`assert_clean`] for a file that gives stage and feed only now and then, in rows of their own.
#[track_caller]
fn assert_clean_when_held(what: &str, read: Result<Read, Error>) {
    let hold = |mut read: Read| {
        let mut held = vec![Value::Empty; read.channels.len()];
        for (_, values) in &mut read.rows {
            for (value, held) in values.iter_mut().zip(&mut held).skip(1) {
                *held = if *value == Value::Empty { held.clone() } else { value.clone() };
                value.clone_from(held);
            }
        }
        read.rows.retain(|(_, values)| values[0] != Value::Empty);
        read
    };
    assert_clean(what, read.map(hold));
}

/// The file has the times and the power of [`samples`], whatever else it has.
#[track_caller]
fn assert_power(what: &str, read: Result<Read, Error>) {
    let mut read = read.unwrap_or_else(|error| panic!("{what}: {error}"));
    read.rows.retain(|(_, values)| values[0] != Value::Empty);
    assert_eq!(read.rows.len(), samples().count(), "{what}");
    for ((time_s, kw), (t, p, ..)) in read.times().into_iter().zip(read.power()).zip(samples()) {
        assert!((time_s - t).abs() < 1e-5 && (kw - p).abs() < 1e-6, "{what}: {time_s} {kw}");
    }
}

#[track_caller]
fn assert_refused(read: Result<Read, Error>, line: Option<u64>, words: &[&str]) {
    let error = read.map(|read| read.rows.len()).expect_err(words[0]);
    let message = error.to_string();
    assert!(error.line == line && words.iter().all(|word| message.contains(word)), "{message}");
}
