//! What the handlers share.

use std::fmt::Display;
use std::sync::Arc;

use axum::http::StatusCode;
use grindgate_board::Board;
use grindgate_store::{QueryError, Store};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio_util::sync::CancellationToken;

use crate::HttpConfig;
use crate::error::ApiError;
use crate::limits::{Limit, Limits, Refusals};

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
