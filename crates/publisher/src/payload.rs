//! The flat objects that describe a machine, shared by JSON and Sparkplug.

use std::time::{Duration, Instant};

use grindgate_board::MachineStatus;
use grindgate_core::{FeedAdvice, Stage};
use jiff::Timestamp;
use serde::Serialize;
use serde_json::Value;

/// Advice on a sample older than this is not worth sending: newer advice is on its way.
const STALE_SAMPLE: Duration = Duration::from_secs(2);

pub(crate) type Fields = serde_json::Map<String, Value>;

pub(crate) fn now_ms() -> i64 {
    Timestamp::now().as_millisecond()
}

/// A struct's fields, less any that JSON cannot carry, such as NaN.
pub(crate) fn fields(value: &impl Serialize) -> Fields {
    let Ok(Value::Object(mut fields)) = serde_json::to_value(value) else { return Fields::new() };
    fields.retain(|_, value| !value.is_null());
    fields
}

/// Adds the present time in both its forms, and encodes the object.
pub(crate) fn stamped(mut fields: Fields) -> Vec<u8> {
    let now = Timestamp::now();
    fields.insert("time".into(), format!("{now:.3}").into());
    fields.insert("time_ms".into(), now.as_millisecond().into());
    Value::Object(fields).to_string().into_bytes()
}

/// A withdrawal is never late.
pub(crate) fn is_late(advice: &FeedAdvice, sampled: Instant) -> bool {
    advice.feed_override_pct.is_some() && sampled.elapsed() > STALE_SAMPLE
}

/// The machine's state, and each signal's health.
pub(crate) fn machine_status(status: &MachineStatus) -> Fields {
    let stage = status.stage.filter(|_| status.is_live());
    let state = match stage {
        _ if !status.is_live() => "no_data",
        None if status.running => "grinding",
        None => "unknown",
        Some(Stage::Idle) => "idle",
        Some(Stage::Dressing) => "dressing",
        Some(_) => "grinding",
    };
    let mut fields = Fields::new();
    fields.insert("online".into(), status.is_live().into());
    fields.insert("state".into(), state.into());
    fields.extend(stage.map(|stage| ("stage".into(), stage.name().into())));
    if !status.recipe.is_empty() {
        fields.insert("recipe".into(), status.recipe.as_str().into());
    }
    for (signal, status) in &status.signals {
        let name = signal.name();
        fields.extend(serde_json::to_value(status.health).map(|v| (format!("{name}_health"), v)));
        fields.extend(status.cause.clone().map(|cause| (format!("{name}_cause"), cause.into())));
    }
    fields
}
