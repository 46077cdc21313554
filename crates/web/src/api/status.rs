//! The gateway and its machines, now.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use grindgate_board::{
    Board, BrokerStatus, MachineStatus, SignalStatus, SourceStatus, StoreStatus,
};
use grindgate_core::{
    CycleRecord, DressAdvice, FeedAdvice, FitQuality, LiveEstimate, Outcome, Stage,
};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::params::{Checked, page_size};
use crate::app::App;
use crate::error::ApiError;

/// The gateway, now.
#[derive(Serialize, JsonSchema)]
pub(super) struct Status {
    gateway: String,
    version: &'static str,
    /// The gateway's clock, in epoch milliseconds.
    time_ms: i64,
    pub machines: Vec<Machine>,
    sources: BTreeMap<String, SourceStatus>,
    broker: BrokerStatus,
    store: StoreStatus,
}

impl Status {
    /// With every machine, or `only` one.
    pub(super) fn read(board: &Board, only: Option<&str>) -> Self {
        let machines = match only {
            Some(id) => board.machine(id).map(|one| (id.to_owned(), one)).into_iter().collect(),
            None => board.machines(),
        };
        Self {
            gateway: board.gateway().into(),
            version: env!("CARGO_PKG_VERSION"),
            time_ms: now_ms(),
            machines: machines.into_iter().map(|(id, status)| Machine::new(id, status)).collect(),
            sources: board.sources(),
            broker: board.broker(),
            store: board.store(),
        }
    }
}

/// One machine, now. A live value is left out while its signal is not good.
#[derive(Serialize, JsonSchema)]
pub(super) struct Machine {
    pub id: String,
    /// Whether power is arriving, without which nothing about the machine is current.
    live: bool,
    signals: BTreeMap<&'static str, SignalStatus>,
    recipe: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    stage: Option<Stage>,
    /// The stage signal says that a cycle is running, and not in which stage.
    running: bool,
    /// Total spindle power.
    #[serde(skip_serializing_if = "Option::is_none")]
    power_kw: Option<f64>,
    /// Idle power plus drag: the level that grinding power and its band are counted from.
    #[serde(skip_serializing_if = "Option::is_none")]
    baseline_kw: Option<f64>,
    /// The recipe's band of grinding power.
    #[serde(skip_serializing_if = "Option::is_none")]
    power_band_kw: Option<[f64; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    estimate: Option<LiveEstimate>,
    /// Left out once it has lapsed.
    #[serde(skip_serializing_if = "Option::is_none")]
    feed: Option<FeedAdvice>,
    #[serde(skip_serializing_if = "Option::is_none")]
    dress: Option<DressAdvice>,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_cycle: Option<CycleSummary>,
    /// The newest cycle with a good fit.
    #[serde(skip_serializing_if = "Option::is_none")]
    last_good_cycle: Option<CycleSummary>,
}

impl Machine {
    fn new(id: String, status: MachineStatus) -> Self {
        let live = status.is_live();
        Self {
            id,
            live,
            signals: status.signals.into_iter().map(|(signal, s)| (signal.name(), s)).collect(),
            recipe: status.recipe,
            stage: status.stage,
            running: status.running,
            power_kw: status.power_kw.filter(|kw| kw.is_finite()),
            baseline_kw: status.baseline_kw.filter(|kw| kw.is_finite()),
            power_band_kw: status.power_band_kw,
            estimate: status.estimate.filter(|_| live),
            feed: status.feed.filter(|advice| advice.valid_until_ms >= now_ms()),
            dress: status.dress,
            last_cycle: status.last_cycle.as_deref().map(CycleSummary::new),
            last_good_cycle: status.last_good_cycle.as_deref().map(CycleSummary::new),
        }
    }
}

/// The main fields of a cycle record.
#[derive(Serialize, JsonSchema)]
struct CycleSummary {
    cycle: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    part: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    feature: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    features: Option<u32>,
    outcome: Outcome,
    fit: FitQuality,
    duration_s: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    time_ms: Option<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tau_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    tau_limit_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    feed_override_pct: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    spark_out_needed_s: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    spark_out_strokes_needed: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cut_kw: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cut_limit_kw: Option<f64>,
}

impl CycleSummary {
    fn new(record: &CycleRecord) -> Self {
        Self {
            cycle: record.cycle,
            part: record.part,
            feature: record.feature,
            features: record.features,
            outcome: record.measured.outcome,
            fit: record.measured.fit,
            duration_s: record.measured.duration_s,
            time_ms: record.time_ms,
            tau_s: record.measured.tau_s,
            tau_limit_s: record.tau_limit_s,
            feed_override_pct: record.feed_override_pct,
            spark_out_needed_s: record.spark_out_needed_s,
            spark_out_strokes_needed: record.spark_out_strokes_needed,
            cut_kw: record.measured.cut_kw,
            cut_limit_kw: record.cut_limit_kw,
        }
    }
}

pub(super) fn now_ms() -> i64 {
    let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
    i64::try_from(since_epoch.as_millis()).unwrap_or(i64::MAX)
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct MachineParams {
    /// The `next` of the page before.
    cursor: Option<String>,
    /// The most to return: 100 unless given.
    #[schemars(range(min = 1, max = 1000))]
    limit: Option<usize>,
}

/// Machines, in order of id.
#[derive(Serialize, JsonSchema)]
pub(super) struct MachinePage {
    items: Vec<Machine>,
    /// Pass this as `cursor` for the next page. Left out on the last.
    #[serde(skip_serializing_if = "Option::is_none")]
    next: Option<String>,
}

pub(super) async fn gateway(State(app): State<Arc<App>>) -> Json<Status> {
    Json(Status::read(&app.board, None))
}

pub(super) async fn machines(
    State(app): State<Arc<App>>,
    Checked(Query(params)): Checked<Query<MachineParams>>,
) -> Result<Json<MachinePage>, ApiError> {
    let size = page_size(params.limit)?;
    let machines = app.board.machines().into_iter();
    let mut rest = machines.filter(|(id, _)| Some(id) > params.cursor.as_ref());
    let items: Vec<_> = rest.by_ref().take(size).map(|(id, s)| Machine::new(id, s)).collect();
    let next = rest.next().and(items.last()).map(|last| last.id.clone());
    Ok(Json(MachinePage { items, next }))
}

pub(super) async fn machine(
    State(app): State<Arc<App>>,
    Checked(Path(id)): Checked<Path<String>>,
) -> Result<Json<Machine>, ApiError> {
    let status = app.board.machine(&id).ok_or_else(|| unknown_machine(&id))?;
    Ok(Json(Machine::new(id, status)))
}

pub(super) fn unknown_machine(id: &str) -> ApiError {
    let error = format!("there is no machine {id:?}; /api/v1/machines lists them");
    ApiError::new(StatusCode::NOT_FOUND, error)
}
