//! Columns of text for the terminal. Every command's tables are laid out here.

use std::io::{self, Write};

use grindgate_recording::printable;

/// What stands between two columns.
const GAP: &str = "  ";
/// One very long cell should not push every other row off the screen.
const WIDEST_CHARS: usize = 100;

/// The side of its column that a cell keeps to: text to the left, numbers to the right.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Align {
    Left,
    Right,
}

/// Each column's side and width. Cells may be anyone's text, so control characters are escaped.
#[derive(Clone, Debug)]
pub(crate) struct Layout(Vec<(Align, usize)>);

impl Layout {
    /// For rows that are printed as they come. A longer cell pushes the rest of its row along.
    pub(crate) fn fixed(columns: impl IntoIterator<Item = (Align, usize)>) -> Self {
        Self(columns.into_iter().collect())
    }

    /// One row, without a line end.
    pub(crate) fn line(&self, cells: &[impl AsRef<str>]) -> String {
        let pad = |(cell, &(align, width)): (String, &(Align, usize))| match align {
            Align::Left => format!("{cell:<width$}"),
            Align::Right => format!("{cell:>width$}"),
        };
        let shown = cells.iter().map(|cell| printable(cell.as_ref()));
        shown.zip(&self.0).map(pad).collect::<Vec<_>>().join(GAP).trim_end().to_owned()
    }
}

/// Writes rows with each column as wide as its widest cell. A heading is just the first row. The
/// last of `aligns` also serves any further columns.
pub(crate) fn write_table<C: AsRef<str>>(
    out: &mut impl Write,
    aligns: &[Align],
    rows: &[impl AsRef<[C]>],
) -> io::Result<()> {
    let column = |at: usize| {
        let cells = rows.iter().filter_map(|row| row.as_ref().get(at));
        let width = cells.map(|cell| printable(cell.as_ref()).chars().count()).max();
        let align = aligns.get(at).or(aligns.last()).copied().unwrap_or(Align::Left);
        (align, width.unwrap_or(0).min(WIDEST_CHARS))
    };
    let columns = rows.iter().map(|row| row.as_ref().len()).max().unwrap_or(0);
    let layout = Layout::fixed((0..columns).map(column));
    rows.iter().try_for_each(|row| writeln!(out, "{}", layout.line(row.as_ref())))
}

#[cfg(test)]
mod tests {
    use super::Align::{Left, Right};
    use super::*;

    #[test]
    fn columns_fit_their_widest_cell_counted_in_characters() {
        let mut out = Vec::new();
        let rows = [vec!["", "µm", "kW"], vec!["ring", "7", "12.5"], vec!["x"]];
        write_table(&mut out, &[Left, Right], &rows).unwrap();
        assert_eq!(String::from_utf8(out).unwrap(), "      µm    kW\nring   7  12.5\nx\n");
    }

    #[test]
    fn a_cell_cannot_steer_the_terminal() {
        assert_eq!(Layout::fixed([(Left, 2)]).line(&["\x1b[2J"]), r"\u{1b}[2J");
    }
}
