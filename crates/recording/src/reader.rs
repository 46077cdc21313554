//! Timed rows of values, streamed from a file of any supported format.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::columns::{self, Column};
use crate::heading::narrow;
use crate::marks::Marks;
use crate::sheet::{Sheet, is_spacing};
use crate::source::Line;
use crate::timeline::{TimeColumns, Timeline};
use crate::writer::FORMULA_STARTS;
use crate::{Channel, Error, Options, number, quoted};

/// Unreadable rows at the very end are a footer, unless there are more than this.
const LONGEST_FOOTER: u64 = 20;

/// What a cell holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    /// No sample: the signal keeps its last value.
    #[default]
    Empty,
    /// The signal is unknown from here until its next good value.
    Bad,
    Number(f64),
    Text(Arc<str>),
}

/// One row of a recording.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Row<'a> {
    /// Seconds from the first row. It never goes backwards.
    pub time_s: f64,
    /// Counted from 1.
    pub line: u64,
    /// One for each of [`Reader::columns`].
    pub values: &'a [Value],
}

/// Something that many rows may have in common, told once.
#[derive(Default)]
struct Tally {
    rows: u64,
    first_line: u64,
    example: String,
}

impl Tally {
    fn add(&mut self, line: &Line, column: usize) {
        if self.rows == 0 {
            (self.first_line, self.example) = (line.number, quoted(&line.text(column)));
        }
        self.rows += 1;
    }

    fn tell(&self, what: &str) -> Option<String> {
        let Self { rows, first_line, example } = self;
        let more = if *rows > 1 { format!(" and {} more", rows - 1) } else { String::new() };
        (*rows > 0).then(|| format!("line {first_line} ({example}){more}: {what}"))
    }
}

#[derive(Default)]
struct Tallies {
    untimed: Tally,
    bad: Tally,
    grouped: Tally,
    code_page: Tally,
}

/// Reads one column's cells.
struct Decoder {
    marks: Marks,
    /// The last cell that was not a plain number, and its value. Most rows repeat it.
    last_cell: Vec<u8>,
    last_value: Value,
}

/// A recording, read row by row in constant memory.
pub struct Reader {
    path: PathBuf,
    sheet: Sheet,
    timeline: Timeline,
    columns: Vec<Column>,
    decoders: Vec<Decoder>,
    line: Line,
    values: Vec<Value>,
    rows: u64,
    /// How many cells the last good row had.
    cells: usize,
    tallies: Tallies,
}

impl Reader {
    /// Opens a recording for analysis: its power, then every other channel that it has.
    pub fn open(path: &Path, options: &Options) -> Result<Self, Error> {
        let mut reader = Self::open_with(path, options, |sheet, taken| {
            columns::find_channels(sheet, options, taken)
        })?;
        reader.drop_empty_columns(options).map_err(|error| error.in_file(path))?;
        Ok(reader)
    }

    /// Opens the columns with these names. One whose header states a known unit is converted to
    /// the plain recording's; any other gives its numbers or its text as they are.
    pub fn open_columns(path: &Path, options: &Options, names: &[String]) -> Result<Self, Error> {
        Self::open_with(path, options, |sheet, taken| columns::find_named(sheet, names, taken))
    }

    fn open_with(
        path: &Path,
        options: &Options,
        find: impl Fn(&mut Sheet, &[usize]) -> Result<Vec<Column>, Error>,
    ) -> Result<Self, Error> {
        let accept = |mut sheet: Sheet| {
            let times = TimeColumns::find(&sheet, options)?;
            let columns = find(&mut sheet, &times.all())?;
            let timeline = Timeline::new(&mut sheet, options, &times, &columns)?;
            let mut reader = Self {
                path: path.to_owned(),
                sheet,
                timeline,
                columns: Vec::new(),
                decoders: Vec::new(),
                line: Line::default(),
                values: Vec::new(),
                rows: 0,
                cells: 0,
                tallies: Tallies::default(),
            };
            reader.select(columns);
            Ok(reader)
        };
        Sheet::open(path, options, accept).map_err(|error| error.in_file(path))
    }

