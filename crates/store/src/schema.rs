//! The schema's versions, and the way from each to the next.
//!
//! To change the schema, add a script to `migrations/` and list it in [`MIGRATIONS`]. A test opens
//! `tests/fixtures/version-1.db` through every migration. Records are stored as JSON, so a new
//! field needs no migration, as long as it is optional.

use rusqlite::Connection;

/// "GRND": marks a file as ours.
const APPLICATION_ID: i64 = 0x4752_4E44;

/// Entry n takes version n to n + 1. A released entry never changes; a new one comes with a
/// fixture in `tests/fixtures/`.
const MIGRATIONS: &[&str] = &[include_str!("migrations/1.sql")];

pub(crate) const VERSION: i64 = MIGRATIONS.len() as i64;

/// What a file turns out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Identity {
    /// Ours, or still empty (version 0).
    Version(i64),
    Foreign,
}

/// Only reads.
pub(crate) fn identify(sql: &Connection) -> rusqlite::Result<Identity> {
    let number = |query| sql.query_row(query, [], |row| row.get::<_, i64>(0));
    let version = number("PRAGMA user_version")?;
    let is_ours = match number("PRAGMA application_id")? {
        APPLICATION_ID => version > 0,
        0 => version == 0 && number("SELECT count(*) FROM sqlite_schema")? == 0,
        _ => false,
    };
    Ok(if is_ours { Identity::Version(version) } else { Identity::Foreign })
}

/// Brings a file from `version` to [`VERSION`].
pub(crate) fn migrate(sql: &mut Connection, version: i64) -> rusqlite::Result<()> {
    apply(sql, version, MIGRATIONS)
}

/// All steps share one transaction, so after a failure the older program can still run.
fn apply(sql: &mut Connection, version: i64, migrations: &[&str]) -> rusqlite::Result<()> {
    let transaction = sql.transaction()?;
    for (next, script) in (1i64..).zip(migrations).filter(|(next, _)| *next > version) {
        transaction.execute_batch(script)?;
        transaction.execute_batch(&format!(
            "PRAGMA user_version = {next}; PRAGMA application_id = {APPLICATION_ID}"
        ))?;
    }
    transaction.commit()
}

#[cfg(test)]
mod tests {
    use super::*;

    const ADD_COLUMN: &str = "ALTER TABLE machines ADD COLUMN wheel TEXT NOT NULL DEFAULT 'new'";

    fn version_1() -> Connection {
        let mut sql = Connection::open_in_memory().unwrap();
        apply(&mut sql, 0, &MIGRATIONS[..1]).unwrap();
        sql.execute("INSERT INTO machines VALUES ('bore-1', '{}', NULL)", []).unwrap();
        sql
    }

    fn wheel(sql: &Connection) -> rusqlite::Result<String> {
        sql.query_row("SELECT wheel FROM machines", [], |row| row.get(0))
    }

    #[test]
    fn only_the_missing_steps_run_and_rows_survive_them() {
        let mut sql = version_1();
        apply(&mut sql, 1, &[MIGRATIONS[0], ADD_COLUMN]).unwrap();
        assert_eq!(identify(&sql).unwrap(), Identity::Version(2));
        assert_eq!(wheel(&sql).unwrap(), "new");
    }

    #[test]
    fn a_failed_step_undoes_those_before_it() {
        let mut sql = version_1();
        apply(&mut sql, 1, &[MIGRATIONS[0], ADD_COLUMN, "DROP TABLE missing"]).unwrap_err();
        assert_eq!(identify(&sql).unwrap(), Identity::Version(1));
        wheel(&sql).unwrap_err();
    }
}
