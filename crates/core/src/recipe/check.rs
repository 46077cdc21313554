//! Finds every mistake in a recipe that needs no file to find.

use std::ops::RangeInclusive;

use super::{Plunge, Recipe, RecipeProblem, RecipeStage, WorkMaterial};
use crate::Stage;

/// More stages than any plunge cycle has; it bounds the work of fitting one.
const MAX_STAGES: usize = 32;

#[derive(Default)]
struct Problems(Vec<RecipeProblem>);

impl Problems {
    fn add(&mut self, key: &str, cause: impl Into<String>, fix: impl Into<String>) {
        self.0.push(RecipeProblem::new(key, cause, fix));
    }

    fn within(&mut self, key: &str, value: impl Into<Option<f64>>, range: RangeInclusive<f64>) {
        if let Some(value) = value.into().filter(|value| !range.contains(value)) {
            let fix = format!("give a number from {} to {}", range.start(), range.end());
            self.add(key, format!("{value} is out of range"), fix);
        }
    }

    fn band(&mut self, key: &str, band: Option<[f64; 2]>, range: RangeInclusive<f64>) {
        let Some([low, high]) = band else { return };
        let before = self.0.len();
        self.within(&format!("{key}[0]"), low, range.clone());
        self.within(&format!("{key}[1]"), high, range);
        if self.0.len() == before && low >= high {
            self.add(key, format!("{low} is not below {high}"), "write it as [lowest, highest]");
        }
    }

    fn needs(&mut self, key: &str, present: bool, other: &str) {
        if !present {
            self.add(key, format!("it needs `{other}`"), format!("add `{other}` to the recipe"));
        }
    }
}

impl Recipe {
    /// Every mistake in the recipe's own values. The files that it names are not opened.
    pub fn problems(&self) -> Vec<RecipeProblem> {
        let mut found = Problems::default();
        found.within("work_rpm", self.work_rpm, 1.0..=20_000.0);
        found.within("wheel_rpm", self.wheel_rpm, 1.0..=500_000.0);
        if self.stages.len() > MAX_STAGES {
            let cause = format!("{} stages are too many", self.stages.len());
            found.add("stages", cause, format!("list at most {MAX_STAGES}"));
        }
        for (index, stage) in self.stages.iter().enumerate().take(MAX_STAGES) {
            check_stage(&mut found, &format!("stages[{index}]"), stage);
        }
        self.check_limits(&mut found);
        self.check_feed_override(&mut found);
        self.check_process(&mut found);
        self.check_features(&mut found);
        found.0
    }

    fn check_features(&self, found: &mut Problems) {
        let most = self.features.unwrap_or(Self::MAX_FEATURES);
        found.within("features", self.features.map(f64::from), 1.0..=Self::MAX_FEATURES.into());
        let shared = found.0.clone();
        for number in self.per_feature.keys() {
            let key = format!("per_feature.{number}");
            let Some(feature) = number.parse().ok().filter(|n| (1..=most).contains(n)) else {
                let fix = format!("number the plunges from 1 to {most}");
                found.add(&key, format!("a part has no plunge `{number}`"), fix);
                continue;
            };
            for own in
                self.for_feature(feature).problems().into_iter().filter(|p| !shared.contains(p))
            {
                found.add(&format!("{key}.{}", own.key), own.cause, own.fix);
            }
        }
    }

    fn check_limits(&self, found: &mut Problems) {
        let dress = &self.dress;
        found.within("dress.tau_limit_s", dress.tau_limit_s, 0.01..=100.0);
        found.within("dress.tau_rise_pct", dress.tau_rise_pct, 2.0..=1000.0);
        found.within("dress.power_rise_pct", dress.power_rise_pct, 2.0..=1000.0);
        found.within("dress.residual_limit_um", dress.residual_limit_um, 0.01..=1000.0);
        found.within("dress.max_parts", dress.max_parts.map(f64::from), 1.0..=1e6);
        found.within("residual_limit_um", self.residual_limit_um, 0.01..=1000.0);

        let (min_s, max_s) = (self.spark_out.min_dwell_s, self.spark_out.max_dwell_s);
        found.within("spark_out.min_dwell_s", min_s, 0.0..=600.0);
        found.within("spark_out.max_dwell_s", max_s, 0.01..=600.0);
        if min_s > max_s {
            let cause = format!("{min_s} s is above `max_dwell_s`, {max_s} s");
            found.add("spark_out.min_dwell_s", cause, "lower it, or raise `max_dwell_s`");
        }

        found.band("alarms.stock_mm", self.alarms.stock_mm, 0.0..=100.0);
        found.within("alarms.swing_kw", self.alarms.swing_kw, 0.001..=500.0);
        found.within("alarms.overload_kw", self.alarms.overload_kw, 0.001..=500.0);
    }

