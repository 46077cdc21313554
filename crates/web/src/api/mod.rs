//! The read-only JSON API. One table gives both the router and the OpenAPI description.

mod download;
mod history;
mod openapi;
mod status;
mod stream;

use std::fmt::Display;
use std::sync::Arc;

use axum::Router;
use axum::extract::FromRequestParts;
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::routing::get;
use grindgate_core::{CycleRecord, Event};

use self::openapi::Endpoint;
use crate::app::App;
use crate::cycle::CycleDetail;
use crate::error::ApiError;

const PREFIX: &str = "/api/v1";
const DEFAULT_PAGE: usize = 100;
const LARGEST_PAGE: usize = 1000;

fn endpoints() -> Vec<Endpoint> {
    vec![
        Endpoint::new("/status", "getStatus", get(status::gateway))
            .summary("The gateway, its links and every machine, now")
            .json::<status::Status>(),
        Endpoint::new("/machines", "listMachines", get(status::machines))
            .summary("Machines, now")
            .query::<status::MachineParams>()
            .json::<status::MachinePage>(),
        Endpoint::new("/machines/{machine}", "getMachine", get(status::machine))
            .summary("One machine, now")
            .json::<status::Machine>(),
        Endpoint::new("/machines/{machine}/cycles", "listCycles", get(history::cycles))
            .summary("A machine's cycle records, newest first")
            .query::<history::CycleParams>()
            .json::<history::Listing<CycleRecord>>(),
        Endpoint::new("/machines/{machine}/cycles.csv", "downloadCycles", get(download::cycles))
            .summary("Every matching cycle as a table, newest first")
            .query::<history::CycleParams>()
            .csv(),
        Endpoint::new("/machines/{machine}/cycles/{cycle}", "getCycle", get(history::cycle))
            .summary("One cycle with its curves")
            .json::<CycleDetail>(),
        Endpoint::new(
            "/machines/{machine}/cycles/{cycle}/trace.csv",
            "downloadTrace",
            get(download::trace),
        )
        .summary("One cycle as a recording that `grindgate analyze` reads")
        .csv(),
        Endpoint::new("/events", "listEvents", get(history::events))
            .summary("Alarms and dressings, newest first")
            .query::<history::EventParams>()
            .json::<history::Listing<Event>>(),
        Endpoint::new("/stream", "stream", get(stream::open))
            .summary("Live data as server-sent events")
            .query::<stream::StreamParams>()
            .event::<status::Status>("status")
            .event::<stream::CurvePoints>("curve")
            .event::<CycleRecord>("cycle")
            .event::<Event>("event")
            .event::<stream::Missed>("missed"),
        Endpoint::new(
            "/openapi.json",
            "describe",
            get(|| async { openapi::describe(endpoints()) }),
        )
        .summary("This description")
        .json::<serde_json::Value>(),
    ]
}

pub(crate) fn router() -> Router<Arc<App>> {
    endpoints().into_iter().fold(Router::new(), |router, endpoint| {
        router.route(&format!("{PREFIX}{}", endpoint.path), endpoint.handler)
    })
}

/// An extractor whose refusal is an [`ApiError`], like every other.
struct Checked<E>(E);

impl<S: Sync, E> FromRequestParts<S> for Checked<E>
where
    E: FromRequestParts<S, Rejection: Display>,
{
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, ApiError> {
        E::from_request_parts(parts, state).await.map(Self).map_err(|cause| {
            let error = format!("{cause}; {PREFIX}/openapi.json describes the parameters");
            ApiError::new(StatusCode::BAD_REQUEST, error)
        })
    }
}

fn page_size(limit: Option<usize>) -> Result<usize, ApiError> {
    match limit.unwrap_or(DEFAULT_PAGE) {
        size @ 1..=LARGEST_PAGE => Ok(size),
        size => Err(ApiError::new(
            StatusCode::BAD_REQUEST,
            format!("`limit` is {size}; ask for 1 to {LARGEST_PAGE}, and follow `next` for more"),
        )),
    }
}
