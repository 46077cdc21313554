//! Finds stretches of raised power, which the sieve then tells parts from.
//!
//! One opens when power leaves idle. It closes when power is back, has come to rest above idle, or
//! rises again from a plunge that has died away. A table's strokes come back to idle between them,
//! so what does not end as a plunge does is kept open for a while, in case another stroke follows.

use super::cut::{Cut, Known, MAX_BLIND_S, MAX_CYCLE_S};
use super::form::Form;
use super::idle::Idle;
use super::sieve::Episode;
use super::split;
use super::trim::Bounds;
use crate::Stage;
use crate::condition::swing::Swing;
use crate::condition::tape::{Tape, Tick, between, level_kw};
use crate::statistics::{greater, lesser};

/// Power is smoothed over this long. Where strokes are slow, up to the second share of one is taken,
/// to bring the noise down to the third share of the cut: their drag may be no more than the noise.
const SMOOTHING_S: f64 = 0.06;
const SMOOTHING_SHARE: f64 = 0.04;
const QUIET_SHARE: f64 = 0.004;
/// How long power must be back at idle before a plunge is over.
const HOLD_S: f64 = 0.3;
/// Power is back at idle within this share of its height.
const BACK_SHARE: f64 = 0.01;
/// A table reverses within this long. Once it has, it does so within this many times as long again.
const REVERSAL_S: f64 = 1.9;
const REVERSAL_RATIO: f64 = 1.5;
/// No stroke that runs off the work lasts this long.
const LONGEST_STROKE_S: f64 = 15.0;
/// A plunge lasts this long, and is this many times as long or as high as any pulse before it.
const PLUNGE_S: f64 = 1.5;
const PLUNGE_RATIO: f64 = 3.0;
/// Fewer pulses than this are not averaged as strokes, which would leave too little of their form.
const LEAST_STROKES: u32 = 8;
/// A pulse that ended this long before a plunge began was no part of it.
const APART_S: f64 = 0.8;
/// No cut is lower than this many times the noise, this share of idle, or this.
const LEAST_SIGMAS: f64 = 8.0;
const LEAST_SHARE: f64 = 0.03;
const LEAST_KW: f64 = 0.005;
/// A level is a plateau after this long.
const PLATEAU_S: f64 = 1.0;
/// Idle has moved if power rests for this long at less than a cut's height. After a cut, it must
/// rest for the second time, and twice as long as the cut took, within this share of its height.
const DRIFT_REST_S: f64 = 4.0;
const CUT_REST_S: f64 = 10.0;
const CUT_REST_SHARE: f64 = 0.3;
/// Drift creeps over the margin. What leaves a steady idle by this many margins has been switched on.
const STEP_MARGINS: f64 = 1.3;
/// A spindle stands still below this share of its idle power.
const STANDSTILL_SHARE: f64 = 0.1;
/// Below this share of a level it surely does, since no cut takes fifty times its idle power.
const SURE_STANDSTILL_SHARE: f64 = STANDSTILL_SHARE / 5.0;
/// A spindle has started if its inrush was this much above a level that then lasted this long, if
/// that level then took this much load, or if it lasted this long with neither.
const INRUSH: f64 = 1.15;
const AFTER_INRUSH_S: f64 = 3.0;
const LOAD_SHARE: f64 = 0.06;
const RUNNING_S: f64 = 120.0;
/// A rise by this share of the height is looked at as a further plunge, this often.
const RISE_SHARE: f64 = 0.06;
const LOOK_EVERY_S: f64 = 0.3;
/// After this many plunges with no return to idle, the level between them is idle.
const MOST_JOINED: u32 = crate::Recipe::MAX_FEATURES;

