//! The running sources, machines and write-backs, and how they follow the configuration.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use grindgate_board::{Board, Task};
use grindgate_core::{EventKind, Severity};
use grindgate_driver::{Driver, Source, Timebase, Writer};
use grindgate_store::Store;
use tokio_util::sync::CancellationToken;

use crate::config::{MachinePlan, SourcePlan, WriteBackPlan};
use crate::input::Input;
use crate::machine::Machine;
use crate::pump::{Pump, Route};
use crate::service::Service;
use crate::write_back::WriteBack;

/// A task that hangs may hold a machine, which then goes without the alarm.
const ALARM_WITHIN: Duration = Duration::from_millis(500);

struct RunningSource {
    plan: SourcePlan,
    source: Source,
    pump: Service,
}

impl RunningSource {
    /// The pump ends by itself, once it has dealt with all that the source sent.
    async fn stop(mut self) {
        self.pump.ask_to_stop();
        self.source.stop().await;
        if !self.pump.ended().await {
            tracing::error!("a source's samples were not all dealt with");
        }
    }
}

/// What a write-back is started from.
struct Target {
    plan: WriteBackPlan,
    writer: Writer,
    machine: Arc<Machine>,
    board: Board,
}

impl Target {
    fn start(&self, stop: CancellationToken) -> Service {
        let (plan, writer) = (self.plan.clone(), self.writer.clone());
        let write_back = WriteBack::new(plan, writer, self.machine.clone(), self.board.clone());
        Service::start(stop, |stop| write_back.run(stop))
    }

    /// A write-back writes neutral as it stops. For one that cannot, a fresh one does only that.
    async fn stop(self, service: Service) {
        if !service.stop().await {
            let stopped = CancellationToken::new();
            stopped.cancel();
            self.start(stopped).stop().await;
        }
    }
}

pub(crate) struct Acquisition {
    board: Board,
    store: Store,
    machines: BTreeMap<String, Arc<Machine>>,
    sources: BTreeMap<String, RunningSource>,
    write_backs: BTreeMap<String, (Target, Service)>,
    /// Stops every write-back, even if the task that owns all this hangs.
    halt: CancellationToken,
}

impl Acquisition {
    pub(crate) fn new(board: Board, store: Store, halt: CancellationToken) -> Self {
        let (machines, sources, write_backs) = Default::default();
        Self { board, store, machines, sources, write_backs, halt }
    }

    /// Makes what runs match these plans. Whatever is unchanged carries on undisturbed.
    pub(crate) async fn apply(
        &mut self,
        machines: BTreeMap<String, MachinePlan>,
        sources: BTreeMap<String, (SourcePlan, Box<dyn Driver>)>,
    ) {
        let carried_on = self.machines_whose_power_carries_on(&sources);
        self.retire(&machines, &sources).await;
        self.board.set_machines(machines.keys().map(String::as_str));
        self.board.set_sources(sources.keys().map(String::as_str));
        for (id, plan) in &machines {
            match self.machines.get(id) {
                Some(machine) if carried_on.contains(id) => machine.change(plan).await,
                Some(machine) => {
                    let running =
                        plan.sources.iter().filter(|(_, s)| self.sources.contains_key(*s));
                    let unbroken: Vec<_> = running.map(|(signal, _)| *signal).collect();
                    machine.restart(plan, &unbroken).await;
                }
                None => {
                    let machine = Machine::new(plan, &self.board, &self.store);
                    self.machines.insert(id.clone(), Arc::new(machine));
                }
            }
        }
        for (id, (plan, driver)) in sources {
            if !self.sources.contains_key(&id) {
                self.sources.insert(id.clone(), self.start_source(id, plan, driver));
            }
        }
        for (id, plan) in machines {
            if let Some(plan) = plan.write_back.filter(|_| !self.write_backs.contains_key(&id)) {
                let started = self.start_write_back(&id, plan);
                self.write_backs.extend(started.map(|started| (id, started)));
            }
        }
    }

    pub(crate) async fn stop(&mut self) {
        self.retire(&BTreeMap::new(), &BTreeMap::new()).await;
    }

