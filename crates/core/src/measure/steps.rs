//! Fits a cycle by whichever signals show its steps of feed.

use super::cycle::Cycle;
use super::shape::Shape;
use super::spans;
use crate::Method;
use crate::condition::blur::Blur;
use crate::condition::tape::{between, level_kw, override_share};
use crate::fit::feed::Feeds;
use crate::fit::{self, Fit, Pass};
use crate::gpsm::mean_feed;
use crate::recipe::plan::Planned;

/// The wheel left at the top of the cut if power was above this share of it.
const TOP_SHARE: f64 = 0.85;
/// Power is seen to be coming down this share of its rise's time after it begins to.
const FALLEN_RISES: f64 = 0.4;

/// How power comes down at the end of a cut. The last two are left to the fit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fall {
    Decay,
    /// The wheel leaves at full power, or runs off the work.
    Flat,
    /// Several short decays in a row can look like a ramp.
    LikeARamp,
    /// It does not look like a ramp, but the parts before it did.
    OfAFlatKind,
}

impl<'a> Cycle<'a> {
    /// The signalled feeds and the end of roughing, if the feed changes during the cut.
    fn stepped(&self) -> Option<(&Feeds, f64)> {
        let touch_s = self.shape.as_ref()?.foot_s;
        let stepped = |feeds: &&Feeds| feeds.steps.iter().skip(1).any(|step| step.time_s > touch_s);
        self.feeds.as_ref().filter(stepped).zip(self.roughing_end_s())
    }

    /// What the fall of power looks like, before any fit.
    pub(super) fn fall(&self) -> Fall {
        let left_at_top = self.shape.as_ref().is_some_and(|shape| !shape.has_fallen())
            || self.cliff.is_some_and(|cliff| cliff.share > TOP_SHARE);
        let ramps = self.marks.is_some_and(|marks| marks.ramps(self.past.flat));
        let told_of_steps = match self.staged {
            true => self.stepped().is_some(),
            false => {
                self.plan.cutting().count() > 1
                    || (self.stepped().is_some() && !self.is_fed_along())
            }
        };
        match (ramps, self.past.flat) {
            _ if told_of_steps => Fall::Decay,
            _ if left_at_top || self.is_fed_along() => Fall::Flat,
            (true, true) => Fall::Flat,
            (true, false) if !self.past.decayed => Fall::LikeARamp,
            (false, true) => Fall::OfAFlatKind,
            (_, false) => Fall::Decay,
        }
    }

    /// Fits a complete cycle. With power alone, this also finds its stages.
    pub(super) fn fit(&mut self, method: Method, blur: Blur, exponent: f64) -> Option<Fit> {
        let Shape { foot_s: touch_s, foot_kw, risen_s, top_s, .. } = *self.shape.as_ref()?;
        let signalled = self.stepped();
        // A hard spot or a turned knob may have put the top well before the end of roughing.
        let top_s =
            self.marks.map_or(top_s, |marks| top_s.max(marks.down_s - FALLEN_RISES * marks.rise_s));
        let roughing_end_s = signalled.map_or(top_s, |(_, end_s)| end_s);
        let roughing = signalled.map(|(feeds, end_s)| mean_feed(&feeds.steps, touch_s, end_s));
        let exponent = (exponent, roughing.filter(|mm_s| *mm_s > 0.0).unwrap_or(1.0));
        let (ticks, end_s) = (self.pass(), self.pass_s.1);
        let mut pass = Pass { ticks, touch_s, risen_s, roughing_end_s, end_s, blur, exponent };
        let improved = match signalled {
            Some((feeds, _)) => fit::signalled(&pass, feeds)?,
            None => self.fit_blind(&mut pass)?,
        };
        if method == Method::Improved {
            return Some(improved);
        }
        let next_span = self.spans.iter().find(|span| span.from_s >= pass.roughing_end_s);
        let next_step_s = improved.steps.get(2).map_or(pass.end_s, |step| step.time_s);
        let fit = fit::paper::semi_finishing(
            &pass,
            next_span.map_or(next_step_s, |span| span.to_s),
            &improved,
        )?;
        match method {
            Method::Basic => fit::paper::basic(&pass, fit, self.idle_kw.unwrap_or(foot_kw)),
            _ => Some(fit),
        }
    }

    /// Whether drag came as a step, which marks the start better than the recipe can.
    fn starts_with_drag(&self, fit: &Fit, touch_s: f64) -> bool {
        let air_s = touch_s - self.start_s;
        let early = between(self.tape, self.start_s + 0.2 * air_s, self.start_s + 0.45 * air_s);
        let arrived = level_kw(early).zip(self.idle_kw).zip(self.shape.as_ref()).is_some_and(
            |((early_kw, idle_kw), shape)| {
                let drag_kw = fit.base_kw - idle_kw;
                drag_kw > 6.0 * shape.sigma_kw && early_kw - idle_kw > 0.7 * drag_kw
            },
        );
        arrived && air_s > 0.3
    }

    fn fit_blind(&mut self, pass: &mut Pass<'a>) -> Option<Fit> {
        let ratio = override_share(pass.ticks).unwrap_or(1.0);
        let as_run = |planned: &Planned| Planned {
            feed_mm_s: planned.feed_mm_s.map(|feed| feed * ratio),
            duration_s: planned
                .duration_s
                .map(|s| if planned.feed_mm_s == Some(0.0) { s } else { s / ratio }),
            ..*planned
        };
        let recipe: Vec<Planned> = self.plan.cutting().map(as_run).collect();
        let mut fit = fit::blind::fit(pass, &recipe);

        // On a stiff machine without drag, what looked like the wheel leaving is the spark-out.
        let dwell_s = self.plan.spark_out_s();
        let whole = |fit: &Fit, end_s: f64| {
            let last_s = fit.steps.last().map_or(0.0, |step| end_s - step.time_s);
            fit.scaled && last_s > 0.3 * dwell_s.unwrap_or(0.0).min(2.0 * fit.tau_s())
        };
        if self.cliff.is_some()
            && dwell_s.is_some()
            && !fit.as_ref().is_some_and(|fit| whole(fit, pass.end_s))
        {
            let end_s = self.cut.end_s + 0.3;
            let longer = Pass { ticks: between(self.tape, self.start_s, end_s), end_s, ..*pass };
            if let Some(other) = fit::blind::fit(&longer, &recipe)
                .filter(|fit| whole(fit, end_s) && fit.misfit < 0.01)
            {
                (fit, *pass, self.cliff) = (Some(other), longer, None);
            }
        }
        let mut fit = fit?;
        pass.roughing_end_s = fit.steps.get(1)?.time_s;
        self.feeds = None;
        if fit.scaled {
            // Power shows neither air before the drag nor the end of a dwell that has died away.
            if !self.cut.signalled && !self.starts_with_drag(&fit, pass.touch_s) {
                let planned_s =
                    recipe[0].duration_s.map_or(self.start_s, |s| pass.roughing_end_s - s);
                let earliest_s = self.cut.earliest_s.max(self.tape[0].time_s);
                self.start_s = self.start_s.min(planned_s).max(earliest_s);
            }
            if let (None, false, Some(dwell_s)) = (self.cliff, self.staged, dwell_s) {
                self.end_s = fit.steps[fit.steps.len() - 1].time_s + dwell_s;
            }
            fit.steps[0].time_s = self.start_s;
            self.spans = spans::chain(
                recipe.iter().zip(&fit.steps).map(|(p, step)| (p.stage, step.time_s)),
                self.end_s,
            );
            self.pass_s = (self.start_s, self.end_s);
        }
        Some(fit)
    }
}
