//! Fits the model to the transients from late roughing to the end of spark-out.

pub(super) mod blind;
mod curve;
mod fitter;
pub(super) mod paper;
mod response;
mod solver;

pub use response::StepResponse;

use super::feed::{Feeds, Source};
use super::gpsm::{FeedStep, feed_at};
use super::series::{Bin, bins, mean, range};
use super::tape::{Tick, between};
use curve::{BASE, Curve, DELAY, KS, LN_TAU, MAX_MAJOR};
use fitter::{Belief, Fitter};
use solver::Param;

pub(super) const TAU_RANGE_S: (f64, f64) = (0.02, 60.0);
const BINS: usize = 150;
const MAX_BINS: usize = 1500;
const MIN_BINS: usize = 10;
/// Guesses at how much the signalled time of each step scatters.
const JITTERS_S: [f64; 3] = [0.002, 0.012, 0.035];

/// The part of a cycle in which the wheel is on the part.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub ticks: &'a [Tick],
    /// About when the wheel touched.
    pub touch_s: f64,
    pub roughing_end_s: f64,
    pub end_s: f64,
}

#[derive(Clone, Debug)]
pub(super) struct Fit {
    pub tau_s: f64,
    /// The standard deviation of ln tau.
    pub spread: f64,
    /// Idle plus drag.
    pub base_kw: f64,
    pub ks: f64,
    /// In mm/s if `scaled`. Otherwise they are steady grinding powers in kW, and `ks` is 1.
    pub steps: Vec<FeedStep>,
    pub scaled: bool,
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

