//! Reads the addresses of one ordinary topic out of its messages.

use grindgate_driver::Value;
use serde_json::Value as Json;

use crate::layout::{Layout, OrderDoubt};
use crate::pointer::Pointer;
use crate::report::{self, BAD_QUALITY, NULL, Outcome, Report, suggest};
use crate::stamp::{Label, TimeKey};

/// A key that was in this many messages, and is then missing from as many in a row, is gone.
const HABIT_MESSAGES: u64 = 20;
/// Unless it was missing before from more than one message in this many.
const SELDOM: u64 = 10;

const RETAINED: &str = "the broker has only a retained value, which may be old. Check that the \
                        sender runs. If it sends only changes, list the topic under `on_change`.";
const GONE: &str = "it was in every message, and no longer is. Check the sender. If that sends \
                    only changes, list the topic under `on_change`.";
const RAW: &str = "the payload is raw bytes. Follow the topic with their type, such as `#f32`.";
const BOM: &[u8] = "\u{FEFF}".as_bytes();

pub(crate) struct Topic {
    fields: Vec<Field>,
    time_key: TimeKey,
    /// The user says that its last message holds, however old.
    is_on_change: bool,
    /// How many messages in a row have had values but no time.
    unstamped: u64,
}

/// One address, and what this connection has shown of it.
struct Field {
    address: usize,
    pointer: Option<Pointer>,
    layout: Option<Layout>,
    seen: Seen,
}

/// Counts are of messages.
#[derive(Default)]
struct Seen {
    present: u64,
    absent: u64,
    absent_in_a_row: u64,
    doubt: OrderDoubt,
}

impl Topic {
    pub(crate) fn new(time_key: TimeKey, is_on_change: bool) -> Self {
        Self { fields: Vec::new(), time_key, is_on_change, unstamped: 0 }
    }

    pub(crate) fn add(&mut self, address: usize, pointer: Option<Pointer>, layout: Option<Layout>) {
        self.fields.push(Field { address, pointer, layout, seen: Seen::default() });
    }

    pub(crate) fn reconnect(&mut self) {
        self.unstamped = 0;
        self.fields.iter_mut().for_each(|field| field.seen = Seen::default());
    }

    pub(crate) fn read(&mut self, payload: &[u8], is_retained: bool, unix_s: f64) -> Report {
        let needs_json = self.fields.iter().any(|field| field.pointer.is_some());
        let json = needs_json.then(|| serde_json::from_slice::<Json>(trimmed(payload)).ok());
        // A number that has not been a time so far, such as an uptime, does not grow into one.
        let has_no_time = self.time_key == TimeKey::Usual && self.unstamped >= HABIT_MESSAGES;
        let time_key = if has_no_time { &TimeKey::Ignored } else { &self.time_key };
        let enter = |label: Label, json: &Json| label.within(json, time_key, unix_s);
        let json = json.flatten().map(|json| (enter(Label::default(), &json), json));
        let mut report =
            Report { sent_s: json.as_ref().and_then(|j| j.0.stamp_s), ..Report::default() };
        for Field { address, pointer, layout, seen } in &mut self.fields {
            let (Some(pointer), Some((label, json))) = (&*pointer, &json) else {
                let value = match layout {
                    _ if pointer.is_some() => Err(not_json(payload)),
                    Some(layout) => layout.read(payload, &mut seen.doubt),
                    None => plain(payload),
                };
                report.push(*address, None, value);
                continue;
            };
            let before = report.readings.len();
            pointer.find(json, *label, &enter, &mut |found, label| {
                let value = if label.is_bad { Err(BAD_QUALITY.into()) } else { scalar(found) };
                let value = match layout {
                    Some(layout) => value.and_then(|hex| layout.read_hex(&hex, &mut seen.doubt)),
                    None => value,
                };
                report.push(*address, label.stamp_s, value);
            });
            seen.count(report.readings.len() > before);
            if (seen.present, seen.absent) == (0, 1) {
                report.push(*address, None, Err(pointer.why_missing(json)));
            } else if seen.has_just_gone() && !pointer.chooses() && !self.is_on_change {
                report.push(*address, None, Err(GONE.into()));
            }
        }
        if json.is_some() && report.readings.iter().any(|reading| reading.value.is_ok()) {
            let is_stamped = report.readings.iter().any(|reading| reading.stamp_s.is_some());
            self.unstamped = if is_stamped { 0 } else { self.unstamped + 1 };
        }
        if is_retained && !self.is_on_change {
            let good = report.readings.iter_mut().filter(|reading| reading.value.is_ok());
            good.for_each(|reading| reading.value = Err(RETAINED.into()));
        }
        report
    }

