//! What a monitor keeps across restarts.
//!
//! Every later release must open this format. A key may be added, with a default. Any other change
//! takes a new version, a migration here, and a new fixture beside `state-v1.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::advice::Norms;
use crate::chatter::ChatterState;
use crate::wheel::Wheel;

const VERSION: u64 = 1;

/// Why saved state could not be restored.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RestoreError {
    #[error(
        "the saved wheel state has version {0}, and this release reads version {VERSION}; run a \
         newer release, or let the wheel be learned again"
    )]
    Version(u64),
    #[error("the saved wheel state is damaged ({0}); the wheel will be learned again")]
    Damaged(#[from] serde_json::Error),
}

/// The keys that every version has, so that numbering outlives state that cannot be read.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Counters {
    version: u64,
    pub cycles: u64,
    pub events: u64,
}

impl Default for Counters {
    fn default() -> Self {
        Self { version: VERSION, cycles: 0, events: 0 }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct State {
    #[serde(flatten)]
    pub counters: Counters,
    /// The last cycle's recipe.
    pub recipe: Option<String>,
    pub wheel: Wheel,
    pub norms: BTreeMap<String, Norms>,
    pub chatter: ChatterState,
}

impl State {
    /// On an error, only the counters are taken, if they can be.
    pub(super) fn restore(&mut self, text: &str) -> Result<(), RestoreError> {
        let saved: Counters = serde_json::from_str(text)?;
        self.counters = Counters { version: VERSION, ..saved };
        if saved.version != VERSION {
            return Err(RestoreError::Version(saved.version));
        }
        *self = serde_json::from_str(text)?;
        Ok(())
    }

    pub(super) fn save(&self) -> String {
        serde_json::to_string(self).expect("the state is plain values under text keys")
    }
}
