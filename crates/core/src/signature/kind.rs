//! One kind of cycle.

use serde::{Deserialize, Serialize};

use super::band::Band;
use super::drag::Drag;
use super::outline::{Arrival, Habit, Outline, TRAITS, Trait};
use super::profile::{Estimate, Profile};
use super::stiffness::Stiffness;
use crate::Stage;
use crate::fit::study::EXPONENTS;
use crate::statistics::ln_normal;

/// One trait can count no more than this against a match, in log odds, since one may stray alone.
pub(super) const ONE_TRAIT: f64 = 8.0;
/// The chance, before any part is seen, that force is in proportion to depth, and within how much.
const PROPORTIONAL: f64 = 0.7;
const PROPORTIONAL_WITHIN: f64 = 0.025;
/// An exponent above this is taken as 1. A wheel that dulls within a part looks as bent as that.
const AS_GOOD_AS_ONE: f64 = 0.95;
/// The decay follows the model once this many good fits have pinned the exponent this well.
const CONFIRMING_FITS: u32 = 3;
const CONFIRMED_SD: f64 = 0.05;
/// An exponent as low as this is at the end of what is tried, so the model may not hold at all.
const LOWEST_EXPONENT: f64 = 0.52;

/// What the latest parts were like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Past {
    /// Power at zero feed, above idle: drag and threshold.
    pub base_kw: Option<f64>,
    pub drag_kw: Option<f64>,
    /// Roughing's power above that at zero feed.
    pub cut_kw: Option<f64>,
    pub tau_s: Option<f64>,
    pub duration_s: Option<f64>,
    pub spark_out_s: Option<f64>,
    /// The power just before the wheel left, as a share of the way from idle to the top.
    pub cliff_share: Option<f64>,
    /// How long power took from there to idle, and how many more parts showed that than did not.
    pub tail_s: (f64, u32),
    /// The last cutting stage of each, newest first.
    pub endings: [Option<Stage>; 3],
    /// A fit has found decays, with nothing against them.
    pub decayed: bool,
    /// The cut ends with no decay.
    pub flat: bool,
    /// How many more of the latest parts plainly did so than did not.
    pub flats: u32,
    /// The period of the power's swing, and the time that it was averaged over.
    pub swing_s: Option<(f64, f64)>,
    pub stroke_s: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Signature {
    pub id: u32,
    pub past: Past,
    /// The roughing feed at which power and tau are compared, where no recipe gives it.
    pub feed_mm_s: Option<f64>,
    pub drag: Drag,
    pub band: Band,
    /// From fits with steps of fitted size, and from those with known feeds.
    pub stiffness: [Stiffness; 2],
    pub exponents: Profile,
    exponent: Option<Estimate>,
    /// Good fits with known feeds that ran into spark-out, less the latest that were not good.
    good_fits: u32,
    /// How many parts in a row have left the band.
    pub departures: u32,
    traits: [Habit; TRAITS],
    /// The pause before it, and its level over that of the cycle before.
    pub(super) gap: Habit,
    pub(super) step: Habit,
    /// The last cycle taken for this kind, if it was unlike the others.
    pub(super) stranger: Option<Outline>,
}

impl Signature {
    pub(super) fn new(id: u32) -> Self {
        Self { id, ..Self::default() }
    }

    /// The log odds against a cycle being of this kind, by its timing.
    pub(super) fn distance(&self, outline: &Outline) -> f64 {
        let cost = |(habit, seen): (&Habit, &Option<(f64, f64)>)| {
            seen.map_or(0.0, |(value, slack)| {
                (habit.sigmas(value, slack).powi(2) / 2.0).min(ONE_TRAIT)
            })
        };
        // A later stage that has come or gone, where the same signal shows roughing as ever.
        let staged_otherwise = |(roughing, later): (Trait, Trait)| {
            let [shown, had] = [roughing, later].map(|at| self.traits[at as usize].parts());
            let [shows, has] = [roughing, later].map(|at| outline.traits[at as usize].is_some());
            shows && shown > 1 && had == if has { 0 } else { shown }
        };
        let restaged =
            [(Trait::RoughingTravel, Trait::LaterTravel), (Trait::RoughingTime, Trait::LaterTime)]
                .into_iter()
                .any(staged_otherwise);
        let timing: f64 = self.traits.iter().zip(&outline.traits).map(cost).sum();
        timing + if restaged { ONE_TRAIT } else { 0.0 }
    }

    pub(super) fn is_left_by(&self, cycle: &Arrival) -> bool {
        cycle.course.is_some_and(|course| self.band.judge(course).1.is_some())
    }

    /// The log odds that a kind seen only a few times pays for matching so much.
    pub(super) fn vagueness(&self, outline: &Outline) -> f64 {
        let cost = |(habit, seen): (&Habit, &Option<(f64, f64)>)| {
            seen.map_or(0.0, |(_, slack)| habit.sd(slack).ln())
        };
        self.traits.iter().zip(&outline.traits).map(cost).sum()
    }

    pub(super) fn learn(&mut self, outline: &Outline) {
        for (habit, seen) in self.traits.iter_mut().zip(outline.traits) {
            seen.into_iter().for_each(|(value, _)| habit.learn(value));
        }
    }

    pub(crate) fn exponent(&self) -> f64 {
        self.exponent
            .map_or(1.0, |estimate| estimate.value.clamp(EXPONENTS[EXPONENTS.len() - 1], 1.0))
    }

    /// The standard deviation that doubt about the exponent leaves in ln tau.
    pub(crate) fn exponent_doubt(&self) -> f64 {
        self.exponent.map_or(0.0, |estimate| estimate.tau_doubt)
    }

    pub(crate) fn is_exponent_known(&self) -> bool {
        self.exponent.is_some_and(|estimate| estimate.sd < 2.0 * CONFIRMED_SD)
    }

    pub(crate) fn count_fit(&mut self, good: bool) {
        self.good_fits = match good {
            true => self.good_fits.saturating_add(1).min(2 * CONFIRMING_FITS),
            false => self.good_fits.saturating_sub(1),
        };
    }

    pub(crate) fn is_decay_confirmed(&self) -> bool {
        let pinned =
            |estimate: Estimate| estimate.sd < CONFIRMED_SD && estimate.value > LOWEST_EXPONENT;
        self.good_fits >= CONFIRMING_FITS && self.exponent.is_some_and(pinned)
    }

    /// Takes up what the studies now say.
    pub(crate) fn reconsider_exponent(&mut self) {
        let prior = |exponent: f64| {
            let near_one = ln_normal(1.0 - exponent, PROPORTIONAL_WITHIN.powi(2)).exp();
            2.0 * (PROPORTIONAL * near_one + 1.0 - PROPORTIONAL)
        };
        let settle = |exponent| if exponent > AS_GOOD_AS_ONE { 1.0 } else { exponent };
        self.exponent = Some(self.exponents.estimate(&EXPONENTS, prior, settle));
    }
}
