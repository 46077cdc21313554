//! The history as CSV files.

use std::io;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use futures_util::stream;
use grindgate_core::Trace;
use grindgate_recording::{Channel, Value, Writer};

use super::history::{CycleParams, read_cycle, read_cycles, require_machine};
use super::params::{Checked, page_size};
use crate::CycleTable;
use crate::app::App;
use crate::error::ApiError;

/// Cycles read at a time, and so the most that a download holds in memory.
const BATCH: usize = 250;

fn attachment(machine: &str, name: &str, body: Body) -> impl IntoResponse + use<> {
    let machine = machine.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_");
    let disposition = format!("attachment; filename=\"{machine}-{name}.csv\"");
    let media_type = "text/csv; charset=utf-8".to_owned();
    ([(header::CONTENT_TYPE, media_type), (header::CONTENT_DISPOSITION, disposition)], body)
}

fn unwritable(error: io::Error) -> ApiError {
    ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, format!("the file cannot be made: {error}"))
}

/// A failure part of the way through breaks the connection, so that no short file looks whole.
pub(super) async fn cycles(
    State(app): State<Arc<App>>,
    Checked(Path(machine)): Checked<Path<String>>,
    Checked(Query(mut params)): Checked<Query<CycleParams>>,
) -> Result<impl IntoResponse, ApiError> {
    require_machine(&app, &machine).await?;
    let limited = params.limit.is_some();
    params.limit = Some(if limited { page_size(params.limit)? } else { BATCH });
    let shared = Arc::new((app.stream_place()?, app, machine.clone()));
    let batches = stream::try_unfold(Some((params, true)), move |state| {
        let shared = shared.clone();
        async move {
            let Some((mut params, first)) = state else { return Ok(None) };
            let (_place, app, machine) = &*shared;
            let page = read_cycles(app, machine.clone(), params.clone()).await?;
            let write = || {
                let mut table = CycleTable::new(Vec::new());
                if first {
                    table.write_header()?;
                }
                page.items.iter().try_for_each(|record| table.write(record))?;
                table.finish()
            };
            let bytes = write().map_err(unwritable)?;
            params.cursor = page.next;
            let more = page.next.is_some() && !limited;
            Ok::<_, ApiError>(Some((bytes, more.then_some((params, false)))))
        }
    });
    Ok(attachment(&machine, "cycles", Body::from_stream(batches)))
}

pub(super) async fn trace(
    State(app): State<Arc<App>>,
    Checked(Path((machine, number))): Checked<Path<(String, u64)>>,
) -> Result<impl IntoResponse, ApiError> {
    let (_, trace) = read_cycle(&app, machine.clone(), number).await?;
    let trace = trace.ok_or_else(|| {
        let error = format!("the curves of cycle {number} are no longer kept; see `storage`");
        ApiError::new(StatusCode::NOT_FOUND, error)
    })?;
    let bytes = as_recording(&trace).map_err(unwritable)?;
    Ok(attachment(&machine, &format!("cycle-{number}"), bytes.into()))
}

fn as_recording(trace: &Trace) -> io::Result<Vec<u8>> {
    let numbers = |column: &[f32]| column.iter().map(|&v| Value::Number(v.into())).collect();
    let stages = trace.stage.iter().map(|stage| Value::Text(stage.name().into())).collect();
    let all: [(_, Vec<_>); 3] = [
        (Channel::Power, numbers(&trace.power_kw)),
        (Channel::Stage, stages),
        (Channel::Feed, numbers(&trace.feed_mm_s)),
    ];
    let known = all.into_iter().filter(|(_, column)| column.len() == trace.time_s.len());
    let (channels, columns): (Vec<_>, Vec<_>) = known.unzip();
    let mut writer = Writer::new(Vec::new(), &channels)?;
    for (row, &time_s) in trace.time_s.iter().enumerate() {
        let values: Vec<_> = columns.iter().map(|column| column[row].clone()).collect();
        writer.write_row(time_s.into(), &values)?;
    }
    writer.finish()
}
