//! A small table with no time, such as a list of gauge results.

use std::path::{Path, PathBuf};

use crate::line::Line;
use crate::missing::is_missing;
use crate::sheet::Sheet;
use crate::words::compact;
use crate::{Error, Options, columns, number};

const MAX_ROWS: usize = 100_000;
const MAX_BYTES: usize = 32 << 20;

/// A table held in memory, read with the same care as a recording.
pub struct Table {
    path: PathBuf,
    sheet: Sheet,
    lines: Vec<Line>,
}

impl Table {
    /// Reads a file of at most 100 000 rows.
    pub fn read(path: &Path) -> Result<Self, Error> {
        let accept = |mut sheet: Sheet| {
            let (mut lines, mut line, mut bytes) = (Vec::new(), Line::default(), 0);
            while sheet.next(&mut line)? {
                if line.is_spacing() || sheet.is_remark(&line) {
                    continue;
                }
                sheet.check_width(&line).map_err(|error| error.at(line.number))?;
                bytes += line.cells.size();
                if lines.len() == MAX_ROWS || bytes > MAX_BYTES {
                    let cause = format!("the table is larger than {MAX_ROWS} rows or 32 MiB");
                    return Err(Error::new(cause, "Keep the recent rows only.").at(line.number));
                }
                lines.push(line.clone());
            }
            Ok(Self { path: path.to_owned(), sheet, lines })
        };
        Sheet::open(path, &Options::default(), accept).map_err(|error| error.in_file(path))
    }

    /// The index of the column with this name, in any letter case and punctuation: `ra_um` also
    /// finds `Ra [µm]`, but not `Ra [nm]`.
    pub fn column(&self, name: &str) -> Option<usize> {
        let wanted = compact(name);
        self.sheet.headings.iter().position(|heading| {
            let labelled = heading.stem() + &compact(heading.label().unwrap_or_default());
            compact(&heading.name) == wanted || labelled == wanted
        })
    }

    /// Like [`Table::column`], with an error that lists the file's columns.
    pub fn require(&self, name: &str) -> Result<usize, Error> {
        self.column(name)
            .ok_or_else(|| columns::no_such_column(&self.sheet, name).in_file(&self.path))
    }

    pub fn rows(&self) -> impl Iterator<Item = TableRow<'_>> {
        self.lines.iter().map(|line| TableRow { table: self, line })
    }
}

/// One row of a [`Table`].
#[derive(Clone, Copy)]
pub struct TableRow<'a> {
    table: &'a Table,
    line: &'a Line,
}

impl TableRow<'_> {
    /// Its line in the file, counted from 1.
    pub fn line(&self) -> u64 {
        self.line.number
    }

    pub fn text(&self, column: usize) -> String {
        self.line.text(column).into_owned()
    }

    /// The cell's finite number, or `None` if it is empty or marked as unknown.
    pub fn number(&self, column: usize) -> Result<Option<f64>, Error> {
        let (text, sheet) = (self.line.text(column), &self.table.sheet);
        if text.is_empty() || is_missing(&text) {
            return Ok(None);
        }
        let in_its_unit = |unit: &str| {
            let name = sheet.headings.get(column).map(|heading| compact(&heading.name));
            unit.is_empty()
                || number::is_number(&text) && name.is_some_and(|n| n.ends_with(&compact(unit)))
        };
        let error = match sheet.marks.get(column).copied().unwrap_or_default().parse(&text) {
            // A table has no notes in which to say that a mark was taken to group thousands.
            Ok(number) if number.grouped => number::other_mark(&text),
            Ok(number) if in_its_unit(&number.unit) => return Ok(Some(number.value)),
            Ok(_) => number::not_a_number(&text),
            Err(error) => error,
        };
        let cause = format!("in {}, {}", sheet.label(column), error.cause);
        let of_marks = error.fix.contains("--decimal");
        let fix =
            if of_marks { "Write every number with a decimal point.".into() } else { error.fix };
        Err(Error { cause, fix, ..error }.at(self.line.number).in_file(&self.table.path))
    }
}
