//! A simulated plunge grinder, with an air gap, out-of-round blanks, coolant drag, noise, wear and
//! dressing.
//!
//! It cuts the work angle by angle, so its power is straight between whole revolutions where the
//! power signal model's is exponential. The two agree well once tau spans two revolutions.

mod cycle;
mod sensors;
mod spec;
#[cfg(test)]
mod tests;
mod work;

use std::collections::VecDeque;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

pub use cycle::PartTruth;
use cycle::{Cycle, INSTANT_S, Settings};
use sensors::{Cut, Sensors};
use spec::LONGEST_S;
pub use spec::{ChatterSpec, GrinderSpec, Mishap, MishapKind, Stage, StageSpec, VibrationSpec};

use crate::Invalid;

/// The truths of this many parts are kept.
const TRUTHS_KEPT: usize = 4096;
/// With more commands than this on their way, the oldest acts at once.
const COMMANDS_KEPT: usize = 4096;

/// The grinder's signals at one instant.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct GrinderSample {
    /// Seconds since the grinder was made.
    pub time_s: f64,
    /// Total spindle power, as the power cell reads it.
    pub power_kw: f64,
    /// The power of the cut alone, without idle, drag, lag or noise.
    pub grinding_kw: f64,
    pub stage: Stage,
    /// Commanded infeed with the override applied. Negative in a retract.
    pub feed_mm_s: f64,
    /// The override in force.
    pub override_pct: f64,
    /// Slide travel into the work from where the first cutting stage starts; 0 between cycles.
    pub position_mm: f64,
    pub vibration: f64,
    /// The part in the machine, from 1. It changes half way through the idle time.
    pub part: u64,
}

#[derive(Clone, Debug)]
enum Phase {
    Waiting(Wait, f64),
    Grinding(Box<Cycle>),
}

#[derive(Clone, Copy, Debug)]
enum Wait {
    Unloading,
    Loading,
    Dressing,
}

/// A grinder that makes part after part for as long as it is stepped.
#[derive(Clone, Debug)]
pub struct Grinder {
    spec: GrinderSpec,
    rng: ChaCha8Rng,
    sensors: Sensors,
    time_s: f64,
    phase: Phase,
    part: u64,
    parts_since_dress: u32,
    dress_requested: bool,
    settings: Settings,
    /// Settings on their way, with the time at which each acts.
    commands: VecDeque<(f64, Settings)>,
    finished_parts: u64,
    truths: VecDeque<PartTruth>,
}

impl Grinder {
    /// A grinder that stands idle, with a fresh wheel.
    pub fn new(spec: GrinderSpec) -> Result<Self, Invalid> {
        spec.validate()?;
        Ok(Self {
            rng: ChaCha8Rng::seed_from_u64(spec.seed),
            sensors: Sensors::new(&spec),
            time_s: 0.0,
            phase: Phase::Waiting(Wait::Loading, spec.lead_in_s),
            part: 1,
            parts_since_dress: 0,
            dress_requested: false,
            settings: Settings { override_pct: 100.0, dwell_s: None },
            commands: VecDeque::new(),
            finished_parts: 0,
            truths: VecDeque::new(),
            spec,
        })
    }

    /// Runs for `dt_s`, held to between 0 and a day, and reads the signals. The cut does not
    /// depend on the step.
    pub fn step(&mut self, dt_s: f64) -> GrinderSample {
        let dt_s = if dt_s > 0.0 { dt_s.min(LONGEST_S) } else { 0.0 };
        let end_s = self.time_s + dt_s;
        let mut left_s = dt_s;
        while left_s > 0.0 {
            let to_command_s = self.obey();
            let step_s = self.advance(left_s.min(to_command_s));
            left_s -= step_s;
            self.time_s = end_s - left_s;
            self.change_phase();
        }
        self.obey();
        self.read(dt_s)
    }

    /// Sets the feed override of the cutting stages, held to 0 to 500 %. NaN is ignored.
    pub fn set_override(&mut self, pct: f64) {
        if !pct.is_nan() {
            self.command(Settings { override_pct: pct.clamp(0.0, 500.0), ..self.commanded() });
        }
    }

    /// Replaces the cycle's last dwell, even while it runs. `None` restores the programmed one.
    pub fn set_dwell(&mut self, dwell_s: Option<f64>) {
        let dwell_s = dwell_s.filter(|s| *s >= 0.0).map(|s| s.min(LONGEST_S));
        self.command(Settings { dwell_s, ..self.commanded() });
    }

    /// Dresses the wheel before the next part, unless it is fresh.
    pub fn request_dress(&mut self) {
        self.dress_requested = true;
    }

    pub fn spec(&self) -> &GrinderSpec {
        &self.spec
    }

    /// Seconds since the grinder was made.
    pub fn time_s(&self) -> f64 {
        self.time_s
    }

    /// Whether a part's cycle is running.
    pub fn in_cycle(&self) -> bool {
        matches!(self.phase, Phase::Grinding(_))
    }

