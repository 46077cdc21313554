//! How the wheel sounded when it was fresh.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::spectrum::Spectrum;

const LINES: usize = 24;
/// Recipes beyond this many between two dressings get no growth over parts.
const RECIPES: usize = 16;

/// What the chatter watch needs to resume after a restart.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct ChatterState {
    /// By recipe, the first part that was seen since dressing.
    fresh: BTreeMap<String, Fingerprint>,
}

impl ChatterState {
    pub(super) fn fingerprint(&self, recipe: &str) -> Option<&Fingerprint> {
        self.fresh.get(recipe)
    }

    /// Keeps this part's lines, unless an earlier part's are kept.
    pub(super) fn offer(&mut self, recipe: &str, loudest: &Spectrum) {
        if self.fresh.len() < RECIPES && !self.fresh.contains_key(recipe) {
            self.fresh.insert(recipe.into(), Fingerprint::of(loudest));
        }
    }
}

/// A part's strongest lines as frequency and amplitude, strongest first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Fingerprint(Vec<(f32, f32)>);

impl Fingerprint {
    fn of(spectrum: &Spectrum) -> Self {
        let line = |bin| (spectrum.frequency_hz(bin) as f32, spectrum.amplitude(bin) as f32);
        Self(spectrum.peaks().into_iter().take(LINES).map(line).collect())
    }

    /// The most that the amplitude can have been near this frequency. Where no line is kept, it
    /// was below the weakest that is.
    pub(super) fn amplitude(&self, frequency_hz: f64, bin_hz: f64) -> Option<f64> {
        // Chatter moves from one lobe to the next as the wheel dulls.
        let reach_hz = (0.03 * frequency_hz).max(2.0 * bin_hz);
        let near = self.0.iter().find(|(hz, _)| (f64::from(*hz) - frequency_hz).abs() <= reach_hz);
        near.or(self.0.last()).map(|&(_, amplitude)| f64::from(amplitude)).filter(|a| *a > 0.0)
    }
}
