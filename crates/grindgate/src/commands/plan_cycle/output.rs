//! Prints a plan beside today's recipe.

use std::io::{self, Write};

use grindgate_core::RecipeStage;
use grindgate_study::cycle::{Cycle, Plan, stage_values, tidy, verdict, yaml};
use serde_json::{Value, json};

use crate::table::{Align, write_table};

fn cell(stage: Option<&RecipeStage>) -> String {
    let Some(stage) = stage else { return String::new() };
    let time = format!("{:.2} s", stage.duration_s().unwrap_or(0.0));
    match stage.feed_mm_s.zip(stage.stock_mm).filter(|(feed, _)| *feed > 0.0) {
        Some((feed, stock)) => format!("{} mm at {} mm/s, {time}", tidy(stock), tidy(feed)),
        None => time,
    }
}

pub(super) fn text(out: &mut impl Write, plans: &[Plan]) -> io::Result<()> {
    plans.iter().try_for_each(|plan| write_plan(out, plan))?;
    writeln!(out, "{}", verdict(plans))?;
    if plans.iter().any(Plan::is_held_to_todays_dwell) {
        writeln!(
            out,
            "No dwell is shortened until a recording's parts have shown that spark-out decays as the \
             model says."
        )?;
    }
    writeln!(out, "The model knows size and power, not finish or burn: gauge the first parts.\n")?;
    write!(out, "{}", yaml(plans))
}

fn write_plan(out: &mut impl Write, plan: &Plan) -> io::Result<()> {
    let Plan { wheel, limits, today, planned, .. } = plan;
    let side = if plan.recipe.on_diameter { "diameter" } else { "radius" };
    let (tau_s, ks, origin) = (wheel.decay.tau_s, wheel.ks_kw_s_per_mm, &plan.wheel_origin);
    plan.feature.iter().try_for_each(|feature| writeln!(out, "FEATURE {feature}"))?;
    writeln!(out, "Planned for tau {tau_s:.3} s and Ks {ks:.2} kW s/mm: {origin}.")?;
    if wheel.decay.exponent != 1.0 {
        writeln!(out, "Force goes as the removal rate to the power {:.2}.", wheel.decay.exponent)?;
    }
    if wheel.threshold_kw > 0.0 {
        writeln!(out, "{:.2} kW of the grinding power cuts nothing.", wheel.threshold_kw)?;
    }
    writeln!(out, "Feeds and stock are on the {side}.\n")?;

    let mut rows = vec![["", "today", "planned", "limited by"].map(String::from)];
    for index in 0..today.stages.len().max(planned.stages.len()) {
        let (was, will) = (today.stages.get(index), planned.stages.get(index));
        let name = will.or(was).map_or("", |stage| stage.stage.name());
        let bound = will.map_or("", |_| plan.bound(index));
        rows.push([name.into(), cell(was), cell(will), bound.into()]);
    }
    let mut total = |name: &str, unit: &str, value: fn(&Cycle) -> f64, limit: Option<f64>| {
        let [was, will] = [today, planned].map(|cycle| format!("{:.2} {unit}", value(cycle)));
        let limit = limit.map(|limit| format!("at most {limit:.2} {unit}")).unwrap_or_default();
        rows.push([name.into(), was, will, limit]);
    };
    total("cutting time", "s", |cycle| cycle.time_s, None);
    total("highest power", "kW", |cycle| cycle.peak_kw, Some(limits.power_kw));
    total("residual", "um", |cycle| cycle.residual_um, Some(limits.residual_um));
    write_table(out, &[Align::Left], &rows)?;
    writeln!(out)
}

/// One object. With several plans, each is in its `features`.
pub(super) fn json(out: &mut impl Write, plans: &[Plan]) -> io::Result<()> {
    let mut object = match plans {
        [only] => as_json(only),
        _ => json!({
            "features": Value::from_iter(plans.iter().map(as_json)),
            "saved_s": tidy(plans.iter().map(Plan::saved_s).sum()),
        }),
    };
    object["yaml"] = yaml(plans).into();
    writeln!(out, "{object}")
}

fn as_json(plan: &Plan) -> Value {
    let stage = |stage: &RecipeStage| {
        let values = stage_values(stage).map(|(key, value)| (key, json!(value)));
        Value::from_iter([("stage", json!(stage.stage))].into_iter().chain(values))
    };
    let cycle = |cycle: &Cycle| {
        json!({
            "time_s": tidy(cycle.time_s),
            "peak_kw": tidy(cycle.peak_kw),
            "residual_um": tidy(cycle.residual_um),
            "stages": Value::from_iter(cycle.stages.iter().map(stage)),
        })
    };
    let mut object = json!({
        "tau_s": tidy(plan.wheel.decay.tau_s),
        "ks_kw_s_per_mm": tidy(plan.wheel.ks_kw_s_per_mm),
        "force_exponent": tidy(plan.wheel.decay.exponent),
        "threshold_kw": tidy(plan.wheel.threshold_kw),
        "max_power_kw": tidy(plan.limits.power_kw),
        "max_residual_um": tidy(plan.limits.residual_um),
        "on_diameter": plan.recipe.on_diameter,
        "today": cycle(&plan.today),
        "planned": cycle(&plan.planned),
        "saved_s": tidy(plan.saved_s()),
        "keeps_todays_dwell": plan.is_held_to_todays_dwell(),
    });
    if let Some(feature) = plan.feature {
        object["feature"] = feature.into();
    }
    object
}
