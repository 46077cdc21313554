//! `grindgate plan force`: force and power before the first part.

mod inputs;
mod output;

use std::io::Write;
use std::path::PathBuf;

use grindgate_study::force::{Draft, Plan};

use crate::offline::{self, FileArgs, refusal};
use inputs::{CutArgs, MaterialArgs};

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
    let settings = args.file.settings()?;
    let (name, recipe) = settings.planned_recipe(None).map_err(refusal)?.unzip();
    let recipe = recipe.unwrap_or_default();
    let (material, cut) = (args.material.request(&recipe)?, args.cut.request());
    let draft = Draft::new(&material, &cut, &recipe, args.calibrate.is_some()).map_err(refusal)?;
    let Some(path) = &args.calibrate else { return draft.plan(None).map_err(refusal) };
    let mut calibrator = draft.calibrator(name).map_err(refusal)?;
    offline::run(offline::open(path, &settings)?, |commit| {
        calibrator.add(commit);
        Ok(())
    })?;
    let calibration = calibrator.finish(&path.display().to_string()).map_err(refusal)?;
    draft.plan(Some(calibration)).map_err(refusal)
}
