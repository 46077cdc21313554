//! Checks a machine's signals, and works out how each one's raw values are converted.

use std::collections::BTreeMap;

use grindgate_core::{Phase, Reading, Recipe, Signal};
use grindgate_recording::{UnitMiss, ValueMap, unit_factor};
use serde::Deserialize;
use serde_json::Value;

use super::file::{MachineFile, SignalFile};
use super::sources::{Sources, Wiring};
use crate::input::{Conversion, InputPlan};
use crate::yaml::{Document, child, did_you_mean};

const MAX_DELAY_MS: f64 = 1000.0;
/// A meter that smooths for longer than this shows nothing of a cycle.
const MAX_RESPONSE_S: f64 = 10.0;

/// Asks the sources for the machine's signals. Returns power's `response_s`.
pub(super) fn wire(
    document: &mut Document,
    machine: &str,
    file: &MachineFile,
    sources: &mut Sources,
) -> Option<f64> {
    let path = format!("machines.{machine}.signals");
    if !file.signals.contains_key(&Signal::Power) {
        let fix = "Add `power: { source: NAME, address: ADDRESS }`; it is the one signal required.";
        document.problem(&child(&path, "power"), "this key is missing", fix);
    }
    let mut response_s = None;
    for (&signal, written) in &file.signals {
        let path = child(&path, signal.name());
        let mut check = Check { document, path: &path, signal, written };
        check.keys_apply();
        let (delay_s, valid) = (check.delay_s(), check.valid());
        response_s = response_s.or(check.response_s());
        let mut source = sources.find(check.document, &path, &written.source);
        if let Some(conversion) = check.conversion(&mut source, file) {
            let plan = InputPlan::new(machine, signal, conversion);
            source.add_input(InputPlan { delay_s, valid, ..plan });
        }
    }
    response_s
}

/// What a machine's `signals` say about a recording of them.
#[derive(Default)]
pub(super) struct RecordedSignals {
    pub(super) response_s: Option<f64>,
    pub(super) stage_map: ValueMap,
    pub(super) program_map: ValueMap,
    /// In the monitor's units.
    pub(super) valid: BTreeMap<Signal, [f64; 2]>,
    /// The paths of the keys that were passed over, whose mistakes do not matter.
    pub(super) unread: Vec<String>,
}

/// Reads only what bears on a recording, so that no source or address need be there.
pub(super) fn recorded(
    document: &mut Document,
    machine: &str,
    recipes: &BTreeMap<String, Recipe>,
) -> RecordedSignals {
    let path = format!("machines.{machine}.signals");
    let signals = document.get(&path).and_then(Value::as_object).cloned().unwrap_or_default();
    let mut found = RecordedSignals::default();
    for (name, keys) in signals {
        let path = child(&path, &name);
        let (Ok(signal), Value::Object(keys)) = (Signal::deserialize(Value::from(name)), keys)
        else {
            found.unread.push(path);
            continue;
        };
        let mut written = SignalFile::default();
        for key in keys.keys() {
            let (at, has_range) = (child(&path, key), keys.contains_key("valid"));
            match key.as_str() {
                "map" => written.map = document.take(&at).flatten(),
                "response_s" => written.response_s = document.take(&at).flatten(),
                "valid" => written.valid = document.take(&at).flatten(),
                "unit" if has_range => written.unit = document.take(&at).flatten(),
                "on_diameter" if has_range => written.on_diameter = document.take(&at).flatten(),
                _ => found.unread.push(at),
            }
        }
        let mut check = Check { document, path: &path, signal, written: &written };
        found.valid.extend(check.valid().map(|valid| (signal, valid)));
        match signal {
            Signal::Power => found.response_s = check.response_s(),
            Signal::Stage => found.stage_map = check.stage_map(),
            Signal::Program => found.program_map = check.program_map(recipes),
            _ => {}
        }
    }
    found
}

struct Check<'a> {
    document: &'a mut Document,
    path: &'a str,
    signal: Signal,
    written: &'a SignalFile,
}

