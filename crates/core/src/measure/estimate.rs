//! A cycle's tau, from its own fit and from what earlier parts have taught, and how far to trust it.

use super::cycle::Cycle;
use super::steps::Fall;
use crate::condition::blur::{Blur, Strokes};
use crate::fit::{Fit, TAU_RANGE_S, study};
use crate::signature::{Response, Signature};
use crate::{FitQuality, Method};

/// A good fit's 95 % interval reaches no further than this factor either way.
const GOOD_FACTOR: f64 = 1.2;
/// Beyond this factor, no tau is given at all.
const POOR_FACTOR: f64 = 2.5;
/// Slow residuals above this share of the power's range mean that the model does not hold.
const MAX_MISFIT: f64 = 0.03;
/// A fit teaches nothing with more misfit than this, or a larger standard deviation of ln tau.
const TEACHING_MISFIT: f64 = 0.08;
const TEACHING_SPREAD: f64 = 0.6;
/// A fall that looks like a ramp is a decay after all if so few decays fit it within these.
const CLEAN_DECAYS: usize = 2;
const CLEAN_MISFIT: f64 = 0.012;
const CLEAN_SPREAD: f64 = 0.15;
/// A ramp can be fitted by decays too, so none is tried while this many parts speak for a ramp.
const SURELY_FLAT: u32 = 3;
/// A lag under this share of tau is left to the fitted delay, which takes it up.
const LEAST_LAG_SHARE: f64 = 0.06;
/// A cycle is fitted again if the lag has moved by this share of tau, or the exponent by this.
const LAG_MOVED: f64 = 0.04;
const EXPONENT_MOVED: f64 = 0.015;
/// The share of a part's own doubt that pooling cannot remove, since it is the same on every part:
/// with measured feeds, and where a step may have passed unseen.
const SHARED_DOUBT: [f64; 2] = [0.2, 0.8];
/// What the model leaves out is the same on every part too. These are standard deviations of ln tau.
/// The first is for a learned lag as long as tau, with measured feeds and without: the two can then
/// swap places. The second is for an average as long as tau, since the work is really cut turn by
/// turn. The third is for each unit that the exponent is under 1.
const LEARNED_LAG_DOUBT: [f64; 2] = [0.1, 0.5];
const AVERAGE_DOUBT: f64 = 0.03;
const BENT_DOUBT: f64 = 0.08;
/// A lag about as short as the time between samples cannot be learned. This is for a time of tau.
const POLL_DOUBT: f64 = 0.12;
/// Through a meter that is read less often than this, the wheel's leaving may pass for the end of
/// a decay. That leaves the second where nothing shows when it left.
const SLOW_POLL_S: f64 = 0.09;
const UNSEEN_END_DOUBT: f64 = 0.08;
/// If such a meter also falls with a longer time constant than this, it is smoothed. Its first few
/// falls mislead, and with no measured feed it rounds the steps off unseen. Either leaves the second
/// for a fall as long as tau.
const SLOW_FALL_S: f64 = 0.3;
const SLOW_FALL_DOUBT: f64 = 0.4;
/// Strokes overlap, and leave this much whatever their length.
const STROKE_DOUBT: f64 = 0.025;
/// Doubt about the lag that leaves this much in ln tau calls for `response_s`.
const LAG_DOUBT: f64 = 0.055;
/// Tau must span this many samples, and this share of the window that power is averaged over.
const LEAST_SAMPLES: f64 = 1.5;
const LEAST_WINDOWS: f64 = 0.4;
/// The model may end this share of the cut's power below idle.
const BELOW_IDLE_SHARE: f64 = 0.2;

pub(super) struct Estimate {
    /// There is none where the quality is `None`.
    pub fit: Option<Fit>,
    pub quality: FitQuality,
    pub reason: Option<String>,
    /// How much ln tau has changed because the model has, and not the wheel.
    pub remodelled: f64,
}

