//! What the force model needs to know of a work material.

use serde::Deserialize;

use crate::check::Check;

/// What is left of a material's shear strength at grinding heat.
const SOFTENING: f64 = 0.05;
/// Below this elongation a material counts as brittle, by the usual engineering convention. The
/// formula fails there: for FC250 it gives a thirtieth of the measured stress.
const BRITTLE_BELOW: f64 = 0.05;

/// A work material: its strength and elongation, or a measured stress.
#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Material {
    pub tensile_mpa: Option<f64>,
    /// At fracture, as a fraction.
    pub elongation: Option<f64>,
    /// Tangential force over normal force. Without it, the normal force is unknown.
    pub force_ratio: Option<f64>,
    /// The equivalent shear stress, measured with a dull wheel. It replaces the formula.
    pub stress_mpa: Option<f64>,
}

/// One of the five materials of the force paper.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct BuiltIn {
    /// Its JIS or trade name.
    pub name: &'static str,
    pub description: &'static str,
    pub material: Material,
    /// The equivalent shear stress that the paper measured.
    pub measured_stress_mpa: f64,
}

const fn built_in(
    (name, description): (&'static str, &'static str),
    [tensile_mpa, elongation, force_ratio, measured_stress_mpa]: [f64; 4],
) -> BuiltIn {
    let material = Material {
        tensile_mpa: Some(tensile_mpa),
        elongation: Some(elongation),
        force_ratio: Some(force_ratio),
        stress_mpa: if elongation < BRITTLE_BELOW { Some(measured_stress_mpa) } else { None },
    };
    BuiltIn { name, description, material, measured_stress_mpa }
}

/// The built-in materials.
pub const MATERIALS: &[BuiltIn] = &[
    built_in(("SUS304", "austenitic stainless steel"), [500.0, 0.40, 0.40, 4.09]),
    built_in(("SS400", "structural steel"), [400.0, 0.22, 0.56, 1.70]),
    built_in(("S55C", "medium-carbon steel"), [800.0, 0.15, 0.56, 2.37]),
    built_in(("NAK55", "pre-hardened mould steel"), [1200.0, 0.14, 0.39, 2.43]),
    built_in(("FC250", "grey cast iron"), [250.0, 0.01, 0.27, 2.13]),
];

impl BuiltIn {
    /// Finds one by name, in any letter case.
    pub fn named(name: &str) -> Option<&'static Self> {
        MATERIALS.iter().find(|known| known.name.eq_ignore_ascii_case(name.trim()))
    }

    /// All the names, for a message.
    pub fn names() -> String {
        MATERIALS.iter().map(|known| known.name).collect::<Vec<_>>().join(", ")
    }
}

impl Material {
    /// The equivalent shear stress. It is NaN where `check` has been told of a mistake.
    pub(super) fn stress_mpa(&self, check: &mut Check) -> f64 {
        check.optional("tensile_mpa", self.tensile_mpa, 1.0..=10_000.0);
        check.optional("force_ratio", self.force_ratio, 0.01..=2.0);
        check.optional("stress_mpa", self.stress_mpa, 0.001..=10_000.0);
        match self.elongation {
            // No metal stretches to twice its length, but cast iron does by 1 %.
            Some(percent) if (1.0..=100.0).contains(&percent) => {
                let fix = format!("Give a fraction: {} for {percent} %.", percent / 100.0);
                check.fail("elongation", format!("{percent} looks like a percentage"), fix);
            }
            elongation => check.optional("elongation", elongation, 0.0..=1.0),
        }
        let measure = "Give a measured stress: `grindgate plan force --calibrate RECORDING` \
                       works it out from spindle power.";
        match (self.stress_mpa, self.tensile_mpa.zip(self.elongation)) {
            (Some(stress_mpa), _) => return stress_mpa,
            (None, Some((_, elongation))) if (0.0..BRITTLE_BELOW).contains(&elongation) => {
                let cause = format!(
                    "at {elongation} the material is brittle, and the formula does not hold \
                     below {BRITTLE_BELOW}"
                );
                check.fail("elongation", cause, measure);
            }
            (None, Some((tensile_mpa, elongation))) => {
                return tensile_mpa / 3f64.sqrt() * elongation * SOFTENING;
            }
            (None, None) => {
                let key = if self.tensile_mpa.is_none() { "tensile_mpa" } else { "elongation" };
                let fix = "Give tensile strength and elongation, or a measured stress.";
                check.fail(key, "it is missing", fix);
            }
        }
        f64::NAN
    }
}