/// A level that power has stayed near.
#[derive(Clone, Copy, Debug, Default)]
struct Rest {
    level_kw: f64,
    since_s: f64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Open {
    start_s: f64,
    /// How long power had been idle before.
    lead_s: f64,
    /// How many plunges it follows with no return to idle.
    joined: u32,
    peak_kw: f64,
    /// The lowest power since the peak.
    valley_kw: f64,
    rest: Rest,
    /// A level that lasted, and until when.
    plateau: Option<(Rest, f64)>,
    /// When power came back to idle, and how long it must stay there.
    back: Option<(f64, Option<f64>)>,
    /// The pulses before the last: their number, the longest, and the longest gap after one.
    pulses: u32,
    longest_s: f64,
    longest_gap_s: f64,
    /// The highest power before the last pulse.
    earlier_kw: f64,
    /// When the last pulse began, and the gap before it.
    pulse: (f64, f64),
    looked_s: f64,
    /// The time over which power repeats, once that has been looked for in a whole plunge.
    window_s: Option<f64>,
}

#[derive(Debug, Default)]
pub(super) struct PowerWatch {
    /// The time of the last tick with power, and the smoothed power then.
    last: Option<(f64, f64)>,
    idle: Idle,
    open: Option<Open>,
}

impl Open {
    fn new(start_s: f64, lead_s: f64, now: Rest) -> Self {
        let (peak_kw, valley_kw, pulse) = (now.level_kw, now.level_kw, (start_s, 0.0));
        Self {
            start_s,
            lead_s,
            peak_kw,
            valley_kw,
            rest: now,
            pulse,
            looked_s: start_s,
            ..Self::default()
        }
    }

    fn track_rest(&mut self, now: Rest, dt_s: f64, within_kw: f64) {
        let (rested_s, off_kw) =
            (now.since_s - self.rest.since_s, now.level_kw - self.rest.level_kw);
        if off_kw.abs() > within_kw {
            self.rest = now;
            return;
        }
        self.rest.level_kw += off_kw * dt_s / (rested_s + dt_s);
        // A clear step up from a plateau, such as drag, leaves that plateau standing.
        let lower = |(last, _): (Rest, f64)| {
            self.rest.level_kw < last.level_kw + LEAST_SHARE * last.level_kw.abs()
        };
        if rested_s > PLATEAU_S && self.plateau.is_none_or(lower) {
            self.plateau = Some((self.rest, now.since_s));
        }
    }

    /// The plateau and its end, if that has proved to be idle: the spindle has started, or has come
    /// out of a long dip.
    #[inline(always)]
    fn true_idle(&self, idle: &Idle, power_kw: f64, known: &Known) -> Option<(Rest, f64)> {
        let (plateau, until_s) = self.plateau.filter(|_| self.joined == 0)?;
        let is_usual = |kw: f64| {
            let of_cut_kw = known.height_kw.map_or(0.0, |kw| kw * CUT_REST_SHARE / 2.0);
            let within_kw = greater(of_cut_kw, idle.margin_kw());
            known.idle_kw.is_some_and(|usual_kw| (kw - usual_kw).abs() < within_kw)
        };
        if is_usual(idle.level_kw) {
            return None;
        }
        let lasted_s = until_s - plateau.since_s;
        let inrush = self.peak_kw > INRUSH * plateau.level_kw
            && lasted_s > (2.0 * (plateau.since_s - self.start_s)).max(AFTER_INRUSH_S);
        let load_kw = (LOAD_SHARE * plateau.level_kw).max(2.0 * idle.margin_kw());
        // A creep-feed cut, many times idle, also levels off and then creeps up.
        let stood_still = idle.level_kw < SURE_STANDSTILL_SHARE * plateau.level_kw.abs();
        let loaded =
            (stood_still || lasted_s > AFTER_INRUSH_S) && power_kw - plateau.level_kw > load_kw;
        let started = idle.level_kw < STANDSTILL_SHARE * plateau.level_kw.abs()
            && (inrush || loaded || lasted_s > RUNNING_S);
        let moved =
            started || is_usual(plateau.level_kw) || idle.was(plateau.level_kw, self.start_s);
        moved.then_some((plateau, until_s))
    }
}

impl PowerWatch {
    pub(super) fn since_s(&self) -> Option<f64> {
        self.open.as_ref().map(|open| open.start_s)
    }

