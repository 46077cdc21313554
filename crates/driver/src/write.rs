//! A write to a machine, from the asking to the reading back.
//!
//! A driver encodes the value, sends it, and hands the rest to a [`ReadBack`]. A write often shows
//! late, behind a protocol gateway or a PLC's scan, so one reading proves nothing.

use std::time::Duration;

use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::{Instant, sleep_until, timeout};

use crate::SourceHealth;

/// From the asking to the reading back. Two in a row must fit within a PLC's watchdog.
pub(crate) const TIME_LIMIT: Duration = Duration::from_secs(1);
/// The pause between readings doubles from the first, a fast PLC's scan, to the longest.
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_millis(80);
/// Values closer than this share of their size are the same. It covers a 32-bit float.
const SAME: f64 = 1e-5;
/// A count that is this close to whole, as a share of its size, is whole. That covers the error of
/// floating point, and of a scale that is typed with five digits.
const NEARLY_WHOLE: f64 = 1e-4;

/// Which way a value goes when an address cannot hold it exactly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Rounding {
    #[default]
    Nearest,
    Down,
    Up,
}

impl Rounding {
    /// The whole number of steps that stands for `value`. A step may be negative.
    pub fn steps(self, value: f64, step: f64) -> f64 {
        let (steps, sign) = (value / step.abs(), step.signum());
        let is_whole = (steps - steps.round()).abs() <= NEARLY_WHOLE * steps.abs();
        sign * match self {
            Self::Down if !is_whole => steps.floor(),
            Self::Up if !is_whole => steps.ceil(),
            _ => steps.round(),
        }
    }
}

/// How far a write has come, for when its time runs out.
#[derive(Clone, Debug, Default)]
struct Progress {
    /// The value as it was encoded and sent.
    stored: Option<f64>,
    read: Option<Result<f64, String>>,
}

/// A value to write to the machine.
#[derive(Debug)]
#[non_exhaustive]
pub struct WriteRequest {
    /// An index into [`BuildContext::write_addresses`](crate::BuildContext::write_addresses).
    pub address: usize,
    /// The driver converts it to the address's own type.
    pub value: f64,
    /// For an address that holds whole counts.
    pub rounding: Rounding,
    /// Takes the value read back after the write, or why it failed.
    pub reply: oneshot::Sender<Result<f64, String>>,
    progress: watch::Sender<Progress>,
}

impl WriteRequest {
    /// Whether it may still be sent. Ask just before sending: a value whose time is up is stale.
    pub fn is_wanted(&self) -> bool {
        !self.reply.is_closed()
    }

    /// Answers that it was not written, and why.
    pub fn fail(self, why: impl Into<String>) {
        // The asker may have given up.
        self.reply.send(Err(why.into())).ok();
    }

    /// Call it once the value is sent. `stored` is what the encoded value decodes to.
    pub fn read_back(self, stored: f64) -> ReadBack {
        self.progress.send_modify(|progress| progress.stored = Some(stored));
        ReadBack { request: self, stored, due: Instant::now(), pause: FIRST_PAUSE }
    }
}

/// A value that is sent, and is to be read until it shows or its time is up.
///
/// A driver whose requests run side by side calls [`ReadBack::run`]. One that sends a request at a
/// time fits a reading in when it is [due](ReadBack::due), and has it [judged](ReadBack::judge).
#[derive(Debug)]
pub struct ReadBack {
    request: WriteRequest,
    stored: f64,
    due: Instant,
    pause: Duration,
}

impl ReadBack {
    /// The index of the write address.
    pub fn address(&self) -> usize {
        self.request.address
    }

    /// When to read next.
    pub fn due(&self) -> Instant {
        self.due
    }

    /// Takes a reading, or why there is none. It comes back if another is needed.
    #[must_use]
    pub fn judge(self, read: Result<f64, String>) -> Option<Self> {
        if read.as_ref().is_ok_and(|read| is_same(*read, self.stored)) {
            self.request.reply.send(read).ok();
            return None;
        }
        self.request.progress.send_modify(|progress| progress.read = Some(read));
        let (due, pause) = (Instant::now() + self.pause, LONGEST_PAUSE.min(2 * self.pause));
        self.request.is_wanted().then_some(Self { due, pause, ..self })
    }

    /// Reads for as long as it takes.
    pub async fn run<F>(mut self, mut read: impl FnMut() -> F)
    where
        F: Future<Output = Result<f64, String>>,
    {
        while let Some(again) = self.judge(read().await) {
            sleep_until(again.due).await;
            self = again;
        }
    }
}

fn is_same(read: f64, stored: f64) -> bool {
    (read - stored).abs() <= SAME * stored.abs()
}

/// Writes to a source's write addresses.
#[derive(Clone)]
pub struct Writer {
    pub(crate) requests: mpsc::Sender<WriteRequest>,
    pub(crate) health: watch::Receiver<SourceHealth>,
}

// It holds only the ends of channels, which a panic cannot leave half changed.
impl std::panic::UnwindSafe for Writer {}
impl std::panic::RefUnwindSafe for Writer {}

impl Writer {
    /// Writes a value and returns what was read back. A request that the driver has not taken up
    /// within a second is given up, and is never written later.
    pub async fn write(&self, address: usize, value: f64) -> Result<f64, String> {
        self.ask(address, value, Rounding::Nearest).await.map(|(read, _)| read)
    }

    /// Like [`Writer::write`], but fails unless the address shows the value as it was encoded.
    pub async fn confirm(
        &self,
        address: usize,
        value: f64,
        rounding: Rounding,
    ) -> Result<f64, String> {
        let (read, stored) = self.ask(address, value, rounding).await?;
        if is_same(read, stored) {
            return Ok(read);
        }
        Err(format!(
            "{stored} was written and {read} read back. Check that nothing else writes the \
             address, and that a write shows within a second"
        ))
    }

    /// Why nothing acts on what is written, although writes succeed: the PLC does not run.
    pub fn unheeded(&self) -> Option<String> {
        self.health.borrow().stale.clone()
    }

    /// What was last read back, and what should have been.
    async fn ask(
        &self,
        address: usize,
        value: f64,
        rounding: Rounding,
    ) -> Result<(f64, f64), String> {
        let (reply, answer) = oneshot::channel();
        let (progress, watched) = watch::channel(Progress::default());
        let request = WriteRequest { address, value, rounding, reply, progress };
        // Machines that share a source write in the same instant, so a full queue is waited for.
        let asked = async {
            // If it cannot be sent, the request is dropped, and that ends the wait for its answer.
            self.requests.send(request).await.ok();
            answer.await
        };
        let answer = timeout(TIME_LIMIT, asked).await;
        let Progress { stored, read } = watched.borrow().clone();
        let read = match (answer, read) {
            (Ok(Ok(result)), _) | (Err(_), Some(result)) => result,
            (Ok(Err(_)), _) => Err("the connection ended during the write".into()),
            (Err(_), None) => {
                Err("the source did not answer in time. Check that it is connected".into())
            }
        };
        Ok((read?, stored.unwrap_or(value)))
    }
}
