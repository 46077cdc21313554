//! A stage as a recipe programs it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::{Decay, Stage};

/// One programmed stage: a feed over some stock, or a dwell.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct RecipeStage {
    pub stage: Stage,
    /// The programmed feed, at an override of 100 %.
    pub feed_mm_s: Option<f64>,
    /// The slide's travel in this stage; for the first, from contact.
    pub stock_mm: Option<f64>,
    /// The length of a stage with no feed.
    pub dwell_s: Option<f64>,
}

impl RecipeStage {
    pub fn feed(stage: Stage, feed_mm_s: f64, stock_mm: f64) -> Self {
        Self { stage, feed_mm_s: Some(feed_mm_s), stock_mm: Some(stock_mm), dwell_s: None }
    }

    pub fn dwell(stage: Stage, dwell_s: f64) -> Self {
        Self { stage, feed_mm_s: None, stock_mm: None, dwell_s: Some(dwell_s) }
    }

    /// How long the stage takes as programmed.
    pub fn duration_s(&self) -> Option<f64> {
        self.dwell_s.or_else(|| Some(self.stock_mm? / self.feed_mm_s?)).filter(|s| s.is_finite())
    }

    /// The removal rate at the stage's end from that at its start, by tau dv/dt + v = u. Both are
    /// in the terms of the stage's own feed.
    pub fn rate_after(&self, rate_mm_s: f64, tau_s: f64) -> Option<f64> {
        let feed_mm_s = self.feed_mm_s.unwrap_or(0.0);
        Some(Decay::first_order(tau_s).rate_after(rate_mm_s, feed_mm_s, self.duration_s()?))
    }
}
