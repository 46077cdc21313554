//! The recent past of a machine, thinned to a bounded number of ticks and cleared of spikes.

use crate::Frame;
use crate::Stage;
use crate::statistics::{greater, lesser, mean, median};

/// Faster power is averaged down to about 100 Hz, a tenth of the shortest time constant.
const TICK_S: f64 = 0.0095;
const MAX_TICKS: usize = 8192;
/// A sample this many standard deviations from the median of its neighbours is a spike.
const SPIKE_SIGMAS: f32 = 5.0;
/// Where power swings, more spikes than this in about this many ticks are a keyway's notches. To take
/// out only those that fall on one sample would make the mean wander.
const MOST_SPIKES: f32 = 4.0;
const SPIKE_TICKS: f32 = 120.0;
/// No meter reads in larger steps than this share of its reading. A clean step of load is not one.
const COARSEST_SHARE: f32 = 0.08;
/// The least change seen is raised by this factor with each larger one, so that it can be unlearned.
const STEP_GROWTH: f32 = 1.002;

/// Mean power over a short time, and the other signals at its end. NaN is unknown.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tick {
    pub time_s: f64,
    pub power_kw: f32,
    pub feed_mm_s: f32,
    pub override_pct: f32,
    pub position_mm: f32,
    /// How long before `time_s` the stage, feed or override last changed.
    change_age_s: f32,
    move_age_s: f32,
    pub stage: Option<Stage>,
    /// The stage signal says that a cycle is running, and not in which stage.
    pub running: bool,
}

impl Tick {
    pub(crate) fn power(&self) -> Option<f64> {
        self.power_kw.is_finite().then_some(f64::from(self.power_kw))
    }

    /// Whether the stage signal says anything at all.
    pub(crate) fn is_signalled(&self) -> bool {
        self.stage.is_some() || self.running
    }

    /// When this tick's stage and feed took over from those of the tick before.
    pub(crate) fn changed_s(&self, before: &Tick) -> f64 {
        self.changed_since_s(before.time_s)
    }

    pub(crate) fn changed_since_s(&self, before_s: f64) -> f64 {
        greater(self.time_s - f64::from(self.change_age_s), before_s)
    }

    /// When the axis was at this tick's position.
    pub(crate) fn moved_s(&self) -> f64 {
        self.time_s - f64::from(self.move_age_s)
    }

    fn merged(self, later: Tick) -> Tick {
        let back_s = (later.time_s - self.time_s) / 2.0;
        let power_kw = match (self.power(), later.power()) {
            (Some(a), Some(b)) => ((a + b) / 2.0) as f32,
            _ => self.power_kw.max(later.power_kw),
        };
        Tick {
            time_s: later.time_s - back_s,
            power_kw,
            change_age_s: later.change_age_s - back_s as f32,
            move_age_s: later.move_age_s - back_s as f32,
            ..later
        }
    }
}

/// The ticks from `from_s` up to but without `to_s`.
pub(crate) fn between(ticks: &[Tick], from_s: f64, to_s: f64) -> &[Tick] {
    let ticks = &ticks[count_before(ticks, from_s)..];
    &ticks[..count_before(ticks, to_s)]
}

/// Ticks are mostly evenly spaced, so the place is guessed before it is searched for.
fn count_before(ticks: &[Tick], time_s: f64) -> usize {
    const REACH: usize = 2;
    let [first, .., last] = ticks else {
        return ticks.iter().filter(|tick| tick.time_s < time_s).count();
    };
    let share = (time_s - first.time_s) / (last.time_s - first.time_s);
    let guess = ((share * ticks.len() as f64) as usize).min(ticks.len());
    let (from, to) = (guess.saturating_sub(REACH), (guess + REACH).min(ticks.len()));
    let is_before = |tick: &Tick| tick.time_s < time_s;
    match ticks[..from].last().is_none_or(is_before) && !ticks.get(to).is_some_and(is_before) {
        true => from + ticks[from..to].iter().filter(|tick| is_before(tick)).count(),
        false => ticks.partition_point(is_before),
    }
}

/// The median power of these ticks.
pub(crate) fn level_kw<'a>(ticks: impl IntoIterator<Item = &'a Tick>) -> Option<f64> {
    median(ticks.into_iter().filter_map(Tick::power))
}

/// The mean power of these ticks.
pub(crate) fn mean_kw(ticks: &[Tick]) -> Option<f64> {
    // It is quicker to look for missing power in the sum than in each tick.
    let sum_kw: f64 = ticks.iter().map(|tick| f64::from(tick.power_kw)).sum();
    Some(sum_kw / ticks.len() as f64)
        .filter(|kw| kw.is_finite())
        .or_else(|| mean(ticks.iter().filter_map(Tick::power)))
}

