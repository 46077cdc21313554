//! The fit when power is all there is, so that the steps' times are unknown.
//!
//! Dynamic programming splits the fall into pieces of one time constant. That finds the steps well
//! enough for the full model to take over, and the evidence says how many there are.

use super::curve::{Curve, DELAY, MAX_MAJOR, STEPS};
use super::fitter::Fitter;
use super::pass::{Fit, Pass, bare_curve, conclude, span_kw};
use super::solver::Param;
use super::unseen;
use crate::condition::bins::Bin;
use crate::gpsm::FeedStep;
use crate::recipe::plan::Planned;

const COARSE_BINS: usize = 64;
/// Guesses at how far a gauge moves the steps, as shares of a stage's length.
const GAUGE_SHARES: [f64; 4] = [0.003, 0.03, 0.1, 0.3];

/// The best split into a given number of steps.
#[derive(Clone, Debug, Default)]
struct Split {
    cost: f64,
    tau_s: f64,
    times_s: Vec<f64>,
}

/// Fits the pass. The result is `scaled` if power follows the `recipe`, whose feeds must be known.
pub(crate) fn fit(pass: &Pass, recipe: &[Planned]) -> Option<Fit> {
    let mut coarse =
        pass.fitter(pass.late_s(0.4 * (pass.end_s - pass.roughing_end_s)), COARSE_BINS)?;
    let splits = splits(&coarse.bins, coarse.spacing_s());
    let rise = unseen::rise(pass);
    let planned = planned_start(&mut coarse, pass, recipe, &splits, rise);
    // The splits' tau falls as steps are added, until there are enough of them.
    let tau_s = rise.map_or(splits.last()?.tau_s, |(ln_tau, _)| ln_tau.exp());
    let tau_s = planned.as_ref().map_or(tau_s, Curve::tau_s);
    let first_step_s = splits.get(1).or(splits.first())?.times_s[0];
    let from_s = pass.late_s(tau_s).min(first_step_s - tau_s).max(coarse.bins[0].time_s);

    let fitter = pass.fitter_for(from_s, tau_s)?;
    let blur = bare_curve(&fitter.bins, (pass.blur, pass.touch_s), None, 1.0, tau_s).blur;
    let fits = planned
        .and_then(|curve| with_recipe(fitter.clone(), Curve { blur, ..curve }, pass.touch_s));
    let (sized, turned) = fits.unzip();
    unseen::choose(sized, turned.flatten(), with_free_steps(fitter, pass, &splits, rise), rise)
}

/// The recipe's curve, from the best of a few guesses at where its steps lie.
fn planned_start(
    coarse: &mut Fitter,
    pass: &Pass,
    recipe: &[Planned],
    splits: &[Split],
    rise: Option<(f64, f64)>,
) -> Option<Curve> {
    let feeds = recipe.iter().map(|planned| planned.feed_mm_s).collect::<Option<Vec<f64>>>()?;
    let count = feeds.len().checked_sub(1).filter(|count| (1..=MAX_MAJOR).contains(count))?;
    let split = splits.get(count - 1)?;
    let fall_s = pass.end_s - pass.roughing_end_s;
    let lengths_s: Vec<f64> = recipe[1..]
        .iter()
        .map(|planned| planned.duration_s.unwrap_or(fall_s / count as f64))
        .collect();
    let planned_from = |first_s: f64| -> Vec<f64> {
        (0..count).map(|at| first_s + lengths_s[..at].iter().sum::<f64>()).collect()
    };
    let total_s: f64 = lengths_s.iter().sum();
    let starts = [
        split.times_s.clone(),
        planned_from(pass.roughing_end_s),
        planned_from(pass.end_s - total_s),
    ];
    let top_feed = feeds.iter().copied().fold(1e-9, f64::max);
    let settled = starts.into_iter().filter_map(|times_s| {
        let mut curve = bare_curve(
            &coarse.bins,
            (pass.blur, pass.touch_s),
            Some(feeds[0]),
            top_feed,
            split.tau_s,
        );
        curve.exponent = (pass.exponent.0, feeds[0]);
        curve.params[DELAY] = Param::near(0.0, total_s);
        curve.expect_tau(rise);
        for ((planned_s, time_s), pair) in
            planned_from(times_s[0]).iter().zip(times_s).zip(feeds.windows(2))
        {
            curve.add_step(
                *planned_s,
                GAUGE_SHARES[3] * total_s / count as f64,
                Param::fixed(pair[1] - pair[0]),
            );
            let shift = curve.params.len() - 2;
            curve.params[shift].value = time_s - planned_s;
        }
        coarse.scan(&mut curve, coarse.spacing_s() / 2.0, fall_s.max(coarse.spacing_s()), 6);
        Some((coarse.settle(&mut curve, 0.3)?, curve))
    });
    settled.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, curve)| curve)
}

/// The fit with the recipe's feeds, and that with another feed in roughing.
fn with_recipe(mut fitter: Fitter, mut curve: Curve, start_s: f64) -> Option<(Fit, Option<Fit>)> {
    let tau_s = curve.tau_s();
    let stage_s = curve.params[STEPS].spread / GAUGE_SHARES[3];
    let jitters_s = GAUGE_SHARES.map(|share| share * stage_s);
    fitter.scan(&mut curve, tau_s, tau_s, 1);
    fitter.settle(&mut curve, 0.05)?;
    let loose = curve.clone();
    let belief = fitter.judge(&mut curve, &jitters_s)?;
    let sized = conclude(&mut fitter, &curve, belief, start_s);
    let turned = unseen::with_knob_turned(&mut fitter, loose, &jitters_s, &sized);
    // With no signal to trail, all but the sensor's lag is simply a part of each step's time.
    let undelayed = |mut fit: Fit| {
        let own_s = curve.blur.lag_s - curve.blur.stroke_s() / 2.0;
        let delay_s = fit.delay_s - own_s;
        fit.steps[1..].iter_mut().for_each(|step| step.time_s += delay_s);
        Fit { delay_s: own_s, ..fit }
    };
    Some((undelayed(sized), turned.map(undelayed)))
}

