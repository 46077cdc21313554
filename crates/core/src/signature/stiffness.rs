//! Pools tau over parts through the set-up's stiffness.
//!
//! Wear and hardness raise tau and Ks together, so their ratio, the stiffness, hardly moves from
//! part to part. Ks is known far better than tau, so the usual stiffness says what this part's tau
//! should be. How far that may be trusted is learned too: the stiffness is followed under several
//! guesses at its scatter, each weighed by how well it foretold every part. A part that disagrees
//! with all of them keeps its own tau.

use serde::{Deserialize, Serialize};

use crate::statistics::{ln_normal, mix, normalise, remember, stored};

const MEMORY: usize = 24;
/// Guesses at the standard deviation of ln stiffness from part to part, with their prior weights.
const SCATTERS: [(f64, f64); 4] = [(0.008, 0.35), (0.025, 0.3), (0.07, 0.2), (0.2, 0.15)];
/// How far ln stiffness may drift with each part.
const DRIFT: f64 = 0.004;
/// The chance of a part that is unlike the others, as when the chuck has slipped, as a density.
const UNLIKE: f64 = 0.02;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Stiffness {
    /// Each part's own ln stiffness, and its standard deviation.
    parts: Vec<(f64, f64)>,
}

impl Stiffness {
    /// A part's ln stiffness and its standard deviation, given the earlier parts as well.
    pub(crate) fn pool(&self, own: f64, sd: f64) -> (f64, f64) {
        let Some((&(first, first_sd), later)) = self.parts.split_first() else { return (own, sd) };
        let (mut weights, mut answers) = (Vec::new(), Vec::new());
        for (scatter, prior) in SCATTERS {
            let noise = |sd: f64| sd * sd + scatter * scatter;
            let (mut usual, mut doubt, mut weight) = (first, noise(first_sd), prior.ln());
            for &(part, sd) in later {
                doubt += DRIFT * DRIFT;
                let like = ln_normal(part - usual, doubt + noise(sd)).exp();
                let gain = doubt / (doubt + noise(sd)) * like / (like + UNLIKE);
                weight += (like + UNLIKE).ln();
                usual += gain * (part - usual);
                doubt *= 1.0 - gain;
            }
            let expected = doubt + DRIFT * DRIFT + scatter * scatter;
            let gain = expected / (expected + sd * sd);
            weights.extend([
                weight + ln_normal(own - usual, expected + sd * sd),
                weight + UNLIKE.ln(),
            ]);
            answers.extend([(usual + gain * (own - usual), gain * sd * sd), (own, sd * sd)]);
        }
        normalise(&mut weights);
        mix(weights
            .into_iter()
            .zip(answers)
            .map(|(share, (mean, variance))| (share, mean, variance)))
    }

    pub(crate) fn learn(&mut self, own: f64, sd: f64) {
        remember(&mut self.parts, (stored(own), stored(sd)), MEMORY);
    }

    /// The model has changed, and would have given each earlier part this much more ln stiffness.
    pub(crate) fn shift(&mut self, by: f64) {
        self.parts.iter_mut().for_each(|part| part.0 = stored(part.0 + by));
    }
}
