//! Finds the table in a file's rows: its header, its units and each column's decimal mark.

mod header;
mod kinds;
mod marks;
mod properties;

use std::collections::VecDeque;
use std::path::Path;

use self::header::Top;
use self::kinds::{classify, mostly_values, numeric_columns};
pub(crate) use self::marks::Marks;
use crate::gathering::Gathered;
use crate::heading::Heading;
use crate::line::{Line, text_of};
use crate::missing::is_missing;
use crate::source::{self, Cells, Content, NoRows, Opened, Source};
use crate::stamp::is_value;
use crate::tags::Tagged;
use crate::{Error, Options, quoted};

/// The layout is judged from this many rows, or as many as fit in [`SAMPLE_BYTES`].
const SAMPLE_ROWS: usize = 600;
const SAMPLE_BYTES: usize = 4 << 20;
/// Fewer values may step by 1 by chance.
const ROWS_OF_A_COUNT: usize = 4;
/// A sheet with fewer rows is a cover page, if a later sheet has more.
const ROWS_OF_A_DATA_SHEET: usize = 20;

/// A table whose rows are still to be read.
pub(crate) struct Sheet {
    pub(crate) format: String,
    pub(crate) headings: Vec<Heading>,
    /// The line that names the columns.
    pub(crate) header: Option<Line>,
    /// For each column, whether it holds numbers or times.
    pub(crate) numeric: Vec<bool>,
    pub(crate) marks: Vec<Marks>,
    /// The first rows below the header, until [`Sheet::next`] has handed them out.
    pub(crate) sample: VecDeque<Line>,
    /// The columns are tags. They have no order, and `sample` only shows what each one holds.
    pub(crate) is_tagged: bool,
    /// The samples of those tags, until they are taken.
    pub(crate) tags: Option<Gathered>,
    /// The workbook's sheet.
    pub(crate) name: Option<String>,
    pub(crate) start_epoch_ms: Option<i64>,
    pub(crate) notes: Vec<String>,
    pub(crate) cells: Cells,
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
        let Opened { format, content, cells, start_epoch_ms, sheets, notes } = opened;
        let mut sheet = Self {
            format,
            headings: Vec::new(),
            header: None,
            numeric: Vec::new(),
            marks: Vec::new(),
            sample: VecDeque::new(),
            tags: None,
            is_tagged: false,
            name: sheets.into_iter().next(),
            start_epoch_ms,
            notes,
            cells,
            source: Box::new(NoRows),
        };
        match content {
            Content::Tags(tagged) => sheet.become_tags(tagged, Marks::default(), options),
            Content::Rows(source, headings) => {
                sheet.source = source;
                sheet.find_table(headings, options)?;
            }
        }
        Ok(sheet)
    }

    /// Puts tags in place of the columns. `marks` serve for a tag whose own cells show none.
    pub(crate) fn become_tags(&mut self, tagged: Tagged, marks: Marks, options: &Options) {
        self.notes.extend(std::mem::replace(&mut self.source, Box::new(NoRows)).notes());
        (self.headings, self.sample, self.header) = (tagged.headings, tagged.early, None);
        (self.tags, self.is_tagged) = (Some(tagged.gathered), true);
        self.judge_columns(options);
        self.marks.iter_mut().for_each(|own| *own = own.or(marks));
    }

    fn judge_columns(&mut self, options: &Options) {
        self.numeric = mostly_values(&self.sample.iter().map(classify).collect::<Vec<_>>());
        self.numeric.resize(self.headings.len(), false);
        self.marks =
            marks::of_columns(&self.sample, &self.numeric, self.cells.is_typed(), options.decimal);
    }

    fn find_table(
        &mut self,
        headings: Option<Vec<Heading>>,
        options: &Options,
    ) -> Result<(), Error> {
        self.sample = read_sample(self.source.as_mut(), options)?;
        let kinds: Vec<_> = self.sample.iter().map(classify).collect();
        let numeric = numeric_columns(&kinds);
        if !numeric.contains(&true) {
            return Err(Error::new(
                "there are no rows of numbers",
                "Check that the export holds samples, one in each row. If more than 300 lines stand \
                 above them, give `--header-row` or `--skip-rows`.",
            ));
        }
        self.headings = match headings {
            Some(headings) => headings,
            None => {
                let top = Top { lines: &self.sample, kinds: &kinds, numeric: &numeric };
                let header = top.header(options.header_row)?;
                self.sample.drain(..header.rows);
                self.header = header.line;
                header.headings
            }
        };
        self.judge_columns(options);
        // With the cells out of place, whatever else was said of the columns would mislead.
        let rows = || self.sample.iter().filter(|line| !self.is_remark(line));
        let mostly_wide = rows().filter(|line| self.overflows(line)).count() * 2 > rows().count();
        if let Some(first) = rows().find(|line| !mostly_wide || self.overflows(line)) {
            let checked =
                if mostly_wide { Err(self.misfit(first)) } else { self.check_width(first) };
            checked.map_err(|error| error.at(first.number))?;
        }
        Ok(())
    }

    /// Fills `line` with the next row below the header, or gives `false` at the end.
    #[inline]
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

    /// The text that a column has in every one of the first rows, if it has one.
    pub(crate) fn constant(&self, column: usize) -> Option<&[u8]> {
        let mut cells =
            self.sample.iter().filter(|line| !self.is_remark(line)).map(|line| line.cell(column));
        let first = cells.next().filter(|first| !first.is_empty() && !self.numeric[column])?;
        cells.all(|cell| cell == first).then_some(first)
    }

    /// Gives a column the unit that a column of units beside it has.
    pub(crate) fn take_units_from_columns(&mut self) {
        for at in 1..self.headings.len() {
            if let Some(unit) = self.constant(at).filter(|_| self.headings[at].holds_units()) {
                let unit = text_of(unit).into_owned();
                self.headings[at - 1].set_unit(&unit);
            }
        }
    }

    /// Says that only these columns will be read.
    pub(crate) fn keep(&mut self, columns: &[usize]) {
        self.source.keep(columns);
    }

    pub(crate) fn all_notes(&self) -> Vec<String> {
        self.notes.iter().cloned().chain(self.source.notes()).collect()
    }

    pub(crate) fn noun(&self) -> &'static str {
        if self.is_tagged { "tag" } else { "column" }
    }

    /// An error about the columns, at the line that names them.
    pub(crate) fn at_header(&self, error: Error) -> Error {
        Error { line: self.header.as_ref().map(|header| header.number), ..error }
    }

    /// The numbers among a column's first cells.
    pub(crate) fn numbers(&self, column: usize) -> impl Iterator<Item = f64> {
        self.sample.iter().filter_map(move |line| self.marks[column].number(line.cell(column)))
    }

    /// Whether a column steps by 1 from row to row, as their number does.
    pub(crate) fn counts_rows(&self, column: usize) -> bool {
        let numbers: Vec<f64> = self.numbers(column).collect();
        let steps_by = |step: f64| numbers.is_sorted_by(|a, b| b - a == step);
        numbers.len() > ROWS_OF_A_COUNT && (steps_by(1.0) || steps_by(-1.0))
    }

    /// A column as a message names it.
    pub(crate) fn label(&self, column: usize) -> String {
        match self.headings.get(column).filter(|heading| !heading.name.is_empty()) {
            Some(heading) => format!("{} {}", self.noun(), quoted(&heading.name)),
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
        let comment = marked && !is_missing(&first) && !named_row();
        let repeats =
            |header: &Line| (0..header.width()).all(|at| header.text(at) == line.text(at));
        let is_end = first == "EOF" && line.width() == 1;
        comment || is_end || self.header.as_ref().is_some_and(repeats)
    }

    fn overflows(&self, line: &Line) -> bool {
        let columns = self.header.as_ref().map_or(self.headings.len(), |header| header.cells.len());
        !self.cells.is_typed() && line.cells.len() > columns && line.width() > self.headings.len()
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

fn read_sample(source: &mut dyn Source, options: &Options) -> Result<VecDeque<Line>, Error> {
    let (mut sample, mut bytes) = (VecDeque::new(), 0);
    let mut line = Line::default();
    while sample.len() < SAMPLE_ROWS && bytes < SAMPLE_BYTES && source.next(&mut line)? {
        if !line.is_spacing() && !options.skips(line.number) {
            bytes += line.cells.size();
            sample.push_back(line.clone());
        }
    }
    Ok(sample)
}
