//! A damaged database: noticing it, setting it aside, and saving what can be read.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use grindgate_board::Pulse;
use rusqlite::types::Value;
use rusqlite::{Connection, Error, ErrorCode, OpenFlags, params_from_iter};

use crate::backlog::now_ms;
use crate::disk::DataDir;
use crate::retention;

const ASIDE_PREFIX: &str = "damaged-";
/// A larger file is not read through at start, which would leave the machines unwatched for
/// minutes on an SD card. Its damage is found when a query or a commit meets it.
const CHECKED_UP_TO_BYTES: i64 = 32 << 20;
/// The newest cycles and events that move to the new file. The rest stay in the old one.
const HISTORY_ROWS: usize = 10_000;

/// Whether the file itself is at fault, rather than the disk or its space.
pub(crate) fn is_damage(error: &Error) -> bool {
    let is_bad_cell = matches!(
        error,
        Error::InvalidColumnType(..) | Error::Utf8Error(..) | Error::FromSqlConversionFailure(..)
    );
    let code = error.sqlite_error_code();
    is_bad_cell || matches!(code, Some(ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase))
}

/// Reads a small file through, and fails if it is damaged.
pub(crate) fn check(sql: &Connection) -> rusqlite::Result<()> {
    if retention::file_bytes(sql)? > CHECKED_UP_TO_BYTES {
        return Ok(());
    }
    let verdict: String = sql.query_row("PRAGMA quick_check(1)", [], |row| row.get(0))?;
    if verdict == "ok" {
        return Ok(());
    }
    let code = rusqlite::ffi::Error::new(rusqlite::ffi::SQLITE_CORRUPT);
    Err(Error::SqliteFailure(code, Some(verdict.replace('\n', " "))))
}

/// Renames the database and its log. No connection may be open.
pub(crate) fn set_aside(dir: &DataDir, cause: &str) -> io::Result<PathBuf> {
    let name = |ms: i64| dir.path().join(format!("{ASIDE_PREFIX}{ms}.db"));
    let aside = (now_ms()..).map(name).find(|path| !path.exists()).unwrap_or_else(|| name(0));
    // The log goes first: one left behind would be replayed into the new file.
    for extension in ["db-wal", "db-shm", "db"] {
        let from = dir.database().with_extension(extension);
        if from.exists() {
            fs::rename(from, aside.with_extension(extension))?;
        }
    }
    tracing::error!("the database is damaged ({cause}), and is now {}", aside.display());
    Ok(aside)
}

/// The name of the file that was last set aside, while it is still there.
pub(crate) fn newest_aside(dir: &DataDir) -> Option<String> {
    let names = fs::read_dir(dir.path()).ok()?.flatten().flat_map(|e| e.file_name().into_string());
    names.filter(|name| name.starts_with(ASIDE_PREFIX) && name.ends_with(".db")).max()
}

/// The alarm stands, across restarts too, until someone has taken the damaged file away.
pub(crate) fn alarm(dir: &DataDir) -> Option<String> {
    let name = newest_aside(dir)?;
    Some(format!(
        "the database was damaged and has been set aside as {name}; what could be read of it was \
         kept. Check the disk, then move that file out of the data directory."
    ))
}

/// Copies the wheel states, the outbox and recent history into a new database, as far as they can
/// be read, and returns how many messages are missing between those saved. An error is the new
/// file's, never the old one's.
pub(crate) fn salvage(aside: &Path, sql: &mut Connection, pulse: &Pulse) -> rusqlite::Result<u64> {
    let Ok(old) = Connection::open_with_flags(aside, OpenFlags::SQLITE_OPEN_READ_ONLY) else {
        return Ok(0);
    };
    // Lets SQLite read a file that is shorter than its header says.
    let _ = old.execute_batch("PRAGMA writable_schema = ON; PRAGMA cell_size_check = ON");
    let sql = sql.transaction()?;
    let tables = [
        ("machines", "rowid", usize::MAX),
        ("lanes", "lane", usize::MAX),
        ("outbox", "seq", usize::MAX),
        ("cycles", "seq", HISTORY_ROWS),
        ("events", "seq", HISTORY_ROWS),
    ];
    for (table, key, limit) in tables {
        let mut copied = 0;
        // Reading from each end in turn gets the rows on both sides of a bad page.
        for direction in ["DESC", "ASC"] {
            let query = format!("SELECT * FROM {table} ORDER BY {key} {direction}");
            copied += copy(&old, &query, &sql, table, limit - copied, pulse)?;
        }
        tracing::warn!("{copied} rows of `{table}` were saved from the damaged database");
    }
    let holes = "SELECT ifnull(max(seq) - min(seq) + 1 - count(*), 0) FROM outbox";
    let missing = sql.query_row(holes, [], |row| row.get::<_, i64>(0)).unwrap_or(0);
    sql.commit()?;
    Ok(missing.unsigned_abs())
}

fn copy(
    old: &Connection,
    query: &str,
    new: &Connection,
    table: &str,
    limit: usize,
    pulse: &Pulse,
) -> rusqlite::Result<usize> {
    let columns = columns(new, table)?;
    let Ok(mut query) = old.prepare(query) else { return Ok(0) };
    let Ok(mut rows) = query.query([]) else { return Ok(0) };
    let marks = vec!["?"; columns.len()].join(", ");
    let mut insert = new.prepare(&format!("INSERT OR IGNORE INTO {table} VALUES ({marks})"))?;
    let mut copied = 0;
    while copied < limit
        && let Ok(Some(row)) = rows.next()
    {
        pulse.beat();
        // A cell of the wrong type would be taken for damage again in the new file.
        let cell = |(name, is_text): &(String, bool)| match is_text {
            true => row.get::<_, Option<String>>(name.as_str()).map(Value::from),
            false => row.get::<_, Option<i64>>(name.as_str()).map(Value::from),
        };
        if let Ok(cells) = columns.iter().map(cell).collect::<Result<Vec<_>, _>>() {
            copied += insert.execute(params_from_iter(cells))?;
        }
    }
    Ok(copied)
}

/// Each column's name, and whether it holds text rather than integers.
fn columns(sql: &Connection, table: &str) -> rusqlite::Result<Vec<(String, bool)>> {
    let mut query = sql.prepare("SELECT name, type = 'TEXT' FROM pragma_table_info(?)")?;
    query.query_map([table], |row| Ok((row.get(0)?, row.get(1)?)))?.collect()
}
