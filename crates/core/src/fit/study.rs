//! What one part says of the signal's lag and of the force exponent.
//!
//! One part seldom settles either. So it is fitted again at each of a few values, and how well it
//! fits at each is handed on, to be summed over parts.

use super::curve::{Curve, DELAY, LN_TAU};
use super::fitter::Fitter;
use super::pass::Solved;

/// The lags that are tried, in seconds.
pub(crate) const LAGS_S: [f64; 12] =
    [0.0, 0.03, 0.06, 0.09, 0.13, 0.2, 0.3, 0.42, 0.56, 0.73, 0.94, 1.2];
/// The force exponents that are tried.
pub(crate) const EXPONENTS: [f64; 6] = [1.0, 0.9, 0.8, 0.7, 0.6, 0.5];
/// Values are tried in order until one fits this much worse than the best, in chi-squared.
const HOPELESS: f64 = 40.0;
/// The delay may be about this far from 0 while a lag is tried. A delay is the same on every part,
/// so a tight prior would count against it again and again, and make a lag of it.
const ANY_DELAY_S: f64 = 0.6;

/// One value's trial.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trial {
    /// Chi-squared above that of the best value.
    pub cost: f64,
    pub ln_tau: f64,
}

/// A trial of each of [`LAGS_S`].
pub(crate) fn lags(solved: &Solved) -> Option<Vec<Trial>> {
    trials(solved, &LAGS_S, solved.curve.blur.lag_s, |curve, lag_s| {
        let longer_s = lag_s - std::mem::replace(&mut curve.blur.lag_s, lag_s);
        let delay = &mut curve.params[DELAY];
        if delay.is_free() {
            delay.spread = delay.spread.max(ANY_DELAY_S);
            delay.value -= 0.7 * longer_s;
        }
    })
}

/// A trial of each of [`EXPONENTS`], for a curve whose feeds are known.
pub(crate) fn exponents(solved: &Solved) -> Option<Vec<Trial>> {
    trials(solved, &EXPONENTS, solved.curve.exponent.0, |curve, exponent| {
        let before = std::mem::replace(&mut curve.exponent.0, exponent);
        curve.params[LN_TAU].value += 0.5 * (before / exponent).ln();
    })
}

/// Works outward from the value nearest to `own`, so that each fit starts near its answer.
fn trials(
    solved: &Solved,
    values: &[f64],
    own: f64,
    set: impl Fn(&mut Curve, f64),
) -> Option<Vec<Trial>> {
    let (mut fitter, mut first) = (Fitter::new(solved.bins.clone()), solved.curve.clone());
    fitter.assume(&mut first, solved.noise);
    let mut attempt = |curve: &mut Curve, at: usize| {
        set(curve, values[at]);
        Some(Trial { cost: fitter.settle(curve, 0.1)?, ln_tau: curve.params[LN_TAU].value })
    };
    let nearest = (0..values.len())
        .min_by(|a, b| (values[*a] - own).abs().total_cmp(&(values[*b] - own).abs()))?;
    let mut trials = vec![attempt(&mut first, nearest)?; values.len()];
    let mut least = trials[0].cost;
    for side in [Vec::from_iter((0..nearest).rev()), Vec::from_iter(nearest + 1..values.len())] {
        let (mut curve, mut last) = (first.clone(), trials[nearest]);
        for at in side {
            let hopeless = last.cost > least + HOPELESS;
            last = if hopeless {
                Trial { cost: last.cost + HOPELESS, ..last }
            } else {
                attempt(&mut curve, at)?
            };
            (trials[at], least) = (last, least.min(last.cost));
        }
    }
    trials.iter_mut().for_each(|trial| trial.cost -= least);
    Some(trials)
}
