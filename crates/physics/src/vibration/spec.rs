//! The description of a machine and its cut. The defaults are the paper's Table 1, but for those
//! marked as assumed, which the paper does not give.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::check::{Check, Invalid};

/// The most coordinates that a machine has, as bodies or as modes.
pub(super) const DOFS: usize = 8;

/// A surface grinder. X runs along the feed, and z from the work to the wheel.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Machine {
    pub table: Table,
    pub holder: Holder,
    pub spindle: Spindle,
    /// Modes in z between wheel and work, as from a tap test. They replace the three above.
    pub modes: Vec<Mode>,
    pub wheel: Wheel,
    pub cut: Passes,
    pub shaker: Shaker,
}

/// The table on its drive.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Table {
    pub mass_kg: f64,
    pub stiffness_n_um: f64,
    pub damping_n_s_m: f64,
    /// Fluid friction in the guideways. Assumed.
    pub friction_n_s_m: f64,
}

impl Default for Table {
    fn default() -> Self {
        Self { mass_kg: 100.0, stiffness_n_um: 392.5, damping_n_s_m: 2626.0, friction_n_s_m: 0.0 }
    }
}

/// The work and its holder: bolted to the table, or free in x while the shaker runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Holder {
    pub mass_kg: f64,
    pub pitch_inertia_kg_m2: f64,
    pub bolted_stiffness_n_um: f64,
    pub bolted_damping_n_s_m: f64,
    pub free_stiffness_n_um: f64,
    pub free_damping_n_s_m: f64,
    pub z_stiffness_n_um: f64,
    /// Assumed: 3 % of critical. With none, the cut chatters at 410 Hz from a width of 0.6 mm.
    pub z_damping_n_s_m: f64,
    /// The lever of the normal force about the holder's centre.
    pub normal_lever_mm: f64,
    /// The lever of the tangential force and of the shaker.
    pub tangential_lever_mm: f64,
}

impl Default for Holder {
    fn default() -> Self {
        Self {
            mass_kg: 7.5,
            pitch_inertia_kg_m2: 0.0345,
            bolted_stiffness_n_um: 4.86,
            bolted_damping_n_s_m: 631.6,
            free_stiffness_n_um: 1.44,
            free_damping_n_s_m: 541.7,
            z_stiffness_n_um: 49.1,
            z_damping_n_s_m: 1150.0,
            normal_lever_mm: 105.0,
            tangential_lever_mm: 55.0,
        }
    }
}

impl Holder {
    /// Its natural frequency in x on a rigid table, bolted and free.
    pub fn natural_hz(&self) -> [f64; 2] {
        [self.bolted_stiffness_n_um, self.free_stiffness_n_um]
            .map(|stiffness| (stiffness * 1e6 / self.mass_kg).sqrt() / TAU)
    }
}

/// A rigid spindle, with wheel and pulley, on two equal bearings. Each value is for one bearing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Spindle {
    pub mass_kg: f64,
    pub tilt_inertia_kg_m2: f64,
    /// About its own axis. Assumed: a 2 kg wheel.
    pub polar_inertia_kg_m2: f64,
    pub x_stiffness_n_um: f64,
    pub x_damping_n_s_m: f64,
    pub z_stiffness_n_um: f64,
    pub z_damping_n_s_m: f64,
    /// From the centre of mass to each bearing.
    pub bearing_lever_mm: f64,
    /// From the centre of mass to the wheel.
    pub wheel_lever_mm: f64,
}

impl Default for Spindle {
    fn default() -> Self {
        Self {
            mass_kg: 6.0,
            tilt_inertia_kg_m2: 0.152,
            polar_inertia_kg_m2: 0.01,
            x_stiffness_n_um: 8.72,
            x_damping_n_s_m: 485.13,
            z_stiffness_n_um: 7.2,
            z_damping_n_s_m: 920.4,
            bearing_lever_mm: 100.0,
            wheel_lever_mm: 190.0,
        }
    }
}

