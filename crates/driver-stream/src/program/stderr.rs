//! Copies a program's standard error to the log, within limits.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::time::{Instant, sleep};

use crate::lines::{Line, Lines};
use crate::quote::Quoter;

/// Room for a few tracebacks. It counts across restarts, so a crash loop cannot fill a disk.
const LINES_A_MINUTE: u32 = 60;
const MINUTE: Duration = Duration::from_secs(60);
/// Well beyond what is quoted, so that a secret is not cut in two before it is hidden.
const MOST_LINE_BYTES: usize = 4096;
const READ_BYTES: usize = 16 * 1024;
/// The rest after each read, which holds a flood to some megabytes a second.
const REST: Duration = Duration::from_millis(4);

struct Budget {
    since: Instant,
    lines: u32,
}

#[derive(Clone)]
pub(super) struct StderrLog {
    source: Arc<str>,
    quoter: Quoter,
    budget: Arc<Mutex<Budget>>,
}

impl StderrLog {
    pub(super) fn new(source: &str, quoter: Quoter) -> Self {
        let budget = Arc::new(Mutex::new(Budget { since: Instant::now(), lines: 0 }));
        Self { source: source.into(), quoter, budget }
    }

    /// Reads to the end, and gives the last line.
    pub(super) async fn follow(self, mut stderr: impl AsyncRead + Unpin) -> Option<String> {
        let (mut buffer, mut last) = (vec![0; READ_BYTES], Vec::new());
        let mut lines = Lines::new(MOST_LINE_BYTES);
        let mut take = |(Line::Whole(line) | Line::Cut(line)): Line<'_>| {
            if !line.trim_ascii().is_empty() {
                self.log(line);
                line.clone_into(&mut last);
            }
        };
        while let Ok(count @ 1..) = stderr.read(&mut buffer).await {
            lines.push(&buffer[..count], &mut take);
            sleep(REST).await;
        }
        lines.push(b"\n", take);
        (!last.is_empty()).then(|| self.quoter.quote(&last))
    }

    fn log(&self, line: &[u8]) {
        let mut budget = self.budget.lock().unwrap_or_else(PoisonError::into_inner);
        if budget.since.elapsed() >= MINUTE {
            *budget = Budget { since: Instant::now(), lines: 0 };
        }
        budget.lines = budget.lines.saturating_add(1);
        let source = &*self.source;
        if budget.lines <= LINES_A_MINUTE {
            tracing::warn!(source, "the program says: {}", self.quoter.quote(line));
        } else if budget.lines == LINES_A_MINUTE + 1 {
            tracing::warn!(source, "the program says more, which is left out for up to a minute");
        }
    }
}
