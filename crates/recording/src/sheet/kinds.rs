//! What each cell and each column holds.

use crate::line::Line;
use crate::missing::is_missing;
use crate::stamp::is_value;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Blank,
    /// A number, a time or a date.
    Value,
    Word,
}

pub(super) fn classify(line: &Line) -> Vec<Kind> {
    let kind = |column| match &*line.text(column) {
        text if text.is_empty() || is_missing(text) => Kind::Blank,
        text if is_value(text) => Kind::Value,
        _ => Kind::Word,
    };
    (0..line.width()).map(kind).collect()
}

/// For each column, whether these rows have values in it, and at least as many as words.
pub(super) fn mostly_values(rows: &[Vec<Kind>]) -> Vec<bool> {
    let count = |at, kind| rows.iter().filter(|row| row.get(at) == Some(&kind)).count();
    let width = rows.iter().map(Vec::len).max().unwrap_or(0);
    (0..width).map(|at| count(at, Kind::Value) >= count(at, Kind::Word).max(1)).collect()
}

/// The columns that mostly hold values in the later half of the rows, which is clear of titles.
pub(super) fn numeric_columns(kinds: &[Vec<Kind>]) -> Vec<bool> {
    let valued: Vec<_> = kinds.iter().filter(|row| row.contains(&Kind::Value)).cloned().collect();
    mostly_values(&valued[valued.len() / 2..])
}
