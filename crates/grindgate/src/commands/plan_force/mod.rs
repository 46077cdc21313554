//! `grindgate plan force`: force and power before the first part.

mod calibrate;
mod inputs;
mod output;

use std::io::Write;
use std::path::PathBuf;

use grindgate_physics::Invalid;
use grindgate_physics::force::{Cut, Prediction};

use crate::failure::bad_input;
use crate::offline::FileArgs;
use calibrate::Calibration;
use inputs::{CutArgs, MaterialArgs, Work};

/// The force paper's figure for a surface grinder.
const USUAL_STIFFNESS_N_UM: f64 = 100.0;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  grindgate plan force --material S55C --depth-um 5,10,20 --width-mm 40 --wheel-mm 510
  grindgate plan force --calibrate shift.csv --kind internal --work-mm 68.5 --work-rpm 250 \\
      --width-mm 7 --wheel-mm 60 --wheel-m-s 38")]
pub(crate) struct Args {
    /// One JSON object a line, one for each depth
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// The same as CSV
    #[arg(long)]
    csv: bool,
    /// List the built-in materials
    #[arg(long, exclusive = true)]
    list: bool,
    /// Work out the material's stress from this recording's power
    #[arg(long, value_name = "RECORDING", conflicts_with_all = ["stress_mpa", "measured"])]
    calibrate: Option<PathBuf>,
    #[command(flatten)]
    material: MaterialArgs,
    #[command(flatten)]
    cut: CutArgs,
    #[command(flatten, next_help_heading = "Recipe and recording")]
    file: FileArgs,
}

/// Everything that is printed.
struct Plan {
    work: Work,
    /// One for each depth; never empty.
    cuts: Vec<(Cut, Prediction)>,
    stiffness_n_um: f64,
    calibration: Option<Calibration>,
    /// What was not given, and what stands in for it.
    assumed: Vec<String>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut stdout = std::io::stdout().lock();
    if args.list {
        return Ok(output::materials(&mut stdout)?);
    }
    let plan = plan(&args)?;
    if args.json {
        output::json(&mut stdout, &plan)?;
    } else if args.csv {
        output::csv(&mut stdout, &plan)?;
    } else {
        return Ok(output::text(&mut stdout, &plan)?);
    }
    for assumed in &plan.assumed {
        writeln!(std::io::stderr(), "assumed: {assumed}")?;
    }
    Ok(())
}

fn plan(args: &Args) -> anyhow::Result<Plan> {
    let (name, recipe) = args.file.planned_recipe(None)?.unzip();
    let recipe = recipe.unwrap_or_default();
    let mut work = args.material.work(&recipe, args.calibrate.is_some())?;
    let mut assumed = Vec::new();
    let cut = args.cut.cut(&recipe, args.calibrate.is_some(), &mut assumed)?;
    let mut depths_um = args.cut.depths_um(&recipe, cut.operation)?;
    let calibrate = |path| calibrate::from_file(path, &args.file, name.as_deref(), cut, &depths_um);
    let calibration = args.calibrate.as_deref().map(calibrate).transpose()?;
    if let Some(calibration) = &calibration {
        (work.material.stress_mpa, work.stress_source) = (Some(calibration.dull_mpa), "recording");
        if depths_um.is_empty() {
            depths_um.push(calibration.depth_um);
        }
    }
    if depths_um.is_empty() {
        return Err(bad_input(
            "the depth of cut is missing. Give `--depth-um`, or for a plunge `--feed-mm-s`.",
        ));
    }
    let predict = |depth_um| {
        let cut = Cut { depth_um, ..cut };
        Ok((cut, cut.predict(&work.material)?))
    };
    let cuts = depths_um.into_iter().map(predict).collect::<Result<_, _>>().map_err(by_flag)?;
    if args.cut.stiffness_n_um.is_none() && work.material.force_ratio.is_some() {
        assumed.push(format!("a stiffness of {USUAL_STIFFNESS_N_UM} N/um (--stiffness-n-um)"));
    }
    let stiffness_n_um = args.cut.stiffness_n_um.unwrap_or(USUAL_STIFFNESS_N_UM);
    Ok(Plan { work, cuts, stiffness_n_um, calibration, assumed })
}

/// The model's keys are this command's flags.
fn by_flag(invalid: Invalid) -> anyhow::Error {
    let lines: Vec<_> = (invalid.0.iter())
        .map(|p| format!("--{}: {}. {}", p.key.replace('_', "-"), p.cause, p.fix))
        .collect();
    bad_input(lines.join("\n"))
}
