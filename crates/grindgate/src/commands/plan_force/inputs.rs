//! The material and the cut, from the flags or else from a recipe.

use std::f64::consts::PI;
use std::path::Path;

use grindgate_core::{Plunge, Recipe, WorkMaterial};
use grindgate_physics::force::{BuiltIn, Cut, Material, Operation};

use crate::failure::bad_input;
use grindgate_gateway::own_material;

/// The force paper's machine: a 510 mm wheel at 1000 r/min, and its table.
const USUAL_WHEEL_M_S: f64 = PI * 0.510 * 1000.0 / 60.0;
const USUAL_TABLE_M_MIN: f64 = 30.0;

fn positive(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (1e-9..=1e9).contains(number));
    number.ok_or_else(|| "give a number above 0".into())
}

#[derive(clap::Args)]
#[command(next_help_heading = "Material")]
pub(super) struct MaterialArgs {
    /// A built-in material (see --list), or a YAML file with the four properties below
    #[arg(long, value_name = "NAME|FILE")]
    material: Option<String>,
    /// For a built-in material, use the stress that the paper measured and not its formula
    #[arg(long, conflicts_with = "stress_mpa")]
    measured: bool,
    /// Tensile strength
    #[arg(long, value_name = "MPA", value_parser = positive)]
    tensile_mpa: Option<f64>,
    /// Elongation at fracture: 0.15 for 15 %
    #[arg(long, value_name = "FRACTION")]
    elongation: Option<f64>,
    /// Tangential force over normal force
    #[arg(long, value_name = "RATIO", value_parser = positive)]
    force_ratio: Option<f64>,
    /// A measured equivalent shear stress, which replaces the formula
    #[arg(long, value_name = "MPA", value_parser = positive)]
    stress_mpa: Option<f64>,
}

/// The work material.
pub(super) struct Work {
    pub(super) built_in: Option<&'static BuiltIn>,
    pub(super) material: Material,
    /// `formula`, `measured` or `recording`.
    pub(super) stress_source: &'static str,
}

impl MaterialArgs {
    pub(super) fn work(&self, recipe: &Recipe, calibrating: bool) -> anyhow::Result<Work> {
        let (built_in, base) = match (&self.material, &recipe.material) {
            (Some(name), _) | (None, Some(WorkMaterial::Named(name))) => named(name)?,
            (None, Some(WorkMaterial::Properties(own))) => (None, own_material(*own)),
            (None, None) => (None, Material::default()),
        };
        if self.measured && built_in.is_none() {
            let fix = "Name one with `--material`, or give your own with `--stress-mpa`.";
            return Err(bad_input(format!(
                "only built-in materials have a measured stress. {fix}"
            )));
        }
        let measured_mpa = built_in.filter(|_| self.measured).map(|b| b.measured_stress_mpa);
        // A stress that was measured says nothing of a material with another strength.
        let altered = self.tensile_mpa.or(self.elongation).is_some();
        let material = Material {
            tensile_mpa: self.tensile_mpa.or(base.tensile_mpa),
            elongation: self.elongation.or(base.elongation),
            force_ratio: self.force_ratio.or(base.force_ratio),
            stress_mpa: self.stress_mpa.or(measured_mpa).or(base.stress_mpa.filter(|_| !altered)),
        };
        if material == Material::default() && !calibrating {
            return Err(bad_input(format!(
                "the material is missing. Give `--material` with one of {}, or `--tensile-mpa`, \
                 `--elongation` and `--force-ratio`.",
                BuiltIn::names()
            )));
        }
        let stress_source = if material.stress_mpa.is_some() { "measured" } else { "formula" };
        Ok(Work { built_in: built_in.filter(|_| !altered), material, stress_source })
    }
}

fn named(name: &str) -> anyhow::Result<(Option<&'static BuiltIn>, Material)> {
    match BuiltIn::named(name) {
        Some(built_in) => Ok((Some(built_in), built_in.material)),
        None if Path::new(name).exists() => {
            Ok((None, grindgate_gateway::read_file(Path::new(name))?))
        }
        None => Err(bad_input(format!(
            "{name:?} is neither a built-in material nor a file. Use one of {}, or give \
             `--tensile-mpa`, `--elongation` and `--force-ratio`.",
            BuiltIn::names()
        ))),
    }
}

