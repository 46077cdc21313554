//! Turns a closed cycle into the fields of its record.

use super::contact::{Contact, Deviation};
use super::cycle::Cycle;
use super::spans::{last_pass, time_in};
use super::trace;
use crate::Stage;
use crate::condition::bins::{bins, mean, range, tidy};
use crate::condition::tape::{Tick, between};
use crate::fit::feed::mean_feed;
use crate::fit::{Fit, TAU_RANGE_S};
use crate::gpsm::Plunge;
use crate::recipe::plan::Past;
use crate::{FitQuality, Measurement, Method, Outcome, Trace};

/// A good fit's 95 % interval reaches no further than this factor either way.
const GOOD_FACTOR: f64 = 1.2;
/// Beyond this factor, no tau is given at all.
const POOR_FACTOR: f64 = 2.5;
/// Slow residuals above this share of the power's range mean that the model does not hold.
const MAX_MISFIT: f64 = 0.03;

/// Measures a cycle, and returns with it what the next part of its recipe should know.
pub(crate) fn measure(cycle: &mut Cycle, method: Method) -> (Measurement, Trace, Past) {
    let (outcome, mut reason) = cycle.outcome();
    let mut quality = FitQuality::None;
    let mut fit = None;
    if outcome == Outcome::Complete {
        fit = cycle.fit(method);
        (quality, reason) = grade(fit.as_ref(), cycle);
        fit = fit.filter(|_| quality != FitQuality::None);
    }
    let mut m = Measurement { outcome, fit: quality, fit_reason: reason, ..Measurement::default() };
    m.duration_s = tidy(cycle.end_s - cycle.start_s).unwrap_or_default();
    m.idle_kw = cycle.idle_kw.and_then(tidy);
    fill_stages(&mut m, cycle);

    let contact = fit.as_ref().zip(cycle.shape.as_ref()).and_then(|(fit, shape)| match method {
        Method::Basic => Some(Contact { first_s: cycle.pass_s.0, mean_s: cycle.pass_s.0 }),
        _ => Contact::find(cycle.pass(), fit, shape),
    });
    // Fitted levels show the drag only if the last of them is a dwell.
    let levelled = fit.as_ref().filter(|f| {
        f.scaled
            || cycle.ending().is_none_or(|s| s == Stage::SparkOut)
            || cycle.roughing_end_s().is_none()
    });
    let drag_kw =
        levelled.zip(cycle.idle_kw).map(|(fit, idle_kw)| (fit.base_kw - idle_kw).max(0.0));
    m.drag_kw = drag_kw.and_then(tidy);
    let known_kw = cycle.idle_kw.map(|idle_kw| idle_kw + cycle.plan.past.drag_kw.unwrap_or(0.0));
    let base_kw = levelled.map(|fit| fit.base_kw).or(known_kw);
    fill_power(&mut m, cycle, base_kw, contact);

    let touched = matches!(outcome, Outcome::Complete | Outcome::Aborted);
    let foot_s = cycle
        .shape
        .as_ref()
        .filter(|s| touched && s.top_kw - s.foot_kw > 10.0 * s.sigma_kw)
        .map(|s| s.foot_s);
    let one_pass = cycle.pass_s.0 <= cycle.start_s;
    if let Some(touch_s) = contact.map(|contact| contact.first_s).or(foot_s).filter(|_| one_pass) {
        m.contact_s = tidy((touch_s - cycle.start_s).max(0.0));
    }
    if let Some(fit) = &fit {
        let reach = (1.96 * fit.spread).exp();
        m.tau_s = tidy(fit.tau_s);
        (m.tau_low_s, m.tau_high_s) = (tidy(fit.tau_s / reach), tidy(fit.tau_s * reach));
        m.ks_kw_s_per_mm = tidy(fit.ks).filter(|_| fit.scaled);
        if let Some(contact) = contact {
            fill_cut(&mut m, cycle, fit, contact, one_pass);
        }
    }

    let mut past = cycle.plan.past;
    if outcome != Outcome::DataGap && cycle.ending().is_some() {
        past.endings = [cycle.ending(), past.endings[0], past.endings[1]];
    }
    let share = cycle.cliff.map(|cliff| cliff.share);
    if outcome == Outcome::Complete {
        past.drag_kw = drag_kw
            .filter(|_| quality == FitQuality::Good || past.drag_kw.is_none())
            .or(past.drag_kw);
        past.duration_s = Some(m.duration_s);
        (past.peak_kw, past.spark_out_s, past.cliff_share) = (m.peak_kw, m.spark_out_s, share);
    } else if outcome == Outcome::Aborted {
        // A lasting change of cycle must not be called aborted for ever.
        past.cliff_share =
            past.cliff_share.zip(share).map(|(usual, share)| usual + 0.2 * (share - usual));
    }
    (m, trace::draw(cycle, fit.as_ref().zip(contact)), past)
}