/// Starts from the split with the most evidence, and tries further steps from there.
fn with_free_steps(
    mut fitter: Fitter,
    pass: &Pass,
    splits: &[Split],
    rise: Option<(f64, f64)>,
) -> Option<Fit> {
    let wander_s = (pass.end_s - fitter.bins.first()?.time_s) / 4.0;
    let size = unseen::any_size(span_kw(&fitter.bins));
    let mut tried: Vec<(Fit, Curve)> = Vec::new();
    for split in splits {
        let mut curve = bare_curve(&fitter.bins, (pass.blur, pass.touch_s), None, 1.0, split.tau_s);
        curve.params[DELAY] = Param::fixed(-pass.blur.stroke_s() / 2.0);
        curve.expect_tau(rise);
        split.times_s.iter().for_each(|time_s| {
            curve.add_loose_step(*time_s + pass.blur.stroke_s() / 2.0, wander_s, size)
        });
        fitter.scan(&mut curve, split.tau_s / 2.0, split.tau_s * 2.0, 5);
        let belief = fitter.settle(&mut curve, 0.3).and_then(|_| fitter.judge(&mut curve, &[0.0]));
        tried.extend(
            belief.map(|belief| (conclude(&mut fitter, &curve, belief, pass.touch_s), curve)),
        );
        if let [.., (a, _), (b, _), (c, _)] = tried.as_slice()
            && a.evidence > b.evidence.max(c.evidence)
        {
            break;
        }
    }
    let best =
        (0..tried.len()).max_by(|a, b| tried[*a].0.evidence.total_cmp(&tried[*b].0.evidence))?;
    let (_, curve) = tried.swap_remove(best);
    let mut fits = unseen::with_more_steps(&mut fitter, curve, &[0.0], (pass.touch_s, pass.end_s));
    fits.extend(tried.into_iter().map(|(fit, _)| fit));
    let mut fit = unseen::likeliest(&fits)?;
    // Large steps within a fraction of tau can draw any curve at all. Two that all but coincide
    // are one.
    let crowded = |w: &[FeedStep]| {
        let least_kw = (w[0].feed - w[1].feed).abs().min((w[1].feed - w[2].feed).abs());
        least_kw > 0.12 * fit.steps[0].feed
            && (0.2..0.6).contains(&((w[2].time_s - w[1].time_s) / fit.tau_s()))
    };
    if fit.steps.windows(3).any(crowded) {
        fit.doubt = Some("power does not fall in separate first-order decays");
    }
    Some(fit)
}

/// The best split into one step, two steps and so on, over a grid of time constants.
fn splits(bins: &[Bin], spacing_s: f64) -> Vec<Split> {
    const SHORTEST: usize = 3;
    let n = bins.len();
    let most = (n / SHORTEST).saturating_sub(1).min(MAX_MAJOR);
    let mut best = vec![Split { cost: f64::INFINITY, ..Split::default() }; most];
    let mut costs = vec![f64::INFINITY; (n + 1) * n];
    for tau_s in (0..10).map(|k| 0.4 * spacing_s * 1.65f64.powi(k)) {
        piece_costs(bins, tau_s, &mut costs);
        // `least[end]` is the least cost of the bins before `end`, in the pieces so far.
        let mut least: Vec<f64> = (0..=n)
            .map(|end| if end < SHORTEST { f64::INFINITY } else { costs[end * n] })
            .collect();
        let mut starts: Vec<Vec<usize>> = Vec::new();
        for split in &mut best {
            let cheapest = |end: usize| {
                let options = least[..(end + 1).saturating_sub(SHORTEST)]
                    .iter()
                    .zip(&costs[end * n..])
                    .enumerate();
                options.fold((f64::INFINITY, 0), |min, (start, (before, piece))| {
                    if before + piece < min.0 { (before + piece, start) } else { min }
                })
            };
            let (next, start): (Vec<f64>, Vec<usize>) = (0..=n).map(cheapest).unzip();
            least = next;
            starts.push(start);
            if least[n] < split.cost {
                let mut end = n;
                let back = starts.iter().rev().map(|start| {
                    end = start[end];
                    bins[end].time_s - spacing_s / 2.0
                });
                *split = Split { cost: least[n], tau_s, times_s: back.collect() };
                split.times_s.reverse();
            }
        }
    }
    best.retain(|split| split.cost.is_finite());
    best
}

/// Fills `costs[end * n + start]` with the residual of `a + b exp(-t / tau)` on those bins.
fn piece_costs(bins: &[Bin], tau_s: f64, costs: &mut [f64]) {
    let n = bins.len();
    let decays: Vec<f64> =
        bins.windows(2).map(|w| ((w[0].time_s - w[1].time_s) / tau_s).exp()).collect();
    for start in 0..n {
        let (mut x, mut count, mut sx, mut sy, mut sxx, mut sxy, mut syy) =
            (1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0);
        for at in start..n {
            let y = bins[at].power_kw - bins[start].power_kw;
            count += 1.0;
            (sx, sy, sxx, sxy, syy) = (sx + x, sy + y, sxx + x * x, sxy + x * y, syy + y * y);
            let explained = (count * sxy - sx * sy).powi(2) / (count * sxx - sx * sx + 1e-12);
            costs[(at + 1) * n + start] = syy - (sy * sy + explained) / count;
            x *= decays.get(at).unwrap_or(&0.0);
        }
    }
}
