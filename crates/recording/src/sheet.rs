//! Finds the table in a file's rows: its header, its units and each column's decimal mark.

use std::collections::VecDeque;
use std::path::Path;

use crate::channel::is_unit;
use crate::clock::{Stamp, parse_date};
use crate::heading::{Heading, compact};
use crate::marks::{self, Marks};
use crate::source::{self, Cells, Line, Opened, Source};
use crate::{Error, Options, number, quoted};

/// The layout is judged from this many rows, or as many as fit in [`SAMPLE_BYTES`].
const SAMPLE_ROWS: usize = 600;
const SAMPLE_BYTES: usize = 4 << 20;
/// A row of words below this many rows of numbers is a remark, not the header.
const ROWS_THAT_END_THE_TITLE: usize = 10;
/// A sheet with fewer rows is a cover page, if a later sheet has more.
const ROWS_OF_A_DATA_SHEET: usize = 20;

/// Whether the text is a number, a time or a date.
pub(crate) fn is_value(text: &str) -> bool {
    number::is_number(text) || Stamp::parse(text).is_some() || parse_date(text).is_some()
}

#[derive(Clone, Copy, PartialEq)]
enum Cell {
    Blank,
    Value,
    Word,
}

fn classify(line: &Line) -> Vec<Cell> {
    let cell = |column| match &*line.text(column) {
        text if text.is_empty() || number::is_missing(text) => Cell::Blank,
        text if is_value(text) => Cell::Value,
        _ => Cell::Word,
    };
    (0..line.width()).map(cell).collect()
}

/// A table whose rows are still to be read.
pub(crate) struct Sheet {
    pub(crate) headings: Vec<Heading>,
    /// The line that names the columns.
    pub(crate) header: Option<Line>,
    /// For each column, whether it holds numbers or times.
    pub(crate) numeric: Vec<bool>,
    pub(crate) marks: Vec<Marks>,
    /// The first rows below the header, until [`Sheet::next`] has handed them out.
    pub(crate) sample: VecDeque<Line>,
    /// The workbook's sheet.
    pub(crate) name: Option<String>,
    pub(crate) start_epoch_ms: Option<i64>,
    pub(crate) notes: Vec<String>,
    cells: Cells,
    source: Box<dyn Source>,
}

impl Sheet {
    /// Opens the file's table and hands it to `accept`. In a workbook, that is the first sheet
    /// with data which `accept` takes.
    pub(crate) fn open<T>(
        path: &Path,
        options: &Options,
        accept: impl Fn(Sheet) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let attempt = |opened: Opened| {
            let name = opened.sheets.first().map(|name| quoted(name));
            let (rows, result) = match Self::read(opened, options) {
                Ok(sheet) => (sheet.sample.len(), accept(sheet)),
                Err(error) => (0, Err(error)),
            };
            let named = |error: Error| match &name {
                Some(name) => Error { cause: format!("{} in sheet {name}", error.cause), ..error },
                None => error,
            };
            let result = result.map_err(named);
            ((rows >= ROWS_OF_A_DATA_SHEET, result.is_ok(), rows > 0), result)
        };
        let opened = source::open(path, options)?;
        let later: Vec<String> = opened.sheets.iter().skip(1).cloned().collect();
        let (mut merit, mut best) = attempt(opened);
        for name in later {
            if merit == (true, true, true) {
                break;
            }
            let next =
                attempt(source::open(path, &Options { sheet: Some(name), ..options.clone() })?);
            if next.0 > merit {
                (merit, best) = next;
            }
        }
        best
    }

