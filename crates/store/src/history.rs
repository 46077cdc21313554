//! Read-only queries, newest first. They block, and never hold up the writer.

use std::sync::Arc;

use grindgate_core::{CycleRecord, Dress, DressBasis, Event, FitQuality, Outcome, Severity, Trace};
use rusqlite::types::Value;
use rusqlite::{OptionalExtension, params_from_iter};
use serde::de::DeserializeOwned;

use crate::database::word;
use crate::shared::{QueryError, lock};
use crate::{Store, trace_codec};

/// The most items in a page, whatever the query asks for.
const LONGEST_PAGE: usize = 5000;

/// Part of a query's result.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `cursor` of the next page; `None` on the last.
    pub next: Option<i64>,
}

/// Which of a machine's cycles to list. `None` matches everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct CycleQuery {
    /// The `next` of the page before.
    pub cursor: Option<i64>,
    /// From 1 to 5,000.
    pub limit: usize,
    pub outcome: Option<Outcome>,
    pub fit: Option<FitQuality>,
    pub dress: Option<Dress>,
    pub recipe: Option<String>,
    pub part_id: Option<String>,
    /// Which plunge of its part. A record that does not say counts as the first.
    pub feature: Option<u32>,
    pub dress_basis: Option<DressBasis>,
    /// Only cycles that started at this time or later.
    pub from_ms: Option<i64>,
    /// Only cycles that started before this time.
    pub to_ms: Option<i64>,
}

/// Which events to list. `None` matches everything.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct EventQuery {
    /// The `next` of the page before.
    pub cursor: Option<i64>,
    /// From 1 to 5,000.
    pub limit: usize,
    pub machine: Option<String>,
    pub kind: Option<String>,
    pub severity: Option<Severity>,
}

/// A condition with one parameter, which applies if it has a value.
type Filter = (&'static str, Option<Value>);

impl Store {
    /// The state of the machine's newest commit, saved yet or not. Also puts its last cycles and
    /// its dress advice on the board, where the machine must already be.
    pub fn resume(&self, machine: &str) -> Option<String> {
        let resume = lock(&self.shared().inbox).machines.get(machine).cloned()?;
        let newest = |fit| {
            let page = self.cycles(machine, &CycleQuery { fit, ..CycleQuery::default() }).ok()?;
            page.items.into_iter().next().map(Arc::new)
        };
        let (last, last_good) = (newest(None), newest(Some(FitQuality::Good)));
        // After a reload the board may be ahead of the disk.
        self.shared().board.edit_machine(machine, |status| {
            status.dress = status.dress.take().or(resume.dress);
            status.last_cycle = status.last_cycle.take().or(last);
            status.last_good_cycle = status.last_good_cycle.take().or(last_good);
        });
        (!resume.state.is_empty()).then(|| resume.state.to_string())
    }

    /// A page of a machine's cycles.
    pub fn cycles(
        &self,
        machine: &str,
        query: &CycleQuery,
    ) -> Result<Page<CycleRecord>, QueryError> {
        let filters = [
            ("machine = ?", Some(machine.to_owned().into())),
            ("seq < ?", query.cursor.map(Value::from)),
            ("outcome = ?", query.outcome.map(|outcome| word(&outcome).into())),
            ("fit = ?", query.fit.map(|fit| word(&fit).into())),
            ("dress = ?", query.dress.map(|dress| word(&dress).into())),
            ("recipe = ?", query.recipe.clone().map(Value::from)),
            ("part_id = ?", query.part_id.clone().map(Value::from)),
            (
                "iif(json_valid(record), ifnull(record ->> 'feature', 1), NULL) = ?",
                query.feature.map(Value::from),
            ),
            (
                "iif(json_valid(record), record ->> 'dress_basis', NULL) = ?",
                query.dress_basis.map(|basis| word(&basis).into()),
            ),
            ("time_ms >= ?", query.from_ms.map(Value::from)),
            ("time_ms < ?", query.to_ms.map(Value::from)),
        ];
        self.page("cycles", &filters, query.limit)
    }

    /// A page of events.
    pub fn events(&self, query: &EventQuery) -> Result<Page<Event>, QueryError> {
        let filters = [
            ("machine = ?", query.machine.clone().map(Value::from)),
            ("seq < ?", query.cursor.map(Value::from)),
            ("kind = ?", query.kind.clone().map(Value::from)),
            ("severity = ?", query.severity.map(|severity| word(&severity).into())),
        ];
        self.page("events", &filters, query.limit)
    }

    /// The newest cycle with this number, and its trace unless retention has taken that.
    pub fn cycle(
        &self,
        machine: &str,
        cycle: u64,
    ) -> Result<Option<(CycleRecord, Option<Trace>)>, QueryError> {
        let Ok(cycle) = i64::try_from(cycle) else { return Ok(None) };
        let shared = self.shared();
        let row: Option<(String, Option<Vec<u8>>)> =
            shared.read(&shared.history_reader, |sql| {
                sql.prepare_cached(
                    "SELECT record, data FROM cycles LEFT JOIN traces USING (seq)
                 WHERE machine = ? AND cycle = ? ORDER BY cycles.seq DESC LIMIT 1",
                )?
                .query_row((machine, cycle), |row| Ok((row.get(0)?, row.get(1)?)))
                .optional()
            })?;
        Ok(row.and_then(|(record, trace)| {
            Some((parse(&record)?, trace.and_then(|bytes| trace_codec::decode(&bytes))))
        }))
    }

    fn page<T: DeserializeOwned>(
        &self,
        table: &str,
        filters: &[Filter],
        limit: usize,
    ) -> Result<Page<T>, QueryError> {
        let limit = limit.clamp(1, LONGEST_PAGE);
        let applied = filters.iter().filter_map(|(test, value)| Some((*test, value.as_ref()?)));
        let (tests, values): (Vec<_>, Vec<_>) = applied.unzip();
        let tests: String = tests.iter().flat_map(|test| [" AND ", test]).collect();
        let query = format!("SELECT seq, record FROM {table} WHERE 1{tests} ORDER BY seq DESC");
        let shared = self.shared();
        let mut rows: Vec<(i64, String)> = shared.read(&shared.history_reader, |sql| {
            let mut query = sql.prepare_cached(&query)?;
            let rows = query.query_map(params_from_iter(values), |r| Ok((r.get(0)?, r.get(1)?)))?;
            rows.take(limit + 1).collect()
        })?;
        let has_more = rows.len() > limit;
        rows.truncate(limit);
        let next = rows.last().filter(|_| has_more).map(|(seq, _)| *seq);
        Ok(Page { items: rows.iter().filter_map(|(_, json)| parse(json)).collect(), next })
    }
}

/// One unreadable record must not hide the rest of the history.
fn parse<T: DeserializeOwned>(json: &str) -> Option<T> {
    let skip = |error: &serde_json::Error| tracing::warn!("skipping a stored record: {error}");
    serde_json::from_str(json).inspect_err(skip).ok()
}
