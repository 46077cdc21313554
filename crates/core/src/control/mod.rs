//! Live advice for the part in the machine: the feed override, and the spark-out dwell.
//!
//! Advice follows the newest power sample, and never waits for a late signal. It is worked out in
//! the signals' time, and lapses in wall time, since that is the time its readers keep.

mod cut;
mod pd;
mod series;
mod signals;
#[cfg(test)]
mod tests;
mod tracker;

use cut::{Activity, Cut, Moment, Obedience};
use signals::Signals;
use tracker::Prior;

use crate::measure::LiveState;
use crate::monitor::rfc3339;
use crate::wheel::NextPart;
use crate::{Controller, Decay, FeedAdvice, Reading, Recipe, Signal, Stage, WallClock};

/// How often the machine's state is looked at.
const TICK_S: f64 = 0.02;
/// The dwell is worked out for a tau this much above the live estimate. The residual grows about
/// three times as fast as tau, so an estimate a little low would miss the limit.
const TAU_MARGIN: f64 = 1.03;
/// The advised dwell falls only by steps of at least this.
const DWELL_STEP_S: f64 = 0.05;
/// The most of the band that is put down to drag before a part has measured it.
const FIRST_DRAG_SHARE: f64 = 0.2;
/// Total power below this share of idle means a stopped spindle or a broken sensor.
const LOWEST_IDLE_SHARE: f64 = 0.7;

/// Power that repeats more slowly than this cannot be steered by within one cut.
const LONGEST_WINDOW_S: f64 = 4.0;
/// An override this near 100 % needs no other reason.
const NEUTRAL_PCT: f64 = 2.0;