    fn check_feed_override(&self, found: &mut Problems) {
        let feed = &self.feed_override;
        found.band("feed_override.power_band_kw", feed.power_band_kw, 0.001..=500.0);
        found.band("feed_override.normal_band_n", feed.normal_band_n, 0.01..=1e5);
        found.band("feed_override.tangential_band_n", feed.tangential_band_n, 0.01..=1e5);
        let bands = [feed.power_band_kw, feed.normal_band_n, feed.tangential_band_n];
        if bands.iter().flatten().count() > 1 {
            let fix = "keep one of `power_band_kw`, `normal_band_n` and `tangential_band_n`";
            found.add("feed_override", "it has more than one band", fix);
        }
        if feed.normal_band_n.is_some() {
            let present = self.force.dynamometer_file.is_some();
            found.needs("feed_override.normal_band_n", present, "force.dynamometer_file");
        }
        if feed.tangential_band_n.is_some() {
            found.needs("feed_override.tangential_band_n", self.wheel_rpm.is_some(), "wheel_rpm");
            found.needs("feed_override.tangential_band_n", self.geometry.is_some(), "geometry");
        }

        // Advice returns to 100 % outside the controlled stages, so the limits must admit it.
        found.within("feed_override.min_pct", feed.min_pct, 1.0..=100.0);
        found.within("feed_override.max_pct", feed.max_pct, 100.0..=500.0);
        if feed.min_pct <= feed.max_pct {
            found.within("feed_override.air_pct", feed.air_pct, feed.min_pct..=feed.max_pct);
        }
        found.within("feed_override.slew_pct_s", feed.slew_pct_s, 1.0..=10_000.0);
        found.within("feed_override.dead_band_pct", feed.dead_band_pct, 0.0..=25.0);
        found.within("feed_override.delay_s", feed.delay_s, 0.0..=5.0);
        found.within("feed_override.valid_s", feed.valid_s, 0.5..=60.0);

        let fix = "name `roughing`, `semi_finishing` or `finishing`";
        if feed.stages.is_empty() {
            found.add("feed_override.stages", "the list is empty", fix);
        }
        for (index, stage) in feed.stages.iter().enumerate() {
            if !stage.is_cutting() || *stage == Stage::SparkOut {
                let cause = format!("`{}` has no cut whose feed could be set", stage.name());
                found.add(&format!("feed_override.stages[{index}]"), cause, fix);
            }
        }
    }

    fn check_process(&self, found: &mut Problems) {
        let has_geometry = self.geometry.is_some();
        if let Some(geometry) = &self.geometry {
            found.within("geometry.work_mm", geometry.work_mm, 0.1..=20_000.0);
            found.within("geometry.wheel_mm", geometry.wheel_mm, 0.1..=5000.0);
            found.within("geometry.width_mm", geometry.width_mm, 0.01..=5000.0);
            if geometry.kind == Plunge::Internal && geometry.wheel_mm >= geometry.work_mm {
                let (wheel, work) = (geometry.wheel_mm, geometry.work_mm);
                let cause = format!("a {wheel} mm wheel does not fit a {work} mm bore");
                found.add("geometry.wheel_mm", cause, "check both sizes, or use `kind: external`");
            }
        }

        let key = "burn.specific_energy_limit_j_mm3";
        found.within(key, self.burn.specific_energy_limit_j_mm3, 1.0..=10_000.0);
        if self.burn.specific_energy_limit_j_mm3.is_some() {
            found.needs(key, has_geometry, "geometry");
        }
        if self.burn.malkin {
            found.needs("burn.malkin", has_geometry, "geometry");
            found.needs("burn.malkin", self.work_rpm.is_some(), "work_rpm");
        }

        found.within("force.damping_n_m_s", self.force.damping_n_m_s, 0.0..=100.0);
        if self.force.damping_n_m_s.is_some() {
            found.needs("force.damping_n_m_s", has_geometry, "geometry");
        }

        let Some(material) = &self.material else { return };
        found.needs("material", has_geometry, "geometry");
        found.needs("material", self.work_rpm.is_some(), "work_rpm");
        found.needs("material", self.wheel_rpm.is_some(), "wheel_rpm");
        if self.roughing_feed_mm_s().is_none() {
            found.add("material", "it needs a feed", "list the `stages`, each with its feed");
        }
        if let WorkMaterial::Properties(own) = material {
            found.within("material.tensile_mpa", own.tensile_mpa, 1.0..=10_000.0);
            found.within("material.elongation", own.elongation, 0.0..=1.0);
            found.within("material.force_ratio", own.force_ratio, 0.01..=2.0);
            found.within("material.stress_mpa", own.stress_mpa, 0.01..=1000.0);
            if own.stress_mpa.is_none() && own.tensile_mpa.and(own.elongation).is_none() {
                let fix = "give `tensile_mpa` and `elongation`, or a measured `stress_mpa`";
                found.add("material", "its strength is not given", fix);
            }
        }
    }
}