    fn select(&mut self, columns: Vec<Column>) {
        let decoder = |column: &Column| Decoder {
            marks: self.sheet.marks[column.index],
            last_cell: Vec::new(),
            last_value: Value::Empty,
        };
        self.decoders = columns.iter().map(decoder).collect();
        self.values = vec![Value::Empty; columns.len()];
        self.columns = columns;
    }

    /// Leaves out channels that never have a value, so that the analysis does not wait for them.
    fn drop_empty_columns(&mut self, options: &Options) -> Result<(), Error> {
        let has_value = |line: &Line, at: usize| {
            !line.cell(at).is_empty() && !number::is_missing(&line.text(at))
        };
        let mut empty: Vec<usize> = self.columns.iter().skip(1).map(|c| c.index).collect();
        empty.retain(|at| !self.sheet.sample.iter().any(|line| has_value(line, *at)));
        // A pipe cannot be read twice.
        if empty.is_empty() || !self.path.is_file() {
            return Ok(());
        }
        let options = Options { sheet: self.sheet.name.clone(), ..options.clone() };
        let mut again = Sheet::open(&self.path, &options, Ok)?;
        let mut line = Line::default();
        while !empty.is_empty() && again.next(&mut line)? {
            empty.retain(|at| !has_value(&line, *at) || again.is_remark(&line));
        }
        for at in &empty {
            self.sheet.notes.push(format!("{} has no values and is left out", again.label(*at)));
        }
        self.select(self.columns.iter().filter(|c| !empty.contains(&c.index)).cloned().collect());
        Ok(())
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The sheet that is read, in a workbook.
    pub fn sheet(&self) -> Option<&str> {
        self.sheet.name.as_deref()
    }

    /// When the recording began, if the file says so with its time zone.
    pub fn start_epoch_ms(&self) -> Option<i64> {
        self.timeline.start_epoch_ms
    }

    /// The sample rate of the first column, judged from the first rows.
    pub fn rate_hz(&self) -> Option<f64> {
        self.timeline.step_s.map(f64::recip)
    }

    /// The share of the file that has been read, from 0 to 1; unknown for a pipe.
    pub fn progress(&self) -> Option<f64> {
        self.sheet.progress()
    }

    /// What was assumed or skipped so far, for the user to check.
    pub fn notes(&self) -> Vec<String> {
        let Tallies { untimed, bad, grouped, code_page } = &self.tallies;
        let counted = [
            untimed.tell("skipped for want of a time"),
            bad.tell("read as an unknown value"),
            grouped.tell("the mark is read as grouping thousands; if it is not, set `--decimal`"),
            code_page.tell("not UTF-8, so read as Windows-1252; if it is not, set `--encoding`"),
        ];
        self.sheet.notes.iter().cloned().chain(counted.into_iter().flatten()).collect()
    }

    /// An error about the row that was read last, for a value that only the caller can judge.
    pub fn error(&self, cause: impl Into<String>, fix: impl Into<String>) -> Error {
        Error::new(cause, fix).at(self.line.number).in_file(&self.path)
    }

    /// The next row, or `None` at the end.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Error> {
        let time_s = self.advance().map_err(|error| error.in_file(&self.path))?;
        Ok(time_s.map(|time_s| Row { time_s, line: self.line.number, values: &self.values }))
    }

    fn advance(&mut self) -> Result<Option<f64>, Error> {
        // An unreadable row is a mistake if data follows it, and may be a footer if none does.
        let mut unreadable: Option<(Error, u64)> = None;
        while self.sheet.next(&mut self.line)? {
            let wordy = !self.line.cell(0).first().is_some_and(u8::is_ascii_digit);
            if wordy && (is_spacing(&self.line) || self.sheet.is_remark(&self.line)) {
                continue;
            }
            match (self.decode_row(), &mut unreadable) {
                (Ok(None), _) => {}
                (Ok(Some(time_s)), None) => {
                    self.rows += 1;
                    self.cells = self.line.cells.len();
                    return Ok(Some(time_s));
                }
                (Err(error), None) if wordy || self.line.unterminated => {
                    unreadable = Some((error.at(self.line.number), 1));
                }
                (Err(error), None) => return Err(error.at(self.line.number)),
                (Err(_), Some((_, rows))) if *rows < LONGEST_FOOTER => *rows += 1,
                (_, Some((error, _))) => return Err(error.clone()),
            }
        }
        match unreadable {
            Some((error, _)) if self.rows == 0 => return Err(error),
            Some((Error { line, cause, .. }, _)) => {
                let line = line.unwrap_or_default();
                self.sheet
                    .notes
                    .push(format!("the file's end is skipped from line {line}: {cause}"));
            }
            None if self.rows == 0 => {
                let fix = "Name the column of time with `--time`, or give `--rate-hz`.";
                return Err(Error::new("no row has both a time and a value", fix));
            }
            None => {}
        }
        Ok(None)
    }

