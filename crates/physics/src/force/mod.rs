//! Grinding force from the work material's strength, after "Prediction of Grinding Force from Work
//! Material Properties and Grinding Conditions".
//!
//! An equivalent shear stress acts over the whole arc of contact. On the paper's own machine the
//! formula gave 1.4 to 2 times the measured force, so a prediction is a range, from a freshly
//! dressed wheel to a dull one, and only a calibrated stress narrows the doubt.
//!
//! The paper's tables are for surface grinding. The extension to a plunge is geometry alone.

mod material;
#[cfg(test)]
mod tests;

use std::f64::consts::PI;

pub use material::{BuiltIn, MATERIALS, Material};

use crate::check::{Check, Invalid};

/// The share of the arc that shears. The rest rubs.
const SHEARING: f64 = 0.9;
/// The stress where the wheel rubs, over the stress where it shears.
const RUBBING: f64 = 0.25;
/// The share of a freshly dressed wheel's face that touches the work.
const DRESSED_CONTACT: f64 = 0.3;

/// Beyond this no wheel holds together, so the speed was given in another unit.
const FASTEST_WHEEL_M_S: f64 = 500.0;

/// How the wheel meets the work.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Operation {
    Surface {
        table_m_min: f64,
    },
    /// Plunge grinding of an outside diameter.
    External {
        work_mm: f64,
        work_rpm: f64,
    },
    /// Plunge grinding of a bore.
    Internal {
        work_mm: f64,
        work_rpm: f64,
    },
}

impl Operation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Surface { .. } => "surface",
            Self::External { .. } => "external",
            Self::Internal { .. } => "internal",
        }
    }

    /// A plunge's revolutions in a second: depth of cut is radial feed over this.
    pub fn work_rev_s(self) -> Option<f64> {
        match self {
            Self::Surface { .. } => None,
            Self::External { work_rpm, .. } | Self::Internal { work_rpm, .. } => {
                Some(work_rpm / 60.0)
            }
        }
    }

    fn work_mm_s(self) -> f64 {
        match self {
            Self::Surface { table_m_min } => table_m_min * 1000.0 / 60.0,
            Self::External { work_mm, work_rpm } | Self::Internal { work_mm, work_rpm } => {
                PI * work_mm * work_rpm / 60.0
            }
        }
    }

    /// The wheel that would make the same arc on flat work.
    fn equivalent_mm(self, wheel_mm: f64) -> f64 {
        match self {
            Self::Surface { .. } => wheel_mm,
            Self::External { work_mm, .. } => wheel_mm * work_mm / (work_mm + wheel_mm),
            Self::Internal { work_mm, .. } => wheel_mm * work_mm / (work_mm - wheel_mm),
        }
    }
}

/// One cut.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Cut {
    pub operation: Operation,
    /// For a plunge, radial feed over the work's revolutions in a second.
    pub depth_um: f64,
    pub width_mm: f64,
    pub wheel_mm: f64,
    pub wheel_rpm: f64,
}

/// What a cut takes with a wheel in one state.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Load {
    pub tangential_n: f64,
    /// Unknown without the material's force ratio.
    pub normal_n: Option<f64>,
    /// At the wheel, without idle power, drag or the motor's losses.
    pub power_kw: f64,
    pub specific_energy_j_mm3: f64,
    /// Power over radial feed, for a plunge.
    pub ks_kw_s_per_mm: Option<f64>,
}

/// What the model says of a cut.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Prediction {
    /// The equivalent shear stress.
    pub stress_mpa: f64,
    pub equivalent_mm: f64,
    pub contact_mm: f64,
    /// How far the work moves while a grain crosses the arc.
    pub advance_mm: f64,
    /// The deepest that a grain cuts.
    pub grain_depth_um: f64,
    pub removal_mm3_s: f64,
    /// The tangential force if the whole arc sheared.
    pub shear_n: f64,
    pub dressed: Load,
    pub dull: Load,
}

