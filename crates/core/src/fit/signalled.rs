//! The fit when a signal gives the times of the steps.

use super::curve::{BASE, Curve, DELAY, KS, LN_TAU, MAX_MAJOR, START};
use super::fitter::{Belief, Fitter, Noise};
use super::pass::{Fit, Pass, bare_curve, conclude, span_kw};
use super::solver::Param;
use super::unseen;
use crate::Decay;
use crate::condition::bins::Bin;
use crate::condition::tape::{Tick, between};
use crate::fit::feed::{Feeds, Source};
use crate::gpsm::{Plunge, feed_at, mean_feed};
use crate::statistics::mean;

/// Guesses at how much the signalled time of each step scatters.
const JITTERS_S: [f64; 3] = [0.002, 0.012, 0.035];
/// A step this long before the window may not have reached the power yet.
const REACH_S: f64 = 0.3;

fn reach_s(pass: &Pass) -> f64 {
    REACH_S + pass.blur.window_s / 2.0 + 2.0 * pass.blur.lag_s
}

/// Fits a pass whose steps come from the stage, feed or position signal.
pub(crate) fn signalled(pass: &Pass, feeds: &Feeds) -> Option<Fit> {
    let measured = feeds.is_measured();
    let rise = if measured { None } else { unseen::rise(pass) };
    let wide_s = pass.late_s(0.4 * (pass.end_s - pass.roughing_end_s));
    let mut coarse = pass.fitter(wide_s, 48)?;
    let mut rough = signalled_curve(pass, &coarse.bins, feeds, feeds.is_scaled(), 1.0)?;
    rough.expect_tau(rise);
    coarse.scan(&mut rough, coarse.spacing_s() / 2.0, pass.end_s - wide_s, 7);
    coarse.settle(&mut rough, 1.0)?;

    let (tau_s, start_s) = (rough.tau_s(), feeds.steps[0].time_s);
    let mut fitter = pass.fitter_for(pass.late_s(tau_s), tau_s)?;
    let stamping_s = stamping_s(pass);
    let jitters_s = JITTERS_S.map(|jitter_s| jitter_s.hypot(stamping_s));
    let settled = |fitter: &mut Fitter, sized: bool| {
        let mut curve = signalled_curve(pass, &fitter.bins, feeds, sized, tau_s)?;
        curve.set_jitter(jitters_s[1]);
        curve.expect_tau(rise);
        if measured {
            curve.params[START] = start(pass, feeds, &fitter.bins, &rough);
        }
        curve.params[DELAY].value = rough.params[DELAY].value;
        fitter.scan(&mut curve, tau_s, tau_s, 1);
        fitter.settle(&mut curve, 0.5).map(|_| curve)
    };
    let mut curve = settled(&mut fitter, feeds.is_scaled())?;
    // Signals that trail the power also trail it at the end.
    fitter.trim(
        &curve,
        pass.safe_end_s() + (curve.params[DELAY].value + pass.blur.stroke_s() / 2.0).min(0.0),
    );
    if measured {
        fitter.reweigh(&curve);
    }
    fitter.settle(&mut curve, 0.05)?;

    let mut sized = None;
    if feeds.is_scaled() {
        let belief = fitter.judge(&mut curve, &jitters_s)?;
        sized = Some(Fit {
            steps: feeds.steps.clone(),
            ..conclude(&mut fitter, &curve, belief, start_s)
        });
    }
    if measured {
        return sized;
    }
    let dwell = feeds.steps.last().filter(|step| step.feed == 0.0);
    let feeding_s = (start_s, dwell.map_or(pass.end_s, |step| step.time_s));
    let turned = sized
        .as_ref()
        .and_then(|fit| unseen::with_knob_turned(&mut fitter, curve.clone(), &jitters_s, fit));
    let free = if sized.is_some() { settled(&mut fitter, false) } else { Some(curve) };
    let fits = free.map(|curve| unseen::with_more_steps(&mut fitter, curve, &jitters_s, feeding_s));
    unseen::choose(sized, turned, fits.as_deref().and_then(unseen::likeliest), rise)
}

/// What the model leaves of the rise at the first bin, give or take the wheel's breaking in.
fn start(pass: &Pass, feeds: &Feeds, bins: &[Bin], rough: &Curve) -> Param {
    let (tau_s, since_s) = (rough.tau_s(), bins[0].time_s - reach_s(pass));
    let rate =
        Plunge::new(&feeds.steps, pass.touch_s, Decay::first_order(tau_s)).advance(since_s).rate;
    let unsettled = (rate
        - mean_feed(&feeds.steps, since_s - pass.blur.window_s.max(1e-6), since_s))
        * (-reach_s(pass) / tau_s).exp();
    let expected_kw = rough.params[KS].value * unsettled;
    Param::near(expected_kw, expected_kw.abs() + 0.015 * span_kw(bins))
}

