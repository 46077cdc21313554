//! The running gateway: sources, machines, store, publisher and web server, wired together.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use grindgate_board::{Board, BrokerStatus};
use grindgate_publisher::{Metrics, MqttConfig, Publisher};
use grindgate_store::Store;
use serde_json::Value;
use tokio::net::TcpListener;

use crate::acquisition::Acquisition;
use crate::config::Config;
use crate::failure::bad_input;
use crate::service::Service;

/// Containers are killed ten seconds after SIGTERM.
const STOP_WITHIN: Duration = Duration::from_secs(9);

pub struct Gateway {
    board: Board,
    store: Store,
    metrics: Metrics,
    fixed: BTreeMap<&'static str, Option<Value>>,
    acquisition: Acquisition,
    mqtt: Option<(MqttConfig, Service)>,
    web: Service,
}

impl Gateway {
    /// Starts everything. Only an unusable data directory stops it; devices and broker may be away.
    pub async fn start(
        config: Config,
        board: Board,
        listener: TcpListener,
    ) -> anyhow::Result<Self> {
        let store =
            Store::open(&config.data_dir, &config.storage, config.mqtt.is_some(), board.clone())
                .map_err(
                    |error| if error.is_bad_input() { bad_input(error) } else { error.into() },
                )?;
        let metrics = Metrics::new(board.clone(), &store);
        // `/readyz` must not answer before it knows that a broker is expected.
        board.edit_broker(|broker| broker.configured = config.mqtt.is_some());
        log_warnings(&config);
        let mut acquisition = Acquisition::new(board.clone(), store.clone());
        acquisition.apply(config.machines, config.sources).await;
        let render = metrics.clone();
        let render = Arc::new(move || render.render());
        let web = Service::start(|stop| {
            grindgate_web::serve(listener, config.http, board.clone(), store.clone(), render, stop)
        });
        let mut gateway =
            Self { board, store, metrics, fixed: config.fixed, acquisition, mqtt: None, web };
        gateway.publish(config.mqtt);
        Ok(gateway)
    }

    fn publish(&mut self, mqtt: Option<(MqttConfig, Publisher)>) {
        self.board.edit_broker(|broker| *broker = BrokerStatus::new(mqtt.is_some()));
        let (board, store, metrics) =
            (self.board.clone(), self.store.clone(), self.metrics.clone());
        self.mqtt = mqtt.map(|(config, publisher)| {
            (config, Service::start(|stop| publisher.run(board, store, metrics, stop)))
        });
    }

    /// Moves to a new configuration, disturbing only what has changed.
    pub async fn reload(&mut self, config: Config) -> anyhow::Result<()> {
        let changed =
            self.fixed.iter().filter(|(key, value)| config.fixed.get(*key) != Some(value));
        let changed: Vec<_> = changed.map(|(key, _)| format!("`{key}`")).collect();
        anyhow::ensure!(
            changed.is_empty(),
            "only a restart can change {}. Undo that change, or restart the gateway",
            changed.join(" and ")
        );
        log_warnings(&config);
        self.store.set_limits(&config.storage);
        self.store.set_outbox(config.mqtt.is_some());
        self.acquisition.apply(config.machines, config.sources).await;
        if config.mqtt.as_ref().map(|(mqtt, _)| mqtt) != self.mqtt.as_ref().map(|(mqtt, _)| mqtt) {
            if let Some((_, old)) = self.mqtt.take() {
                old.stop().await;
            }
            self.publish(config.mqtt);
        }
        Ok(())
    }

    pub async fn stop(self) -> anyhow::Result<()> {
        tokio::time::timeout(STOP_WITHIN, self.stop_in_order()).await.ok().context(
            "stopping took too long, so the newest records may not be saved. Check the disk that \
             holds `gateway.data_dir`",
        )?
    }

    /// From upstream to downstream, so that each part can pass on what it holds.
    async fn stop_in_order(mut self) -> anyhow::Result<()> {
        self.acquisition.stop().await;
        self.store.flush().await;
        let services = self.mqtt.map(|(_, publisher)| publisher).into_iter().chain([self.web]);
        futures_util::future::join_all(services.map(Service::stop)).await;
        tokio::task::spawn_blocking(move || self.store.close()).await?;
        Ok(())
    }
}

fn log_warnings(config: &Config) {
    for warning in &config.warnings {
        tracing::warn!("{warning}");
    }
}
