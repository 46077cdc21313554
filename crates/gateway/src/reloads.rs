//! Reads the configuration file again on SIGHUP.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use grindgate_driver::Registry;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, timeout_at};

use crate::config::Config;

/// Time to look into a large recording on a small box. A network drive that is gone never answers.
const READ_WITHIN: Duration = Duration::from_secs(60);

/// Requests to reload the configuration.
pub struct Reloads {
    hangup: Signal,
    pub(crate) file: PathBuf,
    drivers: Registry,
    /// The reading under way, and when it is given up.
    reading: Option<(JoinHandle<anyhow::Result<Config>>, Instant)>,
}

impl Reloads {
    /// Listens from now on, so that a SIGHUP during the start does not end the process.
    pub fn on_hangup(file: &Path, drivers: &Registry) -> anyhow::Result<Self> {
        let hangup = signal(SignalKind::hangup()).context("cannot listen for SIGHUP")?;
        Ok(Self { hangup, file: file.into(), drivers: drivers.clone(), reading: None })
    }

    /// Waits for a request, and reads the file. It is safe to cancel.
    ///
    /// Another thread reads, so that neither a disk nor a driver's checks can hold up the gateway.
    pub(crate) async fn next(&mut self) -> anyhow::Result<Config> {
        let (reading, deadline) = match &mut self.reading {
            Some(begun) => begun,
            idle => {
                if self.hangup.recv().await.is_none() {
                    std::future::pending().await
                }
                let (file, drivers) = (self.file.clone(), self.drivers.clone());
                let reading = spawn_blocking(move || Config::load(&file, &drivers));
                idle.insert((reading, Instant::now() + READ_WITHIN))
            }
        };
        let read = timeout_at(*deadline, reading).await;
        self.reading = None;
        read.ok().with_context(|| {
            let file = self.file.display();
            format!("reading {file} takes too long. Check its disk, and the files that it names")
        })??
    }
}
