//! What the handlers share.

use std::fmt::Display;
use std::sync::Arc;

use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use axum::routing::get;
use grindgate_board::Board;
use grindgate_store::{QueryError, Store};
use tokio::net::TcpListener;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::error::ApiError;
use crate::limits::{Limit, Limits, Refusals};
use crate::{HttpConfig, api, assets, connection, guard, probes};

/// Renders the gateway's metrics in Prometheus's text format.
pub type RenderMetrics = Arc<dyn Fn() -> String + Send + Sync>;

pub(crate) struct App {
    pub config: HttpConfig,
    /// Whether only this computer can connect.
    pub loopback: bool,
    pub board: Board,
    pub metrics: RenderMetrics,
    pub stop: CancellationToken,
    pub limits: Limits,
    pub refusals: Refusals,
    store: Store,
    /// One query at a time, so that browsers cannot take every core from acquisition.
    queries: Arc<Semaphore>,
    streams: Arc<Semaphore>,
}

/// Serves the page, the API, metrics and health checks until `stop` is cancelled.
pub async fn serve(
    listener: TcpListener,
    config: HttpConfig,
    board: Board,
    store: Store,
    metrics: RenderMetrics,
    stop: CancellationToken,
) {
    serve_within(Limits::default(), listener, config, board, store, metrics, stop).await;
}

pub(crate) async fn serve_within(
    limits: Limits,
    listener: TcpListener,
    config: HttpConfig,
    board: Board,
    store: Store,
    metrics: RenderMetrics,
    stop: CancellationToken,
) {
    let loopback = listener.local_addr().is_ok_and(|address| address.ip().is_loopback());
    if !loopback && config.token.is_none() {
        tracing::warn!(
            "anyone who can reach {} can read the page and the API; set `http.token` to prevent it",
            config.listen
        );
    }
    let app = Arc::new(App::new(limits, config, loopback, board, store, metrics, stop));
    let router = api::router()
        .route("/metrics", get(probes::metrics))
        .route_layer(from_fn_with_state(app.clone(), guard::require_token))
        .route("/healthz", get(probes::alive))
        .route("/readyz", get(probes::ready))
        // The page's own files hold no data, and a browser needs them to ask for the token.
        .fallback(assets::serve)
        .layer(from_fn_with_state(app.clone(), guard::screen))
        .with_state(app.clone());
    connection::accept(listener, router, app).await;
}

impl App {
    pub(crate) fn new(
        limits: Limits,
        config: HttpConfig,
        loopback: bool,
        board: Board,
        store: Store,
        metrics: RenderMetrics,
        stop: CancellationToken,
    ) -> Self {
        Self {
            config,
            loopback,
            board,
            metrics,
            stop,
            limits,
            refusals: Refusals::default(),
            store,
            queries: Arc::new(Semaphore::new(1)),
            streams: Arc::new(Semaphore::new(limits.streams)),
        }
    }

    /// Reads the database on a blocking thread, when it is this request's turn.
    pub(crate) async fn query<T: Send + 'static>(
        &self,
        read: impl FnOnce(&Store) -> Result<T, QueryError> + Send + 'static,
    ) -> Result<T, ApiError> {
        fn failed(cause: impl Display) -> ApiError {
            ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, cause.to_string())
        }
        let turn = self.queries.clone().acquire_owned().await.map_err(failed)?;
        let store = self.store.clone();
        let task = tokio::task::spawn_blocking(move || {
            // Held here, since a client that hangs up does not stop its query.
            let _turn = turn;
            read(&store).map_err(failed)
        });
        task.await.map_err(failed)?
    }

    /// A place for a long response, which is freed when dropped.
    pub(crate) fn stream_place(&self) -> Result<OwnedSemaphorePermit, ApiError> {
        self.streams.clone().try_acquire_owned().map_err(|_| {
            self.refusals.count(Limit::Streams);
            let most = self.limits.streams;
            let error = format!("{most} live pages and downloads are open already; close one");
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, error)
        })
    }
}
