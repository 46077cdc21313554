//! One self-contained HTML file from a recording, drawn by the live page's own views.

mod html;
mod recording;

use std::io::{self, Write};

pub use grindgate_study::compare::{Difference, Estimate};

pub use self::recording::Recording;

/// Writes the report of one recording.
pub fn write_analysis(out: &mut impl Write, recording: &Recording) -> io::Result<()> {
    let sections = [("Findings".to_owned(), recording.conclude())];
    let data = html::Data { recordings: &[recording], differences: &[] };
    html::write(out, recording.name(), &sections, &data)
}

/// Writes the report of two recordings side by side. `findings` are the sentences that open it.
pub fn write_comparison(
    out: &mut impl Write,
    a: &Recording,
    b: &Recording,
    differences: &[Difference],
    findings: &[String],
) -> io::Result<()> {
    let sections = [
        ("Findings".to_owned(), vec![b.tally().against(a.tally(), findings)]),
        (format!("A: {}", a.name()), a.conclude()),
        (format!("B: {}", b.name()), b.conclude()),
    ];
    let title = format!("{} against {}", a.name(), b.name());
    html::write(out, &title, &sections, &html::Data { recordings: &[a, b], differences })
}