impl Estimate {
    pub(super) fn none(reason: Option<String>) -> Self {
        Self { fit: None, quality: FitQuality::None, reason, remodelled: 0.0 }
    }
}

/// Fits a complete cycle. Only a `sound` one teaches.
pub(super) fn estimate(
    cycle: &mut Cycle,
    method: Method,
    signature: &mut Signature,
    response: &mut Response,
    sound: bool,
) -> Estimate {
    let fitting = Fitting { unfitted: cycle.clone(), method };
    let fall = cycle.fall();
    let settled = fall == Fall::OfAFlatKind && cycle.past.flats >= SURELY_FLAT;
    let best = (fall != Fall::Flat && !settled).then(|| fitting.fit(signature, response)).flatten();
    cycle.flat = fall != Fall::Decay && !best.as_ref().is_some_and(|best| decays(&best.1, fall));
    if cycle.flat {
        return Estimate::none(Some("the cut ends with no decay, so it has no tau".to_owned()));
    }
    let Some(mut best) = best else {
        return Estimate::none(Some("there are too few samples after a change of feed".to_owned()));
    };
    let first = (best.1.tau_s(), best.1.gain(), best.1.scaled);
    if sound && fitting.teaches(&best.1) {
        best = fitting.learn_exponent(best, signature, response);
        best = fitting.learn_lag(best, signature, response);
    }
    let mut fit;
    (*cycle, fit) = best;
    let same_model = fit.scaled == first.2;
    let remodelled = if same_model { (fit.tau_s() / first.0).ln() } else { 0.0 };
    if fitting.teaches(&fit) {
        let before = same_model.then(|| (first.1 / first.0).ln());
        pool(&mut fit, cycle, signature, before, sound);
    }
    let lag_doubt = if method == Method::Improved { lag_doubt(&fit, cycle, response) } else { 0.0 };
    fit.spread = fit.spread.hypot(lag_doubt).hypot(model_doubt(&fit, cycle, signature, response));
    let (quality, reason) = grade(&fit, cycle, lag_doubt);
    signature.past.decayed |=
        sound && quality != FitQuality::None && objection(&fit, cycle).is_none();
    Estimate { fit: Some(fit).filter(|_| quality != FitQuality::None), quality, reason, remodelled }
}

/// Whether a fit shows a decay in a fall that is in doubt.
fn decays(fit: &Fit, fall: Fall) -> bool {
    let few = fit.misfit < CLEAN_MISFIT && fit.steps.len() <= 1 + CLEAN_DECAYS;
    let close = few || (fall == Fall::OfAFlatKind && fit.misfit < MAX_MISFIT);
    close && fit.spread < CLEAN_SPREAD && fit.doubt.is_none()
}

/// A cycle that may be fitted several times, as it changes what is known.
struct Fitting<'a> {
    unfitted: Cycle<'a>,
    method: Method,
}

type Fitted<'a> = (Cycle<'a>, Fit);

