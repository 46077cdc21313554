//! Goes through a sheet's rows, past its remarks and up to its footer.

use crate::Error;
use crate::line::Line;
use crate::sheet::Sheet;

/// Unreadable rows at the very end are a footer, unless there are more than this.
const LONGEST_FOOTER: u64 = 20;

#[derive(Default)]
pub(crate) struct Walk {
    /// The row that was read last.
    pub(crate) line: Line,
    rows: u64,
    /// How many cells the last good row had.
    cells: usize,
}

impl Walk {
    /// What `read` makes of the next row that it does not pass over, or `None` at the end.
    #[inline]
    pub(crate) fn next<T>(
        &mut self,
        sheet: &mut Sheet,
        mut read: impl FnMut(&Line) -> Result<Option<T>, Error>,
    ) -> Result<Option<T>, Error> {
        // An unreadable row is a mistake if data follows it, and may be a footer if none does.
        let mut unreadable: Option<(Error, u64)> = None;
        while sheet.next(&mut self.line)? {
            let line = &self.line;
            let wordy = !line.cell(0).first().is_some_and(u8::is_ascii_digit);
            if wordy && (line.is_spacing() || sheet.is_remark(line)) {
                continue;
            }
            let width = match line.cells.len() {
                cells if cells == sheet.headings.len() && cells >= self.cells => Ok(()),
                cells if line.unterminated && cells < self.cells => {
                    Err(Error::new("the row is cut short", "Delete it."))
                }
                _ => sheet.check_width(line),
            };
            let taken = width.and_then(|()| read(line));
            match (taken, &mut unreadable) {
                (Ok(None), _) => {}
                (Ok(Some(taken)), None) => {
                    (self.rows, self.cells) = (self.rows + 1, line.cells.len());
                    return Ok(Some(taken));
                }
                (Err(error), None) if wordy || line.unterminated => {
                    unreadable = Some((error.at(line.number), 1));
                }
                (Err(error), None) => return Err(error.at(line.number)),
                (Err(_), Some((_, rows))) if *rows < LONGEST_FOOTER => *rows += 1,
                (_, Some((error, _))) => return Err(error.clone()),
            }
        }
        match unreadable {
            Some((error, _)) if self.rows == 0 => return Err(error),
            Some((Error { line, cause, .. }, _)) => {
                let line = line.unwrap_or_default();
                sheet.notes.push(format!("the file's end is skipped from line {line}: {cause}"));
            }
            None if self.rows == 0 => return Err(no_rows()),
            None => {}
        }
        Ok(None)
    }

    /// Hands `read` every row. It tells whether the row was one of samples.
    pub(crate) fn all(
        sheet: &mut Sheet,
        mut read: impl FnMut(&Line) -> Result<bool, Error>,
    ) -> Result<(), Error> {
        let mut walk = Self::default();
        while walk.next(sheet, |line| Ok(read(line)?.then_some(())))?.is_some() {}
        Ok(())
    }
}

pub(crate) fn no_rows() -> Error {
    let fix = "Check that the export holds samples, and name its column of time with `--time`.";
    Error::new("no row has both a time and a value", fix)
}
