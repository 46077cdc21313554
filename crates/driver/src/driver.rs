//! What every driver implements.

use async_trait::async_trait;

use crate::{Fault, Link, Timebase};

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

    /// What the write address with this index would hold after a write of `value`, or why it cannot
    /// take it. `None` if only the device can tell. It lets `check` find an address that is too
    /// narrow or too coarse.
    fn would_store(&self, _address: usize, _value: f64) -> Option<Result<f64, String>> {
        None
    }
}
