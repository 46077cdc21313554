//! Hosts one machine's analysis: feeds it, and passes on what it says.

mod stage_age;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Instant;

use grindgate_board::{Board, Health, SignalStatus, Update};
use grindgate_core::{EventKind, Output, Reading, Severity, Signal, Snapshot, Stage, WallClock};
use grindgate_driver::{Batch, timeline_s};
use grindgate_recording::printable;
use grindgate_store::Store;
use tokio::sync::{Mutex, Notify};

use self::stage_age::Lateness;
pub(crate) use self::stage_age::{StageAge, allowed_age_s};
use crate::analysis::Analysis;
use crate::config::MachinePlan;
use crate::curve::Curve;
use crate::input::Input;

/// A machine, shared by the sources that feed it.
pub(crate) struct Machine {
    pub(crate) id: Arc<str>,
    /// Told when advice or health changes, for write-back.
    pub(crate) changed: Notify,
    /// Until when, on the gateway's timeline, the stage is known well enough for a raised feed. These
    /// are the bits of an `f64`.
    raise_until_s: AtomicU64,
    board: Board,
    store: Store,
    state: Mutex<State>,
}

struct State {
    analysis: Analysis,
    /// The source can wait for the store, so nothing need be dropped.
    patient: bool,
    curve: Curve,
    /// The stage that was last posted, and whether a cycle ran in an unknown one.
    shown: (Option<Stage>, bool),
    stage_age: StageAge,
    /// How old the stage may be, for each recipe that can raise the feed.
    allowed_age_s: BTreeMap<String, f64>,
    lateness: Lateness,
}

/// The wall clock now, against a time on a source's timebase.
fn wall_clock(time_s: f64, speed: f64) -> WallClock {
    WallClock { time_s, epoch_ms: jiff::Timestamp::now().as_millisecond(), speed }
}

fn stage_among(inputs: &[Input]) -> Option<&Input> {
    inputs.iter().find(|input| input.plan.signal == Signal::Stage)
}

