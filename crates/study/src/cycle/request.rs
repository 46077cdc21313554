//! From what is asked to a plan: today's recipe, the wheel to plan for, and the limits.

use grindgate_core::{Decay, Recipe, RecipeStage, Stage};

use super::optimise::{Cycle, Limits, Problem, Wheel, has_feed};
use super::plan::Plan;
use super::survey::Survey;
use crate::error::{Error, refused};
use crate::{Settings, count};

/// What the user says of the wheel, the recipe and the limits. What is left out comes from the
/// configuration or the recording. Feeds and stock are in the recipe's own terms.
#[derive(Clone, Debug, Default)]
pub struct Request {
    pub tau_s: Option<f64>,
    pub ks_kw_s_per_mm: Option<f64>,
    pub force_exponent: Option<f64>,
    pub threshold_kw: Option<f64>,
    /// The one feature to plan, where a part has several.
    pub only_feature: Option<u32>,
    pub today: Vec<RecipeStage>,
    pub max_power_kw: Option<f64>,
    pub max_residual_um: Option<f64>,
    pub max_feed: Vec<(Stage, f64)>,
    pub min_stock: Vec<(Stage, f64)>,
    pub min_dwell_s: Option<f64>,
}

impl Request {
    /// A plan for each of `surveys`, or with none, one from what was given.
    pub fn plans(&self, settings: &Settings, surveys: &[Survey]) -> Result<Vec<Plan>, Error> {
        if surveys.is_empty() {
            return Ok(vec![self.plan(settings, None)?]);
        }
        let of_one = self.tau_s.or(self.ks_kw_s_per_mm).or(self.threshold_kw).is_some()
            || !self.today.is_empty();
        if surveys.len() > 1 && of_one {
            return Err(refused(format!(
                "the parts have {} features, and --today, --tau-s, --ks and --threshold-kw describe \
                 one. Say which with --only-feature.",
                surveys.len()
            )));
        }
        let plan = |survey: &Survey| match (self.plan(settings, Some(survey)), survey.feature) {
            (Err(Error::Refused(cause)), Some(feature)) => {
                Err(refused(format!("in feature {feature}, {cause}")))
            }
            (planned, _) => planned,
        };
        surveys.iter().map(plan).collect()
    }

    fn plan(&self, settings: &Settings, survey: Option<&Survey>) -> Result<Plan, Error> {
        let feature = survey.map_or(self.only_feature, |survey| survey.feature);
        let recipe = todays_recipe(self, settings, survey, feature)?;
        let (wheel, wheel_origin) = dullest_wheel(self, &recipe, survey)?;
        let cutting = recipe.stages.iter().filter(|stage| stage.stage.is_cutting());
        let problem =
            Problem { today: cutting.cloned().collect(), to_radius: recipe.to_radius(), wheel };
        let today = problem.predict(problem.today.clone());
        let mut limits = limits(self, &recipe, &today)?;
        // A decay that slows as it falls would leave a part oversize after the model's shorter dwell.
        let dwell_s: f64 = today
            .stages
            .iter()
            .rev()
            .take_while(|stage| !has_feed(stage))
            .filter_map(RecipeStage::duration_s)
            .sum();
        if dwell_s > limits.min_dwell_s && !survey.is_some_and(|survey| survey.decay_confirmed) {
            (limits.min_dwell_s, limits.keeps_dwell) = (dwell_s, true);
        }
        if limits.power_kw <= wheel.threshold_kw {
            return Err(refused(format!(
                "the wheel takes {:.2} kW before it cuts at all. Give a higher --max-power-kw.",
                wheel.threshold_kw
            )));
        }
        let planned = problem.shortest(&limits);
        let mut pasted = recipe.clone();
        pasted.stages.clone_from(&planned.stages);
        if let Some(problem) = pasted.problems().first() {
            return Err(refused(format!(
                "no usable recipe keeps these limits: in its {}, {}. Check the limits, tau and Ks, \
                 and their units.",
                problem.key, problem.cause
            )));
        }
        Ok(Plan { feature, recipe, wheel, wheel_origin, limits, today, planned })
    }
}

fn todays_recipe(
    asked: &Request,
    settings: &Settings,
    survey: Option<&Survey>,
    feature: Option<u32>,
) -> Result<Recipe, Error> {
    let found = settings.planned_recipe(survey.map(|survey| survey.recipe.as_str()))?;
    let mut recipe =
        found.map(|(_, recipe)| recipe.for_feature(feature.unwrap_or(1))).unwrap_or_default();
    if !asked.today.is_empty() {
        recipe.stages.clone_from(&asked.today);
    } else if let Some(survey) = survey.filter(|_| recipe.stages.is_empty()) {
        (recipe.stages, recipe.on_diameter) = (survey.stages.clone(), false);
    }
    if let Some(problem) = recipe.problems().first() {
        return Err(refused(format!(
            "today's {}: {}; {}.",
            problem.key, problem.cause, problem.fix
        )));
    }
    let mut cutting = recipe.stages.iter().filter(|stage| stage.stage.is_cutting());
    if !cutting.clone().any(has_feed) {
        return Err(refused(
            "today's recipe is not known. Give --config with a recipe that lists its stages, a \
             recording with stage and feed columns, or --today roughing:0.04:0.3,spark_out:1.8.",
        ));
    }
    if let Some(open) = cutting.find(|stage| stage.duration_s().is_none()) {
        let key = if has_feed(open) { "stock_mm" } else { "dwell_s" };
        let stage = open.stage.name();
        return Err(refused(format!("today's `{stage}` has no length. Give it `{key}`.")));
    }
    Ok(recipe)
}

