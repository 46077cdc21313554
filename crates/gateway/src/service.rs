//! A task that runs until it is told to stop.

use std::time::Duration;

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

/// Longer than any service takes to give up on a peer that does not answer.
const GRACE: Duration = Duration::from_secs(4);

pub(crate) struct Service {
    stop: CancellationToken,
    /// `None` once it is abandoned.
    task: Option<JoinHandle<()>>,
    #[cfg(test)]
    pub(crate) trap: crate::trap::Trap,
}

impl Service {
    /// `run` is handed `stop`, and ends once that is cancelled.
    pub(crate) fn start<F>(
        stop: CancellationToken,
        run: impl FnOnce(CancellationToken) -> F,
    ) -> Self
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let task = run(stop.clone());
        #[cfg(test)]
        let (task, trap) = crate::trap::Trap::around(task);
        Self {
            stop,
            task: Some(tokio::spawn(task)),
            #[cfg(test)]
            trap,
        }
    }

    /// True if it ended by itself and in time.
    pub(crate) async fn stop(mut self) -> bool {
        self.ask_to_stop();
        let ended = tokio::time::timeout(GRACE, self.ended()).await;
        self.abandon();
        ended.unwrap_or(false)
    }

    pub(crate) fn ask_to_stop(&self) {
        self.stop.cancel();
    }

    /// Waits for as long as it takes. False if it panicked or was abandoned.
    pub(crate) async fn ended(&mut self) -> bool {
        let Some(task) = &mut self.task else { return false };
        task.await.is_ok()
    }

    /// Ends a task that has failed. It is not waited for, since one that blocks its thread never ends.
    pub(crate) fn abandon(&mut self) {
        self.ask_to_stop();
        if let Some(task) = self.task.take() {
            task.abort();
        }
    }
}
