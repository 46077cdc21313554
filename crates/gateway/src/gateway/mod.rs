//! The running gateway: sources, machines, store, publisher and web server, wired together.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, anyhow};
use futures_util::future::{OptionFuture, join_all};
use grindgate_board::{Board, BrokerStatus, Task};
use grindgate_publisher::{Metrics, MqttConfig, Publisher};
use grindgate_store::Store;
use grindgate_web::HttpConfig;
use serde_json::Value;
use tokio::net::TcpListener;
use tokio::time::timeout;
use tokio_util::sync::CancellationToken;

use crate::acquisition::Acquisition;
use crate::config::Config;
use crate::failure::bad_input;
use crate::reloads::Reloads;
use crate::service::Service;
use crate::watchdog::{Failure, Order, Rules, Watchdog};

/// Containers are killed ten seconds after SIGTERM.
const STOP_WITHIN: Duration = Duration::from_secs(9);

/// After a failure any step may hang, and must still leave time to the next. They are: neutral
/// values and open cycles, saving those, the broker's goodbye, and closing the database.
const STEPS_AFTER_FAILURE: [Duration; 4] = {
    let s = Duration::from_secs;
    [s(5), s(1), s(3), s(1)]
};

struct Publishing {
    config: MqttConfig,
    publisher: Publisher,
    service: Service,
}

/// What a web server is started from. The socket outlasts a server, so a restart keeps the port.
struct Site {
    config: HttpConfig,
    socket: std::net::TcpListener,
}

impl Site {
    fn serve(&self, board: &Board, store: &Store, metrics: &Metrics) -> anyhow::Result<Service> {
        let listener = self.socket.try_clone().and_then(TcpListener::from_std);
        let listener = listener.context("cannot start the web server")?;
        let (config, metrics) = (self.config.clone(), metrics.clone());
        let render = Arc::new(move || metrics.render());
        Ok(Service::start(CancellationToken::new(), |stop| {
            grindgate_web::serve(listener, config, board.clone(), store.clone(), render, stop)
        }))
    }
}

/// A gateway that has been started. Follow with [`Gateway::run_until`] at once.
pub struct Gateway {
    board: Board,
    store: Store,
    metrics: Metrics,
    fixed: BTreeMap<&'static str, Option<Value>>,
    acquisition: Acquisition,
    mqtt: Option<Publishing>,
    site: Site,
    web: Option<Service>,
    /// Last, so that it is still watching while the others are dropped.
    watchdog: Watchdog,
}

impl Gateway {
    /// Starts everything. Only an unusable data directory stops it; devices and broker may be away.
    pub async fn start(
        config: Config,
        board: Board,
        listener: TcpListener,
    ) -> anyhow::Result<Self> {
        Self::start_under(Rules::default(), config, board, listener).await
    }

    async fn start_under(
        rules: Rules,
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
        let halt = CancellationToken::new();
        let mut acquisition = Acquisition::new(board.clone(), store.clone(), halt.clone());
        acquisition.apply(config.machines, config.sources).await;
        let site = Site { config: config.http, socket: listener.into_std()? };
        let web = Some(site.serve(&board, &store, &metrics)?);
        let watchdog = Watchdog::start(board.tasks().clone(), halt, rules)?;
        let (fixed, mqtt) = (config.fixed, None);
        let mut gateway =
            Self { board, store, metrics, fixed, acquisition, mqtt, site, web, watchdog };
        gateway.publish(config.mqtt);
        Ok(gateway)
    }

    fn publish(&mut self, mqtt: Option<(MqttConfig, Publisher)>) {
        self.board.edit_broker(|broker| *broker = BrokerStatus::new(mqtt.is_some()));
        let (board, store, metrics) =
            (self.board.clone(), self.store.clone(), self.metrics.clone());
        self.mqtt = mqtt.map(|(config, publisher)| {
            let run = |stop| publisher.clone().run(board, store, metrics, stop);
            Publishing { service: Service::start(CancellationToken::new(), run), config, publisher }
        });
    }

    /// Runs until `end` resolves, and then stops in good order.
    ///
    /// A publisher or web server that dies or stalls is restarted. If any other task does, neutral
    /// values are written and this returns an error. Should even stopping hang, the process exits.
    pub async fn run_until<T>(
        mut self,
        end: impl Future<Output = T>,
        reloads: Option<Reloads>,
    ) -> anyhow::Result<T> {
        let failure = self.watchdog.failure();
        let ended = tokio::select! {
            biased;
            failure = failure => Err(failure),
            value = self.attend(end, reloads) => Ok(value),
        };
        match ended {
            Ok(value) => self.stop().await.map(|()| value),
            Err(failure) => Err(self.stop_after(&failure).await),
        }
    }

