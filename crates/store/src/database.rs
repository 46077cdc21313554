//! The writing connection's statements.

use std::collections::BTreeMap;

use grindgate_core::DressAdvice;
use rusqlite::{Connection, OptionalExtension, params};
use serde::Serialize;

use crate::Lane;
use crate::backlog::{Entry, to_json};
use crate::ledger::Places;
use crate::shared::{Machines, Resume};

/// The word that a unit enum has in JSON.
pub(crate) fn word(value: &impl Serialize) -> String {
    to_json(value).trim_matches('"').to_owned()
}

pub(crate) fn load_machines(sql: &Connection) -> rusqlite::Result<Machines> {
    let mut query = sql.prepare("SELECT machine, state, dress FROM machines")?;
    let rows = query.query_map([], |row| {
        let dress: Option<String> = row.get(2)?;
        let dress = dress.and_then(|json| serde_json::from_str(&json).ok());
        Ok((row.get(0)?, Resume { state: row.get(1)?, dress }))
    })?;
    rows.collect()
}

pub(crate) fn load_places(sql: &Connection) -> rusqlite::Result<Places> {
    let number = |query| sql.query_row(query, [], |row| row.get::<_, Option<i64>>(0));
    let newest = number("SELECT max(seq) FROM outbox")?;
    let last_seq = newest.max(number("SELECT max(delivered) FROM lanes")?).unwrap_or(0);
    let gone = number("SELECT min(seq) - 1 FROM outbox")?.unwrap_or(last_seq);
    let mut delivered = BTreeMap::new();
    for lane in Lane::ALL {
        let query = "SELECT delivered FROM lanes WHERE lane = ?";
        let place: Option<i64> = sql.query_row(query, [lane.name()], |r| r.get(0)).optional()?;
        delivered.extend(place.map(|place| (lane, place.max(gone))));
    }
    if delivered.is_empty() {
        delivered.insert(Lane::Json, gone);
    }
    Ok(Places { last_seq, delivered })
}

/// Everything that one transaction writes.
pub(crate) struct Changes<'a> {
    pub(crate) entries: &'a [Entry],
    /// States to write besides those of `entries`, and newer than them.
    pub(crate) machines: Option<&'a Machines>,
    pub(crate) places: &'a Places,
    pub(crate) lanes_moved: bool,
}

pub(crate) fn save(sql: &mut Connection, changes: &Changes<'_>) -> rusqlite::Result<()> {
    let sql = sql.transaction()?;
    let cleared = changes.places.cleared();
    // Clearing first lets the new messages take the old ones' place in their page.
    if changes.lanes_moved {
        sql.prepare_cached("DELETE FROM outbox WHERE seq <= ?")?.execute([cleared])?;
        sql.prepare_cached("DELETE FROM lanes")?.execute([])?;
        for (lane, delivered) in &changes.places.delivered {
            sql.prepare_cached("INSERT INTO lanes VALUES (?, ?)")?
                .execute(params![lane.name(), delivered])?;
        }
    }
    for entry in changes.entries {
        save_history(&sql, entry)?;
        save_machine(&sql, &entry.machine, &entry.state, entry.dress.as_ref())?;
        for message in entry.messages.iter().filter(|message| message.seq > cleared) {
            let (seq, kind) = (message.seq, message.kind.name());
            sql.prepare_cached("INSERT OR REPLACE INTO outbox VALUES (?, ?, ?, ?, ?)")?
                .execute(params![seq, message.stored_ms, message.machine, kind, message.payload])?;
        }
    }
    for (machine, resume) in changes.machines.into_iter().flatten() {
        save_machine(&sql, machine, &resume.state, resume.dress.as_ref())?;
    }
    sql.commit()
}

/// An empty state or missing advice leaves what is there.
fn save_machine(
    sql: &Connection,
    machine: &str,
    state: &str,
    dress: Option<&DressAdvice>,
) -> rusqlite::Result<usize> {
    sql.prepare_cached(
        "INSERT INTO machines VALUES (?1, ?2, ?3)
         ON CONFLICT DO UPDATE SET state = iif(?2 = '', state, ?2), dress = ifnull(?3, dress)",
    )?
    .execute(params![machine, state, dress.map(to_json)])
}

fn save_history(sql: &Connection, entry: &Entry) -> rusqlite::Result<()> {
    if let Some(cycle) = &entry.cycle {
        let record = &cycle.record;
        let seq = sql
            .prepare_cached("INSERT INTO cycles VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")?
            .insert(params![
                entry.stored_ms,
                entry.machine,
                i64::try_from(record.cycle).unwrap_or(i64::MAX),
                record.time_ms,
                word(&record.measured.outcome),
                word(&record.measured.fit),
                word(&record.dress),
                record.recipe,
                record.part_id,
                cycle.json,
            ])?;
        if let Some(trace) = &entry.trace {
            sql.prepare_cached("INSERT OR REPLACE INTO traces VALUES (?, ?, ?)")?
                .execute(params![seq, entry.stored_ms, trace])?;
        }
    }
    for event in &entry.events {
        let (kind, severity) = (&event.record.kind, word(&event.record.severity));
        sql.prepare_cached("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?)")?.execute(params![
            entry.stored_ms,
            entry.machine,
            kind,
            severity,
            event.json
        ])?;
    }
    Ok(())
}