impl<'a> Fitting<'a> {
    fn fit(&self, signature: &Signature, response: &Response) -> Option<Fitted<'a>> {
        let mut cycle = self.unfitted.clone();
        let blur = blur(response, cycle.past.tau_s, cycle.seen.window_s, cycle.strokes());
        let exponent = if self.method == Method::Improved { signature.exponent() } else { 1.0 };
        let sound = |fit: &Fit| (fit.spread + fit.base_kw + fit.ks + fit.delay_s).is_finite();
        cycle.fit(self.method, blur, exponent).filter(sound).map(|fit| (cycle, fit))
    }

    fn teaches(&self, fit: &Fit) -> bool {
        let plain = self.method == Method::Improved && fit.doubt.is_none() && fit.gain() > 0.0;
        plain && fit.misfit < TEACHING_MISFIT && fit.spread < TEACHING_SPREAD
    }

    fn learn_exponent(
        &self,
        mut best: Fitted<'a>,
        signature: &mut Signature,
        response: &Response,
    ) -> Fitted<'a> {
        let follows_feeds = |fit: &Fit| fit.scaled && fit.turned.is_none();
        let sized =
            Some(&best.1.solved).filter(|_| follows_feeds(&best.1)).or(best.1.rejected.as_ref());
        if let Some(trials) =
            sized.filter(|_| signature.exponents.is_due()).and_then(study::exponents)
        {
            let mut taught = signature.clone();
            taught.exponents.add(&trials);
            taught.reconsider_exponent();
            let moved = (taught.exponent() - signature.exponent()).abs() > EXPONENT_MOVED;
            let other = moved
                .then(|| self.fit(&taught, response))
                .flatten()
                .filter(|other| follows_feeds(&other.1));
            // Feeds that only a recipe gives may be wrong, and then no exponent makes them fit.
            if other.is_some() || follows_feeds(&best.1) {
                *signature = taught;
            }
            best = other.unwrap_or(best);
        }
        best
    }

    fn learn_lag(
        &self,
        mut best: Fitted<'a>,
        signature: &Signature,
        response: &mut Response,
    ) -> Fitted<'a> {
        let (before_s, tau_s) = (response.lag_s(), best.1.tau_s());
        if response.is_in_question(tau_s)
            && (response.lags.is_due() || response.lag.tau_doubt > LAG_DOUBT / 2.0)
        {
            study::lags(&best.1.solved).into_iter().for_each(|trials| response.lags.add(&trials));
        }
        response.reconsider(self.unfitted.period_s());
        let matters = response.lag_s().max(before_s) > LEAST_LAG_SHARE * tau_s;
        if matters && (response.lag_s() - before_s).abs() > LAG_MOVED * tau_s {
            best = self.fit(signature, response).unwrap_or(best);
        }
        best
    }
}

/// Draws tau toward what the stiffness of earlier parts gives. `before` is the cycle's ln stiffness
/// by the same model before it taught anything.
fn pool(fit: &mut Fit, cycle: &Cycle, signature: &mut Signature, before: Option<f64>, sound: bool) {
    let stiffness = &mut signature.stiffness[usize::from(fit.scaled)];
    let (own, own_sd) = ((fit.gain() / fit.tau_s()).ln(), fit.spread);
    if let Some(before) = before {
        stiffness.shift(own - before);
    }
    let (pooled, sd) = stiffness.pool(own, own_sd);
    if sound {
        stiffness.learn(own, own_sd);
    }
    let shared = SHARED_DOUBT[usize::from(cycle.measured_feeds().is_none())];
    fit.decay.tau_s *= (own - pooled).exp();
    fit.spread = (sd * sd * (1.0 - shared * shared) + (shared * own_sd).powi(2)).sqrt();
}

/// The standard deviation that a learned lag leaves in ln tau.
fn lag_doubt(fit: &Fit, cycle: &Cycle, response: &Response) -> f64 {
    let lag_share = if response.is_set() { 0.0 } else { response.lag_s() / fit.tau_s() };
    let blind = cycle.measured_feeds().is_none();
    let swapped = LEARNED_LAG_DOUBT[usize::from(blind)] * lag_share.powi(2);
    let unsure = !response.is_set() && (blind || !response.has_seen_falls());
    let smoothed = |fall_s: &f64| cycle.period_s() > SLOW_POLL_S && *fall_s > SLOW_FALL_S;
    let fall_s = response.fall_s().filter(|s| unsure && smoothed(s)).unwrap_or(0.0);
    response.lag.tau_doubt.hypot(swapped.max(SLOW_FALL_DOUBT * fall_s / fit.tau_s()))
}

