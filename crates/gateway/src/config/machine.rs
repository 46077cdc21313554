//! From one machine's part of the file to its plan.

use std::collections::BTreeMap;

use grindgate_core::{MachineSetup, Recipe, Signal};
use grindgate_driver::Timebase;

use super::checks::check_id;
use super::file::MachineFile;
use super::signals;
use super::sources::{Built, Sources};
use super::write_back::{self, WriteBackPlan};
use crate::yaml::{Document, child};

pub(crate) struct MachinePlan {
    pub(crate) setup: MachineSetup,
    /// The source of each signal.
    pub(crate) sources: BTreeMap<Signal, String>,
    pub(crate) write_back: Option<WriteBackPlan>,
}

impl MachinePlan {
    pub(super) fn warnings(&self, sources: &Built) -> Vec<String> {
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
        if let Some(plan) = &self.write_back
            && let Some((_, driver)) = sources.get(&plan.source)
        {
            warnings.extend(plan.misfits(machine, driver.as_ref()));
        }
        warnings
    }
}

pub(super) fn plan_machine(
    document: &mut Document,
    gateway: &str,
    machine: String,
    mut file: MachineFile,
    sources: &mut Sources,
) -> MachinePlan {
    let path = child("machines", &machine);
    check_id(document, &path, &machine);
    prepare_recipes(document, &child(&path, "recipes"), &mut file.recipes);
    let response_s = signals::wire(document, &machine, &file, sources);
    let write_back = (file.write_back.as_ref())
        .and_then(|write_back| write_back::plan(document, &path, write_back, sources));
    let mut setup = MachineSetup::default();
    setup.gateway = gateway.into();
    setup.machine = machine;
    setup.signals = file.signals.keys().copied().collect();
    setup.recipes = file.recipes;
    setup.response_s = response_s;
    let sources = file.signals.into_iter().map(|(signal, file)| (signal, file.source)).collect();
    MachinePlan { setup, sources, write_back }
}

pub(super) fn prepare_recipes(
    document: &mut Document,
    path: &str,
    recipes: &mut BTreeMap<String, Recipe>,
) {
    for (name, recipe) in recipes {
        for problem in crate::recipes::prepare(recipe, document.base_dir()) {
            document.problem(&child(&child(path, name), &problem.key), problem.cause, problem.fix);
        }
    }
}

/// A simulation or a recording keeps its own time, which lines up with no other source's. Nor does
/// it say anything about a real machine, so advice drawn from it must never be written to one.
pub(super) fn check_timebases(
    document: &mut Document,
    built: &Built,
    machines: &BTreeMap<String, MachinePlan>,
) {
    let keeps_own_time = |id: &&String| {
        built.get(*id).is_some_and(|(_, driver)| driver.timebase() != Timebase::Gateway)
    };
    for (machine, plan) in machines {
        let Some(own) = plan.sources.values().find(keeps_own_time) else { continue };
        for (signal, _) in plan.sources.iter().filter(|(_, source)| *source != own) {
            document.problem(
                &format!("machines.{machine}.signals.{}.source", signal.name()),
                format!("`{own}` keeps its own time, so no other source can be lined up with it"),
                format!("Take all of this machine's signals from `{own}`, or none."),
            );
        }
        if plan.write_back.as_ref().is_some_and(|write_back| write_back.source != *own) {
            document.problem(
                &format!("machines.{machine}.write_back.source"),
                format!("`{own}` is a simulation or a recording, and may steer no other source"),
                "Set `enabled: false`, or read the signals from the machine that is written to.",
            );
        }
    }
}
