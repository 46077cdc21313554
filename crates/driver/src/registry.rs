//! Finds a driver by name and builds it from its part of the configuration.

use std::collections::BTreeMap;
use std::path::Path;

pub use grindgate_problem::Problem as ConfigProblem;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde::de::DeserializeOwned;

use crate::Driver;

/// A driver's settings: the keys of its `sources` entry, less `driver`.
pub trait DriverConfig: DeserializeOwned + JsonSchema {
    /// The value of `driver` that selects it.
    const NAME: &'static str;

    /// Checks the settings and addresses, and reports every mistake. It opens no connection and
    /// writes no file.
    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>>;
}

/// What a driver is built for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct BuildContext<'a> {
    /// The source's id.
    pub source: &'a str,
    /// The addresses to read, each once.
    pub addresses: &'a [String],
    /// The only addresses that may be written. Empty unless write-back is configured.
    pub write_addresses: &'a [String],
    /// Where relative paths start.
    pub base_dir: &'a Path,
    /// Where to keep what must outlast a restart, such as a certificate.
    pub data_dir: &'a Path,
}

impl<'a> BuildContext<'a> {
    /// For a source that is only read, with `dir` as both directories.
    pub fn new(source: &'a str, addresses: &'a [String], dir: &'a Path) -> Self {
        Self { source, addresses, write_addresses: &[], base_dir: dir, data_dir: dir }
    }
}

/// The candidate that `typed` is most likely a misspelling of.
pub fn closest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.to_lowercase();
    let scored =
        candidates.into_iter().map(|c| (strsim::jaro_winkler(&typed, &c.to_lowercase()), c));
    scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, c)| c)
}

type Built = Result<Box<dyn Driver>, Vec<ConfigProblem>>;

#[derive(Clone, Copy)]
struct Entry {
    build: fn(serde_json::Value, &BuildContext<'_>) -> Built,
    schema: fn(&mut SchemaGenerator) -> Schema,
}

/// The drivers that this build knows.
#[derive(Clone, Default)]
pub struct Registry {
    entries: BTreeMap<&'static str, Entry>,
}

impl Registry {
    /// Adds a driver, in place of any other that has its name.
    pub fn register<C: DriverConfig>(&mut self) {
        self.entries.insert(C::NAME, Entry { build: build::<C>, schema: C::json_schema });
    }

    /// The drivers' names, in alphabetical order.
    pub fn names(&self) -> Vec<&'static str> {
        self.entries.keys().copied().collect()
    }

    /// Builds the driver called `name` from its settings.
    pub fn build(
        &self,
        name: &str,
        settings: serde_json::Value,
        context: &BuildContext<'_>,
    ) -> Built {
        let Some(entry) = self.entries.get(name) else {
            let names = self.names();
            let fix = match closest(name, names.iter().copied()) {
                Some(near) => format!("Did you mean `{near}`?"),
                None => format!("Use one of: {}.", names.join(", ")),
            };
            return Err(vec![ConfigProblem::key(
                "driver",
                format!("unknown driver `{name}`"),
                fix,
            )]);
        };
        (entry.build)(settings, context)
    }

    /// Each driver's name and the JSON Schema of its settings.
    pub fn schemas(&self, generator: &mut SchemaGenerator) -> Vec<(&'static str, Schema)> {
        self.entries.iter().map(|(name, entry)| (*name, (entry.schema)(generator))).collect()
    }
}

fn build<C: DriverConfig>(settings: serde_json::Value, context: &BuildContext<'_>) -> Built {
    let config: C = serde_path_to_error::deserialize(settings).map_err(|error| {
        let key = error.path().to_string();
        let fix = format!("See the {} driver's manual, or `grindgate schema`.", C::NAME);
        vec![ConfigProblem::key(key.trim_matches('.'), error.inner().to_string(), fix)]
    })?;
    config.build(context)
}
