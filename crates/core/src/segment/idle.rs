//! The level of power between cycles, and its noise.
//!
//! Idle follows a slow drift, such as the machine warming up. It moves to a lower level only once
//! power has stayed there, so neither a dip nor the undershoot of a drive that rings can move it.

use crate::statistics::{greater, lesser};

/// How slowly the level follows a drift, and the noise a rise.
const MEMORY_S: f64 = 4.0;
/// Power must stay below the level for this long to move it. A level younger than this gives way
/// at once, as when the signals begin in a falling cut.
const DIP_S: f64 = 1.2;
/// Power that comes back to an earlier level within this long was in a long dip.
const LONG_DIP_S: f64 = 4.0;
/// The first moments only teach the noise, and after the second time it rises slowly: the first
/// touches of a blank are not noise.
const TEACHING_S: f64 = 0.15;
const TAUGHT_S: f64 = 1.5;
/// Power has left idle beyond this many standard deviations, this many of the meter's steps, and
/// this share of the level.
const MARGIN_SIGMAS: f64 = 5.0;
const MARGIN_STEPS: f64 = 1.3;
const MARGIN_SHARE: f64 = 0.004;
/// The ends of cuts that rise and fall slowly pass for noise. That must not hide more than this share
/// of them, or the margin would grow with each.
const MOST_OF_CUT: f64 = 0.15;
/// Only power within this share of the margin above the level teaches it.
const TEACHING_SHARE: f64 = 0.5;
/// Slow noise takes seconds to show itself. So the share starts here, and falls over this long.
const FIRST_MARGIN_SHARE: f64 = 0.03;
const FIRST_MARGIN_S: f64 = 4.0;
const LEAST_MARGIN_KW: f64 = 0.001;
/// A drive that undershoots rebounds by less than it fell, and is still in about this long.
const RINGING_S: f64 = 0.7;
/// The standard deviation of normal noise over its mean size.
const SIGMA_PER_MEAN: f64 = 1.25;

#[derive(Debug, Default)]
pub(super) struct Idle {
    pub level_kw: f64,
    pub since_s: f64,
    /// When power was last at or below the level.
    pub quiet_s: f64,
    pub sigma_kw: f64,
    /// A coarse meter flickers by this much, however quiet it has been.
    pub resolution_kw: f64,
    /// The height of the lowest cut that is known.
    pub cut_kw: Option<f64>,
    /// The mean distance of power from the level, which includes slow noise, and over how long.
    wander: (f64, f64),
    below_since_s: Option<f64>,
    /// How far power has lately been below the level.
    undershoot_kw: f64,
    /// The level before the last move down, and when that was.
    former: Option<(f64, f64)>,
}

impl Idle {
    #[inline(always)]
    pub(super) fn margin_kw(&self) -> f64 {
        let first_share = FIRST_MARGIN_SHARE * (1.0 - self.wander.1 / FIRST_MARGIN_S);
        let most_kw = self.cut_kw.map_or(f64::MAX, |kw| MOST_OF_CUT * kw);
        let each_kw = [
            lesser(MARGIN_SIGMAS * self.sigma_kw, most_kw),
            MARGIN_STEPS * self.resolution_kw,
            greater(first_share, MARGIN_SHARE) * self.level_kw.abs(),
        ];
        each_kw.into_iter().fold(LEAST_MARGIN_KW, |most_kw, kw| greater(kw, most_kw))
    }

    pub(super) fn settle(&mut self, level_kw: f64, since_s: f64) {
        (self.level_kw, self.since_s, self.quiet_s) = (level_kw, since_s, since_s);
        (self.below_since_s, self.undershoot_kw) = (None, 0.0);
    }

    /// Whether power has left idle, by more than the rebound from an undershoot would.
    #[inline(always)]
    pub(super) fn is_left(&mut self, dt_s: f64, power_kw: f64) -> bool {
        let margin_kw = self.margin_kw();
        let faded_kw = self.undershoot_kw * (1.0 - dt_s / RINGING_S);
        // What fades for long enough would become subnormal, and slow.
        let faded_kw = greater(faded_kw, f64::EPSILON * LEAST_MARGIN_KW);
        self.undershoot_kw = greater(self.level_kw - margin_kw / 2.0 - power_kw, faded_kw);
        power_kw - self.level_kw > margin_kw + self.undershoot_kw && self.wander.1 > TEACHING_S
    }

    /// Whether power that rose at `rose_s` to this level has only come back from a long dip.
    pub(super) fn was(&self, level_kw: f64, rose_s: f64) -> bool {
        self.former.is_some_and(|(former_kw, left_s)| {
            (level_kw - former_kw).abs() < self.margin_kw() && rose_s - left_s < LONG_DIP_S
        })
    }

    /// Takes smoothed power between cycles, and the part of its noise that is white.
    pub(super) fn follow(&mut self, now_s: f64, dt_s: f64, power_kw: f64, white_kw: f64) {
        let (wander_kw, wander_s) = self.wander;
        let sigma_kw = white_kw.max(SIGMA_PER_MEAN * wander_kw);
        let slow = sigma_kw > self.sigma_kw && wander_s > TAUGHT_S;
        self.sigma_kw +=
            (sigma_kw - self.sigma_kw) * if slow { dt_s / (MEMORY_S + dt_s) } else { 1.0 };

        let (above_kw, margin_kw) = (power_kw - self.level_kw, self.margin_kw());
        if above_kw < -margin_kw && wander_s > TEACHING_S {
            let below_s = *self.below_since_s.get_or_insert(now_s);
            let young = below_s - self.since_s < DIP_S;
            if young || now_s - below_s > DIP_S {
                let falling =
                    self.former.filter(|(_, left_s)| young && now_s - left_s < LONG_DIP_S);
                self.former = falling.or(Some((self.level_kw, below_s)));
                self.settle(power_kw, now_s);
            }
            self.quiet_s = now_s;
            return;
        }
        self.below_since_s = None;
        if above_kw <= self.sigma_kw.max(self.resolution_kw) || self.undershoot_kw > margin_kw {
            self.quiet_s = now_s;
        }
        // Drag that is just within the margin would widen it, and so pull the level up after it.
        let most_kw = margin_kw * if wander_s < FIRST_MARGIN_S { 1.0 } else { TEACHING_SHARE };
        if above_kw <= most_kw.max(MARGIN_STEPS * self.resolution_kw) || wander_s <= TEACHING_S {
            self.level_kw += above_kw * dt_s / ((now_s - self.since_s).min(MEMORY_S) + dt_s);
            let wander_s = (wander_s + dt_s).min(2.0 * MEMORY_S);
            // Capped, so that a slow rise cannot pass for noise, nor a cut that the signals begin in.
            let dying = above_kw < 0.0 && wander_s < TAUGHT_S;
            let most_kw = match dying {
                true => self.sigma_kw / SIGMA_PER_MEAN,
                false => 2.0 * self.margin_kw() / MARGIN_SIGMAS,
            };
            let distance_kw = above_kw.abs().min(most_kw);
            self.wander =
                (wander_kw + (distance_kw - wander_kw) * (dt_s / wander_s).min(1.0), wander_s);
        }
    }
}
