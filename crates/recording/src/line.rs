//! A row of cells, whatever format it came from.

use std::borrow::Cow;

use crate::record::Record;

/// One row of a file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Line {
    /// Counted from 1.
    pub(crate) number: u64,
    pub(crate) cells: Record,
    /// The file ends in this row with no line end, so it may have been cut short.
    pub(crate) unterminated: bool,
}

impl Line {
    /// A cell without its padding; empty where the row is too short.
    #[inline(always)]
    pub(crate) fn cell(&self, column: usize) -> &[u8] {
        let cell = self.cells.get(column).unwrap_or_default();
        // Every kind of padding sorts before the quotation mark.
        match cell.first().zip(cell.last()) {
            Some((..=b'"', _) | (_, ..=b'"')) => unpadded(cell),
            _ => cell,
        }
    }

    pub(crate) fn text(&self, column: usize) -> Cow<'_, str> {
        text_of(self.cell(column))
    }

    /// The number of cells up to the last one that is not empty.
    pub(crate) fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|column| !self.cell(*column).is_empty())
            .map_or(0, |last| last + 1)
    }

    /// Whether the row is empty. A lone `""` is not: it is how one column shows a missing sample.
    pub(crate) fn is_spacing(&self) -> bool {
        self.width() == 0 && (self.cells.len() != 1 || self.cells.bytes().next().is_some())
    }

    /// Adds a cell that `Display` writes, reusing `buffer`.
    pub(crate) fn push(&mut self, buffer: &mut String, value: impl std::fmt::Display) {
        use std::fmt::Write;
        buffer.clear();
        // Writing to a string cannot fail.
        let _ = write!(buffer, "{value}");
        self.cells.push_field(buffer.as_bytes());
    }
}

fn unpadded(mut cell: &[u8]) -> &[u8] {
    while let [b' ' | b'\t' | b'\n' | 0, rest @ ..] | [rest @ .., b' ' | b'\t' | b'\n' | 0] = cell {
        cell = rest;
    }
    // Quotes that follow a space are left in place by the CSV parser.
    if let [b'"', inner @ .., b'"'] = cell { inner } else { cell }
}

/// A cell as text. What is not UTF-8 is taken as Windows-1252.
pub(crate) fn text_of(cell: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(cell) {
        Ok(text) => text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').into(),
        Err(_) => {
            encoding_rs::WINDOWS_1252.decode_without_bom_handling(cell).0.trim().to_owned().into()
        }
    }
}
