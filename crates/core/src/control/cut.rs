//! The feed loop through one controlled stage.

use super::pd::Pd;
use super::series::Series;
use super::signals::Signals;
use super::tracker::{Prior, Tracker, Window};
use crate::{Controller, FeedOverride, Recipe};

/// The advice moves at most this often.
const PERIOD_S: f64 = 0.1;
/// The tracker takes a window this often.
const TRACK_S: f64 = 0.05;
/// The wheel is on the part above this share of the target power.
const CONTACT_SHARE: f64 = 0.15;
/// The wheel cuts all the way round while power stays above this share of its mean.
const ALL_ROUND_SHARE: f64 = 0.4;
/// Power that has not moved for this long may be a stuck sensor, and cannot justify more feed.
const FROZEN_S: f64 = 1.0;
/// The error is closed in this many times the loop's dead time.
const CLOSE_IN: f64 = 1.2;
/// The most feedback, as a multiple of the feed-forward gain.
const LARGEST_FEEDBACK: f64 = 3.0;
/// How much evidence, as a log-likelihood, may build up that the machine does or does not obey.
const CONVICTION: f64 = 10.0;

/// Power swings once its mean has turned back this often, each time by this share of the target and
/// within this long.
const SWING_TURNS: u32 = 3;
const SWING_SHARE: f64 = 0.12;
const SWING_GAP_S: f64 = 2.0;

/// The machine at this moment.
pub(super) struct Moment<'a> {
    pub signals: &'a Signals,
    pub recipe: &'a Recipe,
    pub band_kw: [f64; 2],
    /// Idle and drag.
    pub baseline_kw: f64,
    /// The stage may have ended longer ago than the machine takes to act on advice.
    pub stage_is_late: bool,
    /// False while a rise in power could be coolant drag that has not been measured yet.
    pub rise_is_cutting: bool,
    /// The time over which power repeats, if it swings or rings.
    pub swing_s: Option<f64>,
    /// The power signal's own lag.
    pub response_s: f64,
    /// This stage's programmed feed.
    pub programmed_mm_s: Option<f64>,
}

impl Moment<'_> {
    fn target_kw(&self) -> f64 {
        (self.band_kw[0] + self.band_kw[1]) / 2.0
    }

    /// Whole periods of the swing, or else whole turns of the work, so that either averages out.
    fn window_s(&self) -> f64 {
        self.swing_s
            .or(self.recipe.revolution_s())
            .map_or(0.25, |turn_s| (turn_s * (0.15 / turn_s).ceil()).min(4.0))
    }

    /// How far the mean over a window trails the spindle.
    fn lag_s(&self) -> f64 {
        self.window_s() / 2.0 + self.signals.power_lag_s + self.response_s
    }

    fn grinding_kw(&self, end_s: f64) -> Option<f64> {
        Some(self.signals.power.series.mean(end_s, self.window_s())? - self.baseline_kw)
    }

    /// Whether the wheel stayed on the work for the whole window. Until it does, it meets only the
    /// blank's high spots, and the model does not hold.
    fn cuts_all_round(&self, end_s: f64) -> bool {
        // A cam or a keyway leaves the wheel on every turn, however round the part is.
        if self.swing_s.is_some() {
            return true;
        }
        let slice_s = self.recipe.revolution_s().unwrap_or(0.25).min(self.window_s()) / 5.0;
        let least_kw = ALL_ROUND_SHARE * self.grinding_kw(end_s).unwrap_or(0.0) + self.baseline_kw;
        let slice_kw =
            |n: u32| self.signals.power.series.mean(end_s - f64::from(n) * slice_s, slice_s);
        (0..5).all(|n| slice_kw(n).is_some_and(|kw| kw > least_kw))
    }

    /// The signal that shows the feed really run, and its value at the programmed feed.
    fn feedback(&self) -> Option<(&super::signals::Input, f64)> {
        let Signals { feed, override_pct, .. } = self.signals;
        let by_feed = self.programmed_mm_s.filter(|_| feed.configured).map(|mm_s| (feed, mm_s));
        override_pct.configured.then_some((override_pct, 100.0)).or(by_feed)
    }

    /// The slide stands still in a stage that feeds, as in a feed hold.
    fn is_held(&self, end_s: f64) -> bool {
        let stopped = |series: &Series| series.mean(end_s, 0.01).is_some_and(|x| x.abs() < 1e-9);
        stopped(&self.signals.feed.series) || stopped(&self.signals.override_pct.series)
    }
}