/// How much a step's time scatters because it was stamped only at power's samples.
fn stamping_s(pass: &Pass) -> f64 {
    let ticks = between(pass.ticks, pass.touch_s, pass.end_s);
    let changes =
        ticks.windows(2).filter(|w| w[0].stage != w[1].stage || w[0].feed_mm_s > w[1].feed_mm_s);
    let blur = |w: &[Tick]| match w[1].changed_s(&w[0]) == w[1].time_s {
        true => (w[1].time_s - w[0].time_s).min(0.5) / 12f64.sqrt(),
        false => 0.0,
    };
    mean(changes.map(blur)).unwrap_or(0.0)
}

/// The curve for steps at signalled times. Their sizes are taken from the feeds if `sized`.
fn signalled_curve(
    pass: &Pass,
    bins: &[Bin],
    feeds: &Feeds,
    sized: bool,
    tau_s: f64,
) -> Option<Curve> {
    let (from_s, to_s) = (bins.first()?.time_s, bins.last()?.time_s);
    let since_s = if sized { from_s - reach_s(pass) } else { from_s };
    let mut changes: Vec<(f64, f64)> = (feeds.steps.windows(2))
        .map(|pair| (pair[1].time_s, pair[1].feed - pair[0].feed))
        .filter(|change| change.0 > since_s && change.0 < to_s)
        .collect();
    // A table that feeds in jerks at each reversal is taken at its mean feed before the window.
    let before_s = since_s - pass.blur.window_s.max(1e-6);
    let first_feed = mean_feed(&feeds.steps, before_s, since_s);
    let jerk = feed_at(&feeds.steps, since_s) - first_feed;
    if sized && jerk.abs() > 1e-6 * first_feed.abs() {
        changes.insert(0, (since_s, jerk));
    }
    let top_feed = mean_feed(&feeds.steps, since_s, to_s).max(first_feed).max(1e-9);
    let mut curve =
        bare_curve(bins, (pass.blur, pass.touch_s), sized.then_some(first_feed), top_feed, tau_s);
    if sized {
        curve.exponent = pass.exponent;
    }
    let span_kw = span_kw(bins);

    // The largest steps get a time of their own, since each is signalled with its own delay.
    let mut sizes: Vec<f64> = changes.iter().map(|change| change.1.abs()).collect();
    sizes.sort_by(|a, b| b.total_cmp(a));
    let least = sizes.get(MAX_MAJOR).copied().unwrap_or(0.0).max(0.04 * top_feed);
    changes.retain(|&(time_s, size)| {
        let major = size.abs() > least && time_s > from_s && feeds.source != Source::Position;
        let size = if sized { Param::fixed(size) } else { unseen::any_size(span_kw) };
        match feeds.guessed_s.iter().find(|guess| guess.0 == time_s) {
            _ if !major => {}
            Some(&(_, spread_s)) => curve.add_loose_step(time_s, spread_s, size),
            None => curve.add_step(time_s, JITTERS_S[1], size),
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

/// A quick fit of a pass that is still running. `base_kw` is a prior's mean and spread.
pub(crate) fn running(
    pass: &Pass,
    feeds: &Feeds,
    base_kw: (f64, f64),
    last_tau_s: Option<f64>,
) -> Option<Fit> {
    // The rise is all that there is until roughing ends.
    let fallen = last_tau_s.filter(|_| pass.end_s > pass.roughing_end_s);
    let risen_s = (0.15 * (pass.end_s - pass.touch_s)).min(last_tau_s.unwrap_or(f64::MAX)).max(0.1);
    let from_s = fallen
        .map_or(pass.touch_s + risen_s + pass.blur.window_s + 2.0 * pass.blur.lag_s, |tau_s| {
            pass.late_s(tau_s)
        });
    let count = last_tau_s.map_or(0.0, |tau_s| 2.0 * (pass.end_s - from_s) / tau_s) as usize;
    // The wheel has not left, so the newest bins are as good as any.
    let end_s = pass.end_s + if pass.blur.window_s > 0.0 { 0.0 } else { REACH_S };
    let mut fitter = Pass { end_s, ..*pass }.fitter(from_s, count.clamp(48, 300))?;
    let sized = feeds.is_scaled();
    let mut curve = signalled_curve(pass, &fitter.bins, feeds, sized, 1.0)?;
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
    let fit = conclude(
        &mut fitter,
        &curve,
        Belief { evidence: 0.0, spread, noise: Noise::default() },
        from_s,
    );
    Some(Fit { steps: feeds.steps.clone(), ..fit })
}
