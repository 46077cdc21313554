//! Gathers what the machines ask of each source, then has its driver check and build it.

use std::collections::BTreeMap;
use std::path::Path;

use grindgate_core::Signal;
use grindgate_driver::{BuildContext, Driver, Registry};
use grindgate_problem::Problem;
use serde_json::{Map, Value};

use super::checks::check_id;
use super::counter::{self, Counter};
use crate::input::{Conversion, InputPlan};
use crate::yaml::{Document, child, did_you_mean};

/// Everything about a source. A reload leaves it running while this stays the same.
#[derive(Clone, Default, PartialEq)]
pub(crate) struct SourcePlan {
    pub(crate) driver: String,
    settings: Map<String, Value>,
    addresses: Vec<String>,
    write_addresses: Vec<String>,
    pub(crate) inputs: Vec<InputPlan>,
}

impl SourcePlan {
    /// Whether both read this machine's power, and in the same way.
    pub(crate) fn reads_power_as(&self, other: &Self, machine: &str) -> bool {
        let power = self.power(machine);
        power.is_some() && power == other.power(machine) && self.settings == other.settings
    }

    /// The address, scale, offset and delay.
    fn power(&self, machine: &str) -> Option<(&str, [f64; 3])> {
        let input =
            self.inputs.iter().find(|i| i.machine == machine && i.signal == Signal::Power)?;
        let Conversion::Scaled { address, scale, offset } = input.conversion else { return None };
        Some((self.addresses.get(address)?, [scale, offset, input.delay_s]))
    }
}

#[derive(Default)]
struct Draft {
    plan: SourcePlan,
    /// Each use of an address, with its key path.
    uses: Vec<(String, String)>,
}

pub(super) struct Sources {
    drafts: BTreeMap<String, Draft>,
    /// Stands in for a source that does not exist, so that the rest of a signal is still checked.
    stand_in: Draft,
}

pub(super) type Built = BTreeMap<String, (SourcePlan, Box<dyn Driver>)>;

impl Sources {
    pub(super) fn new(
        document: &mut Document,
        files: BTreeMap<String, Map<String, Value>>,
    ) -> Self {
        let drafts = files.into_iter().map(|(id, settings)| {
            check_id(document, &child("sources", &id), &id);
            (id, Draft { plan: SourcePlan { settings, ..SourcePlan::default() }, uses: Vec::new() })
        });
        Self { drafts: drafts.collect(), stand_in: Draft::default() }
    }

    /// The source that the `source` key below `path` names.
    pub(super) fn find(&mut self, document: &mut Document, path: &str, id: &str) -> Wiring<'_> {
        if !self.drafts.contains_key(id) && !document.is_faulty(&child("sources", id)) {
            let fix = match self.drafts.is_empty() {
                true => "Add it under `sources`.".into(),
                false => did_you_mean(id, self.drafts.keys().map(String::as_str)),
            };
            document.problem(&child(path, "source"), format!("there is no source `{id}`"), fix);
        }
        self.stand_in = Draft::default();
        Wiring(self.drafts.get_mut(id).unwrap_or(&mut self.stand_in))
    }

    /// The sources to run, and the ids of those that nothing uses.
    pub(super) fn build(
        self,
        document: &mut Document,
        registry: &Registry,
        data_dir: &Path,
    ) -> (Built, Vec<String>) {
        let (mut built, mut unused) = (Built::new(), Vec::new());
        for (id, mut draft) in self.drafts {
            let is_used = !draft.uses.is_empty();
            if !is_used {
                unused.push(id.clone());
            }
            let driver = draft.build(document, registry, &id, data_dir);
            if let Some(driver) = driver.filter(|_| is_used) {
                built.insert(id, (draft.plan, driver));
            }
        }
        (built, unused)
    }
}

/// Adds to what is asked of one source.
pub(super) struct Wiring<'a>(&'a mut Draft);