/// The standard deviation that all else which the model leaves out puts in ln tau.
fn model_doubt(fit: &Fit, cycle: &Cycle, signature: &Signature, response: &Response) -> f64 {
    let unseen_end = cycle.period_s() > SLOW_POLL_S && cycle.left_s().is_none() && !fit.scaled;
    let doubts = [
        if unseen_end { UNSEEN_END_DOUBT } else { 0.0 },
        if fit.scaled { signature.exponent_doubt() } else { 0.0 },
        AVERAGE_DOUBT * (cycle.seen.window_s / fit.tau_s()).min(1.0),
        if cycle.strokes().is_some() { STROKE_DOUBT } else { 0.0 },
        BENT_DOUBT * (1.0 - fit.decay.exponent),
        if response.is_set() { 0.0 } else { POLL_DOUBT * cycle.period_s() / fit.tau_s() },
    ];
    doubts.into_iter().fold(0.0, f64::hypot)
}

/// What the model must go through to be held against power that is averaged over `window_s`.
pub(super) fn blur(
    response: &Response,
    tau_s: Option<f64>,
    window_s: f64,
    strokes: Option<Strokes>,
) -> Blur {
    let lag_s = Some(response.lag_s()).filter(|s| *s > LEAST_LAG_SHARE * tau_s.unwrap_or(0.0));
    Blur { ring: response.ring(), lag_s: lag_s.unwrap_or(0.0), window_s, strokes }
}

fn cutting_kw(fit: &Fit, cycle: &Cycle) -> f64 {
    cycle.shape.as_ref().map_or(0.0, |shape| shape.top_kw - fit.base_kw)
}

/// Why the model does not hold for this cut, if it does not.
fn objection(fit: &Fit, cycle: &Cycle) -> Option<String> {
    let lowest_kw = cycle.idle_kw.map(|kw| kw - BELOW_IDLE_SHARE * cutting_kw(fit, cycle));
    if let Some(doubt) = fit.doubt {
        Some(doubt.to_owned())
    } else if fit.misfit > MAX_MISFIT {
        Some(format!("power departs from the model by {:.0} % of its range", 100.0 * fit.misfit))
    } else {
        let below = lowest_kw.is_some_and(|kw| fit.base_kw < kw);
        below.then(|| "the model would end below idle power: check the feeds".to_owned())
    }
}

fn grade(fit: &Fit, cycle: &Cycle, lag_doubt: f64) -> (FitQuality, Option<String>) {
    let none = |reason: &str| (FitQuality::None, Some(reason.to_owned()));
    let poor = |reason: &str| (FitQuality::Poor, Some(reason.to_owned()));
    let reach = (1.96 * fit.spread).exp();
    if fit.ks <= 0.0 || cutting_kw(fit, cycle) <= 0.0 {
        none("power does not follow the feed")
    } else if !(1.05 * TAU_RANGE_S.0..0.95 * TAU_RANGE_S.1).contains(&fit.tau_s()) {
        none("power shows no time constant between 0.02 and 60 s")
    } else if reach > POOR_FACTOR {
        none("the stages are too short, or the noise too high, to show tau")
    } else if let Some(objection) = objection(fit, cycle) {
        poor(&objection)
    } else if fit.tau_s() < LEAST_SAMPLES * cycle.period_s() {
        poor("power is sampled too slowly for so short a time constant")
    } else if fit.tau_s() < LEAST_WINDOWS * cycle.seen.window_s {
        poor("power swings too slowly for so short a time constant")
    } else if lag_doubt > LAG_DOUBT {
        poor("the power signal's lag cannot be told from tau yet: set its `response_s`")
    } else if reach > GOOD_FACTOR {
        poor(&format!("tau is known only to within {:.0} %", 100.0 * (reach - 1.0)))
    } else if let Some(ratio) = fit.turned {
        let reason = format!("roughing ended at {:.0} % of the recipe's feed", 100.0 * ratio);
        (FitQuality::Good, Some(reason))
    } else if !fit.scaled && cycle.plan.cutting().filter(|p| p.feed_mm_s.is_some()).count() > 1 {
        let reason = "power does not follow the recipe's feeds, so what needs a feed is left out";
        (FitQuality::Good, Some(reason.to_owned()))
    } else {
        (FitQuality::Good, None)
    }
}
