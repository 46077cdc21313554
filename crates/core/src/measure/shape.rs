//! Landmarks of a cycle's power that can be seen without the model.

use crate::condition::bins::{Bin, bins, scatter_kw};
use crate::condition::tape::{Tick, between};
use crate::statistics::{mean, median, range};

/// The wheel's leaving is looked for as a fall within each of these times. Only the finer look tells
/// it from a fast decay just before, and only the widest sees it through a load meter's lag.
const CLIFF_WIDTHS_S: [f64; 4] = [0.14, 0.04, 0.25, 0.45];
/// So slow a fall is the wheel's leaving only if it takes less than this share of the cut's rise.
const SLOW_CLIFF_SHARE: f64 = 0.7;

#[derive(Clone, Debug)]
pub(crate) struct Shape {
    coarse: Vec<Bin>,
    /// The noise of one coarse bin.
    pub sigma_kw: f64,
    pub top_kw: f64,
    /// The first and the last time that power was near its top.
    pub risen_s: f64,
    pub top_s: f64,
    /// The foot of the rise, which is about where the wheel touched.
    pub foot_s: f64,
    pub foot_kw: f64,
}

/// The sudden fall when the wheel leaves the part.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cliff {
    pub time_s: f64,
    /// The power just before it, as a share of the way from idle to the top.
    pub share: f64,
}

impl Shape {
    pub(crate) fn of(ticks: &[Tick]) -> Option<Self> {
        // A long cycle needs more bins, or its last stages would share one.
        let length_s = ticks.last()?.time_s - ticks[0].time_s;
        let mut coarse = bins(ticks, ((length_s / 0.3) as usize).clamp(64, 2048));
        let sigma_kw = scatter_kw(&coarse);
        // A median of three takes out a short overshoot, such as that of a coolant step.
        let raw: Vec<f64> = coarse.iter().map(|bin| bin.power_kw).collect();
        for (bin, w) in coarse.iter_mut().skip(1).zip(raw.windows(3)) {
            bin.power_kw = w[1].max(w[0].min(w[2])).min(w[0].max(w[2]));
        }
        let (low_kw, top_kw) = range(coarse.iter().map(|bin| bin.power_kw))?;
        let near =
            |bin: &&Bin| bin.power_kw >= top_kw - (0.03 * (top_kw - low_kw)).max(2.0 * sigma_kw);
        let top_s = coarse.iter().rfind(near)?.time_s;
        let risen_s = coarse.iter().find(near)?.time_s;
        let rise = bins(between(ticks, f64::MIN, risen_s.next_up()), 40);
        let (foot_s, foot_kw) = foot(rise, top_kw).unwrap_or((ticks[0].time_s, low_kw));
        Some(Self { coarse, sigma_kw, top_kw, risen_s, top_s, foot_s, foot_kw })
    }

    /// How far power moves after the first part of the cycle, in which coolant may arrive.
    pub(crate) fn late_range_kw(&self) -> f64 {
        let late = &self.coarse[self.coarse.len() / 6..];
        let late = &late[..late.len() - (late.len() / 16).min(3)];
        range(late.iter().map(|bin| bin.power_kw)).map_or(0.0, |(low, high)| high - low)
    }

    /// Whether power has clearly come down from its top by the end.
    pub(crate) fn has_fallen(&self) -> bool {
        let fall_kw = self.coarse.last().map_or(0.0, |bin| self.top_kw - bin.power_kw);
        fall_kw > (0.1 * (self.top_kw - self.foot_kw)).max(6.0 * self.sigma_kw)
    }

    /// Finds the last sudden fall to idle. `ticks` should run on a little past the cycle's end.
    /// With idle comes the meter's step, two of which are no cliff. A return to idle counts from `from_s` on.
    pub(crate) fn cliff(&self, ticks: &[Tick], idle_kw: (f64, f64), from_s: f64) -> Option<Cliff> {
        let from_s = from_s.max(self.top_s);
        CLIFF_WIDTHS_S
            .into_iter()
            .find_map(|width_s| self.cliff_within(ticks, idle_kw, from_s, width_s))
    }