fn check_stage(found: &mut Problems, key: &str, stage: &RecipeStage) {
    let name = stage.stage.name();
    let (feed_key, stock_key) = (format!("{key}.feed_mm_s"), format!("{key}.stock_mm"));
    found.within(&format!("{key}.dwell_s"), stage.dwell_s, 0.0..=600.0);
    match stage.stage {
        Stage::Idle | Stage::Dressing => {
            let cause = format!("`{name}` is not a part of the cycle");
            found.add(&format!("{key}.stage"), cause, "take this stage out");
        }
        Stage::SparkOut => {
            for (key, value) in [(feed_key, stage.feed_mm_s), (stock_key, stage.stock_mm)] {
                if value.is_some_and(|value| value != 0.0) {
                    found.add(&key, "spark-out has no feed", "give only `dwell_s`");
                }
            }
        }
        Stage::Approach | Stage::Retract => {
            found.within(&feed_key, stage.feed_mm_s, -1000.0..=1000.0);
            found.within(&stock_key, stage.stock_mm, -1000.0..=1000.0);
        }
        Stage::Roughing | Stage::SemiFinishing | Stage::Finishing => {
            found.within(&feed_key, stage.feed_mm_s, 0.00001..=20.0);
            found.within(&stock_key, stage.stock_mm, 0.00001..=100.0);
            if stage.feed_mm_s.is_none() {
                found.add(key, format!("`{name}` has no feed"), "add `feed_mm_s`");
            }
            if stage.dwell_s.is_some() {
                let fix = "give `stock_mm` instead, and put a pause in a `spark_out` stage";
                found.add(&format!("{key}.dwell_s"), "a stage with a feed has no dwell", fix);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::{recipe, recipe_with};

    fn keys(recipe: &Recipe) -> Vec<String> {
        recipe.problems().into_iter().map(|problem| problem.key).collect()
    }

    #[test]
    fn the_bearing_line_and_an_empty_recipe_have_no_problems() {
        assert_eq!(recipe().problems(), []);
        assert_eq!(Recipe::default().problems(), []);
    }

    #[test]
    fn every_mistake_is_listed_under_its_key() {
        let recipe = recipe_with(json!({
            "work_rpm": 0,
            "stages": [{"stage": "roughing"}, {"stage": "spark_out", "feed_mm_s": 0.1}],
            "dress": {"tau_limit_s": -1, "max_parts": 0},
            "feed_override": {"power_band_kw": [1.2, 1.0], "max_pct": 1.5, "stages": ["idle"]},
        }));
        let expected = [
            "work_rpm",
            "stages[0]",
            "stages[1].feed_mm_s",
            "dress.tau_limit_s",
            "dress.max_parts",
            "feed_override.power_band_kw",
            "feed_override.max_pct",
            "feed_override.stages[0]",
        ];
        assert_eq!(keys(&recipe), expected);
    }

    #[test]
    fn a_limit_that_is_not_a_number_is_refused() {
        let mut recipe = recipe();
        recipe.dress.tau_limit_s = Some(f64::NAN);
        recipe.feed_override.min_pct = f64::NAN;
        assert_eq!(keys(&recipe), ["dress.tau_limit_s", "feed_override.min_pct"]);
    }

    #[test]
    fn a_key_that_cannot_work_alone_names_what_it_needs() {
        let recipe = recipe_with(json!({"feed_override": {"normal_band_n": [80, 100]}}));
        assert!(recipe.problems()[0].fix.contains("force.dynamometer_file"));
        let recipe = recipe_with(json!({"burn": {"malkin": true}}));
        assert!(recipe.problems()[0].fix.contains("geometry"));
    }

    #[test]
    fn a_misspelt_material_property_is_named() {
        let error = serde_json::from_value::<Recipe>(json!({"material": {"tensile": 800}}));
        assert!(error.unwrap_err().to_string().contains("unknown field `tensile`"));
    }
}
