//! Recipes and measurements that the tests of several modules share.

use serde_json::{Value, json};

use crate::Recipe;

/// The GPSM paper's bearing line, with no limits set.
pub(crate) fn recipe() -> Recipe {
    recipe_with(json!({}))
}

/// The bearing line with some top-level keys replaced or added.
pub(crate) fn recipe_with(keys: Value) -> Recipe {
    let mut recipe = json!({
        "work_rpm": 250,
        "stages": [
            {"stage": "roughing", "feed_mm_s": 0.040, "stock_mm": 0.315},
            {"stage": "semi_finishing", "feed_mm_s": 0.020, "stock_mm": 0.040},
            {"stage": "finishing", "feed_mm_s": 0.005, "stock_mm": 0.010},
            {"stage": "spark_out", "dwell_s": 1.8},
        ],
    });
    for (key, value) in keys.as_object().unwrap() {
        recipe[key] = value.clone();
    }
    serde_json::from_value(recipe).unwrap()
}
