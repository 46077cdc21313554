//! Reads one part of the file, for commands that start no source and need no secret.

use std::collections::BTreeMap;
use std::path::Path;

use grindgate_core::{MachineSetup, Stage};
use serde_json::Value;

use super::checks::check_version;
use super::file::MachineRecipes;
use super::machine::prepare_recipes;
use crate::failure::bad_input;
use crate::yaml::{Document, child, did_you_mean};

/// The machine that `--machine` names, or the only one.
pub(super) fn choose_machine<'a>(
    file: &Path,
    known: impl IntoIterator<Item = &'a String>,
    wanted: Option<&str>,
) -> anyhow::Result<String> {
    let known: Vec<_> = known.into_iter().map(String::as_str).collect();
    let file = file.display();
    Err(bad_input(match (wanted, known.as_slice()) {
        (_, []) => format!("{file} has no machine. Add one under `machines`."),
        (Some(id), _) if known.contains(&id) => return Ok(id.into()),
        (None, [only]) => return Ok((*only).into()),
        (Some(id), _) => format!("{file} has no machine `{id}`. {}", did_you_mean(id, known)),
        (None, _) => format!(
            "{file} has several machines. Add `--machine` with one of: {}.",
            known.join(", ")
        ),
    }))
}

/// Opens the file for a command that needs one machine's part of it, and nothing else.
fn open_machine(path: &Path, machine: Option<&str>) -> anyhow::Result<(Document, String)> {
    let mut document = Document::read(path)?;
    check_version(&mut document);
    let machines = document.get("machines").and_then(Value::as_object);
    let id = choose_machine(path, machines.into_iter().flat_map(|map| map.keys()), machine)?;
    Ok((document, id))
}

/// One machine's recipes, for analysing a recording. Sources and secrets need not be there.
pub fn load_machine(path: &Path, machine: Option<&str>) -> anyhow::Result<MachineSetup> {
    let (mut document, machine) = open_machine(path, machine)?;
    let key = child("machines", &machine);
    let file = document.take(&key);
    let gateway = document.take("gateway.id").unwrap_or_default();
    let setup = file.map(|MachineRecipes { mut recipes, .. }| {
        prepare_recipes(&mut document, &child(&key, "recipes"), &mut recipes);
        let mut setup = MachineSetup::default();
        setup.gateway = gateway;
        setup.machine = machine;
        setup.recipes = recipes;
        setup
    });
    let unread = ["signals", "write_back"].map(|part| child(&key, part));
    document.only_within(&["version", &key], &unread);
    document.finish(setup)
}

/// One machine's map from raw values to stages; empty if it has none. `other` takes the rest.
pub fn load_stage_map(
    path: &Path,
    machine: Option<&str>,
) -> anyhow::Result<BTreeMap<String, Stage>> {
    let (mut document, machine) = open_machine(path, machine)?;
    let key = format!("machines.{machine}.signals.stage.map");
    let map = document.take(&key).unwrap_or_default();
    document.only_within(&[&key], &[]);
    document.finish(Some(map))
}

/// `http.listen` alone, so that a health check holds even while the rest is being edited.
pub fn load_listen(path: &Path) -> anyhow::Result<Option<String>> {
    let mut document = Document::read(path)?;
    let listen = document.take("http.listen");
    document.only_within(&["http.listen"], &[]);
    document.finish(Some(listen))
}