fn grade(fit: Option<&Fit>, cycle: &Cycle) -> (FitQuality, Option<String>) {
    let none = |reason: &str| (FitQuality::None, Some(reason.to_owned()));
    let poor = |reason: &str| (FitQuality::Poor, Some(reason.to_owned()));
    let Some(fit) = fit.filter(|fit| (fit.spread + fit.base_kw + fit.ks + fit.delay_s).is_finite())
    else {
        return none("there are too few samples after a change of feed");
    };
    let reach = (1.96 * fit.spread).exp();
    let ticks = cycle.pass();
    let period_s = (cycle.pass_s.1 - cycle.pass_s.0) / ticks.len().max(1) as f64;
    let cutting_kw = cycle.shape.as_ref().map_or(0.0, |shape| shape.top_kw - fit.base_kw);
    if fit.ks <= 0.0 || cutting_kw <= 0.0 {
        none("power does not follow the feed")
    } else if !(1.05 * TAU_RANGE_S.0..0.95 * TAU_RANGE_S.1).contains(&fit.tau_s) {
        none("power shows no time constant between 0.02 and 60 s")
    } else if reach > POOR_FACTOR {
        none("the stages are too short, or the noise too high, to show tau")
    } else if let Some(doubt) = fit.doubt {
        poor(doubt)
    } else if fit.misfit > MAX_MISFIT {
        poor(&format!("power departs from the model by {:.0} % of its range", 100.0 * fit.misfit))
    } else if cycle.idle_kw.is_some_and(|idle_kw| fit.base_kw < idle_kw - 0.2 * cutting_kw) {
        poor("the model would end below idle power: check the feeds")
    } else if fit.tau_s < 1.5 * period_s {
        poor("power is sampled too slowly for so short a time constant")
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

fn fill_stages(m: &mut Measurement, cycle: &Cycle) {
    for (stage, length_s, mean_kw) in [
        (Stage::Approach, &mut m.approach_s, &mut m.approach_mean_kw),
        (Stage::Roughing, &mut m.roughing_s, &mut m.roughing_mean_kw),
        (Stage::SemiFinishing, &mut m.semi_finishing_s, &mut m.semi_finishing_mean_kw),
        (Stage::Finishing, &mut m.finishing_s, &mut m.finishing_mean_kw),
        (Stage::SparkOut, &mut m.spark_out_s, &mut m.spark_out_mean_kw),
        (Stage::Retract, &mut m.retract_s, &mut m.retract_mean_kw),
    ] {
        let spans = cycle.spans.iter().filter(|span| span.stage == stage);
        let ticks = spans.flat_map(|span| between(cycle.tape, span.from_s, span.to_s));
        *length_s = time_in(&cycle.spans, stage).and_then(tidy);
        *mean_kw = mean(ticks.filter_map(Tick::power)).and_then(tidy);
    }
}

fn fill_power(m: &mut Measurement, cycle: &Cycle, base_kw: Option<f64>, contact: Option<Contact>) {
    let energy_kj = |ticks: &[Tick], above_kw: f64| {
        let seen = || ticks.iter().filter_map(|tick| Some((tick.time_s, tick.power()? - above_kw)));
        let area = seen().zip(seen().skip(1)).map(|(a, b)| (b.0 - a.0) * (a.1 + b.1) / 2.0);
        area.reduce(|a, b| a + b).filter(|_| m.outcome != Outcome::DataGap)
    };
    let total_kj = energy_kj(cycle.ticks(), 0.0);
    let Some((base_kw, shape)) = base_kw.zip(cycle.shape.as_ref()) else {
        m.energy_kj = total_kj.and_then(tidy);
        return;
    };
    // From contact on, so that the overshoot of a coolant step is not taken for the peak.
    let from_s = contact.map_or(shape.foot_s, |contact| contact.first_s);
    let cut = between(cycle.pass(), from_s, f64::MAX);
    let grinding_kj = energy_kj(cut, base_kw).filter(|_| m.outcome != Outcome::NoContact);
    (m.energy_kj, m.grinding_energy_kj) =
        (total_kj.and_then(tidy), grinding_kj.and_then(|kj| tidy(kj.max(0.0))));
    let length_s = cycle.pass_s.1 - from_s;
    let smooth = bins(cut, ((length_s / 0.25) as usize).max(20));
    let full = smooth.iter().filter(|bin| bin.weight > 0.5);
    m.peak_kw = range(full.map(|bin| bin.power_kw))
        .and_then(|(_, top_kw)| tidy((top_kw - base_kw).max(0.0)));
}

fn fill_cut(m: &mut Measurement, cycle: &Cycle, fit: &Fit, contact: Contact, one_pass: bool) {
    let (pass, end_s) = (last_pass(&cycle.spans), cycle.pass_s.1);
    let roughing =
        pass.iter().find(|span| span.stage.is_cutting()).filter(|span| span.to_s < end_s);
    let left_s = end_s + fit.delay_s.min(0.0) - (0.01 * (end_s - contact.first_s)).min(0.1);
    let cut = between(cycle.tape, contact.first_s, left_s);
    if let Some(deviation) = Deviation::of(cut, fit, contact, cycle.plan.revolution_s) {
        (m.rmse_kw, m.swing_kw) = (tidy(deviation.rmse_kw), tidy(deviation.swing_kw));
        (m.max_deviation_kw, m.final_deviation_kw) =
            (tidy(deviation.max_kw), tidy(deviation.final_kw));
        if let Some(span) = roughing.filter(|_| one_pass) {
            let touch_s = contact.first_s.max(span.from_s).min(span.to_s);
            let round_s = deviation.round_s.max(touch_s).min(span.to_s);
            m.air_s = tidy(touch_s - span.from_s);
            (m.irregular_s, m.clean_s) = (tidy(round_s - touch_s), tidy(span.to_s - round_s));
        }
    }
    if let Some(span) = roughing.filter(|span| span.to_s > contact.mean_s) {
        let from_s = contact.mean_s.max(span.from_s);
        let knob = between(cycle.tape, from_s, span.to_s).iter().map(|t| f64::from(t.override_pct));
        m.roughing_override_pct = mean(knob.filter(|pct| pct.is_finite())).and_then(tidy);
        m.roughing_feed_mm_s =
            tidy(mean_feed(&fit.steps, from_s, span.to_s)).filter(|_| fit.scaled);
    }
    if !fit.scaled {
        return;
    }
    let mut plunge = Plunge::new(&fit.steps, contact.mean_s, fit.tau_s);
    if let Some(dwell) = pass.last().filter(|span| span.stage == Stage::SparkOut) {
        m.spark_out_rate_mm_s = tidy(plunge.advance(dwell.from_s).rate.max(0.0));
    }
    plunge.advance(end_s);
    m.residual_um = tidy(1e3 * plunge.deflection().max(0.0));
    if one_pass {
        // Where the slide's travel is not known, power gives the stock: energy is Ks times stock.
        let by_power = m.grinding_energy_kj.filter(|_| fit.turned.is_some()).map(|kj| kj / fit.ks);
        let removed_mm = by_power.unwrap_or(plunge.removed());
        m.removed_um = tidy(1e3 * removed_mm);
        m.stock_um = tidy(1e3 * (removed_mm + plunge.deflection()));
    }
}
