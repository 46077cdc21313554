//! The whole nonlinear model in time, by the classical Runge-Kutta method.
//!
//! The downfeed, less the gap that the machine opens, less what is already gone from the work one
//! pass ago and from the wheel one revolution ago, is shared by the contact spring, the depth of
//! cut and the wheel's wear. Where it is negative there is no force, and both profiles stay.

use std::f64::consts::TAU;

use nalgebra::Complex;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde::Serialize;

use super::structure::{Phasor, Structure, Vector, at};
use super::{Machine, Shaker};
use crate::check::{Check, Invalid};

/// Some tens of seconds of computing.
const MOST_STEPS: f64 = 2e7;
/// The fastest motion turns by at most this many radians in a step.
const LONGEST_TURN: f64 = 0.5;
/// The force's random part takes a new value this often.
const GRAIN_S: f64 = 2e-4;

/// The machine at one instant.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Moment {
    pub time_s: f64,
    /// Counts from 1, and is 0 in the air before the first.
    pub pass: u32,
    pub normal_n: f64,
    pub depth_um: f64,
    /// How far the wheel's centre and the work have moved apart.
    pub gap_um: f64,
    /// How far the ground surface stands above where the downfeed should have put it.
    pub surface_um: f64,
    /// How much the wheel has worn at the point now in contact.
    pub wear_um: f64,
    /// The holder's motion along the feed.
    pub holder_um: f64,
    /// What an accelerometer at the wheel would read in z.
    pub acceleration_m_s2: f64,
}

/// A profile that comes round again after a fixed time.
#[derive(Clone, Debug)]
struct Profile {
    ring: Vec<f64>,
    /// Where the value of the present step goes.
    next: usize,
    delay_steps: f64,
}

impl Profile {
    fn new(delay_steps: f64, initial: impl Fn(f64) -> f64) -> Self {
        let length = delay_steps as usize + 4;
        let ring = (0..length).map(|index| initial(index as f64 - length as f64)).collect();
        Self { ring, next: 0, delay_steps }
    }

    /// The value one delay before the time `ahead` steps from now. The interpolation is cubic,
    /// since a straight line would flatten the waves a little on every round.
    fn before(&self, ahead: f64) -> f64 {
        let ago = self.delay_steps - ahead;
        let (whole, u) = (ago as usize, ago.fract());
        let length = self.ring.len();
        let [a, b, c, d] = [whole - 1, whole, whole + 1, whole + 2]
            .map(|ago| self.ring[(self.next + length - ago) % length]);
        let (left, right) = (u * (u - 1.0) / 6.0, (u + 1.0) * (u - 2.0) / 2.0);
        left * (d * (u + 1.0) - a * (u - 2.0)) + right * (b * (u - 1.0) - c * u)
    }

    fn push(&mut self, value: f64) {
        self.ring[self.next] = value;
        self.next = (self.next + 1) % self.ring.len();
    }
}

/// What acts on the machine at one time, whatever its state.
struct Drive {
    forces: Vector,
    downfeed_m: f64,
    removed_m: f64,
    worn_m: f64,
    /// The normal force at a depth of one metre; `None` in the air.
    unit_force_n: Option<f64>,
}

/// The machine grinding. It is an iterator over its steps, which ends with the last pass.
#[derive(Clone, Debug)]
pub struct Simulation {
    machine: Machine,
    pub(super) structure: Structure,
    pub(super) position: Vector,
    pub(super) velocity: Vector,
    step_s: f64,
    steps: u64,
    air_steps: u64,
    pass_steps: u64,
    removed: Profile,
    worn: Profile,
    shaker: Shaker,
    /// The force that moves the holder by the shaker's amplitude, as a sine.
    shaker_n: Complex<f64>,
    rng: ChaCha8Rng,
    grains: u64,
    roughness: f64,
}

