//! The paths that monitoring systems read.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::IntoResponse;

use crate::app::App;
use crate::guard::is_trusted;

/// Whether every task is running. A source or a broker that is away is no fault of the gateway's.
pub(crate) async fn alive(State(app): State<Arc<App>>, headers: HeaderMap) -> impl IntoResponse {
    answer("ok", app.board.tasks().faults(), is_trusted(&app, &headers))
}

pub(crate) async fn ready(State(app): State<Arc<App>>, headers: HeaderMap) -> impl IntoResponse {
    answer("ready", app.board.not_ready(), is_trusted(&app, &headers))
}

/// Anyone may learn the answer, but the causes name the plant's machines and addresses.
fn answer(state: &str, causes: Vec<String>, is_trusted: bool) -> (StatusCode, String) {
    if causes.is_empty() {
        return (StatusCode::OK, format!("{state}\n"));
    }
    let mut text = format!("not {state}\n");
    if is_trusted {
        text.extend(causes.into_iter().map(|cause| cause + "\n"));
    }
    (StatusCode::SERVICE_UNAVAILABLE, text)
}

pub(crate) async fn metrics(State(app): State<Arc<App>>) -> impl IntoResponse {
    let mut text = (app.metrics)();
    app.refusals.render(&mut text);
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text)
}