    pub(super) fn idle_kw(&self) -> Option<f64> {
        self.last.map(|_| self.idle.level_kw)
    }

    /// Whether the open stretch is already high and long enough to be taken for a part.
    pub(super) fn is_convincing(&self, known: &Known) -> bool {
        let least_kw = self.least_cut_kw(known);
        self.open.as_ref().zip(self.last).is_some_and(|(open, (now_s, _))| {
            now_s - open.start_s > HOLD_S && open.peak_kw - self.idle.level_kw > least_kw
        })
    }

    /// Looks at the tape's newest settled tick. Returns a stretch that has just closed.
    #[inline(always)]
    pub(super) fn step(&mut self, tape: &Tape, known: &Known) -> Option<Episode> {
        let tick = tape.settled()?;
        let now_s = tick.time_s;
        let Some(raw_kw) = tick.power() else {
            let (seen_s, _) = self.last.filter(|last| now_s - last.0 > MAX_BLIND_S)?;
            let episode = self.finish(tape, known).map(|episode| Episode {
                cut: Cut { end_s: episode.cut.end_s.min(seen_s), ..episode.cut },
                ..episode
            });
            self.last = None;
            return episode;
        };
        let Some((then_s, smooth_kw)) = self.last else {
            self.last = Some((now_s, raw_kw));
            self.idle.settle(raw_kw, now_s);
            return None;
        };
        let dt_s = Some(now_s - then_s).filter(|dt_s| *dt_s > 0.0)?;
        let wanted_s = known.period_s.zip(known.height_kw).map_or(0.0, |(period_s, height_kw)| {
            let quiet_s = dt_s / 2.0 * (tape.noise_kw() / (QUIET_SHARE * height_kw)).powi(2);
            quiet_s.min(SMOOTHING_SHARE * period_s)
        });
        let gain = dt_s / (greater(wanted_s, SMOOTHING_S) + dt_s);
        let now = Rest { level_kw: smooth_kw + gain * (raw_kw - smooth_kw), since_s: now_s };
        self.last = Some((now_s, now.level_kw));
        (self.idle.resolution_kw, self.idle.cut_kw) = (tape.resolution_kw(), known.height_kw);
        let left = self.idle.is_left(dt_s, now.level_kw);
        if self.open.is_some() {
            return self.follow(tape.ticks(), now, dt_s, left, known);
        }
        if left {
            self.open =
                Some(Open::new(self.idle.quiet_s, self.idle.quiet_s - self.idle.since_s, now));
        } else {
            self.idle.follow(
                now_s,
                dt_s,
                now.level_kw,
                tape.noise_kw() * (gain / (2.0 - gain)).sqrt(),
            );
        }
        None
    }

    /// Closes the open stretch, whose end was seen only if power is back near idle.
    #[cold]
    pub(super) fn finish(&mut self, tape: &Tape, known: &Known) -> Option<Episode> {
        let ((now_s, power_kw), open) = self.last.zip(self.open)?;
        let back = power_kw - self.idle.level_kw < RISE_SHARE * (open.peak_kw - self.idle.level_kw);
        let end_s = open.back.map_or(now_s, |back| back.0);
        self.close(tape.ticks(), end_s, self.idle.level_kw, !back, known)
    }

