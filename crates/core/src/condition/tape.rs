//! The recent past of a machine, thinned to a bounded number of ticks and cleared of spikes.

use crate::Frame;
use crate::Stage;
use crate::statistics::{mean, median};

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
        (self.time_s - f64::from(self.change_age_s)).max(before.time_s)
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
    let ticks = &ticks[ticks.partition_point(|tick| tick.time_s < from_s)..];
    &ticks[..ticks.partition_point(|tick| tick.time_s < to_s)]
}

/// The median power of these ticks.
pub(crate) fn level_kw<'a>(ticks: impl IntoIterator<Item = &'a Tick>) -> Option<f64> {
    median(ticks.into_iter().filter_map(Tick::power))
}

/// The mean power of these ticks.
pub(crate) fn mean_kw(ticks: &[Tick]) -> Option<f64> {
    mean(ticks.iter().filter_map(Tick::power))
}

/// The mean override over these ticks as a share, if a signal gives it.
pub(crate) fn override_share(ticks: &[Tick]) -> Option<f64> {
    mean(ticks.iter().map(|tick| f64::from(tick.override_pct) / 100.0).filter(|share| *share > 0.0))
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
    values: [Option<f64>; 3],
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
    /// The last five powers as they came, oldest first.
    raw_kw: [f32; 5],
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
            raw_kw: [f32::NAN; 5],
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
        let most_kw = COARSEST_SHARE * self.raw_kw[4].abs();
        Some(self.step_kw.min(most_kw))
            .filter(|kw| kw.is_finite() && self.step_kw.is_finite())
            .map_or(0.0, f64::from)
    }

    /// Whether the open tick must be flushed before this frame: a tick never straddles a change of
    /// stage or the edge of a gap.
    pub(crate) fn breaks_at(&self, frame: &Frame) -> bool {
        let open = &self.pending;
        open.frames > 0.0
            && ((open.stage, open.running) != (frame.stage, frame.running)
                || open.sum_kw.is_nan() != frame.power_kw.is_none()
                || frame.time_s - open.last_s > self.tick_s)
    }

    /// Adds a frame to the open tick, and says whether that is now due to be flushed.
    pub(crate) fn add(&mut self, frame: &Frame) -> bool {
        let open = &mut self.pending;
        if open.frames == 0.0 {
            (open.first_s, open.sum_kw) = (frame.time_s, 0.0);
        }
        open.frames += 1.0;
        open.last_s = frame.time_s;
        open.sum_kw += frame.power_kw.unwrap_or(f64::NAN);
        (open.stage, open.running) = (frame.stage, frame.running);
        open.values = [frame.feed_mm_s, frame.override_pct, frame.position_mm];
        (open.changed_s, open.moved_s) = (frame.changed_s, frame.moved_s);
        frame.time_s - self.flushed_s >= self.tick_s
    }

    /// Closes the open tick. Returns false if there was none.
    pub(crate) fn flush(&mut self) -> bool {
        let open = std::mem::take(&mut self.pending);
        if open.frames == 0.0 {
            return false;
        }
        if self.ticks.len() >= MAX_TICKS {
            self.halve();
        }
        let time_s = (open.first_s + open.last_s) / 2.0;
        let [feed_mm_s, override_pct, position_mm] =
            open.values.map(|value| value.unwrap_or(f64::NAN) as f32);
        self.flushed_s = open.last_s;
        self.ticks.push(Tick {
            time_s,
            power_kw: (open.sum_kw / open.frames) as f32,
            feed_mm_s,
            override_pct,
            position_mm,
            change_age_s: (time_s - open.changed_s) as f32,
            move_age_s: (time_s - open.moved_s) as f32,
            stage: open.stage,
            running: open.running,
        });
        self.despike();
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
    fn despike(&mut self) {
        let count = self.ticks.len();
        let ([_, a, b, c, d], e) = (self.raw_kw, self.ticks[count - 1].power_kw);
        self.raw_kw = [a, b, c, d, e];
        if count < 3 || (a + b + c + d + e).is_nan() {
            return;
        }
        if d != e {
            self.step_kw = (self.step_kw * STEP_GROWTH).min((d - e).abs());
        }
        // The mean size of white noise's second difference is sqrt(6) sqrt(2 / pi) sigma.
        let rough_kw = (c - 2.0 * d + e).abs() / 1.954;
        self.noise_ticks = (self.noise_ticks + 1.0).min(48.0);
        let floor_kw = 1e-4 * c.abs() + 1e-7;
        let cap_kw = if self.noise_ticks < 8.0 { f32::MAX } else { 4.0 * self.noise_kw + floor_kw };
        self.noise_kw += (rough_kw.min(cap_kw) - self.noise_kw) / self.noise_ticks;

        let (low, high) = (a.min(b).max(d.min(e)), a.max(b).min(d.max(e)));
        let middle_kw = c.clamp(low.min(high), low.max(high));
        let is_spike = (c - middle_kw).abs() > SPIKE_SIGMAS * self.noise_kw + floor_kw;
        self.spikes += f32::from(u8::from(is_spike)) - self.spikes / SPIKE_TICKS;
        if is_spike && !(self.swings && self.spikes > MOST_SPIKES) {
            self.ticks[count - 3].power_kw = (low + high) / 2.0;
        }
    }

    /// Halves the resolution, so that a cycle of any length fits.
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
