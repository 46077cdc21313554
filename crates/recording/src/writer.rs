//! Writes the plain recording.

use std::borrow::Cow;
use std::fmt::Write as _;
use std::io::{self, Write};

use crate::Channel;
use crate::value::Value;

/// The characters that make a spreadsheet run a cell as a formula.
pub(crate) const FORMULA_STARTS: [char; 8] = ['=', '+', '-', '@', '＝', '＋', '－', '＠'];

/// Text that a spreadsheet shows and does not run: a leading apostrophe disarms a formula, and
/// control characters become spaces. Pass only text through it; a negative number is safe as it is.
pub fn spreadsheet_safe(text: &str) -> Cow<'_, str> {
    let mut safe = Cow::Borrowed(text);
    if text.contains(char::is_control) {
        safe = text.replace(char::is_control, " ").into();
    }
    if safe.trim_start().starts_with(FORMULA_STARTS) {
        safe = format!("'{safe}").into();
    }
    // Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    let starts_cell = |part: &str| part.trim_start_matches([' ', '"']).starts_with(FORMULA_STARTS);
    if safe.split(';').skip(1).any(starts_cell) {
        let disarm = |part| if starts_cell(part) { format!("'{part}") } else { part.to_owned() };
        safe = safe.split(';').map(disarm).collect::<Vec<_>>().join(";").into();
    }
    safe
}

/// Writes CSV with `time_s` and a column for each channel. It buffers, so call [`Writer::flush`].
pub struct Writer<W: Write> {
    csv: csv::Writer<W>,
    channels: usize,
    cell: String,
    last_s: f64,
}

impl<W: Write> Writer<W> {
    /// Writes the header. Time is always the first column, and is not listed in `channels`.
    pub fn new(out: W, channels: &[Channel]) -> io::Result<Self> {
        let mut csv = csv::Writer::from_writer(out);
        let names = [Channel::Time].iter().chain(channels).map(|channel| channel.header());
        csv.write_record(names).map_err(into_io)?;
        Ok(Self { csv, channels: channels.len(), cell: String::new(), last_s: f64::NEG_INFINITY })
    }

    /// Writes a row with one value for each channel, in the plain units. [`Value::Empty`] leaves
    /// its cell empty, and [`Value::Bad`] or a number that is not finite writes `NaN`.
    ///
    /// A time that goes backwards is refused, since the file could not be read again.
    pub fn write_row(&mut self, time_s: f64, values: &[Value]) -> io::Result<()> {
        if !time_s.is_finite() || time_s < self.last_s || values.len() != self.channels {
            let cause = format!("the row at {time_s} s is out of order or has the wrong length");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
        }
        self.last_s = time_s;
        self.write_decimals(time_s, 7)?;
        for value in values {
            match value {
                Value::Empty => self.write_cell("")?,
                Value::Text(text) => self.write_cell(&spreadsheet_safe(text))?,
                Value::Number(number) if number.is_finite() => self.write_number(*number)?,
                Value::Number(_) | Value::Bad => self.write_cell("NaN")?,
            }
        }
        self.csv.write_record(None::<&[u8]>).map_err(into_io)
    }

    pub fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }

    /// Flushes, and gives back what was written to.
    pub fn finish(self) -> io::Result<W> {
        self.csv.into_inner().map_err(csv::IntoInnerError::into_error)
    }

    fn write_cell(&mut self, text: &str) -> io::Result<()> {
        self.csv.write_field(text).map_err(into_io)
    }

    /// Ten significant digits, or the seven that a single-precision value has.
    fn write_number(&mut self, number: f64) -> io::Result<()> {
        let digits = if f64::from(number as f32) == number { 7 } else { 10 };
        let whole_digits = if number == 0.0 { 1 } else { number.abs().log10().floor() as i32 + 1 };
        self.write_decimals(number, (digits - whole_digits).clamp(1, 24) as usize)
    }

    fn write_decimals(&mut self, number: f64, decimals: usize) -> io::Result<()> {
        self.cell.clear();
        write!(self.cell, "{number:.decimals$}").map_err(io::Error::other)?;
        self.csv.write_field(self.cell.trim_end_matches('0').trim_end_matches('.')).map_err(into_io)
    }
}

/// Keeps an I/O error's kind, by which a closed pipe or a full disk is known.
fn into_io(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}
