//! `grindgate plan cycle`: the shortest recipe within the limits, beside today's.

mod optimise;
mod output;
mod survey;

use std::path::PathBuf;

use grindgate_core::{Recipe, RecipeStage, Stage};

use crate::failure::bad_input;
use crate::offline::FileArgs;
use optimise::{Cycle, Limits, Problem, Wheel, has_feed};
use output::Plan;
use survey::Survey;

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
    /// The shortest spark-out [default: the recipe's]
    #[arg(long, value_name = "S", value_parser = positive, help_heading = LIMITS)]
    min_dwell_s: Option<f64>,

    #[command(flatten, next_help_heading = "Recipe and recording")]
    file: FileArgs,
}

fn positive(text: &str) -> Result<f64, String> {
    let number = text.trim().parse().ok().filter(|number| (1e-5..=1e6).contains(number));
    number.ok_or_else(|| "expected a number from 0.00001 to 1000000, such as 0.9".to_owned())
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
    let survey =
        args.recording.as_deref().map(|path| Survey::read(path, &args.file)).transpose()?;
    let recipe = todays_recipe(&args, survey.as_ref())?;
    let (wheel, wheel_origin) = dullest_wheel(&args, &recipe, survey.as_ref())?;
    let cutting = recipe.stages.iter().filter(|stage| stage.stage.is_cutting());
    let problem =
        Problem { today: cutting.cloned().collect(), to_radius: recipe.to_radius(), wheel };
    let today = problem.predict(problem.today.clone());
    let limits = limits(&args, &recipe, &today)?;
    let planned = problem.shortest(&limits);
    let mut pasted = recipe.clone();
    pasted.stages.clone_from(&planned.stages);
    if let Some(problem) = pasted.problems().first() {
        return Err(bad_input(format!(
            "no usable recipe keeps these limits: in its {}, {}. Check the limits, tau and Ks, \
             and their units.",
            problem.key, problem.cause
        )));
    }
    let plan = Plan { recipe, wheel, wheel_origin, limits, today, planned };
    let out = &mut std::io::stdout().lock();
    if args.json { plan.write_json(out) } else { plan.write_text(out) }?;
    Ok(())
}

fn todays_recipe(args: &Args, survey: Option<&Survey>) -> anyhow::Result<Recipe> {
    let found = args.file.planned_recipe(survey.map(|survey| survey.recipe.as_str()))?;
    let mut recipe = found.map(|(_, recipe)| recipe).unwrap_or_default();
    if !args.today.is_empty() {
        recipe.stages.clone_from(&args.today);
    } else if let Some(survey) = survey.filter(|_| recipe.stages.is_empty()) {
        (recipe.stages, recipe.on_diameter) = (survey.stages.clone(), false);
    }
    if let Some(problem) = recipe.problems().first() {
        return Err(bad_input(format!(
            "today's {}: {}; {}.",
            problem.key, problem.cause, problem.fix
        )));
    }
    let mut cutting = recipe.stages.iter().filter(|stage| stage.stage.is_cutting());
    if !cutting.clone().any(has_feed) {
        return Err(bad_input(
            "today's recipe is not known. Give --config with a recipe that lists its stages, a \
             recording with stage and feed columns, or --today roughing:0.04:0.3,spark_out:1.8.",
        ));
    }
    if let Some(open) = cutting.find(|stage| stage.duration_s().is_none()) {
        let key = if has_feed(open) { "stock_mm" } else { "dwell_s" };
        let stage = open.stage.name();
        return Err(bad_input(format!("today's `{stage}` has no length. Give it `{key}`.")));
    }
    Ok(recipe)
}

