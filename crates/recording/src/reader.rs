//! Timed rows of values, streamed from a file of any supported format.

use std::path::{Path, PathBuf};

use crate::column::Column;
use crate::decoder::Decoder;
use crate::line::Line;
use crate::long::Long;
use crate::missing::is_missing;
use crate::rows::Rows;
use crate::sheet::Sheet;
use crate::time::TimeColumns;
use crate::value::Value;
use crate::{Channel, Error, Options, clock, columns};

const RATES_HZ: std::ops::RangeInclusive<f64> = 1e-3..=1e7;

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

/// A recording, read row by row in bounded memory.
pub struct Reader {
    path: PathBuf,
    pub(crate) sheet: Sheet,
    pub(crate) rows: Rows,
    pub(crate) decoders: Vec<Decoder>,
    columns: Vec<Column>,
    values: Vec<Value>,
    /// The chosen columns that never have a value, where that is known before they are read.
    empty: Option<Vec<usize>>,
}

/// Refuses options that no file could make sense of.
pub(crate) fn check(options: &Options) -> Result<(), Error> {
    if let Some(rate_hz) = options.rate_hz.filter(|rate_hz| !RATES_HZ.contains(rate_hz)) {
        let cause = format!("{rate_hz} Hz is not a sample rate");
        return Err(Error::new(cause, "Set `--rate-hz` to the rows per second."));
    }
    options.time_zone.as_deref().map(clock::zone).transpose().map(drop)
}

/// Finds a sheet's columns of time. A long table is read here, and has none left afterwards.
pub(crate) fn arrange(
    sheet: &mut Sheet,
    options: &Options,
    names: &[String],
) -> Result<TimeColumns, Error> {
    if sheet.is_tagged {
        return Ok(TimeColumns::default());
    }
    let times = TimeColumns::find(sheet, options)?;
    let signals = options.channels.iter().filter(|(channel, _)| **channel != Channel::Time);
    let flagged =
        signals.filter_map(|(_, choice)| choice.column.clone()).filter(|name| name != "none");
    let asked: Vec<_> = flagged.chain(names.iter().cloned()).collect();
    let Some(long) = Long::find(sheet, &times, &asked) else {
        sheet.take_units_from_columns();
        return Ok(times);
    };
    long.pivot(sheet, options, &times).map(|()| TimeColumns::default())
}

impl Reader {
    /// Opens a recording for analysis: its power, then every other channel that it has.
    pub fn open(path: &Path, options: &Options) -> Result<Self, Error> {
        let mut reader = Self::open_with(path, options, &[], |sheet, taken| {
            columns::find_channels(sheet, options, taken)
        })?;
        reader.drop_empty_columns(options).map_err(|error| error.in_file(path))?;
        Ok(reader)
    }

    /// Opens the columns with these names. One whose header states a known unit is converted to
    /// the plain recording's; any other gives its numbers or its text as they are.
    pub fn open_columns(path: &Path, options: &Options, names: &[String]) -> Result<Self, Error> {
        Self::open_with(path, options, names, |sheet, taken| {
            columns::find_named(sheet, names, taken)
        })
    }

    fn open_with(
        path: &Path,
        options: &Options,
        names: &[String],
        find: impl Fn(&mut Sheet, &[usize]) -> Result<Vec<Column>, Error>,
    ) -> Result<Self, Error> {
        let accept = |mut sheet: Sheet| {
            let times = arrange(&mut sheet, options, names)?;
            let columns = find(&mut sheet, &times.taken)?;
            let signals: Vec<usize> = columns.iter().map(|column| column.index).collect();
            let rows = Rows::open(&mut sheet, options, &times, &signals)?;
            Ok(Self::new(path, sheet, rows, columns))
        };
        check(options)
            .and_then(|()| Sheet::open(path, options, accept))
            .map_err(|error| error.in_file(path))
    }

