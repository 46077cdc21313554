//! Turns a closed cycle into the fields of its record, and lets its signature learn from it.

use super::contact::{Contact, Deviation};
use super::cycle::Cycle;
use super::estimate::{Estimate, estimate};
use super::lesson::{self, Levels};
use super::spans::{last_pass, time_in};
use super::trace;
use crate::condition::bins::bins;
use crate::condition::tape::{Tick, between, override_share};
use crate::fit::Fit;
use crate::gpsm::mean_feed;
use crate::signature::{Departure, Response, Signature};
use crate::statistics::{mean, range, tidy};
use crate::wheel::Evidence;
use crate::{FitQuality, Measurement, Method, Outcome, Stage, Trace};

/// After this many parts in a row have left the band, the process has changed and is learned again.
const DEPARTURES: u32 = 3;
/// The peak is the highest mean over this long.
const PEAK_S: f64 = 0.25;
/// Power that rises by less than this many times its noise shows no moment of contact.
const CONTACT_SIGMAS: f64 = 10.0;
/// A swing within this ratio of the drive's ringing is that ringing.
const RING_RATIO: f64 = 1.25;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Measured {
    pub start_s: f64,
    pub measurement: Measurement,
    pub trace: Trace,
    /// Where it left the band of its kind, in seconds from its start.
    pub departure: Option<Departure>,
    pub evidence: Evidence,
}

/// Measures a cycle that ended this way. A `strange` one is unlike its kind, and teaches nothing.
/// Its trace is empty unless it `draws`.
pub(crate) fn measure(
    cycle: &mut Cycle,
    (outcome, reason): (Outcome, Option<String>),
    method: Method,
    (signature, response): (&mut Signature, &mut Response),
    strange: bool,
    draws: bool,
) -> Measured {
    let complete = outcome == Outcome::Complete;
    let programmed_mm_s = lesson::programmed_mm_s(cycle, signature, complete);
    let course = cycle.course(programmed_mm_s).filter(|_| complete);
    let (usual, mut departure) =
        course.as_ref().map(|course| signature.band.judge(course)).unwrap_or_default();
    if complete {
        signature.departures = if departure.is_some() { signature.departures + 1 } else { 0 };
    }
    if signature.departures > DEPARTURES {
        (signature.band, signature.drag, signature.departures, departure) = Default::default();
    }
    let sound = complete && !strange && departure.is_none();
    course.iter().filter(|_| sound).for_each(|course| signature.band.learn(course));

    let estimate = match complete {
        true => estimate(cycle, method, signature, response, sound),
        false => Estimate::none(reason),
    };
    let fit = estimate.fit.as_ref();
    cycle.trim_tail();
    let mut m = Measurement {
        outcome,
        fit: estimate.quality,
        fit_reason: estimate.reason.clone(),
        ..Measurement::default()
    };
    m.duration_s = tidy(cycle.end_s - cycle.start_s).unwrap_or_default();
    m.idle_kw = cycle.idle_kw.and_then(tidy);
    fill_stages(&mut m, cycle);

    let contact = fit.zip(cycle.shape.as_ref()).and_then(|(fit, shape)| match method {
        Method::Basic => Some(Contact { first_s: cycle.pass_s.0, mean_s: cycle.pass_s.0 }),
        _ => Contact::find(cycle.pass(), fit, shape),
    });
    let levels = match complete {
        true => Levels::of(cycle, &estimate, contact, (signature, programmed_mm_s), sound),
        false => Levels::default(),
    };
    m.drag_kw = levels.drag_kw.and_then(tidy);
    m.threshold_kw = levels.threshold_kw.and_then(tidy);
    m.cut_kw = levels.cut_kw.and_then(tidy);
    let known_kw =
        cycle.idle_kw.map(|idle_kw| idle_kw + levels.drag_kw.or(cycle.past.drag_kw).unwrap_or(0.0));
    fill_power(&mut m, cycle, known_kw.or(fit.map(|fit| fit.base_kw)), contact);

    let touched = matches!(outcome, Outcome::Complete | Outcome::Aborted);
    let risen = cycle
        .shape
        .as_ref()
        .filter(|s| touched && s.top_kw - s.foot_kw > CONTACT_SIGMAS * s.sigma_kw);
    let one_pass = cycle.pass_s.0 <= cycle.start_s;
    if let Some(touch_s) =
        contact.map(|contact| contact.first_s).or(risen.map(|s| s.foot_s)).filter(|_| one_pass)
    {
        m.contact_s = tidy((touch_s - cycle.start_s).max(0.0));
    }
    if let Some(fit) = fit {
        let reach = (1.96 * fit.spread).exp();
        m.tau_s = tidy(fit.tau_s());
        (m.tau_low_s, m.tau_high_s) = (tidy(fit.tau_s() / reach), tidy(fit.tau_s() * reach));
        m.ks_kw_s_per_mm = tidy(fit.ks).filter(|_| fit.scaled);
        if let Some(contact) = contact {
            fill_cut(&mut m, cycle, fit, contact, one_pass);
        }
    }
    fill_signal(&mut m, cycle, fit, response);
    lesson::remember(cycle, &m, levels, signature, sound);
    if let Some(fit) = fit.filter(|fit| fit.scaled) {
        let known = signature.is_exponent_known() || fit.decay.exponent != 1.0;
        m.force_exponent = tidy(fit.decay.exponent).filter(|_| known);
    }
    m.decay_confirmed =
        fit.map(|fit| fit.scaled && m.fit == FitQuality::Good && signature.is_decay_confirmed());

    let first_s = course.map_or(0.0, |course| course.times_s[0] - cycle.start_s);
    let mut trace = Trace::default();
    if draws {
        trace = Trace { usual, ..trace::draw(cycle, fit.zip(contact)) };
    }
    trace.usual.iter_mut().for_each(|point| point.time_s += first_s as f32);
    departure.iter_mut().for_each(|departure| departure.time_s += first_s);
    let evidence = lesson::evidence(cycle, &estimate, levels, programmed_mm_s).filter(|_| sound);
    Measured {
        start_s: cycle.start_s,
        measurement: m,
        trace,
        departure,
        evidence: evidence.unwrap_or_default(),
    }
}

