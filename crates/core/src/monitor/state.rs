//! What a monitor keeps across restarts.
//!
//! Every later release must open this format. A key may be added, with a default. Any other change
//! takes a new version, a migration here, and a new fixture beside `state-v2.json`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::advice::Norms;
use crate::chatter::ChatterState;
use crate::signature::Memory;
use crate::wheel::{FirstWheel, Wheel};

const VERSION: u64 = 2;

/// Why saved state could not be restored.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum RestoreError {
    #[error(
        "the saved wheel state has version {0}, and this release reads versions 1 to {VERSION}; run a \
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
    pub parts: u64,
    /// The last cycle's recipe, and the signatures of its part's plunges.
    pub recipe: Option<String>,
    pub family: Vec<u32>,
    /// How many more of the latest parts fell to the default recipe than did not.
    pub defaulted: u32,
    pub wheel: Wheel,
    /// By signature. Version 1 kept them by recipe, and those wait for the recipe's first signature.
    pub usual: Vec<(u32, Norms)>,
    pub norms: BTreeMap<String, Norms>,
    pub chatter: ChatterState,
}

/// The state, with the signatures that the analyzer holds.
#[derive(Serialize, Deserialize)]
struct Whole<S, M> {
    #[serde(flatten)]
    state: S,
    #[serde(default)]
    signatures: M,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct FirstState {
    recipe: Option<String>,
    wheel: FirstWheel,
    norms: BTreeMap<String, Norms>,
    chatter: ChatterState,
}

impl State {
    /// Returns the signatures. On an error, only the counters are taken, if they can be.
    pub(super) fn restore(&mut self, text: &str) -> Result<Memory, RestoreError> {
        let saved: Counters = serde_json::from_str(text)?;
        (self.counters, self.parts) = (Counters { version: VERSION, ..saved }, saved.cycles);
        let signatures = match saved.version {
            1 => {
                let FirstState { recipe, wheel, norms, chatter } = serde_json::from_str(text)?;
                (self.wheel, self.family) = (wheel.migrate(recipe.as_deref()), Vec::new());
                (self.recipe, self.norms, self.chatter) = (recipe, norms, chatter);
                Memory::default()
            }
            VERSION => {
                let Whole { state, signatures } = serde_json::from_str(text)?;
                *self = state;
                signatures
            }
            version => return Err(RestoreError::Version(version)),
        };
        self.wheel.refresh();
        Ok(signatures)
    }

    pub(super) fn save(&self, signatures: &Memory) -> String {
        let whole = Whole { state: self, signatures };
        serde_json::to_string(&whole).expect("the state is plain values under text keys")
    }
}