/// The mean override over these ticks as a share, if a signal gives it.
pub(crate) fn override_share(ticks: &[Tick]) -> Option<f64> {
    let each_pct = ticks.iter().map(|tick| tick.override_pct).filter(|pct| *pct > 0.0);
    Some(mean(each_pct.map(f64::from))? / 100.0)
}

/// The frames of the tick that is still open.
#[derive(Debug, Default)]
struct Pending {
    frames: f64,
    first_s: f64,
    last_s: f64,
    sum_kw: f64,
    stage: Option<Stage>,
    running: bool,
    /// Feed, override and position.
    values: [f32; 3],
    changed_s: f64,
    moved_s: f64,
}

#[derive(Debug)]
pub(crate) struct Tape {
    /// Earlier parts have shown that power swings.
    pub swings: bool,
    ticks: Vec<Tick>,
    tick_s: f64,
    pending: Pending,
    flushed_s: f64,
    /// The last four powers as they came, oldest first.
    raw_kw: [f32; 4],
    noise_kw: f32,
    noise_ticks: f32,
    /// How many spikes there have been of late.
    spikes: f32,
    /// The least change of power seen of late.
    step_kw: f32,
}

impl Tape {
    pub(crate) fn new() -> Self {
        Self {
            swings: false,
            ticks: Vec::new(),
            tick_s: TICK_S,
            pending: Pending::default(),
            flushed_s: f64::MIN,
            raw_kw: [f32::NAN; 4],
            noise_kw: 0.0,
            noise_ticks: 0.0,
            spikes: 0.0,
            step_kw: f32::INFINITY,
        }
    }

    pub(crate) fn ticks(&self) -> &[Tick] {
        &self.ticks
    }

    /// The newest tick that has been checked for a spike.
    pub(crate) fn settled(&self) -> Option<&Tick> {
        self.ticks.get(self.ticks.len().checked_sub(3)?)
    }

    /// The standard deviation of the noise from one tick to the next.
    pub(crate) fn noise_kw(&self) -> f64 {
        f64::from(self.noise_kw)
    }

    /// The step in which a coarse meter reads. It is next to nothing for a fine one.
    pub(crate) fn resolution_kw(&self) -> f64 {
        let most_kw = COARSEST_SHARE * self.raw_kw[3].abs();
        if self.step_kw < f32::INFINITY { lesser(most_kw, self.step_kw).into() } else { 0.0 }
    }

    /// Whether the open tick must be flushed before this frame: a tick never straddles a change of
    /// stage or the edge of a gap.
    #[inline(always)]
    pub(crate) fn breaks_at(&self, frame: &Frame) -> bool {
        let open = &self.pending;
        open.frames > 0.0
            && ((open.stage, open.running) != (frame.stage, frame.running)
                || open.sum_kw.is_nan() != frame.power_kw.is_none()
                || frame.time_s - open.last_s > self.tick_s)
    }

    /// Adds a frame to the open tick, and says whether that is now due to be flushed.
    #[inline(always)]
    pub(crate) fn add(&mut self, frame: &Frame) -> bool {
        let open = &mut self.pending;
        if open.frames == 0.0 {
            (open.first_s, open.sum_kw) = (frame.time_s, 0.0);
        }
        open.frames += 1.0;
        open.last_s = frame.time_s;
        open.sum_kw += frame.power_kw.unwrap_or(f64::NAN);
        (open.stage, open.running) = (frame.stage, frame.running);
        let short = |value: Option<f64>| value.map_or(f32::NAN, |value| value as f32);
        open.values = [short(frame.feed_mm_s), short(frame.override_pct), short(frame.position_mm)];
        (open.changed_s, open.moved_s) = (frame.changed_s, frame.moved_s);
        frame.time_s - self.flushed_s >= self.tick_s
    }

    /// Closes the open tick. Returns false if there was none.
    #[inline(always)]
    pub(crate) fn flush(&mut self) -> bool {
        let frames = std::mem::take(&mut self.pending.frames);
        if frames == 0.0 {
            return false;
        }
        if self.ticks.len() >= MAX_TICKS {
            self.halve();
        }
        let open = &self.pending;
        let (time_s, power_kw) =
            ((open.first_s + open.last_s) / 2.0, (open.sum_kw / frames) as f32);
        let [feed_mm_s, override_pct, position_mm] = open.values;
        self.flushed_s = open.last_s;
        self.ticks.push(Tick {
            time_s,
            power_kw,
            feed_mm_s,
            override_pct,
            position_mm,
            change_age_s: (time_s - open.changed_s) as f32,
            move_age_s: (time_s - open.moved_s) as f32,
            stage: open.stage,
            running: open.running,
        });
        self.despike(power_kw);
        true
    }

