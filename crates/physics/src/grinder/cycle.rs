//! One part, from the first programmed stage to the last.

use rand::Rng;
use rand_distr::StandardNormal;
use serde::Serialize;

use super::work::{NODES, Work, stiffness_ratio};
use super::{GrinderSpec, MishapKind, Stage};

/// How much of the first cutting stage an aborted cycle gets through.
const ABORTED_AT: f64 = 0.6;
/// Events closer than this are one.
pub(super) const INSTANT_S: f64 = 1e-9;

/// What really happened to a part, to judge estimates by.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct PartTruth {
    /// Counts from 1.
    pub part: u64,
    /// Includes this part. An empty chuck does not count.
    pub parts_since_dress: u32,
    /// The cycle's start on the grinder's clock.
    pub start_s: f64,
    pub duration_s: f64,
    pub tau_s: f64,
    pub ks_kw_s_per_mm: f64,
    /// From the cycle's start until the wheel first cuts.
    pub first_touch_s: Option<f64>,
    /// From the cycle's start until the slide reaches the blank's mean surface.
    pub mean_touch_s: Option<f64>,
    pub removed_um: f64,
    /// Mean stock left between the surface and the slide's deepest position.
    pub residual_um: f64,
    /// From the finished surface's highest point to its lowest.
    pub roundness_um: f64,
    /// The highest grinding power, without idle, drag or noise.
    pub peak_kw: f64,
    pub mishap: Option<MishapKind>,
}

/// What the operator or the gateway has set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub(super) override_pct: f64,
    pub(super) dwell_s: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
enum Motion {
    /// The feed is negative for a retract.
    Feed {
        feed_mm_s: f64,
        travel_mm: f64,
    },
    Dwell {
        dwell_s: f64,
        adjustable: bool,
    },
}

#[derive(Clone, Debug)]
pub(super) struct Cycle {
    pub(super) truth: PartTruth,
    /// The stages still to run, the present one last.
    program: Vec<(Stage, Motion)>,
    /// Travel or time done in the present stage.
    done: f64,
    /// Zero where the first cutting stage starts.
    pub(super) slide_mm: f64,
    deepest_mm: f64,
    work: Work,
    blank_mm: f64,
    revolution_s: f64,
    /// Since the last node was cut.
    turned_s: f64,
    ratio: f64,
    /// Tau and Ks now, over their settled values.
    bluntness: f64,
    /// What bluntness gains with each millimetre removed.
    break_in_per_mm: f64,
}

impl Cycle {
    /// Loads a blank. `earlier_parts` have been ground since dressing.
    pub(super) fn new(
        spec: &GrinderSpec,
        part: u64,
        earlier_parts: u32,
        start_s: f64,
        rng: &mut impl Rng,
    ) -> Self {
        let mishap = spec.mishaps.iter().find(|mishap| mishap.part == part).map(|m| m.kind);
        let empty = mishap == Some(MishapKind::NoPart);
        let (tau_s, ks_kw_s_per_mm) = wheel(spec, part, earlier_parts, mishap, rng);
        let gap_um = spec.air_gap_um + spec.air_gap_scatter_um * rng.random_range(-1.0..1.0);
        let blank_mm = gap_um.max(0.0) * 1e-3;
        // An empty chuck is a blank that no slide can reach.
        let work = Work::blank(if empty { 1e9 } else { blank_mm }, spec.runout_um * 1e-3, rng);
        let program = program(spec, mishap, rng);
        let travel = |wanted: fn(Stage) -> bool| -> f64 {
            let stages = spec.stages.iter().filter(|stage| wanted(stage.stage));
            stages.filter_map(|stage| stage.stock_mm).sum()
        };
        let slide_mm = 0.0 - travel(|stage| stage == Stage::Approach);
        let sharper = if earlier_parts == 0 { spec.break_in_pct / 100.0 } else { 0.0 };
        let revolution_s = 60.0 / spec.work_rpm;
        Self {
            truth: PartTruth {
                part,
                parts_since_dress: earlier_parts.saturating_add(u32::from(!empty)),
                start_s,
                tau_s,
                ks_kw_s_per_mm,
                mishap,
                ..PartTruth::default()
            },
            program,
            done: 0.0,
            slide_mm,
            deepest_mm: slide_mm,
            work,
            blank_mm,
            revolution_s,
            turned_s: 0.0,
            ratio: stiffness_ratio(tau_s * (1.0 - sharper), revolution_s),
            bluntness: 1.0 - sharper,
            break_in_per_mm: 3.0 * sharper / (travel(Stage::is_cutting) - blank_mm).max(1e-6),
        }
    }

    /// `None` once the cycle is over.
    pub(super) fn stage(&self) -> Option<Stage> {
        self.program.last().map(|(stage, _)| *stage)
    }

    /// The override acts on the cutting stages alone.
    pub(super) fn feed_mm_s(&self, settings: Settings) -> f64 {
        match self.program.last() {
            Some((stage, Motion::Feed { feed_mm_s, .. })) if stage.is_cutting() => {
                feed_mm_s * (settings.override_pct / 100.0)
            }
            Some((_, Motion::Feed { feed_mm_s, .. })) => *feed_mm_s,
            _ => 0.0,
        }
    }

