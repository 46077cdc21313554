//! One self-contained HTML file from a recording, drawn by the live page's own views.

mod findings;
mod html;
mod recording;

use std::io::{self, Write};

use serde::Serialize;

use self::findings::Finding;
pub use self::recording::Recording;

/// A value with its 95 % interval, where it has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Estimate {
    pub value: f64,
    pub interval: Option<[f64; 2]>,
}

/// A row of a comparison.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Difference {
    pub quantity: String,
    pub unit: String,
    pub a: Option<Estimate>,
    pub b: Option<Estimate>,
    /// B minus A.
    pub change: Option<Estimate>,
    /// What the change amounts to, in a few words.
    pub verdict: String,
}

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
        ("Findings".to_owned(), Finding::of_comparison(a.tally(), b.tally(), findings)),
        (format!("A: {}", a.name()), a.conclude()),
        (format!("B: {}", b.name()), b.conclude()),
    ];
    let title = format!("{} against {}", a.name(), b.name());
    html::write(out, &title, &sections, &html::Data { recordings: &[a, b], differences })
}
