//! Hosts one machine's monitor: feeds it, and passes on what it says.

use std::collections::BTreeMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::time::Instant;

use grindgate_board::{Board, Health, SignalStatus, Update};
use grindgate_core::{MachineSetup, Monitor, Output, Reading, Severity, Signal, Stage, WallClock};
use grindgate_driver::{Batch, timeline_s};
use grindgate_recording::printable;
use grindgate_store::Store;
use tokio::sync::{Mutex, Notify};

use super::curve::Curve;
use super::input::Input;
use crate::config::MachinePlan;

/// A machine, shared by the sources that feed it.
pub(super) struct Machine {
    pub(super) id: Arc<str>,
    /// Told when advice or health changes, for write-back.
    pub(super) changed: Notify,
    board: Board,
    store: Store,
    state: Mutex<State>,
}

struct State {
    setup: MachineSetup,
    monitor: Monitor,
    /// The monitor's state at its last commit.
    saved: Option<String>,
    /// New recipes, which wait for the part in the machine to be finished.
    pending: Option<MachineSetup>,
    /// Each signal's newest reading. A new monitor needs it, since some are sent only on change.
    held: BTreeMap<Signal, (f64, Reading)>,
    clock: WallClock,
    /// The source can wait for the store, so nothing need be dropped.
    patient: bool,
    curve: Curve,
    stage: Option<Stage>,
}

/// The wall clock now, against a time on a source's timebase.
pub(super) fn wall_clock(time_s: f64, speed: f64) -> WallClock {
    WallClock { time_s, epoch_ms: jiff::Timestamp::now().as_millisecond(), speed }
}

impl Machine {
    /// Resumes from what the store holds.
    pub(super) fn new(plan: &MachinePlan, board: &Board, store: &Store) -> Self {
        let setup = plan.setup.clone();
        let mut state = State {
            monitor: Monitor::new(setup.clone()),
            saved: store.resume(&setup.machine),
            setup,
            pending: None,
            held: BTreeMap::new(),
            clock: wall_clock(timeline_s(), 1.0),
            patient: false,
            curve: Curve::default(),
            stage: None,
        };
        state.restore();
        let machine = Self {
            id: plan.setup.machine.as_str().into(),
            changed: Notify::new(),
            board: board.clone(),
            store: store.clone(),
            state: Mutex::new(state),
        };
        machine.list_signals(plan);
        machine
    }

    fn list_signals(&self, plan: &MachinePlan) {
        self.board.edit_machine(&self.id, |status| {
            status.signals.retain(|signal, known| plan.sources.get(signal) == Some(&known.source));
            for (signal, source) in &plan.sources {
                let waiting = || SignalStatus { source: source.clone(), ..SignalStatus::default() };
                status.signals.entry(*signal).or_insert_with(waiting);
            }
        });
    }

    /// Takes a new plan. With `at_once` false, the part in the machine is finished on the old one.
    pub(super) async fn reconfigure(&self, plan: &MachinePlan, at_once: bool) {
        self.list_signals(plan);
        self.step(Instant::now(), |state| {
            state.pending = (at_once || plan.setup != state.setup).then(|| plan.setup.clone());
            if at_once || plan.setup.signals != state.setup.signals {
                state.monitor.finish();
            }
        })
        .await;
    }

    /// Feeds it the batch's samples of `inputs`.
    pub(super) async fn take(
        &self,
        inputs: &mut [Input],
        batch: &Batch,
        arrived: Instant,
        own_speed: Option<f64>,
    ) {
        self.step(arrived, |state| {
            let clock = match own_speed {
                Some(speed) => wall_clock(batch.complete_until_s, speed),
                None => wall_clock(timeline_s(), 1.0),
            };
            (state.clock, state.patient) = (clock, own_speed.is_some());
            state.monitor.set_clock(clock);
            // Power last, so that it finds the stage and feed of its own time already there.
            for input in inputs.iter_mut().rev() {
                state.feed(input, batch);
            }
        })
        .await;
    }

    /// These signals are unknown from now on.
    pub(super) async fn lose(&self, inputs: &[Input]) {
        self.step(Instant::now(), |state| {
            for input in inputs {
                state.held.remove(&input.plan.signal);
                state.monitor.lose(input.plan.signal);
                if input.plan.signal == Signal::Power {
                    state.curve.push(wall_clock(0.0, 1.0).epoch_ms, f64::NAN);
                }
            }
        })
        .await;
    }

    /// These lost signals have stayed so until `time_s`.
    pub(super) async fn pass_time(&self, inputs: &[Input], time_s: f64) {
        self.step(Instant::now(), |state| {
            state.monitor.set_clock(wall_clock(timeline_s(), 1.0));
            inputs.iter().for_each(|input| state.monitor.complete_until(input.plan.signal, time_s));
        })
        .await;
    }

    /// No more samples will come.
    pub(super) async fn finish(&self) {
        self.step(Instant::now(), |state| state.monitor.finish()).await;
    }