    /// The `time_key` that is set, if the last values had no time under it.
    pub(crate) fn missing_time_key(&self) -> Option<&str> {
        let TimeKey::Named(key) = &self.time_key else { return None };
        (self.unstamped > 0).then_some(key)
    }

    /// An address whose bytes seem to be in the other order, and the fix.
    pub(crate) fn doubted(&self) -> Option<(usize, &'static str)> {
        let field = self.fields.iter().find(|field| field.seen.doubt.is_raised())?;
        Some((field.address, field.layout.as_ref()?.other_order()))
    }
}

impl Seen {
    fn count(&mut self, is_present: bool) {
        self.present += u64::from(is_present);
        self.absent += u64::from(!is_present);
        self.absent_in_a_row = if is_present { 0 } else { self.absent_in_a_row + 1 };
    }

    fn has_just_gone(&self) -> bool {
        self.absent_in_a_row == HABIT_MESSAGES
            && self.present >= HABIT_MESSAGES.max(SELDOM * (self.absent - self.absent_in_a_row))
    }
}

/// Without what Windows programs put before a text, and C programs and PLCs after it.
fn trimmed(payload: &[u8]) -> &[u8] {
    let text = payload.strip_prefix(BOM).unwrap_or(payload);
    text[..text.iter().rposition(|byte| *byte != 0).map_or(0, |last| last + 1)].trim_ascii()
}

fn as_text(payload: &[u8]) -> Option<&str> {
    let is_raw = |c: char| c.is_control() && !c.is_ascii_whitespace();
    str::from_utf8(trimmed(payload)).ok().filter(|text| !text.contains(is_raw))
}

fn not_json(payload: &[u8]) -> String {
    match as_text(payload) {
        Some(text) if text.starts_with(['{', '[']) => {
            "the payload is not valid JSON. Check the sender, which may be writing NaN.".into()
        }
        Some(_) => "the payload is not JSON. For a plain value, give the topic alone.".into(),
        None => RAW.into(),
    }
}

/// It stays text, so that a part's id keeps its zeros. The gateway reads a number from it.
fn plain(payload: &[u8]) -> Outcome {
    let text = as_text(payload).ok_or(RAW)?;
    let is_json = text.starts_with(['{', '[', '"']) || text == "null";
    match is_json.then(|| serde_json::from_str::<Json>(text)) {
        Some(Ok(Json::Object(object))) => Err(format!(
            "the payload is a JSON object. Follow the topic with a pointer, such as `#/KEY`. {}",
            suggest("", object.keys().map(String::as_str))
        )),
        Some(Ok(json)) => scalar(&json),
        _ => report::text(text),
    }
}

fn scalar(json: &Json) -> Outcome {
    match json {
        Json::Null => Err(NULL.into()),
        Json::Bool(bit) => Ok(Value::Number(u8::from(*bit).into())),
        Json::Number(number) => match number.as_i128() {
            Some(integer) => report::integer(integer),
            None => report::number(number.as_f64().unwrap_or(f64::NAN)),
        },
        Json::String(text) => report::text(text),
        Json::Array(_) => {
            Err("it is an array, not a value. Point on with `[id=NAME]`, `[*]` or an index.".into())
        }
        Json::Object(object) => Err(format!(
            "it is an object, not a value. Add one of its keys to the pointer. {}",
            suggest("", object.keys().map(String::as_str))
        )),
    }
}
