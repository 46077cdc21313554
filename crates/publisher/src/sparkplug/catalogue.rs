//! A device's metrics. A birth must list them all, so they come from the records' own schemas.

use std::sync::LazyLock;

use grindgate_core::{CycleRecord, DressAdvice, Event, FeedAdvice};
use grindgate_mqtt::sparkplug::{DataType, Metric, Scalar};
use schemars::JsonSchema;
use serde_json::Value;

use crate::payload::Fields;

/// A folder of metrics, which mirrors one JSON payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Folder {
    Status,
    Cycle,
    Event,
    Dress,
    Feed,
}

type Catalogue = Vec<(String, DataType)>;

static STATUS: LazyLock<Catalogue> = LazyLock::new(|| {
    ["state", "stage", "recipe"].map(|field| (field.to_owned(), DataType::String)).into()
});
static CYCLE: LazyLock<Catalogue> = LazyLock::new(fields_of::<CycleRecord>);
static EVENT: LazyLock<Catalogue> = LazyLock::new(fields_of::<Event>);
static DRESS: LazyLock<Catalogue> = LazyLock::new(fields_of::<DressAdvice>);
static FEED: LazyLock<Catalogue> = LazyLock::new(fields_of::<FeedAdvice>);

/// The topic says these already, or they exist only in recordings.
const LEFT_OUT: [&str; 4] = ["schema", "gateway", "machine", "start_s"];

impl Folder {
    /// Every metric of the folder. A missing field is null, so that a host never shows the last
    /// part's value beside this part's number.
    pub(super) fn metrics(self, fields: &Fields) -> Vec<Metric> {
        let (folder, catalogue) = match self {
            Self::Status => ("Status", &*STATUS),
            Self::Cycle => ("Cycle", &*CYCLE),
            Self::Event => ("Event", &*EVENT),
            Self::Dress => ("Dress", &*DRESS),
            Self::Feed => ("Feed", &*FEED),
        };
        let of_field = |(field, datatype): &(String, DataType)| {
            metric(&format!("{folder}/{field}"), *datatype, fields.get(field))
        };
        catalogue.iter().map(of_field).collect()
    }
}

/// A value that is missing or of another type becomes null.
pub(super) fn metric(name: &str, datatype: DataType, value: Option<&Value>) -> Metric {
    let value = value.and_then(|value| match datatype {
        DataType::Int64 => value.as_i64().map(|number| Scalar::Long(number.cast_unsigned())),
        DataType::Double => value.as_f64().map(Scalar::Double),
        DataType::Boolean => value.as_bool().map(Scalar::Boolean),
        _ => value.as_str().map(|text| Scalar::Text(text.into())),
    });
    Metric {
        name: Some(name.into()),
        datatype: Some(datatype as u32),
        is_null: value.is_none().then_some(true),
        value,
        ..Metric::default()
    }
}

fn fields_of<T: JsonSchema>() -> Catalogue {
    let schema = schemars::schema_for!(T);
    let properties = schema.get("properties").and_then(Value::as_object).into_iter().flatten();
    let kept = properties.filter(|(field, _)| !LEFT_OUT.contains(&field.as_str()));
    kept.map(|(field, schema)| (field.clone(), datatype(&schema["type"]))).collect()
}

/// Enums have no plain type in the schema, and are text.
fn datatype(types: &Value) -> DataType {
    let is =
        |name: &str| types == name || types.as_array().is_some_and(|t| t.contains(&name.into()));
    let named = [
        ("integer", DataType::Int64),
        ("number", DataType::Double),
        ("boolean", DataType::Boolean),
    ];
    named.into_iter().find(|(name, _)| is(name)).map_or(DataType::String, |(_, datatype)| datatype)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_cycles_fields_keep_their_types_flattened_ones_too() {
        let of = |field: &str| CYCLE.iter().find(|(name, _)| name == field).map(|entry| entry.1);
        assert_eq!(of("cycle"), Some(DataType::Int64));
        assert_eq!(of("time_ms"), Some(DataType::Int64));
        assert_eq!(of("tau_s"), Some(DataType::Double));
        assert_eq!(of("outcome"), Some(DataType::String));
        assert_eq!(of("machine"), None);
    }

    #[test]
    fn the_dress_advice_has_its_basis_and_the_wheels_wear() {
        for (field, datatype) in [
            ("dress_basis", DataType::String),
            ("wear_pct", DataType::Double),
            ("parts_until_dress_high", DataType::Int64),
        ] {
            assert!(DRESS.contains(&(field.into(), datatype)), "{field}");
        }
    }
}
