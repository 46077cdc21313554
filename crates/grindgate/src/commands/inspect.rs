//! `grindgate inspect`: what a recording holds, and how `analyze` would read it.

use std::io::{self, Write};
use std::path::PathBuf;

use grindgate_recording::{Channel, Contents, printable};
use grindgate_study::{Inspected, figure};
use serde_json::{Value, json};

use crate::failure::bad_input;
use crate::offline::{FileArgs, shell_word};
use crate::table::Align::{Left, Right};
use crate::table::write_table;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The recording
    file: PathBuf,
    /// Print one JSON object
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    reading: FileArgs,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let inspected =
        grindgate_study::inspect(&args.file, &args.reading.settings()?).map_err(bad_input)?;
    let (command, out) = (analyze_line(&inspected), &mut io::stdout().lock());
    match args.json {
        true => writeln!(out, "{}", as_json(&inspected, &command))?,
        false => write_text(out, &printable(&args.file.to_string_lossy()), &inspected, &command)?,
    }
    Ok(())
}

/// The arguments that this command was given, which are `analyze`'s too, and those that it lacked.
fn analyze_line(inspected: &Inspected) -> String {
    let given = std::env::args_os().skip(2).map(|word| word.to_string_lossy().into_owned());
    let words = given.filter(|word| word != "--json").chain(inspected.flags.iter().cloned());
    words.fold("grindgate analyze".to_owned(), |line, word| format!("{line} {}", shell_word(&word)))
}

/// Leaves out what is unknown.
fn known(mut object: Value) -> Value {
    object
        .as_object_mut()
        .into_iter()
        .for_each(|fields| fields.retain(|_, value| !value.is_null()));
    object
}

fn is_counted(column: &Contents) -> bool {
    column.samples + column.missing > 0
}

fn as_json(Inspected { found, remarks, .. }: &Inspected, command: &str) -> Value {
    let column = |column: &Contents| {
        known(json!({
            "name": column.name,
            "number": column.number,
            "unit": column.unit,
            "samples": is_counted(column).then_some(column.samples),
            "missing": is_counted(column).then_some(column.missing),
            "rate_hz": column.rate_hz,
            "min": column.range.map(|[low, _]| low),
            "max": column.range.map(|[_, high]| high),
            "signal": column.channel.map(Channel::name),
        }))
    };
    known(json!({
        "format": found.format,
        "sheet": found.sheet,
        "tagged": found.is_tagged,
        "sorted": found.is_sorted,
        "duration_s": found.duration_s,
        "time_ms": found.start_epoch_ms,
        "columns": Value::from_iter(found.columns.iter().map(column)),
        "notes": Value::from_iter(found.notes.iter().chain(remarks).cloned()),
        "problem": found.problem.as_ref().map(ToString::to_string),
        "command": command,
    }))
}

fn write_text(
    out: &mut impl Write,
    name: &str,
    inspected: &Inspected,
    command: &str,
) -> io::Result<()> {
    let Inspected { found, remarks, .. } = inspected;
    let facts = [
        Some(found.format.clone()),
        found.sheet.as_ref().map(|sheet| format!("sheet {}", printable(sheet))),
        found.is_tagged.then(|| "with a tag for each signal".to_owned()),
        found.duration_s.map(|seconds| format!("{} s", figure(seconds))),
    ];
    writeln!(out, "{name}: {}", facts.into_iter().flatten().collect::<Vec<_>>().join(", "))?;
    if found.is_sorted {
        writeln!(
            out,
            "Its samples are sorted by time first, in a temporary file if they are many."
        )?;
    }
    let kind = if found.is_tagged { "tag" } else { "column" };
    let heading = ["", kind, "unit", "samples", "missing", "rate, Hz", "min", "max", "read as"];
    let cells = |column: &Contents| {
        [
            column.number.map(|number| number.to_string()),
            Some(column.name.clone()),
            column.unit.clone(),
            is_counted(column).then(|| column.samples.to_string()),
            (column.missing > 0).then(|| column.missing.to_string()),
            column.rate_hz.map(figure),
            column.range.map(|[low, _]| figure(low)),
            column.range.map(|[_, high]| figure(high)),
            column.channel.map(|channel| channel.name().to_owned()),
        ]
        .map(Option::unwrap_or_default)
    };
    let rows: Vec<_> =
        [heading.map(String::from)].into_iter().chain(found.columns.iter().map(cells)).collect();
    writeln!(out)?;
    write_table(out, &[Right, Left, Left, Right, Right, Right, Right, Right, Left], &rows)?;
    writeln!(out)?;
    found.notes.iter().try_for_each(|note| writeln!(out, "note: {note}"))?;
    // Where the user is to choose the power, a remark says all that the problem would.
    if let Some(problem) = found.problem.as_ref().filter(|_| !command.ends_with("--power COLUMN")) {
        writeln!(out, "Still to be settled: {problem}")?;
    }
    remarks.iter().try_for_each(|remark| writeln!(out, "{remark}"))?;
    writeln!(out, "{command}")
}
