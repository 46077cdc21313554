//! Finds cycles in power alone.
//!
//! An episode opens when power leaves the idle level, and closes when it is back, has come to rest
//! near it, or turns upwards again from there. Its height, length and shape then tell a part from a
//! dressing, a spindle start or noise. Every threshold is relative to the noise or to the episode.

use super::{MAX_BLIND_S, MAX_CYCLE_S};
use crate::condition::tape::Tick;
use crate::recipe::plan::Plan;

const SMOOTHING_S: f64 = 0.06;
/// How slowly the idle level follows a drift.
const IDLE_MEMORY_S: f64 = 4.0;
/// How long power must keep a level before that counts.
const HOLD_S: f64 = 0.3;
const MIN_PART_S: f64 = 0.8;
const MIN_HEIGHT_KW: f64 = 0.005;

#[derive(Clone, Copy, Debug)]
pub(super) struct Episode {
    pub start_s: f64,
    pub end_s: f64,
    pub idle_kw: f64,
    pub open_start: bool,
    pub open_end: bool,
    pub is_part: bool,
}

/// A level that power has stayed near.
#[derive(Clone, Copy, Debug, Default)]
struct Rest {
    level_kw: f64,
    since_s: f64,
}

#[derive(Clone, Copy, Debug)]
struct Open {
    start_s: f64,
    /// How long power had been idle before.
    lead_s: f64,
    peak_kw: f64,
    peak_s: f64,
    /// The lowest power since the peak, and when it last was near that.
    valley_kw: f64,
    valley_s: f64,
    /// Since when power has been in the lowest part of the episode's range.
    low_since_s: Option<f64>,
    back_since_s: Option<f64>,
    rest: Rest,
    /// A level that lasted, and until when.
    plateau: Option<(Rest, f64)>,
    /// The area above idle.
    energy_kj: f64,
}

impl Open {
    /// The idle level and its end, if this episode has proved to be the spindle starting.
    fn idle_after_start(
        &self,
        before_kw: f64,
        power_kw: f64,
        margin_kw: f64,
        usual: Option<(f64, f64)>,
    ) -> Option<(Rest, f64)> {
        let (plateau, until_s) = self.plateau?;
        let is_usual = |kw: f64| {
            usual.is_some_and(|(idle_kw, height_kw)| (kw - idle_kw).abs() < 0.2 * height_kw)
        };
        if before_kw > 0.1 * plateau.level_kw.abs() || is_usual(before_kw) {
            return None;
        }
        let lasted_s = until_s - plateau.since_s;
        let inrush = self.peak_kw > 1.15 * plateau.level_kw
            && lasted_s > (2.0 * (plateau.since_s - self.start_s)).max(3.0);
        let loaded = power_kw - plateau.level_kw > (0.06 * plateau.level_kw).max(2.0 * margin_kw);
        (is_usual(plateau.level_kw) || inrush || loaded || lasted_s > 120.0)
            .then_some((plateau, until_s))
    }

    /// The length of a block of the same height and area.
    fn width_s(&self, idle_kw: f64) -> f64 {
        self.energy_kj / (self.peak_kw - idle_kw)
    }
}

#[derive(Debug, Default)]
pub(super) struct PowerWatch {
    /// The time of the last tick with power, and the smoothed power then.
    last: Option<(f64, f64)>,
    idle: Rest,
    /// The mean distance of smoothed power from idle, which includes slow noise.
    wander_kw: f64,
    wander_s: f64,
    sigma_kw: f64,
    /// When power was last at or below idle.
    quiet_s: f64,
    open: Option<Open>,
    /// The idle level and the height of the latest parts.
    usual: Option<(f64, f64)>,
    /// The length and the drag of a cycle, where they are known.
    expected: (Option<f64>, Option<f64>),
}

impl PowerWatch {
    pub(super) fn since_s(&self) -> Option<f64> {
        self.open.map(|open| open.start_s)
    }

