//! A recipe as the analysis needs it.

use crate::{Recipe, Stage};

/// One programmed stage, on the radius.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Planned {
    pub stage: Stage,
    pub feed_mm_s: Option<f64>,
    /// At 100 % override.
    pub duration_s: Option<f64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Plan {
    pub stages: Vec<Planned>,
    pub revolution_s: Option<f64>,
    pub residual_limit_um: Option<f64>,
    /// The feed or the dwell may be set by advice, and so differ from part to part.
    pub steers: (bool, bool),
}

impl Plan {
    pub(crate) fn new(recipe: &Recipe) -> Self {
        let positive = |value: Option<f64>| value.filter(|v| (1e-9..1e9).contains(v));
        let stages = recipe.stages.iter().map(|stage| {
            let feed_mm_s = positive(stage.feed_mm_s);
            let feeding_s = positive(stage.stock_mm).zip(feed_mm_s).map(|(mm, feed)| mm / feed);
            let dwells = stage.stage == Stage::SparkOut || stage.dwell_s.is_some();
            Planned {
                stage: stage.stage,
                feed_mm_s: feed_mm_s.map(|f| f * recipe.to_radius()).or(dwells.then_some(0.0)),
                duration_s: feeding_s.or(positive(stage.dwell_s)),
            }
        });
        Self {
            stages: stages.collect(),
            revolution_s: positive(recipe.work_rpm).map(|rpm| 60.0 / rpm),
            residual_limit_um: positive(recipe.residual_limit_um),
            steers: (recipe.feed_override.has_band(), recipe.residual_limit_um.is_some()),
        }
    }

    pub(crate) fn cutting(&self) -> impl DoubleEndedIterator<Item = &Planned> {
        self.stages.iter().filter(|planned| planned.stage.is_cutting())
    }

    /// The first place at or after `from` where the stage is programmed.
    pub(crate) fn find(&self, stage: Stage, from: usize) -> Option<usize> {
        (from..self.stages.len()).find(|&at| self.stages[at].stage == stage)
    }

    /// The first entry for a stage.
    pub(crate) fn first(&self, stage: Stage) -> Option<&Planned> {
        self.stages.get(self.find(stage, 0)?)
    }

    /// How long a cycle takes as programmed.
    pub(crate) fn duration_s(&self) -> Option<f64> {
        self.cutting().map(|p| p.duration_s).sum::<Option<f64>>().filter(|s| *s > 0.0)
    }

    /// Whether the wheel is meant to leave the part at full feed.
    pub(crate) fn only_roughs(&self) -> bool {
        self.cutting().next_back().is_some_and(|last| last.stage == Stage::Roughing)
    }

    /// The programmed feed of the first stage that cuts.
    pub(crate) fn roughing_mm_s(&self) -> Option<f64> {
        self.cutting().next()?.feed_mm_s.filter(|feed| *feed > 0.0)
    }

    /// The dwell that ends the cycle.
    pub(crate) fn spark_out_s(&self) -> Option<f64> {
        self.cutting().next_back().filter(|last| last.stage == Stage::SparkOut)?.duration_s
    }

    /// The cutting stage whose programmed feed is nearest in ratio, and the logarithm of that ratio.
    pub(crate) fn nearest(&self, feed_mm_s: f64) -> Option<(Stage, f64)> {
        let fed = self.cutting().filter_map(|p| Some((p.stage, p.feed_mm_s.filter(|f| *f > 0.0)?)));
        fed.map(|(stage, programmed)| (stage, (feed_mm_s.abs() / programmed).ln().abs()))
            .min_by(|a, b| a.1.total_cmp(&b.1))
    }
}
