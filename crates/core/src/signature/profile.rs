//! A quantity that one part cannot settle, pooled over many.
//!
//! Each part is fitted at a few values of it, and the misfits are summed. Around the best of those
//! values the sum is a parabola. With a prior, that gives the quantity, and how much tau hangs on it.

use serde::{Deserialize, Serialize};

use crate::fit::study::Trial;
use crate::statistics::{mix, normalise, quantile, stored};

/// Every part is studied until there are this many, and after them one in so many.
const FIRST_PARTS: u32 = 10;
const THEN_EVERY: u32 = 8;
/// What earlier parts said is multiplied by this at each study, so that a change is learned.
const KEEP: f64 = 0.95;
/// One part can add no more than about this, in chi-squared, against a value near its best.
const LOUDEST: f64 = 100.0;
/// The steps into which the space between two values is cut.
const FINER: u32 = 8;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Profile {
    costs: Vec<f64>,
    /// The logarithm of the last studied part's tau at each value.
    ln_taus: Vec<f64>,
    parts: u32,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Estimate {
    pub value: f64,
    pub sd: f64,
    /// The standard deviation that this leaves in ln tau.
    pub tau_doubt: f64,
}

impl Profile {
    /// Counts a part, and says whether to study it.
    pub(crate) fn is_due(&mut self) -> bool {
        self.parts = self.parts.wrapping_add(1);
        self.parts <= FIRST_PARTS || self.parts.is_multiple_of(THEN_EVERY)
    }

    pub(crate) fn add(&mut self, trials: &[Trial]) {
        let mut costs: Vec<f64> = trials.iter().map(|trial| trial.cost).collect();
        let hush = 1.0 + quantile(&mut costs, 0.35).unwrap_or(0.0) / LOUDEST;
        self.costs.resize(trials.len(), 0.0);
        for (sum, trial) in self.costs.iter_mut().zip(trials) {
            *sum = stored(KEEP * *sum + trial.cost / hush);
        }
        self.ln_taus = trials.iter().map(|trial| stored(trial.ln_tau)).collect();
    }

    /// The mean under a prior of this density. `settle` may round it to a value that is used instead.
    pub(crate) fn estimate(
        &self,
        values: &[f64],
        prior: impl Fn(f64) -> f64,
        settle: impl Fn(f64) -> f64,
    ) -> Estimate {
        let steps = values.windows(2).flat_map(|pair| {
            let width = (pair[1] - pair[0]) / f64::from(FINER);
            (0..FINER).map(move |at| (pair[0] + (f64::from(at) + 0.5) * width, width.abs()))
        });
        let best = (0..self.costs.len()).min_by(|a, b| self.costs[*a].total_cmp(&self.costs[*b]));
        let weigh = |(x, width): (f64, f64)| {
            (x, (prior(x) * width).max(1e-300).ln() - self.cost_at(values, best, x) / 2.0)
        };
        let (xs, mut weights): (Vec<f64>, Vec<f64>) = steps.map(weigh).unzip();
        normalise(&mut weights);
        let over =
            |of: &dyn Fn(f64) -> f64| mix(weights.iter().zip(&xs).map(|(w, x)| (*w, of(*x), 0.0)));
        let (mean, sd) = over(&|x| x);
        let value = settle(mean);
        // Two lags in series add as their squares do, so a short one hardly moves tau.
        let squares: Vec<f64> = values.iter().map(|x| x * x).collect();
        let ln_tau_at = |x: f64| line(&squares, &self.ln_taus, x * x);
        let (ln_tau, doubt) = over(&ln_tau_at);
        let tau_doubt = doubt.hypot(ln_tau - ln_tau_at(value));
        Estimate { value: stored(value), sd: stored(sd), tau_doubt: stored(tau_doubt) }
    }

    /// The parabola holds only next to the best value. Elsewhere it could dip where no part said so.
    fn cost_at(&self, values: &[f64], best: Option<usize>, x: f64) -> f64 {
        let (costs, last) = (&self.costs, values.len() - 1);
        let beside = |best: &usize| {
            (values[best.saturating_sub(1)] - x) * (values[(best + 1).min(last)] - x) < 0.0
        };
        let Some(best) = best.filter(|_| costs.len() == values.len()).filter(beside) else {
            return line(values, costs, x);
        };
        let near = || best.clamp(1, last - 1) - 1..=best.clamp(1, last - 1) + 1;
        let term = |i: usize| {
            costs[i]
                * near()
                    .filter(|j| *j != i)
                    .map(|j| (x - values[j]) / (values[i] - values[j]))
                    .product::<f64>()
        };
        near().map(term).sum()
    }
}

/// The value at `x` on the line between the points on either side, or 0 if there are none.
fn line(xs: &[f64], ys: &[f64], x: f64) -> f64 {
    let between = xs.windows(2).zip(ys.windows(2)).find(|(xs, _)| (xs[0] - x) * (xs[1] - x) <= 0.0);
    between.map_or(0.0, |(xs, ys)| ys[0] + (ys[1] - ys[0]) * (x - xs[0]) / (xs[1] - xs[0]))
}
