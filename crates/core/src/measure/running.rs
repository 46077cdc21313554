//! The running estimate for the part in the machine.

use super::contact::Contact;
use super::shape::Shape;
use super::spans::{self, Span};
use crate::LiveEstimate;
use crate::Stage;
use crate::condition::bins::{mean, tidy};
use crate::condition::tape::{Tick, between};
use crate::fit::feed::{Feeds, Source, is_known};
use crate::fit::{self, Pass};
use crate::gpsm::{FeedStep, Plunge, dwell_s, relax};
use crate::recipe::plan::Plan;

/// How often the estimate is renewed.
const PERIOD_S: f64 = 0.25;
/// Tau is given once its standard deviation is below this share of it.
const MAX_SPREAD: f64 = 0.1;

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
    pub tau_s: Option<f64>,
    pub ks: Option<f64>,
    rate_mm_s: Option<f64>,
    pub spark_out_rate_mm_s: Option<f64>,
}

impl Running {
    pub(crate) fn new(start_s: f64, idle_kw: Option<f64>) -> Self {
        Self { start_s, due_s: start_s, idle_kw, ..Self::default() }
    }

    pub(crate) fn see_spindle(&mut self, rpm: f64) {
        self.spindle = (self.spindle.0 + rpm, self.spindle.1 + 1.0);
    }

    pub(crate) fn spindle_rpm(&self) -> Option<f64> {
        tidy(self.spindle.0 / self.spindle.1)
    }

    /// Renews the estimate if that is due.
    pub(crate) fn update(&mut self, tape: &[Tick], plan: &Plan) -> Option<LiveEstimate> {
        let now_s = tape.last().map(|tick| tick.time_s).filter(|now_s| *now_s >= self.due_s)?;
        self.due_s = now_s + PERIOD_S;
        let mut estimate =
            LiveEstimate { elapsed_s: tidy(now_s - self.start_s)?, ..LiveEstimate::default() };
        self.refit(between(tape, self.start_s, f64::MAX), now_s, plan, &mut estimate);
        estimate.tau_s = self.tau_s.and_then(tidy);
        estimate.ks_kw_s_per_mm = self.ks.and_then(tidy);
        estimate.deflection_um =
            self.tau_s.zip(self.rate_mm_s).and_then(|(tau_s, v)| tidy(1e3 * tau_s * v));
        Some(estimate)
    }

    fn refit(
        &mut self,
        ticks: &[Tick],
        now_s: f64,
        plan: &Plan,
        estimate: &mut LiveEstimate,
    ) -> Option<()> {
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
            self.idle_kw.zip(plan.past.drag_kw).map(|(idle_kw, drag_kw)| idle_kw + drag_kw);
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
        let pass =
            Pass { ticks, touch_s: shape.foot_s, risen_s: shape.risen_s, roughing_end_s, end_s };
        let doubt_kw = if known_kw.is_some() { 0.02 } else { 0.1 } * height_kw;
        let fit = (signalled.is_some() || shape.top_s > end_s - PERIOD_S)
            .then(|| fit::running(&pass, &feeds, (base_kw, doubt_kw), self.tau_s))
            .flatten();
        let determined = |fit: &fit::Fit| {
            let seen = (end_s - shape.foot_s) / fit.tau_s;
            // Drag that arrives as a step looks like a cut with a very short tau.
            let is_cut = known_kw.is_some()
                || self.tau_s.is_some()
                || fit.tau_s > 0.3
                || shape.foot_s > self.start_s + 0.2
                || fallen;
            // The first moments of a fall must not displace a better estimate from the rise.
            let limit = self.spread.map_or(MAX_SPREAD, |last| (1.5 * last).clamp(0.04, MAX_SPREAD));
            fit.spread < limit && fit.ks > 0.0 && fit.misfit < 0.06 && seen > 1.0 && is_cut
        };
        if let Some(fit) = fit.filter(determined) {
            (self.tau_s, self.spread, self.touched) = (Some(fit.tau_s), Some(fit.spread), true);
            self.ks = fit.scaled.then_some(fit.ks);
            self.base_kw = Some(if fit.scaled { fit.base_kw } else { base_kw });
            if fit.scaled && (self.contact_s.is_none() || end_s - shape.foot_s < 5.0 * fit.tau_s) {
                self.contact_s = Contact::find(ticks, &fit, &shape).map(|contact| contact.mean_s);
            }
            if end_s - shape.foot_s > 2.0 * fit.tau_s && fit.tau_s > 0.3 {
                self.foot = Some((shape.foot_s, shape.foot_kw));
            }
        } else if self.tau_s.is_none() && known_kw.is_none() {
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
        let ((tau_s, ks), contact_s) = self.tau_s.zip(self.ks).zip(self.contact_s)?;
        let (rate, removed) = match feeds {
            Some(feeds) => {
                let mut plunge = Plunge::new(&feeds.steps, contact_s, tau_s);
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
                (rate_since(end_s - 0.15)?, removed.max(self.removed_mm))
            }
        };
        let rate = rate.max(0.0);
        (self.rate_mm_s, self.removed_mm) = (Some(rate), removed);
        estimate.removed_um = tidy(1e3 * removed.max(0.0));
        let dwell = spans.last().filter(|span| span.stage == Stage::SparkOut);
        let at_dwell = match (feeds, dwell) {
            (Some(feeds), Some(span)) => {
                Plunge::new(&feeds.steps, contact_s, tau_s).advance(span.from_s).rate
            }
            (Some(feeds), None) => rate_at_dwell(plan, spans, ticks, feeds, rate, tau_s),
            (None, _) => rate,
        };
        self.spark_out_rate_mm_s = Some(at_dwell);
        let to_shed = if dwell.is_some() { rate } else { at_dwell };
        estimate.dwell_needed_s = tidy(dwell_s(tau_s, to_shed, plan.residual_limit_um?));
        Some(())
    }
}

/// With power alone, the feed is the recipe's first for as long as power keeps rising.
fn first_feed(plan: &Plan, time_s: f64) -> Feeds {
    let feed = plan.cutting().next().and_then(|first| first.feed_mm_s).filter(|feed| *feed > 0.0);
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
    tau_s: f64,
) -> f64 {
    let place = spans.iter().fold(None, |at: Option<usize>, span| {
        plan.find(span.stage, at.map_or(0, |at| at + 1)).or(at)
    });
    let Some((place, span)) = place.zip(spans.last()) else { return rate };
    let knob =
        ticks.last().map(|tick| f64::from(tick.override_pct) / 100.0).filter(|ratio| *ratio > 0.0);
    let mut done_mm = Plunge::new(&feeds.steps, span.from_s, tau_s).advance(span.to_s).travel;
    let ahead = plan.stages[place..].iter().take_while(|planned| planned.stage.is_cutting());
    let fed = ahead
        .map_while(|planned| planned.feed_mm_s.filter(|feed| *feed > 0.0).zip(planned.duration_s));
    // An override is taken to last for this stage only, as that of a controller does.
    let mut ratio = knob.unwrap_or(1.0);
    fed.fold(rate, |rate, (feed, length_s)| {
        let left_mm = (feed * length_s - std::mem::take(&mut done_mm)).max(0.0);
        let feed = feed * std::mem::replace(&mut ratio, 1.0);
        relax(rate, feed, left_mm / feed, tau_s)
    })
}