impl Wiring<'_> {
    /// The index of an address to read, which the file gives at `key`.
    pub(super) fn read(&mut self, key: String, address: &str) -> usize {
        self.0.uses.push((address.into(), key));
        let addresses = &mut self.0.plan.addresses;
        addresses.iter().position(|known| known == address).unwrap_or_else(|| {
            addresses.push(address.into());
            addresses.len() - 1
        })
    }

    /// The index of an address to write; `None` if something else writes it already.
    pub(super) fn write(&mut self, key: String, address: &str) -> Option<usize> {
        self.0.uses.push((address.into(), key));
        let addresses = &mut self.0.plan.write_addresses;
        (!addresses.iter().any(|known| known == address)).then(|| {
            addresses.push(address.into());
            addresses.len() - 1
        })
    }

    pub(super) fn add_input(&mut self, input: InputPlan) {
        self.0.plan.inputs.push(input);
    }
}

impl Draft {
    fn build(
        &mut self,
        document: &mut Document,
        registry: &Registry,
        id: &str,
        data_dir: &Path,
    ) -> Option<Box<dyn Driver>> {
        let path = child("sources", id);
        if !self.plan.settings.contains_key("driver") {
            let fix = format!("Add `driver` with one of: {}.", registry.names().join(", "));
            document.problem(&child(&path, "driver"), "this key is missing", fix);
        }
        self.plan.driver = document.take(&child(&path, "driver"))?;
        let counter = Counter::read(document, &path).map(|counter| {
            let index = Wiring(self).read(counter.key.clone(), &counter.address);
            (counter, index)
        });
        let base_dir = document.base_dir().to_owned();
        let mut context = BuildContext::new(id, &self.plan.addresses, &base_dir);
        (context.write_addresses, context.data_dir) = (&self.plan.write_addresses, data_dir);
        let driver = document.build(&path, |settings| {
            let mut settings = settings.as_object().cloned().unwrap_or_default();
            settings.retain(|key, _| key != "driver" && !counter::KEYS.contains(&key.as_str()));
            let built = registry.build(&self.plan.driver, settings.into(), &context);
            built.map_err(|problems| problems.iter().flat_map(|p| self.locate(&path, p)).collect())
        })?;
        Some(match counter {
            Some((counter, index)) => counter.watch(document, driver, index),
            None => driver,
        })
    }

    /// A driver's complaint about an address belongs at each signal that gives that address.
    fn locate(&self, path: &str, problem: &Problem) -> Vec<Problem> {
        let uses =
            self.uses.iter().filter(|(address, _)| Some(address) == problem.address.as_ref());
        let mut keys: Vec<_> = uses.map(|(_, key)| key.clone()).collect();
        if keys.is_empty() {
            keys.push(child(path, &problem.key));
        }
        keys.into_iter().map(|key| Problem::new(key, &problem.cause, &problem.fix)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;

    fn plan(rate_hz: u32, machines: &str) -> SourcePlan {
        let text = format!(
            "version: 1\ngateway: {{ id: g }}\n\
             sources: {{ s: {{ driver: mock, rate_hz: {rate_hz} }} }}\nmachines: {{ {machines} }}"
        );
        let mut registry = Registry::default();
        registry.register::<grindgate_driver_mock::Config>();
        Config::from_text("cell.yaml".as_ref(), &text, &registry)
            .unwrap()
            .sources
            .remove("s")
            .unwrap()
            .0
    }

    #[test]
    fn another_machine_on_the_source_leaves_power_as_it_was_and_a_new_scale_or_setting_does_not() {
        let machine = "m: { signals: { power: { source: s, address: power } } }";
        let neighbour = "a: { signals: { power: { source: s, address: feed } } }";
        let same = |new: SourcePlan| new.reads_power_as(&plan(100, machine), "m");
        assert!(same(plan(100, &format!("{neighbour}, {machine}"))));
        assert!(!same(plan(100, &machine.replace("source: s", "source: s, scale: 2"))));
        assert!(!same(plan(200, machine)));
    }
}
