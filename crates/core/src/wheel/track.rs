//! How one kind of cycle sees the wheel. Everything here is a stored format.
//!
//! A wide seat draws more power than a narrow one from the same wheel, so each kind has a constant
//! between the logarithm of its power and the wheel's dullness. A new kind takes the constant that
//! leaves the wheel as it was. Tau goes with power, but for an excess that drifts: glazing raises
//! power alone, and a loose chuck raises tau alone.

use serde::{Deserialize, Serialize};

use crate::statistics::{remember, stored};

/// How far the excess may drift with each part, and with each change of dullness as a share of it.
const EXCESS_DRIFT: f64 = 0.015;
const EXCESS_WITH_WEAR: f64 = 0.25;
/// The excess at the sharpest is a mean over about this many parts.
const SHARP_PARTS: f64 = 4.0;
/// An excess counts once it has moved by this many standard deviations, and in full at twice that.
const EXCESS_SIGMAS: f64 = 2.0;
/// A new kind's constant is averaged until the blanks' scatter leaves this in it, or over this many.
const CONSTANT_SD: f64 = 0.025;
const MOST_CALIBRATING: f64 = 4.0;
/// Tau is followed until this many cycles in a row have had no good fit.
const TAU_LASTS: u32 = 8;
/// How many other part numbers of the same timing are remembered.
const OTHERS: usize = 4;

/// What a sound cycle says of the wheel.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Evidence {
    /// The cut's power and tau at the programmed feed, each with the standard deviation of its ln.
    pub power: Option<(f64, f64)>,
    pub tau: Option<(f64, f64)>,
    /// How much ln power and ln tau have changed through what was learned, and not through wear.
    pub rebased: f64,
    pub remodelled: f64,
    /// The drag, where a good fit or a level in air shows it. Too high a guess would raise the feed.
    pub drag_kw: Option<f64>,
}

/// A cycle, as the wheel is told of it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Part<'a> {
    pub signature: u32,
    pub recipe: &'a str,
    pub evidence: Evidence,
    /// The residual in um, and the power of tau that it goes with.
    pub residual: Option<(f64, f64)>,
    pub threshold_kw: Option<f64>,
    pub exponent: Option<f64>,
}

/// The best guess at the cycle to come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct NextPart {
    pub tau_s: Option<f64>,
    /// Grinding power at the programmed roughing feed.
    pub cut_kw: Option<f64>,
    pub drag_kw: Option<f64>,
    threshold_kw: f64,
    exponent: f64,
}

impl NextPart {
    /// The power at the programmed feed of a cut in proportion to its feed that, like this one,
    /// draws `target_kw` at some override.
    pub(crate) fn full_feed_kw(&self, target_kw: f64) -> Option<f64> {
        let cut_kw = self.cut_kw?;
        let share = ((target_kw - self.threshold_kw) / (cut_kw - self.threshold_kw))
            .powf(1.0 / self.exponent);
        Some(if share.is_normal() && share > 0.0 { target_kw / share } else { cut_kw })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Track {
    /// 0 for what an earlier release knew of a recipe, until a signature takes it over.
    pub signature: u32,
    pub recipe: String,
    /// Ln power less dullness, and how many parts it is the mean of.
    pub constant: Option<(f64, f64)>,
    /// The constants of other part numbers that only their power tells from this one.
    pub others: Vec<f64>,
    /// Ln tau less ln power, and its variance. That is `None` until a part has had both.
    pub excess: f64,
    pub excess_variance: Option<f64>,
    /// The constant was found from tau, and no part has had power to go with it.
    pub is_by_tau: bool,
    /// The same two on the wheel at its sharpest.
    sharp: Option<(f64, f64)>,
    /// How many cycles ago tau was last known.
    pub tau_age: Option<u32>,
    /// Ln of the last residual and of its tau, and the power of tau that it goes with.
    pub residual: Option<[f64; 3]>,
    last_ln_kw: Option<f64>,
    pub drag_kw: Option<f64>,
    threshold_kw: f64,
    exponent: Option<f64>,
    pub carried: Option<Carried>,
}

/// What version 1 judged a wheel by. It holds until the next dressing, so that an upgrade does not
/// move the part on which that is called for.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Carried {
    /// Tau on the first part after a dressing.
    pub fresh_s: f64,
    /// Tau on the last part that counted, with no smoothing.
    pub latest_s: Option<f64>,
}

impl Track {
    /// For a recipe of which only tau is known.
    pub(super) fn from_tau(recipe: &str, carried: Carried) -> Self {
        let constant = Some((stored(carried.fresh_s.ln()), MOST_CALIBRATING));
        Self {
            carried: Some(carried),
            recipe: recipe.to_owned(),
            constant,
            is_by_tau: true,
            tau_age: Some(0),
            ..Self::default()
        }
    }