    async fn attend<T>(&mut self, end: impl Future<Output = T>, mut reloads: Option<Reloads>) -> T {
        let mut end = std::pin::pin!(end);
        let file = reloads.as_ref().map(|reloads| reloads.file.clone()).unwrap_or_default();
        loop {
            let read = OptionFuture::from(reloads.as_mut().map(Reloads::next));
            tokio::select! {
                value = &mut end => return value,
                Some(order) = self.watchdog.orders.recv() => self.obey(order).await,
                Some(read) = read => {
                    let outcome = self.reload_watched(read).await;
                    match &outcome {
                        Ok(()) => tracing::info!("reloaded {}", file.display()),
                        Err(error) => tracing::error!("not reloaded; the running configuration stays: {error:#}"),
                    }
                    reloads.iter_mut().for_each(|reloads| reloads.answer(&outcome));
                },
            }
        }
    }

    async fn obey(&mut self, order: Order) {
        match order {
            Order::Report(faults) if faults.is_empty() => tracing::info!("every task runs again"),
            Order::Report(faults) => tracing::error!("{}", faults.join("; ")),
            Order::Restart(task, fault) => {
                self.abandon(&task);
                if task == Task::Publisher {
                    let old = self.mqtt.take().map(|old| (old.config, old.publisher));
                    self.publish(old);
                } else {
                    self.serve_again();
                }
                let message = format!(
                    "The gateway restarted a task, since {fault}. No record is lost. Please report \
                     this as a bug, with the log."
                );
                self.acquisition.raise_alarm(&message).await;
            }
        }
    }

    fn serve_again(&mut self) {
        let served = self.site.serve(&self.board, &self.store, &self.metrics);
        self.web = served.inspect_err(|error| tracing::error!("{error:#}")).ok();
        if self.web.is_none() {
            // A pulse that is dropped at once shows the watchdog a server that is still dead.
            self.board.tasks().enrol(Task::Web, &CancellationToken::new());
        }
    }

    fn service(&mut self, task: &Task) -> Option<&mut Service> {
        match task {
            Task::Publisher => self.mqtt.as_mut().map(|mqtt| &mut mqtt.service),
            Task::Web => self.web.as_mut(),
            _ => self.acquisition.service(task),
        }
    }

    fn abandon(&mut self, task: &Task) {
        if let Some(service) = self.service(task) {
            service.abandon();
        }
    }

    async fn reload_watched(&mut self, read: anyhow::Result<Config>) -> anyhow::Result<()> {
        let config = read?;
        // The tasks that a reload stops are no longer watched, and it waits for them.
        let done = CancellationToken::new();
        let _watched = (done.clone().drop_guard(), self.board.tasks().enrol(Task::Reload, &done));
        self.reload(config).await
    }

    /// Moves to a new configuration, disturbing only what has changed.
    async fn reload(&mut self, config: Config) -> anyhow::Result<()> {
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
        if config.mqtt.as_ref().map(|(mqtt, _)| mqtt) != self.mqtt.as_ref().map(|mqtt| &mqtt.config)
        {
            if let Some(old) = self.mqtt.take() {
                old.service.stop().await;
            }
            self.publish(config.mqtt);
        }
        Ok(())
    }

    async fn stop(mut self) -> anyhow::Result<()> {
        self.watchdog.stopping();
        tracing::info!("stopping");
        let stopped = timeout(STOP_WITHIN, self.stop_in_order([Duration::MAX; 4])).await;
        stopped.ok().context(
            "stopping took too long, so the newest records may not be saved. Check the disk that \
             holds `gateway.data_dir`",
        )
    }

    async fn stop_after(mut self, failure: &Failure) -> anyhow::Error {
        failure.tasks.iter().for_each(|task| self.abandon(task));
        self.acquisition.raise_alarm(&format!("The gateway stops, since {failure}")).await;
        self.stop_in_order(STEPS_AFTER_FAILURE).await;
        anyhow!("the gateway has stopped, since {failure}")
    }

    /// From upstream to downstream, so that each part can pass on what it holds. A step that runs
    /// out of its time is left behind.
    async fn stop_in_order(&mut self, within: [Duration; 4]) {
        let _ = timeout(within[0], self.acquisition.stop()).await;
        let _ = timeout(within[1], self.store.flush()).await;
        let services = self.mqtt.take().map(|mqtt| mqtt.service).into_iter().chain(self.web.take());
        let _ = timeout(within[2], join_all(services.map(Service::stop))).await;
        let store = self.store.clone();
        let _ = timeout(within[3], tokio::task::spawn_blocking(move || store.close())).await;
    }
}

fn log_warnings(config: &Config) {
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
}

#[cfg(test)]
mod tests;
