//! The work material of a force plan.

use grindgate_physics::force::{BuiltIn, Material};

use crate::error::{Error, refused};

/// A material as the user describes it.
pub struct MaterialRequest {
    pub built_in: Option<&'static BuiltIn>,
    /// From the built-in material, a file or the recipe.
    pub base: Material,
    /// Single properties, which replace those of `base`.
    pub given: Material,
    /// Take a built-in material's measured stress, and not its formula.
    pub measured: bool,
}

/// The work material.
pub struct Work {
    pub built_in: Option<&'static BuiltIn>,
    pub material: Material,
    /// `formula`, `measured` or `recording`.
    pub stress_source: &'static str,
}

impl MaterialRequest {
    pub(super) fn work(&self, calibrating: bool) -> Result<Work, Error> {
        let Self { built_in, base, given, .. } = *self;
        if self.measured && built_in.is_none() {
            let fix = "Name one with `--material`, or give your own with `--stress-mpa`.";
            return Err(refused(format!("only built-in materials have a measured stress. {fix}")));
        }
        let measured_mpa = built_in.filter(|_| self.measured).map(|b| b.measured_stress_mpa);
        // A stress that was measured says nothing of a material with another strength.
        let altered = given.tensile_mpa.or(given.elongation).is_some();
        let material = Material {
            tensile_mpa: given.tensile_mpa.or(base.tensile_mpa),
            elongation: given.elongation.or(base.elongation),
            force_ratio: given.force_ratio.or(base.force_ratio),
            stress_mpa: given.stress_mpa.or(measured_mpa).or(base.stress_mpa.filter(|_| !altered)),
        };
        if material == Material::default() && !calibrating {
            return Err(refused(format!(
                "the material is missing. Give `--material` with one of {}, or `--tensile-mpa`, \
                 `--elongation` and `--force-ratio`.",
                BuiltIn::names()
            )));
        }
        let stress_source = if material.stress_mpa.is_some() { "measured" } else { "formula" };
        Ok(Work { built_in: built_in.filter(|_| !altered), material, stress_source })
    }
}
