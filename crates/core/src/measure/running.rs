//! The running estimate for the part in the machine.

use super::contact::Contact;
use super::cycle::Conditioned;
use super::estimate::blur;
use super::shape::Shape;
use super::spans::{self, Span};
use crate::Decay;
use crate::LiveEstimate;
use crate::Stage;
use crate::condition::blur::Strokes;
use crate::condition::swing::Swing;
use crate::condition::tape::{Tick, between};
use crate::fit::feed::{Feeds, Source, is_known};
use crate::fit::{self, Pass};
use crate::gpsm::{FeedStep, Plunge, mean_feed};
use crate::recipe::plan::Plan;
use crate::signature::{Response, Signature};
use crate::statistics::{mean, tidy};

/// How often the estimate is renewed.
const PERIOD_S: f64 = 0.25;
/// Tau is given once its standard deviation is below this share of it.
const MAX_SPREAD: f64 = 0.1;

/// A kind that has not been seen whole is searched for a swing this often.
const SEARCH_EVERY_S: f64 = 1.0;
/// A running fit takes the noise as white, so its doubt is this many times what it says, or this.
const DOUBT_TIMES: f64 = 2.0;
const LEAST_DOUBT: f64 = 0.02;

/// What is known so far of the open cycle.
#[derive(Clone, Debug, Default)]
pub(crate) struct Running {
    pub start_s: f64,
    due_s: f64,
    /// The sum of the wheel's speeds, and their number.
    spindle: (f64, f64),
    pub idle_kw: Option<f64>,
    /// Idle plus drag, as this part shows it.
    pub base_kw: Option<f64>,
    /// The rise of power is past doubt.
    pub touched: bool,
    /// The foot of the rise, held once tau is known so that later overrides cannot move it.
    foot: Option<(f64, f64)>,
    contact_s: Option<f64>,
    /// The standard deviation of ln tau.
    spread: Option<f64>,
    removed_mm: f64,
    searched_s: f64,
    /// The time over which this part's power repeats, if its kind is new.
    pub window_s: Option<f64>,
    pub decay: Option<Decay>,
    pub ks: Option<f64>,
    rate_mm_s: Option<f64>,
    pub spark_out_rate_mm_s: Option<f64>,
}

impl Running {
    pub(crate) fn new(start_s: f64, idle_kw: Option<f64>) -> Self {
        Self { start_s, due_s: start_s, searched_s: start_s, idle_kw, ..Self::default() }
    }

    pub(crate) fn see_spindle(&mut self, rpm: f64) {
        self.spindle = (self.spindle.0 + rpm, self.spindle.1 + 1.0);
    }

    pub(crate) fn spindle_rpm(&self) -> Option<f64> {
        tidy(self.spindle.0 / self.spindle.1)
    }

    /// Renews the estimate if that is due.
    pub(crate) fn update(
        &mut self,
        tape: &[Tick],
        plan: &Plan,
        taught: (&Signature, &Response),
    ) -> Option<LiveEstimate> {
        let now_s = tape.last().map(|tick| tick.time_s).filter(|now_s| *now_s >= self.due_s)?;
        self.due_s = now_s + PERIOD_S;
        let mut estimate =
            LiveEstimate { elapsed_s: tidy(now_s - self.start_s)?, ..LiveEstimate::default() };
        let (ticks, past) = (between(tape, self.start_s, f64::MAX), &taught.0.past);
        if past.duration_s.is_none() && now_s - self.searched_s > SEARCH_EVERY_S {
            let found = Swing::find(ticks, self.window_s).map(|swing| swing.repeat_s);
            (self.window_s, self.searched_s) = (found, now_s);
        }
        let window_s = past.swing_s.map(|swing| swing.1).or(self.window_s);
        if !past.flat {
            self.refit(
                &Conditioned::over(ticks, (self.start_s, f64::MAX), window_s),
                plan,
                taught,
                &mut estimate,
            );
        }
        estimate.tau_s = self.decay.and_then(|decay| tidy(decay.tau_s));
        estimate.ks_kw_s_per_mm = self.ks.and_then(tidy);
        estimate.deflection_um = self
            .decay
            .zip(self.rate_mm_s)
            .and_then(|(decay, v)| tidy(1e3 * decay.deflection_mm(v)));
        Some(estimate)
    }

