//! A capture of SINUMERIK Edge: a header that lists the signals, then a payload of messages.
//!
//! `HFData` holds a row for each cycle of the control, which its `CYCLE` counts. `LFData` holds slow
//! values, each with its address and the count at which it was read.

use std::fmt;

use serde::Deserialize;
use serde::de::{self, DeserializeSeed, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::json_input::{Feed, Place};
use super::opened::{Content, Opened};
use super::text::Decoded;
use crate::stamp::Stamp;
use crate::tags::Tags;
use crate::{Error, Options};

const COUNTER: &str = "CYCLE";

pub(super) fn recognises(head: &[u8]) -> bool {
    let has = |key: &[u8]| head.windows(key.len()).any(|text| text == key);
    has(b"\"SignalListHFData\"") || has(b"\"HFData\"")
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Header {
    #[serde(rename = "SignalListHFData")]
    signals: Vec<Signal>,
    cycle_time_ms: Value,
    initial: Initial,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "PascalCase")]
struct Signal {
    name: String,
    axis: String,
    address: String,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Initial {
    #[serde(rename = "Time")]
    time: String,
    #[serde(rename = "HFProbeCounter", alias = "HfProbeCounter")]
    counter: Option<f64>,
}

#[derive(Deserialize)]
struct Slow {
    #[serde(rename = "HFProbeCounter", alias = "HfProbeCounter")]
    counter: f64,
    address: String,
    #[serde(default)]
    value: Value,
}

fn unsound(what: &str) -> Error {
    let cause = format!("this is not a sound SINUMERIK Edge capture: {what}");
    Error::new(cause, "Export it again, as JSON or as CSV.")
}

fn cell(value: Value) -> String {
    match value {
        Value::String(text) => text,
        Value::Number(number) => number.to_string(),
        Value::Bool(on) => u8::from(on).to_string(),
        _ => "NaN".into(),
    }
}

struct Capture<'a> {
    place: &'a Place,
    tags: Tags,
    /// The tag of each place in a row of `HFData`, and `None` for the counter's.
    fast: Vec<Option<usize>>,
    cycle_s: Option<f64>,
    first_count: Option<f64>,
    start_epoch_ms: Option<i64>,
}

impl Capture<'_> {
    fn header(&mut self, header: Header) -> Result<(), Error> {
        let stated_s = cell(header.cycle_time_ms).parse::<f64>().ok().map(|ms| ms / 1e3);
        self.cycle_s = self.cycle_s.or(stated_s).filter(|cycle_s| (1e-7..=1e3).contains(cycle_s));
        if self.cycle_s.is_none() {
            let fix = "Give the control's cycles per second with `--rate-hz`.";
            return Err(Error::new("the capture's header has no `CycleTimeMs`", fix));
        }
        self.first_count = header.initial.counter;
        let start = Stamp::parse(&header.initial.time).filter(|_| self.first_count.is_some());
        self.start_epoch_ms = start.and_then(|start| start.epoch_ms());
        self.fast.clear();
        for Signal { name, axis, address } in header.signals {
            let own = if address.is_empty() { name.clone() } else { address };
            let names =
                || (vec![own.clone(), axis.clone()], vec![format!("{name} {axis}"), name.clone()]);
            let is_counter = [&own, &name].iter().any(|name| name.eq_ignore_ascii_case(COUNTER));
            let key = format!("{own}\n{axis}");
            self.fast.push(if is_counter {
                None
            } else {
                Some(self.tags.tag(key.as_bytes(), names)?)
            });
        }
        Ok(())
    }

    fn time_s(&mut self, count: f64) -> Result<f64, Error> {
        let cycle_s = self.cycle_s.filter(|_| !self.fast.is_empty());
        let cycle_s =
            cycle_s.ok_or_else(|| unsound("no header lists the signals before their samples"))?;
        let time_s = (count - *self.first_count.get_or_insert(count)) * cycle_s;
        Some((time_s * 1e9).round() / 1e9)
            .filter(|s| s.is_finite())
            .ok_or_else(|| unsound("a count is too large"))
    }

    fn fast_row(&mut self, row: Vec<Value>) -> Result<(), Error> {
        let count = self.fast.iter().position(Option::is_none).and_then(|at| row.get(at)?.as_f64());
        let time_s = self.time_s(count.unwrap_or(0.0))?;
        if count.is_none() || row.len() != self.fast.len() {
            return Err(unsound("a row of `HFData` does not have `CYCLE` and each listed signal"));
        }
        for (tag, value) in self.fast.iter().zip(row) {
            let Some(tag) = tag else { continue };
            self.tags.push(*tag, time_s, self.place.line(), cell(value).as_bytes())?;
        }
        Ok(())
    }

    fn slow(&mut self, Slow { counter, address, value }: Slow) -> Result<(), Error> {
        let time_s = self.time_s(counter)?;
        let last = address.rsplit('/').next().unwrap_or_default();
        let tag =
            self.tags.tag(address.as_bytes(), || (vec![address.clone()], vec![last.to_owned()]))?;
        self.tags.push(tag, time_s, self.place.line(), cell(value).as_bytes())
    }
}

/// Where in the file a value stands.
#[derive(Clone, Copy)]
enum Part {
    /// The whole file, or one message of its payload.
    Object,
    Payload,
    Fast,
    Slow,
}

struct Read<'a, 'b>(&'a mut Capture<'b>, Part);

impl<'de> DeserializeSeed<'de> for Read<'_, '_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Read<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a part of a SINUMERIK Edge capture")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        let (place, capture) = (self.0.place, self.0);
        while let Some(key) = map.next_key::<String>()? {
            match key.as_str() {
                "Header" => capture.header(map.next_value()?).map_err(|error| place.fail(error))?,
                "Payload" => map.next_value_seed(Read(capture, Part::Payload))?,
                "HFData" => map.next_value_seed(Read(capture, Part::Fast))?,
                "LFData" => map.next_value_seed(Read(capture, Part::Slow))?,
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
            place.end_record();
        }
        Ok(())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        let Self(capture, part) = self;
        loop {
            let taken = match part {
                Part::Fast => list.next_element()?.map(|row| capture.fast_row(row)),
                Part::Slow => list.next_element()?.map(|value| capture.slow(value)),
                Part::Object | Part::Payload => {
                    list.next_element_seed(Read(capture, Part::Object))?.map(Ok)
                }
            };
            let Some(taken) = taken else { return Ok(()) };
            taken.map_err(|error| capture.place.fail(error))?;
            capture.place.end_record();
        }
    }
}

pub(super) fn open(text: Decoded, options: &Options) -> Result<Opened, Error> {
    let place = Place::new(text.lines_skipped + 1);
    let mut feed = Feed::new(text.into_stream(), &place);
    let mut capture = Capture {
        place: &place,
        tags: Tags::default(),
        fast: Vec::new(),
        cycle_s: options.rate_hz.map(f64::recip),
        first_count: None,
        start_epoch_ms: None,
    };
    let mut notes = Vec::new();
    while feed.has_more()? {
        let mut parser = serde_json::Deserializer::from_reader(&mut feed);
        match Read(&mut capture, Part::Object).deserialize(&mut parser) {
            Ok(()) => {}
            Err(error) if error.is_eof() && !capture.fast.is_empty() => {
                notes.push("the capture is cut short, and is read as far as it goes".into());
            }
            Err(error) => return Err(place.error(error)),
        }
    }
    let content = Content::Tags(capture.tags.finish()?);
    Ok(Opened {
        start_epoch_ms: capture.start_epoch_ms,
        notes,
        ..Opened::new("SINUMERIK Edge JSON", content)
    })
}
