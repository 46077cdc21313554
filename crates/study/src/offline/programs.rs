//! Notices when parts of different programs are judged as one recipe's.
//!
//! Tau and power depend on the part, so a change of program would pass for wear or a dressing.

use std::collections::BTreeSet;
use std::sync::Arc;

use grindgate_core::{MachineSetup, Reading, Recipe};
use grindgate_recording::quoted;

pub(super) struct Programs {
    /// The programs that have a recipe of their own.
    apart: BTreeSet<String>,
    /// The recipe that every other program gets.
    shared: String,
    /// The first two of those.
    seen: Vec<Arc<str>>,
}

impl Programs {
    /// `fixed` is the recipe for every part, if there is one.
    pub(super) fn new(setup: &MachineSetup, fixed: Option<&str>) -> Self {
        let apart = setup.recipes.keys().filter(|_| fixed.is_none()).cloned().collect();
        Self { apart, shared: fixed.unwrap_or(Recipe::DEFAULT_NAME).to_owned(), seen: Vec::new() }
    }

    pub(super) fn see(&mut self, reading: &Reading) {
        let Reading::Text(program) = reading else { return };
        if self.seen.len() < 2 && !self.seen.contains(program) && !self.apart.contains(&**program) {
            self.seen.push(program.clone());
        }
    }

    pub(super) fn note(&self) -> Option<String> {
        let [first, second] = &self.seen[..] else { return None };
        Some(format!(
            "programs {} and {} both count as recipe {}, so their parts share one wear trend and \
             one set of figures: give each its own recipe in `--config`, or split the file",
            quoted(first),
            quoted(second),
            quoted(&self.shared)
        ))
    }
}
