//! What every driver implements.

use async_trait::async_trait;

use crate::Link;

/// A source of samples.
#[async_trait]
pub trait Driver: Send + 'static {
    /// Runs one connection: opens it, calls [`Link::connected`], then sends batches.
    ///
    /// Returns `Ok` once [`Link::stopped`] resolves, having closed the connection, or a fault when
    /// the connection fails or falls silent. It never retries: the supervisor calls it again.
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault>;

    fn timebase(&self) -> Timebase {
        Timebase::Gateway
    }
}

/// The clock that a driver's samples are stamped with.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Timebase {
    /// [`timeline_s`](crate::timeline_s). When the consumer falls behind, batches are dropped and
    /// counted, since a machine cannot be made to wait.
    Gateway,
    /// A simulation's or a recording's own, running at `speed` times real time (infinite for no
    /// pacing). The driver waits for the consumer, and nothing is dropped.
    Own { speed: f64 },
}

/// Why a connection ended, in words for the engineer. It never holds a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}. {fix}")]
#[non_exhaustive]
pub struct Fault {
    /// What happened, without a full stop.
    pub cause: String,
    /// What to do about it, as a sentence.
    pub fix: String,
    /// Only a person can mend it, as with a wrong password, so retries come slowly.
    pub needs_attention: bool,
}

impl Fault {
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into(), needs_attention: false }
    }

    /// A fault that retrying will not mend.
    pub fn refused(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { needs_attention: true, ..Self::new(cause, fix) }
    }
}
