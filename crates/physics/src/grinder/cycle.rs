//! One plunge, run of strokes or pass, from the first programmed stage to the last.

use std::f64::consts::PI;
use std::ops::Range;

use rand::Rng;

use super::law::{Bite, Grip, Law};
use super::part::Part;
use super::process::{Process, Swing};
use super::program::{Motion, program};
use super::spec::{GrinderSpec, MishapKind, Stage};
use super::truth::PartTruth;
use super::work::{NODES, Work};

/// Events closer than this are one.
pub(super) const INSTANT_S: f64 = 1e-9;
/// Positions closer than this are one.
const HAIR_MM: f64 = 1e-9;
/// Farther than any slide travels.
const CLEAR_MM: f64 = 1e9;
/// Where a hard spot lies, as shares of the stock.
const HARD_SPOT: Range<f64> = 0.4..0.6;
/// How much more it takes to cut.
const HARD_SPOT_FACTOR: f64 = 1.6;
/// When a bump happens, from the cycle's start.
const BUMP_S: Range<f64> = 0.2..0.5;
/// Its peak, over the power of steady roughing.
const BUMP_FACTOR: f64 = 1.3;

/// What the operator or the gateway has set.
#[derive(Clone, Copy, Debug)]
pub(super) struct Settings {
    pub(super) override_pct: f64,
    pub(super) dwell_s: Option<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Cycle {
    pub(super) truth: PartTruth,
    process: Process,
    /// The stages still to run, the present one last.
    program: Vec<(Stage, Motion)>,
    /// Travel or time done in the present stage.
    done: f64,
    /// Zero where the first cutting stage starts.
    pub(super) slide_mm: f64,
    /// The feed at which the slide last moved.
    moving_mm_s: f64,
    deepest_mm: f64,
    work: Work,
    blank_mm: f64,
    /// From the blank's mean surface to the end of the programmed travel.
    stock_mm: f64,
    /// Since the last node was cut.
    turned_s: f64,
    /// Nodes until the next reversal.
    stroke_left: usize,
    /// Whether the wheel has touched in this stroke.
    stroke_touched: bool,
    swing: Option<Swing>,
    /// Where in its period the swing starts.
    phase: f64,
    grip: Grip,
    law: Law,
    /// Tau and Ks now, over their settled values.
    bluntness: f64,
    /// What bluntness gains with each millimetre removed.
    break_in_per_mm: f64,
}

impl Cycle {
    /// Starts one of the part's plunges.
    pub(super) fn new(
        spec: &GrinderSpec,
        part: &Part,
        plunge: usize,
        start_s: f64,
        rng: &mut impl Rng,
    ) -> Self {
        let (mishap, grip) = (part.mishap(plunge), part.grip(spec, plunge));
        let stages = &part.plunges[plunge].stages;
        let empty = mishap == Some(MishapKind::NoPart);
        let gap_um = spec.air_gap_um + spec.air_gap_scatter_um * rng.random_range(-1.0..1.0);
        let gap_mm = gap_um.max(0.0) * 1e-3;
        let blank_mm = if empty { CLEAR_MM } else { gap_mm };
        let work = Work::blank(blank_mm, spec.runout_um * 1e-3, rng);
        let program = program(spec, stages, mishap == Some(MishapKind::Abort), rng);
        let travel = |wanted: fn(Stage) -> bool| -> f64 {
            let stages = stages.iter().filter(|stage| wanted(stage.stage));
            stages.filter_map(|stage| stage.stock_mm).sum()
        };
        let slide_mm = 0.0 - travel(|stage| stage == Stage::Approach);
        let stock_mm = (travel(Stage::is_cutting) - gap_mm).max(1e-6);
        let fresh = part.earlier_parts == 0 && plunge == 0;
        let sharper = if fresh { spec.break_in_pct / 100.0 } else { 0.0 };
        let swing = spec.process.swing(grip.turn_s);
        Self {
            truth: PartTruth {
                part: part.number,
                feature: plunge as u32 + 1,
                part_kind: part.kind,
                parts_since_dress: part.earlier_parts.saturating_add(u32::from(!empty)),
                start_s,
                tau_s: if spec.process.is_one_pass() { 0.0 } else { grip.tau_s },
                ks_kw_s_per_mm: grip.ks_kw_s_per_mm,
                threshold_kw: grip.threshold_kw,
                force_exponent: grip.exponent,
                dullness: if part.sharpest_kw > 0.0 {
                    part.wheel_kw / part.sharpest_kw
                } else {
                    1.0
                },
                broken_down: spec.wear.is_broken_down(part.earlier_parts),
                period_s: swing.as_ref().map(|swing| swing.period_s),
                mishap,
                ..PartTruth::default()
            },
            process: spec.process,
            program,
            done: 0.0,
            slide_mm,
            moving_mm_s: 0.0,
            deepest_mm: slide_mm,
            work,
            blank_mm,
            stock_mm,
            turned_s: 0.0,
            stroke_left: 0,
            stroke_touched: false,
            phase: if swing.is_some() { rng.random() } else { 0.0 },
            swing,
            grip,
            law: Law::new(grip, 1.0 - sharper),
            bluntness: 1.0 - sharper,
            break_in_per_mm: 3.0 * sharper / stock_mm,
        }
    }

