//! Reads one part of the file, for commands that start no source and need no secret.

use std::collections::BTreeMap;
use std::path::Path;

use grindgate_core::{MachineSetup, Signal};
use grindgate_recording::ValueMap;
use serde_json::Value;

use super::checks::check_version;
use super::file::MachineRecipes;
use super::machine::prepare_recipes;
use super::signals::{self, RecordedSignals};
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

/// What a configuration says about a recording of one of its machines.
#[derive(Default)]
#[non_exhaustive]
pub struct RecordedMachine {
    pub setup: MachineSetup,
    pub stage_map: ValueMap,
    pub program_map: ValueMap,
    /// The lowest and highest value to believe: in the monitor's units for a measurement, and
    /// otherwise as the number before any map.
    pub valid: BTreeMap<Signal, [f64; 2]>,
}

/// One machine, for analysing a recording. Sources and secrets need not be there.
pub fn load_recorded_machine(
    path: &Path,
    machine: Option<&str>,
) -> anyhow::Result<RecordedMachine> {
    let (mut document, machine) = open_machine(path, machine)?;
    let key = child("machines", &machine);
    let file = document.take(&key);
    let gateway = document.take("gateway.id").unwrap_or_default();
    let mut unread = vec![child(&key, "write_back")];
    let recorded = file.map(|MachineRecipes { mut recipes, .. }| {
        prepare_recipes(&mut document, &child(&key, "recipes"), &mut recipes);
        let signals = signals::recorded(&mut document, &machine, &recipes);
        let RecordedSignals { response_s, stage_map, program_map, valid, .. } = signals;
        unread.extend(signals.unread);
        let mut setup = MachineSetup::default();
        setup.gateway = gateway;
        setup.machine = machine;
        setup.recipes = recipes;
        setup.response_s = response_s;
        RecordedMachine { setup, stage_map, program_map, valid }
    });
    document.only_within(&["version", &key], &unread);
    document.finish(recorded)
}

/// `http.listen` alone, so that a health check holds even while the rest is being edited.
pub fn load_listen(path: &Path) -> anyhow::Result<Option<String>> {
    let mut document = Document::read(path)?;
    let listen = document.take("http.listen");
    document.only_within(&["http.listen"], &[]);
    document.finish(Some(listen))
}

#[cfg(test)]
mod tests {
    use grindgate_core::Reading;
    use grindgate_recording::Raw;

    use super::*;

    fn load(signals: &str) -> anyhow::Result<RecordedMachine> {
        let file = tempfile::NamedTempFile::new().unwrap();
        let machine = format!("{{ recipes: {{ ring: {{}} }}, signals: {{ {signals} }} }}");
        std::fs::write(&file, format!("version: 1\nmachines: {{ m: {machine} }}")).unwrap();
        load_recorded_machine(file.path(), None)
    }

    #[test]
    fn a_recording_gets_the_response_the_maps_and_the_ranges_in_the_monitors_units() {
        let machine = load(
            "power: { address: '${GRINDGATE_UNSET}', unit: W, valid: [0, 30000], response_s: 0.4 },
             feed: { unit: mm/min, on_diameter: true, valid: [0, 120] },
             program: { map: { 7: ring }, valid: [1, 99] }",
        );
        let machine = machine.unwrap();
        assert_eq!(machine.setup.response_s, Some(0.4));
        assert_eq!(machine.program_map.text(Raw::Number(7.0)), Reading::Text("ring".into()));
        let ranges: Vec<_> = machine.valid.into_values().collect();
        assert_eq!(ranges, [[0.0, 30.0], [0.0, 1.0], [1.0, 99.0]]);
    }

    #[test]
    fn a_mistake_in_what_bears_on_a_recording_is_reported() {
        let error = load("power: { valid: [3, 1] }, program: { map: { 7: rng } }").err().unwrap();
        let said = format!("{error:#}");
        assert!(
            said.contains("3 is not below 1") && said.contains("Did you mean `ring`?"),
            "{said}"
        );
    }
}