    /// How many cycles have ended.
    pub fn finished_parts(&self) -> u64 {
        self.finished_parts
    }

    /// The truth of each finished part, oldest first. Only the latest 4096 are kept.
    pub fn truths(&self) -> &VecDeque<PartTruth> {
        &self.truths
    }

    /// The samples at `rate_hz` from now until `parts` parts are finished and the next is about to
    /// start.
    pub fn samples(&mut self, rate_hz: f64, parts: u64) -> impl Iterator<Item = GrinderSample> {
        std::iter::from_fn(move || {
            let sample = self.step(1.0 / rate_hz);
            let over = self.finished_parts + u64::from(self.in_cycle()) > parts;
            (rate_hz > 0.0 && rate_hz.is_finite() && !over).then_some(sample)
        })
    }

    fn commanded(&self) -> Settings {
        self.commands.back().map_or(self.settings, |(_, settings)| *settings)
    }

    fn command(&mut self, settings: Settings) {
        if self.commands.len() == COMMANDS_KEPT
            && let Some((_, oldest)) = self.commands.pop_front()
        {
            self.settings = oldest;
        }
        self.commands.push_back((self.time_s + self.spec.command_delay_s, settings));
    }

    /// Takes up the commands that are due, and returns the time until the next.
    fn obey(&mut self) -> f64 {
        while let Some(&(due_s, settings)) = self.commands.front() {
            if due_s > self.time_s + INSTANT_S {
                return due_s - self.time_s;
            }
            self.settings = settings;
            self.commands.pop_front();
        }
        f64::INFINITY
    }

    fn advance(&mut self, limit_s: f64) -> f64 {
        match &mut self.phase {
            Phase::Grinding(cycle) => cycle.advance(limit_s, self.settings),
            Phase::Waiting(_, left_s) => {
                let step_s = limit_s.min(*left_s);
                *left_s -= step_s;
                step_s
            }
        }
    }

    fn change_phase(&mut self) {
        let half_idle_s = self.spec.idle_s / 2.0;
        self.phase = match &self.phase {
            Phase::Grinding(cycle) if cycle.stage().is_some() => return,
            Phase::Waiting(_, left_s) if *left_s > INSTANT_S => return,
            Phase::Grinding(cycle) => {
                let truth = cycle.finished();
                self.parts_since_dress = truth.parts_since_dress;
                self.finished_parts += 1;
                if self.truths.len() == TRUTHS_KEPT {
                    self.truths.pop_front();
                }
                self.truths.push_back(truth);
                Phase::Waiting(Wait::Unloading, half_idle_s)
            }
            Phase::Waiting(Wait::Unloading, _) => {
                self.part += 1;
                Phase::Waiting(Wait::Loading, half_idle_s)
            }
            Phase::Waiting(Wait::Dressing, _) => {
                self.parts_since_dress = 0;
                Phase::Waiting(Wait::Loading, half_idle_s)
            }
            Phase::Waiting(Wait::Loading, _) => self.dress_or_grind(),
        };
    }

    fn dress_or_grind(&mut self) -> Phase {
        let requested = std::mem::take(&mut self.dress_requested);
        let worn = self.parts_since_dress;
        if worn > 0 && (requested || (1..=worn).contains(&self.spec.dress_every)) {
            return Phase::Waiting(Wait::Dressing, self.spec.dressing_s);
        }
        let cycle = Cycle::new(&self.spec, self.part, worn, self.time_s, &mut self.rng);
        Phase::Grinding(Box::new(cycle))
    }

    fn read(&mut self, dt_s: f64) -> GrinderSample {
        let (stage, cycle) = match &self.phase {
            Phase::Grinding(cycle) => (cycle.stage().unwrap_or(Stage::Idle), Some(cycle)),
            Phase::Waiting(Wait::Dressing, _) => (Stage::Dressing, None),
            Phase::Waiting(..) => (Stage::Idle, None),
        };
        let grinding_kw = cycle.map_or(0.0, |cycle| cycle.power_kw());
        let load_kw = if stage == Stage::Dressing { self.spec.dressing_kw } else { grinding_kw };
        let cut = cycle.filter(|_| grinding_kw > 0.0).map(|cycle| Cut {
            part: self.part,
            earlier_parts: self.parts_since_dress,
            since_touch_s: cycle.truth.first_touch_s.map_or(0.0, |s| cycle.truth.duration_s - s),
        });
        let (spec, time_s) = (&self.spec, self.time_s);
        GrinderSample {
            time_s,
            power_kw: self.sensors.power_kw(spec, time_s, dt_s, load_kw, stage.is_cutting()),
            grinding_kw,
            stage,
            feed_mm_s: cycle.map_or(0.0, |cycle| cycle.feed_mm_s(self.settings)),
            override_pct: self.settings.override_pct,
            position_mm: cycle.map_or(0.0, |cycle| cycle.slide_mm),
            vibration: self.sensors.vibration(spec, time_s, cut),
            part: self.part,
        }
    }
}
