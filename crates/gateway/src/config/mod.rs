//! From the configuration file to a checked plan of what to run.

mod checks;
mod counter;
mod file;
mod machine;
mod partial;
mod schema;
mod signals;
mod sources;
mod write_back;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use grindgate_driver::{Driver, Registry};
use grindgate_problem::Problem;
use grindgate_publisher::{MqttConfig, Publisher};
use grindgate_store::StoreConfig;
use grindgate_web::HttpConfig;
use serde_json::Value;

use self::checks::{check_id, check_version};
pub(crate) use self::file::DwellUnit;
use self::file::File;
pub(crate) use self::machine::MachinePlan;
use self::machine::{check_timebases, plan_machine};
pub use self::partial::{RecordedMachine, load_listen, load_recorded_machine};
pub use self::schema::schema;
pub(crate) use self::sources::SourcePlan;
use self::sources::Sources;
pub(crate) use self::write_back::WriteBackPlan;
use crate::yaml::{Document, child};

/// A worker that has nothing to do is woken all the same, which costs a small cell a fifth more CPU.
const MACHINES_FOR_A_WORKER: usize = 16;

/// A sound configuration, with its drivers built and nothing started.
pub struct Config {
    file: PathBuf,
    id: String,
    pub(crate) data_dir: PathBuf,
    pub(crate) http: HttpConfig,
    pub(crate) storage: StoreConfig,
    pub(crate) mqtt: Option<(MqttConfig, Publisher)>,
    /// The sections that a reload cannot change, as they were written.
    pub(crate) fixed: BTreeMap<&'static str, Option<Value>>,
    pub(crate) sources: BTreeMap<String, (SourcePlan, Box<dyn Driver>)>,
    warnings: Vec<String>,
    pub(crate) machines: BTreeMap<String, MachinePlan>,
}

impl Config {
    /// An error lists every mistake in the file, each with its line and a fix.
    pub fn load(path: &Path, registry: &Registry) -> anyhow::Result<Self> {
        Self::from_document(Document::read(path)?, registry)
    }

    /// Reads `text` as if it were the content of `file`.
    pub fn from_text(file: &Path, text: &str, registry: &Registry) -> anyhow::Result<Self> {
        Self::from_document(Document::from_text(file, text)?, registry)
    }

    fn from_document(mut document: Document, registry: &Registry) -> anyhow::Result<Self> {
        check_version(&mut document);
        let config = document.take("").map(|file| Self::plan(&mut document, file, registry));
        document.finish(config)
    }

    /// `gateway.id`.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// `http.listen`.
    pub fn listen(&self) -> &str {
        &self.http.listen
    }

    /// What is allowed, and yet unlikely to be meant. Each is a sentence.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    pub fn machine_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.machines.keys().map(String::as_str)
    }

    /// The sources that some machine uses.
    pub fn source_ids(&self) -> impl ExactSizeIterator<Item = &str> {
        self.sources.keys().map(String::as_str)
    }

    /// Whether the gateway would write to this machine.
    pub fn writes_back(&self, machine: &str) -> bool {
        self.machines.get(machine).is_some_and(|plan| plan.write_back.is_some())
    }

    /// The machine that `--machine` names, or the only one.
    pub fn choose_machine(&self, wanted: Option<&str>) -> anyhow::Result<String> {
        partial::choose_machine(&self.file, self.machines.keys(), wanted)
    }

    /// How many worker threads the async runtime should have.
    pub fn workers(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        // Should a task hang and keep its worker, another must be there to write neutral.
        let least = if self.machine_ids().any(|id| self.writes_back(id)) { 2 } else { 1 };
        self.machines.len().div_ceil(MACHINES_FOR_A_WORKER).min(cores).max(least)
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
        let (sources, unused) = sources.build(document, registry, &data_dir);
        check_timebases(document, &sources, &machines);
        let warnings = (unused.iter())
            .map(|id| format!("No machine uses the source `{id}`, so it is not started."))
            .chain(machines.values().flat_map(|plan| plan.warnings(&sources)))
            .chain(document.warnings())
            .collect();
        let fixed = ["gateway", "http"].map(|key| (key, document.get(key).cloned())).into();
        let (http, storage) = (file.http, file.storage);
        let file = document.file().into();
        Self { file, id, data_dir, http, storage, mqtt, fixed, sources, warnings, machines }
    }
}

fn report(document: &mut Document, section: &str, problems: Vec<Problem>) {
    for problem in problems {
        document.problem(&child(section, &problem.key), problem.cause, problem.fix);
    }
}