    /// `None` once the cycle is over.
    pub(super) fn stage(&self) -> Option<Stage> {
        self.program.last().map(|(stage, _)| *stage)
    }

    /// Whether a cutting stage is running or is still to come.
    pub(super) fn has_more_to_cut(&self) -> bool {
        self.program.iter().any(|(stage, _)| stage.is_cutting())
    }

    /// Whether the wheel has run off the end of a reciprocating table's work.
    pub(super) fn is_off_the_work(&self) -> bool {
        matches!(self.process, Process::Surface { .. }) && self.swing_factor() == 0.0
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
        let Some(&(stage, motion)) = self.program.last() else { return 0.0 };
        let feed_mm_s = self.feed_mm_s(settings);
        self.moving_mm_s = feed_mm_s;
        let (rate, goal) = match motion {
            Motion::Feed { travel_mm, .. } => (feed_mm_s.abs(), travel_mm),
            Motion::Dwell { dwell_s, adjustable } => {
                (1.0, settings.dwell_s.filter(|_| adjustable).unwrap_or(dwell_s))
            }
        };
        if self.process.stroke_s().is_some() && stage.is_cutting() {
            return self.stroke(limit_s, motion, goal);
        }
        let to_end_s = if self.done < goal { (goal - self.done) / rate } else { 0.0 };
        let to_node_s = self.node_s() - self.turned_s;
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
            self.cut();
        }
        if step_s >= to_end_s - INSTANT_S {
            self.end_stage();
        }
        step_s
    }

    fn node_s(&self) -> f64 {
        self.grip.turn_s / NODES as f64
    }

    fn end_stage(&mut self) {
        self.program.pop();
        self.done = 0.0;
    }

    /// As `advance`, for a table whose slide moves, and whose stages end, only at a reversal.
    fn stroke(&mut self, limit_s: f64, motion: Motion, goal: f64) -> f64 {
        if self.stroke_left == 0 {
            let stroke_s = self.grip.turn_s;
            match motion {
                Motion::Feed { .. } if goal - self.done > HAIR_MM => {
                    let step_mm = (self.moving_mm_s * stroke_s).min(goal - self.done);
                    self.done += step_mm;
                    self.slide_mm += step_mm;
                }
                Motion::Dwell { .. } if goal - self.done > stroke_s / 2.0 => {
                    self.done += stroke_s;
                    self.truth.spark_out_strokes = self.truth.spark_out_strokes.saturating_add(1);
                }
                _ => {
                    self.end_stage();
                    return 0.0;
                }
            }
            self.reverse();
        }
        let to_node_s = self.node_s() - self.turned_s;
        let step_s = limit_s.min(to_node_s);
        self.turned_s += step_s;
        self.truth.duration_s += step_s;
        if step_s >= to_node_s {
            self.cut();
            self.stroke_left -= 1;
        }
        step_s
    }

