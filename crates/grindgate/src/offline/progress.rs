//! Progress through a long recording, on standard error.

use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use grindgate_study::Extent;
use indicatif::{ProgressBar, ProgressStyle};

/// A short file is done before anything shows.
const QUIET_START: Duration = Duration::from_secs(1);
const BETWEEN_REDRAWS: Duration = Duration::from_millis(100);
/// Where standard error is a log and not a terminal.
const BETWEEN_LINES: Duration = Duration::from_secs(5);

pub(super) struct Progress {
    name: String,
    terminal: bool,
    due: Instant,
    bar: Option<ProgressBar>,
}

impl Progress {
    pub(super) fn new(name: &str) -> Self {
        let terminal = std::io::stderr().is_terminal();
        let due = Instant::now() + if terminal { QUIET_START } else { BETWEEN_LINES };
        Self { name: name.to_owned(), terminal, due, bar: None }
    }

    /// `share` is how much of the file has been read, where that is known.
    pub(super) fn update(&mut self, share: Option<f64>, extent: &Extent) {
        let now = Instant::now();
        if now < self.due {
            return;
        }
        let found = format!("{}: {} rows, {} cycles", self.name, extent.rows, extent.cycles);
        if self.terminal {
            let bar = self.bar.get_or_insert_with(|| {
                let template = if share.is_some() {
                    "{bar:30} {percent:>3} % {wide_msg}"
                } else {
                    "{wide_msg}"
                };
                let style = ProgressStyle::with_template(template);
                ProgressBar::new(1000)
                    .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            });
            bar.set_position((share.unwrap_or(0.0) * 1000.0) as u64);
            bar.set_message(found);
        } else {
            let share = share.map(|share| format!(", {:.0} %", share * 100.0)).unwrap_or_default();
            // Progress that cannot be shown is no reason to stop.
            let _ = writeln!(std::io::stderr(), "reading {found}{share}");
        }
        self.due = now + if self.terminal { BETWEEN_REDRAWS } else { BETWEEN_LINES };
    }

    /// Takes the bar off the screen while results are printed.
    pub(super) fn pause<T>(&self, print: impl FnOnce() -> T) -> T {
        match &self.bar {
            Some(bar) => bar.suspend(print),
            None => print(),
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if let Some(bar) = &self.bar {
            bar.finish_and_clear();
        }
    }
}