impl Cut {
    fn check(&self, check: &mut Check) {
        check.range("depth_um", self.depth_um, 1e-4..=20_000.0);
        check.range("width_mm", self.width_mm, 0.001..=5000.0);
        check.range("wheel_mm", self.wheel_mm, 0.1..=5000.0);
        if self.wheel_m_s() > FASTEST_WHEEL_M_S {
            let cause = format!("the wheel would run at {:.0} m/s", self.wheel_m_s());
            check.fail("wheel_rpm", cause, "Check its diameter, and r/min against m/s.");
        } else {
            check.range("wheel_rpm", self.wheel_rpm, 1.0..=500_000.0);
        }
        match self.operation {
            Operation::Surface { table_m_min } => {
                check.range("table_m_min", table_m_min, 0.001..=1000.0);
            }
            Operation::External { work_mm, work_rpm }
            | Operation::Internal { work_mm, work_rpm } => {
                check.range("work_mm", work_mm, 0.01..=20_000.0);
                check.range("work_rpm", work_rpm, 0.01..=100_000.0);
            }
        }
        if let Operation::Internal { work_mm, .. } = self.operation
            && work_mm <= self.wheel_mm
        {
            let cause = format!("a {} mm wheel does not fit a {work_mm} mm bore", self.wheel_mm);
            check.fail("wheel_mm", cause, "Give a wheel that is smaller than the bore.");
        }
    }

    /// The wheel's surface speed.
    pub fn wheel_m_s(&self) -> f64 {
        PI * self.wheel_mm * self.wheel_rpm / 60_000.0
    }

    /// The forces of this cut in this material. A brittle one with no measured stress is refused.
    pub fn predict(&self, material: &Material) -> Result<Prediction, Invalid> {
        let mut check = Check::default();
        let stress_mpa = material.stress_mpa(&mut check);
        self.check(&mut check);
        check.finish()?;

        let depth_mm = self.depth_um * 1e-3;
        let equivalent_mm = self.operation.equivalent_mm(self.wheel_mm);
        let contact_mm = (depth_mm * equivalent_mm).sqrt();
        let work_mm_s = self.operation.work_mm_s();
        let advance_mm = work_mm_s * contact_mm / (self.wheel_m_s() * 1e3);
        let removal_mm3_s = self.width_mm * depth_mm * work_mm_s;
        let shear_n = stress_mpa * self.width_mm * contact_mm;
        let dull_n = shear_n * (SHEARING + (1.0 - SHEARING) * RUBBING);
        let dull_normal_n = material.force_ratio.map(|ratio| dull_n / ratio);
        let load = |tangential_n: f64, normal_n| {
            let power_kw = tangential_n * self.wheel_m_s() * 1e-3;
            Load {
                tangential_n,
                normal_n,
                power_kw,
                specific_energy_j_mm3: power_kw * 1e3 / removal_mm3_s,
                ks_kw_s_per_mm: self.operation.work_rev_s().map(|n| power_kw / (depth_mm * n)),
            }
        };
        Ok(Prediction {
            stress_mpa,
            equivalent_mm,
            contact_mm,
            advance_mm,
            grain_depth_um: 2e3 * advance_mm * (depth_mm / equivalent_mm).sqrt(),
            removal_mm3_s,
            shear_n,
            // Sharp grains do not rub, so the paper scales the tangential force from pure shear.
            dressed: load(DRESSED_CONTACT * shear_n, dull_normal_n.map(|n| DRESSED_CONTACT * n)),
            dull: load(dull_n, dull_normal_n),
        })
    }

    /// The equivalent shear stress at which a dull wheel takes this grinding power.
    pub fn stress_from_power_mpa(&self, power_kw: f64) -> Result<f64, Invalid> {
        let mut check = Check::default();
        check.range("power_kw", power_kw, 1e-6..=10_000.0);
        check.finish()?;
        let unit = Material { stress_mpa: Some(1.0), ..Material::default() };
        Ok(power_kw / self.predict(&unit)?.dull.power_kw)
    }
}