    fn reverse(&mut self) {
        self.work.reverse();
        (self.stroke_left, self.stroke_touched, self.turned_s) = (NODES, false, 0.0);
        self.deepest_mm = self.deepest_mm.max(self.slide_mm);
        self.truth.strokes = self.truth.strokes.saturating_add(1);
        if self.slide_mm >= self.blank_mm {
            self.truth.mean_touch_s.get_or_insert(self.truth.duration_s);
        }
    }

    /// Where the wheel is pressed to. A retract that is programmed as a dwell lifts it clear, and a
    /// table stands clear of it outside the cutting stages.
    fn wheel_mm(&self) -> f64 {
        match self.program.last() {
            Some((Stage::Retract, Motion::Dwell { .. })) => -CLEAR_MM,
            _ if self.process.stroke_s().is_some() && self.stroke_left == 0 => -CLEAR_MM,
            _ => self.slide_mm,
        }
    }

    /// How far the wheel is from the last node to the next.
    fn fraction(&self) -> f64 {
        self.turned_s * NODES as f64 / self.grip.turn_s
    }

    fn swing_factor(&self) -> f64 {
        self.swing.as_ref().map_or(1.0, |swing| {
            swing.at(match self.process.stroke_s() {
                Some(_) => ((NODES - self.stroke_left) as f64 + self.fraction()) / NODES as f64,
                None => self.phase + self.truth.duration_s / swing.period_s,
            })
        })
    }

    /// The cut at `fraction` of the way to the next node.
    fn bite(&self, fraction: f64) -> Bite {
        if self.process.is_one_pass() {
            // As much air follows the work as came before it.
            let (at_mm, span_mm) = (self.wheel_mm() - self.blank_mm, self.stock_mm - self.blank_mm);
            let share = self.process.engagement(at_mm, span_mm);
            return Bite { depth_mm: 0.0, power_kw: share * self.law.steady_kw(self.moving_mm_s) };
        }
        let bite = self.law.bite(self.wheel_mm() - self.work.surface_mm(fraction));
        Bite { power_kw: bite.power_kw * self.swing_factor(), ..bite }
    }

    /// Cuts the node that the wheel has reached.
    fn cut(&mut self) {
        let bite = self.bite(1.0);
        let touches = bite.power_kw > 0.0 || (bite.depth_mm > 0.0 && self.swing.is_none());
        self.work.cut_next(bite.depth_mm);
        self.turned_s = 0.0;
        if !touches {
            return;
        }
        self.truth.first_touch_s.get_or_insert(self.truth.duration_s);
        self.truth.peak_kw = self.truth.peak_kw.max(bite.power_kw);
        if self.stroke_left > 0 && !std::mem::replace(&mut self.stroke_touched, true) {
            self.truth.cutting_strokes = self.truth.cutting_strokes.saturating_add(1);
        }
        let spotted = self.truth.mishap == Some(MishapKind::HardSpot);
        if self.bluntness < 1.0 || spotted {
            let gained = self.break_in_per_mm * bite.depth_mm / NODES as f64;
            self.bluntness = (self.bluntness + gained).min(1.0);
            let through = (self.slide_mm - self.blank_mm) / self.stock_mm;
            let hard = if spotted && HARD_SPOT.contains(&through) { HARD_SPOT_FACTOR } else { 1.0 };
            self.law = Law::new(self.grip, self.bluntness * hard);
        }
    }

    /// The power that the cut takes at this instant.
    pub(super) fn power_kw(&self) -> f64 {
        let power_kw = self.bite(self.fraction()).power_kw;
        let time_s = self.truth.duration_s;
        if self.truth.mishap == Some(MishapKind::Bump) && BUMP_S.contains(&time_s) {
            let height = (PI * (time_s - BUMP_S.start) / (BUMP_S.end - BUMP_S.start)).sin();
            return power_kw + BUMP_FACTOR * height * self.law.steady_kw(self.grip.roughing_mm_s);
        }
        power_kw
    }

    pub(super) fn finished(&self) -> PartTruth {
        if self.truth.mishap == Some(MishapKind::NoPart) || self.process.is_one_pass() {
            return self.truth.clone();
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
