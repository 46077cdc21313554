//! Makes a recipe ready to run: checks it, loads its calibrations, and works out expected power.

mod calibration;
#[cfg(test)]
mod tests;

use std::path::Path;

use grindgate_core::{MaterialProperties, Plunge, Recipe, RecipeProblem, WorkMaterial};
use grindgate_physics::force::{BuiltIn, Cut, Material, Operation};
use grindgate_recording::quoted;

/// Fills in `recipe.prepared`, and returns every mistake. Relative paths start at `base_dir`.
pub(crate) fn prepare(recipe: &mut Recipe, base_dir: &Path) -> Vec<RecipeProblem> {
    let mut problems = recipe.problems();
    // The force model would only find the same mistakes again, under other names.
    if problems.is_empty()
        && let Some(expected) = expected_kw(recipe)
    {
        recipe.prepared.expected_kw = expected.map_err(|found| problems.extend(found)).ok();
    }
    let features: Vec<u32> = recipe.per_feature.keys().filter_map(|n| n.parse().ok()).collect();
    for feature in features {
        match expected_kw(&recipe.for_feature(feature)).filter(|_| problems.is_empty()) {
            Some(Ok(kw)) => drop(recipe.prepared.feature_kw.insert(feature, kw)),
            Some(Err(found)) => problems.extend(found),
            None => {}
        }
    }
    if let Some(file) = &recipe.gauge_file {
        match calibration::gauge(&base_dir.join(file)) {
            Ok(found) => [recipe.prepared.roughness, recipe.prepared.roundness] = found,
            Err(problem) => problems.push(problem.under("gauge_file")),
        }
    }
    if let Some(file) = &recipe.force.dynamometer_file {
        match calibration::dynamometer(&base_dir.join(file)) {
            Ok(line) => recipe.prepared.normal_force = Some(line),
            Err(problem) => problems.push(problem.under("force.dynamometer_file")),
        }
    }
    if let Some(([low_n, _], line)) =
        recipe.feed_override.normal_band_n.zip(recipe.prepared.normal_force)
        && line.inverse(low_n) <= 0.0
    {
        let cause = format!("the dynamometer gives {:.1} N at no grinding power", line.at(0.0));
        let fix = "start the band above that force";
        problems.push(RecipeProblem::new("feed_override.normal_band_n", cause, fix));
    }
    problems
}

/// A recipe's own material, as the force model takes it.
pub fn own_material(own: MaterialProperties) -> Material {
    let MaterialProperties { tensile_mpa, elongation, force_ratio, stress_mpa, .. } = own;
    Material { tensile_mpa, elongation, force_ratio, stress_mpa }
}

/// Power at the programmed roughing feed, from freshly dressed to dull, if a material is given.
fn expected_kw(recipe: &Recipe) -> Option<Result<[f64; 2], Vec<RecipeProblem>>> {
    let material = match recipe.material.as_ref()? {
        WorkMaterial::Named(name) => match BuiltIn::named(name) {
            Some(built_in) => built_in.material,
            None => {
                let cause = format!("{} is not a built-in material", quoted(name));
                let fix = format!("use one of {}, or give its properties", BuiltIn::names());
                return Some(Err(vec![RecipeProblem::new("material", cause, fix)]));
            }
        },
        WorkMaterial::Properties(own) => own_material(*own),
    };
    let (geometry, work_rpm) = recipe.geometry.zip(recipe.work_rpm)?;
    let work_mm = geometry.work_mm;
    let cut = Cut {
        operation: match geometry.kind {
            Plunge::External => Operation::External { work_mm, work_rpm },
            Plunge::Internal => Operation::Internal { work_mm, work_rpm },
            _ => return None,
        },
        depth_um: 1000.0 * recipe.roughing_feed_mm_s()? * recipe.revolution_s()?,
        width_mm: geometry.width_mm,
        wheel_mm: geometry.wheel_mm,
        wheel_rpm: recipe.wheel_rpm?,
    };
    Some(match cut.predict(&material) {
        Ok(prediction) => Ok([prediction.dressed.power_kw, prediction.dull.power_kw]),
        Err(invalid) => Err(invalid
            .0
            .into_iter()
            .map(|p| RecipeProblem::new("material", format!("{}: {}", p.key, p.cause), p.fix))
            .collect()),
    })
}
