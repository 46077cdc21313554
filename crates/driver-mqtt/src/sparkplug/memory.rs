//! Keeps births across a restart of the gateway.
//!
//! A node gives its aliases once, in its birth, and asking for another would be publishing. So the
//! last births are kept in a file, whose time of change tells when the gateway last listened.
//!
//! Where it is unsound: data with an unknown alias or another type ends the use of a kept birth,
//! but two metrics of one type that have swapped aliases go unnoticed.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant, SystemTime};

use grindgate_files::create_new;
use grindgate_mqtt::topic;
use tokio::task::{JoinHandle, spawn_blocking};

use super::birth::Births;

/// Births are trusted after the gateway was deaf for this long, which covers a reboot or an upgrade.
/// The longer it was, the likelier that the node has been given other metrics unheard.
const LONGEST_ABSENCE: Duration = Duration::from_secs(15 * 60);
const TOUCH_INTERVAL: Duration = Duration::from_secs(60);
/// A node that keeps reconnecting must not wear out the flash.
const SAVE_INTERVAL: Duration = Duration::from_secs(1);
/// A disk that stalls holds up the first connection by no more than this.
const LOAD_WITHIN: Duration = Duration::from_secs(1);
const FILE_MODE: u32 = 0o644;

pub(crate) struct Memory {
    path: PathBuf,
    /// When this driver was last connected.
    listened: Option<Instant>,
    /// What the file was last given, and when.
    saved: Option<(Births, Instant)>,
    /// The births may differ from those saved.
    has_changed: bool,
    saving: Option<JoinHandle<()>>,
}

impl Memory {
    pub(crate) fn new(data_dir: &Path, source: &str) -> Self {
        let path = data_dir.join(format!("sparkplug-births-{}.json", topic::level(source)));
        Self { path, listened: None, saved: None, has_changed: false, saving: None }
    }

    /// The births to start a connection with, given those that the last one ended with.
    pub(crate) async fn recall(&self, last: Births) -> Births {
        if let Some(listened) = self.listened {
            return if listened.elapsed() <= LONGEST_ABSENCE { last } else { Births::new() };
        }
        let path = self.path.clone();
        let loaded = tokio::time::timeout(LOAD_WITHIN, spawn_blocking(move || load(&path))).await;
        loaded.ok().and_then(Result::ok).flatten().unwrap_or_default()
    }

    /// Call it often while connected. It does not wait for the disk.
    pub(crate) fn keep(&mut self, has_changed: bool, births: impl FnOnce() -> Births) {
        self.has_changed |= has_changed;
        self.listened = Some(Instant::now());
        let interval = if self.has_changed { SAVE_INTERVAL } else { TOUCH_INTERVAL };
        if self.saved.as_ref().is_some_and(|(_, at)| at.elapsed() < interval)
            || self.saving.as_ref().is_some_and(|saving| !saving.is_finished())
        {
            return;
        }
        self.has_changed = false;
        let births = births();
        let before = self.saved.replace((births.clone(), Instant::now())).map(|(old, _)| old);
        let (path, is_same) = (self.path.clone(), before.as_ref() == Some(&births));
        // With nothing known yet, the file may be that of a gateway that runs beside this `check`.
        if births.is_empty() && before.is_none_or(|before| before.is_empty()) {
            return;
        }
        self.saving = Some(spawn_blocking(move || {
            if is_same && touch(&path).is_ok() {
                return;
            }
            // Only `run` makes the data directory.
            if let Err(error) = save(&path, &births)
                && !is_same
                && error.kind() != io::ErrorKind::NotFound
            {
                tracing::warn!(
                    "cannot write {}: {error}. After a restart, Sparkplug aliases will be unknown \
                     until the node's next birth.",
                    path.display()
                );
                // Older births must not be taken for these.
                let _ = fs::remove_file(&path);
            }
        }));
    }
}

fn load(path: &Path) -> Option<Births> {
    let file = File::open(path).ok()?;
    let absence = file.metadata().ok()?.modified().ok()?.elapsed().ok()?;
    (absence <= LONGEST_ABSENCE).then(|| serde_json::from_reader(io::BufReader::new(file)).ok())?
}

fn touch(path: &Path) -> io::Result<()> {
    File::open(path)?.set_modified(SystemTime::now())
}

/// By renaming, which never leaves half a file.
fn save(path: &Path, births: &Births) -> io::Result<()> {
    let draft = path.with_extension(format!("{:08x}.tmp", rand::random::<u32>()));
    let written = create_new(&draft, FILE_MODE)?.write_all(&serde_json::to_vec(births)?);
    written.and_then(|()| fs::rename(&draft, path)).inspect_err(|_| drop(fs::remove_file(&draft)))
}
