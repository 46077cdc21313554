//! The table that a process engineer reads: a row for each cycle, with events between them.

use std::io::{self, Write};

use grindgate_core::{Commit, CycleRecord, Dress, Event, FitQuality, Severity, Signal};
use grindgate_recording::printable;
use grindgate_study::{Analysis, Extent, decimals_for};

use super::summary::{Summary, outcome_name};
use crate::table::{Align, Layout};

struct Column {
    title: &'static str,
    unit: &'static str,
    /// Negative for text, which is set to the left.
    width: isize,
    cell: fn(&CycleRecord) -> Option<String>,
}

fn fixed(value: Option<f64>, decimals: usize) -> Option<String> {
    value.map(|value| format!("{value:.decimals$}"))
}

/// A figure that fits a narrow column.
fn short(value: Option<f64>) -> Option<String> {
    fixed(value, decimals_for(value?).min(3))
}

fn fit(record: &CycleRecord) -> Option<String> {
    let name = match record.measured.fit {
        FitQuality::Good => "good",
        FitQuality::Poor => "poor",
        FitQuality::None => "none",
    };
    Some(name.into())
}

fn dress(record: &CycleRecord) -> Option<String> {
    let name = match record.dress {
        Dress::Ok => "ok",
        Dress::Soon => "soon",
        Dress::Now => "NOW",
    };
    Some(name.into())
}

fn interval(record: &CycleRecord) -> Option<String> {
    Some(format!("{:.3}-{:.3}", record.measured.tau_low_s?, record.measured.tau_high_s?))
}

const fn column(
    title: &'static str,
    unit: &'static str,
    width: isize,
    cell: fn(&CycleRecord) -> Option<String>,
) -> Column {
    Column { title, unit, width, cell }
}

/// The columns that this recording can fill.
fn columns(analysis: &Analysis, configured: bool) -> Vec<Column> {
    let has_feed = configured || analysis.has(Signal::Feed) || analysis.has(Signal::Position);
    let all = [
        (true, column("cycle", "", 5, |r| Some(r.cycle.to_string()))),
        (true, column("start", "s", 7, |r| fixed(r.start_s, 1))),
        (true, column("length", "s", 6, |r| fixed(Some(r.measured.duration_s), 1))),
        (true, column("outcome", "", -10, |r| Some(outcome_name(r.measured.outcome).into()))),
        (true, column("fit", "", -4, fit)),
        (true, column("tau", "s", 5, |r| short(r.measured.tau_s))),
        (true, column("95 % range", "s", 11, interval)),
        (has_feed, column("Ks", "kW s/mm", 7, |r| short(r.measured.ks_kw_s_per_mm))),
        (true, column("peak", "kW", 5, |r| short(r.measured.peak_kw))),
        (true, column("energy", "kJ", 6, |r| short(r.measured.energy_kj))),
        (has_feed, column("residual", "um", 8, |r| fixed(r.measured.residual_um, 2))),
        (configured, column("feed", "%", 4, |r| fixed(r.feed_override_pct, 0))),
        (true, column("since", "dress", 5, |r| r.parts_since_dress.map(|n| n.to_string()))),
        (true, column("dress", "", -5, dress)),
        (analysis.has(Signal::Program), column("recipe", "", -12, |r| Some(printable(&r.recipe)))),
        (
            analysis.has(Signal::PartId),
            column("part", "", -4, |r| r.part_id.as_deref().map(printable)),
        ),
    ];
    all.into_iter().filter_map(|(shown, column)| shown.then_some(column)).collect()
}

pub(super) struct Table {
    /// Printed before the first row, so that a file that fails at once prints nothing.
    title: Option<String>,
    columns: Vec<Column>,
    layout: Layout,
    /// Said once for a run of cycles that share it.
    last_reason: Option<String>,
    /// The last call for a dressing, less its figures. The `dress` column shows the repeats.
    last_call: String,
    summary: Summary,
}

impl Table {
    pub(super) fn new(analysis: &Analysis, configured: bool) -> Self {
        let columns = columns(analysis, configured);
        let side = |width: isize| if width < 0 { Align::Left } else { Align::Right };
        Self {
            layout: Layout::fixed(columns.iter().map(|c| (side(c.width), c.width.unsigned_abs()))),
            title: Some(format!("{}: {}", analysis.name(), analysis.layout())),
            columns,
            last_reason: None,
            last_call: String::new(),
            summary: Summary::new(configured),
        }
    }

    pub(super) fn add(&mut self, out: &mut impl Write, commit: &Commit) -> io::Result<()> {
        if commit.cycle.is_none() && commit.events.is_empty() {
            return Ok(());
        }
        if let Some(title) = self.title.take() {
            writeln!(out, "{title}\n")?;
            self.write_row(out, |column| column.title.into())?;
            self.write_row(out, |column| column.unit.into())?;
        }
        // A dressing that is inferred from a part took place before that part.
        let (before, after): (Vec<_>, Vec<_>) =
            commit.events.iter().partition(|e| e.kind == "dressing");
        before.into_iter().try_for_each(|event| write_event(out, event, commit))?;
        if let Some((record, _)) = &commit.cycle {
            self.write_row(out, |column| (column.cell)(record).unwrap_or_else(|| "-".into()))?;
            let measured = &record.measured;
            let reason = measured.fit_reason.clone().filter(|_| measured.fit != FitQuality::Good);
            if let Some(reason) = reason.as_ref().filter(|_| reason != self.last_reason) {
                writeln!(out, "{:16}fit: {}", "", printable(reason))?;
            }
            self.last_reason = reason;
        }
        for event in after {
            if event.kind == "dress_due" {
                let call = event.message.replace(|c: char| c.is_ascii_digit(), "");
                if std::mem::replace(&mut self.last_call, call) == self.last_call {
                    continue;
                }
            }
            write_event(out, event, commit)?;
        }
        self.summary.add(commit);
        Ok(())
    }

    fn write_row(&self, out: &mut impl Write, text: impl Fn(&Column) -> String) -> io::Result<()> {
        writeln!(out, "{}", self.layout.line(&self.columns.iter().map(text).collect::<Vec<_>>()))
    }

    pub(super) fn finish(self, out: &mut impl Write, extent: &Extent) -> io::Result<()> {
        if self.title.is_none() {
            writeln!(out)?;
        }
        self.summary.write(out, extent)
    }
}

fn write_event(out: &mut impl Write, event: &Event, commit: &Commit) -> io::Result<()> {
    let own_time = event.start_s.filter(|_| commit.cycle.is_none());
    let start = fixed(own_time, 1).unwrap_or_default();
    let level = match event.severity {
        Severity::Info => "",
        Severity::Warning => "warning: ",
        Severity::Alarm => "ALARM: ",
    };
    writeln!(out, "{start:>14}  {level}{}", printable(&event.message))
}
