//! The database file as the writer sees it: kept open, within its limits, and replaced if damaged.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use grindgate_board::Pulse;
use rusqlite::{Connection, ErrorCode};

use crate::backlog::now_ms;
use crate::database::{self, Changes};
use crate::disk::{self, ConnectError, DataDir};
use crate::ledger::Places;
use crate::retention::{self, Dropped, Pruned};
use crate::shared::{Machines, Shared, lock};
use crate::{OpenError, StoreConfig, recovery};

/// How often age is looked at. Doing it for every commit would write more pages.
const AGE_INTERVAL: Duration = Duration::from_secs(600);
/// The free pages kept within a file that cannot grow: two of the largest transactions. A new
/// file may still grow to twice this, out of the reserve.
const HEADROOM_BYTES: i64 = 1 << 20;

pub(crate) struct DatabaseFile {
    dir: DataDir,
    /// The writer's. It is kept here since salvage, which can take minutes, must beat too.
    pub(crate) pulse: Pulse,
    /// `None` while it cannot be opened.
    sql: Option<Connection>,
    /// A file that was set aside and has yet to be salvaged.
    aside: Option<PathBuf>,
    /// Messages lost to damage and not yet counted.
    lost_unsent: u64,
    /// While the disk is full, the size that the file must stay within.
    frozen_bytes: Option<i64>,
    damage_alarm: Option<String>,
    /// When, and under which limits, age was last looked at.
    aged: Option<(Instant, StoreConfig)>,
}

impl DatabaseFile {
    /// Opens the file and reads what the gateway resumes from.
    pub(crate) fn open(dir: DataDir, pulse: Pulse) -> Result<(Self, Machines, Places), OpenError> {
        let mut file = Self {
            dir,
            pulse,
            sql: None,
            aside: None,
            lost_unsent: 0,
            frozen_bytes: None,
            damage_alarm: None,
            aged: None,
        };
        let path = file.dir.database();
        let mut loaded = file.connect_and_load();
        if let Err(ConnectError::Sql(error)) = &loaded
            && recovery::is_damage(error)
        {
            file.set_aside(&error.to_string()).map_err(|e| OpenError::unusable(&path, e))?;
            loaded = file.connect_and_load();
        }
        if matches!(loaded, Err(ConnectError::Sql(_))) && file.dir.is_full() {
            file.dir.release_reserve();
            loaded = file.connect_and_load().or_else(|_| {
                file.sql = None;
                let sql = file.dir.connect_without_room()?;
                sql.as_ref().map_or_else(|| Ok(Default::default()), load)
            });
        }
        // An empty database beside a damaged one: the last run ended before it could salvage that.
        if file.aside.is_none() && loaded.as_ref().is_ok_and(|(machines, _)| machines.is_empty()) {
            file.aside = recovery::newest_aside(&file.dir).map(|name| file.dir.path().join(name));
            if file.aside.is_some() {
                loaded = file.connect_and_load().or(loaded);
            }
        }
        file.damage_alarm = recovery::alarm(&file.dir);
        match loaded {
            Ok((machines, places)) => Ok((file, machines, places)),
            Err(ConnectError::Refused(error)) => Err(error),
            Err(ConnectError::Sql(error)) => Err(OpenError::unusable(&path, error)),
        }
    }

    pub(crate) fn path(&self) -> PathBuf {
        self.dir.database()
    }

    fn connect_and_load(&mut self) -> Result<(Machines, Places), ConnectError> {
        let sql = self.connection()?;
        recovery::check(sql)?;
        load(sql)
    }

    fn connection(&mut self) -> Result<&mut Connection, ConnectError> {
        let sql = self.sql.take().map_or_else(|| self.dir.connect(), Ok)?;
        let sql = self.sql.insert(sql);
        if let Some(aside) = &self.aside {
            self.lost_unsent += recovery::salvage(aside, sql, &self.pulse)?;
            self.aside = None;
        }
        Ok(sql)
    }

    fn set_aside(&mut self, cause: &str) -> std::io::Result<()> {
        self.sql = None;
        let aside = recovery::set_aside(&self.dir, cause)?;
        self.aside.get_or_insert(aside);
        self.damage_alarm = recovery::alarm(&self.dir);
        Ok(())
    }

    /// Swaps a damaged file for a new one with what can be saved from it.
    pub(crate) fn replace(&mut self, shared: &Shared, cause: &str) {
        let replaced = shared.without_readers(|| {
            // Whatever readers reported meanwhile was about the old file.
            lock(&shared.inbox).damage = None;
            self.set_aside(cause).map_err(|error| error.to_string())?;
            self.connection().map(drop).map_err(|error| error.to_string())
        });
        if let Err(error) = replaced {
            tracing::error!("cannot replace the damaged database: {error}");
        }
        lock(&shared.inbox).machines_unsaved = true;
    }