    pub(crate) fn service(&mut self, task: &Task) -> Option<&mut Service> {
        match task {
            Task::Pump(id) => self.sources.get_mut(id).map(|running| &mut running.pump),
            Task::WriteBack(id) => self.write_backs.get_mut(id).map(|(_, service)| service),
            _ => None,
        }
    }

    /// Puts a fault of the gateway's own among every machine's events, where it outlasts the log.
    pub(crate) async fn raise_alarm(&self, message: &str) {
        let kind = EventKind::InternalError.name();
        let notes = self.machines.values().map(|m| m.note(kind, Severity::Alarm, message));
        let _ = tokio::time::timeout(ALARM_WITHIN, join_all(notes)).await;
    }

    /// Those whose power is read as before, on the same timeline. For them a source that restarts
    /// on another signal's account is only a short outage.
    fn machines_whose_power_carries_on(
        &self,
        sources: &BTreeMap<String, (SourcePlan, Box<dyn Driver>)>,
    ) -> BTreeSet<String> {
        let carries_on = |machine: &&String| {
            sources.iter().any(|(id, (plan, driver))| {
                self.sources.get(id).is_some_and(|running| {
                    plan.reads_power_as(&running.plan, machine)
                        && (*plan == running.plan || driver.timebase() == Timebase::Gateway)
                })
            })
        };
        self.machines.keys().filter(carries_on).cloned().collect()
    }

    /// Stops what these plans do not keep: write-backs first, while they can still write neutral.
    async fn retire(
        &mut self,
        machines: &BTreeMap<String, MachinePlan>,
        sources: &BTreeMap<String, (SourcePlan, Box<dyn Driver>)>,
    ) {
        let changed = self.sources.extract_if(.., |id, running| {
            sources.get(id).is_none_or(|(plan, _)| *plan != running.plan)
        });
        let changed: Vec<_> = changed.map(|(_, running)| running).collect();
        let write_backs = self.write_backs.extract_if(.., |id, (Target { plan, .. }, _)| {
            let wanted = machines.get(id).and_then(|machine| machine.write_back.as_ref());
            wanted != Some(plan) || !self.sources.contains_key(&plan.source)
        });
        join_all(
            write_backs.map(|(_, (target, service))| target.stop(service)).collect::<Vec<_>>(),
        )
        .await;
        join_all(changed.into_iter().map(RunningSource::stop)).await;
        let removed: Vec<_> =
            self.machines.extract_if(.., |id, _| !machines.contains_key(id)).collect();
        for (_, machine) in removed {
            machine.finish().await;
        }
    }

    fn start_source(&self, id: String, plan: SourcePlan, driver: Box<dyn Driver>) -> RunningSource {
        self.board.edit_source(&id, |status| {
            status.driver.clone_from(&plan.driver);
            status.up = false;
        });
        let by_machine = plan.inputs.chunk_by(|a, b| a.machine == b.machine);
        let routes = by_machine.filter_map(|inputs| {
            let machine = self.machines.get(&inputs.first()?.machine)?.clone();
            Some(Route::new(machine, inputs.iter().cloned().map(Input::new).collect()))
        });
        let (routes, timebase) = (routes.collect(), driver.timebase());
        let (source, deliveries) = Source::start(&id, driver);
        let pump =
            Pump { id, timebase, routes, health: source.health(), board: self.board.clone() };
        let pump = Service::start(CancellationToken::new(), |stop| {
            let pulse = self.board.tasks().enrol(Task::Pump(pump.id.clone()), &stop);
            pump.run(deliveries, pulse)
        });
        RunningSource { plan, source, pump }
    }

    fn start_write_back(&self, machine: &str, plan: WriteBackPlan) -> Option<(Target, Service)> {
        let writer = self.sources.get(&plan.source)?.source.writer();
        let machine = self.machines.get(machine)?.clone();
        let target = Target { plan, writer, machine, board: self.board.clone() };
        let service = target.start(self.halt.child_token());
        Some((target, service))
    }
}
