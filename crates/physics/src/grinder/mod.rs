//! A simulated grinder, with an air gap, out-of-round blanks, coolant drag, noise, wear and
//! dressing. It plunges, reciprocates or makes one pass, as its [`Process`] says.
//!
//! It cuts the work angle by angle, so its power is straight between whole revolutions where the
//! power signal model's is exponential. The two agree well once tau spans two revolutions.

mod cycle;
mod law;
mod part;
mod process;
mod program;
mod sensors;
mod spec;
#[cfg(test)]
mod tests;
mod truth;
mod upsets;
mod validate;
mod wear;
mod work;

use std::collections::VecDeque;

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use cycle::{Cycle, INSTANT_S, Settings};
use part::Part;
pub use process::Process;
use sensors::{Cut, Load, Sensors};
use spec::LONGEST_S;
pub use spec::{
    Changeover, ChatterSpec, GrinderSpec, Mishap, MishapKind, PlungeSpec, Stage, StageSpec,
    VibrationSpec,
};
pub use truth::PartTruth;
pub use wear::WearSpec;

use crate::Invalid;

/// The truths of this many cycles are kept.
const TRUTHS_KEPT: usize = 4096;
/// With more commands than this on their way, the oldest acts at once.
const COMMANDS_KEPT: usize = 4096;
/// A drive that rings and a load meter follow the load at least this often, however slowly they
/// are read.
const FOLLOW_S: f64 = 0.005;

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
    /// Which of its plunges, from 1. It changes half way through the time between them.
    pub feature: u32,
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
    /// From one plunge, and on to the next.
    Leaving,
    Arriving,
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
    /// From its first plunge's start to its last one's end.
    loaded: Option<Part>,
    /// Counts from 0.
    plunge: usize,
    /// The wheel's lowest roughing power since dressing.
    sharpest_kw: f64,
    /// Whether the dressing before the first part is still to come.
    undressed: bool,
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
            loaded: None,
            plunge: 0,
            sharpest_kw: 0.0,
            undressed: spec.dress_first,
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
        let fine = self.spec.drive_ring_hz > 0.0 || self.spec.meter_poll_s > 0.0;
        let steps = if fine { (dt_s / FOLLOW_S).ceil().max(1.0) } else { 1.0 };
        let (start_s, mut grinding_kw) = (self.time_s, 0.0);
        for step in 1..=steps as u32 {
            self.run(dt_s / steps, start_s + dt_s * (f64::from(step) / steps));
            grinding_kw = self.cycle().map_or(0.0, Cycle::power_kw);
            let load = self.load(grinding_kw);
            self.sensors.follow(&self.spec, self.time_s, dt_s / steps, load);
        }
        self.read(dt_s, grinding_kw)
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

    /// Whether a part's cycle is running. The time between its plunges counts.
    pub fn in_cycle(&self) -> bool {
        self.loaded.is_some()
    }

    /// How many parts have ended.
    pub fn finished_parts(&self) -> u64 {
        self.finished_parts
    }

    /// The truth of each finished plunge, oldest first. Only the latest 4096 are kept.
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

    fn run(&mut self, dt_s: f64, end_s: f64) {
        let mut left_s = dt_s;
        while left_s > 0.0 {
            let to_command_s = self.obey();
            let step_s = self.advance(left_s.min(to_command_s));
            left_s -= step_s;
            self.time_s = end_s - left_s;
            self.change_phase();
        }
        self.obey();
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
        let half_index_s = self.spec.index_s / 2.0;
        self.phase = match &self.phase {
            Phase::Grinding(cycle) if cycle.stage().is_some() => return,
            Phase::Waiting(_, left_s) if *left_s > INSTANT_S => return,
            Phase::Grinding(cycle) => {
                let truth = cycle.finished();
                let parts_since_dress = truth.parts_since_dress;
                if self.truths.len() == TRUTHS_KEPT {
                    self.truths.pop_front();
                }
                self.truths.push_back(truth);
                if self.loaded.take_if(|part| part.ends_with(self.plunge)).is_some() {
                    self.parts_since_dress = parts_since_dress;
                    self.finished_parts += 1;
                    self.idle(Wait::Unloading)
                } else {
                    Phase::Waiting(Wait::Leaving, half_index_s)
                }
            }
            Phase::Waiting(Wait::Leaving, _) => {
                self.plunge += 1;
                Phase::Waiting(Wait::Arriving, half_index_s)
            }
            Phase::Waiting(Wait::Arriving, _) => self.grind(),
            Phase::Waiting(Wait::Unloading, _) => {
                (self.part, self.plunge) = (self.part + 1, 0);
                self.idle(Wait::Loading)
            }
            Phase::Waiting(Wait::Dressing, _) => {
                self.parts_since_dress = 0;
                self.idle(Wait::Loading)
            }
            Phase::Waiting(Wait::Loading, _) => self.dress_or_grind(),
        };
    }

    /// Waits for half of the idle time.
    fn idle(&mut self, wait: Wait) -> Phase {
        let scatter = self.spec.idle_scatter_pct / 100.0;
        let share = if scatter > 0.0 { self.rng.random_range(-1.0..1.0) * scatter } else { 0.0 };
        Phase::Waiting(wait, self.spec.idle_s / 2.0 * (1.0 + share))
    }

    fn dress_or_grind(&mut self) -> Phase {
        let requested = std::mem::take(&mut self.dress_requested);
        let worn = self.parts_since_dress;
        let due = worn > 0 && (requested || (1..=worn).contains(&self.spec.dress_every));
        if std::mem::take(&mut self.undressed) || due {
            return Phase::Waiting(Wait::Dressing, self.spec.dressing_s);
        }
        self.grind()
    }

    /// Starts the next plunge, on a new blank if none is loaded.
    fn grind(&mut self) -> Phase {
        let Self { spec, rng, .. } = self;
        let part = self.loaded.get_or_insert_with(|| {
            Part::load(spec, self.part, self.parts_since_dress, self.sharpest_kw, rng)
        });
        self.sharpest_kw = part.sharpest_kw;
        Phase::Grinding(Box::new(Cycle::new(spec, part, self.plunge, self.time_s, rng)))
    }

    fn cycle(&self) -> Option<&Cycle> {
        match &self.phase {
            Phase::Grinding(cycle) => Some(cycle),
            Phase::Waiting(..) => None,
        }
    }

    fn is_dressing(&self) -> bool {
        matches!(self.phase, Phase::Waiting(Wait::Dressing, _))
    }

    fn load(&self, grinding_kw: f64) -> Load {
        let coolant = self.loaded.as_ref().is_some_and(|part| {
            let between = self.spec.drag_between_plunges;
            let wet = self.cycle().map_or(between, |cycle| match cycle.stage() {
                Some(stage) if stage.is_cutting() => !cycle.is_off_the_work(),
                _ if cycle.has_more_to_cut() => between && self.plunge > 0,
                _ => between && !part.ends_with(self.plunge),
            });
            wet && part.mishap(self.plunge) != Some(MishapKind::NoCoolant)
        });
        Load {
            power_kw: if self.is_dressing() { self.spec.dressing_kw } else { grinding_kw },
            coolant,
            idling: !self.in_cycle() && !self.is_dressing(),
        }
    }

    fn read(&mut self, dt_s: f64, grinding_kw: f64) -> GrinderSample {
        let (spec, time_s) = (&self.spec, self.time_s);
        let cycle = self.cycle();
        let waiting =
            if self.is_dressing() && !spec.hide_dressing { Stage::Dressing } else { Stage::Idle };
        let stage = cycle.and_then(Cycle::stage).unwrap_or(waiting);
        let feed_mm_s = cycle.map_or(0.0, |cycle| cycle.feed_mm_s(self.settings));
        let position_mm = cycle.map_or(0.0, |cycle| cycle.slide_mm);
        let cut = cycle.filter(|_| grinding_kw > 0.0).map(|cycle| Cut {
            part: self.part,
            earlier_parts: self.parts_since_dress,
            since_touch_s: cycle.truth.first_touch_s.map_or(0.0, |s| cycle.truth.duration_s - s),
        });
        GrinderSample {
            time_s,
            power_kw: self.sensors.power_kw(spec, time_s, dt_s),
            grinding_kw,
            stage,
            feed_mm_s,
            override_pct: self.settings.override_pct,
            position_mm,
            vibration: self.sensors.vibration(spec, time_s, cut),
            part: self.part,
            feature: self.plunge as u32 + 1,
        }
    }
}
