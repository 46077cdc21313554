//! Live data as server-sent events.
//!
//! A stream has no task and no queue of its own: it reads the board when its connection can take
//! more. So a slow browser sees fewer updates, and the gateway never waits for it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Query, State};
use axum::response::IntoResponse;
use axum::response::sse::{self, Sse};
use futures_util::{StreamExt, stream};
use grindgate_board::Update;
use grindgate_core::Stage;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::{OwnedSemaphorePermit, broadcast};
use tokio::time::{Instant, sleep_until};

use super::params::Checked;
use super::status::{Status, now_ms, unknown_machine};
use crate::app::App;
use crate::cycle::rounded;
use crate::error::ApiError;

/// Above this many machines, a stream of them all slows down and leaves out the curves.
const FEW_MACHINES: usize = 24;
const PERIOD: Duration = Duration::from_millis(250);
const PERIOD_FOR_MANY: Duration = Duration::from_secs(2);

/// A curve this far ahead of the clock means that the clock has been set back.
const CLOCK_STEP_MS: i64 = 5000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct StreamParams {
    /// Only this machine.
    machine: Option<String>,
}

/// New points of a machine's live power curve. The first of a stream holds the last minute.
#[derive(Serialize, JsonSchema)]
pub(super) struct CurvePoints {
    machine: String,
    time_ms: Vec<i64>,
    /// Total spindle power; null in a gap.
    power_kw: Vec<Option<f32>>,
    stage: Vec<Option<Stage>>,
}

/// The client fell behind. It should read the history to catch up.
#[derive(Serialize, JsonSchema)]
pub(super) struct Missed {
    /// How many updates were passed over, of any kind and machine.
    updates: u64,
}

type Message = Result<sse::Event, axum::Error>;

struct Subscription {
    app: Arc<App>,
    only: Option<String>,
    updates: broadcast::Receiver<Update>,
    next_status: Instant,
    /// The time of the last point sent of each machine's curve.
    sent_ms: BTreeMap<String, i64>,
    _place: OwnedSemaphorePermit,
}

pub(super) async fn open(
    State(app): State<Arc<App>>,
    Checked(Query(params)): Checked<Query<StreamParams>>,
) -> Result<impl IntoResponse, ApiError> {
    if let Some(id) = params.machine.as_deref().filter(|id| app.board.machine(id).is_none()) {
        return Err(unknown_machine(id));
    }
    let subscription = Subscription {
        _place: app.stream_place()?,
        only: params.machine,
        updates: app.board.subscribe(),
        next_status: Instant::now(),
        sent_ms: BTreeMap::new(),
        app,
    };
    let messages = stream::unfold(subscription, |mut subscription| async move {
        Some((stream::iter(subscription.next().await?), subscription))
    });
    // The header stops nginx from holding events back.
    Ok(([("x-accel-buffering", "no")], Sse::new(messages.flatten())))
}

fn message(name: &str, data: impl Serialize) -> Message {
    sse::Event::default().event(name).json_data(data)
}

impl Subscription {
    /// The next messages; `None` at shutdown.
    async fn next(&mut self) -> Option<Vec<Message>> {
        loop {
            let update = tokio::select! {
                biased;
                () = self.app.stop.cancelled() => return None,
                () = sleep_until(self.next_status) => return Some(self.snapshot()),
                update = self.updates.recv() => update,
            };
            let wanted = |id: &str| self.only.as_deref().is_none_or(|only| only == id);
            return Some(vec![match update {
                Ok(Update::Cycle(record)) if wanted(&record.machine) => message("cycle", record),
                Ok(Update::Event(event)) if wanted(&event.machine) => message("event", event),
                Ok(_) => continue,
                Err(RecvError::Lagged(updates)) => message("missed", Missed { updates }),
                Err(RecvError::Closed) => return None,
            }]);
        }
    }

    fn snapshot(&mut self) -> Vec<Message> {
        let status = Status::read(&self.app.board, self.only.as_deref());
        let few = status.machines.len() <= FEW_MACHINES;
        self.next_status = Instant::now() + if few { PERIOD } else { PERIOD_FOR_MANY };
        let mut messages = vec![message("status", &status)];
        let sent_ms = std::mem::take(&mut self.sent_ms);
        for machine in status.machines.into_iter().filter(|_| few) {
            let sent = sent_ms.get(&machine.id).filter(|&&ms| ms <= now_ms() + CLOCK_STEP_MS);
            let after_ms = sent.copied().unwrap_or(i64::MIN);
            let points = self.app.board.curve(&machine.id, after_ms);
            self.sent_ms.insert(machine.id.clone(), points.last().map_or(after_ms, |p| p.time_ms));
            if !points.is_empty() {
                let curve = CurvePoints {
                    machine: machine.id,
                    time_ms: points.iter().map(|point| point.time_ms).collect(),
                    power_kw: points.iter().map(|point| rounded(point.power_kw, 3)).collect(),
                    stage: points.iter().map(|point| point.stage).collect(),
                };
                messages.push(message("curve", curve));
            }
        }
        messages
    }
}