    /// A signal has started a cycle, so what raised power before is no part of it. If the machine
    /// was said to be idle for long enough, that level is idle.
    pub(super) fn begin_anew(&mut self, ticks: &[Tick], start_s: f64) {
        let Some(((now_s, power_kw), _)) = self.last.zip(self.open) else { return };
        let rest = between(ticks, start_s - DRIFT_REST_S, start_s);
        let rested = rest.iter().all(|tick| tick.stage == Some(Stage::Idle));
        if let Some(idle_kw) = level_kw(&rest[rest.len() / 2..]).filter(|_| rested) {
            self.idle.settle(idle_kw, start_s - DRIFT_REST_S);
        }
        let now = Rest { level_kw: power_kw, since_s: now_s };
        let raised = power_kw > self.idle.level_kw + self.idle.margin_kw();
        (self.open, self.idle.quiet_s) =
            (raised.then(|| Open::new(start_s, MAX_CYCLE_S, now)), start_s);
    }

    /// The least height of a cut, beside those that are known.
    fn least_cut_kw(&self, known: &Known) -> f64 {
        greater(known.height_kw.map_or(0.0, |kw| kw * CUT_REST_SHARE / 2.0), self.least_kw())
    }

    fn least_kw(&self) -> f64 {
        let of_idle_kw = greater(LEAST_SHARE * self.idle.level_kw.abs(), LEAST_KW);
        greater(LEAST_SIGMAS * self.idle.sigma_kw, of_idle_kw)
    }

    #[inline(always)]
    fn follow(
        &mut self,
        ticks: &[Tick],
        now: Rest,
        dt_s: f64,
        left: bool,
        known: &Known,
    ) -> Option<Episode> {
        let (idle_kw, margin_kw) = (self.idle.level_kw, self.idle.margin_kw());
        let Rest { level_kw: power_kw, since_s: now_s } = now;
        let open = self.open.as_mut()?;
        open.track_rest(now, dt_s, greater(BACK_SHARE * (power_kw - idle_kw), margin_kw));
        if let Some((plateau, until_s)) = open.true_idle(&self.idle, power_kw, known) {
            // What came before it may have been a cut, from a level that was a little off.
            let cut = plateau.since_s - open.start_s > PLUNGE_S
                && idle_kw > STANDSTILL_SHARE * plateau.level_kw;
            let episode = cut.then(|| self.close(ticks, plateau.since_s, idle_kw, false, known));
            self.idle.settle(plateau.level_kw, plateau.since_s);
            (self.open, self.idle.quiet_s) = (None, until_s);
            return episode.flatten();
        }
        let rise_kw = margin_kw + RISE_SHARE * (open.peak_kw - idle_kw);
        // A deep valley stands until it has been looked at, however fast power passes its old peak.
        let forgotten = power_kw > open.peak_kw && open.peak_kw - open.valley_kw < rise_kw;
        open.valley_kw = if forgotten { power_kw } else { lesser(power_kw, open.valley_kw) };
        open.peak_kw = greater(power_kw, open.peak_kw);
        let height_kw = open.peak_kw - idle_kw;
        let near_kw = greater(BACK_SHARE * height_kw, margin_kw / 2.0);
        let back = power_kw < idle_kw + greater(self.idle.resolution_kw, near_kw);
        match open.back {
            None if back => open.back = Some((now_s, None)),
            Some((back_s, _)) if left && !back => {
                (open.pulses, open.earlier_kw) = (open.pulses + 1, open.peak_kw);
                open.longest_s = open.longest_s.max(back_s - open.pulse.0);
                open.longest_gap_s = open.longest_gap_s.max(now_s - back_s);
                (open.back, open.pulse) = (None, (self.idle.quiet_s.max(back_s), now_s - back_s));
            }
            Some(_) if power_kw < idle_kw + self.idle.sigma_kw => self.idle.quiet_s = now_s,
            _ => {}
        }
        let (rest, rested_s) = (open.rest, now_s - open.rest.since_s);
        if let Some((back_s, wait_s)) = open.back.filter(|back| now_s - back.0 > HOLD_S) {
            let wait_s =
                wait_s.unwrap_or_else(|| Self::wait_s(open, ticks, back_s, idle_kw, known));
            open.back = Some((back_s, Some(wait_s)));
            return (now_s - back_s > wait_s)
                .then(|| self.close(ticks, back_s, idle_kw, false, known))?;
        }

        let base_kw = idle_kw + lesser(known.base_kw.unwrap_or(0.0), height_kw);
        let open = self.open.as_ref()?;
        let cut_s = rest.since_s - open.start_s;
        let after_cut = || {
            power_kw < base_kw + CUT_REST_SHARE * (open.peak_kw - base_kw)
                && open.peak_kw - base_kw > self.least_kw()
                && cut_s > PLUNGE_S
                && rested_s > (2.0 * cut_s).max(CUT_REST_S)
        };
        let drifted = || {
            // Drag alone may be an empty chuck's whole cycle, so that must be outlasted.
            let stepped = open.lead_s > PLATEAU_S && power_kw - idle_kw > STEP_MARGINS * margin_kw;
            let like_drag =
                stepped || known.base_kw.is_none_or(|kw| height_kw > CUT_REST_SHARE * kw);
            let empty_s = known.next_s.filter(|_| like_drag).map_or(0.0, |s| REVERSAL_RATIO * s);
            height_kw < self.least_cut_kw(known) && rested_s > empty_s
        };
        if rested_s > DRIFT_REST_S && (after_cut() || drifted()) {
            return self.close(ticks, rest.since_s, rest.level_kw, false, known);
        }
        if now_s - open.start_s > MAX_CYCLE_S {
            // A through-feed grinder's cut goes on, and is given out by the hour.
            let episode = self.close(
                ticks,
                now_s,
                if known.flat { idle_kw } else { power_kw },
                !known.flat,
                known,
            );
            self.open = known.flat.then(|| Open::new(now_s, MAX_CYCLE_S, now));
            return episode;
        }
        (power_kw - open.valley_kw > rise_kw && now_s - open.looked_s > LOOK_EVERY_S)
            .then(|| self.split(ticks, now, base_kw, known))?
    }

