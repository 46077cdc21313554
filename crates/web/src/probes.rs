//! The paths that monitoring systems read.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;

use crate::app::App;
use crate::guard::is_trusted;

pub(crate) async fn alive() -> &'static str {
    "ok\n"
}

/// Anyone may learn whether the gateway is ready, but the causes name the plant's addresses.
pub(crate) async fn ready(State(app): State<Arc<App>>, headers: HeaderMap) -> impl IntoResponse {
    let causes = app.board.not_ready();
    if causes.is_empty() {
        return (StatusCode::OK, "ready\n".to_owned());
    }
    let mut text = "not ready\n".to_owned();
    if is_trusted(&app, &headers) {
        text.extend(causes.into_iter().map(|cause| cause + "\n"));
    }
    (StatusCode::SERVICE_UNAVAILABLE, text)
}

pub(crate) async fn metrics(State(app): State<Arc<App>>) -> impl IntoResponse {
    let mut text = (app.metrics)();
    app.refusals.render(&mut text);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}