    pub(super) fn idle_kw(&self) -> Option<f64> {
        self.last.map(|_| self.idle.level_kw)
    }

    /// Another kind of part is next.
    pub(super) fn forget_parts(&mut self) {
        self.usual = None;
    }

    /// Whether the open episode is already high and long enough to be taken for a part.
    pub(super) fn is_convincing(&self) -> bool {
        self.open.zip(self.last).is_some_and(|(open, (now_s, _))| {
            now_s - open.start_s > HOLD_S
                && open.peak_kw - self.idle.level_kw > self.min_height_kw()
        })
    }

    /// Takes a tick and the noise from tick to tick. Returns an episode that has just closed.
    pub(super) fn step(&mut self, tick: &Tick, noise_kw: f64, plan: &Plan) -> Option<Episode> {
        let now_s = tick.time_s;
        let Some(raw_kw) = tick.power() else {
            let (seen_s, _) = self.last.filter(|last| now_s - last.0 > MAX_BLIND_S)?;
            let episode = self.close(seen_s, self.idle.level_kw, true);
            self.last = None;
            return episode;
        };
        let Some((then_s, smooth_kw)) = self.last else {
            self.last = Some((now_s, raw_kw));
            self.settle(raw_kw, now_s);
            return None;
        };
        let dt_s = now_s - then_s;
        if dt_s <= 0.0 {
            return None;
        }
        let gain = dt_s / (SMOOTHING_S + dt_s);
        let power_kw = smooth_kw + gain * (raw_kw - smooth_kw);
        self.last = Some((now_s, power_kw));
        match self.open {
            Some(_) => self.follow(now_s, dt_s, power_kw),
            None => {
                let white_kw = noise_kw * (gain / (2.0 - gain)).sqrt();
                let sigma_kw = white_kw.max(1.25 * self.wander_kw);
                // Once taught, it rises slowly: the first touches of a blank are not noise.
                let slow = sigma_kw > self.sigma_kw && self.wander_s > 1.5;
                self.sigma_kw += (sigma_kw - self.sigma_kw)
                    * if slow { dt_s / (IDLE_MEMORY_S + dt_s) } else { 1.0 };
                self.wait(now_s, dt_s, power_kw);
                if self.open.is_some() {
                    self.expected = (plan.usual_s(), plan.past.drag_kw);
                }
                None
            }
        }
    }

    /// Closes the open episode, whose end was seen only if power is back near idle.
    pub(super) fn finish(&mut self) -> Option<Episode> {
        let ((now_s, power_kw), open) = self.last.zip(self.open)?;
        let back = power_kw - self.idle.level_kw < 0.05 * (open.peak_kw - self.idle.level_kw);
        self.close(now_s, power_kw.min(self.idle.level_kw), !back)
    }

    fn margin_kw(&self) -> f64 {
        (5.0 * self.sigma_kw).max(0.004 * self.idle.level_kw.abs()).max(MIN_HEIGHT_KW / 4.0)
    }

    fn min_height_kw(&self) -> f64 {
        let usual_kw = match self.usual {
            Some((_, height_kw)) => 0.2 * height_kw,
            None => 0.03 * self.idle.level_kw.abs(),
        };
        usual_kw.max(8.0 * self.sigma_kw).max(MIN_HEIGHT_KW)
    }

    fn settle(&mut self, level_kw: f64, now_s: f64) {
        self.idle = Rest { level_kw, since_s: now_s };
        self.quiet_s = now_s;
    }

