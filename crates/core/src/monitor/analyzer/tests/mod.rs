//! The analyzer against the simulated grinder, which shares no code with it.

mod aligning;
mod bounds;
mod faults;
mod live;
mod power_only;
mod properties;
mod records;

use std::collections::BTreeMap;

use grindgate_physics::grinder::{self, Grinder, GrinderSpec, PartTruth, StageSpec};

use super::*;
use crate::recipe::book::Book;
use crate::{
    FitQuality, Frame, LiveEstimate, Measurement, Outcome, Reading, Recipe, Signal, Stage,
    StepResponse, Trace,
};

const CNC: &[Signal] = &[Signal::Stage, Signal::Feed];

#[derive(Clone, Copy, Debug)]
struct Row {
    time_s: f64,
    power_kw: f64,
    stage: Stage,
    feed_mm_s: f64,
    override_pct: f64,
    position_mm: f64,
}

impl Row {
    fn of(sample: grinder::GrinderSample) -> Self {
        Self {
            time_s: sample.time_s,
            power_kw: sample.power_kw,
            stage: Stage::from_name(sample.stage.name()).unwrap(),
            feed_mm_s: sample.feed_mm_s,
            override_pct: sample.override_pct,
            position_mm: sample.position_mm,
        }
    }

    fn reading(&self, signal: Signal) -> Reading {
        match signal {
            Signal::Power => Reading::Number(self.power_kw),
            Signal::Stage => Reading::Stage(self.stage),
            Signal::Feed => Reading::Number(self.feed_mm_s),
            Signal::Override => Reading::Number(self.override_pct),
            Signal::Position => Reading::Number(self.position_mm),
            _ => Reading::Bad,
        }
    }

    fn push(&self, analyzer: &mut Analyzer, signals: &[Signal]) {
        for &signal in [Signal::Power].iter().chain(signals) {
            analyzer.push(signal, self.time_s, self.reading(signal));
        }
    }
}

/// The parts of a measured cycle that these tests look at.
#[derive(Debug, PartialEq)]
struct Seen {
    start_s: f64,
    recipe: String,
    part_id: Option<String>,
    measurement: Measurement,
    trace: Trace,
}

/// A simulated recording, and what really happened in it.
struct Shift {
    rows: Vec<Row>,
    truths: Vec<PartTruth>,
    recipe: Recipe,
}

impl Shift {
    fn paper(parts: u64) -> Self {
        Self::of(GrinderSpec::default(), 100.0, parts)
    }

    fn of(spec: GrinderSpec, rate_hz: f64, parts: u64) -> Self {
        Self::steered(spec, rate_hz, parts, |_, _| ())
    }

    fn steered(
        spec: GrinderSpec,
        rate_hz: f64,
        parts: u64,
        steer: impl Fn(&mut Grinder, &Row),
    ) -> Self {
        let recipe = serde_json::json!({ "work_rpm": spec.work_rpm, "stages": spec.stages, "residual_limit_um": 0.5 });
        let mut grinder = Grinder::new(spec).unwrap();
        let mut rows = Vec::new();
        loop {
            let row = Row::of(grinder.step(1.0 / rate_hz));
            if grinder.finished_parts() + u64::from(grinder.in_cycle()) > parts {
                break;
            }
            steer(&mut grinder, &row);
            rows.push(row);
        }
        let truths = grinder.truths().iter().cloned().collect();
        Self { rows, truths, recipe: serde_json::from_value(recipe).unwrap() }
    }

    fn without_recipe(self) -> Self {
        Self { recipe: Recipe::default(), ..self }
    }

    fn analyzer(&self, signals: &[Signal], method: Method, live: bool) -> Analyzer {
        let recipes = BTreeMap::from([("default".to_owned(), self.recipe.clone())]);
        Analyzer::new(signals, Book::new(&recipes).into(), method, live)
    }

    fn cycles(&self, signals: &[Signal]) -> Vec<Seen> {
        self.cycles_by(signals, Method::Improved)
    }

    fn cycles_by(&self, signals: &[Signal], method: Method) -> Vec<Seen> {
        let mut analyzer = self.analyzer(signals, method, false);
        self.rows.iter().for_each(|row| row.push(&mut analyzer, signals));
        finish(&mut analyzer)
    }

    /// The rows in a part's cycle, by seconds from its start.
    fn during(&mut self, part: usize, from_s: f64, to_s: f64) -> impl Iterator<Item = &mut Row> {
        let start_s = self.truths[part].start_s;
        self.rows.iter_mut().filter(move |row| (from_s..to_s).contains(&(row.time_s - start_s)))
    }

    /// Checks that each part has one good cycle, with tau within this share of the truth.
    #[track_caller]
    fn assert_taus(&self, cycles: &[Seen], share: f64) {
        assert_eq!(outcomes(cycles), vec![Outcome::Complete; self.truths.len()]);
        for (cycle, truth) in cycles.iter().zip(&self.truths) {
            assert_eq!(cycle.measurement.fit, FitQuality::Good, "{:?}", cycle.measurement);
            assert_near(cycle.measurement.tau_s, truth.tau_s, share * truth.tau_s);
        }
    }
}

fn findings(analyzer: &mut Analyzer) -> Vec<Finding> {
    std::iter::from_fn(|| analyzer.pop()).collect()
}

fn finish(analyzer: &mut Analyzer) -> Vec<Seen> {
    analyzer.finish();
    let cycle = |finding| match finding {
        Finding::Cycle(cycle) => {
            let MeasuredCycle { measured, recipe, part_id, .. } = *cycle;
            let crate::measure::Measured { start_s, measurement, trace, .. } = measured;
            Some(Seen { start_s, recipe, part_id, measurement, trace })
        }
        _ => None,
    };
    findings(analyzer).into_iter().filter_map(cycle).collect()
}

fn outcomes(cycles: &[Seen]) -> Vec<Outcome> {
    cycles.iter().map(|cycle| cycle.measurement.outcome).collect()
}

fn feed(stage: grinder::Stage, feed_mm_s: f64, length_s: f64) -> StageSpec {
    StageSpec::feed(stage, feed_mm_s, feed_mm_s * length_s)
}

#[track_caller]
fn assert_near(value: Option<f64>, truth: f64, within: f64) {
    assert!(
        value.is_some_and(|value| (value - truth).abs() <= within),
        "{value:?} is not {truth} ± {within}"
    );
}
