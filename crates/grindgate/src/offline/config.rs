//! The part of a configuration file that a recording needs.

use std::collections::BTreeMap;
use std::path::Path;

use grindgate_core::{MachineSetup, Recipe, Stage};
use serde::Deserialize;

use crate::failure::bad_input;

#[derive(Deserialize)]
struct File {
    machines: BTreeMap<String, Machine>,
}

#[derive(Deserialize)]
struct Machine {
    #[serde(default)]
    recipes: BTreeMap<String, Recipe>,
    #[serde(default)]
    signals: BTreeMap<String, Mapped>,
}

#[derive(Deserialize)]
struct Mapped {
    #[serde(default)]
    map: BTreeMap<String, Stage>,
}

fn read(path: &Path, id: Option<&str>) -> anyhow::Result<(String, Machine)> {
    let mut machines = crate::yaml::read_file::<File>(path)?.machines;
    let found = match id {
        Some(id) => machines.remove_entry(id),
        None => machines.pop_first().filter(|_| machines.is_empty()),
    };
    found.ok_or_else(|| bad_input("set `--machine` to one of the configuration's machines"))
}

pub(super) fn load_machine(path: &Path, id: Option<&str>) -> anyhow::Result<MachineSetup> {
    let (machine, Machine { recipes, .. }) = read(path, id)?;
    for recipe in recipes.values() {
        let problems = recipe.problems();
        if !problems.is_empty() {
            return Err(bad_input(format!("{problems:?}")));
        }
    }
    Ok(MachineSetup { machine, recipes, ..MachineSetup::default() })
}

pub(super) fn load_stage_map(
    path: &Path,
    id: Option<&str>,
) -> anyhow::Result<BTreeMap<String, Stage>> {
    Ok(read(path, id)?.1.signals.remove("stage").map(|stage| stage.map).unwrap_or_default())
}
