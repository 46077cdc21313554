//! A planned recipe beside today's.

use grindgate_core::{Recipe, RecipeStage};

use super::optimise::{Cycle, Limits, Wheel};

/// A smaller difference in time is only rounding.
const SAME_S: f64 = 0.03;

/// The plan for one plunge.
#[non_exhaustive]
pub struct Plan {
    /// Which of a part's several plunges it is.
    pub feature: Option<u32>,
    pub recipe: Recipe,
    pub wheel: Wheel,
    pub wheel_origin: String,
    pub limits: Limits,
    pub today: Cycle,
    pub planned: Cycle,
}

/// Drops the binary noise of sums and products.
pub fn tidy(value: f64) -> f64 {
    (value * 1e8).round() / 1e8 + 0.0
}

/// A stage's keys and values, as a recipe is written.
pub fn stage_values(stage: &RecipeStage) -> impl Iterator<Item = (&'static str, f64)> {
    [("feed_mm_s", stage.feed_mm_s), ("stock_mm", stage.stock_mm), ("dwell_s", stage.dwell_s)]
        .into_iter()
        .filter_map(|(key, value)| Some((key, tidy(value?))))
}

impl Plan {
    pub fn saved_s(&self) -> f64 {
        self.today.time_s - self.planned.time_s
    }

    /// Whether the dwell would be shorter if the decay had been confirmed.
    pub fn is_held_to_todays_dwell(&self) -> bool {
        let dwell_s = self.planned.stages.last().and_then(|stage| stage.dwell_s).unwrap_or(0.0);
        self.limits.keeps_dwell && dwell_s < self.limits.min_dwell_s + 0.01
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
            let values: String =
                stage_values(stage).map(|(key, x)| format!(", {key}: {x}")).collect();
            yaml += &format!("  - {{ stage: {}{values} }}\n", stage.stage.name());
        }
        yaml
    }

    /// What keeps a planned stage from being shorter.
    pub fn bound(&self, index: usize) -> &'static str {
        let (stage, limits) = (&self.planned.stages[index], &self.limits);
        let Some(feed_mm_s) = stage.feed_mm_s.filter(|feed| *feed > 0.0) else {
            return match stage.dwell_s {
                _ if index + 1 < self.planned.stages.len() => "today's pause",
                _ if self.is_held_to_todays_dwell() => "today's dwell",
                Some(dwell_s) if dwell_s < limits.min_dwell_s + 0.01 => "the minimum dwell",
                _ => "the residual",
            };
        };
        let settled_kw = self.wheel.power_kw(feed_mm_s * self.recipe.to_radius());
        if feed_mm_s >= limits.max_feed_mm_s[index] {
            "its feed limit"
        } else if settled_kw > 0.98 * limits.power_kw {
            "power"
        } else {
            "the residual"
        }
    }
}

/// What the plans for a part's features come to together, as a sentence.
pub fn verdict(plans: &[Plan]) -> String {
    let saved_s: f64 = plans.iter().map(Plan::saved_s).sum();
    let pct = 100.0 * saved_s / plans.iter().map(|plan| plan.today.time_s).sum::<f64>();
    if saved_s > SAME_S {
        format!("This saves {saved_s:.2} s a part ({pct:.1} %).")
    } else if saved_s < -SAME_S {
        format!("Today's recipe breaks a limit. Keeping them costs {:.2} s a part.", -saved_s)
    } else {
        "This saves no time. See --max-power-kw, --max-residual-um, --max-feed and --min-stock."
            .into()
    }
}

/// The plans as keys to paste into the recipe.
pub fn yaml(plans: &[Plan]) -> String {
    let own = |plan: &Plan| {
        let stages: String = plan.yaml().lines().map(|line| format!("    {line}\n")).collect();
        Some(format!("  {}:\n{stages}", plan.feature?))
    };
    match plans.iter().map(own).collect::<Option<String>>() {
        Some(features) => format!("per_feature:\n{features}"),
        None => plans.iter().map(Plan::yaml).collect(),
    }
}
