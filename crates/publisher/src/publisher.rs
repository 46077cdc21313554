//! Keeps each lane connected: the only owner of retry and back-off.

use std::path::Path;
use std::time::Duration;

use grindgate_board::{Board, BrokerStatus, Pulse, Task};
use grindgate_driver::ConfigProblem;
use grindgate_mqtt::{Endpoint, topic};
use grindgate_store::{Lane, Store};
use tokio::time::{Instant, sleep};
use tokio_util::sync::CancellationToken;

use crate::json::JsonLane;
use crate::lane::{Context, Protocol, patiently};
use crate::link::Link;
use crate::probe::Probe;
use crate::sparkplug::SparkplugLane;
use crate::{Metrics, MqttConfig, SparkplugConfig};

const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(3);
/// Slow enough not to fill the broker's log with refused log-ins.
const LONGEST_RETRY_WHEN_REFUSED: Duration = Duration::from_secs(30);
/// A connection that lasted this long was sound, so the next retry is prompt again.
const SOUND_CONNECTION: Duration = Duration::from_secs(2);
/// After a stop, how long the outbox is still worked off.
const DRAIN: Duration = Duration::from_secs(2);
/// After a stop, when the link is cut and the will left to say goodbye.
const GIVE_UP: Duration = Duration::from_secs(3);

/// Publishes the gateway's records and state to one broker.
#[derive(Clone, Debug)]
pub struct Publisher {
    endpoint: Endpoint,
    gateway: String,
    /// `<prefix>/<gateway>`.
    topic_root: String,
    replay_per_s: u32,
    retain: bool,
    sparkplug: Option<SparkplugConfig>,
}

impl Publisher {
    /// Checks the settings and reads the certificates, and connects nothing. The problems' keys
    /// are below `mqtt`.
    pub fn new(
        config: &MqttConfig,
        base_dir: &Path,
        gateway: &str,
    ) -> Result<Self, Vec<ConfigProblem>> {
        Ok(Self {
            endpoint: config.endpoint(base_dir, gateway)?,
            gateway: gateway.into(),
            topic_root: format!("{}/{}", config.topic_prefix, topic::level(gateway)),
            replay_per_s: config.replay_per_s,
            retain: config.retain,
            sparkplug: config.sparkplug.clone(),
        })
    }

    /// Connects as [`Self::run`] does, with a will of the same kind, and disconnects without
    /// publishing. It has a client id of its own, so that a running gateway keeps its connection.
    /// An error is the cause and what to do.
    pub async fn probe(&self) -> Result<(), String> {
        let probe = Probe::new(self.endpoint.beside("-check"), &self.topic_root, self.retain);
        probe.check().await.map_err(|failure| failure.to_string())
    }

    /// Publishes until `stop`, through any outage. Then it takes up to three seconds to work off
    /// the outbox and say that the gateway is offline.
    pub async fn run(self, board: Board, store: Store, metrics: Metrics, stop: CancellationToken) {
        let enrol = || board.tasks().enrol(Task::Publisher, &stop);
        let (json_pulse, sparkplug_pulse) = (enrol(), self.sparkplug.as_ref().map(|_| enrol()));
        let mut lanes = vec![Lane::Json];
        lanes.extend(self.sparkplug.as_ref().map(|_| Lane::Sparkplug));
        store.set_lanes(&lanes);
        metrics.set_lanes(&lanes);
        board.edit_broker(|status| *status = BrokerStatus::new(true));
        let context = Context::new(&lanes, board, store, metrics, self.replay_per_s, stop);

        let json = JsonLane::new(&self.gateway, &self.topic_root, self.retain);
        let probe = Probe::new(self.endpoint.clone(), &self.topic_root, self.retain);
        let json = keep_connected(json, &self.endpoint, probe, &context, &json_pulse);
        let sparkplug = async {
            let (Some(config), Some(pulse)) = (&self.sparkplug, &sparkplug_pulse) else { return };
            let endpoint = self.endpoint.beside("-spb");
            let probe = Probe::new(endpoint.clone(), &self.topic_root, false);
            let lane = SparkplugLane::new(config, &self.gateway, context.store.next_bd_seq());
            keep_connected(lane, &endpoint, probe, &context, pulse).await;
        };
        let both = async { tokio::join!(json, sparkplug) };
        let out_of_time = async {
            context.stop.cancelled().await;
            sleep(DRAIN).await;
            context.hurry.cancel();
            sleep(GIVE_UP - DRAIN).await;
        };
        tokio::select! {
            _ = both => {}
            () = out_of_time => tracing::warn!("the broker did not answer the goodbye"),
        }
        context.board.edit_broker(|status| status.connected = false);
    }
}

async fn keep_connected<P: Protocol>(
    mut protocol: P,
    endpoint: &Endpoint,
    mut probe: Probe,
    context: &Context,
    pulse: &Pulse,
) {
    let mut pause = FIRST_RETRY;
    loop {
        let will = patiently(pulse, protocol.will(context)).await;
        let connected = patiently(pulse, Link::connect(endpoint, Some(will))).await;
        if !connected.as_ref().is_err_and(|failure| failure.is_before_connect) {
            protocol.attempted();
        }
        let since = Instant::now();
        let ended = match connected {
            Ok(link) => {
                probe.forget();
                context.report(P::LANE, endpoint, None);
                protocol.session(link, context, pulse).await
            }
            Err(failure) => {
                let explained = patiently(pulse, probe.explain(failure.clone()));
                Err(context.stop.run_until_cancelled(explained).await.unwrap_or(failure))
            }
        };
        if since.elapsed() >= SOUND_CONNECTION {
            pause = FIRST_RETRY;
        }
        let mut longest = LONGEST_RETRY;
        if let Err(failure) = ended {
            context.metrics.disconnected(P::LANE);
            context.report(P::LANE, endpoint, Some(failure.to_string()));
            longest = if failure.is_refusal { LONGEST_RETRY_WHEN_REFUSED } else { longest };
        }
        // Jitter keeps a plant's gateways from all returning to the broker in the same instant.
        let wait = pause.min(longest).mul_f64(rand::random_range(0.75..1.0));
        if context.stop.run_until_cancelled(patiently(pulse, sleep(wait))).await.is_none() {
            return;
        }
        pause = (pause * 2).min(longest);
    }
}
