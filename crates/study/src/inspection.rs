//! What a recording holds, and the flags that `analyze` needs for it.

use std::path::Path;

use grindgate_core::Signal;
use grindgate_recording::{Channel, Contents, Inspection, Options, Value, quoted};

use crate::Error;
use crate::offline::{Readings, Settings};

/// Words that show a column to be a spindle's power, wherever they stand in its name.
const POWER_WORDS: [&str; 5] = ["power", "leistung", "load", "pwr", "watt"];
/// A signal with fewer different values is a state or a setting.
const LEVELS_OF_A_MEASUREMENT: usize = 8;
/// A list in a sentence stops after so many entries.
const LISTED: usize = 8;

/// A recording, as `analyze` would read it with `flags` added to those that were given.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Inspected {
    pub found: Inspection,
    /// One word each. Where the user must choose the power, its flag has `COLUMN`.
    pub flags: Vec<String>,
    /// Why each was added, and what is still to be said. Each is a sentence.
    pub remarks: Vec<String>,
}

/// Reads the file, and again after each flag that it turns out to need.
pub fn inspect(path: &Path, settings: &Settings) -> Result<Inspected, Error> {
    let mut options = settings.options.clone();
    let found = grindgate_recording::inspect(path, &options)?;
    let mut inspected = Inspected { found, flags: Vec::new(), remarks: Vec::new() };
    for settle in [Inspected::choose_power, Inspected::choose_power_unit] {
        // A pipe cannot be read twice.
        if settle(&mut inspected, &mut options) && path.is_file() {
            inspected.found = grindgate_recording::inspect(path, &options)?;
        }
    }
    inspected.check_stages(settings);
    Ok(inspected)
}

fn listing(entries: impl Iterator<Item = String>) -> String {
    let mut entries: Vec<_> = entries.take(LISTED + 1).collect();
    entries.iter_mut().skip(LISTED).for_each(|last| "and more".clone_into(last));
    entries.join(", ")
}

impl Inspected {
    fn asks_for(&self, flag: &str) -> bool {
        self.found.problem.as_ref().is_some_and(|problem| problem.fix.contains(flag))
    }

    /// What names a column in a flag.
    fn address(&self, column: &Contents) -> String {
        let namesakes = self.found.columns.iter().filter(|other| other.name == column.name);
        let is_fit = !column.name.is_empty()
            && namesakes.count() == 1
            && !column.name.contains(char::is_control);
        column.number.filter(|_| !is_fit).map_or_else(|| column.name.clone(), |n| n.to_string())
    }

    /// Names the power if only one column could be it. Gives whether `options` changed.
    fn choose_power(&mut self, options: &mut Options) -> bool {
        let asked = self.asks_for("`--power`") || self.asks_for("stands for with `--power-scale`");
        let has_one =
            self.found.columns.iter().any(|column| column.channel == Some(Channel::Power));
        if !asked || has_one || options.channel(Channel::Power).column.is_some() {
            return false;
        }
        let is_measured = |column: &&Contents| {
            column.rises_and_falls
                && column
                    .values
                    .as_ref()
                    .is_none_or(|values| values.len() >= LEVELS_OF_A_MEASUREMENT)
        };
        let mut fitting: Vec<&Contents> = self.found.columns.iter().filter(is_measured).collect();
        let signs: [fn(&Contents) -> bool; 2] = [
            |column| {
                column.unit.as_ref().is_some_and(|unit| Channel::Power.unit_factor(unit).is_some())
            },
            |column| POWER_WORDS.iter().any(|word| column.name.to_lowercase().contains(word)),
        ];
        for sign in signs {
            if fitting.iter().any(|column| sign(column)) {
                fitting.retain(|column| sign(column));
            }
        }
        let names: Vec<_> = fitting.into_iter().map(|column| self.address(column)).collect();
        let [name] = &names[..] else {
            self.flags.extend(["--power".into(), "COLUMN".into()]);
            self.remarks.push(match listing(names.iter().map(|name| quoted(name))) {
                none if none.is_empty() => {
                    "No column rises and falls as a spindle's power does.".into()
                }
                names => format!("Put the wheel spindle's power for COLUMN. It may be {names}."),
            });
            return false;
        };
        self.flags.extend(["--power".into(), name.clone()]);
        self.remarks.push(format!(
            "{} is the likeliest to be the power: check that it is the wheel spindle's.",
            quoted(name)
        ));
        options.channel(Channel::Power).column = Some(name.clone());
        true
    }

    fn choose_power_unit(&mut self, options: &mut Options) -> bool {
        if !self.asks_for("`--power-unit` to W") {
            return false;
        }
        self.flags.extend(["--power-unit".into(), "W".into()]);
        self.remarks.push(
            "The power is too large for kW, and is taken to be in W. If it is in a converter's \
             counts, give `--power-scale` instead."
                .into(),
        );
        options.channel(Channel::Power).unit = Some("W".into());
        true
    }

    /// Leaves out a stage column whose values have no names, at which `analyze` would stop.
    fn check_stages(&mut self, settings: &Settings) {
        let mut columns = self.found.columns.iter_mut();
        let Some(stage) = columns.find(|column| column.channel == Some(Channel::Stage)) else {
            return;
        };
        let mut readings = Readings::new(Signal::Stage, settings);
        let shown = |value: &Value| match value {
            Value::Number(number) => Some(number.to_string()),
            Value::Text(text) => Some(quoted(text)),
            Value::Empty | Value::Bad => None,
        };
        let unknown = stage.values.iter().flatten().filter(|value| readings.read(value).is_err());
        let values = match listing(unknown.filter_map(shown)) {
            _ if stage.values.is_none() && readings.read(&Value::Number(f64::MAX)).is_err() => {
                "values".into()
            }
            none if none.is_empty() => return,
            values => values,
        };
        self.remarks.push(format!(
            "To use {} as the stage, say what its {values} mean, as in `--stage-map 0=idle,1=roughing`.",
            quoted(&stage.name)
        ));
        // One that the user named cannot be named again.
        if settings.options.channels.get(&Channel::Stage).is_none_or(|stage| stage.column.is_none())
        {
            stage.channel = None;
            self.flags.extend(["--stage".into(), "none".into()]);
        }
    }
}
