//! The loop is closed through a [`Monitor`](crate::Monitor) around a simulated grinder.

mod delivery;
mod performance;
mod shops;

use grindgate_physics::grinder::{GrinderSample, GrinderSpec, Stage};
use serde_json::{Value, json};

use crate::Recipe;
use crate::testing::{Rig, recipe_with};

const CONTROLLERS: [&str; 2] = ["model", "pd"];

/// The bearing line with a band of 1.0 to 1.2 kW, and more keys of `feed_override`.
fn banded(mut keys: Value) -> Recipe {
    keys["power_band_kw"] = json!([1.0, 1.2]);
    recipe_with(json!({"feed_override": keys}))
}

/// A wheel that never wears, and needs 137.5 % for the middle of that band.
fn sharp_wheel() -> GrinderSpec {
    let mut spec = GrinderSpec::default();
    spec.tau_s = vec![0.625];
    spec
}

/// One part's roughing.
fn roughing(rig: &Rig, part: u64) -> Vec<GrinderSample> {
    rig.samples.iter().filter(|s| s.part == part && s.stage == Stage::Roughing).copied().collect()
}

/// The overrides advised in one part's roughing, each with its time.
fn advised(rig: &Rig, part: u64) -> Vec<(f64, f64)> {
    let during = rig.advice.iter().filter(|(s, _)| s.part == part && s.stage == Stage::Roughing);
    during.filter_map(|(s, advice)| Some((s.time_s, advice.feed_override_pct?))).collect()
}

fn range(values: impl IntoIterator<Item = f64>) -> (f64, f64) {
    values.into_iter().fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)))
}
