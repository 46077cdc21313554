//! The map of paths.

use std::sync::Arc;

use axum::middleware::from_fn_with_state;
use axum::routing::get;
use grindgate_board::Board;
use grindgate_store::Store;
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use crate::app::{App, RenderMetrics};
use crate::limits::Limits;
use crate::{HttpConfig, api, assets, connection, guard, probes};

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
