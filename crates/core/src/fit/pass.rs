//! What a fit is given, and what it gives.

use super::curve::{BASE, Curve, DELAY, KS};
use super::fitter::{Belief, Fitter, Noise};
use super::solver::Param;
use crate::Decay;
use crate::condition::bins::{Bin, bins};
use crate::condition::blur::Blur;
use crate::condition::tape::{Tick, between};
use crate::gpsm::{FeedStep, Plunge};
use crate::statistics::{mean, range};

pub(crate) const TAU_RANGE_S: (f64, f64) = (0.02, 60.0);
/// How far the signals of the feed and the power may be apart, as a standard deviation.
const DELAY_S: f64 = 0.15;
const BINS: usize = 150;
pub(super) const MAX_BINS: usize = 1500;
pub(super) const MIN_BINS: usize = 10;
/// Averaged power is read this often in each window. Closer bins would only repeat one another.
const BINS_IN_A_WINDOW: f64 = 3.0;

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
    /// What the power of `ticks` has been through.
    pub blur: Blur,
    /// The force exponent, and the feed at which tau is stated.
    pub exponent: (f64, f64),
}

/// A curve at its best fit, to be tried again under other assumptions.
#[derive(Clone, Debug)]
pub(crate) struct Solved {
    pub(super) bins: Vec<Bin>,
    pub(super) curve: Curve,
    pub(super) noise: Noise,
}

#[derive(Clone, Debug)]
pub(crate) struct Fit {
    pub decay: Decay,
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
    pub(super) evidence: f64,
    pub solved: Solved,
    /// The account with a recipe's feeds, where another one fitted better.
    pub rejected: Option<Solved>,
}

impl Fit {
    pub(crate) fn tau_s(&self) -> f64 {
        self.decay.tau_s
    }

    /// The cut as the model has it, from contact on.
    pub(crate) fn plunge(&self, contact_s: f64) -> Plunge<'_> {
        Plunge::new(&self.steps, contact_s, self.decay)
    }

    /// What power is in proportion to on one set-up: Ks, or else the power of roughing.
    pub(crate) fn gain(&self) -> f64 {
        if self.scaled { self.ks } else { self.steps[0].feed }
    }
}

impl Pass<'_> {
    /// Late roughing begins once the blank is round and a fresh wheel has broken in.
    pub(super) fn late_s(&self, tau_s: f64) -> f64 {
        let roughing_s = self.roughing_end_s - self.touch_s;
        if roughing_s <= 0.0 {
            return self.touch_s + 0.15 * (self.end_s - self.touch_s);
        }
        self.roughing_end_s - (0.45 * roughing_s).min((2.5 * tau_s).max(0.5) + self.blur.window_s)
    }

    /// The wheel may leave the part a little before the signals say so.
    pub(super) fn safe_end_s(&self) -> f64 {
        let early_s = (0.04 * (self.end_s - self.roughing_end_s)).min(0.1);
        self.end_s - early_s.max(self.blur.window_s / 2.0)
    }

    pub(super) fn fitter(&self, from_s: f64, count: usize) -> Option<Fitter> {
        let to_s = self.safe_end_s();
        let most = (BINS_IN_A_WINDOW * (to_s - from_s) / self.blur.window_s) as usize;
        let bins = bins(between(self.ticks, from_s, to_s), count.min(most.max(2 * MIN_BINS)));
        (bins.len() >= MIN_BINS).then(|| Fitter::new(bins))
    }

    /// Bins fine enough for this tau.
    pub(super) fn fitter_for(&self, from_s: f64, tau_s: f64) -> Option<Fitter> {
        self.fitter(from_s, ((4.0 * (self.end_s - from_s) / tau_s) as usize).clamp(BINS, MAX_BINS))
    }
}

pub(super) fn span_kw(bins: &[Bin]) -> f64 {
    range(bins.iter().map(|bin| bin.power_kw)).map_or(0.0, |(low, high)| high - low).max(1e-9)
}

/// A curve with no steps yet, for a cut that began at `touch_s`. `first_feed` is `None` if the
/// steps' sizes are to be fitted, in kW.
pub(super) fn bare_curve(
    bins: &[Bin],
    (blur, touch_s): (Blur, f64),
    first_feed: Option<f64>,
    top_feed: f64,
    tau_s: f64,
) -> Curve {
    let span_kw = span_kw(bins);
    let level_kw = bins.first().map_or(0.0, |bin| bin.power_kw);
    let ks = Param::near(span_kw / top_feed, 3.0 * span_kw / top_feed);
    let params = vec![
        Param::free(tau_s.ln()).within(TAU_RANGE_S.0.ln(), TAU_RANGE_S.1.ln()),
        Param::near(level_kw, 10.0 * span_kw),
        if first_feed.is_some() { ks } else { Param::fixed(1.0) },
        Param::near(0.0, 3.0 * span_kw),
        Param::near(-blur.stroke_s() / 2.0, DELAY_S.hypot(blur.stroke_s() / 3.0))
            .within(-1.0 - blur.stroke_s(), 1.0 + blur.stroke_s()),
    ];
    // A bin is itself a mean, which widens the window.
    let spacing_s = bins.get(1).map_or(0.0, |next| next.time_s - bins[0].time_s);
    let window_s = if blur.window_s > spacing_s {
        (blur.window_s.powi(2) - blur.stroke_s().powi(2)).max(0.0).sqrt().hypot(spacing_s)
    } else {
        0.0
    };
    Curve {
        blur: Blur { window_s, ..blur },
        touch_s,
        ..Curve::new(params, first_feed.unwrap_or(0.0))
    }
}

/// Reads a fit off a curve. Steps of fitted size are taken to end at zero feed.
pub(super) fn conclude(fitter: &mut Fitter, curve: &Curve, belief: Belief, start_s: f64) -> Fit {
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
        decay: Decay::new(curve.tau_s(), curve.exponent.0, curve.exponent.1),
        spread: belief.spread,
        base_kw: curve.params[BASE].value - fall_kw,
        ks: curve.params[KS].value,
        steps,
        scaled,
        delay_s: curve.params[DELAY].value + curve.blur.lag_s,
        from_s: fitter.bins.first().map_or(start_s, |bin| bin.time_s),
        misfit: mean(slow_kw.map(|kw| kw * kw)).unwrap_or(0.0).sqrt() / span_kw(&fitter.bins),
        doubt: None,
        turned: None,
        evidence: belief.evidence,
        solved: Solved { bins: fitter.bins.clone(), curve: curve.clone(), noise: belief.noise },
        rejected: None,
    }
}