/// The wheel to plan for, and words for where it came from.
fn dullest_wheel(
    args: &Args,
    recipe: &Recipe,
    survey: Option<&Survey>,
) -> anyhow::Result<(Wheel, String)> {
    if let Some((tau_s, ks_kw_s_per_mm)) = args.tau_s.zip(args.ks_kw_s_per_mm) {
        return Ok((Wheel { tau_s, ks_kw_s_per_mm }, "as given".to_owned()));
    }
    let survey = survey.ok_or_else(|| bad_input("give a recording, or --tau-s and --ks"))?;
    let seen = survey.dullest();
    let parts = format!("the recording's {} good parts", survey.count());
    let by_rise_s = survey.tau_limit_s.filter(|_| recipe.dress.tau_rise_pct.is_some());
    let limit_s = by_rise_s.or(recipe.dress.tau_limit_s).filter(|s| *s > seen.tau_s);
    let (tau_s, origin) = match (args.tau_s, limit_s) {
        (Some(tau_s), _) => (tau_s, "tau as given".to_owned()),
        (_, Some(limit_s)) => (limit_s, "the dress limit".to_owned()),
        _ => (seen.tau_s, format!("the dullest of {parts}")),
    };
    let origin = match args.ks_kw_s_per_mm {
        Some(_) => format!("{origin}, with Ks as given"),
        None if args.tau_s.or(limit_s).is_some() => {
            format!("{origin}, with Ks scaled from {parts}")
        }
        None => origin,
    };
    // Wear raises tau and Ks together.
    let scaled_ks = seen.ks_kw_s_per_mm * tau_s / seen.tau_s;
    Ok((Wheel { tau_s, ks_kw_s_per_mm: args.ks_kw_s_per_mm.unwrap_or(scaled_ks) }, origin))
}

fn limits(args: &Args, recipe: &Recipe, today: &Cycle) -> anyhow::Result<Limits> {
    let stages = &today.stages;
    for (stage, _) in args.max_feed.iter().chain(&args.min_stock) {
        if !stages.iter().any(|s| s.stage == *stage && has_feed(s)) {
            let name = stage.name();
            return Err(bad_input(format!(
                "today's recipe has no feed in `{name}`. Drop its limit."
            )));
        }
    }
    for (stage, least_mm) in &args.min_stock {
        let of_stage = stages.iter().filter(|s| s.stage == *stage);
        if let Some(mm) = of_stage.filter_map(|s| s.stock_mm).find(|mm| mm < least_mm) {
            return Err(bad_input(format!(
                "--min-stock: today's `{}` has only {mm} mm, and a plan gives a later stage no \
                 more. Lower the limit, or move the stock with --today.",
                stage.name()
            )));
        }
    }
    let given = |list: &[(Stage, f64)], stage: &RecipeStage| {
        list.iter().rfind(|(named, _)| *named == stage.stage).map(|(_, value)| *value)
    };
    // The later stages make the finish, of which the model knows nothing.
    let first = stages.iter().position(has_feed);
    let max_feed = |(index, stage): (usize, &RecipeStage)| {
        let share = if Some(index) == first { recipe.feed_override.max_pct / 100.0 } else { 1.0 };
        given(&args.max_feed, stage).unwrap_or(share * stage.feed_mm_s.unwrap_or(0.0))
    };
    let min_stock = |stage: &RecipeStage| given(&args.min_stock, stage).or(stage.stock_mm);
    let band_top_kw = recipe.power_band_kw(None, None).map(|[_, top_kw]| top_kw);
    if recipe.feed_override.has_band() && args.max_power_kw.or(band_top_kw).is_none() {
        return Err(bad_input(
            "the recipe's force band needs live idle power. Give --max-power-kw.",
        ));
    }
    let turn_s = recipe.revolution_s().unwrap_or(0.0);
    Ok(Limits {
        power_kw: args.max_power_kw.or(band_top_kw).unwrap_or(today.peak_kw),
        // After a very long dwell today's residual is nothing, which no dwell could match.
        residual_um: args
            .max_residual_um
            .or(recipe.residual_limit_um)
            .unwrap_or(today.residual_um.max(0.01)),
        min_dwell_s: args.min_dwell_s.map_or(recipe.min_dwell_s(), |dwell_s| dwell_s.max(turn_s)),
        max_feed_mm_s: stages.iter().enumerate().map(max_feed).collect(),
        min_stock_mm: stages.iter().map(|stage| min_stock(stage).unwrap_or(0.0)).collect(),
    })
}
