//! `grindgate compare`: two recordings side by side, for a trial of a wheel, a coolant or a shaker.

use std::io::{self, Write};
use std::path::PathBuf;

use grindgate_recording::printable;
use grindgate_study::compare::{Comparison, Estimate, Parts, Row};
use grindgate_study::{Analysis, decimals_for};
use grindgate_web::report;
use serde_json::{Map, Value, json};

use crate::failure::bad_input;
use crate::offline::{self, FileArgs, ReportFile};
use crate::table::Align::{Left, Right};
use crate::table::write_table;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The recording to compare against: before the change, or without the shaker
    a: PathBuf,
    /// The recording on trial
    b: PathBuf,
    /// Print the comparison as one JSON object
    #[arg(long)]
    json: bool,
    /// Also write a self-contained HTML report
    #[arg(long, value_name = "OUT.html")]
    report: Option<PathBuf>,
    /// B's recipe, where the trial is of the recipe itself
    #[arg(long, value_name = "NAME", requires = "config")]
    recipe_b: Option<String>,
    #[command(flatten)]
    reading: FileArgs,
}

/// One recording, analysed.
struct Side {
    name: String,
    layout: String,
    parts: Parts,
    for_report: report::Recording,
}

impl Side {
    fn read(analysis: Analysis, name: String, reported: bool) -> anyhow::Result<Self> {
        let for_report = report::Recording::new(&name);
        let mut side =
            Self { name, layout: analysis.layout(), parts: Parts::default(), for_report };
        offline::run(analysis, |commit| {
            side.parts.add(commit);
            if reported {
                side.for_report.add(commit);
            }
            Ok(())
        })?;
        if side.parts.complete() == 0 {
            let fix = "Run `grindgate analyze` on it to see what it holds.";
            return Err(bad_input(format!(
                "{}: there is no complete cycle to compare. {fix}",
                side.name
            )));
        }
        Ok(side)
    }

    fn json(&self) -> Value {
        let Parts { cycles, dressings, .. } = self.parts;
        let (file, complete) = (&self.name, self.parts.complete());
        json!({ "file": file, "cycles": cycles, "parts": self.parts.parts(), "complete": complete, "dressings": dressings })
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let report_file = args.report.as_deref().map(ReportFile::check).transpose()?;
    let for_a = args.reading.settings()?;
    let mut for_b = for_a.clone();
    for_b.recipe = args.recipe_b.or(for_b.recipe);
    // Both are opened first, so that a mistake in B does not wait for a long A.
    let (a, b) = (offline::open(&args.a, &for_a)?, offline::open(&args.b, &for_b)?);
    // A report gets mailed, so folders are named only where nothing else tells the files apart.
    let alike = a.name() == b.name();
    let [name_a, name_b] = [(&a, &args.a), (&b, &args.b)].map(|(analysis, path)| match alike {
        true => printable(&path.to_string_lossy()),
        false => analysis.name().to_owned(),
    });
    let a = Side::read(a, name_a, report_file.is_some())?;
    let b = Side::read(b, name_b, report_file.is_some())?;
    let comparison = Comparison::new(&a.parts, &b.parts);

    if let Some(file) = report_file {
        let (rows, findings) = (comparison.for_report(), comparison.findings());
        file.write(|html| {
            report::write_comparison(html, &a.for_report, &b.for_report, &rows, &findings)
        })?;
    }
    let mut out = io::stdout().lock();
    if args.json {
        let mut fields = Map::from_iter([("a".to_owned(), a.json()), ("b".to_owned(), b.json())]);
        comparison.add_json(&mut fields);
        return Ok(writeln!(out, "{}", Value::from(fields))?);
    }
    Ok(write_text(&mut out, [&a, &b], &comparison)?)
}

fn write_text(out: &mut impl Write, sides: [&Side; 2], comparison: &Comparison) -> io::Result<()> {
    for (label, Side { name, layout, parts, .. }) in ["A", "B"].into_iter().zip(sides) {
        let (complete, Parts { cycles, dressings, .. }) = (parts.complete(), parts);
        writeln!(out, "{label}  {name}: {layout}")?;
        let parts = Some(parts.parts())
            .filter(|parts| parts < cycles)
            .map(|parts| format!(", parts: {parts}"));
        let parts = parts.unwrap_or_default();
        writeln!(out, "   cycles: {cycles}, complete: {complete}{parts}, dressings: {dressings}")?;
    }
    let whole = (
        if comparison.features.is_empty() { "" } else { "WHOLE PARTS" }.to_owned(),
        &comparison.rows,
    );
    let features = comparison.features.iter().map(|(n, rows)| (format!("FEATURE {n}"), rows));
    for (title, rows) in [whole].into_iter().chain(features) {
        let heading =
            [&*title, "", "A", "B", "B - A", "95 % range", "change", ""].map(str::to_owned);
        let rows: Vec<[String; 8]> = [heading].into_iter().chain(rows.iter().map(cells)).collect();
        writeln!(out)?;
        write_table(out, &[Left, Left, Right, Right, Right, Right, Right, Left], &rows)?;
    }
    writeln!(out)?;
    comparison.findings().iter().try_for_each(|finding| writeln!(out, "{finding}"))
}

fn cells(row: &Row) -> [String; 8] {
    let largest = row.sides.iter().flatten().map(|(mean, _)| mean.value.abs()).fold(0.0, f64::max);
    let decimals = if row.unit == "%" { 0 } else { decimals_for(largest) };
    let signed = |value: f64| format!("{value:+.decimals$}");
    let mean = |(Estimate { value, interval }, _): (Estimate, usize)| match interval {
        Some([_, high]) if row.unit != "%" => {
            format!("{value:.decimals$} +-{:.decimals$}", high - value)
        }
        _ => format!("{value:.decimals$}"),
    };
    let range = row.change.and_then(|change| change.interval);
    [
        Some(row.name.to_owned()),
        Some(row.unit.to_owned()),
        row.sides[0].map(mean),
        row.sides[1].map(mean),
        row.change.map(|change| signed(change.value)),
        range.map(|[low, high]| format!("{} to {}", signed(low), signed(high))),
        row.change_pct().map(|change| format!("{:+.1} %", change.value)),
        Some(row.verdict.words().to_owned()),
    ]
    .map(|cell| cell.unwrap_or_else(|| "-".into()))
}