    pub(crate) fn new(
        path: &Path,
        sheet: Sheet,
        (rows, empty): (Rows, Option<Vec<usize>>),
        columns: Vec<Column>,
    ) -> Self {
        let decoders = columns.iter().map(|column| Decoder::new(&sheet, column.clone())).collect();
        let values = vec![Value::Empty; columns.len()];
        Self { path: path.to_owned(), sheet, rows, decoders, columns, values, empty }
    }

    /// Leaves out channels that never have a value, so that the analysis does not wait for them.
    fn drop_empty_columns(&mut self, options: &Options) -> Result<(), Error> {
        let empty = self.empty.take().map_or_else(|| self.look_for_values(options), Ok)?;
        let is_kept = |slot: &usize| *slot == 0 || !empty.contains(&self.columns[*slot].index);
        let (kept, dropped): (Vec<_>, Vec<_>) = (0..self.columns.len()).partition(is_kept);
        for slot in dropped.into_iter().rev() {
            let label = self.sheet.label(self.columns.remove(slot).index);
            self.sheet.notes.push(format!("{label} has no values and is left out"));
            self.decoders.remove(slot);
            self.values.pop();
        }
        self.rows.narrow(&kept);
        Ok(())
    }

    /// The columns after the first that have no value, by a second pass that ends once each has had one.
    fn look_for_values(&self, options: &Options) -> Result<Vec<usize>, Error> {
        let has_value =
            |line: &Line, at: usize| !line.cell(at).is_empty() && !is_missing(&line.text(at));
        let mut empty: Vec<usize> = self.columns.iter().skip(1).map(|c| c.index).collect();
        empty.retain(|at| !self.sheet.sample.iter().any(|line| has_value(line, *at)));
        // A pipe cannot be read twice.
        if empty.is_empty() || !self.path.is_file() {
            return Ok(Vec::new());
        }
        let options = Options { sheet: self.sheet.name.clone(), ..options.clone() };
        let mut again = Sheet::open(&self.path, &options, Ok)?;
        let mut line = Line::default();
        while !empty.is_empty() && again.next(&mut line)? {
            empty.retain(|at| !has_value(&line, *at) || again.is_remark(&line));
        }
        Ok(empty)
    }

    pub fn columns(&self) -> &[Column] {
        &self.columns
    }

    /// The sheet that is read, in a workbook.
    pub fn sheet(&self) -> Option<&str> {
        self.sheet.name.as_deref()
    }

    /// When the recording began, if the file or the options give its time zone.
    pub fn start_epoch_ms(&self) -> Option<i64> {
        self.rows.start_epoch_ms
    }

    /// The sample rate of the first column, judged from the first rows.
    pub fn rate_hz(&self) -> Option<f64> {
        self.rows.step_s.map(f64::recip)
    }

    /// The share of the file that has been read, from 0 to 1; unknown for a pipe.
    pub fn progress(&self) -> Option<f64> {
        self.rows.progress(&self.sheet)
    }

    /// What was assumed or skipped so far, for the user to check.
    pub fn notes(&self) -> Vec<String> {
        let of_cells = self.decoders.iter().flat_map(Decoder::notes);
        self.sheet.all_notes().into_iter().chain(self.rows.notes()).chain(of_cells).collect()
    }

    /// An error about the row that was read last, for a value that only the caller can judge.
    pub fn error(&self, cause: impl Into<String>, fix: impl Into<String>) -> Error {
        Error::new(cause, fix).at(self.rows.line()).in_file(&self.path)
    }

    /// The next row, or `None` at the end.
    pub fn next_row(&mut self) -> Result<Option<Row<'_>>, Error> {
        let time_s = match self.rows.next(&mut self.sheet, &mut self.decoders, &mut self.values) {
            Ok(None) => self.decoders.iter().try_for_each(Decoder::finish).map(|()| None),
            other => other,
        };
        let time_s = time_s.map_err(|error| error.in_file(&self.path))?;
        Ok(time_s.map(|time_s| Row { time_s, line: self.rows.line(), values: &self.values }))
    }
}
