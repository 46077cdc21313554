//! The data directory: its lock, the database file, and the space held in reserve.

use std::fs::{self, File, TryLockError};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;

use grindgate_files::{LockedOut, Need, create_dir_all, create_new};
use nix::sys::statvfs::statvfs;
use rusqlite::Connection;
use rusqlite::config::DbConfig;

use crate::schema::{self, Identity};

pub(crate) const FILE_NAME: &str = "grindgate.db";
const RESERVE_NAME: &str = "grindgate.reserve";
/// As SQLite makes its own.
pub(crate) const FILE_MODE: u32 = 0o644;

/// Space held back for the day that the disk fills: enough to move a whole write-ahead log into the
/// database, and to start another.
const RESERVE_BYTES: u64 = 6 << 20;
const NEARLY_FULL_BYTES: f64 = 1e6;

/// A commit touches some ten pages, so small pages spare the flash. `FULL` syncs the log at every
/// commit. The log is checkpointed at 2 MB, and cut back after a long query has made it grow. The
/// first two pragmas act only on a new file.
const SETTINGS: &str = "
    PRAGMA page_size = 1024;
    PRAGMA auto_vacuum = INCREMENTAL;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA wal_autocheckpoint = 2000;
    PRAGMA journal_size_limit = 3145728;
    PRAGMA temp_store = MEMORY;
    PRAGMA cell_size_check = ON;";

/// Why the store cannot start. Nothing on disk has been changed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum OpenError {
    #[error(
        "another grindgate is using the data directory {}. Stop it, or give this one its own \
         `gateway.data_dir`.", .0.display()
    )]
    InUse(PathBuf),
    #[error(
        "{} has schema version {version}, and this grindgate knows only up to {}. Run the newer \
         grindgate again, or move the file away to start with no history.",
        .path.display(), schema::VERSION
    )]
    Newer { path: PathBuf, version: i64 },
    #[error(
        "{} is another program's database. Move it away, or change `gateway.data_dir`.", .0.display()
    )]
    Foreign(PathBuf),
    #[error(
        "cannot use {}: {cause}. Point `gateway.data_dir` at a directory on a local disk that this \
         user may write to.", .path.display()
    )]
    Unusable { path: PathBuf, cause: String },
    #[error("{}. {}", .0.cause, .0.fix)]
    LockedOut(LockedOut),
}

impl OpenError {
    /// Whether the cure is a change of configuration, so that starting again would not help.
    pub fn is_bad_input(&self) -> bool {
        !matches!(self, Self::InUse(_))
    }

    pub(crate) fn unusable(path: &Path, cause: impl ToString) -> Self {
        Self::Unusable { path: path.into(), cause: cause.to_string() }
    }
}

