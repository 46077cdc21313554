//! What goes when the database is too old or too large.
//!
//! By size, the order is: traces, until they are down to a tenth of the limit; then the oldest
//! history; and unsent messages only once no history is left.

use rusqlite::Connection;

use crate::StoreConfig;

/// Rows to a statement: small, so that little more goes than must.
const ROWS_BY_SIZE: i64 = 16;
/// Bounds one call's work, so that commits wait milliseconds even after a limit was cut a lot.
const MOST_ROWS: u64 = 1024;
/// Traces keep this share of the limit, so that the newest cycles always have their curves.
const TRACE_SHARE: i64 = 10;

/// How much was given up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Dropped {
    pub(crate) traces: u64,
    pub(crate) cycles: u64,
    pub(crate) events: u64,
    /// Records that the broker will never get.
    pub(crate) unsent: u64,
}

impl Dropped {
    pub(crate) fn by_kind(self) -> [(&'static str, u64); 4] {
        let Self { traces, cycles, events, unsent } = self;
        [("traces", traces), ("cycles", cycles), ("events", events), ("unsent", unsent)]
    }
}

/// The result of one round of retention.
#[derive(Debug, Default)]
pub(crate) struct Pruned {
    pub(crate) dropped: Dropped,
    /// The outbox no longer has this message or any before it.
    pub(crate) outbox_through: Option<i64>,
    /// Another round has work to do.
    pub(crate) unfinished: bool,
}

fn number(sql: &Connection, query: &str) -> rusqlite::Result<Option<i64>> {
    sql.prepare_cached(query)?.query_row([], |row| row.get(0))
}

fn pages_as_bytes(sql: &Connection, pragma: &str) -> rusqlite::Result<i64> {
    Ok(number(sql, pragma)?.unwrap_or(0) * number(sql, "PRAGMA page_size")?.unwrap_or(0))
}

pub(crate) fn file_bytes(sql: &Connection) -> rusqlite::Result<i64> {
    pages_as_bytes(sql, "PRAGMA page_count")
}

fn used_bytes(sql: &Connection) -> rusqlite::Result<i64> {
    Ok(file_bytes(sql)? - pages_as_bytes(sql, "PRAGMA freelist_count")?)
}

/// Drops what has outlived its days.
pub(crate) fn by_age(
    sql: &mut Connection,
    config: &StoreConfig,
    now_ms: i64,
) -> rusqlite::Result<Pruned> {
    let sql = sql.transaction()?;
    let records_ms = now_ms - config.keep_records_ms();
    let traces_ms = records_ms.max(now_ms - config.keep_traces_ms());
    let dropped = Dropped {
        traces: drop_older(&sql, "traces", traces_ms)?,
        cycles: drop_older(&sql, "cycles", records_ms)?,
        events: drop_older(&sql, "events", records_ms)?,
        unsent: 0,
    };
    sql.commit()?;
    let unfinished = dropped.by_kind().iter().any(|(_, rows)| *rows == MOST_ROWS);
    Ok(Pruned { dropped, outbox_through: None, unfinished })
}

/// Stops at the first row that is young enough, so that rows stamped by a clock that had not been
/// set yet last as long as those before them.
fn drop_older(sql: &Connection, table: &str, cutoff_ms: i64) -> rusqlite::Result<u64> {
    let query = format!("SELECT seq, stored_ms FROM {table} ORDER BY seq LIMIT {MOST_ROWS}");
    let mut through = 0;
    for row in sql.prepare_cached(&query)?.query_map([], |row| Ok((row.get(0)?, row.get(1)?)))? {
        let (seq, stored_ms): (i64, i64) = row?;
        if stored_ms >= cutoff_ms {
            break;
        }
        through = seq;
    }
    drop_through(sql, table, through)
}

fn drop_through(sql: &Connection, table: &str, seq: i64) -> rusqlite::Result<u64> {
    Ok(sql.prepare_cached(&format!("DELETE FROM {table} WHERE seq <= ?"))?.execute([seq])? as u64)
}

/// The `seq` that ends a table's oldest few rows; `None` if it is empty.
fn oldest_few(sql: &Connection, table: &str) -> rusqlite::Result<Option<i64>> {
    let few = format!("SELECT seq FROM {table} ORDER BY seq LIMIT {ROWS_BY_SIZE}");
    number(sql, &format!("SELECT max(seq) FROM ({few})"))
}

/// An estimate, since an exact sum would read every trace.
fn trace_bytes(sql: &Connection) -> rusqlite::Result<i64> {
    let query = "SELECT ((SELECT max(seq) FROM traces) - (SELECT min(seq) FROM traces) + 1)
        * (SELECT sum(size) / count(*)
           FROM (SELECT length(data) AS size FROM traces ORDER BY seq LIMIT 16))";
    Ok(number(sql, query)?.unwrap_or(0))
}

/// Drops rows until `max_bytes` are in use. Unsent messages go only if `even_unsent`.
pub(crate) fn by_size(
    sql: &mut Connection,
    max_bytes: i64,
    even_unsent: bool,
) -> rusqlite::Result<Pruned> {
    let mut pruned = Pruned::default();
    if used_bytes(sql)? <= max_bytes {
        return Ok(pruned);
    }
    let sql = sql.transaction()?;
    pruned.unfinished = true;
    for _ in 0..MOST_ROWS as i64 / ROWS_BY_SIZE {
        if !drop_few(&sql, max_bytes, even_unsent, &mut pruned)? || used_bytes(&sql)? <= max_bytes {
            pruned.unfinished = false;
            break;
        }
    }
    sql.commit()?;
    Ok(pruned)
}

/// Whether anything could be dropped.
fn drop_few(
    sql: &Connection,
    max_bytes: i64,
    even_unsent: bool,
    pruned: &mut Pruned,
) -> rusqlite::Result<bool> {
    let dropped = &mut pruned.dropped;
    let oldest_ms = |table: &str| {
        number(sql, &format!("SELECT (SELECT stored_ms FROM {table} ORDER BY seq LIMIT 1)"))
    };
    let events_first =
        oldest_ms("events")?.unwrap_or(i64::MAX) < oldest_ms("cycles")?.unwrap_or(i64::MAX);
    if trace_bytes(sql)? > max_bytes / TRACE_SHARE
        && let Some(seq) = oldest_few(sql, "traces")?
    {
        dropped.traces += drop_through(sql, "traces", seq)?;
    } else if events_first && let Some(seq) = oldest_few(sql, "events")? {
        dropped.events += drop_through(sql, "events", seq)?;
    } else if let Some(seq) = oldest_few(sql, "cycles")? {
        dropped.traces += drop_through(sql, "traces", seq)?;
        dropped.cycles += drop_through(sql, "cycles", seq)?;
    } else if even_unsent && let Some(seq) = oldest_few(sql, "outbox")? {
        drop_through(sql, "outbox", seq)?;
        pruned.outbox_through = Some(seq);
    } else {
        return Ok(false);
    }
    Ok(true)
}

/// Gives free pages back to the disk while the file is well over its limit, as it is after the
/// limit was lowered. Returns whether there are more to give.
pub(crate) fn shrink(sql: &Connection, max_bytes: i64) -> rusqlite::Result<bool> {
    // A file just over the limit is left alone: its free pages are about to be used again.
    let is_loose = || -> rusqlite::Result<bool> {
        Ok(file_bytes(sql)? > used_bytes(sql)?.max(max_bytes) + (1 << 20))
    };
    if !is_loose()? {
        return Ok(false);
    }
    let before = file_bytes(sql)?;
    let mut vacuum = sql.prepare("PRAGMA incremental_vacuum(1024)")?;
    // The pragma frees one page at each step.
    vacuum.query_map([], |_| Ok(()))?.try_for_each(|step| step)?;
    Ok(file_bytes(sql)? < before && is_loose()?)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schema;

    const DAY_MS: i64 = 86_400_000;

    /// A cycle, a trace, an event and an unsent message for each of these days.
    fn history(days: &[i64]) -> Connection {
        let mut sql = Connection::open_in_memory().unwrap();
        schema::migrate(&mut sql, 0).unwrap();
        for ms in days.iter().map(|day| day * DAY_MS) {
            sql.execute_batch(&format!(
                "INSERT INTO cycles VALUES (NULL, {ms}, 'm', 1, 0, '', '', '', '', NULL, '');
                 INSERT INTO traces VALUES (NULL, {ms}, x'00');
                 INSERT INTO events VALUES (NULL, {ms}, 'm', '', '', '');
                 INSERT INTO outbox VALUES (NULL, {ms}, 'm', 'cycle', '');"
            ))
            .unwrap();
        }
        sql
    }

    #[test]
    fn age_takes_traces_sooner_than_records_and_never_unsent_messages() {
        let mut sql = history(&[100, 500, 960, 990]);
        let pruned = by_age(&mut sql, &StoreConfig::default(), 1000 * DAY_MS).unwrap();
        assert_eq!(pruned.dropped, Dropped { traces: 3, cycles: 1, events: 1, unsent: 0 });
        assert_eq!(number(&sql, "SELECT count(*) FROM outbox").unwrap(), Some(4));
    }

    #[test]
    fn rows_stamped_before_the_clock_was_set_are_not_taken_for_old() {
        let mut sql = history(&[19_999, 0, 0, 20_000]);
        let pruned = by_age(&mut sql, &StoreConfig::default(), 20_000 * DAY_MS).unwrap();
        assert_eq!(pruned.dropped, Dropped::default());
    }
}