    fn wait(&mut self, now_s: f64, dt_s: f64, power_kw: f64) {
        let above_kw = power_kw - self.idle.level_kw;
        // The first moments only teach the noise.
        let taught = self.wander_s > 0.15;
        if above_kw > self.margin_kw() && taught {
            self.open = Some(Open {
                start_s: self.quiet_s,
                lead_s: self.quiet_s - self.idle.since_s,
                peak_kw: power_kw,
                peak_s: now_s,
                valley_kw: power_kw,
                valley_s: now_s,
                low_since_s: None,
                back_since_s: None,
                rest: Rest { level_kw: power_kw, since_s: now_s },
                plateau: None,
                energy_kj: 0.0,
            });
        } else if above_kw < -self.margin_kw() && taught {
            self.settle(power_kw, now_s);
        } else {
            let age_s = (now_s - self.idle.since_s).min(IDLE_MEMORY_S);
            self.idle.level_kw += above_kw * dt_s / (age_s + dt_s);
            self.wander_s = (self.wander_s + dt_s).min(2.0 * IDLE_MEMORY_S);
            // Capped, so that a slow rise cannot pass itself off as noise.
            let distance_kw = above_kw.abs().min(2.0 * self.sigma_kw);
            self.wander_kw += (distance_kw - self.wander_kw) * (dt_s / self.wander_s).min(1.0);
            if above_kw <= self.sigma_kw {
                self.quiet_s = now_s;
            }
        }
    }

    fn follow(&mut self, now_s: f64, dt_s: f64, power_kw: f64) -> Option<Episode> {
        let (idle_kw, margin_kw) = (self.idle.level_kw, self.margin_kw());
        let open = self.open.as_mut()?;
        open.energy_kj += (power_kw - idle_kw) * dt_s;
        let height_kw = open.peak_kw - idle_kw;

        let rested_s = now_s - open.rest.since_s;
        let off_rest_kw = power_kw - open.rest.level_kw;
        if off_rest_kw.abs() > margin_kw.max(0.01 * (power_kw - idle_kw)) {
            open.rest = Rest { level_kw: power_kw, since_s: now_s };
        } else {
            open.rest.level_kw += off_rest_kw * dt_s / (rested_s + dt_s);
            // A clear step up from a plateau, such as drag, leaves that plateau standing.
            let level_kw = open.rest.level_kw;
            if rested_s > 1.0
                && open
                    .plateau
                    .is_none_or(|(last, _)| level_kw - last.level_kw < 0.025 * last.level_kw.abs())
            {
                open.plateau = Some((open.rest, now_s));
            }
        }
        if let Some((idle, until_s)) =
            open.idle_after_start(idle_kw, power_kw, margin_kw, self.usual)
        {
            (self.open, self.idle, self.quiet_s) = (None, idle, until_s);
            return None;
        }

        // The next part may begin before power is back at idle.
        let low = power_kw < idle_kw + 0.3 * height_kw;
        let lay_low = open
            .low_since_s
            .is_some_and(|since_s| now_s - since_s > HOLD_S && since_s - open.start_s > MIN_PART_S);
        // The first touches of a slowly turning blank are narrow, and lower than a part.
        let whole = open.width_s(idle_kw) > 0.6
            && self.usual.is_none_or(|usual| height_kw > 0.5 * usual.1)
            && self.expected.0.is_none_or(|usual_s| now_s - open.start_s > 0.3 * usual_s);
        if lay_low && whole && power_kw - open.valley_kw > (0.25 * height_kw).max(2.0 * margin_kw) {
            let (end_s, valley_kw) = (open.valley_s, open.valley_kw);
            let episode = self.close(end_s, idle_kw, false);
            self.settle(
                if valley_kw < idle_kw + 0.05 * height_kw { idle_kw } else { valley_kw },
                end_s,
            );
            self.idle.since_s = end_s - IDLE_MEMORY_S;
            return episode;
        }
        if low {
            open.low_since_s.get_or_insert(now_s);
        } else if !lay_low {
            open.low_since_s = None;
        }
        if power_kw > open.peak_kw {
            (open.peak_kw, open.peak_s, open.valley_kw) = (power_kw, now_s, power_kw);
            open.low_since_s = None;
        }
        open.valley_kw = open.valley_kw.min(power_kw);
        if power_kw < open.valley_kw + margin_kw / 2.0 {
            open.valley_s = now_s;
        }

        let back = power_kw < idle_kw + (margin_kw / 2.0).max(0.01 * height_kw);
        open.back_since_s = back.then(|| open.back_since_s.unwrap_or(now_s));
        let Open { rest, start_s, back_since_s, .. } = *open;
        let rested_s = now_s - rest.since_s;
        match back_since_s {
            Some(since_s) if now_s - since_s > HOLD_S && rested_s > HOLD_S / 2.0 => {
                // Within its margin, the earlier and longer view of idle is the better one.
                let moved = (rest.level_kw - idle_kw).abs() > margin_kw.max(0.02 * height_kw);
                self.close(since_s, if moved { rest.level_kw } else { idle_kw }, false)
            }
            // Idle itself has moved up.
            _ if (low && rested_s > (2.0 * (rest.since_s - start_s)).max(10.0))
                || (rested_s > 4.0
                    && height_kw < self.min_height_kw()
                    && self.expected.0.is_none_or(|usual_s| rested_s > 1.5 * usual_s)) =>
            {
                self.close(rest.since_s, rest.level_kw, false)
            }
            _ if now_s - start_s > MAX_CYCLE_S => self.close(now_s, power_kw, true),
            _ => None,
        }
    }