    /// How long power must stay back at idle for the stretch to be over.
    #[cold]
    fn wait_s(open: &mut Open, ticks: &[Tick], back_s: f64, idle_kw: f64, known: &Known) -> f64 {
        let (pulse_s, gap_s) = open.pulse;
        let form = Form::of(between(ticks, pulse_s, back_s), idle_kw, 0.0, known.fall_s)
            .unwrap_or_default();
        let usual =
            known.length_s.is_some_and(|s| form.length_s > s / 2.0) && known.height_kw.is_some();
        let dwarfs = form.length_s > PLUNGE_RATIO * open.longest_s
            || (open.pulses <= 2
                && form.height_kw > PLUNGE_RATIO * (open.earlier_kw - idle_kw)
                && form.decays);
        let longest_stroke_s = known.period_s.map_or(0.0, |s| REVERSAL_RATIO * s);
        let whole = form.length_s > PLUNGE_S.max(longest_stroke_s)
            && dwarfs
            && (form.decays || usual || form.length_s > LONGEST_STROKE_S);
        if whole {
            open.start_s = if gap_s > APART_S { pulse_s } else { open.start_s };
            open.pulses = 0;
            return HOLD_S;
        }
        let seen_s = (open.pulses > 2).then_some(REVERSAL_RATIO * open.longest_gap_s + HOLD_S);
        seen_s
            .unwrap_or(REVERSAL_S.max(known.period_s.unwrap_or(0.0).min(2.0 * REVERSAL_S)))
            .min(2.0 * REVERSAL_S)
    }

