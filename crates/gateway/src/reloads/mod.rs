//! Reads the configuration file again on SIGHUP, or when `grindgate reload` asks.

mod mounts;
mod socket;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use futures_util::future::OptionFuture;
use grindgate_driver::Registry;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{Instant, timeout_at};

use self::socket::{Asker, Listener};
use crate::config::Config;

/// Time to look into a large recording on a small box. A network drive that is gone never answers.
const READ_WITHIN: Duration = Duration::from_secs(60);

/// Requests to reload the configuration.
pub struct Reloads {
    hangup: Signal,
    listener: Option<Listener>,
    /// Who asked for the reload under way.
    asker: Option<Asker>,
    pub(crate) file: PathBuf,
    drivers: Registry,
    /// The reading under way, and when it is given up.
    reading: Option<(JoinHandle<anyhow::Result<Config>>, Instant)>,
}

impl Reloads {
    /// Listens from now on, so that a SIGHUP during the start does not end the process.
    pub fn on_hangup(file: &Path, drivers: &Registry) -> anyhow::Result<Self> {
        let hangup = signal(SignalKind::hangup()).context("cannot listen for SIGHUP")?;
        let listener = Listener::bind()
            .inspect_err(|error| tracing::warn!("only SIGHUP can reload this gateway: {error}"))
            .ok();
        let (file, drivers) = (file.into(), drivers.clone());
        Ok(Self { hangup, listener, asker: None, file, drivers, reading: None })
    }

    /// Has the gateway with this process id reload, or the only one here, and waits for the outcome.
    pub fn ask(pid: Option<u32>) -> anyhow::Result<()> {
        socket::ask(pid)
    }

    /// Tells whoever asked what came of the configuration that [`Self::next`] gave.
    pub(crate) fn answer(&mut self, outcome: &anyhow::Result<()>) {
        if let Some(asker) = self.asker.take() {
            asker.answer(outcome);
        }
    }

    /// Waits for a request, and reads the file. It is safe to cancel.
    ///
    /// Another thread reads, so that neither a disk nor a driver's checks can hold up the gateway.
    pub(crate) async fn next(&mut self) -> anyhow::Result<Config> {
        let (reading, deadline) = match &mut self.reading {
            Some(begun) => begun,
            idle => {
                let asked = OptionFuture::from(self.listener.as_ref().map(Listener::next));
                self.asker = tokio::select! {
                    Some(()) = self.hangup.recv() => None,
                    Some(asker) = asked => Some(asker),
                    else => std::future::pending().await,
                };
                let (file, drivers) = (self.file.clone(), self.drivers.clone());
                let reading = spawn_blocking(move || {
                    mounts::check(&file)?;
                    Config::load(&file, &drivers)
                });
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
