//! Prints a plan beside today's recipe.

use std::io::{self, Write};

use grindgate_core::{Recipe, RecipeStage};
use serde_json::{Value, json};

use super::optimise::{Cycle, Limits, Wheel};

/// A smaller difference in time is only rounding.
const SAME_S: f64 = 0.03;

pub(super) struct Plan {
    pub recipe: Recipe,
    pub wheel: Wheel,
    pub wheel_origin: String,
    pub limits: Limits,
    pub today: Cycle,
    pub planned: Cycle,
}

/// Drops the binary noise of sums and products.
fn tidy(value: f64) -> f64 {
    (value * 1e8).round() / 1e8 + 0.0
}

fn values(stage: &RecipeStage) -> impl Iterator<Item = (&'static str, f64)> {
    [("feed_mm_s", stage.feed_mm_s), ("stock_mm", stage.stock_mm), ("dwell_s", stage.dwell_s)]
        .into_iter()
        .filter_map(|(key, value)| Some((key, tidy(value?))))
}

fn cell(stage: Option<&RecipeStage>) -> String {
    let Some(stage) = stage else { return String::new() };
    let time = format!("{:.2} s", stage.duration_s().unwrap_or(0.0));
    match stage.feed_mm_s.zip(stage.stock_mm).filter(|(feed, _)| *feed > 0.0) {
        Some((feed, stock)) => format!("{} mm at {} mm/s, {time}", tidy(stock), tidy(feed)),
        None => time,
    }
}

impl Plan {
    fn saved_s(&self) -> f64 {
        self.today.time_s - self.planned.time_s
    }

    /// The planned stages, with each of the recipe's own approaches and retracts in its place.
    fn yaml(&self) -> String {
        let (mut all, mut planned) = (Vec::new(), self.planned.stages.iter());
        for stage in &self.recipe.stages {
            if !stage.stage.is_cutting() {
                all.push(stage);
                continue;
            }
            all.extend(planned.next());
            // The one planned spark-out follows the last feed, whatever follows it today.
            if planned.len() == 1 {
                all.extend(planned.next());
            }
        }
        let mut yaml = String::from("stages:\n");
        for stage in all {
            let values: String = values(stage).map(|(key, x)| format!(", {key}: {x}")).collect();
            yaml += &format!("  - {{ stage: {}{values} }}\n", stage.stage.name());
        }
        yaml
    }

    /// What keeps a planned stage from being shorter.
    fn bound(&self, index: usize) -> &'static str {
        let (stage, limits) = (&self.planned.stages[index], &self.limits);
        let Some(feed_mm_s) = stage.feed_mm_s.filter(|feed| *feed > 0.0) else {
            return match stage.dwell_s {
                _ if index + 1 < self.planned.stages.len() => "today's pause",
                Some(dwell_s) if dwell_s < limits.min_dwell_s + 0.01 => "the minimum dwell",
                _ => "the residual",
            };
        };
        let settled_kw = self.wheel.ks_kw_s_per_mm * feed_mm_s * self.recipe.to_radius();
        if feed_mm_s >= limits.max_feed_mm_s[index] {
            "its feed limit"
        } else if settled_kw > 0.98 * limits.power_kw {
            "power"
        } else {
            "the residual"
        }
    }

    pub(super) fn write_text(&self, out: &mut impl Write) -> io::Result<()> {
        let Self { wheel, limits, today, planned, .. } = self;
        let side = if self.recipe.on_diameter { "diameter" } else { "radius" };
        let (tau_s, ks, origin) = (wheel.tau_s, wheel.ks_kw_s_per_mm, &self.wheel_origin);
        writeln!(out, "Planned for tau {tau_s:.3} s and Ks {ks:.2} kW s/mm: {origin}.")?;
        writeln!(out, "Feeds and stock are on the {side}.\n")?;

        let mut rows = vec![["", "today", "planned", "limited by"].map(String::from)];
        for index in 0..today.stages.len().max(planned.stages.len()) {
            let (was, will) = (today.stages.get(index), planned.stages.get(index));
            let name = will.or(was).map_or("", |stage| stage.stage.name());
            let bound = will.map_or("", |_| self.bound(index));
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
        let [w0, w1, w2] =
            [0, 1, 2].map(|i| rows.iter().map(|row| row[i].len()).max().unwrap_or(0));
        for [name, was, will, bound] in &rows {
            writeln!(
                out,
                "{}",
                format!("{name:w0$}   {was:w1$}   {will:w2$}   {bound}").trim_end()
            )?;
        }

        let (saved_s, pct) = (self.saved_s(), 100.0 * self.saved_s() / today.time_s);
        if saved_s > SAME_S {
            writeln!(out, "\nThis saves {saved_s:.2} s a part ({pct:.1} %).")?;
        } else if saved_s < -SAME_S {
            writeln!(
                out,
                "\nToday's recipe breaks a limit. Keeping them costs {:.2} s a part.",
                -saved_s
            )?;
        } else {
            writeln!(
                out,
                "\nThis saves no time. See --max-power-kw, --max-residual-um, --max-feed and \
                 --min-stock."
            )?;
        }
        writeln!(
            out,
            "The model knows size and power, not finish or burn: gauge the first parts.\n"
        )?;
        write!(out, "{}", self.yaml())
    }

    pub(super) fn write_json(&self, out: &mut impl Write) -> io::Result<()> {
        let stage = |stage: &RecipeStage| {
            let values = values(stage).map(|(key, value)| (key, json!(value)));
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
        let plan = json!({
            "tau_s": tidy(self.wheel.tau_s),
            "ks_kw_s_per_mm": tidy(self.wheel.ks_kw_s_per_mm),
            "max_power_kw": tidy(self.limits.power_kw),
            "max_residual_um": tidy(self.limits.residual_um),
            "on_diameter": self.recipe.on_diameter,
            "today": cycle(&self.today),
            "planned": cycle(&self.planned),
            "saved_s": tidy(self.saved_s()),
            "yaml": self.yaml(),
        });
        writeln!(out, "{plan}")
    }
}
