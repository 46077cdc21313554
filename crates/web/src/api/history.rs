//! Stored cycles and events, a page at a time.

use std::sync::Arc;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use grindgate_core::{CycleRecord, Dress, DressBasis, Event, FitQuality, Outcome, Severity, Trace};
use grindgate_store::{CycleQuery, EventQuery, Page};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::params::{Checked, page_size};
use super::status::unknown_machine;
use crate::app::App;
use crate::cycle::CycleDetail;
use crate::error::ApiError;

#[derive(Clone, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct CycleParams {
    /// The `next` of the page before.
    pub cursor: Option<i64>,
    /// The most to return: 100 unless given, and in a CSV table no limit unless given.
    #[schemars(range(min = 1, max = 1000))]
    pub limit: Option<usize>,
    /// Only cycles that ended like this.
    outcome: Option<Outcome>,
    /// Only cycles whose fit is of this quality.
    fit: Option<FitQuality>,
    /// Only cycles with this dress advice.
    dress: Option<Dress>,
    /// Only cycles whose dress advice rests on this.
    dress_basis: Option<DressBasis>,
    /// Only cycles of the recipe with exactly this name.
    recipe: Option<String>,
    /// Only cycles of the part with exactly this id.
    part_id: Option<String>,
    /// Only this plunge of each part, counted from 1.
    feature: Option<u32>,
    /// Only cycles that started at this time or later, in epoch milliseconds.
    from_ms: Option<i64>,
    /// Only cycles that started before this time, in epoch milliseconds.
    to_ms: Option<i64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct EventParams {
    /// The `next` of the page before.
    cursor: Option<i64>,
    /// The most to return: 100 unless given.
    #[schemars(range(min = 1, max = 1000))]
    limit: Option<usize>,
    /// Only this machine's events.
    machine: Option<String>,
    /// Only events of this kind, such as `dressing`.
    kind: Option<String>,
    /// Only events of this severity.
    severity: Option<Severity>,
}

/// Part of a list, newest first.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "{T}Page")]
pub(super) struct Listing<T> {
    items: Vec<T>,
    /// Pass this as `cursor` for the next page. Left out on the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<i64>,
}

impl<T> From<Page<T>> for Listing<T> {
    fn from(Page { items, next, .. }: Page<T>) -> Self {
        Self { items, next }
    }
}

/// A machine that has left the configuration still has its history. One with neither is a typo.
pub(super) async fn require_machine(app: &App, id: &str) -> Result<(), ApiError> {
    if app.board.machine(id).is_some() {
        return Ok(());
    }
    let machine = id.to_owned();
    let mut any = CycleQuery::default();
    any.limit = 1;
    let stored = app.query(move |store| store.cycles(&machine, &any)).await?;
    if stored.items.is_empty() { Err(unknown_machine(id)) } else { Ok(()) }
}

pub(super) async fn read_cycles(
    app: &App,
    machine: String,
    params: CycleParams,
) -> Result<Page<CycleRecord>, ApiError> {
    let mut query = CycleQuery::default();
    query.cursor = params.cursor;
    query.limit = page_size(params.limit)?;
    query.outcome = params.outcome;
    query.fit = params.fit;
    query.dress = params.dress;
    query.dress_basis = params.dress_basis;
    query.feature = params.feature;
    query.recipe = params.recipe;
    query.part_id = params.part_id;
    query.from_ms = params.from_ms;
    query.to_ms = params.to_ms;
    app.query(move |store| store.cycles(&machine, &query)).await
}

pub(super) async fn read_cycle(
    app: &App,
    machine: String,
    number: u64,
) -> Result<(CycleRecord, Option<Trace>), ApiError> {
    require_machine(app, &machine).await?;
    app.query(move |store| store.cycle(&machine, number)).await?.ok_or_else(|| {
        let error = format!("there is no cycle {number}: it has yet to end, or is no longer kept");
        ApiError::new(StatusCode::NOT_FOUND, error)
    })
}

pub(super) async fn cycles(
    State(app): State<Arc<App>>,
    Checked(Path(machine)): Checked<Path<String>>,
    Checked(Query(params)): Checked<Query<CycleParams>>,
) -> Result<Json<Listing<CycleRecord>>, ApiError> {
    require_machine(&app, &machine).await?;
    Ok(Json(read_cycles(&app, machine, params).await?.into()))
}

pub(super) async fn cycle(
    State(app): State<Arc<App>>,
    Checked(Path((machine, number))): Checked<Path<(String, u64)>>,
) -> Result<Json<CycleDetail>, ApiError> {
    let (record, trace) = read_cycle(&app, machine, number).await?;
    Ok(Json(CycleDetail::new(record, trace.as_ref())))
}

pub(super) async fn events(
    State(app): State<Arc<App>>,
    Checked(Query(params)): Checked<Query<EventParams>>,
) -> Result<Json<Listing<Event>>, ApiError> {
    let EventParams { cursor, limit, machine, kind, severity } = params;
    if let Some(machine) = &machine {
        require_machine(&app, machine).await?;
    }
    let mut query = EventQuery::default();
    query.cursor = cursor;
    query.limit = page_size(limit)?;
    query.machine = machine;
    query.kind = kind;
    query.severity = severity;
    Ok(Json(app.query(move |store| store.events(&query)).await?.into()))
}
