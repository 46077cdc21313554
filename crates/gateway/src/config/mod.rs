//! From the configuration file to a checked plan of what to run.

mod file;
mod schema;
mod signals;
mod sources;
mod write_back;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use grindgate_core::{MachineSetup, Recipe, Signal, Stage};
use grindgate_driver::{ConfigProblem, Driver, Registry};
use grindgate_publisher::{MqttConfig, Publisher};
use grindgate_store::StoreConfig;
use grindgate_web::HttpConfig;
use serde_json::Value;

pub(crate) use self::file::DwellUnit;
use self::file::{File, MachineFile, MachineRecipes};
pub use self::schema::schema;
pub(crate) use self::sources::SourcePlan;
use self::sources::Sources;
pub(crate) use self::write_back::WriteBackPlan;
use crate::failure::bad_input;
use crate::yaml::{Document, child, did_you_mean};

/// A sound configuration, with its drivers built and nothing started.
pub struct Config {
    pub id: String,
    pub data_dir: PathBuf,
    pub http: HttpConfig,
    pub storage: StoreConfig,
    pub mqtt: Option<(MqttConfig, Publisher)>,
    /// The sections that a reload cannot change, as they were written.
    pub(crate) fixed: BTreeMap<&'static str, Option<Value>>,
    pub sources: BTreeMap<String, (SourcePlan, Box<dyn Driver>)>,
    /// What is allowed, and yet unlikely to be meant. Each is a sentence.
    pub warnings: Vec<String>,
    pub machines: BTreeMap<String, MachinePlan>,
}

pub struct MachinePlan {
    pub setup: MachineSetup,
    /// The source of each signal.
    pub sources: BTreeMap<Signal, String>,
    pub write_back: Option<WriteBackPlan>,
}

impl MachinePlan {
    fn warnings(&self) -> Vec<String> {
        let MachineSetup { machine, signals, recipes, .. } = &self.setup;
        let mut warnings = Vec::new();
        if !signals.contains(&Signal::Program)
            && recipes.keys().any(|name| name != Recipe::DEFAULT_NAME)
        {
            warnings.push(format!(
                "`{machine}` has no `program` signal, so no recipe but `default` is ever chosen. \
                 Add the signal, or name the recipe `default`."
            ));
        }
        let steers = |plan: &WriteBackPlan| plan.feed_override.or(plan.dwell).is_some();
        if !signals.contains(&Signal::Stage) && self.write_back.as_ref().is_some_and(steers) {
            warnings.push(format!(
                "`{machine}` has no `stage` signal, so its override and dwell stay neutral. Add \
                 the signal to get live advice."
            ));
        }
        warnings
    }
}

impl Config {
    pub fn load(path: &Path, registry: &Registry) -> anyhow::Result<Self> {
        Self::from_document(Document::read(path)?, registry)
    }

    pub fn from_document(mut document: Document, registry: &Registry) -> anyhow::Result<Self> {
        check_version(&mut document);
        let config = document.take("").map(|file| Self::plan(&mut document, file, registry));
        document.finish(config)
    }

    fn plan(document: &mut Document, file: File, registry: &Registry) -> Self {
        let base_dir = document.base_dir().to_owned();
        let (id, data_dir) = match file.gateway {
            Some(gateway) => (gateway.id, gateway.data_dir),
            None => {
                document.problem(
                    "gateway",
                    "this key is missing",
                    "Add `gateway: { id: cell-1 }`.",
                );
                ("unnamed".into(), None)
            }
        };
        check_id(document, "gateway.id", &id);
        let data_dir = base_dir.join(data_dir.unwrap_or_else(|| "data".into()));
        report(document, "http", file.http.problems());
        report(document, "storage", file.storage.problems());
        let mqtt = file.mqtt.and_then(|mqtt| match Publisher::new(&mqtt, &base_dir, &id) {
            Ok(publisher) => Some((mqtt, publisher)),
            Err(problems) => {
                report(document, "mqtt", problems);
                None
            }
        });
        if document.get("machines").and_then(Value::as_object).is_none_or(|m| m.is_empty()) {
            document.problem("machines", "there is no machine", "Add one, with a `power` signal.");
        }
        let mut sources = Sources::new(document, file.sources);
        let machines = (file.machines.into_iter())
            .map(|(name, file)| {
                (name.clone(), plan_machine(document, &id, name, file, &mut sources))
            })
            .collect();
        let (sources, unused) = sources.build(document, registry, &data_dir, &machines);
        let warnings = (unused.iter())
            .map(|id| format!("No machine uses the source `{id}`, so it is not started."))
            .chain(machines.values().flat_map(MachinePlan::warnings))
            .collect();
        let fixed = ["gateway", "http"].map(|key| (key, document.get(key).cloned())).into();
        let (http, storage) = (file.http, file.storage);
        Self { id, data_dir, http, storage, mqtt, fixed, sources, warnings, machines }
    }
}

fn report(document: &mut Document, section: &str, problems: Vec<ConfigProblem>) {
    for problem in problems {
        document.problem(&child(section, &problem.key), problem.cause, problem.fix);
    }
}

fn plan_machine(
    document: &mut Document,
    gateway: &str,
    machine: String,
    mut file: MachineFile,
    sources: &mut Sources,
) -> MachinePlan {
    let path = child("machines", &machine);
    check_id(document, &path, &machine);
    prepare_recipes(document, &child(&path, "recipes"), &mut file.recipes);
    signals::wire(document, &machine, &file, sources);
    let write_back = (file.write_back.as_ref())
        .and_then(|write_back| write_back::plan(document, &path, write_back, sources));
    let mut setup = MachineSetup::default();
    setup.gateway = gateway.into();
    setup.machine = machine;
    setup.signals = file.signals.keys().copied().collect();
    setup.recipes = file.recipes;
    let sources = file.signals.into_iter().map(|(signal, file)| (signal, file.source)).collect();
    MachinePlan { setup, sources, write_back }
}

fn prepare_recipes(document: &mut Document, path: &str, recipes: &mut BTreeMap<String, Recipe>) {
    for (name, recipe) in recipes {
        for problem in crate::recipes::prepare(recipe, document.base_dir()) {
            document.problem(&child(&child(path, name), &problem.key), problem.cause, problem.fix);
        }
    }
}

fn check_version(document: &mut Document) {
    if document.get("version").is_none() {
        document.problem("version", "this key is missing", "Add `version: 1` at the top.");
    } else if let Some(version) = document.take::<u32>("version").filter(|version| *version != 1) {
        let cause = format!("this grindgate does not read version {version}");
        document.problem("version", cause, "Write `version: 1`, or upgrade grindgate.");
    }
}

/// Ids become topic levels, metric labels, URLs and file names, so they are kept plain.
fn check_id(document: &mut Document, key: &str, id: &str) {
    let plain = id.starts_with(char::is_alphanumeric)
        && id.chars().all(|c| c.is_alphanumeric() || "-_.".contains(c));
    if !plain || id.len() > 64 {
        let fix =
            "Use up to 64 letters, digits, `-`, `_` and `.`, starting with a letter or digit.";
        document.problem(key, format!("{id:?} cannot be used as an id"), fix);
    }
}

/// The machine that `--machine` names, or the only one.
pub fn choose_machine<'a>(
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