/// Why a connection could not be opened.
#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error(transparent)]
    Refused(#[from] OpenError),
    #[error(transparent)]
    Sql(#[from] rusqlite::Error),
}

/// The data directory, locked against other processes for as long as this lives.
pub(crate) struct DataDir {
    path: PathBuf,
    lock: File,
}

impl DataDir {
    /// The lock is on the directory itself: it needs no disk space, and ends with the process.
    pub(crate) fn lock(path: &Path) -> Result<Self, OpenError> {
        // SQLite would open another user's database read-only, and not say why.
        let files = ["", "-wal", "-shm"].map(|ending| format!("{FILE_NAME}{ending}"));
        if let Some(locked_out) = LockedOut::find(path, files, Need::ReadAndWrite) {
            return Err(OpenError::LockedOut(locked_out));
        }
        let open = || -> io::Result<_> {
            create_dir_all(path)?;
            // An absolute path cannot be mistaken for one of SQLite's `file:` addresses.
            Ok((std::path::absolute(path)?, File::open(path)?))
        };
        let (path, lock) = open().map_err(|error| OpenError::unusable(path, error))?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path, lock }),
            Err(TryLockError::WouldBlock) => Err(OpenError::InUse(path)),
            Err(TryLockError::Error(error)) => Err(OpenError::unusable(&path, error)),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn database(&self) -> PathBuf {
        self.path.join(FILE_NAME)
    }

    /// Opens the database for writing, and creates or migrates it.
    pub(crate) fn connect(&self) -> Result<Connection, ConnectError> {
        let (mut sql, version) = self.inspect("NORMAL")?;
        if sql.is_readonly(rusqlite::MAIN_DB)? {
            return Err(OpenError::unusable(&self.database(), "it is read-only").into());
        }
        sql.execute_batch(SETTINGS)?;
        schema::migrate(&mut sql, version)?;
        Ok(sql)
    }

    /// Opens the database to read it on a disk with no room even for SQLite's shared-memory file,
    /// which an exclusive connection does without. `None` if it has no tables yet.
    pub(crate) fn connect_without_room(&self) -> Result<Option<Connection>, ConnectError> {
        if !self.database().exists() {
            return Ok(None);
        }
        let (sql, version) = self.inspect("EXCLUSIVE")?;
        Ok((version > 0).then_some(sql))
    }

    fn inspect(&self, locking_mode: &str) -> Result<(Connection, i64), ConnectError> {
        let path = self.database();
        // SQLite gives its other files the owner of this one. It also reports any failure here.
        let _ = create_new(&path, FILE_MODE);
        let sql = Connection::open(&path)?;
        // Closing must not write to a file that turns out to be damaged, newer or not ours.
        checkpoint_on_close(&sql, false)?;
        // Someone's `sqlite3` shell may hold the write lock; commits then wait in memory.
        sql.busy_timeout(Duration::from_millis(250))?;
        sql.execute_batch(&format!("PRAGMA locking_mode = {locking_mode}"))?;
        match schema::identify(&sql)? {
            Identity::Foreign => Err(OpenError::Foreign(path).into()),
            Identity::Version(version) if version > schema::VERSION => {
                Err(OpenError::Newer { path, version }.into())
            }
            Identity::Version(version) => Ok((sql, version)),
        }
    }

    /// Tries a write, to tell a full disk from one that may not be written.
    pub(crate) fn is_full(&self) -> bool {
        let probe = self.path.join("grindgate.probe");
        let written = fill(&probe, 256 << 10);
        let _ = fs::remove_file(probe);
        let no_room = [io::ErrorKind::StorageFull, io::ErrorKind::QuotaExceeded];
        written.is_err_and(|error| no_room.contains(&error.kind()))
    }

    /// Whether the disk has room, holding the reserve if so. Taking the reserve needs room for it
    /// twice over, so that one just given up is not at once taken again.
    pub(crate) fn has_room(&self) -> bool {
        let Ok(disk) = statvfs(&self.path) else { return true };
        let free_bytes = disk.blocks_available() as f64 * disk.fragment_size() as f64;
        let path = self.path.join(RESERVE_NAME);
        if path.metadata().is_ok_and(|file| file.len() == RESERVE_BYTES) {
            return free_bytes >= NEARLY_FULL_BYTES;
        }
        free_bytes >= 2.0 * RESERVE_BYTES as f64 && fill(&path, RESERVE_BYTES).is_ok()
    }

    pub(crate) fn release_reserve(&self) {
        // It may be gone already.
        let _ = fs::remove_file(self.path.join(RESERVE_NAME));
    }
}

impl Drop for DataDir {
    fn drop(&mut self) {
        // Closing alone would leave the lock with any child process that is still being started.
        let _ = self.lock.unlock();
    }
}

fn fill(path: &Path, bytes: u64) -> io::Result<u64> {
    // There may be none, and one that stays makes the next line fail.
    let _ = fs::remove_file(path);
    io::copy(&mut io::repeat(0xFF).take(bytes), &mut create_new(path, FILE_MODE)?)
}

pub(crate) fn checkpoint_on_close(sql: &Connection, wanted: bool) -> rusqlite::Result<()> {
    sql.set_db_config(DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, !wanted).map(drop)
}
