//! The time and the quality that a JSON object gives the values within it.

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use serde_json::Value as Json;

const TIME_KEYS: [&str; 9] =
    ["time_ms", "timestamp_ms", "timestamp", "timeStamp", "Timestamp", "time", "Time", "ts", "t"];
const QUALITY_KEYS: [&str; 3] = ["q", "quality", "Quality"];
/// The ending of a key that names its unit, and that unit's count in a second.
const UNITS: [(&str, f64); 4] = [("_s", 1.0), ("_ms", 1e3), ("_us", 1e6), ("_ns", 1e9)];
/// Unix times from 2001 to 2286. A temperature or a duration that is called `t` is not among them.
pub(crate) const UNIX_S: std::ops::Range<f64> = 1e9..1e10;
/// A bare number is a Unix time in any unit but the usual milliseconds only if it is this near to
/// ours. A count of milliseconds since a start is as large as one in seconds after twelve days.
const NEAR_S: f64 = 30.0 * 86_400.0;

/// Where a message's time is looked for.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) enum TimeKey {
    #[default]
    Usual,
    Named(String),
    Ignored,
}

/// What the objects around a value say of it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Label {
    pub(crate) stamp_s: Option<f64>,
    pub(crate) is_bad: bool,
}

impl Label {
    /// The label within `json`. The nearest time counts, and any bad quality.
    pub(crate) fn within(self, json: &Json, time_key: &TimeKey, unix_s: f64) -> Self {
        let Some(object) = json.as_object() else { return self };
        let time_at = |key: &str| time_s(key, object.get(key)?, unix_s);
        let stamp_s = match time_key {
            TimeKey::Usual => TIME_KEYS.into_iter().find_map(time_at),
            TimeKey::Named(key) => time_at(key),
            TimeKey::Ignored => None,
        };
        let is_bad = QUALITY_KEYS.into_iter().filter_map(|key| object.get(key)).any(is_bad);
        Self { stamp_s: stamp_s.or(self.stamp_s), is_bad: is_bad || self.is_bad }
    }
}

/// A number is not judged: 0 is good in OPC UA and bad in classic OPC, and `q` may be reactive power.
fn is_bad(quality: &Json) -> bool {
    let starts = |text: &str, word: &str| {
        text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word))
    };
    match quality {
        Json::Bool(is_good) => !is_good,
        Json::String(text) => {
            ["bad", "uncertain", "stale", "false"].iter().any(|w| starts(text, w))
        }
        _ => false,
    }
}

fn time_s(key: &str, value: &Json, unix_s: f64) -> Option<f64> {
    let Some(number) = value.as_f64().or_else(|| value.as_str()?.parse().ok()) else {
        return date_s(value.as_str()?);
    };
    if let Some((_, per_s)) = UNITS.iter().find(|(ending, _)| key.ends_with(ending)) {
        return Some(number / per_s).filter(|time_s| time_s.abs() < UNIX_S.end);
    }
    let mut in_any_unit = UNITS.iter().map(|(_, per_s)| number / per_s);
    let near = in_any_unit.find(|time_s| (time_s - unix_s).abs() <= NEAR_S);
    near.or(Some(number / 1e3).filter(|time_s| UNIX_S.contains(time_s)))
}

/// A time with no zone is taken as UTC, which is only one more offset of the sender's clock.
fn date_s(text: &str) -> Option<f64> {
    let local = || Offset::UTC.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let time = text.parse::<Timestamp>().ok().or_else(local)?;
    text.contains(':').then(|| time.as_duration().as_secs_f64())
}