    /// Takes in a cycle. Returns the best guess at its ln power, and the standard deviation of that.
    pub(super) fn see(&mut self, part: &Part, at_sharpest: bool) -> Option<(f64, f64)> {
        let Evidence { power, tau, rebased, remodelled, drag_kw } = part.evidence;
        // Both compare with the cycle before, and what an earlier release knew has none.
        let (rebased, remodelled) = self.last_ln_kw.map_or((0.0, 0.0), |_| (rebased, remodelled));
        self.shift(rebased);
        self.excess += remodelled;
        self.sharp = self.sharp.map(|(excess, variance)| (stored(excess + remodelled), variance));
        self.tau_age =
            if tau.is_some() { Some(0) } else { self.tau_age.map(|age| age.saturating_add(1)) };
        let ln = |(value, sd): (f64, f64)| {
            Some((value.ln(), sd * sd)).filter(|ln| (ln.0 + ln.1).is_finite())
        };
        let (ln_kw, variance) = match (power.and_then(ln), tau.and_then(ln)) {
            (Some(power), Some(tau)) => self.combine(power, tau, at_sharpest),
            (None, Some((ln_tau, variance)))
                if self.constant.is_none() || self.is_by_tau || self.excess_variance.is_some() =>
            {
                self.is_by_tau |= self.constant.is_none();
                (ln_tau - self.excess, variance)
            }
            (power, _) => {
                let power = power?;
                // With nothing to link power to tau, it starts as a new kind does.
                self.constant.take_if(|_| std::mem::take(&mut self.is_by_tau));
                power
            }
        };
        self.last_ln_kw = Some(stored(ln_kw));
        let residual = part.residual.zip(tau).filter(|((um, _), _)| *um > 0.0);
        self.residual = residual
            .map(|((um, power), (tau_s, _))| [um.ln(), tau_s.ln(), power].map(stored))
            .or(self.residual);
        self.drag_kw = drag_kw.map(stored).or(self.drag_kw);
        self.threshold_kw = part.threshold_kw.unwrap_or(self.threshold_kw);
        self.exponent = part.exponent.or(self.exponent);
        Some((ln_kw, variance.sqrt()))
    }

    /// Weighs power and tau by how well each is known, and moves the excess by what is left over.
    fn combine(
        &mut self,
        (ln_kw, of_kw): (f64, f64),
        (ln_tau, of_tau): (f64, f64),
        at_sharpest: bool,
    ) -> (f64, f64) {
        let miss = ln_tau - self.excess - ln_kw;
        let (answer, variance) = match self.excess_variance {
            None => {
                let by_tau = std::mem::take(&mut self.is_by_tau);
                self.constant = self
                    .constant
                    .map(|(constant, parts)| (constant - if by_tau { miss } else { 0.0 }, parts));
                self.excess += miss;
                ((ln_kw, of_kw.min(of_tau)), of_tau)
            }
            Some(variance) => {
                // Power that is poorly known shows no change of dullness.
                let worn = self
                    .last_ln_kw
                    .filter(|_| of_kw < of_tau + variance + EXCESS_DRIFT.powi(2))
                    .map_or(0.0, |last| ln_kw - last);
                let variance = variance + EXCESS_DRIFT.powi(2) + (EXCESS_WITH_WEAR * worn).powi(2);
                let total = variance + of_tau + of_kw;
                self.excess += miss * variance / total;
                let answer = (ln_kw + miss * of_kw / total, of_kw * (1.0 - of_kw / total));
                (answer, (variance * (1.0 - variance / total)).min(variance.max(of_tau)))
            }
        };
        (self.excess, self.excess_variance) = (stored(self.excess), Some(stored(variance)));
        if at_sharpest || self.sharp.is_none() {
            let (excess, doubt) = self.sharp.unwrap_or((self.excess, variance));
            let gain = (doubt / (doubt + variance + 1e-12)).max(1.0 / SHARP_PARTS);
            self.sharp = Some((
                stored(excess + gain * (self.excess - excess)),
                stored(doubt + gain * (variance - doubt)),
            ));
        }
        answer
    }

