//! What a scalar may mean. `007` is an id to one key and a number to another, so it has two readings.

use serde_json::{Map, Value};

/// The likelier reading, and the other one. `as_written` means neither quoted nor substituted.
pub(super) fn readings(text: String, as_written: bool) -> (Value, Option<Value>) {
    let typed = match text.to_ascii_lowercase().as_str() {
        // A key with nothing under it is an empty section.
        "" | "~" | "null" if as_written => return (Value::Null, Some(Map::new().into())),
        "yes" | "on" => return (text.into(), Some(true.into())),
        "no" | "off" => return (text.into(), Some(false.into())),
        "true" => Some(true.into()),
        "false" => Some(false.into()),
        _ => number(&text),
    };
    match typed {
        Some(typed) if as_written => (typed, Some(text.into())),
        typed => (text.into(), typed),
    }
}

fn number(text: &str) -> Option<Value> {
    if let Some(hex) = text.strip_prefix("0x") {
        return u64::from_str_radix(hex, 16).ok().map(Value::from);
    }
    let whole =
        text.parse::<i64>().map(Value::from).or_else(|_| text.parse::<u64>().map(Value::from));
    whole.ok().or_else(|| serde_json::Number::from_f64(text.parse().ok()?).map(Value::Number))
}
