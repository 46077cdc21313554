//! Fits in which no signal gives the feeds, so that a change of feed may pass unseen.
//!
//! An unseen step makes two decays look like one slow one. Two things guard against that: further
//! steps are tried wherever they could be, and the rise after contact gives a second view of tau.

use super::curve::{Curve, DELAY, LN_TAU, MAX_MAJOR, STEPS};
use super::fitter::Fitter;
use super::pass::{Fit, MIN_BINS, Pass, bare_curve, conclude, span_kw};
use super::solver::Param;
use crate::condition::bins::bins;
use crate::condition::blur::Blur;
use crate::condition::tape::between;
use crate::gpsm::FeedStep;

/// How much ln tau may differ between the rise and the decays, as a fresh wheel breaks in.
const BREAK_IN: f64 = 0.12;
/// The search for steps visits few of their arrangements, so it understates the doubt. On simulated
/// machines, this much more brings the intervals' coverage back to about 95 %.
const UNSEARCHED: f64 = 1.25;

/// What the rise says of ln tau, as a mean and a spread, if it is a clean first-order rise.
pub(super) fn rise(pass: &Pass) -> Option<(f64, f64)> {
    let top_s = pass.risen_s + 0.6 * (pass.risen_s - pass.touch_s);
    let length_s = top_s.min(pass.roughing_end_s) - pass.touch_s;
    // The blur rounds the corner off, and only then is the rise a plain exponential.
    let blurred_s = pass.blur.window_s + 2.0 * pass.blur.lag_s;
    let ticks = between(
        pass.ticks,
        pass.touch_s + 0.1 * length_s + blurred_s,
        pass.touch_s + 0.9 * length_s,
    );
    let bins = bins(ticks, 40);
    let mut fitter = (bins.len() >= MIN_BINS).then(|| Fitter::new(bins))?;
    let mut curve = bare_curve(&fitter.bins, (Blur::default(), f64::MIN), None, 1.0, 1.0);
    curve.params[DELAY].spread = 0.0;
    fitter.scan(&mut curve, length_s / 12.0, length_s * 2.0, 6);
    fitter.settle(&mut curve, 0.1)?;
    fitter.reweigh(&curve);
    fitter.settle(&mut curve, 0.1)?;
    let belief = fitter.judge(&mut curve, &[0.0])?;
    let fit = conclude(&mut fitter, &curve, belief, pass.touch_s);
    (fit.spread < 0.4).then(|| (fit.tau_s().ln(), fit.spread.hypot(BREAK_IN)))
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

/// The standard deviation of ln tau about `chosen`, over all the fits by their evidence.
fn spread_about(chosen: &Fit, fits: &[&Fit]) -> f64 {
    let best = fits.iter().map(|fit| fit.evidence).fold(f64::MIN, f64::max);
    let weight = |fit: &&Fit| (fit.evidence - best).exp();
    let miss = |fit: &&Fit| fit.spread.powi(2) + (fit.tau_s() / chosen.tau_s()).ln().powi(2);
    let total: f64 = fits.iter().map(weight).sum();
    (fits.iter().map(|fit| weight(fit) * miss(fit)).sum::<f64>() / total).sqrt()
}

/// The fit with the most evidence, its interval widened by the doubt between it and the others.
pub(super) fn likeliest(fits: &[Fit]) -> Option<Fit> {
    let best = fits.iter().max_by(|a, b| a.evidence.total_cmp(&b.evidence))?;
    let spread = UNSEARCHED * spread_about(best, &fits.iter().collect::<Vec<_>>());
    Some(Fit { spread, ..best.clone() })
}

/// A recipe's curve again, but with any feed before its first step, as when someone has turned the
/// override knob in roughing. `sized` is the fit that `curve` gave.
pub(super) fn with_knob_turned(
    fitter: &mut Fitter,
    mut curve: Curve,
    jitters_s: &[f64],
    sized: &Fit,
) -> Option<Fit> {
    let (step_s, planned) = (curve.major.first()?.time_s, curve.params[STEPS + 1].value);
    let feed = curve.first_feed;
    // What follows holds only for the paper's model.
    curve.exponent.0 = 1.0;
    curve.params[STEPS + 1] = Param::near(planned, 0.2 * feed);
    fitter.settle(&mut curve, 0.05)?;
    let belief = fitter.judge(&mut curve, jitters_s)?;
    let mut fit = conclude(fitter, &curve, belief, sized.steps[0].time_s);
    // The curve has moved every later feed instead, and the base has made up for that.
    let extra = planned - curve.params[STEPS + 1].value;
    fit.base_kw -= fit.ks * extra;
    fit.steps.iter_mut().for_each(|step| step.feed += extra);
    if !curve.minor.is_empty() || sized.steps.len() != fit.steps.len() {
        let scaled = |step: &FeedStep| FeedStep {
            feed: step.feed * if step.time_s < step_s { 1.0 + extra / feed } else { 1.0 },
            ..*step
        };
        fit.steps = sized.steps.iter().map(scaled).collect();
    }
    fit.turned = Some(1.0 + extra / feed).filter(|ratio| *ratio > 0.0);
    fit.turned.map(|_| fit)
}

/// A recipe's feeds are only assumed. Another account replaces them if it fits clearly better and
/// makes a difference, and in any case widens the interval by its share of the evidence.
pub(super) fn choose(
    sized: Option<Fit>,
    turned: Option<Fit>,
    free: Option<Fit>,
    rise: Option<(f64, f64)>,
) -> Option<Fit> {
    let doubted = |fit: Fit, ln_odds: f64| Fit { evidence: fit.evidence - ln_odds, ..fit };
    let (turned, free) = (turned.map(|fit| doubted(fit, 1.5)), free.map(|fit| doubted(fit, 3.0)));
    let fits: Vec<&Fit> = [&sized, &turned, &free].into_iter().flatten().collect();
    let chosen = fits.iter().copied().reduce(|simpler, other| {
        let differs = match other.turned {
            Some(ratio) => (ratio - 1.0).abs() > 0.04,
            None => (other.tau_s() / simpler.tau_s()).ln().abs() > 0.05 || simpler.misfit > 0.01,
        };
        if differs && other.evidence > simpler.evidence + 1.5 { other } else { simpler }
    })?;
    let mut fit = Fit { spread: spread_about(chosen, &fits), ..chosen.clone() };
    if !fit.scaled || fit.turned.is_some() {
        fit.rejected = sized.as_ref().map(|sized| sized.solved.clone());
    }
    // An unseen step slows the decays. A slow rise is less telling: a wheel that breaks in has one too.
    let most = if fit.scaled { 3.0 } else { 1.5 };
    let clash = |(mean, spread): (f64, f64)| {
        !(-3.0 * spread - 0.5..most * spread).contains(&(fit.tau_s().ln() - mean))
    };
    if let Some((mean, spread)) = rise.filter(|rise| clash(*rise)) {
        // Either may be right, so the interval takes in both.
        fit.spread = fit.spread.hypot((fit.tau_s().ln() - mean) / 2.0).hypot(spread);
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
