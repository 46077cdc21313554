//! The curves that are stored with a cycle.

use super::contact::Contact;
use super::cycle::Cycle;
use crate::Stage;
use crate::Trace;
use crate::condition::tape::{Tick, between};
use crate::fit::Fit;
use crate::gpsm::feed_at;
use crate::statistics::mean;

/// Enough to show the swing of a blank, and few enough to spare a flash disk.
const POINTS: usize = Trace::MAX_POINTS / 2;
const MARGIN_S: f64 = 1.0;

pub(crate) fn draw(cycle: &Cycle, model: Option<(&Fit, Contact)>) -> Trace {
    let ticks = between(cycle.seen.raw, cycle.start_s - MARGIN_S, cycle.end_s + MARGIN_S);
    let mut trace = Trace::default();
    let mut times_s = Vec::with_capacity(POINTS + 1);
    let groups = ticks.chunks(ticks.len().div_ceil(POINTS).max(1));
    for group in groups {
        let time_s = (group[0].time_s + group[group.len() - 1].time_s) / 2.0;
        times_s.push(time_s);
        trace.time_s.push((time_s - cycle.start_s) as f32);
        trace.power_kw.push(mean(group.iter().filter_map(Tick::power)).unwrap_or(f64::NAN) as f32);
        if !cycle.spans.is_empty() {
            let span = cycle.spans.iter().find(|span| (span.from_s..span.to_s).contains(&time_s));
            trace.stage.push(span.map(|span| span.stage).or(group[0].stage).unwrap_or(Stage::Idle));
        }
    }
    let (from_s, to_s) = cycle.pass_s;
    let signalled =
        cycle.feeds.as_ref().filter(|feeds| feeds.is_scaled()).map(|feeds| &feeds.steps);
    let steps = model.map_or(signalled, |(fit, _)| fit.scaled.then_some(&fit.steps));
    if let Some(steps) = steps {
        let feed = |time_s: &f64| {
            if (from_s..to_s).contains(time_s) { feed_at(steps, *time_s) } else { 0.0 }
        };
        trace.feed_mm_s = times_s.iter().map(|time_s| feed(time_s) as f32).collect();
    }
    let Some((fit, contact)) = model else { return trace };
    let mut plunge = fit.plunge(contact.mean_s);
    for time_s in times_s {
        plunge.advance((time_s - fit.delay_s).min(to_s));
        let cutting = (contact.first_s..to_s).contains(&time_s);
        trace.model_kw.push(if cutting {
            (fit.base_kw + fit.ks * plunge.load()) as f32
        } else {
            f32::NAN
        });
        if fit.scaled {
            trace.commanded_um.push((1e3 * plunge.travel) as f32);
            trace.removed_um.push((1e3 * plunge.removed()) as f32);
        }
    }
    trace
}
