//! The shared board itself.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use grindgate_core::{
    CycleRecord, DressAdvice, Event, FeedAdvice, FitQuality, LiveEstimate, Stage,
};
use tokio::sync::broadcast;

use crate::{BrokerStatus, MachineStatus, SourceStatus, StoreStatus, Tasks};

/// The length of each machine's live curve: a minute at 20 points a second.
const CURVE_POINTS: usize = 1200;

/// How far a subscriber may fall behind before it misses updates.
const BACKLOG: usize = 4096;

/// A point of the live power curve.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct CurvePoint {
    pub time_ms: i64,
    /// Total power; NaN in a gap.
    pub power_kw: f32,
    pub stage: Option<Stage>,
}

/// A change worth telling subscribers about. Cycles, events and dress advice are posted only
/// after the store has dealt with them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Update {
    Cycle(Arc<CycleRecord>),
    Event(Arc<Event>),
    Dress {
        machine: Arc<str>,
        advice: DressAdvice,
    },
    /// `sampled` is when the power sample behind the advice reached the gateway.
    Feed {
        machine: Arc<str>,
        advice: FeedAdvice,
        sampled: Instant,
    },
    Estimate {
        machine: Arc<str>,
        estimate: LiveEstimate,
    },
    /// The machine's stage or the health of one of its signals changed.
    Status {
        machine: Arc<str>,
    },
}

#[derive(Default)]
struct State {
    machines: BTreeMap<String, (MachineStatus, VecDeque<CurvePoint>)>,
    sources: BTreeMap<String, SourceStatus>,
    broker: BrokerStatus,
    store: StoreStatus,
}

/// A handle on the gateway's live state; clones share it.
#[derive(Clone)]
pub struct Board {
    gateway: Arc<str>,
    state: Arc<Mutex<State>>,
    updates: broadcast::Sender<Update>,
    tasks: Tasks,
}

impl Board {
    pub fn new(gateway: &str) -> Self {
        let updates = broadcast::Sender::new(BACKLOG);
        Self { gateway: gateway.into(), state: Arc::default(), updates, tasks: Tasks::default() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        // The state is plain values, so it is still usable after a writer's panic.
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn gateway(&self) -> &str {
        &self.gateway
    }

    pub fn tasks(&self) -> &Tasks {
        &self.tasks
    }

    /// Updates from now on. A subscriber that falls behind misses some, and is told so.
    pub fn subscribe(&self) -> broadcast::Receiver<Update> {
        self.updates.subscribe()
    }

    /// Records an update in its machine's status and passes it to subscribers.
    pub fn post(&self, update: Update) {
        match &update {
            Update::Cycle(record) => self.edit_machine(&record.machine, |status| {
                status.last_cycle = Some(record.clone());
                if record.measured.fit == FitQuality::Good {
                    status.last_good_cycle = Some(record.clone());
                }
            }),
            Update::Dress { machine, advice } => {
                self.edit_machine(machine, |status| status.dress = Some(advice.clone()));
            }
            Update::Feed { machine, advice, .. } => {
                self.edit_machine(machine, |status| status.feed = Some(advice.clone()));
            }
            Update::Estimate { machine, estimate } => {
                self.edit_machine(machine, |status| status.estimate = Some(estimate.clone()));
            }
            Update::Event(_) | Update::Status { .. } => {}
        }
        // An error means only that nobody is listening.
        let _ = self.updates.send(update);
    }

    /// Makes these the gateway's machines. Those already on the board keep their state.
    pub fn set_machines<'a>(&self, ids: impl IntoIterator<Item = &'a str>) {
        keep_only(&mut self.lock().machines, ids);
    }

    /// Makes these the gateway's sources. Those already on the board keep their state.
    pub fn set_sources<'a>(&self, ids: impl IntoIterator<Item = &'a str>) {
        keep_only(&mut self.lock().sources, ids);
    }

    /// Changes a machine's status without telling subscribers. An unknown id is ignored.
    pub fn edit_machine(&self, id: &str, edit: impl FnOnce(&mut MachineStatus)) {
        if let Some((status, _)) = self.lock().machines.get_mut(id) {
            edit(status);
        }
    }

    /// Changes a source's status. An unknown id is ignored.
    pub fn edit_source(&self, id: &str, edit: impl FnOnce(&mut SourceStatus)) {
        if let Some(status) = self.lock().sources.get_mut(id) {
            edit(status);
        }
    }

    pub fn edit_broker(&self, edit: impl FnOnce(&mut BrokerStatus)) {
        edit(&mut self.lock().broker);
    }

    pub fn edit_store(&self, edit: impl FnOnce(&mut StoreStatus)) {
        edit(&mut self.lock().store);
    }

    /// Adds to a machine's live curve; the oldest points make room.
    pub fn extend_curve(&self, id: &str, points: impl IntoIterator<Item = CurvePoint>) {
        if let Some((_, curve)) = self.lock().machines.get_mut(id) {
            for point in points {
                if curve.len() == CURVE_POINTS {
                    curve.pop_front();
                }
                curve.push_back(point);
            }
        }
    }

    /// The points of a machine's live curve that are later than `after_ms`.
    pub fn curve(&self, id: &str, after_ms: i64) -> Vec<CurvePoint> {
        let state = self.lock();
        let points = state.machines.get(id).into_iter().flat_map(|(_, curve)| curve);
        points.filter(|point| point.time_ms > after_ms).copied().collect()
    }

    pub fn machine(&self, id: &str) -> Option<MachineStatus> {
        self.lock().machines.get(id).map(|(status, _)| status.clone())
    }

    pub fn machines(&self) -> BTreeMap<String, MachineStatus> {
        self.lock().machines.iter().map(|(id, (status, _))| (id.clone(), status.clone())).collect()
    }

    pub fn sources(&self) -> BTreeMap<String, SourceStatus> {
        self.lock().sources.clone()
    }

    pub fn broker(&self) -> BrokerStatus {
        self.lock().broker.clone()
    }

    pub fn store(&self) -> StoreStatus {
        self.lock().store.clone()
    }

    /// Why the gateway is not ready: a line for each task at fault, for each source that is down,
    /// and for the broker.
    pub fn not_ready(&self) -> Vec<String> {
        let mut lines = self.tasks.faults();
        let state = self.lock();
        let why = |cause: &Option<String>| cause.clone().unwrap_or_else(|| "connecting".into());
        let down = state.sources.iter().filter(|(_, source)| !source.up);
        lines.extend(down.map(|(id, source)| format!("source {id}: {}", why(&source.cause))));
        if state.broker.configured && !state.broker.connected {
            lines.push(format!("broker: {}", why(&state.broker.cause)));
        }
        lines
    }
}

fn keep_only<'a, T: Default>(
    map: &mut BTreeMap<String, T>,
    ids: impl IntoIterator<Item = &'a str>,
) {
    let mut old = std::mem::take(map);
    map.extend(ids.into_iter().map(|id| (id.to_owned(), old.remove(id).unwrap_or_default())));
}
