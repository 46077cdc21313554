use grindgate_core::{CycleRecord, Outcome, Recipe, Stage};
use grindgate_physics::grinder::{Grinder, GrinderSpec};

use super::*;

const RATE_HZ: usize = 20;
const STAGED: [Signal; 2] = [Signal::Power, Signal::Stage];

fn setup(signals: &[Signal], residual_limit_um: f64) -> MachineSetup {
    let recipe = serde_json::json!({ "residual_limit_um": residual_limit_um });
    let recipe: Recipe = serde_json::from_value(recipe).unwrap();
    let recipes = [("default".into(), recipe)].into();
    let mut setup = MachineSetup::default();
    setup.signals = signals.into();
    setup.recipes = recipes;
    setup
}

fn clock(time_s: f64) -> WallClock {
    WallClock { time_s, epoch_ms: (1000.0 * time_s) as i64, speed: 1.0 }
}

/// Three simulated parts, the first from 2 s to 15.7 s and the second from 18.7 s.
struct Shift {
    old: &'static [Signal],
    new: &'static [Signal],
    /// How much later than the stage power arrives; negative for sooner.
    power_lag_s: f64,
    /// What the stage signal shows between parts, after the first.
    between: Stage,
    /// How many times as fast as the paper's line it grinds.
    pace: f64,
}

const SHIFT: Shift =
    Shift { old: &STAGED, new: &STAGED, power_lag_s: 0.0, between: Stage::Idle, pace: 1.0 };

impl Shift {
    /// Checks that a change of setup at this time leaves three whole parts, and takes effect.
    /// Returns how long the second part took.
    fn survives_a_change_at(&self, change_s: f64) -> f64 {
        let mut spec = GrinderSpec::default();
        spec.idle_s *= self.pace.powi(3);
        let mut grinder = Grinder::new(spec).unwrap();
        let mut samples: Vec<_> = grinder.samples(RATE_HZ as f64 / self.pace, 3).collect();
        samples.iter_mut().for_each(|sample| sample.time_s /= self.pace);
        let mut analysis = Analysis::new(&setup(self.old, 1.0), None, clock(0.0));
        let lag = |lag_s: f64| (lag_s.max(0.0) * RATE_HZ as f64) as usize;
        let (mut records, mut signals) = (Vec::<CycleRecord>::new(), self.old);
        for now in 0..samples.len() + RATE_HZ {
            let late = |lag_s| now.checked_sub(lag(lag_s)).and_then(|then| samples.get(then));
            let (outputs, _) = analysis.step(|analysis| {
                analysis.set_clock(clock(now as f64 / RATE_HZ as f64));
                if now == lag(change_s) {
                    signals = self.new;
                    analysis.change(&setup(signals, 2.0));
                }
                if let Some(sample) = late(-self.power_lag_s).filter(|_| signals.len() > 1) {
                    let stage = match Stage::from_name(sample.stage.name()).unwrap() {
                        Stage::Idle if sample.time_s > 10.0 => self.between,
                        stage => stage,
                    };
                    analysis.push(Signal::Stage, sample.time_s, Reading::Stage(stage));
                }
                if let Some(sample) = late(self.power_lag_s) {
                    analysis.push(Signal::Power, sample.time_s, Reading::Number(sample.power_kw));
                }
                if now + 1 == samples.len() + RATE_HZ {
                    analysis.finish();
                }
            });
            records.extend(outputs.into_iter().filter_map(|output| match output {
                Output::Commit(commit) => commit.cycle.map(|(record, _)| record),
                _ => None,
            }));
        }
        let seen: Vec<_> = records.iter().map(|r| (r.cycle, r.measured.outcome)).collect();
        assert_eq!(seen, [1, 2, 3].map(|cycle| (cycle, Outcome::Complete)), "at {change_s} s");
        assert_eq!(records[2].residual_limit_um, Some(2.0), "at {change_s} s");
        records[1].measured.duration_s
    }
}

#[test]
fn new_recipes_lose_no_part_when_its_end_is_signalled_before_its_power_has_arrived() {
    for change_s in [8.0, 15.9] {
        Shift { power_lag_s: 0.8, ..SHIFT }.survives_a_change_at(change_s);
    }
}

#[test]
fn new_recipes_spoil_no_part_whose_start_has_not_been_noticed_yet() {
    let power_only = Shift { old: &[Signal::Power], new: &[Signal::Power], ..SHIFT };
    for shift in [Shift { power_lag_s: -0.8, ..SHIFT }, power_only] {
        let (racing_s, calm_s) =
            (shift.survives_a_change_at(19.3), shift.survives_a_change_at(8.0));
        assert!((racing_s - calm_s).abs() < 0.1, "{racing_s} s, not {calm_s} s");
    }
}

#[test]
fn new_recipes_lose_no_first_part_that_is_held_back_as_brief_as_a_dressing() {
    Shift { old: &[Signal::Power], new: &[Signal::Power], pace: 2.0, ..SHIFT }
        .survives_a_change_at(4.0);
}

#[test]
fn new_recipes_reach_a_machine_that_is_never_idle() {
    Shift { between: Stage::Approach, ..SHIFT }.survives_a_change_at(8.0);
}

#[test]
fn a_signal_added_or_removed_during_a_part_leaves_that_part_recorded_once() {
    Shift { old: &[Signal::Power], ..SHIFT }.survives_a_change_at(8.0);
    Shift { new: &[Signal::Power], ..SHIFT }.survives_a_change_at(8.0);
}

#[test]
fn new_recipes_reach_a_machine_at_rest() {
    let mut analysis = Analysis::new(&setup(&STAGED, 1.0), None, clock(0.0));
    analysis.step(|analysis| analysis.change(&setup(&STAGED, 2.0)));
    analysis.step(|analysis| analysis.set_clock(clock(AT_REST_S)));
    assert_eq!(analysis.monitor.setup(), &setup(&STAGED, 2.0));
}

#[test]
fn a_bug_that_every_batch_meets_raises_one_alarm() {
    let mut analysis = Analysis::new(&setup(&STAGED, 1.0), None, clock(0.0));
    let outputs = (0..3).flat_map(|_| analysis.step(|_| panic!("a bug")).0);
    assert_eq!(outputs.filter(|output| matches!(output, Output::Commit(_))).count(), 1);
}
