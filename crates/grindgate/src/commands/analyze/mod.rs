//! `grindgate analyze`: the gateway's analysis, on a recording.

mod columns;
mod summary;
mod table;

use std::io::Write;
use std::path::PathBuf;

use grindgate_core::Commit;
use grindgate_study::Tally;
use grindgate_web::{CycleTable, report};

use crate::offline::{self, FileArgs, ReportFile};
use table::Table;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The recording. `grindgate inspect` shows how it is read
    file: PathBuf,
    /// Print one JSON cycle record a line
    #[arg(long)]
    json: bool,
    /// With --json, also print dressings and alarms, which have a `kind`
    #[arg(long, requires = "json")]
    events: bool,
    /// Print the cycle records as CSV
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    /// Also write a self-contained HTML report
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    #[command(flatten)]
    reading: FileArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let report_file = args.report.as_deref().map(ReportFile::check).transpose()?;
    let mut settings = args.reading.settings()?;
    settings.setup.records_only = report_file.is_none();
    let analysis = offline::open(&args.file, &settings)?;
    let mut report = report_file.map(|file| (file, report::Recording::new(analysis.name())));
    let mut keep = |commit: &Commit| {
        if let Some((_, recording)) = &mut report {
            recording.add(commit);
        }
    };
    let mut out = std::io::stdout();
    if args.json {
        offline::print(analysis, |commit, text| {
            keep(commit);
            write_json(text, commit, args.events)
        })?;
    } else if args.csv {
        write_csv(&mut out, CycleTable::write_header)?;
        offline::print(analysis, |commit, text| {
            keep(commit);
            let Some((record, _)) = &commit.cycle else { return Ok(()) };
            write_csv(text, |table| table.write(record))
        })?;
    } else {
        let (mut table, mut tally) = (Table::new(&analysis), Tally::default());
        let ended = offline::print(analysis, |commit, text| {
            keep(commit);
            tally.add(commit);
            Ok(table.add(text, commit)?)
        });
        // The cycles before a bad line are printed before its error is.
        table.finish(&mut out)?;
        summary::write(&mut out, &tally.summary(), &ended?, args.reading.config.is_some())?;
    }
    report.map_or(Ok(()), |(file, recording)| {
        file.write(|html| report::write_analysis(html, &recording))
    })
}

fn write_json(out: &mut impl Write, commit: &Commit, events: bool) -> anyhow::Result<()> {
    if let Some((record, _)) = &commit.cycle {
        writeln!(out, "{}", serde_json::to_string(record)?)?;
    }
    for event in commit.events.iter().filter(|_| events) {
        writeln!(out, "{}", serde_json::to_string(event)?)?;
    }
    Ok(())
}

/// Writes one row through a buffer, so that a closed pipe shows as the I/O error that it is.
fn write_csv(
    out: &mut impl Write,
    row: impl FnOnce(&mut CycleTable<Vec<u8>>) -> std::io::Result<()>,
) -> anyhow::Result<()> {
    let mut table = CycleTable::new(Vec::new());
    row(&mut table)?;
    Ok(out.write_all(&table.finish()?)?)
}
