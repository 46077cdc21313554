//! Recipes and a simulated machine that the tests of several modules share.

use std::collections::VecDeque;

use grindgate_physics::grinder::{Grinder, GrinderSample, GrinderSpec};
use serde_json::{Value, json};

use crate::{
    CycleRecord, Event, FeedAdvice, MachineSetup, Monitor, Output, Reading, Recipe, Signal, Stage,
};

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

/// The signals of a machine with a CNC link.
pub(crate) const LINKED: &[Signal] = &[Signal::Power, Signal::Stage, Signal::Feed];

pub(crate) fn setup(recipe: Recipe, signals: &[Signal]) -> MachineSetup {
    MachineSetup {
        gateway: "cell".into(),
        machine: "bore".into(),
        signals: signals.to_vec(),
        recipes: [(Recipe::DEFAULT_NAME.to_owned(), recipe)].into(),
        ..MachineSetup::default()
    }
}

/// A simulated grinder wired to a monitor, with everything that either has said.
pub(crate) struct Rig {
    pub grinder: Grinder,
    pub monitor: Monitor,
    /// The grinder acts on live advice.
    pub obeys: bool,
    pub rate_hz: f64,
    /// How much later than power the CNC's signals arrive.
    pub cnc_late_s: f64,
    /// Changes each power reading on its way.
    pub sensor: Box<dyn Fn(&GrinderSample) -> Reading>,
    pub samples: Vec<GrinderSample>,
    pub records: Vec<CycleRecord>,
    pub events: Vec<Event>,
    /// With the sample that each followed.
    pub advice: Vec<(GrinderSample, FeedAdvice)>,
    pub state: String,
    on_their_way: VecDeque<GrinderSample>,
}

impl Rig {
    pub(crate) fn new(spec: GrinderSpec, recipe: Recipe, signals: &[Signal]) -> Self {
        Self {
            grinder: Grinder::new(spec).unwrap(),
            monitor: Monitor::new(setup(recipe, signals)),
            obeys: false,
            rate_hz: 100.0,
            cnc_late_s: 0.0,
            sensor: Box::new(|sample| Reading::Number(sample.power_kw)),
            samples: Vec::new(),
            records: Vec::new(),
            events: Vec::new(),
            advice: Vec::new(),
            state: String::new(),
            on_their_way: VecDeque::new(),
        }
    }

    pub(crate) fn obeying(self) -> Self {
        Self { obeys: true, ..self }
    }

    /// Runs until this many parts are finished in all, and well into the idle time after them.
    pub(crate) fn grind(&mut self, parts: u64) -> &mut Self {
        while self.grinder.finished_parts() < parts {
            self.step();
        }
        self.run_until(self.grinder.time_s() + 0.9 * self.grinder.spec().idle_s)
    }

    pub(crate) fn run_until(&mut self, time_s: f64) -> &mut Self {
        while self.grinder.time_s() < time_s {
            self.step();
        }
        self
    }

    fn step(&mut self) {
        let now = self.grinder.step(1.0 / self.rate_hz);
        self.samples.push(now);
        self.on_their_way.push_back(now);
        let due_s = now.time_s - self.cnc_late_s;
        while let Some(sample) = self.on_their_way.pop_front_if(|sample| sample.time_s <= due_s) {
            let stage = Stage::from_name(sample.stage.name()).unwrap();
            self.send(Signal::Stage, sample.time_s, Reading::Stage(stage));
            self.send(Signal::Feed, sample.time_s, Reading::Number(sample.feed_mm_s));
            self.send(Signal::Override, sample.time_s, Reading::Number(sample.override_pct));
        }
        self.send(Signal::Vibration, now.time_s, Reading::Number(now.vibration));
        self.send(Signal::Power, now.time_s, (self.sensor)(&now));
        self.poll();
    }

    fn send(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        if self.monitor.setup().signals.contains(&signal) {
            self.monitor.push(signal, time_s, reading);
            self.monitor.complete_until(signal, time_s);
        }
    }

    pub(crate) fn poll(&mut self) {
        for output in self.monitor.poll() {
            match output {
                Output::Commit(commit) => {
                    self.records.extend(commit.cycle.map(|(record, _)| record));
                    self.events.extend(commit.events);
                    self.state = commit.state;
                }
                Output::Feed(advice) => {
                    if self.obeys {
                        self.grinder.set_override(advice.feed_override_pct.unwrap_or(100.0));
                        self.grinder.set_dwell(advice.spark_out_needed_s);
                    }
                    self.advice.push((*self.samples.last().unwrap(), advice));
                }
                Output::Estimate(_) => {}
            }
        }
    }

    /// The cycle of each event of this kind; 0 for one between cycles.
    pub(crate) fn cycles_with(&self, kind: &str) -> Vec<u64> {
        let events = self.events.iter().filter(|event| event.kind == kind);
        events.map(|event| event.cycle.unwrap_or(0)).collect()
    }
}