    fn cliff_within(
        &self,
        ticks: &[Tick],
        (idle_kw, step_kw): (f64, f64),
        from_s: f64,
        width_s: f64,
    ) -> Option<Cliff> {
        let last_s = ticks.last()?.time_s;
        let tail = between(ticks, self.top_s.max(last_s - 6.0) - 0.5, f64::MAX);
        let mut fine = bins(tail, ((last_s - tail.first()?.time_s) / (width_s / 3.0)) as usize + 1);
        let spacing_s = (last_s - tail[0].time_s) / fine.len() as f64;
        let width = ((width_s / spacing_s).round() as usize).clamp(1, 8);
        // What follows the first return to idle is the coolant ringing.
        if let Some(down) =
            fine.iter().position(|bin| bin.time_s > from_s && bin.power_kw <= idle_kw)
        {
            fine.truncate(down + 2 * width);
        }
        let level = |from: usize| {
            mean(
                fine[from.min(fine.len() - 1)..]
                    .iter()
                    .take(width)
                    .map(|bin| bin.power_kw - idle_kw),
            )
        };
        let height_kw = self.top_kw - idle_kw;
        let least_kw =
            4.0 * scatter_kw(&fine) / (width as f64).sqrt() + 0.015 * height_kw + 2.0 * step_kw;
        let fall = |at: usize| {
            let (before_kw, after_kw) = (level(at)?, level(at + 2 * width)?);
            (before_kw > least_kw && after_kw < 0.35 * before_kw).then_some((
                at,
                before_kw,
                before_kw - after_kw,
            ))
        };
        let falls = (0..fine.len().checked_sub(width + 1)?).rev().map(fall);
        let (at, before_kw, fall_kw) = falls
            .skip_while(Option::is_none)
            .map_while(|fall| fall)
            .max_by(|a, b| a.2.total_cmp(&b.2))?;
        // The end of a ramp or of a decay is no steeper than what led to it.
        if level(at.saturating_sub(2 * width))? - before_kw > 0.6 * fall_kw {
            return None;
        }
        let falling = &fine[at..(at + 3 * width).min(fine.len())];
        let last_above = |share: f64| {
            falling
                .iter()
                .rfind(|bin| bin.power_kw - idle_kw >= share * before_kw)
                .map(|bin| bin.time_s)
        };
        let (time_s, share) = (last_above(0.85)?, before_kw / height_kw);
        // On a stiff machine, a fall from the top that is no faster than the rise is the spark-out.
        let fall_s = (last_above(0.3)? - time_s).max(width_s / 3.0);
        let sudden = match share < 0.85 {
            true => width_s < CLIFF_WIDTHS_S[2] || fall_s < SLOW_CLIFF_SHARE * self.rise_s(ticks),
            false => fall_s < 0.45 * self.rise_s(ticks),
        };
        sudden.then_some(Cliff { time_s, share })
    }

    /// The time that power takes from 40 to 80 % of its rise, which is about one time constant.
    fn rise_s(&self, ticks: &[Tick]) -> f64 {
        let rise = bins(between(ticks, self.foot_s, self.risen_s), 100);
        let reaches = |share: f64| {
            let level_kw = self.foot_kw + share * (self.top_kw - self.foot_kw);
            rise.iter().rfind(|bin| bin.power_kw < level_kw).map_or(self.foot_s, |bin| bin.time_s)
        };
        reaches(0.8) - reaches(0.4)
    }
}

/// The last upward corner of a rise. A first-order response only ever bends down, so any earlier
/// corner belongs to the coolant.
fn foot(mut rise: Vec<Bin>, top_kw: f64) -> Option<(f64, f64)> {
    let sigma_kw = scatter_kw(&rise);
    let raw_kw: Vec<f64> = rise.iter().map(|bin| bin.power_kw).collect();
    // The lower envelope ignores ringing and the swing of an out-of-round blank.
    for at in (1..rise.len()).rev() {
        rise[at - 1].power_kw = rise[at - 1].power_kw.min(rise[at].power_kw);
    }
    let least_kw = (0.2 * (top_kw - rise.first()?.power_kw)).max(8.0 * sigma_kw);
    // Slopes are taken over enough time to span a revolution, or each would make a corner.
    let spacing_s = (rise.last()?.time_s - rise[0].time_s) / rise.len() as f64;
    let least = ((0.25 / spacing_s) as usize).clamp(1, 10);
    let corner = |at: usize| {
        let level_kw = rise[at].power_kw;
        let half = rise[at..].iter().position(|bin| bin.power_kw >= (level_kw + top_kw) / 2.0)?;
        let (ahead, behind) = (half.max(least), half.div_ceil(2).max(least));
        let after = (rise[(at + ahead).min(rise.len() - 1)].power_kw - level_kw) / ahead as f64;
        let before = (level_kw - rise[at.saturating_sub(behind)].power_kw) / behind as f64;
        (top_kw - level_kw > least_kw && before < 0.7 * after).then_some((at, after - before))
    };
    let corners = (0..rise.len()).rev().map(corner).skip_while(Option::is_none).map_while(|c| c);
    let (at, _) = corners.max_by(|a, b| a.1.total_cmp(&b.1))?;
    Some((rise[at].time_s, median(raw_kw[at.saturating_sub(4)..=at].iter().copied())?))
}