    fn read(opened: Opened, options: &Options) -> Result<Self, Error> {
        let Opened { mut source, headings, cells, start_epoch_ms, sheets, notes } = opened;
        let mut sample = read_sample(source.as_mut())?;
        let kinds: Vec<Vec<Cell>> = sample.iter().map(classify).collect();
        let mut numeric = numeric_columns(&kinds);
        if !numeric.contains(&true) {
            return Err(Error::new(
                "there are no rows of numbers",
                "Check that the export holds samples, one in each row, within its first 300 rows.",
            ));
        }
        let (header, mut headings) = match headings {
            Some(headings) => (None, headings),
            None => take_header(&mut sample, &kinds, &numeric),
        };
        if header.is_none() && headings.is_empty() {
            headings.resize(sample.iter().map(Line::width).max().unwrap_or(0), Heading::default());
        }
        numeric.resize(headings.len(), false);
        let marks = marks::of_columns(&sample, &numeric, cells == Cells::Typed, options.decimal);
        let name = sheets.into_iter().next();
        let sheet = Self {
            headings,
            header,
            numeric,
            marks,
            sample,
            name,
            start_epoch_ms,
            notes,
            cells,
            source,
        };
        // With the cells out of place, whatever else was said of the columns would mislead.
        let rows = || sheet.sample.iter().filter(|line| !sheet.is_remark(line));
        let mostly_wide = rows().filter(|line| sheet.overflows(line)).count() * 2 > rows().count();
        if let Some(first) = rows().find(|line| !mostly_wide || sheet.overflows(line)) {
            let checked =
                if mostly_wide { Err(sheet.misfit(first)) } else { sheet.check_width(first) };
            checked.map_err(|error| error.at(first.number))?;
        }
        Ok(sheet)
    }

    /// Fills `line` with the next row below the header, or gives `false` at the end.
    pub(crate) fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        match self.sample.pop_front() {
            Some(sampled) => *line = sampled,
            None => return self.source.next(line),
        }
        Ok(true)
    }

    pub(crate) fn progress(&self) -> Option<f64> {
        self.source.progress()
    }

    /// A column as a message names it.
    pub(crate) fn label(&self, column: usize) -> String {
        match self.headings.get(column).filter(|heading| !heading.name.is_empty()) {
            Some(heading) => format!("column {}", quoted(&heading.name)),
            None => format!("column {}", column + 1),
        }
    }

    /// Whether a row is a comment, or the header again where two files were joined.
    pub(crate) fn is_remark(&self, line: &Line) -> bool {
        let first = line.text(0);
        let marked = ["#", "//", "```"].iter().any(|mark| first.starts_with(mark));
        // A part may be called `#12`.
        let named_row = || {
            self.numeric.first() == Some(&false)
                && (1..line.width()).any(|at| is_value(&line.text(at)))
        };
        let comment = marked && !number::is_missing(&first) && !named_row();
        let repeats =
            |header: &Line| (0..header.width()).all(|at| header.text(at) == line.text(at));
        comment || self.header.as_ref().is_some_and(repeats)
    }

    fn overflows(&self, line: &Line) -> bool {
        let columns = self.header.as_ref().map_or(self.headings.len(), |header| header.cells.len());
        self.cells != Cells::Typed
            && line.cells.len() > columns
            && line.width() > self.headings.len()
    }

    /// Fails on a row whose cells may have slipped from under their headings.
    pub(crate) fn check_width(&self, line: &Line) -> Result<(), Error> {
        let slipped = match self.cells {
            Cells::Spaced => line.cells.len() != self.headings.len(),
            // A remark typed beside the table moves nothing, but a number split in two does.
            _ if self.overflows(line) => {
                let numbers_end = self.numeric.iter().rposition(|numeric| *numeric);
                let after_numbers = numbers_end.map_or(0, |last| last + 1)..line.width();
                after_numbers.into_iter().any(|at| is_value(&line.text(at)))
            }
            _ => false,
        };
        if slipped { Err(self.misfit(line)) } else { Ok(()) }
    }

    fn misfit(&self, line: &Line) -> Error {
        let (cells, columns) = (line.width(), self.headings.len());
        let fix = match self.cells {
            Cells::Spaced => {
                "Spaces separate the columns, so no name or cell may hold a space or be empty."
            }
            _ => "Name every column. If commas mark decimals, separate the cells with semicolons.",
        };
        Error::new(format!("the row has {cells} cells, but the table has {columns} columns"), fix)
    }
}

fn read_sample(source: &mut dyn Source) -> Result<VecDeque<Line>, Error> {
    let (mut sample, mut bytes) = (VecDeque::new(), 0);
    let mut line = Line::default();
    while sample.len() < SAMPLE_ROWS && bytes < SAMPLE_BYTES && source.next(&mut line)? {
        if !is_spacing(&line) {
            bytes += line.cells.as_slice().len() + 8 * line.cells.len();
            sample.push_back(line.clone());
        }
    }
    Ok(sample)
}

