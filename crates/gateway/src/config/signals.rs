//! Checks a machine's signals, and works out how each one's raw values are converted.

use std::collections::BTreeMap;

use grindgate_core::{Reading, Signal, Stage};
use grindgate_recording::Channel;

use super::file::{MachineFile, SignalFile};
use super::sources::{Sources, Wiring};
use crate::input::{Conversion, InputPlan, ValueMap};
use crate::yaml::{Document, child, did_you_mean};

const MAX_DELAY_MS: f64 = 1000.0;

pub(super) fn wire(
    document: &mut Document,
    machine: &str,
    file: &MachineFile,
    sources: &mut Sources,
) {
    let path = format!("machines.{machine}.signals");
    if !file.signals.contains_key(&Signal::Power) {
        let fix = "Add `power: { source: NAME, address: ADDRESS }`; it is the one signal required.";
        document.problem(&child(&path, "power"), "this key is missing", fix);
    }
    for (&signal, written) in &file.signals {
        let path = child(&path, signal.name());
        let mut check = Check { document, path: &path, signal, written };
        check.keys_apply();
        let delay_s = check.delay_s();
        let mut source = sources.find(check.document, &path, &written.source);
        if let Some(conversion) = check.conversion(&mut source, file) {
            source.add_input(InputPlan { machine: machine.into(), signal, conversion, delay_s });
        }
    }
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

    /// A key that would be silently ignored is a mistake.
    fn keys_apply(&mut self) {
        let (written, signal) = (self.written, self.signal);
        let numeric = !matches!(signal, Signal::Stage | Signal::Program | Signal::PartId);
        let keys = [
            ("scale", written.scale.is_some(), numeric),
            ("offset", written.offset.is_some(), numeric),
            ("unit", written.unit.is_some(), numeric),
            (
                "on_diameter",
                written.on_diameter.is_some(),
                matches!(signal, Signal::Feed | Signal::Position),
            ),
            ("map", written.map.is_some(), matches!(signal, Signal::Stage | Signal::Program)),
            ("bits", written.bits.is_some(), signal == Signal::Stage),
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
            Signal::Stage => {
                let stage = |name: &str| Stage::from_name(name).map(Reading::Stage);
                let map = self.map("stage", &Stage::ALL.map(Stage::name), stage);
                Conversion::Stage { address, map }
            }
            Signal::Program | Signal::PartId => {
                let names: Vec<_> = machine.recipes.keys().map(String::as_str).collect();
                let known = |name: &str| name == "default" || names.contains(&name);
                let recipe = |name: &str| known(name).then(|| Reading::Text(name.into()));
                Conversion::Text { address, map: self.map("recipe", &names, recipe) }
            }
            _ => self.scaled(address),
        })
    }

    fn bits(&mut self, source: &mut Wiring<'_>, bits: &BTreeMap<Stage, String>) -> Conversion {
        if self.written.address.is_some() || self.written.map.is_some() {
            self.problem("bits", "`bits` stands in place of `address` and `map`", "Keep one form.");
        } else if bits.is_empty() {
            self.problem("bits", "no bit is listed", "Add one, as in `roughing: ADDRESS`.");
        }
        for (stage, bit) in bits {
            if let Some((other, _)) = bits.range(..*stage).find(|(_, other)| *other == bit) {
                let cause = format!("this is the bit of `{}` too", other.name());
                self.problem(&format!("bits.{}", stage.name()), cause, "Give each stage its own.");
            }
        }
        let key = |stage: &Stage| format!("{}.bits.{}", self.path, stage.name());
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
        let unit = self.written.unit.as_deref().map_or(1.0, |unit| self.unit_factor(unit));
        let factor = if self.written.on_diameter == Some(true) { unit / 2.0 } else { unit };
        let offset = self.written.offset.unwrap_or(0.0);
        Conversion::Scaled { address, scale: scale * factor, offset: offset * factor }
    }

    fn unit_factor(&mut self, unit: &str) -> f64 {
        // Vibration is reported in whatever unit it comes in.
        let channel = Channel::from_name(self.signal.name()).filter(|c| !c.units().is_empty());
        let Some(channel) = channel else { return 1.0 };
        channel.unit_factor(unit).unwrap_or_else(|| {
            let fix =
                format!("Use one of: {}; or convert with `scale`.", channel.units().join(", "));
            self.problem("unit", format!("`{unit}` is not a unit of {}", self.signal.name()), fix);
            1.0
        })
    }
}
