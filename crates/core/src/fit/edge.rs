//! What the wheel's leaving shows of the power signal.
//!
//! The load then drops in a step. Whatever follows is the drive's and the meter's doing, or the
//! coolant's, which may take a moment to drain. So the signal's lag is no longer than that fall.

use std::f64::consts::PI;

use super::curve::{DELAY, START};
use super::fitter::Fitter;
use super::pass::{MIN_BINS, bare_curve, conclude};
use super::solver::Param;
use crate::condition::bins::{Bin, bins, scatter_kw};
use crate::condition::blur::{Blur, Ring};
use crate::condition::tape::{Tick, between, mean_kw};

/// How much of the time before and after the step is looked at.
const BEFORE_S: f64 = 0.4;
pub(crate) const AFTER_S: f64 = 3.0;
const BIN_S: f64 = 0.03;
/// The step must be this many times the noise, and as many of a coarse meter's steps.
const LEAST_SIGMAS: f64 = 4.0;
/// A drive rings if power falls below idle by this share of the step, and by the same noise.
const UNDERSHOOT: f64 = 0.12;
/// A fall that misses the exponential by more than this share of the step was no clean step.
const MAX_MISFIT: f64 = 0.08;
/// The most that the logarithm of the fall's time constant may be in doubt, unless even its high
/// end is as short as this.
const MAX_SPREAD: f64 = 0.35;
const SHORT_S: f64 = 0.08;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Edge {
    /// Power fell with this time constant.
    Falls(f64),
    Rings(Ring),
}

/// Looks at the fall to `idle_kw` at about `left_s`. The ticks end before any next cycle.
pub(crate) fn look(ticks: &[Tick], left_s: f64, idle_kw: f64, resolution_kw: f64) -> Option<Edge> {
    let step_kw = mean_kw(between(ticks, left_s - BEFORE_S, left_s - 0.05))? - idle_kw;
    let ticks = between(ticks, left_s - BEFORE_S, left_s + AFTER_S);
    let bins = bins(ticks, ((ticks.last()?.time_s - ticks[0].time_s) / BIN_S) as usize);
    let noise_kw = LEAST_SIGMAS * scatter_kw(&bins).max(resolution_kw);
    if step_kw <= noise_kw || bins.len() < MIN_BINS {
        return None;
    }
    if let Some(ring) = ring(&bins, idle_kw, step_kw, noise_kw) {
        return Some(Edge::Rings(ring));
    }
    let half_s = bins.iter().rfind(|bin| bin.power_kw > idle_kw + step_kw / 2.0)?.time_s;
    let mut curve = bare_curve(&bins, (Blur::default(), f64::MIN), None, 1.0, 1.0);
    (curve.params[START], curve.params[DELAY]) = (Param::fixed(0.0), Param::fixed(0.0));
    curve.add_loose_step(half_s.min(left_s + 0.1), BEFORE_S, Param::near(-step_kw, step_kw));
    let mut fitter = Fitter::new(bins);
    fitter.scan(&mut curve, BIN_S, AFTER_S / 2.0, 6);
    fitter.settle(&mut curve, 0.3)?;
    let belief = fitter.judge(&mut curve, &[0.0])?;
    let fit = conclude(&mut fitter, &curve, belief, left_s);
    let longest_s = fit.tau_s() * fit.spread.min(1.0).exp();
    let known = fit.spread < MAX_SPREAD || longest_s < SHORT_S;
    let arrives = (fit.base_kw - idle_kw).abs() < 0.3 * step_kw;
    (known && arrives && fit.misfit < MAX_MISFIT).then_some(Edge::Falls(fit.tau_s()))
}

/// The first swing below idle lasts half a period, and its depth gives the damping.
fn ring(bins: &[Bin], idle_kw: f64, step_kw: f64, noise_kw: f64) -> Option<Ring> {
    let down = bins.iter().position(|bin| bin.power_kw < idle_kw).filter(|at| *at > 0)?;
    let up = down + bins[down..].iter().position(|bin| bin.power_kw >= idle_kw)?;
    let depth_kw = bins[down..up].iter().map(|bin| idle_kw - bin.power_kw).fold(0.0, f64::max);
    let crossing_s = |at: usize| {
        let (a, b) = (bins[at - 1], bins[at]);
        a.time_s + (b.time_s - a.time_s) * (idle_kw - a.power_kw) / (b.power_kw - a.power_kw)
    };
    let decrement = -(depth_kw / step_kw).min(0.9).ln();
    let ring = Ring {
        period_s: 2.0 * (crossing_s(up) - crossing_s(down)),
        damping: decrement / decrement.hypot(PI),
    };
    (depth_kw > noise_kw.max(UNDERSHOOT * step_kw) && up - down > 1).then_some(ring)
}
