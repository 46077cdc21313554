//! Fits in which no signal gives the feeds, so that a change of feed may pass unseen.
//!
//! An unseen step makes two decays look like one slow one. Two things guard against that: further
//! steps are tried wherever they could be, and the rise after contact gives a second view of tau.

use super::curve::{Curve, DELAY, LN_LAG, LN_TAU, MAX_MAJOR};
use super::fitter::Fitter;
use super::solver::Param;
use super::{Fit, MIN_BINS, Pass, bare_curve, conclude, span_kw};
use crate::analysis::series::bins;
use crate::analysis::tape::between;

/// How much ln tau may differ between the rise and the decays, as a fresh wheel breaks in.
const BREAK_IN: f64 = 0.12;

/// What the rise says of ln tau, as a mean and a spread, if it is a clean first-order rise.
pub(super) fn rise(pass: &Pass) -> Option<(f64, f64)> {
    let top_s = pass.risen_s + 0.6 * (pass.risen_s - pass.touch_s);
    let length_s = top_s.min(pass.roughing_end_s) - pass.touch_s;
    let ticks = between(pass.ticks, pass.touch_s + 0.1 * length_s, pass.touch_s + 0.9 * length_s);
    let bins = bins(ticks, 40);
    let mut fitter = (bins.len() >= MIN_BINS).then(|| Fitter::new(bins))?;
    let mut curve = bare_curve(&fitter.bins, None, 1.0, 1.0);
    curve.params[DELAY].spread = 0.0;
    curve.params[LN_LAG].spread = 0.0;
    fitter.scan(&mut curve, length_s / 12.0, length_s * 2.0, 6);
    fitter.settle(&mut curve, 0.1)?;
    fitter.reweigh(&curve);
    fitter.settle(&mut curve, 0.1)?;
    let belief = fitter.judge(&mut curve, &[0.0])?;
    let fit = conclude(&mut fitter, &curve, belief, pass.touch_s);
    (fit.spread < 0.4).then(|| (fit.tau_s.ln(), fit.spread.hypot(BREAK_IN)))
}

/// The prior for the size of a step that is to be fitted. Feeds mostly fall.
pub(super) fn any_size(span_kw: f64) -> Param {
    Param::near(-0.2 * span_kw, 0.4 * span_kw)
}

/// Adds unseen steps before `until_s` to a settled curve for as long as the evidence allows, and
/// returns the fit with each number of them.
pub(super) fn with_more_steps(
    fitter: &mut Fitter,
    mut curve: Curve,
    jitters_s: &[f64],
    (start_s, until_s): (f64, f64),
) -> Vec<Fit> {
    let mut fits: Vec<Fit> = Vec::new();
    while let Some(belief) = fitter.judge(&mut curve, jitters_s) {
        // Two unseen steps may show only together, so a small loss does not end the search.
        let worse = fits.iter().any(|fit| belief.evidence < fit.evidence - 3.0);
        fits.push(conclude(fitter, &curve, belief, start_s));
        let room = !worse && curve.major.len() < MAX_MAJOR;
        match room.then(|| with_one_more(fitter, &curve, until_s)).flatten() {
            Some(more) => curve = more,
            None => break,
        }
    }
    fits
}

fn with_one_more(fitter: &mut Fitter, curve: &Curve, until_s: f64) -> Option<Curve> {
    let mut edges_s: Vec<f64> = curve.steps().map(|step| step.0).filter(|s| *s < until_s).collect();
    edges_s.extend([fitter.bins.first()?.time_s, until_s]);
    edges_s.sort_by(f64::total_cmp);
    let (least_s, size) = (5.0 * fitter.spacing_s(), any_size(span_kw(&fitter.bins)));
    let tried = edges_s.windows(2).filter(|gap| gap[1] - gap[0] > least_s).filter_map(|gap| {
        let mut more = curve.clone();
        more.add_loose_step((gap[0] + gap[1]) / 2.0, (gap[1] - gap[0]) / 3.0, size);
        fitter.scan(&mut more, curve.tau_s() / 1.6, curve.tau_s(), 2);
        Some((fitter.settle(&mut more, 0.5)?, more))
    });
    tried.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, more)| more)
}

/// The fit with the most evidence, its interval widened by the doubt between it and the others.
pub(super) fn likeliest(fits: &[Fit]) -> Option<Fit> {
    let best = fits.iter().max_by(|a, b| a.evidence.total_cmp(&b.evidence))?;
    let weight = |fit: &Fit| (fit.evidence - best.evidence).exp();
    let miss = |fit: &Fit| fit.spread.powi(2) + (fit.tau_s / best.tau_s).ln().powi(2);
    let total: f64 = fits.iter().map(weight).sum();
    let variance = fits.iter().map(|fit| weight(fit) * miss(fit)).sum::<f64>() / total;
    Some(Fit { spread: variance.sqrt(), ..best.clone() })
}

/// A recipe's feeds are only assumed. If free sizes fit clearly better and differently, the machine
/// ran other feeds.
pub(super) fn choose(
    sized: Option<Fit>,
    free: Option<Fit>,
    rise: Option<(f64, f64)>,
) -> Option<Fit> {
    let refutes = |free: &Fit, sized: &Fit| {
        let differs = (free.tau_s / sized.tau_s).ln().abs() > 0.05 || sized.misfit > 0.01;
        differs && free.evidence > sized.evidence + 5.0
    };
    let mut fit = match (sized, free) {
        (Some(sized), Some(free)) if refutes(&free, &sized) => free,
        (sized, free) => sized.or(free)?,
    };
    // An unseen step slows the decays. A slow rise is less telling: a wheel that breaks in has one too.
    let clash = |(mean, spread): (f64, f64)| {
        !(-3.0 * spread - 0.5..3.0 * spread).contains(&(fit.tau_s.ln() - mean))
    };
    if rise.is_some_and(clash) {
        fit.doubt = Some("the rise and the decays of power disagree about tau");
    }
    Some(fit)
}

impl Curve {
    pub(super) fn expect_tau(&mut self, rise: Option<(f64, f64)>) {
        if let Some(prior) = rise {
            (self.params[LN_TAU].expected, self.params[LN_TAU].spread) = prior;
        }
    }
}
