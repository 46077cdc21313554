//! What one line says.

use std::borrow::Cow;
use std::fmt;
use std::ops::RangeInclusive;

use grindgate_driver::Value;
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

pub(crate) const RATES_HZ: RangeInclusive<f64> = 1.0..=1e6;
/// Far more than any program's name or part's id.
const MOST_TEXT_BYTES: usize = 1024;
/// A float holds every whole number of this many digits.
const EXACT_DIGITS: usize = 15;
/// Enough to show a person what the lines hold.
const MOST_OTHER_KEYS: usize = 32;
const MOST_KEY_BYTES: usize = 64;

pub(super) enum Field {
    One(Value),
    Block(Vec<Value>),
    /// What is wrong with it and the fix, to follow the key's name.
    Wrong(&'static str),
}

#[derive(Default)]
pub(super) struct Message {
    pub(super) stamp_s: Option<f64>,
    pub(super) rate_hz: Option<f64>,
    /// With the index of each one's key.
    pub(super) fields: Vec<(usize, Field)>,
}

/// Reads the fields with these `keys`, and notes some of the `others`. An error says what the line is.
pub(super) fn parse(
    line: &str,
    keys: &[String],
    others: &mut Vec<String>,
) -> Result<Message, &'static str> {
    let respelled;
    let mut entries = entries_of(line);
    if entries.is_none() && line.starts_with('{') {
        respelled = without_nan(line);
        entries = entries_of(&respelled);
    }
    let mut message = Message::default();
    for (Key(key), raw) in entries.ok_or("is not a JSON object")? {
        let text = raw.get();
        let number = || text.parse::<f64>().ok().filter(|number| number.is_finite());
        match &*key {
            "time_ms" | "rate_hz" if text == "null" => {}
            "time_ms" => {
                message.stamp_s = Some(number().ok_or("has a `time_ms` that is no number")? / 1e3);
            }
            "rate_hz" => {
                let rate_hz = number().filter(|rate_hz| RATES_HZ.contains(rate_hz));
                message.rate_hz = Some(rate_hz.ok_or("has a `rate_hz` outside 1 to 1000000")?);
            }
            _ => {}
        }
        if let Some(index) = keys.iter().position(|wanted| *wanted == key) {
            message.fields.push((index, field(text)));
        } else if others.len() < MOST_OTHER_KEYS
            && key.len() <= MOST_KEY_BYTES
            && !others.iter().any(|other| *other == key)
        {
            others.push(key.into());
        }
    }
    Ok(message)
}

fn field(text: &str) -> Field {
    let read = match text.starts_with('[') {
        true => serde_json::from_str::<Vec<&RawValue>>(text)
            .map_err(|_| NESTED)
            .and_then(|items| items.into_iter().map(|item| value(item.get())).collect())
            .map(Field::Block),
        false => value(text).map(Field::One),
    };
    read.unwrap_or_else(Field::Wrong)
}

const NESTED: &str =
    "holds an object or a nested list. Give each value a key of its own in the line.";

/// `text` is valid JSON.
fn value(text: &str) -> Result<Value, &'static str> {
    Ok(match text.as_bytes() {
        [b'{' | b'[', ..] => return Err(NESTED),
        _ if text.len() > MOST_TEXT_BYTES => {
            return Err("is over 1024 bytes long. Send a shorter value.");
        }
        [b'"', ..] => serde_json::from_str(text).map_or(Value::Bad, Value::Text),
        b"true" => Value::Number(1.0),
        b"false" => Value::Number(0.0),
        // A long serial number would lose its last digits.
        digits if digits.len() > EXACT_DIGITS && digits.iter().all(u8::is_ascii_digit) => {
            Value::Text(text.into())
        }
        _ => text.parse().ok().filter(|n: &f64| n.is_finite()).map_or(Value::Bad, Value::Number),
    })
}

/// Python writes these for a failed reading, though JSON has no such words. They become `null`.
fn without_nan(line: &str) -> String {
    let mut respelled = String::with_capacity(line.len());
    let (mut rest, mut in_text, mut escaped) = (line, false, false);
    while let Some(next) = rest.chars().next() {
        let words = ["NaN", "Infinity", "-Infinity", "nan", "-nan", "inf", "-inf"];
        if !in_text && let Some(after) = words.iter().find_map(|word| rest.strip_prefix(word)) {
            respelled += "null";
            rest = after;
            continue;
        }
        in_text ^= next == '"' && !escaped;
        escaped = next == '\\' && !escaped;
        respelled.push(next);
        rest = &rest[next.len_utf8()..];
    }
    respelled
}

#[derive(serde::Deserialize)]
struct Key<'a>(#[serde(borrow)] Cow<'a, str>);

type Entries<'a> = Vec<(Key<'a>, &'a RawValue)>;

/// Borrows from the line, and converts no value that nobody wants.
fn entries_of(line: &str) -> Option<Entries<'_>> {
    struct Object;

    impl<'a> Visitor<'a> for Object {
        type Value = Entries<'a>;

        fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            f.write_str("an object")
        }

        fn visit_map<A: MapAccess<'a>>(self, mut map: A) -> Result<Entries<'a>, A::Error> {
            std::iter::from_fn(|| map.next_entry().transpose()).collect()
        }
    }

    let mut reader = serde_json::Deserializer::from_str(line);
    reader.deserialize_map(Object).ok().filter(|_| reader.end().is_ok())
}