/// Whether the machine acts on advice. It outlives each cut.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Obedience {
    /// Above 0 if it does. Without evidence it is taken not to, which cannot wind the advice up.
    evidence: f64,
}

impl Obedience {
    fn obeys(self) -> bool {
        self.evidence > 1.0
    }

    fn add(&mut self, evidence: f64) {
        self.evidence = (self.evidence + evidence).clamp(-CONVICTION, CONVICTION);
    }
}

/// What the loop is doing.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Activity {
    /// In air, at the recipe's feed for that.
    AirFeed,
    /// In air, at the feed that the cut is expected to need.
    InAir,
    Steering,
    Holding,
    PerPart,
    /// More feed is wanted, and the stage signal is too late to allow it.
    StageLate,
}

pub(super) struct Cut {
    pub pct: f64,
    pub activity: Activity,
    /// What the cut is believed to draw at the programmed feed.
    pub full_feed_kw: f64,
    grinding_kw: f64,
    /// The furthest that power has gone since it last turned, and how often it has turned.
    turned: (f64, u32),
    turned_s: f64,
    /// The override for the part as it is expected to be.
    planned_pct: f64,
    started_s: f64,
    stepped_s: f64,
    tracked_s: f64,
    touched: bool,
    advised: Series,
    /// On the feed as it was measured or, with no signal for that, as it was advised.
    tracker: Tracker,
    /// With no signal for the feed, the rival account: that it stayed as programmed.
    unheeded: Tracker,
    /// The measured feed when it last moved or matched the advice, and when that was.
    responded: (f64, f64),
    pd: Pd,
    /// What the PD controller last asked for, and when.
    pd_asked: Option<(f64, f64)>,
}

impl Cut {
    pub(super) fn new(at: &Moment, prior: Prior) -> Self {
        let now_s = at.signals.now_s();
        let settings = &at.recipe.feed_override;
        let steady_pct = prior.full_feed_kw.map_or(100.0, |kw| settings.steady_pct(at.band_kw, kw));
        let tracker = Tracker::new(prior, at.target_kw());
        let mut advised = Series::default();
        advised.push(now_s - 30.0, 100.0);
        Self {
            pct: settings.limit(100.0),
            activity: Activity::InAir,
            full_feed_kw: tracker.full_feed_kw(),
            grinding_kw: 0.0,
            turned: (0.0, 0),
            turned_s: now_s,
            // A prediction from the material alone is good enough to slow down for, but no more.
            planned_pct: if prior.tau_s.is_some() { steady_pct } else { steady_pct.min(100.0) },
            started_s: now_s,
            stepped_s: now_s - PERIOD_S,
            tracked_s: now_s,
            touched: false,
            advised,
            unheeded: tracker.clone(),
            tracker,
            responded: (1.0, now_s),
            pd: Pd::default(),
            pd_asked: None,
        }
    }

    /// The advice was withdrawn, so the machine is back at its programmed feed.
    pub(super) fn interrupt(&mut self, now_s: f64) {
        (self.pct, self.stepped_s) = (self.pct.min(100.0), now_s);
        self.advised.push(now_s, 100.0);
        (self.pd, self.pd_asked) = (Pd::default(), None);
    }