impl Machine {
    /// Resumes from what the store holds.
    pub(crate) fn new(plan: &MachinePlan, board: &Board, store: &Store) -> Self {
        let saved = store.resume(&plan.setup.machine);
        let analysis = Analysis::new(&plan.setup, saved, wall_clock(timeline_s(), 1.0));
        let state = State {
            analysis,
            patient: false,
            curve: Curve::default(),
            shown: (None, false),
            stage_age: StageAge::default(),
            allowed_age_s: allowed_age_s(&plan.setup),
            lateness: Lateness::default(),
        };
        let machine = Self {
            id: plan.setup.machine.as_str().into(),
            changed: Notify::new(),
            raise_until_s: f64::INFINITY.to_bits().into(),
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
                let waiting = || SignalStatus::new(source, Health::Waiting);
                status.signals.entry(*signal).or_insert_with(waiting);
            }
        });
    }

    async fn adopt(&self, plan: &MachinePlan) {
        self.list_signals(plan);
        let mut state = self.state.lock().await;
        state.allowed_age_s = allowed_age_s(&plan.setup);
        if !plan.sources.contains_key(&Signal::Stage) {
            state.stage_age = StageAge::default();
        }
    }

    /// After this time on the gateway's timeline, the stage may have ended without the machine
    /// having been told in time. It moves on with each message about the stage.
    pub(crate) fn raise_until_s(&self) -> f64 {
        f64::from_bits(self.raise_until_s.load(Ordering::Acquire))
    }

    /// Takes a new plan. The part in the machine is finished on the old one.
    pub(crate) async fn change(&self, plan: &MachinePlan) {
        self.adopt(plan).await;
        self.step(Instant::now(), |analysis, _| analysis.change(&plan.setup)).await;
    }

    /// Takes a new plan at once. The sources of the `unbroken` signals go on running.
    pub(crate) async fn restart(&self, plan: &MachinePlan, unbroken: &[Signal]) {
        self.adopt(plan).await;
        self.step(Instant::now(), |analysis, _| analysis.restart(&plan.setup, unbroken)).await;
    }

    /// Feeds it the batch's samples of `inputs`, and returns how many it had to leave out.
    pub(crate) async fn take(
        &self,
        inputs: &mut [Input],
        batch: &Batch,
        arrived: Instant,
        own_speed: Option<f64>,
    ) -> u64 {
        let state = &mut *self.state.lock().await;
        state.patient = own_speed.is_some();
        // A source with its own time gives the stage and the power of one instant together.
        if let Some(stage) = stage_among(inputs).filter(|_| own_speed.is_none()) {
            state.stage_age.arrive(timeline_s(), stage.seen_until_s(batch));
        }
        let mut dropped = 0;
        self.step_held(state, arrived, |analysis, curve| {
            let clock = match own_speed {
                Some(speed) => wall_clock(batch.complete_until_s, speed),
                None => wall_clock(timeline_s(), 1.0),
            };
            analysis.set_clock(clock);
            let before = analysis.dropped();
            // Power last, so that it finds the stage and feed of its own time already there.
            for input in inputs.iter_mut().rev() {
                let signal = input.plan.signal;
                let complete_s = input.convert(batch, |time_s, reading| {
                    if signal == Signal::Power {
                        let kw = if let Reading::Number(kw) = reading { kw } else { f64::NAN };
                        curve.push(clock.epoch_ms_at(time_s), kw);
                    }
                    analysis.push(signal, time_s, reading);
                });
                analysis.complete_until(signal, complete_s);
                dropped += input.take_rejected();
            }
            dropped += analysis.dropped() - before;
        })
        .await;
        dropped
    }

    /// These signals are unknown from now on.
    pub(crate) async fn lose(&self, inputs: &[Input]) {
        if stage_among(inputs).is_some() {
            self.state.lock().await.stage_age = StageAge::default();
        }
        self.step(Instant::now(), |analysis, curve| {
            for input in inputs {
                analysis.lose(input.plan.signal);
                if input.plan.signal == Signal::Power {
                    curve.push(jiff::Timestamp::now().as_millisecond(), f64::NAN);
                }
            }
        })
        .await;
    }

    /// These lost signals have stayed so until `time_s`.
    pub(crate) async fn pass_time(&self, inputs: &[Input], time_s: f64) {
        self.step(Instant::now(), |analysis, _| {
            analysis.set_clock(wall_clock(timeline_s(), 1.0));
            inputs.iter().for_each(|input| analysis.complete_until(input.plan.signal, time_s));
        })
        .await;
    }

    /// No more samples will come.
    pub(crate) async fn finish(&self) {
        self.step(Instant::now(), |analysis, _| analysis.finish()).await;
    }

    /// Logs an event of the gateway's own.
    pub(crate) async fn note(&self, kind: &str, severity: Severity, message: &str) {
        self.step(Instant::now(), |analysis, _| analysis.note(kind, severity, message)).await;
    }

    pub(crate) fn set_health(&self, signal: Signal, health: Health, cause: Option<String>) {
        self.board.edit_machine(&self.id, |status| {
            if let Some(known) = status.signals.get_mut(&signal) {
                (known.health, known.cause) = (health, cause);
            }
            if !status.is_live() {
                (status.power_kw, status.stage, status.estimate) = (None, None, None);
                status.running = false;
            }
        });
        self.board.post(Update::Status { machine: self.id.clone() });
        self.changed.notify_one();
    }

    /// Does something to the analysis, and passes on what comes of it.
    async fn step(&self, sampled: Instant, action: impl FnOnce(&mut Analysis, &mut Curve)) {
        self.step_held(&mut *self.state.lock().await, sampled, action).await;
    }

    /// The same, for a caller that holds the lock.
    async fn step_held(
        &self,
        state: &mut State,
        sampled: Instant,
        action: impl FnOnce(&mut Analysis, &mut Curve),
    ) {
        let now_s = timeline_s();
        let (mut outputs, now) = state.analysis.step(|analysis| {
            analysis.set_stage_lag_s(state.stage_age.proven_lag_s(now_s));
            action(analysis, &mut state.curve);
        });
        let allowed_s = state.allowed_age_s.get(&now.recipe).copied().unwrap_or(f64::INFINITY);
        let lag_s = state.stage_age.lag_s(now_s);
        if let Some((severity, message)) = state.lateness.judge(now_s, lag_s, allowed_s) {
            let note = |analysis: &mut Analysis| {
                analysis.note(EventKind::StageLate.name(), severity, &message)
            };
            outputs.extend(state.analysis.step(note).0);
        }
        for output in outputs {
            self.pass_on(output, state.patient, sampled).await;
        }
        // After the advice, so that what was advised before a silence is not let through again.
        let fresh_s = state.stage_age.fresh_until_s(now_s, allowed_s);
        let until_s = if state.patient { f64::INFINITY } else { fresh_s };
        self.raise_until_s.store(until_s.to_bits(), Ordering::Release);
        self.show(state, now);
    }

    async fn pass_on(&self, output: Output, patient: bool, sampled: Instant) {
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
                match patient {
                    true => self.store.submit_waiting(*commit).await,
                    false => self.store.submit(*commit),
                }
            }
            Output::Feed(advice) => {
                self.board.post(Update::Feed { machine, advice, sampled });
                self.changed.notify_one();
            }
            Output::Estimate(estimate) => self.board.post(Update::Estimate { machine, estimate }),
            _ => {}
        }
    }

    fn show(&self, state: &mut State, now: Snapshot) {
        let power_kw = state.analysis.power_kw();
        let stage = now.stage.filter(|_| power_kw.is_some());
        let running = now.running && power_kw.is_some();
        self.board.edit_machine(&self.id, |status| {
            (status.stage, status.running, status.power_kw) = (stage, running, power_kw);
            (status.baseline_kw, status.power_band_kw) = (now.baseline_kw, now.power_band_kw);
            status.recipe = now.recipe;
            status.estimate.take_if(|_| !now.in_cycle);
        });
        if let Some(points) = state.curve.drain(stage) {
            self.board.extend_curve(&self.id, points);
        }
        if std::mem::replace(&mut state.shown, (stage, running)) != (stage, running) {
            self.board.post(Update::Status { machine: self.id.clone() });
        }
    }
}