/// Why the advice is what it is.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Reason {
    Withdrawn(&'static str),
    NoBand,
    NoStage,
    Uncontrolled,
    Controlled(Activity),
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Advice {
    pct: Option<f64>,
    dwell_s: Option<f64>,
    reason: Reason,
}

impl Advice {
    fn withdrawn(why: &'static str) -> Self {
        Self { pct: None, dwell_s: None, reason: Reason::Withdrawn(why) }
    }

    fn is_empty(&self) -> bool {
        self.pct.or(self.dwell_s).is_none()
    }
}

/// What is known of the part in the machine.
struct Part {
    next: NextPart,
    /// The level above idle from which the analysis first saw the cut rise.
    air_kw: Option<f64>,
}

impl Part {
    /// Drag as earlier parts measured it. A first part's is a guess from the foot of the rise, and
    /// too high a guess would raise the feed, so it is bounded.
    fn drag_kw(&mut self, live: &LiveState, idle_kw: f64, recipe: &Recipe) -> f64 {
        if let Some(drag_kw) = self.next.drag_kw {
            return drag_kw;
        }
        if let Some(baseline_kw) = live.baseline_kw.filter(|_| live.drag_known) {
            self.air_kw.get_or_insert(baseline_kw - idle_kw);
        }
        let band_kw = recipe.power_band_kw(live.spindle_rpm, Some(idle_kw));
        let most_kw = band_kw.map_or(0.0, |[low_kw, _]| FIRST_DRAG_SHARE * low_kw);
        self.air_kw.unwrap_or(0.0).min(most_kw).max(0.0)
    }
}

pub(crate) struct Advisor {
    /// How old the stage signal may be when it arrives.
    pub stage_lag_s: f64,
    signals: Signals,
    ticked_s: f64,
    cut: Option<(Stage, Cut)>,
    part: Option<Part>,
    obedience: Obedience,
    /// `None` until a recipe asks for advice.
    advice: Option<Advice>,
    band_kw: [f64; 2],
    valid_s: f64,
    /// What was last given out, and when on the wall.
    given: Option<(Advice, i64)>,
}

impl Advisor {
    pub(crate) fn new(signals: &[Signal]) -> Self {
        Self {
            stage_lag_s: 0.0,
            signals: Signals::new(signals),
            ticked_s: f64::MIN,
            cut: None,
            part: None,
            obedience: Obedience::default(),
            advice: None,
            band_kw: [0.0; 2],
            valid_s: 0.0,
            given: None,
        }
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, signal: Signal, time_s: f64, reading: &Reading) {
        self.signals.push(signal, time_s, reading);
    }

    pub(crate) fn complete_until(&mut self, signal: Signal, time_s: f64) {
        self.signals.complete_until(signal, time_s);
    }

    pub(crate) fn lose(&mut self, signal: Signal) {
        self.signals.lose(signal);
    }

    /// Whether power has moved on enough for another [`Advisor::tick`].
    pub(crate) fn is_due(&self) -> bool {
        (self.signals.now_s() - self.ticked_s).abs() >= 0.99 * TICK_S
    }

    /// The input has ended.
    pub(crate) fn stop(&mut self) {
        self.withdraw("the gateway has stopped watching this machine");
    }

    /// Withdraws any advice that stands.
    fn withdraw(&mut self, why: &'static str) {
        if let Some((_, cut)) = &mut self.cut {
            cut.interrupt(self.signals.now_s());
        }
        self.advice = self.advice.map(|_| Advice::withdrawn(why));
    }

    /// Works the advice out afresh. `next` is called once a part.
    pub(crate) fn tick(&mut self, live: &LiveState, recipe: &Recipe, next: impl Fn() -> NextPart) {
        self.ticked_s = self.signals.now_s();
        let settings = &recipe.feed_override;
        let idle = Advice { pct: None, dwell_s: None, reason: Reason::NoBand };
        self.valid_s = settings.valid_s;
        if !settings.has_band() && recipe.residual_limit_um.is_none() {
            (self.advice, self.cut) = (self.advice.map(|_| idle), None);
            return;
        }
        self.advice.get_or_insert(idle);
        let stage = live.stage.filter(|stage| live.in_cycle && settings.stages.contains(stage));
        self.cut.take_if(|(controlled, _)| live.stage.is_some() && Some(*controlled) != stage);
        self.part.take_if(|_| live.stage.is_some_and(|stage| !stage.is_cutting()));

        let feed = match (self.signals.fault(), stage) {
            (Some(why), _) => Err(why),
            _ if !settings.has_band() => Ok((None, Reason::NoBand)),
            _ if !self.signals.has_stages() => Ok((None, Reason::NoStage)),
            (_, None) => Ok((Some(100.0), Reason::Uncontrolled)),
            (_, Some(stage)) => self.steer(stage, live, recipe, next),
        };
        match feed {
            Ok((pct, reason)) => {
                self.advice = Some(Advice { pct, dwell_s: self.dwell_s(live, recipe), reason });
            }
            Err(why) => self.withdraw(why),
        }
    }

    fn steer(
        &mut self,
        stage: Stage,
        live: &LiveState,
        recipe: &Recipe,
        next: impl Fn() -> NextPart,
    ) -> Result<(Option<f64>, Reason), &'static str> {
        let idle_kw = live.idle_kw.ok_or("idle power has not been seen yet")?;
        let part = self.part.get_or_insert_with(|| Part { next: next(), air_kw: None });
        let drag_kw = part.drag_kw(live, idle_kw, recipe);
        let baseline_kw = idle_kw + drag_kw;
        self.band_kw = recipe
            .power_band_kw(live.spindle_rpm, Some(baseline_kw))
            .ok_or("the force band lies below the spindle's own losses")?;
        let floor_kw = (LOWEST_IDLE_SHARE * idle_kw).min(idle_kw - 0.1 * self.band_kw[0]);
        if self.signals.power.series.mean(self.ticked_s, 0.1).is_some_and(|kw| kw < floor_kw) {
            return Err("power is far below idle; check the spindle and the sensor");
        }
        let per_part = recipe.feed_override.controller == Controller::PerPart;
        if live.window_s.is_some_and(|window_s| window_s > LONGEST_WINDOW_S) && !per_part {
            return Err("power swings too slowly to steer by; use the `per_part` controller");
        }
        let target_kw = (self.band_kw[0] + self.band_kw[1]) / 2.0;
        let at = Moment {
            swing_s: live.window_s,
            response_s: live.lag_s,
            signals: &self.signals,
            recipe,
            band_kw: self.band_kw,
            baseline_kw,
            stage_is_late: self.stage_lag_s > recipe.feed_override.delay_s,
            rise_is_cutting: part.next.drag_kw.is_some() || live.contact,
            programmed_mm_s: live.programmed_feed_mm_s.filter(|mm_s| *mm_s > 0.0),
        };
        let begin = || (stage, Cut::new(&at, prior(live, recipe, part.next, target_kw)));
        let (_, cut) = self.cut.get_or_insert_with(begin);
        if !cut.step(&at, &mut self.obedience) {
            return Err("the power signal has only just come back");
        }
        if cut.swings() && live.window_s.is_none() && !live.learned && !per_part {
            return Err("power swings, and its period has not been learned yet");
        }
        Ok((Some(cut.pct), Reason::Controlled(cut.activity)))
    }

    /// The whole dwell for the part in the machine.
    fn dwell_s(&self, live: &LiveState, recipe: &Recipe) -> Option<f64> {
        let decay = live.decay.filter(|_| live.in_cycle)?;
        let decay = Decay { tau_s: decay.tau_s * TAU_MARGIN, ..decay };
        let needed_s =
            recipe.dwell_needed_s(decay, live.spark_out_rate_mm_s?, live.least_dwell_s?)?;
        let standing_s = self.advice.and_then(|advice| advice.dwell_s);
        Some(
            standing_s
                .filter(|s| (0.0..DWELL_STEP_S).contains(&(s - needed_s)))
                .unwrap_or(needed_s),
        )
    }

    /// The advice, if it has changed or is half way to lapsing.
    pub(crate) fn poll(&mut self, clock: Option<WallClock>) -> Option<FeedAdvice> {
        // Late signals can show power to be stale when no power comes to cause a tick.
        if let Some(why) = self.signals.fault() {
            self.withdraw(why);
        }
        let advice = self.advice?;
        let clock = clock.unwrap_or(WallClock { time_s: 0.0, epoch_ms: 0, speed: 1.0 });
        let (now_ms, valid_ms) = (clock.epoch_ms_at(self.ticked_s), (1000.0 * self.valid_s) as i64);
        let is_fresh = |(given, at_ms): (Advice, i64)| {
            let age_ms = now_ms.saturating_sub(at_ms);
            given == advice && (advice.is_empty() || age_ms.saturating_abs() < valid_ms / 2)
        };
        // Until there has been advice, there is none to withdraw.
        if self.given.map_or(advice.is_empty() && advice.reason != Reason::NoStage, is_fresh) {
            return None;
        }
        let valid_until_ms = now_ms.saturating_add(valid_ms);
        self.given = Some((advice, now_ms));
        Some(FeedAdvice {
            feed_override_pct: advice.pct,
            reason: self.words(advice.reason),
            spark_out_needed_s: advice.dwell_s,
            valid_until: rfc3339(valid_until_ms).unwrap_or_default(),
            valid_until_ms,
        })
    }

    fn words(&self, reason: Reason) -> String {
        let words = match reason {
            Reason::Withdrawn(why) => return format!("withdrawn: {why}"),
            Reason::NoBand => "the recipe has no band, so the feed is not advised",
            Reason::NoStage => {
                "live feed advice needs a stage signal that names each stage, since an override \
                 makes one stage's feed look like another's; each cycle's record has the next part's override"
            }
            Reason::Uncontrolled => "outside the controlled stages, run the programmed feed",
            Reason::Controlled(Activity::AirFeed) => {
                "the wheel has not met the part yet, so the recipe's feed for air applies"
            }
            Reason::Controlled(Activity::InAir) => {
                "the wheel has not met the part yet, and this feed should keep the coming cut in the band"
            }
            Reason::Controlled(Activity::Holding) => "holding, until the wheel cuts steadily",
            Reason::Controlled(Activity::PerPart) => "set for this part from the parts before it",
            Reason::Controlled(Activity::StageLate) => {
                "the stage signal may be older than `delay_s`, so a raised feed could reach the \
                 next stage; read the stage more often, or raise `delay_s`"
            }
            Reason::Controlled(Activity::Steering) => {
                let (pct, kw) =
                    self.cut.as_ref().map_or((100.0, 0.0), |(_, cut)| (cut.pct, cut.full_feed_kw));
                return steering(pct, kw, self.band_kw);
            }
        };
        words.to_owned()
    }
}

