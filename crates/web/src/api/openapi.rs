//! The OpenAPI description, worked out from the types that the handlers read and write.

use std::sync::Arc;

use axum::Json;
use axum::routing::MethodRouter;
use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Map, Value, json};

use super::params::PREFIX;
use crate::app::App;
use crate::error::ApiError;

type SchemaOf = fn(&mut SchemaGenerator) -> Schema;

/// A path, its handler, and what the description says of it.
pub(super) struct Endpoint {
    pub path: &'static str,
    pub handler: MethodRouter<Arc<App>>,
    id: &'static str,
    summary: &'static str,
    query: Option<SchemaOf>,
    media_type: &'static str,
    body: SchemaOf,
    events: Vec<(&'static str, SchemaOf)>,
}

impl Endpoint {
    pub(super) fn new(
        path: &'static str,
        id: &'static str,
        handler: MethodRouter<Arc<App>>,
    ) -> Self {
        let (media_type, body) = ("text/plain", String::json_schema as SchemaOf);
        Self { path, handler, id, summary: "", query: None, media_type, body, events: Vec::new() }
    }

    pub(super) fn summary(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub(super) fn query<T: JsonSchema>(self) -> Self {
        Self { query: Some(T::json_schema), ..self }
    }

    pub(super) fn json<T: JsonSchema>(self) -> Self {
        Self { media_type: "application/json", body: SchemaGenerator::subschema_for::<T>, ..self }
    }

    pub(super) fn csv(self) -> Self {
        Self { media_type: "text/csv", ..self }
    }

    /// Adds a kind of server-sent event.
    pub(super) fn event<T: JsonSchema>(mut self, name: &'static str) -> Self {
        self.events.push((name, SchemaGenerator::subschema_for::<T>));
        Self { media_type: "text/event-stream", ..self }
    }

    fn parameters(&self) -> Vec<Value> {
        let in_path = self.path.split('/').filter_map(|s| s.strip_prefix('{')?.strip_suffix('}'));
        let mut parameters: Vec<_> = in_path
            .map(|name| {
                let kind = if name == "cycle" { "integer" } else { "string" };
                json!({ "name": name, "in": "path", "required": true, "schema": { "type": kind } })
            })
            .collect();
        let settings = SchemaSettings::draft2020_12().with(|s| s.inline_subschemas = true);
        let query = self.query.map(|of| of(&mut settings.into_generator()).to_value());
        let fields = query.as_ref().and_then(|query| query["properties"].as_object());
        for (name, schema) in fields.into_iter().flatten() {
            let description = schema["description"].as_str().unwrap_or_default();
            let schema = as_parameter(schema);
            parameters.push(
                json!({ "name": name, "in": "query", "description": description, "schema": schema }),
            );
        }
        parameters
    }

    fn operation(&self, schemas: &mut SchemaGenerator) -> Value {
        let mut content = json!({ "schema": (self.body)(schemas) });
        for (name, data) in &self.events {
            content["x-events"][name] = data(schemas).to_value();
        }
        let error = json!({ "schema": schemas.subschema_for::<ApiError>() });
        json!({
            "operationId": self.id,
            "summary": self.summary,
            "parameters": self.parameters(),
            "responses": {
                "200": { "description": self.summary, "content": { self.media_type: content } },
                "default": { "description": "A refusal", "content": { "application/json": error } },
            },
        })
    }
}

/// An optional parameter is left out of a query, so it is never null, and its choices are a list.
fn as_parameter(schema: &Value) -> Value {
    let choices = choices(schema);
    if !choices.is_empty() {
        return json!({ "type": "string", "enum": choices });
    }
    let mut schema = schema.clone();
    if let Some([kind, _null]) = schema["type"].as_array().map(Vec::as_slice) {
        schema["type"] = kind.clone();
    }
    schema.as_object_mut().map(|keywords| keywords.shift_remove("description"));
    schema
}

fn choices(schema: &Value) -> Vec<&str> {
    let list = |key| schema[key].as_array().into_iter().flatten();
    let own = list("enum").chain([&schema["const"]]).filter_map(Value::as_str);
    own.chain(list("anyOf").chain(list("oneOf")).flat_map(choices)).collect()
}

pub(super) fn describe(endpoints: Vec<Endpoint>) -> Json<Value> {
    let mut schemas = SchemaSettings::draft2020_12()
        .for_serialize()
        .with(|settings| settings.definitions_path = "/components/schemas".into())
        .into_generator();
    let paths: Map<_, _> = endpoints
        .iter()
        .map(|e| (format!("{PREFIX}{}", e.path), json!({ "get": e.operation(&mut schemas) })))
        .collect();
    Json(json!({
        "openapi": "3.1.0",
        "info": {
            "title": "grindgate",
            "version": env!("CARGO_PKG_VERSION"),
            "description": "Read-only. Units are in the keys, and an unknown value is left out. \
                The token is needed only where `http.token` is set.",
        },
        "security": [{}, { "token": [] }],
        "paths": paths,
        "components": {
            "schemas": schemas.take_definitions(true),
            "securitySchemes": { "token": { "type": "http", "scheme": "bearer" } },
        },
    }))
}