    fn refit(
        &mut self,
        seen: &Conditioned,
        plan: &Plan,
        (signature, response): (&Signature, &Response),
        estimate: &mut LiveEstimate,
    ) -> Option<()> {
        let (ticks, tau_s) = (seen.smooth.as_ref(), self.decay.map(|decay| decay.tau_s));
        let now_s = ticks.last()?.time_s;
        let staged = is_known(ticks, |tick| tick.stage.is_some());
        let all = if staged {
            spans::signalled(ticks, self.start_s, now_s.next_up())
        } else {
            Vec::new()
        };
        let spans = spans::last_pass(&all);
        let end_s = spans.last().map_or(now_s, |span| span.to_s);
        let ticks =
            between(ticks, spans.first().map_or(self.start_s, |span| span.from_s), end_s.next_up());
        let mut shape = Shape::of(ticks)?;
        (shape.foot_s, shape.foot_kw) = self
            .foot
            .filter(|foot| foot.0 >= ticks[0].time_s)
            .unwrap_or((shape.foot_s, shape.foot_kw));
        let known_kw =
            self.idle_kw.zip(signature.past.base_kw).map(|(idle_kw, drag_kw)| idle_kw + drag_kw);
        let base_kw = known_kw.unwrap_or(shape.foot_kw.max(self.idle_kw.unwrap_or(f64::MIN)));
        let height_kw = shape.top_kw - base_kw;
        if height_kw <= 12.0 * shape.sigma_kw {
            return None;
        }

        let signalled = Feeds::of(ticks, plan);
        let feeds = signalled.clone().unwrap_or_else(|| first_feed(plan, self.start_s));
        let first_stage = spans.iter().find(|span| span.stage.is_cutting());
        let fallen = shape.has_fallen();
        let roughing_end_s =
            first_stage.map_or(if fallen { shape.top_s } else { end_s }, |span| span.to_s);
        // Strokes begin with the cycle.
        let strokes = signature
            .past
            .stroke_s
            .map(|period_s| Strokes { period_s, middle_s: ticks[0].time_s + period_s / 2.0 });
        let blur = blur(response, signature.past.tau_s, seen.window_s, strokes);
        let roughing_mm_s = mean_feed(&feeds.steps, shape.foot_s, roughing_end_s);
        let exponent =
            if roughing_mm_s > 0.0 { (signature.exponent(), roughing_mm_s) } else { (1.0, 1.0) };
        let (touch_s, risen_s) = (shape.foot_s, shape.risen_s);
        let pass = Pass { ticks, touch_s, risen_s, roughing_end_s, end_s, blur, exponent };
        let doubt_kw = if known_kw.is_some() { 0.02 } else { 0.1 } * height_kw;
        let fit = (signalled.is_some() || shape.top_s > end_s - PERIOD_S)
            .then(|| fit::running(&pass, &feeds, (base_kw, doubt_kw), tau_s))
            .flatten();
        let determined = |fit: &fit::Fit| {
            let seen = (end_s - shape.foot_s) / fit.tau_s();
            // Drag that arrives as a step looks like a cut with a very short tau.
            let is_cut = known_kw.is_some()
                || tau_s.is_some()
                || fit.tau_s() > 0.3
                || shape.foot_s > self.start_s + 0.2
                || fallen;
            // The first moments of a fall must not displace a better estimate from the rise.
            let limit = self.spread.map_or(MAX_SPREAD, |last| (1.5 * last).clamp(0.04, MAX_SPREAD));
            fit.spread < limit && fit.ks > 0.0 && fit.misfit < 0.06 && seen > 1.0 && is_cut
        };
        if let Some(mut fit) = fit.filter(determined) {
            if fit.scaled {
                let own = (fit.ks / fit.tau_s()).ln();
                let (pooled, _) =
                    signature.stiffness[1].pool(own, (DOUBT_TIMES * fit.spread).max(LEAST_DOUBT));
                fit.decay.tau_s *= (own - pooled).exp();
            }
            (self.decay, self.spread, self.touched) = (Some(fit.decay), Some(fit.spread), true);
            self.ks = fit.scaled.then_some(fit.ks);
            self.base_kw = Some(if fit.scaled { fit.base_kw } else { base_kw });
            if fit.scaled && (self.contact_s.is_none() || end_s - shape.foot_s < 5.0 * fit.tau_s())
            {
                self.contact_s = Contact::find(ticks, &fit, &shape).map(|contact| contact.mean_s);
            }
            if end_s - shape.foot_s > 2.0 * fit.tau_s() && fit.tau_s() > 0.3 {
                self.foot = Some((shape.foot_s, shape.foot_kw));
            }
        } else if tau_s.is_none() && known_kw.is_none() {
            // A corner after the start, with power still climbing from it, is contact.
            self.touched = shape.foot_s > self.start_s + 0.2 && shape.top_s > end_s - PERIOD_S;
            self.base_kw = self.touched.then_some(base_kw);
        }

        self.follow_stock(&pass, spans, signalled.as_ref(), plan, estimate)
    }

