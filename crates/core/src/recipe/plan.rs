//! A recipe as the analysis needs it, and what earlier parts of that recipe have taught.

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
    pub name: String,
    pub stages: Vec<Planned>,
    pub revolution_s: Option<f64>,
    pub residual_limit_um: Option<f64>,
    pub past: Past,
}

/// What the latest parts were like.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Past {
    pub drag_kw: Option<f64>,
    pub peak_kw: Option<f64>,
    pub duration_s: Option<f64>,
    pub spark_out_s: Option<f64>,
    /// The power just before the wheel left, as a share of the way from idle to the top.
    pub cliff_share: Option<f64>,
    /// The last cutting stage of each, newest first.
    pub endings: [Option<Stage>; 3],
}

impl Plan {
    pub(crate) fn new(name: &str, recipe: &Recipe) -> Self {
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
            name: name.to_owned(),
            stages: stages.collect(),
            revolution_s: positive(recipe.work_rpm).map(|rpm| 60.0 / rpm),
            residual_limit_um: positive(recipe.residual_limit_um),
            past: Past::default(),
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

    /// How long a cycle takes, by the last part or else by the recipe.
    pub(crate) fn usual_s(&self) -> Option<f64> {
        self.past.duration_s.or_else(|| {
            self.cutting().map(|p| p.duration_s).sum::<Option<f64>>().filter(|s| *s > 0.0)
        })
    }

    /// Whether the wheel is meant to leave the part at full feed. A recipe may list only its first
    /// stage, which earlier parts then show.
    pub(crate) fn only_roughs(&self) -> bool {
        self.cutting().next_back().is_some_and(|last| last.stage == Stage::Roughing)
            && self.past.endings.iter().all(|ending| *ending <= Some(Stage::Roughing))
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
