//! What a recording says of the wheel and of today's recipe, feature by feature.

use std::collections::{BTreeSet, VecDeque};

use grindgate_core::{
    Commit, CycleRecord, Decay, FitQuality, Outcome, RecipeStage, Stage, Trace, median, quantile,
};
use grindgate_recording::{printable, quoted};

use super::optimise::Wheel;
use crate::count;
use crate::error::{Error, refused};
use crate::kinds::{Kind, Kinds};

/// Only this many of the latest parts count, which bounds memory.
const PARTS_KEPT: usize = 10_000;
/// The dull wheel is taken at this rank, so that one wild fit does not set it.
const DULL_RANK: f64 = 0.95;

/// A cycle that was ground to the end and fitted well.
#[derive(Clone, Copy)]
struct Fitted {
    wheel: Wheel,
    dwell_s: Option<f64>,
}

/// The last such cycle, which knows what was learned from all before it.
#[derive(Clone)]
struct Last {
    record: CycleRecord,
    stages: Vec<RecipeStage>,
}

#[derive(Default)]
struct Slot {
    complete: u64,
    in_strokes: u64,
    /// Complete cycles with no tau at all, and why the last one had no good fit.
    without_tau: u64,
    reason: Option<String>,
    fitted: VecDeque<Fitted>,
    last: Option<Last>,
}

/// Gathers a recording's parts.
#[derive(Default)]
pub struct Surveys {
    kinds: Kinds,
    slots: Vec<Slot>,
    cycles: u64,
}

/// One feature of one recipe's parts.
pub struct Survey {
    pub(super) recipe: String,
    pub(super) feature: Option<u32>,
    pub(super) parts: usize,
    pub(super) dullest: Wheel,
    /// The limit on tau in force at the last part, whether set or learned.
    pub(super) tau_limit_s: Option<f64>,
    /// The cutting stages of the last part, on the radius, with the usual spark-out.
    pub(super) stages: Vec<RecipeStage>,
    pub(super) decay_confirmed: bool,
}

impl Surveys {
    pub fn add(&mut self, commit: &Commit) {
        let Some(((record, slot), (_, trace))) = self.kinds.sort(commit).zip(commit.cycle.as_ref())
        else {
            return;
        };
        self.cycles += 1;
        self.slots.resize_with(self.slots.len().max(slot + 1), Slot::default);
        let (slot, measured) = (&mut self.slots[slot], &record.measured);
        if measured.outcome != Outcome::Complete {
            return;
        }
        slot.complete += 1;
        slot.in_strokes += u64::from(measured.strokes.is_some());
        slot.without_tau += u64::from(measured.tau_s.is_none());
        let Some(wheel) = wheel(record) else {
            slot.reason = measured.fit_reason.clone().filter(|_| measured.fit != FitQuality::Good);
            return;
        };
        if slot.fitted.len() == PARTS_KEPT {
            slot.fitted.pop_front();
        }
        slot.fitted.push_back(Fitted { wheel, dwell_s: measured.spark_out_s });
        slot.last = Some(Last { record: record.clone(), stages: stages(trace) });
    }

    /// A survey of each feature, or of `only` one; or why the recording cannot be planned from.
    pub fn finish(self, only: Option<u32>) -> Result<Vec<Survey>, Error> {
        let mut kinds = self.kinds.settle();
        kinds.retain(|_, slots| slots.iter().any(|slot| self.slots[*slot].complete > 0));
        let recipes: BTreeSet<_> = kinds.keys().map(|kind| quoted(&kind.recipe)).collect();
        if recipes.len() > 1 {
            return Err(refused(format!(
                "the recording holds parts of several recipes ({}). Record one at a time, or give \
                 --tau-s and --ks-kw-s-per-mm with --recipe.",
                Vec::from_iter(recipes).join(", ")
            )));
        }
        if kinds.keys().map(|kind| kind.changeovers).collect::<BTreeSet<_>>().len() > 1 {
            return Err(refused(
                "the kind of part changes within the recording. Record one kind at a time; \
                 `grindgate analyze` shows where each begins.",
            ));
        }
        if kinds.is_empty() {
            return Err(refused(format!(
                "none of the recording's {} is complete. See what `grindgate analyze` finds in it.",
                count(self.cycles, "cycle")
            )));
        }
        let features = kinds.len();
        kinds.retain(|kind, _| only.is_none_or(|only| kind.feature.unwrap_or(1) == only));
        if kinds.is_empty() {
            let features = count(features as u64, "feature");
            return Err(refused(format!(
                "the recording's parts have {features}. Lower --only-feature."
            )));
        }
        let slots =
            |slots: Vec<usize>| slots.into_iter().map(|slot| &self.slots[slot]).collect::<Vec<_>>();
        kinds.into_iter().map(|(kind, own)| survey(kind, &slots(own))).collect()
    }
}