    /// Moves the advice on, if a period has passed. False until there is a window of power.
    pub(super) fn step(&mut self, at: &Moment, obedience: &mut Obedience) -> bool {
        let now_s = at.signals.now_s();
        let Some(grinding_kw) = at.grinding_kw(now_s) else { return false };
        let dt_s = now_s - self.stepped_s;
        if (0.0..0.95 * PERIOD_S).contains(&dt_s) {
            return true;
        }
        (self.stepped_s, self.grinding_kw) = (now_s, grinding_kw);
        let settings = &at.recipe.feed_override;
        let cutting = grinding_kw > at.band_kw[1]
            || ((self.touched || at.rise_is_cutting)
                && grinding_kw > CONTACT_SHARE * at.target_kw());
        self.touched |= cutting;
        self.track(at, obedience);
        self.count_turns(at);

        let on_high_spots = self.touched && !at.cuts_all_round(now_s);
        let (activity, mut wanted_pct) = match settings.controller {
            Controller::PerPart => (Activity::PerPart, self.planned_pct),
            _ if !self.touched => match settings.air_pct {
                Some(air_pct) => (Activity::AirFeed, air_pct),
                None => (Activity::InAir, self.planned_pct),
            },
            _ if !cutting || at.is_held(now_s) => (Activity::Holding, self.pct),
            Controller::Model => (Activity::Steering, self.by_model(at, *obedience)),
            Controller::Pd if on_high_spots && grinding_kw < at.band_kw[0] => {
                (Activity::Holding, self.pct)
            }
            Controller::Pd => (Activity::Steering, self.by_pd(at, *obedience)),
        };
        if on_high_spots || now_s - at.signals.power_moved_s > FROZEN_S {
            wanted_pct = wanted_pct.min(self.pct);
        }
        self.activity = activity;
        let believed = if at.feedback().is_some() || obedience.obeys() {
            &self.tracker
        } else {
            &self.unheeded
        };
        self.full_feed_kw = believed.full_feed_kw();
        self.pct = shaped(settings, self.pct, wanted_pct, dt_s.min(2.0 * PERIOD_S));
        if at.stage_is_late && self.pct > 100.0 {
            (self.pct, self.activity) = (100.0, Activity::StageLate);
        }
        self.advised.push(now_s, self.pct);
        true
    }

    /// Whether the mean power has gone up and down more often than any feed could make it.
    pub(super) fn swings(&self) -> bool {
        self.turned.1 >= SWING_TURNS
    }

    fn count_turns(&mut self, at: &Moment) {
        let (furthest_kw, turns) = self.turned;
        let onward_kw = (self.grinding_kw - furthest_kw) * if turns % 2 == 0 { 1.0 } else { -1.0 };
        let turns_back = onward_kw < -SWING_SHARE * at.target_kw();
        if turns_back {
            self.turned_s = self.stepped_s;
        } else if self.stepped_s - self.turned_s > SWING_GAP_S {
            self.turned.1 %= 2;
        }
        let turns = self.turned.1;
        if onward_kw > 0.0 || turns_back {
            self.turned = (self.grinding_kw, turns.saturating_add(turns_back.into()));
        }
    }

    /// Feeds the trackers every window up to where the feed is known.
    fn track(&mut self, at: &Moment, obedience: &mut Obedience) {
        let (now_s, window_s) = (at.signals.now_s(), at.window_s());
        let known_s = at.feedback().map_or(now_s, |(input, _)| input.known_until_s(now_s));
        let from_s = self.tracked_s.max(known_s - 3.0);
        let windows = ((known_s - from_s) / TRACK_S) as u32;
        for end_s in (1..=windows).map(|n| from_s + f64::from(n) * TRACK_S) {
            self.tracked_s = end_s;
            let Some(window) = self.window(at, end_s) else { continue };
            let middle_s = end_s - at.lag_s();
            if let Some((input, full)) = at.feedback() {
                if let Some(run) = input.series.mean(middle_s, window_s) {
                    self.tracker.update(window, run / full);
                }
            } else if let Some(pct) = self.advised.mean(middle_s - delay_s(at), window_s) {
                let obeyed = self.tracker.update(window, pct / 100.0);
                obedience.add(self.unheeded.update(window, 1.0) - obeyed);
            }
        }
    }

    /// The two turns that end at `end_s`, if the wheel was cutting in this stage through both.
    fn window(&self, at: &Moment, end_s: f64) -> Option<Window> {
        let window_s = at.window_s();
        let (before_kw, after_kw) = (at.grinding_kw(end_s - window_s)?, at.grinding_kw(end_s)?);
        let in_stage = end_s - 2.0 * window_s >= self.started_s;
        let cutting = self.touched
            && before_kw.min(after_kw) > CONTACT_SHARE * at.target_kw()
            && at.cuts_all_round(end_s - window_s);
        let held = at.is_held(end_s) || at.is_held(end_s - 2.0 * window_s);
        (in_stage && cutting && !held).then_some(Window {
            power_kw: (before_kw + after_kw) / 2.0,
            slope_kw_s: (after_kw - before_kw) / window_s,
            overlap: window_s / TRACK_S,
            dt_s: TRACK_S,
        })
    }