impl Check<'_> {
    fn problem(&mut self, key: &str, cause: impl Into<String>, fix: impl Into<String>) {
        self.document.problem(&child(self.path, key), cause, fix);
    }

    fn is_numeric(&self) -> bool {
        !matches!(self.signal, Signal::Stage | Signal::Program | Signal::PartId)
    }

    /// A key that would be silently ignored is a mistake.
    fn keys_apply(&mut self) {
        let (written, signal) = (self.written, self.signal);
        let numeric = self.is_numeric();
        let keys = [
            ("scale", written.scale.is_some(), numeric),
            ("offset", written.offset.is_some(), numeric),
            ("unit", written.unit.is_some(), numeric && signal != Signal::Feature),
            (
                "on_diameter",
                written.on_diameter.is_some(),
                matches!(signal, Signal::Feed | Signal::Position),
            ),
            ("map", written.map.is_some(), matches!(signal, Signal::Stage | Signal::Program)),
            ("bits", written.bits.is_some(), signal == Signal::Stage),
            ("response_s", written.response_s.is_some(), signal == Signal::Power),
        ];
        for (key, _, _) in keys.into_iter().filter(|(_, given, applies)| *given && !applies) {
            self.problem(key, format!("`{key}` does not apply to {}", signal.name()), "Remove it.");
        }
    }

    fn delay_s(&mut self) -> f64 {
        let delay_ms = self.written.delay_ms.unwrap_or(0.0);
        if !(0.0..=MAX_DELAY_MS).contains(&delay_ms) {
            self.problem("delay_ms", format!("{delay_ms} is out of range"), "Write 0 to 1000.");
        }
        delay_ms / 1000.0
    }

    fn response_s(&mut self) -> Option<f64> {
        let response_s = self.written.response_s.filter(|_| self.signal == Signal::Power)?;
        if !(0.0..=MAX_RESPONSE_S).contains(&response_s) {
            let fix = format!("Write 0 to {MAX_RESPONSE_S}, in seconds.");
            self.problem("response_s", format!("{response_s} is out of range"), fix);
        }
        Some(response_s)
    }

    /// In the monitor's unit.
    fn valid(&mut self) -> Option<[f64; 2]> {
        let [lowest, highest] = self.written.valid?;
        if lowest >= highest {
            let fix = "Write the lowest value, then the highest, as in `[0, 30]`.";
            self.problem("valid", format!("{lowest} is not below {highest}"), fix);
        }
        let factor = if self.is_numeric() { self.factor() } else { 1.0 };
        Some([lowest * factor, highest * factor])
    }

    fn conversion(&mut self, source: &mut Wiring<'_>, machine: &MachineFile) -> Option<Conversion> {
        if let (Some(bits), Signal::Stage) = (&self.written.bits, self.signal) {
            return Some(self.bits(source, bits));
        }
        let Some(address) = &self.written.address else {
            if !self.document.is_faulty(&child(self.path, "bits")) {
                self.problem("address", "this key is missing", "Add `address`.");
            }
            return None;
        };
        let address = source.read(child(self.path, "address"), address);
        Some(match self.signal {
            Signal::Stage => Conversion::Stage { address, map: self.stage_map() },
            Signal::Program | Signal::PartId => {
                Conversion::Text { address, map: self.program_map(&machine.recipes) }
            }
            _ => self.scaled(address),
        })
    }

    fn stage_map(&mut self) -> ValueMap {
        let names = self.written.map.iter().flat_map(|map| map.values());
        self.runs_alone("map", names.filter_map(|name| Phase::from_name(name)).collect());
        self.map("stage", &Phase::names(), |name| Phase::from_name(name).map(Phase::reading))
    }

    /// With some stages named, `running` would have to stand for all the others.
    fn runs_alone(&mut self, key: &str, phases: Vec<Phase>) {
        if let Some(stage) = Phase::clash(&phases) {
            let cause = format!("`running` stands for a whole cycle, `{}` too", stage.name());
            let fix = "Name each stage and leave `running` out, or keep only `running`, `dressing` and `idle`.";
            self.problem(key, cause, fix);
        }
    }

    fn program_map(&mut self, recipes: &BTreeMap<String, Recipe>) -> ValueMap {
        let names: Vec<_> = recipes.keys().map(String::as_str).collect();
        let known = |name: &str| name == Recipe::DEFAULT_NAME || names.contains(&name);
        self.map("recipe", &names, |name| known(name).then(|| Reading::Text(name.into())))
    }

    fn bits(&mut self, source: &mut Wiring<'_>, bits: &BTreeMap<Phase, String>) -> Conversion {
        if self.written.address.is_some() || self.written.map.is_some() {
            self.problem("bits", "`bits` stands in place of `address` and `map`", "Keep one form.");
        } else if bits.is_empty() {
            self.problem("bits", "no bit is listed", "Add one, as in `roughing: ADDRESS`.");
        }
        self.runs_alone("bits", bits.keys().copied().collect());
        for (stage, bit) in bits {
            if let Some((other, _)) = bits.range(..*stage).find(|(_, other)| *other == bit) {
                let cause = format!("this is the bit of `{}` too", other.name());
                self.problem(&format!("bits.{}", stage.name()), cause, "Give each stage its own.");
            }
        }
        let key = |stage: &Phase| format!("{}.bits.{}", self.path, stage.name());
        Conversion::Bits(
            bits.iter().map(|(stage, bit)| (*stage, source.read(key(stage), bit))).collect(),
        )
    }

    fn map(
        &mut self,
        what: &str,
        known: &[&str],
        read: impl Fn(&str) -> Option<Reading>,
    ) -> ValueMap {
        let mut map = ValueMap::default();
        for (raw, name) in self.written.map.iter().flatten() {
            match read(name) {
                Some(reading) => map.insert(raw, reading),
                None => {
                    let fix = did_you_mean(name, known.iter().copied());
                    self.problem(
                        &format!("map.{raw}"),
                        format!("there is no {what} `{name}`"),
                        fix,
                    );
                }
            }
        }
        map
    }

    fn scaled(&mut self, address: usize) -> Conversion {
        let scale = self.written.scale.unwrap_or(1.0);
        if scale == 0.0 {
            self.problem(
                "scale",
                "a scale of 0 gives a constant",
                "Give the units a raw unit stands for.",
            );
        }
        let (factor, offset) = (self.factor(), self.written.offset.unwrap_or(0.0));
        Conversion::Scaled { address, scale: scale * factor, offset: offset * factor }
    }

    /// From the signal's `unit` to the monitor's.
    fn factor(&mut self) -> f64 {
        let radius = if self.written.on_diameter == Some(true) { 0.5 } else { 1.0 };
        let Some(unit) = &self.written.unit else { return radius };
        let name = self.signal.name();
        let (cause, fix) = match unit_factor(self.signal, unit) {
            Ok(factor) => return radius * factor,
            Err(UnitMiss::NotAmong(units)) => (
                format!("`{unit}` is not a unit of {name}"),
                format!("Use one of: {}; or convert with `scale`.", units.join(", ")),
            ),
            Err(UnitMiss::Unitless) => {
                (format!("`unit` does not apply to {name}"), "Remove it.".into())
            }
        };
        self.problem("unit", cause, fix);
        radius
    }
}
