//! What every lane has: a protocol of its own, and a context that it shares.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use grindgate_board::{Board, Pulse};
use grindgate_mqtt::{Endpoint, Failure};
use grindgate_store::{Lane, Store};
use rumqttc::LastWill;
use tokio_util::sync::CancellationToken;

use crate::Metrics;
use crate::link::Link;

/// How often a lane that is waiting shows that it is alive.
const BEAT: Duration = Duration::from_secs(2);

/// What a lane says on a connection. MQTT allows one will a connection, so each has its own.
pub(crate) trait Protocol {
    const LANE: Lane;

    /// The will for the next attempt to connect, which follows at once.
    async fn will(&self, context: &Context) -> LastWill;

    /// Called after each attempt that got as far as a CONNECT packet.
    fn attempted(&mut self) {}

    /// Publishes until the link fails, or until it has said goodbye.
    async fn session(
        &mut self,
        link: Link,
        context: &Context,
        pulse: &Pulse,
    ) -> Result<(), Failure>;
}

/// What the lanes work with.
pub(crate) struct Context {
    pub(crate) board: Board,
    pub(crate) store: Store,
    pub(crate) metrics: Metrics,
    /// How many records of a backlog each lane sends in a second.
    pub(crate) replay_per_s: u32,
    pub(crate) stop: CancellationToken,
    /// Cancelled some time after `stop`, when there is no more time to work off the outbox.
    pub(crate) hurry: CancellationToken,
    /// The lanes that are not connected, each with its cause once there is one.
    down: Mutex<BTreeMap<Lane, Option<String>>>,
}

impl Context {
    /// With none of the `lanes` connected yet.
    pub(crate) fn new(
        lanes: &[Lane],
        board: Board,
        store: Store,
        metrics: Metrics,
        replay_per_s: u32,
        stop: CancellationToken,
    ) -> Self {
        let down = Mutex::new(lanes.iter().map(|lane| (*lane, None)).collect());
        Self { board, store, metrics, replay_per_s, stop, hurry: CancellationToken::new(), down }
    }

    /// Puts a lane's state on the board, where the broker counts as connected if every lane is.
    pub(crate) fn report(&self, lane: Lane, endpoint: &Endpoint, cause: Option<String>) {
        let broker = format!("{}:{}", endpoint.host, endpoint.port);
        let mut down = self.down.lock().unwrap_or_else(PoisonError::into_inner);
        match cause {
            None => {
                down.remove(&lane);
                tracing::info!(broker, lane = lane.name(), "connected to the broker");
            }
            // A broker that is away for hours is worth one line, not one for each attempt.
            Some(cause) => {
                if down.insert(lane, Some(cause.clone())).flatten().as_ref() != Some(&cause) {
                    tracing::warn!(broker, lane = lane.name(), "{cause}");
                }
            }
        }
        self.board.edit_broker(|status| {
            status.connected = down.is_empty();
            status.cause = down.values().flatten().next().cloned();
        });
    }
}

/// Beats through a wait that may be long. The wait must have a limit, or a hang would pass for life.
pub(crate) async fn patiently<T>(pulse: &Pulse, wait: impl Future<Output = T>) -> T {
    let mut wait = std::pin::pin!(wait);
    loop {
        pulse.beat();
        if let Ok(result) = tokio::time::timeout(BEAT, &mut wait).await {
            return result;
        }
    }
}