    /// Closes the plunge before, if power is rising into a further one.
    #[cold]
    fn split(&mut self, ticks: &[Tick], now: Rest, base_kw: f64, known: &Known) -> Option<Episode> {
        let open = self.open.as_mut()?;
        open.looked_s = now.since_s;
        if now.level_kw > open.peak_kw - self.idle.margin_kw() {
            open.valley_kw = now.level_kw;
        }
        let stretch = between(ticks, open.start_s, now.since_s);
        let find = |window_s: Option<f64>| {
            let window_s = window_s
                .or(known.period_s)
                .map_or(split::WINDOW_S, |s| s * (split::WINDOW_S / s).ceil());
            split::find(
                stretch,
                (window_s, known.period_s.unwrap_or(0.0)),
                base_kw,
                self.idle.margin_kw(),
            )
        };
        let mut split = find(open.window_s)?;
        if open.window_s.is_none() {
            // Like plunges in a row repeat too.
            let swings = |s: &f64| known.length_s.is_none_or(|length_s| *s < length_s / 2.0);
            let swing = Swing::find(stretch, known.period_s);
            open.window_s = swing.map(|swing| swing.repeat_s).filter(swings);
            split = find(open.window_s)?;
        }
        let joined = open.joined + 1;
        let idle_kw = if joined < MOST_JOINED { self.idle.level_kw } else { split.valley_kw };
        let episode = self.close(ticks, split.end_s, idle_kw, false, known);
        let raised = split.valley_kw > idle_kw + self.idle.margin_kw();
        self.open = Some(Open {
            joined: joined * u32::from(raised),
            ..Open::new(split.start_s, MAX_CYCLE_S, now)
        });
        episode
    }

    #[cold]
    fn close(
        &mut self,
        ticks: &[Tick],
        end_s: f64,
        after_kw: f64,
        open_end: bool,
        known: &Known,
    ) -> Option<Episode> {
        let open = self.open.take()?;
        let (idle_kw, least_kw, margin_kw) =
            (self.idle.level_kw, self.least_kw(), self.idle.margin_kw());
        if after_kw != idle_kw {
            self.idle.settle(after_kw, end_s);
        }
        let (now_s, now_kw) = self.last?;
        self.idle.quiet_s = now_s;
        // A plunge with a few flickers of noise at either end is no run of strokes.
        let mean_s = (end_s - open.start_s) / f64::from(open.pulses + 1);
        let strokes = open.pulses >= LEAST_STROKES && open.longest_s < PLUNGE_RATIO * mean_s;
        let stroke_s = (open.longest_s + open.longest_gap_s).min(2.0 * mean_s);
        let stroke_s = if strokes { stroke_s } else { 0.0 };
        let form_of = |of: Bounds| {
            Form::of(between(ticks, of.start_s, of.end_s), of.idle_kw, stroke_s, known.fall_s)
        };
        let whole = Bounds { start_s: open.start_s, end_s, idle_kw };
        // Where some gaps between strokes are too short to show, the pulses are of no one length.
        let uneven = !strokes && open.pulses >= LEAST_STROKES;
        let period_s = known.period_s.filter(|_| uneven).unwrap_or(stroke_s);
        let bounds = whole.trimmed(ticks, form_of(whole)?.height_kw, margin_kw, period_s);
        let bounds = bounds.unwrap_or(whole);
        if bounds.idle_kw != idle_kw && after_kw == idle_kw {
            self.idle.level_kw = bounds.idle_kw;
        }
        let (Bounds { start_s, end_s, idle_kw }, form) = (bounds, form_of(bounds)?);
        let from_standstill = idle_kw < SURE_STANDSTILL_SHARE * open.peak_kw
            && known.idle_kw.is_none_or(|kw| kw > STANDSTILL_SHARE * open.peak_kw);
        if from_standstill && (open_end || form.block || after_kw > STANDSTILL_SHARE * open.peak_kw)
        {
            return None;
        }
        // What was taken for idle was a cut, if power has now come down well below it.
        let open_start =
            open.lead_s < HOLD_S && idle_kw - now_kw > STANDSTILL_SHARE * form.height_kw;
        let idle_kw = Some(if open_start { now_kw } else { idle_kw });
        let cut = Cut {
            start_s,
            end_s,
            open_start,
            open_end,
            idle_kw,
            joined: open.joined > 0,
            ..Cut::default()
        };
        Some(Episode { cut, form, least_kw, margin_kw })
    }
}
