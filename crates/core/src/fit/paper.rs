//! The estimators of Chi et al., for comparison.

use super::curve::{DELAY, KS};
use super::fitter::Fitter;
use super::pass::{Fit, MAX_BINS, MIN_BINS, Pass, bare_curve, conclude};
use super::solver::Param;
use crate::condition::bins::bins;
use crate::condition::blur::Blur;
use crate::condition::tape::{between, mean_kw};
use crate::gpsm::Plunge;

/// Tau from plain least squares on the stage after roughing alone, and the levels that go with it.
///
/// `improved` supplies the feeds. Drag is the level at the end, less what is still cutting.
pub(crate) fn semi_finishing(pass: &Pass, stage_end_s: f64, improved: &Fit) -> Option<Fit> {
    let bins = bins(between(pass.ticks, pass.roughing_end_s, stage_end_s), MAX_BINS);
    let mut fitter = (bins.len() >= MIN_BINS).then(|| Fitter::new(bins))?;
    let mut curve = bare_curve(&fitter.bins, (Blur::default(), f64::MIN), None, 1.0, 1.0);
    for at in [KS, DELAY] {
        curve.params[at] = Param::fixed(curve.params[at].value);
    }
    let length_s = stage_end_s - pass.roughing_end_s;
    fitter.scan(&mut curve, length_s / 50.0, length_s * 4.0, 9);
    fitter.settle(&mut curve, 1e-3)?;
    let belief = fitter.judge(&mut curve.clone(), &[0.0])?;
    let fit = conclude(&mut fitter, &curve, belief, pass.touch_s);

    let rate_at =
        |time_s| Plunge::new(&improved.steps, pass.touch_s, fit.decay).advance(time_s).rate;
    let (top_kw, top_s) = level_before(pass, pass.roughing_end_s)?;
    let (end_kw, end_s) = level_before(pass, pass.safe_end_s())?;
    let ks = (top_kw - end_kw) / (rate_at(top_s) - rate_at(end_s));
    let base_kw = end_kw - ks * rate_at(end_s);
    let (steps, scaled) = (improved.steps.clone(), improved.scaled);
    Some(Fit { ks, base_kw, steps, scaled, delay_s: 0.0, from_s: improved.from_s, ..fit })
}

/// The basic form knows no drag: all power above idle is taken for cutting.
pub(crate) fn basic(pass: &Pass, semi_finishing: Fit, idle_kw: f64) -> Option<Fit> {
    let (top_kw, top_s) = level_before(pass, pass.roughing_end_s)?;
    let feed = crate::gpsm::feed_at(&semi_finishing.steps, top_s);
    Some(Fit { ks: (top_kw - idle_kw) / feed, base_kw: idle_kw, ..semi_finishing })
}

/// Mean power over the last moments before a time, and the middle of those moments.
fn level_before(pass: &Pass, time_s: f64) -> Option<(f64, f64)> {
    let width_s = (0.05 * (pass.end_s - pass.touch_s)).min(0.4);
    let ticks = between(pass.ticks, time_s - width_s, time_s);
    Some((mean_kw(ticks)?, time_s - width_s / 2.0))
}