    /// Forgets the ticks before `time_s`, once there are enough to be worth the move.
    pub(crate) fn forget_before(&mut self, time_s: f64) {
        if self.ticks.get(self.ticks.len() / 3).is_some_and(|tick| tick.time_s < time_s) {
            let old = self.ticks.partition_point(|tick| tick.time_s < time_s);
            self.ticks.drain(..old.min(self.ticks.len() - 1));
        }
    }

    /// Goes back to full resolution after a long cycle.
    pub(crate) fn sharpen(&mut self) {
        self.tick_s = TICK_S;
    }

    /// A Hampel filter. A median leaves steps and ramps alone, so transients keep their shape.
    #[inline(always)]
    fn despike(&mut self, e: f32) {
        let (count, [a, b, c, d]) = (self.ticks.len(), self.raw_kw);
        self.raw_kw = [b, c, d, e];
        if count < 3 || (a + b + c + d + e).is_nan() {
            return;
        }
        if d != e {
            self.step_kw = lesser(self.step_kw * STEP_GROWTH, (d - e).abs());
        }
        // The mean size of white noise's second difference is sqrt(6) sqrt(2 / pi) sigma.
        let rough_kw = (c - 2.0 * d + e).abs() * (1.0 / 1.954);
        self.noise_ticks = lesser(self.noise_ticks + 1.0, 48.0);
        let floor_kw = 1e-4 * c.abs() + 1e-7;
        let cap_kw = if self.noise_ticks < 8.0 { f32::MAX } else { 4.0 * self.noise_kw + floor_kw };
        self.noise_kw += (lesser(rough_kw, cap_kw) - self.noise_kw) * self.noise_ticks.recip();

        let (low, high) =
            (greater(lesser(a, b), lesser(d, e)), lesser(greater(a, b), greater(d, e)));
        let middle_kw = lesser(greater(c, lesser(low, high)), greater(low, high));
        let is_spike = (c - middle_kw).abs() > SPIKE_SIGMAS * self.noise_kw + floor_kw;
        // A count that fades for long enough would become subnormal, and slow.
        let spikes = self.spikes * (1.0 - 1.0 / SPIKE_TICKS) + f32::from(u8::from(is_spike));
        self.spikes = greater(spikes, f32::EPSILON);
        if is_spike && !(self.swings && self.spikes > MOST_SPIKES) {
            self.ticks[count - 3].power_kw = (low + high) / 2.0;
        }
    }

    /// Halves the resolution, so that a cycle of any length fits.
    #[cold]
    fn halve(&mut self) {
        let changes = self.ticks.windows(2).filter(|pair| pair[0].stage != pair[1].stage).count();
        let keep_changes = changes < MAX_TICKS / 8;
        let (mut read, mut kept) = (0, 0);
        while let Some(&tick) = self.ticks.get(read) {
            let partner =
                self.ticks.get(read + 1).filter(|next| next.stage == tick.stage || !keep_changes);
            read += 1 + usize::from(partner.is_some());
            self.ticks[kept] = partner.map_or(tick, |next| tick.merged(*next));
            kept += 1;
        }
        self.ticks.truncate(kept);
        let mean_s = (self.ticks[kept - 1].time_s - self.ticks[0].time_s) / kept as f64;
        self.tick_s = (2.0 * self.tick_s).max(0.9 * mean_s);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn the_ticks_between_two_times_are_found_however_they_are_spaced() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for (count, gaps) in (0..60).flat_map(|count| [(count, 0.0), (count, 0.2)]) {
            let (mut tape, mut time_s) = (Tape::new(), 0.0);
            for _ in 0..count {
                time_s += if random.random_bool(gaps) { 0.5 } else { 0.01 };
                tape.add(&Frame { time_s, ..Frame::default() });
                tape.flush();
            }
            let times_s = |ticks: &[Tick]| Vec::from_iter(ticks.iter().map(|tick| tick.time_s));
            let all_s = times_s(tape.ticks());
            let ends_s = all_s.iter().flat_map(|s| [*s, s + 0.004]).chain([f64::MIN, f64::MAX]);
            for from_s in ends_s {
                let to_s = random.random_range(0.0..time_s + 0.1);
                let inside = all_s.iter().copied().filter(|s| (from_s..to_s).contains(s));
                assert_eq!(times_s(between(tape.ticks(), from_s, to_s)), Vec::from_iter(inside));
            }
        }
    }
}
