//! The flags that describe the material and the cut.

use std::path::Path;

use grindgate_core::{Recipe, WorkMaterial};
use grindgate_gateway::own_material;
use grindgate_physics::force::{BuiltIn, Material};
use grindgate_study::force::{self, CutRequest, MaterialRequest};

use crate::failure::bad_input;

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

impl MaterialArgs {
    /// The material that the flags or the recipe name, with the flags' properties over it.
    pub(super) fn request(&self, recipe: &Recipe) -> anyhow::Result<MaterialRequest> {
        let (built_in, base) = match (&self.material, &recipe.material) {
            (Some(name), _) | (None, Some(WorkMaterial::Named(name))) => named(name)?,
            (None, Some(WorkMaterial::Properties(own))) => (None, own_material(*own)),
            (None, None) => (None, Material::default()),
        };
        let Self { tensile_mpa, elongation, force_ratio, stress_mpa, measured, .. } = *self;
        let given = Material { tensile_mpa, elongation, force_ratio, stress_mpa };
        Ok(MaterialRequest { built_in, base, given, measured })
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
    stiffness_n_um: Option<f64>,
}

impl CutArgs {
    pub(super) fn request(&self) -> CutRequest {
        CutRequest {
            kind: self.kind.map(|kind| match kind {
                Kind::Surface => force::Kind::Surface,
                Kind::External => force::Kind::External,
                Kind::Internal => force::Kind::Internal,
            }),
            depth_um: self.depth_um.clone(),
            feed_mm_s: self.feed_mm_s.clone(),
            width_mm: self.width_mm,
            wheel_mm: self.wheel_mm,
            wheel_m_s: self.wheel_m_s,
            wheel_rpm: self.wheel_rpm,
            table_m_min: self.table_m_min,
            work_mm: self.work_mm,
            work_rpm: self.work_rpm,
            stiffness_n_um: self.stiffness_n_um,
        }
    }
}