/// One mode of vibration between wheel and work.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mode {
    pub frequency_hz: f64,
    pub damping_ratio: f64,
    pub stiffness_n_um: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Wheel {
    pub diameter_mm: f64,
    pub speed_m_s: f64,
    /// `None` for a rigid contact.
    pub contact_stiffness_n_um: Option<f64>,
    /// Assumed: the paper's 10 um as the eccentricity of its 6 kg spindle.
    pub unbalance_g_mm: f64,
    /// How far the wheel's face is off centre. Assumed.
    pub runout_um: f64,
    /// Volume of work removed over volume of wheel worn; `None` for no wear. Assumed.
    pub grinding_ratio: Option<f64>,
}

impl Default for Wheel {
    fn default() -> Self {
        Self {
            diameter_mm: 200.0,
            speed_m_s: 30.0,
            contact_stiffness_n_um: Some(6.6),
            unbalance_g_mm: 60.0,
            runout_um: 0.0,
            grinding_ratio: Some(30.0),
        }
    }
}

impl Wheel {
    /// Revolutions in a second.
    pub fn speed_hz(&self) -> f64 {
        self.speed_m_s / (self.diameter_mm * 0.5e-3) / TAU
    }
}

/// The cut, and the passes to simulate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct Passes {
    pub width_mm: f64,
    pub depth_um: f64,
    pub table_m_min: f64,
    /// K' of the force law. It belongs with its exponent. The default gives 73.8 N; the paper's
    /// K C^gamma = 2000 * 8000 would give 590 kN.
    pub coefficient_n_mm2: f64,
    /// From 0.5 for pure rubbing to 1 for pure cutting.
    pub exponent: f64,
    /// Tangential force over normal force. Assumed.
    pub force_ratio: f64,
    /// The time until the wheel meets the same spot again: one pass, or one revolution of the work.
    pub pass_s: f64,
    /// How many to simulate, spark-out passes included.
    pub passes: u32,
    /// Passes without downfeed after each one with it.
    pub spark_out_passes: u32,
    /// The downfeed is spread over its pass, as in plunge grinding, and not made at its start.
    pub plunge: bool,
    /// Time with the wheel off the work before the first pass.
    pub air_s: f64,
    /// Standard deviation of the force's random part, from single grains.
    pub noise_pct: f64,
    pub seed: u64,
    /// The longest step of the integration. A stiff machine gets a shorter one.
    pub step_us: f64,
}

impl Default for Passes {
    fn default() -> Self {
        Self {
            width_mm: 20.0,
            depth_um: 5.0,
            table_m_min: 10.0,
            coefficient_n_mm2: 2000.0,
            exponent: 0.8,
            force_ratio: 0.4,
            pass_s: 0.15,
            passes: 60,
            spark_out_passes: 1,
            plunge: false,
            air_s: 0.0,
            noise_pct: 0.0,
            seed: 1,
            step_us: 50.0,
        }
    }
}

/// The holder's motion along the feed while the shaker runs.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Shaker {
    pub frequency_hz: f64,
    pub amplitude_um: f64,
}

impl Default for Shaker {
    fn default() -> Self {
        Self { frequency_hz: 140.0, amplitude_um: 9.0 }
    }
}

impl Shaker {
    pub(super) fn check(&self, check: &mut Check) {
        check.range("shaker.frequency_hz", self.frequency_hz, 1.0..=40_000.0);
        check.range("shaker.amplitude_um", self.amplitude_um, 0.0..=1000.0);
    }
}