/// The signal's lag, the swing's period, and the strokes.
fn fill_signal(m: &mut Measurement, cycle: &Cycle, fit: Option<&Fit>, response: &Response) {
    m.response_s = response.known_lag_s().and_then(tidy);
    let rings = |period_s: f64| {
        response.ring().is_some_and(|ring| (period_s / ring.period_s).ln().abs() < RING_RATIO.ln())
    };
    let swing = cycle.seen.swing.filter(|swing| !rings(swing.period_s));
    m.period_s = swing.and_then(|swing| tidy(swing.period_s));
    let Some(stroke_s) = cycle.strokes().map(|strokes| strokes.period_s) else { return };
    let strokes =
        |from_s: f64| Some(((cycle.pass_s.1 - from_s) / stroke_s).round().max(0.0) as u32);
    let pass = last_pass(&cycle.spans);
    m.strokes = strokes(
        pass.iter().find(|span| span.stage.is_cutting()).map_or(cycle.pass_s.0, |span| span.from_s),
    );
    m.spark_out_strokes = match pass.last() {
        Some(last) if pass.len() > 1 => {
            strokes(if last.stage == Stage::SparkOut { last.from_s } else { last.to_s })
        }
        _ => fit.and_then(|fit| strokes(fit.steps.last()?.time_s)),
    };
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
        let ticks = spans.flat_map(|span| between(cycle.seen.raw, span.from_s, span.to_s));
        *length_s = time_in(&cycle.spans, stage).and_then(tidy);
        *mean_kw = mean(ticks.filter_map(Tick::power)).and_then(tidy);
    }
}

