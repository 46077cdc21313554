//! The JSON Schema that gives editors completion.

use grindgate_driver::Registry;
use schemars::generate::SchemaSettings;
use serde_json::{Value, json};

use super::counter;
use super::file::File;

pub fn schema(registry: &Registry) -> Value {
    let mut generator = SchemaSettings::draft07().into_generator();
    let drivers = registry.schemas(&mut generator);
    let names: Vec<_> = drivers.iter().map(|(name, _)| *name).collect();
    let cases = drivers.into_iter().map(|(name, settings)| {
        let mut settings = settings.to_value();
        settings["properties"]["driver"] = json!({ "const": name });
        counter::KEYS.iter().for_each(|key| settings["properties"][key] = json!(true));
        json!({ "if": { "properties": { "driver": { "const": name } } }, "then": settings })
    });
    let mut common = counter::properties();
    common.insert("driver".into(), json!({ "enum": names }));
    let source = json!({
        "type": "object",
        "required": ["driver"],
        "properties": common,
        "allOf": cases.collect::<Vec<_>>(),
    });
    let mut schema = generator.into_root_schema_for::<File>().to_value();
    schema["title"] = json!("grindgate configuration");
    schema["properties"]["sources"]["additionalProperties"] = source;
    schema["patternProperties"] = json!({ "^x-": {} });
    schema
}
