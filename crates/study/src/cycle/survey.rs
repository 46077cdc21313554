//! What a recording says of the wheel and of today's recipe.

use std::collections::BTreeMap;

use grindgate_core::{
    Commit, CycleRecord, FitQuality, Outcome, RecipeStage, Stage, Trace, median, quantile,
};
use grindgate_recording::quoted;

use super::optimise::Wheel;
use crate::error::{Error, refused};

/// Only this many of the latest parts count, which bounds memory.
const PARTS_KEPT: usize = 10_000;
/// The dull wheel is taken at this rank, so that one wild fit does not set it.
const DULL_RANK: f64 = 0.95;

/// The parts of one recipe that were ground to the end and fitted well.
#[derive(Default)]
pub struct Survey {
    pub(super) recipe: String,
    parts: Vec<Wheel>,
    /// The limit on tau in force at the last part, whether set or learned.
    pub(super) tau_limit_s: Option<f64>,
    /// The cutting stages of the last part, on the radius.
    pub(super) stages: Vec<RecipeStage>,
}

/// Gathers a recording's parts, by recipe.
#[derive(Default)]
pub struct Surveys {
    by_recipe: BTreeMap<String, Survey>,
    cycles: u64,
}

impl Surveys {
    pub fn add(&mut self, commit: &Commit) {
        let Some((record, trace)) = &commit.cycle else { return };
        self.cycles += 1;
        let Some(wheel) = wheel(record) else { return };
        let survey = self.by_recipe.entry(record.recipe.clone()).or_default();
        if survey.parts.len() == 2 * PARTS_KEPT {
            survey.parts.drain(..PARTS_KEPT);
        }
        survey.parts.push(wheel);
        survey.tau_limit_s = record.tau_limit_s;
        (survey.recipe, survey.stages) = (record.recipe.clone(), stages(trace));
    }

    /// The one recipe's parts, or why the recording cannot be planned from.
    pub fn finish(self) -> Result<Survey, Error> {
        let surveys = self.by_recipe;
        if surveys.len() > 1 {
            let names: Vec<_> = surveys.keys().map(|name| quoted(name)).collect();
            return Err(refused(format!(
                "the recording holds parts of several recipes ({}). Record one at a time, or give \
                 --tau-s and --ks-kw-s-per-mm with --recipe.",
                names.join(", ")
            )));
        }
        surveys.into_values().next().ok_or_else(|| {
            refused(format!(
                "none of the recording's {} cycles gave a good tau and Ks. Ks needs a feed column \
                 or a recipe (--config); `grindgate analyze` gives each fit's reason.",
                self.cycles
            ))
        })
    }
}

impl Survey {
    pub(super) fn count(&self) -> usize {
        self.parts.len()
    }

    pub(super) fn dullest(&self) -> Wheel {
        let ranked = |value: fn(&Wheel) -> f64| {
            quantile(&mut self.parts.iter().map(value).collect::<Vec<_>>(), DULL_RANK)
                .unwrap_or(f64::NAN)
        };
        Wheel { tau_s: ranked(|w| w.tau_s), ks_kw_s_per_mm: ranked(|w| w.ks_kw_s_per_mm) }
    }
}

fn wheel(record: &CycleRecord) -> Option<Wheel> {
    let part = &record.measured;
    let (tau_s, ks_kw_s_per_mm) = part.tau_s.zip(part.ks_kw_s_per_mm)?;
    (part.fit == FitQuality::Good && part.outcome == Outcome::Complete)
        .then_some(Wheel { tau_s, ks_kw_s_per_mm })
}

/// Reads a recipe off a cycle's stage and feed curves. It is empty if either is missing.
fn stages(trace: &Trace) -> Vec<RecipeStage> {
    let spans_s = trace.time_s.windows(2).map(|pair| f64::from(pair[1] - pair[0]));
    let points: Vec<_> = trace.stage.iter().zip(&trace.feed_mm_s).zip(spans_s).collect();
    let stage = |run: &[((&Stage, &f32), f64)]| {
        let (stage, time_s) = (*run[0].0.0, run.iter().map(|point| point.1).sum::<f64>());
        let feeds = run.iter().map(|p| f64::from(*p.0.1)).filter(|feed| feed.is_finite());
        let feed_mm_s = (median(feeds)? * 1e5).round() / 1e5;
        Some(if stage == Stage::SparkOut || feed_mm_s <= 0.0 {
            RecipeStage::dwell(Stage::SparkOut, (time_s * 100.0).round() / 100.0)
        } else {
            let stock_mm = ((feed_mm_s * time_s * 1e4).round() / 1e4).max(1e-4);
            RecipeStage::feed(stage, feed_mm_s, stock_mm)
        })
    };
    let runs = points.chunk_by(|a, b| a.0.0 == b.0.0).filter(|run| run[0].0.0.is_cutting());
    runs.map(stage).collect::<Option<_>>().unwrap_or_default()
}