    fn decode_row(&mut self) -> Result<Option<f64>, Error> {
        let line = &self.line;
        if line.unterminated && line.cells.len() < self.cells {
            return Err(Error::new("the row is cut short", "Delete it."));
        }
        self.sheet.check_width(line)?;
        let Some(time_s) = self.timeline.time_s(line)? else {
            self.tallies
                .untimed
                .add(line, self.timeline.column.as_ref().map_or(0, |column| column.index));
            return Ok(None);
        };
        for ((column, decoder), value) in
            self.columns.iter().zip(&mut self.decoders).zip(&mut self.values)
        {
            decoder.decode(line, column, value, &mut self.tallies).map_err(|error| Error {
                cause: format!("in {}, {}", self.sheet.label(column.index), error.cause),
                ..error
            })?;
        }
        Ok(Some(time_s))
    }
}

impl Decoder {
    fn decode(
        &mut self,
        line: &Line,
        column: &Column,
        value: &mut Value,
        tallies: &mut Tallies,
    ) -> Result<(), Error> {
        let cell = line.cell(column.index);
        if cell != self.last_cell {
            let is_name = matches!(column.channel, Some(Channel::Program | Channel::PartId));
            if !is_name && let Some(number) = number::plain(cell, self.marks.decimal) {
                *value = finite(number * column.factor + column.offset);
                return Ok(());
            }
            self.last_value = self.read_spelled(line, column, is_name, tallies)?;
            cell.clone_into(&mut self.last_cell);
        }
        match (&*value, &self.last_value) {
            (Value::Text(shown), Value::Text(last)) if Arc::ptr_eq(shown, last) => {}
            _ => *value = self.last_value.clone(),
        }
        if matches!(value, Value::Bad) {
            tallies.bad.add(line, column.index);
        }
        Ok(())
    }

    fn read_spelled(
        &self,
        line: &Line,
        column: &Column,
        is_name: bool,
        tallies: &mut Tallies,
    ) -> Result<Value, Error> {
        let text = line.text(column.index);
        let may_be_text = is_name || matches!(column.channel, None | Some(Channel::Stage));
        if text.is_empty() {
            return Ok(Value::Empty);
        }
        // A part may well be called `NA`.
        if if is_name { text == "NaN" || text == "#N/A" } else { number::is_missing(&text) } {
            return Ok(Value::Bad);
        }
        if is_name || (may_be_text && !number::is_number(&text)) {
            if std::str::from_utf8(line.cell(column.index)).is_err() {
                tallies.code_page.add(line, column.index);
            }
            if column.channel == Some(Channel::Stage) {
                return Ok(Value::Text(text.chars().map(narrow).collect::<String>().into()));
            }
            let guarded = text.strip_prefix('\'').filter(|rest| rest.starts_with(FORMULA_STARTS));
            return Ok(Value::Text(guarded.unwrap_or(&text).into()));
        }
        let number = self.marks.parse(&text)?;
        if number.grouped {
            tallies.grouped.add(line, column.index);
        }
        match (&*number.unit, column.channel.and_then(|c| c.unit_factor(&number.unit))) {
            (_, Some(factor)) => Ok(finite(number.value * factor * column.scale + column.offset)),
            ("", None) => Ok(finite(number.value * column.factor + column.offset)),
            // Vibration is in any unit, and a scale says what a volt stands for.
            _ if number::is_number(&text)
                && (column.channel.is_none_or(|c| c.units().is_empty())
                    || (column.unit.is_none() && column.is_converted())) =>
            {
                Ok(finite(number.value * column.factor + column.offset))
            }
            _ => Err(number::not_a_number(&text)),
        }
    }
}

fn finite(number: f64) -> Value {
    if number.is_finite() { Value::Number(number) } else { Value::Bad }
}