    /// Writes one transaction, mending what can be mended. An error is the cause, for the alarm.
    pub(crate) fn save(&mut self, shared: &Shared, changes: &Changes<'_>) -> Result<(), String> {
        let Err(error) = self.try_save(changes) else { return Ok(()) };
        match &error {
            ConnectError::Sql(error) if recovery::is_damage(error) => {
                self.replace(shared, &error.to_string());
            }
            ConnectError::Sql(error)
                if error.sqlite_error_code() == Some(ErrorCode::DiskFull) || self.dir.is_full() =>
            {
                self.make_room(shared).map_err(|error| error.to_string())?;
            }
            _ => return Err(error.to_string()),
        }
        self.try_save(changes).map_err(|error| error.to_string())
    }

    fn try_save(&mut self, changes: &Changes<'_>) -> Result<(), ConnectError> {
        Ok(database::save(self.connection()?, changes)?)
    }

    /// Gives up the reserve, which lets the log be emptied into the file. From then on the file
    /// keeps its size, and old history makes room for new.
    fn make_room(&mut self, shared: &Shared) -> Result<(), ConnectError> {
        self.dir.release_reserve();
        let frozen_bytes = self.frozen_bytes;
        let sql = self.connection()?;
        sql.execute_batch("PRAGMA wal_checkpoint(RESTART)")?;
        let frozen_bytes =
            frozen_bytes.unwrap_or(retention::file_bytes(sql)?.max(2 * HEADROOM_BYTES));
        let pruned = retention::by_size(sql, frozen_bytes - HEADROOM_BYTES, false);
        self.frozen_bytes = Some(frozen_bytes);
        account(shared, &pruned?);
        Ok(())
    }

    /// One bounded round of retention. Returns whether another has work to do.
    pub(crate) fn prune(&mut self, shared: &Shared, config: &StoreConfig) -> bool {
        shared
            .count(Dropped { unsent: std::mem::take(&mut self.lost_unsent), ..Dropped::default() });
        self.try_prune(shared, config).unwrap_or_else(|error| {
            if recovery::is_damage(&error) {
                self.replace(shared, &error.to_string());
            }
            // Any other cause will stop the next commit too, and raise the alarm then.
            false
        })
    }

    fn try_prune(&mut self, shared: &Shared, config: &StoreConfig) -> rusqlite::Result<bool> {
        let Some(sql) = &mut self.sql else { return Ok(false) };
        let mut unfinished = account(shared, &retention::by_size(sql, config.max_bytes(), true)?);
        if let Some(bytes) = self.frozen_bytes {
            unfinished |= account(shared, &retention::by_size(sql, bytes - HEADROOM_BYTES, false)?);
        }
        let is_recent = |(at, under): &(Instant, _)| at.elapsed() < AGE_INTERVAL && under == config;
        if !self.aged.as_ref().is_some_and(is_recent) {
            let more = account(shared, &retention::by_age(sql, config, now_ms())?);
            self.aged = (!more).then(|| (Instant::now(), config.clone()));
            unfinished |= more;
        }
        unfinished |= retention::shrink(sql, config.max_bytes())?;
        let size_bytes = retention::file_bytes(sql)?.unsigned_abs();
        shared.board.edit_store(|status| status.size_bytes = size_bytes);
        Ok(unfinished)
    }

    /// Looks whether the disk has room, and whether a damaged file has been taken away.
    pub(crate) fn review(&mut self, shared: &Shared) {
        if self.dir.has_room() {
            self.frozen_bytes = None;
        } else if self.frozen_bytes.is_none()
            && let Err(error) = self.make_room(shared)
        {
            // The next commit meets the same, and raises the alarm.
            tracing::debug!("no room can be made: {error}");
        }
        if self.damage_alarm.is_some() {
            self.damage_alarm = recovery::alarm(&self.dir);
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.sql.is_some()
    }

    /// What is wrong although commits are being saved.
    pub(crate) fn alarm(&self) -> Option<String> {
        let full = "the disk is full, so old history is being dropped to make room for new cycles. \
                    Free some space, or lower `storage.max_size_mb`.";
        self.frozen_bytes.map(|_| full.to_owned()).or_else(|| self.damage_alarm.clone())
    }

    /// Folds the log into the file, which can then be copied on its own.
    pub(crate) fn close(self, shared: &Shared) {
        shared.without_readers(|| {
            if let Some(sql) = self.sql
                && let Err(error) = disk::checkpoint_on_close(&sql, true)
            {
                tracing::warn!("the database's log stays beside it: {error}");
            }
        });
    }
}

fn load(sql: &Connection) -> Result<(Machines, Places), ConnectError> {
    Ok((database::load_machines(sql)?, database::load_places(sql)?))
}

/// Counts what a round dropped, and returns whether it left work.
fn account(shared: &Shared, pruned: &Pruned) -> bool {
    let skip = |seq| shared.edit_ledger(|ledger| ledger.skip_through(seq));
    let unsent = pruned.outbox_through.map_or(0, skip);
    shared.count(Dropped { unsent, ..pruned.dropped });
    pruned.unfinished
}