    /// Logs an event of the gateway's own.
    pub(super) async fn note(&self, kind: &str, severity: Severity, message: &str) {
        self.step(Instant::now(), |state| state.monitor.note(kind, severity, message)).await;
    }

    pub(super) fn set_health(&self, signal: Signal, health: Health, cause: Option<String>) {
        self.board.edit_machine(&self.id, |status| {
            if let Some(known) = status.signals.get_mut(&signal) {
                (known.health, known.cause) = (health, cause);
            }
            if !status.is_live() {
                (status.power_kw, status.stage, status.estimate) = (None, None, None);
            }
        });
        self.board.post(Update::Status { machine: self.id.clone() });
        self.changed.notify_one();
    }

    /// Does something to the monitor, and passes on what comes of it.
    async fn step(&self, sampled: Instant, action: impl FnOnce(&mut State)) {
        let mut state = self.state.lock().await;
        let outputs = catch_unwind(AssertUnwindSafe(|| {
            action(&mut state);
            state.monitor.poll()
        }));
        // A bug met on one machine's data must not take the others down with it.
        let outputs = outputs.unwrap_or_else(|_| {
            state.renew();
            let message = "The analysis failed and was restarted; a cycle may be missing. \
                           Please report this as a bug.";
            state.monitor.note("internal_error", Severity::Alarm, message);
            state.monitor.poll()
        });
        for output in outputs {
            self.pass_on(&mut state, output, sampled).await;
        }
        self.show(&mut state);
    }

    async fn pass_on(&self, state: &mut State, output: Output, sampled: Instant) {
        let machine = self.id.clone();
        match output {
            Output::Commit(commit) => {
                for event in &commit.events {
                    let (machine, message) = (&*machine, printable(&event.message));
                    match event.severity {
                        Severity::Info => tracing::info!(machine, kind = event.kind, "{message}"),
                        _ => tracing::warn!(machine, kind = event.kind, "{message}"),
                    }
                }
                state.saved = Some(commit.state.clone());
                match state.patient {
                    true => self.store.submit_waiting(*commit).await,
                    false => self.store.submit(*commit),
                }
            }
            Output::Feed(advice) => {
                self.board.post(Update::Feed { machine, advice, sampled });
                self.changed.notify_one();
            }
            Output::Estimate(estimate) => self.board.post(Update::Estimate { machine, estimate }),
        }
    }

    fn show(&self, state: &mut State) {
        let now = state.monitor.snapshot();
        let between_parts = !now.in_cycle && !state.held_stage().is_some_and(Stage::is_cutting);
        let power_kw = match state.held.get(&Signal::Power) {
            Some((_, Reading::Number(kw))) => Some(*kw),
            _ => None,
        };
        let stage = now.stage.filter(|_| power_kw.is_some());
        self.board.edit_machine(&self.id, |status| {
            (status.stage, status.power_kw) = (stage, power_kw);
            (status.baseline_kw, status.power_band_kw) = (now.baseline_kw, now.power_band_kw);
            status.recipe = now.recipe;
            status.estimate.take_if(|_| !now.in_cycle);
        });
        self.board.extend_curve(&self.id, state.curve.drain(stage));
        if std::mem::replace(&mut state.stage, stage) != stage {
            self.board.post(Update::Status { machine: self.id.clone() });
        }
        if let Some(setup) = state.pending.take_if(|_| between_parts) {
            state.setup = setup;
            state.renew();
        }
    }
}

impl State {
    fn feed(&mut self, input: &mut Input, batch: &Batch) {
        let (signal, clock) = (input.plan.signal, self.clock);
        let mut newest = None;
        let complete_s = input.convert(batch, |time_s, reading| {
            if signal == Signal::Power {
                let power_kw = if let Reading::Number(kw) = reading { kw } else { f64::NAN };
                self.curve.push(clock.epoch_ms_at(time_s), power_kw);
            }
            self.monitor.push(signal, time_s, reading.clone());
            newest = Some((time_s, reading));
        });
        self.monitor.complete_until(signal, complete_s);
        self.held.extend(newest.map(|newest| (signal, newest)));
    }

    fn held_stage(&self) -> Option<Stage> {
        match self.held.get(&Signal::Stage) {
            Some((_, Reading::Stage(stage))) => Some(*stage),
            _ => None,
        }
    }

    /// Replaces the monitor with one that resumes from the last commit.
    fn renew(&mut self) {
        self.monitor = Monitor::new(self.setup.clone());
        self.restore();
        for (signal, (time_s, reading)) in self.held.iter().filter(|(s, _)| **s != Signal::Power) {
            self.monitor.push(*signal, *time_s, reading.clone());
        }
    }

    fn restore(&mut self) {
        self.monitor.set_clock(self.clock);
        if let Some(Err(error)) = self.saved.as_deref().map(|saved| self.monitor.restore(saved)) {
            let message =
                format!("The wheel's history could not be read, and starts afresh: {error}");
            self.monitor.note("state_lost", Severity::Warning, &message);
        }
    }
}