    /// Works out removal and dwell, once tau, Ks and contact are known.
    fn follow_stock(
        &mut self,
        pass: &Pass,
        spans: &[Span],
        feeds: Option<&Feeds>,
        plan: &Plan,
        estimate: &mut LiveEstimate,
    ) -> Option<()> {
        let Pass { ticks, end_s, .. } = *pass;
        let ((decay, ks), contact_s) = self.decay.zip(self.ks).zip(self.contact_s)?;
        let (rate, removed) = match feeds {
            Some(feeds) => {
                let mut plunge = Plunge::new(&feeds.steps, contact_s, decay);
                (plunge.advance(end_s).rate, plunge.removed())
            }
            // Power, inverted through the model.
            None => {
                let base_kw = self.base_kw?;
                let rate_since = |from_s| {
                    let powers_kw = between(ticks, from_s, f64::MAX).iter().filter_map(Tick::power);
                    mean(powers_kw).map(|power_kw| (power_kw - base_kw) / ks)
                };
                let removed = rate_since(contact_s)? * (end_s - contact_s);
                (
                    decay.rate_mm_s(decay.tau_s * rate_since(end_s - 0.15)?),
                    removed.max(self.removed_mm),
                )
            }
        };
        let rate = rate.max(0.0);
        (self.rate_mm_s, self.removed_mm) = (Some(rate), removed);
        estimate.removed_um = tidy(1e3 * removed.max(0.0));
        let dwell = spans.last().filter(|span| span.stage == Stage::SparkOut);
        let at_dwell = match (feeds, dwell) {
            (Some(feeds), Some(span)) => {
                Plunge::new(&feeds.steps, contact_s, decay).advance(span.from_s).rate
            }
            (Some(feeds), None) => rate_at_dwell(plan, spans, ticks, feeds, rate, decay),
            (None, _) => rate,
        };
        self.spark_out_rate_mm_s = Some(at_dwell);
        let to_shed = if dwell.is_some() { rate } else { at_dwell };
        estimate.dwell_needed_s = tidy(decay.dwell_s(to_shed, plan.residual_limit_um?));
        Some(())
    }
}

/// With power alone, the feed is the recipe's first for as long as power keeps rising.
fn first_feed(plan: &Plan, time_s: f64) -> Feeds {
    let feed = plan.roughing_mm_s();
    let source = if feed.is_some() { Source::Recipe } else { Source::Stages };
    let steps = vec![FeedStep { time_s, feed: feed.unwrap_or(1.0) }];
    Feeds { source, steps, guessed_s: Vec::new() }
}

/// Runs the model through what is left of the recipe's feeds. Without them, the feed stops now.
fn rate_at_dwell(
    plan: &Plan,
    spans: &[Span],
    ticks: &[Tick],
    feeds: &Feeds,
    rate: f64,
    decay: Decay,
) -> f64 {
    let place = spans.iter().fold(None, |at: Option<usize>, span| {
        plan.find(span.stage, at.map_or(0, |at| at + 1)).or(at)
    });
    let Some((place, span)) = place.zip(spans.last()) else { return rate };
    let knob =
        ticks.last().map(|tick| f64::from(tick.override_pct) / 100.0).filter(|ratio| *ratio > 0.0);
    let mut done_mm = Plunge::new(&feeds.steps, span.from_s, decay).advance(span.to_s).travel;
    let ahead = plan.stages[place..].iter().take_while(|planned| planned.stage.is_cutting());
    let fed = ahead
        .map_while(|planned| planned.feed_mm_s.filter(|feed| *feed > 0.0).zip(planned.duration_s));
    // An override is taken to last for this stage only, as that of a controller does.
    let mut ratio = knob.unwrap_or(1.0);
    fed.fold(rate, |rate, (feed, length_s)| {
        let left_mm = (feed * length_s - std::mem::take(&mut done_mm)).max(0.0);
        let feed = feed * std::mem::replace(&mut ratio, 1.0);
        decay.rate_after(rate, feed, left_mm / feed)
    })
}
