//! Reads the configuration file again on SIGHUP.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use grindgate_driver::Registry;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::config::Config;

/// Reading takes milliseconds, unless a file lies on a network drive that has gone away.
const READ_WITHIN: Duration = Duration::from_secs(5);

/// Requests to reload the configuration.
pub struct Reloads {
    hangup: Signal,
    pub(crate) file: PathBuf,
    drivers: Registry,
}

impl Reloads {
    /// Listens from now on, so that a SIGHUP during the start does not end the process.
    pub fn on_hangup(file: &Path, drivers: &Registry) -> anyhow::Result<Self> {
        let hangup = signal(SignalKind::hangup()).context("cannot listen for SIGHUP")?;
        Ok(Self { hangup, file: file.into(), drivers: drivers.clone() })
    }

    /// It is safe to cancel.
    pub(crate) async fn requested(&mut self) -> Option<()> {
        self.hangup.recv().await
    }

    /// On another thread, so that neither a disk nor a driver's checks can hold up the gateway.
    pub(crate) async fn read(&self) -> anyhow::Result<Config> {
        let (file, drivers) = (self.file.clone(), self.drivers.clone());
        let reading = tokio::task::spawn_blocking(move || Config::load(&file, &drivers));
        tokio::time::timeout(READ_WITHIN, reading).await.ok().with_context(|| {
            let file = self.file.display();
            format!("reading {file} takes too long. Check its disk, and the files that it names")
        })??
    }
}