    /// Runs for `limit_s` or until the next node or stage, and returns how long that was.
    pub(super) fn advance(&mut self, limit_s: f64, settings: Settings) -> f64 {
        let Some(&(_, motion)) = self.program.last() else { return 0.0 };
        let feed_mm_s = self.feed_mm_s(settings);
        let (rate, goal) = match motion {
            Motion::Feed { travel_mm, .. } => (feed_mm_s.abs(), travel_mm),
            Motion::Dwell { dwell_s, adjustable } => {
                (1.0, settings.dwell_s.filter(|_| adjustable).unwrap_or(dwell_s))
            }
        };
        let to_end_s = if self.done < goal { (goal - self.done) / rate } else { 0.0 };
        let to_node_s = self.revolution_s / NODES as f64 - self.turned_s;
        let step_s = limit_s.min(to_end_s).min(to_node_s);

        self.done += rate * step_s;
        self.slide_mm += feed_mm_s * step_s;
        self.deepest_mm = self.deepest_mm.max(self.slide_mm);
        self.turned_s += step_s;
        self.truth.duration_s += step_s;
        if self.truth.mean_touch_s.is_none() && feed_mm_s > 0.0 && self.slide_mm >= self.blank_mm {
            let past_s = ((self.slide_mm - self.blank_mm) / feed_mm_s).min(step_s);
            self.truth.mean_touch_s = Some(self.truth.duration_s - past_s);
        }
        if step_s >= to_node_s {
            self.turned_s = 0.0;
            self.cut();
        }
        if step_s >= to_end_s - INSTANT_S {
            self.program.pop();
            self.done = 0.0;
        }
        step_s
    }

    /// Where the wheel is pressed to. A retract that is programmed as a dwell lifts it clear.
    fn wheel_mm(&self) -> f64 {
        match self.program.last() {
            Some((Stage::Retract, Motion::Dwell { .. })) => -1e9,
            _ => self.slide_mm,
        }
    }

    fn cut(&mut self) {
        let depth_mm = self.work.cut_next(self.wheel_mm(), self.ratio);
        if depth_mm <= 0.0 {
            return;
        }
        self.truth.first_touch_s.get_or_insert(self.truth.duration_s);
        self.truth.peak_kw = self.truth.peak_kw.max(self.power_at_kw(depth_mm));
        if self.bluntness < 1.0 {
            let gained = self.break_in_per_mm * depth_mm / NODES as f64;
            self.bluntness = (self.bluntness + gained).min(1.0);
            self.ratio = stiffness_ratio(self.truth.tau_s * self.bluntness, self.revolution_s);
        }
    }

    fn power_at_kw(&self, depth_mm: f64) -> f64 {
        self.truth.ks_kw_s_per_mm * self.bluntness * depth_mm / self.revolution_s
    }

    /// The power that the cut takes at this instant.
    pub(super) fn power_kw(&self) -> f64 {
        let fraction = self.turned_s * NODES as f64 / self.revolution_s;
        self.power_at_kw(self.work.depth_mm(self.wheel_mm(), self.ratio, fraction))
    }

    pub(super) fn finished(&self) -> PartTruth {
        if self.truth.mishap == Some(MishapKind::NoPart) {
            return PartTruth { mean_touch_s: None, ..self.truth.clone() };
        }
        let surface_mm = self.work.mean_mm();
        PartTruth {
            removed_um: (surface_mm - self.blank_mm) * 1e3,
            residual_um: (self.deepest_mm - surface_mm).max(0.0) * 1e3,
            roundness_um: self.work.roundness_mm() * 1e3,
            ..self.truth.clone()
        }
    }
}

/// Tau and Ks for this part.
fn wheel(
    spec: &GrinderSpec,
    part: u64,
    earlier_parts: u32,
    mishap: Option<MishapKind>,
    rng: &mut impl Rng,
) -> (f64, f64) {
    let index = earlier_parts as usize;
    let listed = |values: &[f64]| values.get(index).or(values.last()).copied();
    let beyond = (index + 1).saturating_sub(spec.tau_s.len());
    let tau_s = listed(&spec.tau_s).unwrap_or(1.0) + spec.tau_growth_s * beyond as f64;
    let ks = listed(&spec.ks_kw_s_per_mm).unwrap_or(spec.ks_per_tau * tau_s);
    let scatter = (spec.tau_scatter_pct / 100.0 * rng.sample::<f64, _>(StandardNormal)).exp();
    let hardness = scatter * if mishap == Some(MishapKind::HardPart) { 2.0 } else { 1.0 };
    let slackness = 1.0 + spec.stiffness_loss_pct / 100.0 * part.saturating_sub(1) as f64;
    (tau_s * hardness * slackness, ks * hardness)
}

/// The stages of this part, the first one last.
fn program(
    spec: &GrinderSpec,
    mishap: Option<MishapKind>,
    rng: &mut impl Rng,
) -> Vec<(Stage, Motion)> {
    let last_dwell =
        spec.stages.iter().rposition(|stage| stage.stage.is_cutting() && stage.dwell_s.is_some());
    let mut program = Vec::with_capacity(spec.stages.len());
    for (index, step) in spec.stages.iter().enumerate() {
        let cutting = step.stage.is_cutting();
        let scatter = spec.stock_scatter_pct / 100.0 * rng.random_range(-1.0..1.0);
        let aborts = cutting && mishap == Some(MishapKind::Abort);
        let share = if cutting { 1.0 + scatter } else { 1.0 };
        let share = if aborts { ABORTED_AT } else { share };
        let direction = if step.stage == Stage::Retract { -1.0 } else { 1.0 };
        let motion = match step.feed_mm_s.zip(step.stock_mm) {
            Some((feed_mm_s, stock_mm)) => {
                Motion::Feed { feed_mm_s: direction * feed_mm_s, travel_mm: stock_mm * share }
            }
            None => Motion::Dwell {
                dwell_s: step.dwell_s.unwrap_or(0.0),
                adjustable: last_dwell == Some(index),
            },
        };
        program.push((step.stage, motion));
        if aborts {
            break;
        }
    }
    program.reverse();
    program
}