impl Simulation {
    /// Starts in the steady motion that unbalance and shaker give with the wheel off the work.
    pub fn new(machine: &Machine, shaker: Option<Shaker>) -> Result<Self, Invalid> {
        machine.validate()?;
        let mut check = Check::default();
        shaker.inspect(|shaker| shaker.check(&mut check));
        check.finish()?;
        let structure = Structure::new(machine, shaker.is_some(), true);
        let shaker = shaker.unwrap_or(Shaker { frequency_hz: 1.0, amplitude_um: 0.0 });
        let step_s = step_s(machine, &structure, shaker)?;

        let wheel_hz = machine.wheel.speed_hz();
        let from_shaker = structure.respond(shaker.frequency_hz, &structure.shaker);
        let holder_m_n = at(&structure.holder_x, &from_shaker);
        let wanted_m = Complex::new(0.0, -shaker.amplitude_um * 1e-6);
        // Modes alone have no holder to push, and the shaker then only changes the work's speed.
        let shaker_n = if holder_m_n.norm_sqr() > 0.0 { wanted_m / holder_m_n } else { 0.0.into() };
        let from_unbalance = (structure.respond(wheel_hz, &structure.wheel_z)
            - structure.respond(wheel_hz, &structure.wheel_x) * Complex::i())
            * Complex::from(unbalance_n(machine));
        let from_shaker: Phasor = from_shaker * shaker_n;
        let speed = |motion: &Phasor, hz: f64| motion.map(|motion| -TAU * hz * motion.im);
        let runout_m = machine.wheel.runout_um * 1e-6;
        Ok(Self {
            position: (from_unbalance + from_shaker).map(|motion| motion.re),
            velocity: speed(&from_unbalance, wheel_hz) + speed(&from_shaker, shaker.frequency_hz),
            structure,
            step_s,
            steps: 0,
            air_steps: (machine.cut.air_s / step_s).round() as u64,
            pass_steps: (machine.cut.pass_s / step_s).round() as u64,
            removed: Profile::new((machine.cut.pass_s / step_s).round(), |_| 0.0),
            worn: Profile::new(1.0 / (wheel_hz * step_s), |step| {
                runout_m * (TAU * wheel_hz * step * step_s).cos()
            }),
            shaker,
            shaker_n,
            rng: ChaCha8Rng::seed_from_u64(machine.cut.seed),
            grains: 0,
            roughness: 1.0,
            machine: machine.clone(),
        })
    }

    pub fn step_s(&self) -> f64 {
        self.step_s
    }

    /// The amplitude of the force that the shaker must give; 0 for a machine given by its modes.
    pub fn shaker_force_n(&self) -> f64 {
        self.shaker_n.norm_sqr().sqrt()
    }

    /// The downfeed after this many passes. It comes on while the wheel runs into the work.
    fn downfeed_m(&self, passes: f64) -> f64 {
        let cut = &self.machine.cut;
        let entry_s = self.machine.contact_length_mm() * 1e-3 / self.machine.table_m_s();
        let entry = if cut.plunge { 1.0 } else { (entry_s / cut.pass_s).min(1.0) };
        let group = f64::from(cut.spark_out_passes + 1);
        let done = (passes / group).floor();
        cut.depth_um * 1e-6 * (done + ((passes - done * group) / entry).min(1.0))
    }

    fn drive(&self, ahead: f64) -> Drive {
        let (machine, structure) = (&self.machine, &self.structure);
        let steps = self.steps as f64 + ahead;
        let time_s = steps * self.step_s;
        let (sin, cos) = (TAU * machine.wheel.speed_hz() * time_s).sin_cos();
        let omega = TAU * self.shaker.frequency_hz;
        let (shaker_sin, shaker_cos) = (omega * time_s).sin_cos();
        let work_m_s = machine.table_m_s() + self.shaker.amplitude_um * 1e-6 * omega * shaker_cos;
        let passes = (steps - self.air_steps as f64) / self.pass_steps as f64;
        let cutting = self.steps >= self.air_steps;
        Drive {
            forces: (structure.wheel_x * sin + structure.wheel_z * cos) * unbalance_n(machine)
                + structure.shaker * (self.shaker_n * Complex::new(shaker_cos, shaker_sin)).re,
            downfeed_m: self.downfeed_m(passes.max(0.0)),
            removed_m: self.removed.before(ahead),
            worn_m: self.worn.before(ahead),
            unit_force_n: cutting.then(|| machine.normal_force_n(1.0, work_m_s) * self.roughness),
        }
    }

    /// The normal force and the depth of cut.
    fn contact(&self, drive: &Drive, position: &Vector) -> (f64, f64) {
        let overlap_m =
            drive.downfeed_m - self.structure.gap.dot(position) - drive.removed_m - drive.worn_m;
        let Some(unit_force_n) = drive.unit_force_n.filter(|_| overlap_m > 0.0) else {
            return (0.0, 0.0);
        };
        let (exponent, contact_m_n) = (self.machine.cut.exponent, self.machine.contact_m_n());
        let shared = 1.0 + self.machine.wear_share();
        let mut force_n =
            (unit_force_n * (overlap_m / shared).powf(exponent)).min(overlap_m / contact_m_n);
        // The overlap is convex in the force, so Newton's method descends to it from above.
        while force_n > 0.0 && contact_m_n > 0.0 {
            let cut_m = shared * (force_n / unit_force_n).powf(1.0 / exponent);
            let slope = contact_m_n + cut_m / (exponent * force_n);
            let excess_n = (force_n * contact_m_n + cut_m - overlap_m) / slope;
            force_n -= excess_n;
            if !(1e-6 * force_n..).contains(&excess_n) {
                break;
            }
        }
        (force_n, (overlap_m - force_n * contact_m_n) / shared)
    }