fn fill_power(m: &mut Measurement, cycle: &Cycle, base_kw: Option<f64>, contact: Option<Contact>) {
    let energy_kj = |ticks: &[Tick], above_kw: f64| {
        let mut seen =
            ticks.iter().filter_map(|tick| Some((tick.time_s, tick.power()? - above_kw)));
        let first = seen.next()?;
        let grow = |(a, twice_kj): ((f64, f64), f64), b: (f64, f64)| {
            (b, twice_kj + (b.0 - a.0) * (a.1 + b.1))
        };
        let (last, twice_kj) = seen.fold((first, 0.0), grow);
        (last.0 > first.0 && m.outcome != Outcome::DataGap).then_some(twice_kj / 2.0)
    };
    let total_kj = energy_kj(between(cycle.seen.raw, cycle.start_s, cycle.end_s), 0.0);
    let Some((base_kw, shape)) = base_kw.zip(cycle.shape.as_ref()) else {
        m.energy_kj = total_kj.and_then(tidy);
        return;
    };
    // From contact on, so that the overshoot of a coolant step is not taken for the peak.
    let from_s = contact.map_or(shape.foot_s, |contact| contact.first_s);
    let cut = between(cycle.seen.raw, from_s.max(cycle.pass_s.0), cycle.pass_s.1);
    let grinding_kj = energy_kj(cut, base_kw).filter(|_| m.outcome != Outcome::NoContact);
    (m.energy_kj, m.grinding_energy_kj) =
        (total_kj.and_then(tidy), grinding_kj.and_then(|kj| tidy(kj.max(0.0))));
    let length_s = cycle.pass_s.1 - from_s;
    let smooth = bins(cut, ((length_s / PEAK_S) as usize).max(20));
    let full = smooth.iter().filter(|bin| bin.weight > 0.5);
    m.peak_kw = range(full.map(|bin| bin.power_kw))
        .and_then(|(_, top_kw)| tidy((top_kw - base_kw).max(0.0)));
}

fn fill_cut(m: &mut Measurement, cycle: &Cycle, fit: &Fit, contact: Contact, one_pass: bool) {
    let (pass, end_s) = (last_pass(&cycle.spans), cycle.pass_s.1);
    let roughing =
        pass.iter().find(|span| span.stage.is_cutting()).filter(|span| span.to_s < end_s);
    let early_s = (0.01 * (end_s - contact.first_s)).min(0.1).max(cycle.seen.window_s / 2.0);
    let left_s = end_s + fit.delay_s.min(0.0) - early_s;
    let cut = between(cycle.tape, contact.first_s, left_s);
    if let Some(deviation) = Deviation::of(cut, fit, contact, cycle.plan.revolution_s) {
        (m.rmse_kw, m.swing_kw) = (tidy(deviation.rmse_kw), tidy(deviation.swing_kw));
        (m.max_deviation_kw, m.final_deviation_kw) =
            (tidy(deviation.max_kw), tidy(deviation.final_kw));
        if let Some(span) = roughing.filter(|_| one_pass) {
            let touch_s = contact.first_s.max(span.from_s).min(span.to_s);
            let round_s = deviation.round_s.max(touch_s).min(span.to_s);
            m.air_s = tidy(touch_s - span.from_s);
            // A table's strokes swing power to the end, whatever the blank's form.
            if cycle.strokes().is_none() {
                (m.irregular_s, m.clean_s) = (tidy(round_s - touch_s), tidy(span.to_s - round_s));
            }
        }
    }
    if let Some(span) = roughing.filter(|span| span.to_s > contact.mean_s) {
        let from_s = contact.mean_s.max(span.from_s);
        let knob = override_share(between(cycle.tape, from_s, span.to_s));
        m.roughing_override_pct = knob.and_then(|share| tidy(100.0 * share));
        m.roughing_feed_mm_s =
            tidy(mean_feed(&fit.steps, from_s, span.to_s)).filter(|_| fit.scaled);
    }
    if !fit.scaled {
        return;
    }
    let mut plunge = fit.plunge(contact.mean_s);
    if let Some(dwell) = pass.last().filter(|span| span.stage == Stage::SparkOut) {
        m.spark_out_rate_mm_s = tidy(plunge.advance(dwell.from_s).rate.max(0.0));
    }
    plunge.advance(end_s);
    m.residual_um = tidy(1e3 * plunge.deflection().max(0.0));
    if one_pass {
        // Where the slide's travel is not known, power gives the stock: energy is Ks times stock.
        let rubbed_kj = m.threshold_kw.unwrap_or(0.0) * (end_s - contact.first_s);
        let by_power = m
            .grinding_energy_kj
            .filter(|_| fit.turned.is_some())
            .map(|kj| (kj - rubbed_kj) / fit.ks);
        let removed_mm = by_power.unwrap_or(plunge.removed());
        m.removed_um = tidy(1e3 * removed_mm);
        m.stock_um = tidy(1e3 * (removed_mm + plunge.deflection()));
    }
}
