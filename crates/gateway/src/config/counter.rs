//! The keys that any source may have beside its driver's: a counter that shows the PLC to run.

use std::time::Duration;

use grindgate_driver::{Driver, Timebase, with_counter};
use serde_json::{Map, Value, json};

use crate::yaml::{Document, child};

/// They are not the driver's to see.
pub(super) const KEYS: [&str; 2] = ["counter", "counter_ms"];
const DEFAULT_MS: u32 = 1000;
const RANGE_MS: std::ops::RangeInclusive<u32> = 100..=60_000;

pub(super) struct Counter {
    /// The path of the `counter` key.
    pub(super) key: String,
    pub(super) address: String,
    longest_pause: Duration,
}

impl Counter {
    /// The counter of the source at `path`, if it has one.
    pub(super) fn read(document: &mut Document, path: &str) -> Option<Self> {
        let [key, pause_key] = KEYS.map(|key| child(path, key));
        let pause_ms = document.take::<u32>(&pause_key);
        if pause_ms.is_some() && document.get(&key).is_none() {
            document.problem(&pause_key, "there is no `counter`", "Add one, or remove this key.");
        }
        if let Some(pause_ms) = pause_ms.filter(|pause_ms| !RANGE_MS.contains(pause_ms)) {
            let fix = format!("Write {} to {}.", RANGE_MS.start(), RANGE_MS.end());
            document.problem(&pause_key, format!("{pause_ms} is out of range"), fix);
        }
        let longest_pause = Duration::from_millis(pause_ms.unwrap_or(DEFAULT_MS).into());
        Some(Self { address: document.take(&key)?, key, longest_pause })
    }

    /// Has the driver watch it, at this index among the addresses that it reads.
    pub(super) fn watch(
        &self,
        document: &mut Document,
        driver: Box<dyn Driver>,
        index: usize,
    ) -> Box<dyn Driver> {
        if driver.timebase() != Timebase::Gateway {
            document.problem(&self.key, "a simulation or a recording has no PLC", "Remove it.");
        }
        with_counter(driver, index, self.longest_pause)
    }
}

/// The keys' part of the JSON Schema.
pub(super) fn properties() -> Map<String, Value> {
    let counter = json!({
        "description": "The address of a number that the PLC's program keeps changing. While it \
                        stands still, the source's signals are stale.",
        "type": "string",
    });
    let pause = json!({
        "description": "How long `counter` may stand still.",
        "type": "integer",
        "default": DEFAULT_MS,
        "minimum": RANGE_MS.start(),
        "maximum": RANGE_MS.end(),
    });
    KEYS.map(String::from).into_iter().zip([counter, pause]).collect()
}