/// Why the override is `pct`, for a cut that would draw `full_feed_kw` at 100 %. The power of the
/// moment is the result of the advice, so it would not explain it.
fn steering(pct: f64, full_feed_kw: f64, [low_kw, high_kw]: [f64; 2]) -> String {
    let aim = format!("the middle of the band of {low_kw:.2} to {high_kw:.2} kW");
    let heavy = full_feed_kw > (low_kw + high_kw) / 2.0;
    let would = format!("at the programmed feed this cut would draw about {full_feed_kw:.2} kW");
    match (pct > 100.0, heavy) {
        _ if (pct - 100.0).abs() <= NEUTRAL_PCT => format!("the programmed feed heads for {aim}"),
        (false, true) => format!("{would}, so it is slowed to hold {aim}"),
        (true, false) => format!("{would}, so it is sped up to reach {aim}"),
        (true, true) => {
            format!("the cut is still building up, so it is sped up to reach {aim} sooner")
        }
        (false, false) => format!("the cut is heading above {aim}, so it is slowed for now"),
    }
}

/// What to expect of the stage that is beginning: from this part so far, else from earlier parts,
/// else from the material.
fn prior(live: &LiveState, recipe: &Recipe, next: NextPart, target_kw: f64) -> Prior {
    let programmed_mm_s = live.programmed_feed_mm_s.filter(|mm_s| *mm_s > 0.0);
    let of_roughing = programmed_mm_s.zip(recipe.roughing_feed_mm_s()).map_or(1.0, |(a, b)| a / b);
    let dull_kw = recipe.prepared.expected_kw.map(|[_, dull_kw]| dull_kw);
    let this_part_kw = live.ks_kw_s_per_mm.zip(programmed_mm_s).map(|(ks, mm_s)| ks * mm_s);
    let usable = |value: &f64| value.is_finite() && *value > 0.0;
    Prior {
        full_feed_kw: this_part_kw
            .or(next.full_feed_kw(target_kw).or(dull_kw).map(|kw| kw * of_roughing))
            .filter(usable),
        tau_s: live.decay.map(|decay| decay.tau_s).or(next.tau_s).filter(usable),
    }
}