fn survey(kind: Kind, slots: &[&Slot]) -> Result<Survey, Error> {
    let total = |count: fn(&Slot) -> u64| slots.iter().map(|slot| count(slot)).sum::<u64>();
    let complete = total(|slot| slot.complete);
    let (cycles, others) = match kind.feature {
        Some(feature) => {
            (format!("cycles of feature {feature}"), " Plan another with --only-feature.")
        }
        None => ("cycles".into(), ""),
    };
    if total(|slot| slot.in_strokes) * 2 > complete {
        return Err(refused(format!(
            "the recording's {cycles} are ground in strokes, and only a plunge can be planned. \
             `grindgate analyze` gives the spark-out strokes that they need.{others}"
        )));
    }
    let reason = slots.iter().rev().find_map(|slot| slot.reason.as_deref());
    let reason = reason.map(|reason| format!(" ({})", printable(reason))).unwrap_or_default();
    if total(|slot| slot.without_tau) * 2 > complete {
        return Err(refused(format!(
            "the recording's {cycles} show no decay to take tau from{reason}. A plan needs a plunge \
             whose power falls as its feed does, unlike a creep-feed or through-feed cut.{others}"
        )));
    }
    let last =
        slots.iter().filter_map(|slot| slot.last.as_ref()).max_by_key(|last| last.record.cycle);
    let Some((Last { record, mut stages }, latest)) =
        last.cloned().zip(last.and_then(|last| wheel(&last.record)))
    else {
        return Err(refused(format!(
            "none of the recording's {complete} complete {cycles} gave a good tau and Ks{reason}. Ks \
             needs a feed column or a recipe (--config); `grindgate analyze` gives each fit's \
             reason.{others}"
        )));
    };
    let fitted = || slots.iter().flat_map(|slot| &slot.fitted);
    let dwell_s = median(fitted().filter_map(|part| part.dwell_s));
    if let Some((last, dwell_s)) =
        stages.last_mut().filter(|stage| stage.dwell_s.is_some()).zip(dwell_s)
    {
        last.dwell_s = Some((dwell_s * 100.0).round() / 100.0);
    }
    // Under a size effect, tau and Ks depend on the feed. All are taken to the last part's.
    let Decay { exponent, at_mm_s, .. } = latest.decay;
    let ranked = |value: &dyn Fn(&Wheel, f64) -> f64| {
        let each = fitted().map(|Fitted { wheel, .. }| {
            value(wheel, (at_mm_s / wheel.decay.at_mm_s).powf(exponent - 1.0))
        });
        quantile(&mut each.collect::<Vec<_>>(), DULL_RANK).unwrap_or(value(&latest, 1.0))
    };
    let dullest = Wheel {
        decay: Decay::new(ranked(&|wheel, bend| wheel.decay.tau_s * bend), exponent, at_mm_s),
        ks_kw_s_per_mm: ranked(&|wheel, bend| wheel.ks_kw_s_per_mm * bend),
        threshold_kw: ranked(&|wheel, _| wheel.threshold_kw),
    };
    Ok(Survey {
        recipe: kind.recipe,
        feature: kind.feature,
        parts: fitted().count(),
        dullest,
        tau_limit_s: record.tau_limit_s,
        stages,
        decay_confirmed: record.measured.decay_confirmed == Some(true),
    })
}

fn wheel(record: &CycleRecord) -> Option<Wheel> {
    let part = Some(&record.measured).filter(|part| part.fit == FitQuality::Good)?;
    let at_mm_s = part.roughing_feed_mm_s.filter(|mm_s| *mm_s > 0.0)?;
    Some(Wheel {
        decay: Decay::new(part.tau_s?, part.force_exponent.unwrap_or(1.0), at_mm_s),
        ks_kw_s_per_mm: part.ks_kw_s_per_mm?,
        threshold_kw: part.threshold_kw.unwrap_or(0.0),
    })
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
