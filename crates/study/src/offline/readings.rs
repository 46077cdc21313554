//! What a column's values mean to the monitor, by the same maps and ranges as on the live machine.

use std::collections::BTreeSet;

use grindgate_core::{Phase, Reading, Signal};
use grindgate_recording::{Raw, Value, ValueMap, quoted};

use super::settings::Settings;

/// Reads one signal's values.
pub(crate) struct Readings {
    pub(super) signal: Signal,
    map: ValueMap,
    recipes: BTreeSet<String>,
    valid: Option<[f64; 2]>,
    /// How many values lay outside `valid`.
    invalid: u64,
    /// The last value that was looked up. Nearly every row repeats the one before.
    last: Option<(Value, Reading)>,
}

impl Readings {
    pub(crate) fn new(signal: Signal, settings: &Settings) -> Self {
        let (map, recipes) = match signal {
            Signal::Stage => (settings.stage_map.clone(), BTreeSet::new()),
            Signal::Program => {
                (settings.program_map.clone(), settings.setup.recipes.keys().cloned().collect())
            }
            _ => Default::default(),
        };
        Self {
            signal,
            map,
            recipes,
            valid: settings.valid.get(&signal).copied(),
            invalid: 0,
            last: None,
        }
    }

    /// The reading, `None` for an empty cell, or why the value is no stage.
    #[inline]
    pub(crate) fn read(&mut self, value: &Value) -> Result<Option<Reading>, String> {
        let raw = match value {
            Value::Empty => return Ok(None),
            Value::Bad => return Ok(Some(Reading::Bad)),
            Value::Number(number) => Raw::Number(*number),
            Value::Text(text) => Raw::Text(text),
        };
        if let Some([low, high]) = self.valid
            && raw.number().is_some_and(|number| !(low..=high).contains(&number))
        {
            self.invalid += 1;
            return Ok(Some(Reading::Bad));
        }
        if let (Raw::Number(number), false) = (raw, self.signal == Signal::Stage) {
            return Ok(Some(Reading::Number(number)));
        }
        if self.last.as_ref().is_none_or(|(last, _)| last != value) {
            self.last = Some((value.clone(), self.look_up(raw)?));
        }
        Ok(self.last.as_ref().map(|(_, reading)| reading.clone()))
    }

    fn look_up(&self, raw: Raw<'_>) -> Result<Reading, String> {
        match raw {
            Raw::Number(number) => self
                .map
                .stage(raw)
                .ok_or_else(|| format!("stage {number} is a number that has no name")),
            Raw::Text(text) if self.signal == Signal::Stage => {
                self.map.stage(raw).ok_or_else(|| format!("{} is not a stage", quoted(text)))
            }
            // `record` writes the recipe that the map gave, which must not fall to `other` now.
            Raw::Text(text) if self.recipes.contains(text) && !self.map.lists(raw) => {
                Ok(Reading::Text(text.into()))
            }
            Raw::Text(_) => Ok(self.map.text(raw)),
        }
    }

    pub(super) fn note(&self) -> Option<String> {
        let ([low, high], name) = (self.valid.filter(|_| self.invalid > 0)?, self.signal.name());
        Some(format!(
            "{name} samples outside `valid`, {low} to {high}, and read as unknown: {}",
            self.invalid
        ))
    }
}

pub(super) fn stage_fix() -> String {
    format!(
        "Say what each value means with `--stage-map 0=idle,1=roughing` or the machine's stage \
         `map` in `--config`, or leave the column out with `--stage none`. The stages are {}.",
        Phase::names().join(", ")
    )
}
