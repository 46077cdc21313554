//! The bounds on what clients may ask of the gateway, and the count of what they cut off.

use std::fmt::Write;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// The request line and headers. Nothing here takes a body.
pub(crate) const HEAD_BYTES: usize = 16 * 1024;

/// The limits that tests shrink.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Limits {
    pub connections: usize,
    /// Event streams and table downloads. Well below `connections`, so that open pages cannot
    /// shut out a health check.
    pub streams: usize,
    /// For a request's head to arrive; also how long an idle connection is kept.
    pub read: Duration,
    /// For a response to begin.
    pub respond: Duration,
    /// For a client to take any of what is waiting for it.
    pub write: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            connections: 128,
            streams: 32,
            read: Duration::from_secs(10),
            respond: Duration::from_secs(20),
            write: Duration::from_secs(30),
        }
    }
}

/// The limit that a client ran into.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Limit {
    Connections,
    Streams,
    Stalled,
    Timeout,
}

/// How often each [`Limit`] has been reached.
#[derive(Debug, Default)]
pub(crate) struct Refusals([AtomicU64; 4]);

impl Refusals {
    pub(crate) fn count(&self, limit: Limit) {
        self.0[limit as usize].fetch_add(1, Ordering::Relaxed);
    }

    /// Appends the counts in Prometheus's text format.
    pub(crate) fn render(&self, text: &mut String) {
        const NAME: &str = "grindgate_http_refused_total";
        // Writing to a string cannot fail.
        let _ = writeln!(text, "# HELP {NAME} HTTP clients turned away or cut off by a limit.");
        let _ = writeln!(text, "# TYPE {NAME} counter");
        for (limit, count) in ["connections", "streams", "stalled", "timeout"].iter().zip(&self.0) {
            let _ = writeln!(text, "{NAME}{{limit=\"{limit}\"}} {}", count.load(Ordering::Relaxed));
        }
    }
}
