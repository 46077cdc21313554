//! The async runtime, and the signals that control the process.

use anyhow::Context;
use tokio::signal::unix::{SignalKind, signal};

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
