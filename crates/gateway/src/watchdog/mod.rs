//! Watches every task for death and for a stall, from a thread of its own.
//!
//! A task that spins or blocks can take the async runtime with it, timers and all, and a log that
//! nobody reads blocks whoever writes to it. So this thread uses neither, and waits for no one.

mod judge;
mod systemd;

use std::io::Write;
use std::sync::mpsc::{self as std_mpsc, RecvTimeoutError};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use anyhow::Context;
use grindgate_board::{Task, Tasks};
use tokio::sync::mpsc;
use tokio_util::sync::CancellationToken;

use self::judge::Judge;
pub(crate) use self::judge::{Failure, Patience};
use self::systemd::Systemd;

/// Far more than come in one look. Should the gateway not take them, the watchdog ends it.
const ORDERS: usize = 64;

/// What the watchdog asks of the gateway, short of stopping.
pub(crate) enum Order {
    /// Log that these are now the faults; none means that all is well again.
    Report(Vec<String>),
    Restart(Task, String),
}

/// How the watchdog looks, and what it does when the gateway will not stop.
pub(crate) struct Rules {
    pub(crate) look_every: Duration,
    pub(crate) patience: Patience,
    pub(crate) last_resort: Box<dyn FnOnce(String) + Send>,
}

impl Default for Rules {
    fn default() -> Self {
        let look_every = Duration::from_millis(500);
        Self { look_every, patience: Patience::at(look_every), last_resort: Box::new(exit) }
    }
}

/// The watch lasts until this is dropped.
pub(crate) struct Watchdog {
    pub(crate) orders: mpsc::Receiver<Order>,
    halt: CancellationToken,
    failure: Arc<OnceLock<Failure>>,
    stopping: std_mpsc::Sender<()>,
}

impl Watchdog {
    /// It cancels `halt` when the gateway cannot go on.
    pub(crate) fn start(
        tasks: Tasks,
        halt: CancellationToken,
        rules: Rules,
    ) -> anyhow::Result<Self> {
        let (order, orders) = mpsc::channel(ORDERS);
        let (stopping, told) = std_mpsc::channel();
        let (failure, systemd) = (Arc::default(), Systemd::from_environment());
        let watch = Watch { tasks, order, told, failure: Arc::clone(&failure), systemd };
        // A guard, so that the gateway does not outlive even a panic of this thread.
        let guard = halt.clone().drop_guard();
        let body = move || {
            let cause = watch.until_the_end(&rules);
            let Some(cause) = cause else { return };
            drop(guard);
            if !watch.sees_the_gateway_stop(&rules) {
                (rules.last_resort)(cause);
            }
        };
        let thread = std::thread::Builder::new().name("watchdog".into()).spawn(body);
        thread.context("cannot start the watchdog's thread")?;
        Ok(Self { orders, halt, failure, stopping })
    }

    /// Resolves when the gateway cannot go on.
    pub(crate) fn failure(&self) -> impl Future<Output = Failure> + use<> {
        let (halt, failure) = (self.halt.clone(), self.failure.clone());
        async move {
            halt.cancelled().await;
            failure.get().cloned().unwrap_or_else(Failure::of_the_watchdog)
        }
    }

    /// From now on it watches only that the gateway does stop.
    pub(crate) fn stopping(&self) {
        // A thread that is gone has nothing to be told.
        let _ = self.stopping.send(());
    }
}

struct Watch {
    tasks: Tasks,
    order: mpsc::Sender<Order>,
    told: std_mpsc::Receiver<()>,
    failure: Arc<OnceLock<Failure>>,
    systemd: Systemd,
}

impl Watch {
    /// Returns why the gateway is to stop, or `None` if it has gone already.
    fn until_the_end(&self, rules: &Rules) -> Option<String> {
        let mut judge = Judge::new(rules.patience);
        self.systemd.ready();
        loop {
            match self.told.recv_timeout(rules.look_every) {
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return None,
                Ok(()) => {
                    self.systemd.stopping("stopping");
                    return Some("it was told to stop".into());
                }
            }
            let verdict = judge.weigh(&self.tasks.look());
            let is_news = verdict.faults != self.tasks.faults();
            self.tasks.set_faults(verdict.faults.clone());
            if let Some(failure) = verdict.failure {
                let cause = self.failure.get_or_init(|| failure).to_string();
                self.systemd.stopping(&cause);
                return Some(cause);
            }
            if verdict.faults.is_empty() {
                self.systemd.alive();
            }
            if is_news {
                self.systemd.status(&verdict.faults);
            }
            let report = is_news.then_some(Order::Report(verdict.faults));
            let restarts =
                verdict.restarts.into_iter().map(|(task, why)| Order::Restart(task, why));
            for order in report.into_iter().chain(restarts) {
                // A restart that is not carried out becomes a failure in time.
                let _ = self.order.try_send(order);
            }
        }
    }

    fn sees_the_gateway_stop(&self, rules: &Rules) -> bool {
        let is_gone =
            |_| self.told.recv_timeout(rules.look_every) == Err(RecvTimeoutError::Disconnected);
        (0..rules.patience.stop_looks).any(is_gone)
    }
}

/// Ends a process that cannot stop by itself.
fn exit(cause: String) {
    let (done, written) = std_mpsc::channel::<()>();
    // On another thread, since it may be standard error that hangs.
    let _ = std::thread::Builder::new().spawn(move || {
        let _done = done;
        let _ = writeln!(
            std::io::stderr(),
            "error: the gateway could not stop in good order, so neutral values may not be written \
             and the newest records may not be saved. Why it was stopping: {cause}"
        );
    });
    let _ = written.recv_timeout(Duration::from_secs(1));
    std::process::exit(1);
}