/// The wheel to plan for, and words for where it came from.
fn dullest_wheel(
    asked: &Request,
    recipe: &Recipe,
    survey: Option<&Survey>,
) -> Result<(Wheel, String), Error> {
    let roughing_mm_s = recipe
        .stages
        .iter()
        .filter(|s| s.stage.is_cutting())
        .find_map(|s| s.feed_mm_s.filter(|feed| *feed > 0.0));
    let seen = survey.map(|survey| survey.dullest);
    let wheel = |tau_s, ks_kw_s_per_mm| {
        let exponent = asked.force_exponent.or(seen.map(|seen| seen.decay.exponent)).unwrap_or(1.0);
        let at_mm_s = seen
            .map(|seen| seen.decay.at_mm_s)
            .or(roughing_mm_s.map(|feed| feed * recipe.to_radius()));
        let threshold_kw = asked.threshold_kw.or(seen.map(|seen| seen.threshold_kw)).unwrap_or(0.0);
        Wheel {
            decay: Decay::new(tau_s, exponent, at_mm_s.unwrap_or(1.0)),
            ks_kw_s_per_mm,
            threshold_kw,
        }
    };
    if let Some((tau_s, ks_kw_s_per_mm)) = asked.tau_s.zip(asked.ks_kw_s_per_mm) {
        return Ok((wheel(tau_s, ks_kw_s_per_mm), "as given".to_owned()));
    }
    let survey = survey.ok_or_else(|| refused("give a recording, or --tau-s and --ks"))?;
    let seen = survey.dullest;
    let parts = format!("the recording's {}", count(survey.parts as u64, "good part"));
    let by_rise_s = survey.tau_limit_s.filter(|_| recipe.dress.tau_rise_pct.is_some());
    let limit_s = by_rise_s.or(recipe.dress.tau_limit_s).filter(|s| *s > seen.decay.tau_s);
    let (tau_s, origin) = match (asked.tau_s, limit_s) {
        (Some(tau_s), _) => (tau_s, "tau as given".to_owned()),
        (_, Some(limit_s)) => (limit_s, "the dress limit".to_owned()),
        _ => (seen.decay.tau_s, format!("the dullest of {parts}")),
    };
    let origin = match asked.ks_kw_s_per_mm {
        Some(_) => format!("{origin}, with Ks as given"),
        None if asked.tau_s.or(limit_s).is_some() => {
            format!("{origin}, with Ks scaled from {parts}")
        }
        None => origin,
    };
    // Wear raises tau and Ks together.
    let scaled_ks = seen.ks_kw_s_per_mm * tau_s / seen.decay.tau_s;
    Ok((wheel(tau_s, asked.ks_kw_s_per_mm.unwrap_or(scaled_ks)), origin))
}

fn limits(asked: &Request, recipe: &Recipe, today: &Cycle) -> Result<Limits, Error> {
    let stages = &today.stages;
    for (stage, _) in asked.max_feed.iter().chain(&asked.min_stock) {
        if !stages.iter().any(|s| s.stage == *stage && has_feed(s)) {
            let name = stage.name();
            return Err(refused(format!(
                "today's recipe has no feed in `{name}`. Drop its limit."
            )));
        }
    }
    for (stage, least_mm) in &asked.min_stock {
        let of_stage = stages.iter().filter(|s| s.stage == *stage);
        if let Some(mm) = of_stage.filter_map(|s| s.stock_mm).find(|mm| mm < least_mm) {
            return Err(refused(format!(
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
        given(&asked.max_feed, stage).unwrap_or(share * stage.feed_mm_s.unwrap_or(0.0))
    };
    let min_stock = |stage: &RecipeStage| given(&asked.min_stock, stage).or(stage.stock_mm);
    let band_top_kw = recipe.power_band_kw(None, None).map(|[_, top_kw]| top_kw);
    if recipe.feed_override.has_band() && asked.max_power_kw.or(band_top_kw).is_none() {
        return Err(refused("the recipe's force band needs live idle power. Give --max-power-kw."));
    }
    let turn_s = recipe.revolution_s().unwrap_or(0.0);
    Ok(Limits {
        power_kw: asked.max_power_kw.or(band_top_kw).unwrap_or(today.peak_kw),
        // After a very long dwell today's residual is nothing, which no dwell could match.
        residual_um: asked
            .max_residual_um
            .or(recipe.residual_limit_um)
            .unwrap_or(today.residual_um.max(0.01)),
        min_dwell_s: asked.min_dwell_s.map_or(recipe.min_dwell_s(), |dwell_s| dwell_s.max(turn_s)),
        keeps_dwell: false,
        max_feed_mm_s: stages.iter().enumerate().map(max_feed).collect(),
        min_stock_mm: stages.iter().map(|stage| min_stock(stage).unwrap_or(0.0)).collect(),
    })
}