    fn close(&mut self, end_s: f64, after_kw: f64, open_end: bool) -> Option<Episode> {
        let open = self.open.take()?;
        let before_kw = self.idle.level_kw;
        let height_kw = open.peak_kw - before_kw;
        let length_s = end_s - open.start_s;
        let from_standstill = self.usual.is_none_or(|(idle, _)| idle > 0.1 * open.peak_kw)
            && before_kw < 0.02 * open.peak_kw;
        // Dressing, and a spindle that runs and stops, draw a flat block of power.
        let fullness = open.width_s(before_kw) / length_s;
        let block = fullness > 0.75;
        let slight = match self.usual {
            Some((_, usual_kw)) => height_kw < 0.4 * usual_kw,
            None => height_kw < 0.1 * before_kw,
        };
        let spun_up =
            from_standstill && (open_end || after_kw > 0.1 * open.peak_kw || fullness > 0.93);
        // Coolant alone, for the length of a cycle, is an empty chuck.
        let empty = self.expected.0.zip(self.expected.1).is_some_and(|(usual_s, drag_kw)| {
            (length_s / usual_s - 1.0).abs() < 0.25
                && (height_kw - drag_kw).abs() < 0.4 * drag_kw + self.margin_kw()
        });
        let is_part = height_kw > self.min_height_kw()
            && length_s >= MIN_PART_S.max(0.1 * self.expected.0.unwrap_or(0.0)).min(3.0)
            && open.width_s(before_kw) > 0.25
            && !(block
                && (slight || self.expected.0.is_some_and(|usual_s| length_s < 0.35 * usual_s)))
            && !spun_up;
        let open_start = open.lead_s < HOLD_S && before_kw - after_kw > 0.1 * height_kw;
        if is_part && !empty && !open_start && !open_end {
            // One crash must not make every normal part look slight.
            let most_kw = self.usual.map_or(height_kw, |usual| 1.5 * usual.1);
            self.usual = Some((before_kw, height_kw.min(most_kw)));
        } else if let Some((_, usual_kw)) = &mut self.usual
            && !block
            && length_s >= MIN_PART_S
            && height_kw > 10.0 * self.sigma_kw
        {
            // A lighter kind of part must not be overlooked for ever.
            *usual_kw *= 0.5;
        }
        if after_kw != before_kw {
            self.settle(after_kw, end_s);
        }
        self.quiet_s = self.last.map_or(end_s, |last| last.0);
        let idle_kw = if open_start { after_kw } else { before_kw };
        Some(Episode {
            start_s: open.start_s,
            end_s,
            idle_kw,
            open_start,
            open_end,
            is_part: is_part || empty,
        })
    }
}
