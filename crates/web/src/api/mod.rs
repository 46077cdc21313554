//! The read-only JSON API. One table gives both the router and the OpenAPI description.

mod download;
mod history;
mod openapi;
mod params;
mod status;
mod stream;

use std::sync::Arc;

use axum::Router;
use axum::routing::get;
use grindgate_core::{CycleRecord, Event};

use self::openapi::Endpoint;
use self::params::PREFIX;
use crate::app::App;
use crate::cycle::CycleDetail;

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