#[derive(clap::ValueEnum, Clone, Copy, PartialEq)]
enum Kind {
    Surface,
    /// Plunge grinding of an outside diameter
    External,
    /// Plunge grinding of a bore
    Internal,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Cut")]
pub(super) struct CutArgs {
    /// [default: surface]
    #[arg(long, value_enum)]
    kind: Option<Kind>,
    /// Depth of cut in a pass or a revolution; a list gives a sweep
    #[arg(long, value_name = "UM,...", value_delimiter = ',', value_parser = positive)]
    depth_um: Vec<f64>,
    /// Plunge feed on the radius, in place of a depth; a list gives a sweep
    #[arg(long, value_name = "MM_S,...", value_delimiter = ',', value_parser = positive, conflicts_with = "depth_um")]
    feed_mm_s: Vec<f64>,
    /// Width of contact
    #[arg(long, value_name = "MM", value_parser = positive)]
    width_mm: Option<f64>,
    /// The wheel's diameter
    #[arg(long, value_name = "MM", value_parser = positive)]
    wheel_mm: Option<f64>,
    /// The wheel's surface speed [default: 26.7]
    #[arg(long, value_name = "M_S", value_parser = positive, conflicts_with = "wheel_rpm")]
    wheel_m_s: Option<f64>,
    /// The wheel's speed, in place of its surface speed
    #[arg(long, value_name = "RPM", value_parser = positive)]
    wheel_rpm: Option<f64>,
    /// The table's speed in surface grinding [default: 30]
    #[arg(long, value_name = "M_MIN", value_parser = positive)]
    table_m_min: Option<f64>,
    /// The diameter that a plunge grinds
    #[arg(long, value_name = "MM", value_parser = positive)]
    work_mm: Option<f64>,
    /// The work's speed in a plunge
    #[arg(long, value_name = "RPM", value_parser = positive)]
    work_rpm: Option<f64>,
    /// Stiffness between wheel and work, for the deflection [default: 100]
    #[arg(long, value_name = "N_UM", value_parser = positive)]
    pub(super) stiffness_n_um: Option<f64>,
}

const ONLY_FOR_A_PLUNGE: &str = "is for a plunge. Add `--kind external` or `--kind internal`.";

impl CutArgs {
    /// The cut, with its depth still to be set.
    pub(super) fn cut(
        &self,
        recipe: &Recipe,
        calibrating: bool,
        assumed: &mut Vec<String>,
    ) -> anyhow::Result<Cut> {
        let geometry = recipe.geometry;
        let mut missing = Vec::new();
        let mut need = |flag: &'static str, value: Option<f64>| {
            missing.extend(value.is_none().then_some(flag));
            value.unwrap_or(f64::NAN)
        };
        let width_mm = need("`--width-mm`", self.width_mm.or(geometry.map(|g| g.width_mm)));
        let wheel_mm = need("`--wheel-mm`", self.wheel_mm.or(geometry.map(|g| g.wheel_mm)));
        let rpm = |m_s: f64| m_s * 60_000.0 / (PI * wheel_mm);
        let mut wheel_rpm = self.wheel_rpm.or(self.wheel_m_s.map(rpm)).or(recipe.wheel_rpm);
        // A stress from a guessed speed would pass for a measurement.
        if wheel_rpm.is_none() && !calibrating {
            assumed.push(format!("a wheel speed of {USUAL_WHEEL_M_S:.1} m/s (--wheel-m-s)"));
            wheel_rpm = Some(rpm(USUAL_WHEEL_M_S));
        }
        let wheel_rpm = need("`--wheel-m-s` (or `--wheel-rpm`)", wheel_rpm);
        let recipes_kind = geometry.map(|geometry| match geometry.kind {
            Plunge::Internal => Kind::Internal,
            _ => Kind::External,
        });
        let operation = match self.kind.or(recipes_kind).unwrap_or(Kind::Surface) {
            Kind::Surface if self.work_mm.or(self.work_rpm).is_some() => {
                return Err(bad_input(format!("the work's diameter or speed {ONLY_FOR_A_PLUNGE}")));
            }
            Kind::Surface => {
                if self.table_m_min.is_none() {
                    assumed.push(format!(
                        "a table speed of {USUAL_TABLE_M_MIN} m/min (--table-m-min)"
                    ));
                }
                Operation::Surface { table_m_min: self.table_m_min.unwrap_or(USUAL_TABLE_M_MIN) }
            }
            _ if self.table_m_min.is_some() => {
                return Err(bad_input("a plunge has no table speed. Leave out `--table-m-min`."));
            }
            kind => {
                let work_mm = need("`--work-mm`", self.work_mm.or(geometry.map(|g| g.work_mm)));
                let work_rpm = need("`--work-rpm`", self.work_rpm.or(recipe.work_rpm));
                if kind == Kind::Internal {
                    Operation::Internal { work_mm, work_rpm }
                } else {
                    Operation::External { work_mm, work_rpm }
                }
            }
        };
        if !missing.is_empty() {
            return Err(bad_input(format!(
                "the cut is not fully described. Give {}.",
                missing.join(", ")
            )));
        }
        Ok(Cut { operation, depth_um: 1.0, width_mm, wheel_mm, wheel_rpm })
    }

    /// The depths that the flags give, or else the recipe's roughing. There may be none.
    pub(super) fn depths_um(
        &self,
        recipe: &Recipe,
        operation: Operation,
    ) -> anyhow::Result<Vec<f64>> {
        match operation.work_rev_s() {
            None if !self.feed_mm_s.is_empty() => {
                Err(bad_input(format!("`--feed-mm-s` {ONLY_FOR_A_PLUNGE}")))
            }
            Some(rev_s) if self.depth_um.is_empty() => {
                let roughing = recipe.roughing_feed_mm_s().filter(|_| self.feed_mm_s.is_empty());
                let feeds = self.feed_mm_s.iter().copied().chain(roughing);
                Ok(feeds.map(|feed_mm_s| feed_mm_s * 1e3 / rev_s).collect())
            }
            _ => Ok(self.depth_um.clone()),
        }
    }
}