impl Machine {
    /// Reports every mistake.
    pub fn validate(&self) -> Result<(), Invalid> {
        let Self { table, holder, spindle, modes, wheel, cut, shaker } = self;
        let mut check = Check::default();
        // Names each field by its path, which is also its key.
        macro_rules! within {
            ($range:expr => $($section:ident.$field:ident),+) => {$(
                let key = concat!(stringify!($section), ".", stringify!($field));
                check.optional(key, Option::<f64>::from($section.$field), $range);
            )+};
        }
        within!(0.01..=1e5 => table.mass_kg, holder.mass_kg, spindle.mass_kg);
        within!(1e-6..=1e4 => holder.pitch_inertia_kg_m2, spindle.tilt_inertia_kg_m2);
        within!(0.0..=1e4 => spindle.polar_inertia_kg_m2);
        within!(0.001..=1e5 => table.stiffness_n_um, holder.bolted_stiffness_n_um,
            holder.free_stiffness_n_um, holder.z_stiffness_n_um, spindle.x_stiffness_n_um,
            spindle.z_stiffness_n_um, wheel.contact_stiffness_n_um);
        within!(0.0..=1e7 => table.damping_n_s_m, table.friction_n_s_m,
            holder.bolted_damping_n_s_m, holder.free_damping_n_s_m, holder.z_damping_n_s_m,
            spindle.x_damping_n_s_m, spindle.z_damping_n_s_m);
        within!(1.0..=5000.0 => holder.normal_lever_mm, spindle.bearing_lever_mm,
            spindle.wheel_lever_mm, wheel.diameter_mm);
        within!(0.0..=5000.0 => holder.tangential_lever_mm, wheel.runout_um);
        within!(1.0..=300.0 => wheel.speed_m_s);
        within!(0.0..=1e6 => wheel.unbalance_g_mm);
        within!(0.01..=1e6 => wheel.grinding_ratio, cut.coefficient_n_mm2);
        within!(0.001..=1000.0 => cut.width_mm, cut.depth_um, cut.table_m_min, cut.pass_s);
        within!(0.5..=1.0 => cut.exponent);
        within!(0.0..=2.0 => cut.force_ratio);
        within!(0.0..=100.0 => cut.air_s, cut.noise_pct);
        within!(0.1..=1000.0 => cut.step_us);
        check.range("cut.passes", cut.passes.into(), 1.0..=10_000.0);
        check.range("cut.spark_out_passes", cut.spark_out_passes.into(), 0.0..=100.0);
        shaker.check(&mut check);
        if modes.len() > DOFS {
            let fix = format!("Keep the {DOFS} most compliant.");
            check.fail("modes", format!("{} modes are too many", modes.len()), fix);
        }
        for (index, mode) in modes.iter().enumerate() {
            let key = |name: &str| format!("modes[{index}].{name}");
            check.range(&key("frequency_hz"), mode.frequency_hz, 1.0..=20_000.0);
            check.range(&key("damping_ratio"), mode.damping_ratio, 0.001..=0.7);
            check.range(&key("stiffness_n_um"), mode.stiffness_n_um, 0.001..=1e5);
        }
        check.finish()
    }

    /// Werner's law: the normal force at this depth and this speed of the work.
    pub(super) fn normal_force_n(&self, depth_m: f64, work_m_s: f64) -> f64 {
        let Passes { width_mm, coefficient_n_mm2, exponent, .. } = self.cut;
        if work_m_s <= 0.0 {
            return 0.0;
        }
        width_mm
            * coefficient_n_mm2
            * (work_m_s / self.wheel.speed_m_s).powf(2.0 * exponent - 1.0)
            * (depth_m * 1e3).powf(exponent)
            * self.wheel.diameter_mm.powf(1.0 - exponent)
    }

    pub(super) fn table_m_s(&self) -> f64 {
        self.cut.table_m_min / 60.0
    }

    pub(super) fn contact_length_mm(&self) -> f64 {
        (self.cut.depth_um * 1e-3 * self.wheel.diameter_mm).sqrt()
    }

    pub(super) fn contact_m_n(&self) -> f64 {
        self.wheel.contact_stiffness_n_um.map_or(0.0, |stiffness| 1e-6 / stiffness)
    }

    /// The wheel's wear in one revolution, over the depth of cut.
    pub(super) fn wear_share(&self) -> f64 {
        self.wheel.grinding_ratio.map_or(0.0, |g| self.table_m_s() / (self.wheel.speed_m_s * g))
    }
}
