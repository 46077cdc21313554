//! What tells one kind of cycle from another, and how alike two are.

use serde::{Deserialize, Serialize};

use super::band::Course;
use crate::statistics::stored;

/// Until parts say otherwise, a trait's logarithm scatters by this much, and that guess counts
/// as this many parts.
const SCATTER: f64 = 0.1;
const GUESS_PARTS: f64 = 2.0;
/// A trait is a mean over about this many of the latest parts.
const MEMORY: u32 = 24;

/// Something that the program sets, and wear leaves alone.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Trait {
    RoughingFeed,
    RoughingTravel,
    LaterTravel,
    RoughingTime,
    LaterTime,
    Dwell,
    /// The two times again, as power alone shows them.
    HighTime,
    FallingTime,
}

pub(super) const TRAITS: usize = Trait::FallingTime as usize + 1;

/// A whole cycle in a few numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Outline {
    /// The logarithm of each trait, and how far wear or coarse signals may move it.
    pub(super) traits: [Option<(f64, f64)>; TRAITS],
    /// The logarithm of the cut's power.
    pub(super) level: f64,
    pub(super) ln_length: f64,
}

impl Outline {
    pub(crate) fn new(cut_kw: f64, length_s: f64) -> Self {
        Self { level: stored(cut_kw.ln()), ln_length: stored(length_s.ln()), ..Self::default() }
    }

    /// `slack` is in the value's unit.
    pub(crate) fn set(&mut self, which: Trait, value: f64, slack: f64) {
        let known = (value + slack).is_finite() && value > 0.0;
        self.traits[which as usize] = known.then(|| (stored(value.ln()), stored(slack / value)));
    }
}

/// How a cycle came, after the one before.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Arrival<'a> {
    /// The pause before it, if the cycle before was seen.
    pub gap_s: Option<f64>,
    /// The drag stayed on through the pause.
    pub joined: bool,
    /// The stage signal showed a dressing in the pause.
    pub dressed: bool,
    /// The part's id changed. One that did not may be a batch's, and says nothing.
    pub other_part: bool,
    pub feature: Option<u32>,
    /// The recipe has one limit on tau for the whole part, which speaks for one plunge.
    pub one_tau: bool,
    /// Only a complete cycle has one.
    pub course: Option<&'a Course>,
    /// Only a complete cycle has one.
    pub outline: Option<Outline>,
}

/// The mean and the scatter of a logarithm over recent parts.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Habit(u32, f64, f64);

impl Habit {
    pub(super) fn parts(&self) -> u32 {
        self.0
    }

    pub(super) fn usual(&self) -> Option<f64> {
        (self.0 > 0).then_some(self.1)
    }

    /// How many standard deviations the value is above the usual; 0 if nothing is usual yet.
    pub(super) fn sigmas(&self, value: f64, slack: f64) -> f64 {
        self.usual().map_or(0.0, |usual| (value - usual) / self.sd(slack))
    }

    pub(super) fn sd(&self, slack: f64) -> f64 {
        let parts = f64::from(self.0.clamp(1, MEMORY));
        let variance =
            (GUESS_PARTS * SCATTER * SCATTER + parts * self.2) / (GUESS_PARTS + parts - 1.0);
        (variance * (1.0 + 1.0 / parts)).sqrt().hypot(slack)
    }

    pub(super) fn learn(&mut self, value: f64) {
        self.0 = self.0.saturating_add(1);
        let (share, above) = (1.0 / f64::from(self.0.min(MEMORY)), value - self.1);
        self.1 = stored(self.1 + share * above);
        self.2 = stored((1.0 - share) * (self.2 + share * above * above));
    }
}