    /// How much a step's time scatters because it was stamped only at power's samples.
    fn stamping_s(&self) -> f64 {
        let ticks = between(self.ticks, self.touch_s, self.end_s);
        let changes = ticks
            .windows(2)
            .filter(|w| w[0].stage != w[1].stage || w[0].feed_mm_s > w[1].feed_mm_s);
        let blur = |w: &[Tick]| match w[1].changed_s(&w[0]) == w[1].time_s {
            true => (w[1].time_s - w[0].time_s).min(0.5) / 12f64.sqrt(),
            false => 0.0,
        };
        mean(changes.map(blur)).unwrap_or(0.0)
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
    Curve { params, first_feed: first_feed.unwrap_or(0.0), major_s: Vec::new(), minor: Vec::new() }
}

impl Curve {
    fn add_step(&mut self, time_s: f64, jitter_s: f64, size: Param) {
        self.major_s.push(time_s);
        self.params.extend([Param::near(0.0, jitter_s), size]);
    }
}

/// The curve for steps at signalled times. Their sizes are taken from the feeds if `sized`.
fn signalled_curve(bins: &[Bin], feeds: &Feeds, sized: bool, tau_s: f64) -> Option<Curve> {
    let (from_s, to_s) = (bins.first()?.time_s, bins.last()?.time_s);
    // A step just before the window may not have reached the power yet.
    let since_s = if sized { from_s - 0.3 } else { from_s };
    let mut changes: Vec<(f64, f64)> = (feeds.steps.windows(2))
        .map(|pair| (pair[1].time_s, pair[1].feed - pair[0].feed))
        .filter(|change| change.0 > since_s && change.0 < to_s)
        .collect();
    let first_feed = feed_at(&feeds.steps, since_s);
    let top_feed = super::feed::mean_feed(&feeds.steps, since_s, to_s).max(first_feed).max(1e-9);
    let mut curve = bare_curve(bins, sized.then_some(first_feed), top_feed, tau_s);
    let span_kw = span_kw(bins);

    // The largest steps get a time of their own, since each is signalled with its own delay.
    let mut sizes: Vec<f64> = changes.iter().map(|change| change.1.abs()).collect();
    sizes.sort_by(|a, b| b.total_cmp(a));
    let least = sizes.get(MAX_MAJOR).copied().unwrap_or(0.0).max(0.04 * top_feed);
    changes.retain(|&(time_s, size)| {
        let major = size.abs() > least && time_s > from_s && feeds.source != Source::Position;
        if major {
            let guess = Param { value: span_kw * size / top_feed, ..Param::near(0.0, span_kw) };
            curve.add_step(time_s, JITTERS_S[1], if sized { Param::fixed(size) } else { guess });
        }
        !major
    });
    if sized {
        curve.minor = changes;
    } else if changes.iter().any(|change| change.1.abs() > 0.04 * top_feed) {
        return None;
    }
    Some(curve)
}

/// Fits a pass whose steps come from the stage, feed or position signal.
pub(super) fn signalled(pass: &Pass, feeds: &Feeds) -> Option<Fit> {
    let wide_s = pass.late_s(0.4 * (pass.end_s - pass.roughing_end_s));
    let mut rough = pass.fitter(wide_s, 48)?;
    let mut curve = signalled_curve(&rough.bins, feeds, feeds.is_scaled(), 1.0)?;
    rough.scan(&mut curve, rough.spacing_s() / 2.0, pass.end_s - wide_s, 8);
    rough.settle(&mut curve, 1.0)?;

    let fit = fit_steps(pass, feeds, feeds.is_scaled(), curve.tau_s())?;
    Some(match feeds.source {
        Source::Recipe => unless_refuted(fit, fit_steps(pass, feeds, false, curve.tau_s())),
        _ => fit,
    })
}

/// A recipe's feeds are only assumed. If free sizes fit clearly better and differently, the machine
/// ran other feeds.
fn unless_refuted(sized: Fit, free: Option<Fit>) -> Fit {
    match free {
        Some(free)
            if free.evidence > sized.evidence + 6.0
                && ((free.tau_s / sized.tau_s).ln().abs() > 0.05 || sized.misfit > 0.01) =>
        {
            free
        }
        _ => sized,
    }
}

/// `tau_s` is a first estimate, which sets the window and the bins.
fn fit_steps(pass: &Pass, feeds: &Feeds, sized: bool, tau_s: f64) -> Option<Fit> {
    let mut fitter = pass.fitter_for(pass.late_s(tau_s), tau_s)?;
    let mut curve = signalled_curve(&fitter.bins, feeds, sized, tau_s)?;
    let stamping_s = pass.stamping_s();
    let jitters_s = JITTERS_S.map(|jitter_s| jitter_s.hypot(stamping_s));
    fitter::set_jitter(&mut curve.params, jitters_s[1]);
    fitter.scan(&mut curve, tau_s, tau_s, 1);
    fitter.settle(&mut curve, 0.5)?;
    // Evidence compares only on equal weights, so a recipe's check is made before any reweighing.
    let evidence = match feeds.source {
        Source::Recipe => fitter.judge(&mut curve.clone(), &jitters_s)?.evidence,
        _ => 0.0,
    };

    // Signals that trail the power also trail it at the end.
    let left_s = pass.safe_end_s() + curve.params[DELAY].value.min(0.0);
    let kept = fitter.bins.partition_point(|bin| bin.time_s <= left_s);
    fitter.bins.truncate(kept.max(MIN_BINS));
    fitter.reweigh(&curve);
    fitter.settle(&mut curve, 0.05)?;
    let belief = fitter.judge(&mut curve, &jitters_s)?;
    let mut fit =
        conclude(&mut fitter, &curve, Belief { evidence, ..belief }, feeds.steps[0].time_s);
    if sized {
        fit.steps.clone_from(&feeds.steps);
    }
    Some(fit)
}

/// A quick fit of a pass that is still running. `base_kw` is a prior's mean and spread.
pub(super) fn running(
    pass: &Pass,
    feeds: &Feeds,
    base_kw: (f64, f64),
    last_tau_s: Option<f64>,
) -> Option<Fit> {
    // The rise is all that there is until a fall has run for a while.
    let fallen = last_tau_s.filter(|tau_s| pass.end_s - pass.roughing_end_s > 1.5 * tau_s);
    let risen_s = (0.15 * (pass.end_s - pass.touch_s)).min(last_tau_s.unwrap_or(f64::MAX)).max(0.1);
    let from_s = fallen.map_or(pass.touch_s + risen_s, |tau_s| pass.late_s(tau_s));
    let count = last_tau_s.map_or(0.0, |tau_s| 2.0 * (pass.end_s - from_s) / tau_s) as usize;
    let bins = bins(between(pass.ticks, from_s, pass.end_s), count.clamp(48, 300));
    let mut fitter = (bins.len() >= MIN_BINS).then(|| Fitter::new(bins))?;
    let sized = feeds.is_scaled();
    let mut curve = signalled_curve(&fitter.bins, feeds, sized, 1.0)?;
    curve.params[curve::LN_LAG].spread = 0.0;
    if sized {
        curve.params[BASE] = Param::near(base_kw.0, base_kw.1);
        curve.params[KS].spread = f64::INFINITY;
    }
    match last_tau_s {
        Some(tau_s) => fitter.scan(&mut curve, tau_s, tau_s, 1),
        None => fitter.scan(&mut curve, fitter.spacing_s(), 3.0 * (pass.end_s - from_s), 6),
    }
    fitter.settle(&mut curve, 1.0)?;
    fitter.reweigh(&curve);
    fitter.settle(&mut curve, 0.1)?;
    let spread = fitter.plain_variances(&curve)?.0[LN_TAU].sqrt();
    let fit = conclude(&mut fitter, &curve, Belief { evidence: 0.0, spread }, from_s);
    Some(Fit { steps: feeds.steps.clone(), ..fit })
}

/// Reads a fit off a curve. Steps of fitted size are taken to end at zero feed.
fn conclude(fitter: &mut Fitter, curve: &Curve, belief: Belief, start_s: f64) -> Fit {
    let scaled = curve.params[KS].is_free();
    let mut changes: Vec<(f64, f64)> = curve.major().collect();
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
        evidence: belief.evidence,
    }
}
