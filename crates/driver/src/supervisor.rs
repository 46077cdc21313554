//! Keeps one driver running: the only owner of retry and back-off.

use std::panic::AssertUnwindSafe;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::sync::{mpsc, watch};
use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;

use crate::link::Ends;
use crate::{Delivery, Driver, Fault, Link, SourceHealth, Writer};

const FIRST_RETRY: Duration = Duration::from_millis(250);
/// Short enough that data flows within seconds of a server's return.
const LONGEST_RETRY: Duration = Duration::from_secs(3);
/// Slow enough not to fill a server's audit log with refused log-ins, or to lock the account at once.
const FIRST_RETRY_WHEN_REFUSED: Duration = Duration::from_secs(5);
const LONGEST_RETRY_WHEN_REFUSED: Duration = Duration::from_secs(30);
/// A connection that lasted this long was sound, so the next retry is prompt again.
const SOUND_CONNECTION: Duration = Duration::from_secs(5);
const STOP_GRACE: Duration = Duration::from_secs(3);

/// A supervised driver. Dropping it stops the driver.
pub struct Source {
    health: watch::Receiver<SourceHealth>,
    writer: Writer,
    stop: CancellationToken,
    task: JoinHandle<()>,
}

impl Source {
    /// Runs the driver on a task of its own, again after every fault or panic, until stopped.
    pub fn start(id: &str, driver: Box<dyn Driver>) -> (Self, mpsc::Receiver<Delivery>) {
        let (link, Ends { deliveries, health, writer, stop }) = Link::new(id, driver.timebase());
        let task = tokio::spawn(supervise(driver, link));
        (Self { health, writer, stop, task }, deliveries)
    }

    /// Its health. Watchers wake on a change of state, not on the sample counters.
    pub fn health(&self) -> watch::Receiver<SourceHealth> {
        self.health.clone()
    }

    pub fn writer(&self) -> Writer {
        self.writer.clone()
    }

    /// Asks the driver to close its connection, and abandons it if it takes too long.
    pub async fn stop(mut self) {
        self.stop.cancel();
        if tokio::time::timeout(STOP_GRACE, &mut self.task).await.is_err() {
            self.task.abort();
        }
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

async fn supervise(mut driver: Box<dyn Driver>, mut link: Link) {
    let mut pause = FIRST_RETRY;
    loop {
        let started = tokio::time::Instant::now();
        let ended = AssertUnwindSafe(driver.run(&mut link)).catch_unwind().await;
        if link.stop.is_cancelled() {
            link.health.send_modify(|health| health.up = false);
            return;
        }
        let report = "Please report this as a bug; the driver is restarted meanwhile.";
        let fault = match ended {
            Ok(Err(fault)) => fault,
            Ok(Ok(())) => Fault::new("the driver ended without a cause", report),
            Err(_) => Fault::new("the driver panicked", report),
        };
        let was_up = link.health.borrow().up;
        if was_up && started.elapsed() >= SOUND_CONNECTION {
            pause = FIRST_RETRY;
        }
        pause = if fault.needs_attention {
            pause.clamp(FIRST_RETRY_WHEN_REFUSED, LONGEST_RETRY_WHEN_REFUSED)
        } else {
            pause.min(LONGEST_RETRY)
        };
        mark_down(&link, fault);
        link.gap_owed |= was_up;
        link.newest.clear();
        // Jitter keeps a plant's gateways from all returning to a server in the same instant.
        let wait = pause.mul_f64(rand::random_range(0.75..1.0));
        if link.stop.clone().run_until_cancelled(rest(&mut link, wait)).await.is_none() {
            return;
        }
        pause *= 2;
    }
}

/// Waits before a retry, and meanwhile marks the gap as soon as the queue has room for it.
async fn rest(link: &mut Link, wait: Duration) {
    let until = tokio::time::Instant::now() + wait;
    if link.gap_owed {
        let marked = tokio::time::timeout_at(until, link.deliveries.send(Delivery::Gap)).await;
        link.gap_owed = marked.is_err();
    }
    tokio::time::sleep_until(until).await;
}

fn mark_down(link: &Link, fault: Fault) {
    link.health.send_modify(|health| {
        // A server that is away for hours is worth one line, not one for each attempt.
        if health.fault.as_ref() != Some(&fault) {
            tracing::warn!(source = &*link.source, "{fault}");
        }
        health.up = false;
        health.fault = Some(fault);
        health.stale = None;
        health.address_problems.clear();
        health.warnings.clear();
        health.reconnects += 1;
    });
}
