//! What a command runs on: the async runtime, the signals that stop it, and a temporary folder.

use std::path::Path;

use anyhow::Context;
use grindgate_files::{Need, is_denied};
use tokio::signal::unix::{SignalKind, signal};

/// Takes `/tmp` if `TMPDIR` is closed to this user. The image points that at its data volume, since
/// its root may be read-only, and the volume is closed to whoever `docker run --user` names.
pub(crate) fn choose_temporary_folder() {
    if is_denied(&std::env::temp_dir(), Need::ReadAndWrite) {
        // It fails if a program that embeds this one has chosen already.
        let _ = tempfile::env::override_temp_dir(Path::new("/tmp"));
    }
}

/// Runs a command's async body to its end.
pub(crate) fn block_on<T>(body: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    block_on_with(std::thread::available_parallelism().map_or(1, usize::from), body)
}

/// The same, on this many worker threads.
pub(crate) fn block_on_with<T>(
    workers: usize,
    body: impl Future<Output = anyhow::Result<T>>,
) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(workers)
        .enable_all()
        .build()
        .context("cannot start the async runtime")?;
    let result = runtime.block_on(body);
    // A name look-up or a serial open that hangs must not hold up the exit.
    runtime.shutdown_background();
    result
}

/// Resolves on SIGTERM or SIGINT. It listens from this call on, not from the first poll.
pub(crate) fn shutdown_signal() -> impl Future<Output = ()> {
    let listeners = signal(SignalKind::terminate()).and_then(|terminate| {
        signal(SignalKind::interrupt()).map(|interrupt| (terminate, interrupt))
    });
    async move {
        match listeners {
            Ok((mut terminate, mut interrupt)) => tokio::select! {
                _ = terminate.recv() => {}
                _ = interrupt.recv() => {}
            },
            Err(error) => {
                tracing::warn!("cannot listen for signals, so a stop will be abrupt: {error}");
                std::future::pending().await
            }
        }
    }
}
