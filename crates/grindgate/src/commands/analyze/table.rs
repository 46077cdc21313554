//! The table that a process engineer reads: a row for each cycle, with events between them.

use std::io::{self, Write};

use grindgate_core::{Commit, Event, EventKind, FitQuality, Severity};
use grindgate_recording::printable;
use grindgate_study::Analysis;

use super::columns::{Column, columns};
use crate::table::Layout;

/// So many commits wait for the heading, to show which columns the machine fills. Where a later one
/// calls for another column, the heading is printed again.
const HELD_BACK: usize = 24;

pub(super) struct Table {
    /// Printed before the first row, so that a file that fails at once prints nothing.
    title: Option<String>,
    held: Vec<Commit>,
    columns: Vec<Column>,
    /// Of the columns under the last heading; `None` when a new one is due.
    layout: Option<Layout>,
    /// Said once for a run of cycles that share it, figures aside.
    last_reason: Option<String>,
    /// The last call for a dressing, less its figures. The `dress` column shows the repeats.
    last_call: String,
}

fn without_figures(text: &str) -> String {
    text.replace(|c: char| c.is_ascii_digit(), "")
}

impl Table {
    pub(super) fn new(analysis: &Analysis) -> Self {
        Self {
            title: Some(format!("{}: {}", analysis.name(), analysis.layout())),
            held: Vec::new(),
            columns: columns(analysis),
            layout: None,
            last_reason: None,
            last_call: String::new(),
        }
    }

    pub(super) fn add(&mut self, out: &mut impl Write, commit: &Commit) -> io::Result<()> {
        if commit.cycle.is_none() && commit.events.is_empty() {
            return Ok(());
        }
        for column in self.columns.iter_mut().filter(|column| !column.is_shown) {
            if commit
                .cycle
                .as_ref()
                .is_some_and(|(record, _)| (column.is_called_for)(column, record))
            {
                (column.is_shown, self.layout) = (true, None);
            }
        }
        if self.title.is_none() {
            return self.write(out, commit);
        }
        self.held.push(commit.clone());
        if self.held.len() == HELD_BACK { self.flush(out) } else { Ok(()) }
    }

    /// Prints what was held back.
    fn flush(&mut self, out: &mut impl Write) -> io::Result<()> {
        if let Some(title) = self.title.take_if(|_| !self.held.is_empty()) {
            writeln!(out, "{title}")?;
        }
        std::mem::take(&mut self.held).iter().try_for_each(|commit| self.write(out, commit))
    }

    /// Ends the table, with an empty line if it has any row.
    pub(super) fn finish(mut self, out: &mut impl Write) -> io::Result<()> {
        self.flush(out)?;
        if self.title.is_none() { writeln!(out) } else { Ok(()) }
    }

    fn write(&mut self, out: &mut impl Write, commit: &Commit) -> io::Result<()> {
        let shown = || self.columns.iter().filter(|column| column.is_shown);
        let is_due = self.layout.is_none();
        let layout =
            self.layout.get_or_insert_with(|| Layout::fixed(shown().map(|column| column.place)));
        let line =
            |text: &dyn Fn(&Column) -> String| layout.line(&shown().map(text).collect::<Vec<_>>());
        if is_due {
            writeln!(
                out,
                "\n{}\n{}",
                line(&|column| column.title.into()),
                line(&|column| column.unit.into())
            )?;
        }
        // A dressing that is inferred from a part took place before that part.
        let (before, after): (Vec<_>, Vec<_>) =
            commit.events.iter().partition(|event| event.is(EventKind::Dressing));
        before.into_iter().try_for_each(|event| write_event(out, event, commit))?;
        if let Some((record, _)) = &commit.cycle {
            writeln!(
                out,
                "{}",
                line(&|column| (column.cell)(record).unwrap_or_else(|| "-".into()))
            )?;
            let measured = &record.measured;
            let reason =
                measured.fit_reason.as_deref().filter(|_| measured.fit != FitQuality::Good);
            let last = std::mem::replace(&mut self.last_reason, reason.map(without_figures));
            if let Some(reason) = reason.filter(|_| last != self.last_reason) {
                writeln!(out, "{:16}fit: {}", "", printable(reason))?;
            }
        }
        for event in after {
            if event.is(EventKind::DressDue) {
                let last = std::mem::replace(&mut self.last_call, without_figures(&event.message));
                if last == self.last_call {
                    continue;
                }
            }
            write_event(out, event, commit)?;
        }
        Ok(())
    }
}

fn write_event(out: &mut impl Write, event: &Event, commit: &Commit) -> io::Result<()> {
    let own_time = event.start_s.filter(|_| commit.cycle.is_none());
    let start = own_time.map(|start_s| format!("{start_s:.1}")).unwrap_or_default();
    let level = match event.severity {
        Severity::Info => "",
        Severity::Warning => "warning: ",
        Severity::Alarm => "ALARM: ",
    };
    writeln!(out, "{start:>14}  {level}{}", printable(&event.message))
}
