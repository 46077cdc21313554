//! Carries one source's deliveries to the machines that it feeds, and keeps their health true.

use std::sync::Arc;
use std::time::{Duration, Instant};

use grindgate_board::{Board, Health, Pulse};
use grindgate_core::Reading;
use grindgate_driver::{Delivery, SourceHealth, Timebase, timeline_s};
use tokio::sync::{mpsc, watch};
use tokio::time::MissedTickBehavior;

use crate::input::Input;
use crate::machine::Machine;

/// Drivers send something at least twice a second.
const STALE_AFTER: Duration = Duration::from_secs(2);
const TICK: Duration = Duration::from_millis(500);

/// The signals that one machine takes from the source, power first.
pub(crate) struct Route {
    machine: Arc<Machine>,
    inputs: Vec<Input>,
    /// What the board last heard of each input.
    shown: Vec<Option<(Health, Option<String>)>>,
    /// Samples that arrived, and that the machine's analysis had to leave out.
    dropped: u64,
}

impl Route {
    pub(crate) fn new(machine: Arc<Machine>, inputs: Vec<Input>) -> Self {
        Self { machine, shown: vec![None; inputs.len()], inputs, dropped: 0 }
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Flow {
    Flowing,
    Silent,
    Ended,
}

pub(crate) struct Pump {
    pub(crate) id: String,
    pub(crate) timebase: Timebase,
    pub(crate) routes: Vec<Route>,
    pub(crate) health: watch::Receiver<SourceHealth>,
    pub(crate) board: Board,
}

impl Pump {
    /// Runs until the source has stopped and all that it sent is dealt with.
    pub(crate) async fn run(mut self, mut deliveries: mpsc::Receiver<Delivery>, pulse: Pulse) {
        let mut tick = tokio::time::interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        let (mut flow, mut heard) = (Flow::Flowing, Instant::now());
        let mut changes = self.health.clone();
        // After a reload, the machines still hold what the source that this one replaces last said.
        self.deliver(Delivery::Gap).await;
        loop {
            pulse.beat();
            tokio::select! {
                delivery = deliveries.recv() => {
                    let Some(delivery) = delivery else { break };
                    flow = self.deliver(delivery).await;
                    heard = Instant::now();
                }
                Ok(()) = changes.changed() => {
                    heard = if self.show_source() { Instant::now() } else { heard };
                }
                _ = tick.tick() => {
                    self.show_source();
                    // With deliveries waiting, it was this task that was held up, not the source.
                    let silent = heard.elapsed() > STALE_AFTER && deliveries.is_empty();
                    if silent && self.timebase == Timebase::Gateway {
                        self.bear_silence(flow == Flow::Flowing).await;
                        flow = Flow::Silent;
                    }
                }
            }
            self.show_signals(flow);
        }
        self.show_source();
    }

    async fn deliver(&mut self, delivery: Delivery) -> Flow {
        let own_speed = match self.timebase {
            Timebase::Gateway => None,
            Timebase::Own { speed } => Some(speed),
        };
        for Route { machine, inputs, dropped, .. } in &mut self.routes {
            match &delivery {
                Delivery::Batch { batch, arrived } => {
                    *dropped += machine.take(inputs, batch, *arrived, own_speed).await;
                }
                Delivery::Gap => {
                    inputs.iter_mut().for_each(Input::reset);
                    machine.lose(inputs).await;
                }
                Delivery::End => machine.finish().await,
                _ => {}
            }
        }
        if matches!(delivery, Delivery::End) { Flow::Ended } else { Flow::Flowing }
    }

    /// Time passes for a monitor only when it is told, and an open cycle must end some time.
    async fn bear_silence(&mut self, just_begun: bool) {
        for Route { machine, inputs, .. } in &mut self.routes {
            if just_begun {
                inputs.iter_mut().for_each(Input::suspend);
                machine.lose(inputs).await;
            }
            machine.pass_time(inputs, timeline_s() - STALE_AFTER.as_secs_f64()).await;
        }
    }

    /// Copies the source's health to the board. True if it has just come up or gone down.
    fn show_source(&self) -> bool {
        let health = self.health.borrow();
        let left_out: u64 = self.routes.iter().map(|route| route.dropped).sum();
        let mut switched = false;
        self.board.edit_source(&self.id, |status| {
            switched = std::mem::replace(&mut status.up, health.up) != health.up;
            status.cause = health.fault.as_ref().map(ToString::to_string);
            status.warnings = health.warnings.values().cloned().collect();
            status.samples = health.samples;
            status.samples_dropped = health.samples_dropped.saturating_add(left_out);
            status.reconnects = health.reconnects;
            status.clock_offset_s = health.clock_offset_s;
        });
        switched
    }

    fn show_signals(&mut self, flow: Flow) {
        let source = self.health.borrow();
        for Route { machine, inputs, shown, .. } in &mut self.routes {
            for (input, shown) in inputs.iter().zip(shown) {
                let now = match flow {
                    Flow::Silent if source.up && source.stale.is_none() => {
                        (Health::Stale, Some(SILENT.into()))
                    }
                    Flow::Ended => (Health::Stale, Some(ENDED.into())),
                    _ => signal_health(&source, input),
                };
                if shown.as_ref() == Some(&now) {
                    continue;
                }
                if let Some(complaint) = input.complaint()
                    && shown.as_ref().is_none_or(|(was, _)| *was != Health::Bad)
                {
                    let signal = input.plan.signal.name();
                    tracing::warn!(machine = &*machine.id, signal, "{complaint}");
                }
                machine.set_health(input.plan.signal, now.0, now.1.clone());
                *shown = Some(now);
            }
        }
    }
}

const SILENT: &str = "the source is connected but sends nothing. Check the device.";
const ENDED: &str = "the recording or simulation has ended.";

/// A signal's health, and why it is not good.
pub(crate) fn signal_health(source: &SourceHealth, input: &Input) -> (Health, Option<String>) {
    if !source.up {
        return match &source.fault {
            Some(fault) => (Health::Down, Some(fault.to_string())),
            None => (Health::Waiting, None),
        };
    }
    if source.stale.is_some() {
        return (Health::Stale, source.stale.clone());
    }
    if input.newest().is_some_and(|reading| *reading != Reading::Bad) {
        return (Health::Good, None);
    }
    let addresses = input.plan.conversion.addresses();
    let reported = addresses.iter().find_map(|address| source.address_problems.get(address));
    match (reported.map(String::as_str).or(input.complaint()), input.newest()) {
        (Some(cause), _) => (Health::Bad, Some(cause.into())),
        (None, Some(_)) => (Health::Bad, Some("the source marks the value as bad.".into())),
        (None, None) => (Health::Waiting, None),
    }
}