    /// Ln power has changed by this much for a reason other than wear.
    fn shift(&mut self, by: f64) {
        self.constant = self.constant.map(|(constant, parts)| (stored(constant + by), parts));
        if self.excess_variance.is_some() {
            self.excess = stored(self.excess - by);
            self.sharp = self.sharp.map(|(excess, variance)| (stored(excess - by), variance));
        }
    }

    /// The dullness that this ln power stands for. A kind that is new takes it as `expected`, and
    /// says nothing until its constant is known well enough among blanks of this scatter.
    pub(super) fn dullness(&mut self, ln_kw: f64, expected: f64, scatter: f64) -> Option<f64> {
        let (constant, parts) = self.constant.unwrap_or((0.0, 0.0));
        let needed = (scatter / CONSTANT_SD).powi(2).clamp(1.0, MOST_CALIBRATING).round();
        if parts >= needed {
            self.constant = Some((constant, MOST_CALIBRATING));
            return Some(ln_kw - constant);
        }
        let constant = stored(constant + (ln_kw - expected - constant) / (parts + 1.0));
        self.constant =
            Some((constant, if parts + 1.0 >= needed { MOST_CALIBRATING } else { parts + 1.0 }));
        (needed == 1.0).then_some(ln_kw - constant)
    }

    /// Parts of another number have come, whose ln power is this much higher.
    pub(super) fn step(&mut self, by: f64) {
        let Some((constant, parts)) = self.constant else { return };
        self.others.retain(|other| (other - constant - by).abs() > CONSTANT_SD);
        remember(&mut self.others, constant, OTHERS);
        self.constant = Some((stored(constant + by), parts));
    }

    /// A dressing may undo what wear did to the excess.
    pub(super) fn dressed(&mut self) {
        self.carried = None;
        let moved = self.sharp.map_or(0.0, |(excess, _)| self.excess - excess);
        self.excess_variance =
            self.excess_variance.map(|variance| stored(variance + moved * moved));
    }

    /// Ln power at a dullness of 0.
    pub(super) fn ln_kw(&self) -> Option<f64> {
        self.constant.map(|constant| constant.0).filter(|_| !self.is_by_tau)
    }

    /// Ln tau at a dullness of 0, while fits give it.
    pub(super) fn ln_tau(&self) -> Option<f64> {
        self.tau_age
            .filter(|age| *age < TAU_LASTS)
            .and(self.constant)
            .map(|constant| constant.0 + self.excess)
    }

    /// How much more ln tau has risen than ln power since the wheel was at its sharpest.
    pub(super) fn tau_alone(&self) -> f64 {
        let Some(((sharp, doubt), variance)) = self.sharp.zip(self.excess_variance) else {
            return 0.0;
        };
        let sigmas = (self.excess - sharp).abs() / (doubt + variance + EXCESS_DRIFT.powi(2)).sqrt();
        (self.excess - sharp) * (sigmas / EXCESS_SIGMAS - 1.0).clamp(0.0, 1.0)
    }

    pub(super) fn next_part(&self, dullness: f64) -> NextPart {
        let at =
            |ln: Option<f64>| ln.map(|ln| (ln + dullness).exp()).filter(|value| value.is_normal());
        NextPart {
            tau_s: at(self.ln_tau()),
            cut_kw: at(self.ln_kw()),
            drag_kw: self.drag_kw,
            threshold_kw: self.threshold_kw,
            exponent: self.exponent.unwrap_or(1.0),
        }
    }
}
