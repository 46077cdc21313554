//! `grindgate plan cycle`: the shortest recipe within the limits, beside today's.

mod output;

use std::path::PathBuf;

use grindgate_core::{RecipeStage, Stage};
use grindgate_study::cycle::{Request, Surveys};

use crate::offline::{self, FileArgs};

const LIMITS: &str = "Limits (feeds and stock as the recipe has them, on radius or diameter)";

#[derive(clap::Args)]
pub(crate) struct Args {
    /// A recording, for tau and Ks and, with no --config, for today's recipe
    #[arg(required_unless_present_all = ["tau_s", "ks_kw_s_per_mm"])]
    recording: Option<PathBuf>,
    /// Tau of the dullest wheel allowed
    #[arg(long, visible_alias = "tau", value_name = "S", value_parser = positive)]
    tau_s: Option<f64>,
    /// Ks of that wheel: grinding power for each mm/s of feed on the radius
    #[arg(long, visible_alias = "ks", value_name = "KS", value_parser = positive)]
    ks_kw_s_per_mm: Option<f64>,
    /// Force goes as the removal rate to this power [default: the recording's, else 1]
    #[arg(long, value_name = "EXPONENT", value_parser = exponent)]
    force_exponent: Option<f64>,
    /// Grinding power that cuts nothing [default: the recording's, else none]
    #[arg(long, value_name = "KW", value_parser = positive)]
    threshold_kw: Option<f64>,
    /// Plan only this plunge of a part that has several
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    only_feature: Option<u32>,
    /// Today's recipe, in place of the configuration's: roughing:0.04:0.3,spark_out:1.8
    #[arg(long, value_name = "STAGE:FEED:STOCK", value_delimiter = ',', value_parser = stage)]
    today: Vec<RecipeStage>,
    /// Print one JSON object
    #[arg(long)]
    json: bool,

    /// The highest grinding power [default: the top of the recipe's band, else today's]
    #[arg(long, value_name = "KW", value_parser = positive, help_heading = LIMITS)]
    max_power_kw: Option<f64>,
    /// The largest residual [default: the recipe's residual_limit_um, else today's]
    #[arg(long, value_name = "UM", value_parser = positive, help_heading = LIMITS)]
    max_residual_um: Option<f64>,
    /// The fastest feeds, such as roughing=0.06,finishing=0.008 [default: the recipe's max_pct of
    /// today's in the first stage, and today's in the others]
    #[arg(long, value_name = "STAGE=MM_S", value_delimiter = ',', value_parser = stage_limit, help_heading = LIMITS)]
    max_feed: Vec<(Stage, f64)>,
    /// The least stock for later stages; the rest may move to the first [default: today's]
    #[arg(long, value_name = "STAGE=MM", value_delimiter = ',', value_parser = stage_limit, help_heading = LIMITS)]
    min_stock: Vec<(Stage, f64)>,
    /// The shortest spark-out [default: the recipe's]. Today's is kept until a recording confirms the decay
    #[arg(long, value_name = "S", value_parser = positive, help_heading = LIMITS)]
    min_dwell_s: Option<f64>,

    #[command(flatten, next_help_heading = "Recipe and recording")]
    file: FileArgs,
}

fn positive(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (1e-5..=1e6).contains(number));
    number.ok_or_else(|| "expected a number from 0.00001 to 1000000, such as 0.9".to_owned())
}

fn exponent(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (0.3..=1.0).contains(number));
    number.ok_or_else(|| "expected a number from 0.3 to 1, such as 0.75".to_owned())
}

fn cutting_stage(name: &str) -> Result<Stage, String> {
    let stage = Stage::from_name(name).filter(|stage| stage.is_cutting());
    stage.ok_or_else(|| "the stages are roughing, semi_finishing, finishing and spark_out".into())
}

fn stage_limit(text: &str) -> Result<(Stage, f64), String> {
    let (name, value) =
        text.split_once('=').ok_or("expected STAGE=VALUE, such as roughing=0.06")?;
    Ok((cutting_stage(name)?, positive(value)?))
}

fn stage(text: &str) -> Result<RecipeStage, String> {
    let mut parts = text.split(':');
    let stage = cutting_stage(parts.next().unwrap_or_default())?;
    let values: Vec<f64> = parts.map(positive).collect::<Result<_, _>>()?;
    match (stage == Stage::SparkOut, values.as_slice()) {
        (true, &[dwell_s]) => Ok(RecipeStage::dwell(stage, dwell_s)),
        (false, &[feed_mm_s, stock_mm]) => Ok(RecipeStage::feed(stage, feed_mm_s, stock_mm)),
        _ => Err("expected STAGE:FEED_MM_S:STOCK_MM, or spark_out:DWELL_S".into()),
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let settings = args.file.settings()?;
    let survey = |path| {
        let mut surveys = Surveys::default();
        offline::run(offline::open(path, &settings)?, |commit| {
            surveys.add(commit);
            Ok(())
        })?;
        surveys.finish(args.only_feature).map_err(offline::refusal)
    };
    let surveys = args.recording.as_deref().map(survey).transpose()?.unwrap_or_default();
    let request = Request {
        tau_s: args.tau_s,
        ks_kw_s_per_mm: args.ks_kw_s_per_mm,
        force_exponent: args.force_exponent,
        threshold_kw: args.threshold_kw,
        only_feature: args.only_feature,
        today: args.today,
        max_power_kw: args.max_power_kw,
        max_residual_um: args.max_residual_um,
        max_feed: args.max_feed,
        min_stock: args.min_stock,
        min_dwell_s: args.min_dwell_s,
    };
    let plans = request.plans(&settings, &surveys).map_err(offline::refusal)?;
    let out = &mut std::io::stdout().lock();
    if args.json { output::json(out, &plans) } else { output::text(out, &plans) }?;
    Ok(())
}
