//! What a column's values mean to the monitor, by the same maps and ranges as on the live machine.

use std::collections::BTreeSet;

use grindgate_core::{Phase, Reading, Signal};
use grindgate_recording::{Raw, Value, ValueMap, quoted};

use super::settings::Settings;
use super::worker::is_held;

/// Reads one signal's values.
pub(crate) struct Readings {
    pub(super) signal: Signal,
    map: ValueMap,
    recipes: BTreeSet<String>,
    valid: Option<[f64; 2]>,
    /// How many values lay outside `valid`.
    invalid: u64,
    /// An empty cell keeps the signal's value.
    is_held: bool,
    /// A held signal's last value, and whether it lay outside `valid`.
    last: (Value, bool),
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
            is_held: is_held(signal),
            last: (Value::Empty, false),
        }
    }

    /// Whether the value tells the monitor anything. Most rows only repeat the stage and the feed.
    #[inline(always)]
    pub(crate) fn is_news(&mut self, value: &Value) -> bool {
        let repeats = self.is_held && *value == self.last.0;
        self.invalid += u64::from(repeats && self.last.1);
        !repeats && !matches!(value, Value::Empty)
    }

    /// A sample of power or vibration that needs no more than taking.
    #[inline(always)]
    pub(crate) fn sample(&self, value: &Value) -> Option<f64> {
        match value {
            Value::Number(number) if !self.is_held && self.is_valid(*number) => Some(*number),
            _ => None,
        }
    }

    /// What news means, or why it is no stage.
    pub(crate) fn read(&mut self, value: &Value) -> Result<Reading, String> {
        let raw = match value {
            Value::Number(number) => Some(Raw::Number(*number)),
            Value::Text(text) => Some(Raw::Text(text)),
            Value::Empty | Value::Bad => None,
        };
        let number = raw.filter(|_| self.valid.is_some()).and_then(|raw| raw.number());
        let is_invalid = number.is_some_and(|number| !self.is_valid(number));
        (self.last, self.invalid) =
            ((value.clone(), is_invalid), self.invalid + u64::from(is_invalid));
        match raw.filter(|_| !is_invalid) {
            None => Ok(Reading::Bad),
            Some(Raw::Number(number)) if self.signal != Signal::Stage => {
                Ok(Reading::Number(number))
            }
            Some(raw) => self.look_up(raw),
        }
    }

    #[inline(always)]
    fn is_valid(&self, number: f64) -> bool {
        self.valid.is_none_or(|[low, high]| (low..=high).contains(&number))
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
