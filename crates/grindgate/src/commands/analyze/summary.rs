//! The lines under the table.

use std::io::{self, Write};

use grindgate_study::{Extent, Figures, Spread, Summary, count, figure};

use crate::table::{Align, write_table};

type Line = [String; 2];

fn line(label: &str, text: Option<String>) -> Option<Line> {
    Some([label.into(), text?])
}

fn tell(spread: Spread, unit: &str) -> Option<String> {
    let (mean, [low, high]) = (figure(spread.mean()?), spread.range()?.map(figure));
    Some(match low == high {
        true => format!("{mean} {unit}"),
        false => format!("{mean} {unit} on average, from {low} to {high}"),
    })
}

/// `4`, or `4 to 6`.
fn counts(spread: Spread) -> Option<String> {
    let [low, high] = spread.range()?;
    Some(if low == high { low.to_string() } else { format!("{low} to {high}") })
}

fn listed(counts: &[(String, u64)]) -> Option<String> {
    counts.iter().map(|(name, count)| format!("{count} {name}")).reduce(|a, b| format!("{a}, {b}"))
}

fn figure_lines(figures: &Figures) -> impl Iterator<Item = Line> {
    let air = figures.contact_s.mean().filter(|air_s| *air_s > 0.0);
    let air = air.map(|air_s| format!("; {air_s:.2} s of it before contact")).unwrap_or_default();
    let strokes = [
        counts(figures.strokes),
        counts(figures.spark_out_strokes).map(|ran| format!("{ran} of them in spark-out")),
        counts(figures.spark_out_strokes_needed).map(|needed| format!("which needs {needed}")),
    ];
    let lines = [
        line("length", tell(figures.duration_s, "s").map(|length| length + &air)),
        line("strokes", strokes.into_iter().flatten().reduce(|a, b| format!("{a}, {b}"))),
        line("tau", tell(figures.tau_s, "s")),
        line("Ks", tell(figures.ks_kw_s_per_mm, "kW s/mm")),
        line("cut", tell(figures.cut_kw, "kW")),
        line("residual", tell(figures.residual_um, "um")),
    ];
    lines.into_iter().flatten()
}

pub(super) fn write(
    out: &mut impl Write,
    summary: &Summary,
    extent: &Extent,
    configured: bool,
) -> io::Result<()> {
    let length = match extent.duration_s {
        seconds if seconds < 120.0 => format!("{seconds:.1} s"),
        seconds if seconds < 7200.0 => format!("{:.1} min", seconds / 60.0),
        seconds => format!("{:.1} h", seconds / 3600.0),
    };
    let Summary { cycles, parts, .. } = *summary;
    let Some(outcomes) = listed(&summary.outcomes) else {
        return writeln!(out, "No cycle in {length}.");
    };
    let fits = count(summary.good_fits, "good fit");
    let mut lines = vec![["cycles".into(), format!("{cycles} in {length}: {outcomes}; {fits}")]];
    lines.extend(line("parts", (parts < cycles).then(|| parts.to_string())));
    for (label, figures) in &summary.figures {
        let indent = if label.is_empty() { "" } else { "  " };
        lines.extend(line(label, (!label.is_empty()).then(String::new)));
        lines.extend(figure_lines(figures).map(|[name, text]| [format!("{indent}{name}"), text]));
    }
    lines.extend(line("events", listed(&summary.warnings)));
    lines.extend(summary.notable.iter().map(|notable| ["look at".into(), notable.clone()]));
    let overdue = match summary.overdue_parts {
        0 => String::new(),
        overdue => format!("; {} ground while one was due", count(overdue, "part")),
    };
    lines.push(["wheel".into(), count(summary.dressings, "dressing") + &overdue]);
    lines.extend(line("advice", summary.advice.clone()));
    lines.extend(line(
        "hint",
        (!configured).then(|| "`--config` adds the recipe and your limits.".into()),
    ));
    write_table(out, &[Align::Left], &lines)
}