    /// The tracker to believe, and the share of the programmed feed that the machine is stuck at
    /// if it is not following advice.
    fn account(&mut self, at: &Moment, obedience: Obedience) -> (&Tracker, Option<f64>) {
        let Some((input, full)) = at.feedback() else {
            return if obedience.obeys() {
                (&self.tracker, None)
            } else {
                (&self.unheeded, Some(1.0))
            };
        };
        let run = input.series.latest().map_or(1.0, |run| run / full);
        let known_s = input.known_until_s(at.signals.now_s());
        if (run - self.responded.0).abs() > 0.005 || (run - self.pct / 100.0).abs() < 0.03 {
            self.responded = (run, known_s);
        }
        let patience_s = at.recipe.feed_override.delay_s + 0.3;
        (&self.tracker, (known_s - self.responded.1 > patience_s).then_some(run))
    }

    /// u = (P* + g (P* - P)) / Ks, with P carried forward over the loop's dead time.
    fn by_model(&mut self, at: &Moment, obedience: Obedience) -> f64 {
        let (target_kw, seen_kw) = (at.target_kw(), self.grinding_kw);
        let lead_s = at.lag_s() + delay_s(at);
        let on_its_way = self.advised.mean(at.signals.now_s(), lead_s).unwrap_or(self.pct) / 100.0;
        let planned_pct = self.planned_pct;
        let (tracker, stuck) = self.account(at, obedience);
        let heading_kw = tracker.full_feed_kw() * on_its_way;
        let coming_kw = heading_kw + (seen_kw - heading_kw) * (-lead_s / tracker.tau_s()).exp();
        let dead_s = at.lag_s() + at.recipe.feed_override.delay_s;
        let gain = match stuck {
            // Pressing harder on a machine that does not answer would only mislead its operator.
            Some(_) => 0.0,
            None => (tracker.tau_s() / (CLOSE_IN * dead_s) - 1.0).clamp(0.0, LARGEST_FEEDBACK),
        };
        let asked = 100.0 * (target_kw + gain * (target_kw - coming_kw));
        // Doubt holds back a rise above the plan, but is no reason to fall below it.
        (asked / tracker.cautious_kw()).max((asked / tracker.full_feed_kw()).min(planned_pct))
    }

    fn by_pd(&mut self, at: &Moment, obedience: Obedience) -> f64 {
        let (now_s, pct) = (at.signals.now_s(), self.pct);
        let (tracker, stuck) = self.account(at, obedience);
        // Each correction must show in the power before the next is judged by it.
        let dead_s = at.window_s() + at.recipe.feed_override.delay_s;
        let (period_s, full_feed_kw) = (dead_s.max(tracker.tau_s() / 2.0), tracker.cautious_kw());
        if let Some((asked_pct, _)) = self.pd_asked.filter(|asked| now_s - asked.1 < period_s) {
            return asked_pct;
        }
        // Building on the feed that is run, not on past advice, leaves nothing to wind up.
        let from_pct = stuck.map_or(pct, |share| 100.0 * share);
        let asked_pct =
            from_pct + 100.0 * self.pd.correction_kw(self.grinding_kw, at.band_kw) / full_feed_kw;
        self.pd_asked = Some((asked_pct, now_s));
        asked_pct
    }
}

/// The likely delay, where the recipe gives the longest.
fn delay_s(at: &Moment) -> f64 {
    0.6 * at.recipe.feed_override.delay_s
}

/// Applies the limits, the dead band and the slew limit, in steps of a tenth of a percent.
fn shaped(settings: &FeedOverride, from_pct: f64, wanted_pct: f64, dt_s: f64) -> f64 {
    let wanted_pct = settings.limit(wanted_pct);
    let at_limit = wanted_pct == settings.min_pct || wanted_pct == settings.max_pct;
    if (wanted_pct - from_pct).abs() < settings.dead_band_pct && !at_limit {
        return from_pct;
    }
    let reach = (10.0 * settings.slew_pct_s * dt_s + 1e-6).floor().max(1.0) / 10.0;
    let pct = wanted_pct.min(from_pct + reach).max(from_pct - reach);
    settings.limit((10.0 * pct).round() / 10.0)
}