/// Whether a row is empty. A lone `""` is not: it is how one column shows a missing sample.
pub(crate) fn is_spacing(line: &Line) -> bool {
    line.width() == 0 && (line.cells.len() != 1 || !line.cells.as_slice().is_empty())
}

/// The columns that mostly hold values in the later half of the rows, which is clear of titles.
fn numeric_columns(kinds: &[Vec<Cell>]) -> Vec<bool> {
    let valued: Vec<&Vec<Cell>> = kinds.iter().filter(|row| row.contains(&Cell::Value)).collect();
    let body = &valued[valued.len() / 2..];
    let count = |at, kind| body.iter().filter(|row| row.get(at) == Some(&kind)).count();
    let width = body.iter().map(|row| row.len()).max().unwrap_or(0);
    (0..width).map(|at| count(at, Cell::Value) >= count(at, Cell::Word).max(1)).collect()
}

/// Whether every cell that says anything is a unit.
fn is_units_row(line: &Line) -> bool {
    let cells: Vec<_> = (0..line.width()).map(|at| line.text(at)).collect();
    let said: Vec<_> = cells.iter().filter(|cell| !compact(cell).is_empty()).collect();
    let units = said.iter().filter(|cell| cell.starts_with(['[', '(']) || is_unit(&compact(cell)));
    units.count() * 2 > said.len()
}

/// Removes everything above the first row of data, and gives the header found there.
fn take_header(
    sample: &mut VecDeque<Line>,
    kinds: &[Vec<Cell>],
    numeric: &[bool],
) -> (Option<Line>, Vec<Heading>) {
    let count = |row: usize, kind| {
        kinds[row].iter().zip(numeric).filter(|(cell, numeric)| **numeric && **cell == kind).count()
    };
    let numeric_count = numeric.iter().filter(|numeric| **numeric).count();
    let headings_of = |line: &Line| -> Vec<Heading> {
        (0..line.width()).map(|at| Heading::new(&line.text(at))).collect()
    };

    let mut best: Option<(usize, (usize, usize))> = None;
    let mut data_rows = 0;
    for (row, line) in sample.iter().enumerate() {
        let words = count(row, Cell::Word);
        if words == 0 {
            data_rows += usize::from(count(row, Cell::Value) > 0);
            if data_rows == ROWS_THAT_END_THE_TITLE {
                break;
            }
            continue;
        }
        let known = headings_of(line).iter().filter(|h| h.channel().is_some()).count();
        let plausible = known > 0 || (words * 2 > numeric_count && data_rows == 0);
        let outranks = best.is_none_or(|(above, merit)| match (words, known).cmp(&merit) {
            std::cmp::Ordering::Equal => data_rows == 0 && sample[above].cells != line.cells,
            order => order.is_gt(),
        } && !(row == above + 1 && is_units_row(line)));
        if plausible && outranks {
            best = Some((row, (words, known)));
        }
    }

    let Some((at, _)) = best else {
        let first =
            (0..sample.len()).find(|row| count(*row, Cell::Value) > count(*row, Cell::Word));
        sample.drain(..first.unwrap_or(0));
        return (None, Vec::new());
    };
    let header = sample[at].clone();
    let mut headings = headings_of(&header);
    let is_caption = |row: &usize| {
        let line = &sample[*row];
        // In a lone column, `about 3.5` is a bad sample and not a caption.
        let bad_sample = numeric_count == 1 && line.cells.as_slice().iter().any(u8::is_ascii_digit);
        let worded = count(*row, Cell::Word) > 0 && (!bad_sample || is_units_row(line));
        !kinds[*row].contains(&Cell::Value) && (worded || is_rule(line))
    };
    let first = at + 1 + (at + 1..sample.len()).take_while(is_caption).count();
    for line in sample.range(at + 1..first).filter(|line| is_units_row(line)) {
        headings.iter_mut().enumerate().for_each(|(at, heading)| heading.set_unit(&line.text(at)));
    }
    sample.drain(..first);
    (Some(header), headings)
}

/// Whether a row only underlines the header.
fn is_rule(line: &Line) -> bool {
    line.width() > 0 && line.cells.as_slice().iter().all(|byte| b"-=:_ ".contains(byte))
}
