//! Fits the model to the transients from late roughing to the end of spark-out.

pub(crate) mod blind;
mod curve;
pub(crate) mod feed;
mod fitter;
pub(crate) mod paper;
mod response;
mod signalled;
mod solver;
mod unseen;

pub use response::StepResponse;
pub(crate) use signalled::{running, signalled};

use crate::condition::bins::{Bin, bins, mean, range};
use crate::condition::tape::{Tick, between};
use crate::gpsm::FeedStep;
use curve::{BASE, Curve, DELAY, KS};
use fitter::{Belief, Fitter};
use solver::Param;

pub(crate) const TAU_RANGE_S: (f64, f64) = (0.02, 60.0);
const BINS: usize = 150;
const MAX_BINS: usize = 1500;
const MIN_BINS: usize = 10;
/// The part of a cycle in which the wheel is on the part.
#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub ticks: &'a [Tick],
    /// About when the wheel touched.
    pub touch_s: f64,
    /// When power first came near its top.
    pub risen_s: f64,
    pub roughing_end_s: f64,
    pub end_s: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub tau_s: f64,
    /// The standard deviation of ln tau.
    pub spread: f64,
    /// Idle plus drag.
    pub base_kw: f64,
    pub ks: f64,
    /// In mm/s if `scaled`. Otherwise they are steady grinding powers in kW, and `ks` is 1.
    pub steps: Vec<FeedStep>,
    pub scaled: bool,
    /// Roughing ended at this share of the recipe's feed, with no signal to say since when.
    pub turned: Option<f64>,
    /// How much later than the feed the power responds.
    pub delay_s: f64,
    /// Where the fitted window starts.
    pub from_s: f64,
    /// The slow part of the residual, as a share of the range of power in the window.
    pub misfit: f64,
    /// Why the estimate should not be trusted, however narrow its interval.
    pub doubt: Option<&'static str>,
    evidence: f64,
}

impl Pass<'_> {
    /// Late roughing begins once the blank is round and a fresh wheel has broken in.
    fn late_s(&self, tau_s: f64) -> f64 {
        let roughing_s = self.roughing_end_s - self.touch_s;
        if roughing_s <= 0.0 {
            return self.touch_s + 0.15 * (self.end_s - self.touch_s);
        }
        self.roughing_end_s - (0.45 * roughing_s).min((2.5 * tau_s).max(0.5))
    }

    /// The wheel may leave the part a little before the signals say so.
    fn safe_end_s(&self) -> f64 {
        self.end_s - (0.04 * (self.end_s - self.roughing_end_s)).min(0.1)
    }

    fn fitter(&self, from_s: f64, count: usize) -> Option<Fitter> {
        let bins = bins(between(self.ticks, from_s, self.safe_end_s()), count);
        (bins.len() >= MIN_BINS).then(|| Fitter::new(bins))
    }

    /// Bins fine enough for this tau.
    fn fitter_for(&self, from_s: f64, tau_s: f64) -> Option<Fitter> {
        self.fitter(from_s, ((4.0 * (self.end_s - from_s) / tau_s) as usize).clamp(BINS, MAX_BINS))
    }
}

fn span_kw(bins: &[Bin]) -> f64 {
    range(bins.iter().map(|bin| bin.power_kw)).map_or(0.0, |(low, high)| high - low).max(1e-9)
}

/// A curve with no steps yet. `first_feed` is `None` if the steps' sizes are to be fitted, in kW.
fn bare_curve(bins: &[Bin], first_feed: Option<f64>, top_feed: f64, tau_s: f64) -> Curve {
    let span_kw = span_kw(bins);
    let level_kw = bins.first().map_or(0.0, |bin| bin.power_kw);
    let ks = Param::near(span_kw / top_feed, 3.0 * span_kw / top_feed);
    let params = vec![
        Param::free(tau_s.ln()).within(TAU_RANGE_S.0.ln(), TAU_RANGE_S.1.ln()),
        Param::near(level_kw, 10.0 * span_kw),
        if first_feed.is_some() { ks } else { Param::fixed(1.0) },
        Param::near(0.0, 3.0 * span_kw),
        Param::near(0.0, 0.15).within(-1.0, 1.0),
        Param::near(0.02f64.ln(), 1.0).within(-7.0, 1.0),
    ];
    Curve { params, first_feed: first_feed.unwrap_or(0.0), major: Vec::new(), minor: Vec::new() }
}

/// Reads a fit off a curve. Steps of fitted size are taken to end at zero feed.
fn conclude(fitter: &mut Fitter, curve: &Curve, belief: Belief, start_s: f64) -> Fit {
    let scaled = curve.params[KS].is_free();
    let mut changes: Vec<(f64, f64)> = curve.steps().collect();
    changes.sort_by(|a, b| a.0.total_cmp(&b.0));
    let fall_kw = if scaled { 0.0 } else { -changes.iter().map(|change| change.1).sum::<f64>() };
    let mut steps = vec![FeedStep { time_s: start_s, feed: curve.first_feed + fall_kw }];
    for (time_s, size) in changes {
        let last = steps[steps.len() - 1];
        steps.push(FeedStep { time_s: time_s.max(last.time_s), feed: last.feed + size });
    }
    let residuals_kw = fitter.residuals_kw(curve);
    let slow_kw = residuals_kw
        .chunks(residuals_kw.len().div_ceil(16).max(1))
        .filter_map(|r| mean(r.iter().copied()));
    Fit {
        tau_s: curve.tau_s(),
        spread: belief.spread,
        base_kw: curve.params[BASE].value - fall_kw,
        ks: curve.params[KS].value,
        steps,
        scaled,
        delay_s: curve.params[DELAY].value + curve.lag_s(),
        from_s: fitter.bins.first().map_or(start_s, |bin| bin.time_s),
        misfit: mean(slow_kw.map(|kw| kw * kw)).unwrap_or(0.0).sqrt() / span_kw(&fitter.bins),
        doubt: None,
        turned: None,
        evidence: belief.evidence,
    }
}
