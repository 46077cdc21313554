//! A planned recipe beside today's.

use grindgate_core::{Recipe, RecipeStage};

use super::optimise::{Cycle, Limits, Wheel};

pub struct Plan {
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

    /// The planned stages, with each of the recipe's own approaches and retracts in its place.
    pub fn yaml(&self) -> String {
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
}