    fn acceleration(
        &self,
        drive: &Drive,
        position: &Vector,
        velocity: &Vector,
        normal_n: f64,
    ) -> Vector {
        let Structure { mass, damping, stiffness, grinding, .. } = &self.structure;
        (drive.forces + grinding * normal_n - damping * velocity - stiffness * position)
            .component_div(mass)
    }

    /// Moves on by a step, given the acceleration now.
    fn integrate(&mut self, first: Vector) {
        let step_s = self.step_s;
        let (middle, end) = (self.drive(0.5), self.drive(1.0));
        let (mut velocity, mut acceleration) = (self.velocity, first);
        let (mut travel, mut gain) = (velocity, acceleration);
        for (drive, ahead, weight) in [(&middle, 0.5, 2.0), (&middle, 0.5, 2.0), (&end, 1.0, 1.0)] {
            let position = self.position + velocity * (ahead * step_s);
            velocity = self.velocity + acceleration * (ahead * step_s);
            let (normal_n, _) = self.contact(drive, &position);
            acceleration = self.acceleration(drive, &position, &velocity, normal_n);
            travel += velocity * weight;
            gain += acceleration * weight;
        }
        self.position += travel * (step_s / 6.0);
        self.velocity += gain * (step_s / 6.0);
        self.steps += 1;
    }
}

impl Iterator for Simulation {
    type Item = Moment;

    fn next(&mut self) -> Option<Moment> {
        let pass = self.steps.checked_sub(self.air_steps).map_or(0, |s| s / self.pass_steps + 1);
        let pass = u32::try_from(pass).ok().filter(|pass| *pass <= self.machine.cut.passes)?;
        let time_s = self.steps as f64 * self.step_s;
        while self.machine.cut.noise_pct > 0.0 && self.grains as f64 * GRAIN_S <= time_s {
            let noise: f64 = self.rng.sample(StandardNormal);
            self.roughness = (1.0 + noise * self.machine.cut.noise_pct / 100.0).max(0.0);
            self.grains += 1;
        }
        let drive = self.drive(0.0);
        let (normal_n, depth_m) = self.contact(&drive, &self.position);
        let acceleration = self.acceleration(&drive, &self.position, &self.velocity, normal_n);
        let removed_m = drive.removed_m + depth_m;
        let worn_m = drive.worn_m + depth_m * self.machine.wear_share();
        let moment = Moment {
            time_s,
            pass,
            normal_n,
            depth_um: depth_m * 1e6,
            gap_um: self.structure.gap.dot(&self.position) * 1e6,
            surface_um: (drive.downfeed_m - removed_m) * 1e6,
            wear_um: worn_m * 1e6,
            holder_um: self.structure.holder_x.dot(&self.position) * 1e6,
            acceleration_m_s2: self.structure.wheel_z.dot(&acceleration),
        };
        self.integrate(acceleration);
        self.removed.push(removed_m);
        self.worn.push(worn_m);
        Some(moment)
    }
}

fn unbalance_n(machine: &Machine) -> f64 {
    machine.wheel.unbalance_g_mm * 1e-6 * (TAU * machine.wheel.speed_hz()).powi(2)
}

/// A step that resolves the fastest motion, and of which a pass has a whole number.
fn step_s(machine: &Machine, structure: &Structure, shaker: Shaker) -> Result<f64, Invalid> {
    let cut = &machine.cut;
    // The force law is steepest in a thin cut, here a hundredth of the full one.
    let thin_m = cut.depth_um * 1e-8;
    let cut_m_n = thin_m / machine.normal_force_n(thin_m, machine.table_m_s());
    let rate = structure.fastest_rate(1.0 / (cut_m_n + machine.contact_m_n()));
    let fastest_hz = shaker.frequency_hz.max(machine.wheel.speed_hz()).max(1.0 / cut.pass_s);
    let longest_s = (cut.step_us * 1e-6).min(LONGEST_TURN / rate.max(TAU * fastest_hz));
    let step_s = cut.pass_s / (cut.pass_s / longest_s - 1e-6).ceil();
    let steps = (cut.air_s + cut.pass_s * f64::from(cut.passes))
        .max(1.0 / machine.wheel.speed_hz())
        / step_s;
    let mut check = Check::default();
    if steps > MOST_STEPS {
        let cause = format!(
            "the simulation would take {steps:.1e} steps of {:.2} us, and {MOST_STEPS:.0e} is the most",
            step_s * 1e6
        );
        check.fail(
            "cut.passes",
            cause,
            "Simulate fewer or shorter passes, or a less stiff machine.",
        );
    }
    check.finish().map(|()| step_s)
}
