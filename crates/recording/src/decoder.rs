//! Turns one column's cells into values.

use std::sync::Arc;

use crate::column::Column;
use crate::line::text_of;
use crate::missing::{Codes, is_missing, stands_for_a_number};
use crate::sheet::{Marks, Sheet};
use crate::tally::Tally;
use crate::value::Value;
use crate::words::narrow;
use crate::writer::FORMULA_STARTS;
use crate::{Channel, Error, number};

/// What the plain recording has while a signal's source is away.
const OWN_MARK: &[u8] = b"NaN";

/// So few missing samples say nothing of a column, however short it is.
const FEW_MISSING: u64 = 10;

pub(crate) struct Decoder {
    pub(crate) column: Column,
    /// It is only being looked at, so a cell that cannot be read is no more than a missing sample.
    pub(crate) lenient: bool,
    label: String,
    marks: Marks,
    codes: Codes,
    is_name: bool,
    may_be_text: bool,
    /// The last cell that was not a plain number, and its value. Most rows repeat it.
    last_cell: Vec<u8>,
    last_value: Value,
    good: u64,
    bad: Tally,
    /// How many of the bad ones were `NaN`.
    own_marks: u64,
    grouped: Tally,
    code_page: Tally,
}

impl Decoder {
    pub(crate) fn new(sheet: &Sheet, column: Column) -> Self {
        let is_name = matches!(column.channel, Some(Channel::Program | Channel::PartId));
        Self {
            lenient: false,
            label: sheet.label(column.index),
            marks: sheet.marks[column.index],
            codes: Codes::new(column.channel, sheet.numbers(column.index)),
            is_name,
            may_be_text: is_name || matches!(column.channel, None | Some(Channel::Stage)),
            last_cell: Vec::new(),
            last_value: Value::Empty,
            good: 0,
            bad: Tally::default(),
            own_marks: 0,
            grouped: Tally::default(),
            code_page: Tally::default(),
            column,
        }
    }

    /// It runs for every cell of a file, so all but a plain number and a repeat is kept out of line.
    #[inline(always)]
    pub(crate) fn decode(
        &mut self,
        cell: &[u8],
        line: u64,
        value: &mut Value,
    ) -> Result<(), Error> {
        if cell == self.last_cell {
            if let (Value::Text(shown), Value::Text(last)) = (&*value, &self.last_value)
                && Arc::ptr_eq(shown, last)
            {
                self.good += 1;
                return Ok(());
            }
        } else if !self.is_name
            && let Some(number) = number::plain(cell, self.marks.decimal)
            && let converted @ Value::Number(_) = self.converted(number, self.column.factor)
        {
            (*value, self.good) = (converted, self.good + 1);
            return Ok(());
        }
        self.decode_otherwise(cell, line, value)
    }

    #[inline(never)]
    fn decode_otherwise(&mut self, cell: &[u8], line: u64, value: &mut Value) -> Result<(), Error> {
        if cell != self.last_cell {
            self.last_value = match self.read_spelled(cell, line) {
                Ok(value) => value,
                Err(_) if self.lenient => Value::Bad,
                Err(error) => {
                    return Err(Error {
                        cause: format!("in {}, {}", self.label, error.cause),
                        ..error
                    });
                }
            };
            cell.clone_into(&mut self.last_cell);
        }
        value.clone_from(&self.last_value);
        match value {
            Value::Empty => {}
            Value::Bad => {
                self.bad.add(line, cell);
                self.own_marks += u64::from(cell == OWN_MARK);
            }
            _ => self.good += 1,
        }
        Ok(())
    }

    #[inline]
    fn converted(&mut self, number: f64, factor: f64) -> Value {
        let converted = number * factor + self.column.offset;
        if converted.is_finite() && !self.codes.is_code(number) {
            Value::Number(converted)
        } else {
            Value::Bad
        }
    }

    fn read_spelled(&mut self, cell: &[u8], line: u64) -> Result<Value, Error> {
        let (text, channel) = (text_of(cell), self.column.channel);
        if text.is_empty() {
            return Ok(Value::Empty);
        }
        // A part may well be called `NA`.
        let is_mark = match self.is_name {
            true => matches!(&*text, "NaN" | "#N/A" | "UNAVAILABLE" | "Bad"),
            false => is_missing(&text) || (!self.may_be_text && stands_for_a_number(&text)),
        };
        if is_mark {
            return Ok(Value::Bad);
        }
        if self.is_name || (self.may_be_text && !number::is_number(&text)) {
            if std::str::from_utf8(cell).is_err() {
                self.code_page.add(line, cell);
            }
            if channel == Some(Channel::Stage) {
                return Ok(Value::Text(text.chars().map(narrow).collect::<String>().into()));
            }
            let guarded = text.strip_prefix('\'').filter(|rest| rest.starts_with(FORMULA_STARTS));
            return Ok(Value::Text(guarded.unwrap_or(&text).into()));
        }
        let number = self.marks.parse(&text)?;
        if number.grouped {
            self.grouped.add(line, cell);
        }
        let column = &self.column;
        let factor = match (&*number.unit, channel.and_then(|c| c.unit_factor(&number.unit))) {
            (_, Some(factor)) => factor * column.scale,
            ("", None) => column.factor,
            // Vibration is in any unit, and a scale says what a volt stands for.
            _ if number::is_number(&text)
                && (channel.is_none_or(|c| c.units().is_empty())
                    || (column.unit.is_none() && column.is_converted())) =>
            {
                column.factor
            }
            _ => return Err(number::not_a_number(&text)),
        };
        Ok(self.converted(number.value, factor))
    }

    /// At the file's end, refuses a column that mostly had no value. Beside the power, `NaN` does not
    /// count: `record` writes it for as long as a CNC is away, and the power is still good then.
    pub(crate) fn finish(&self) -> Result<(), Error> {
        let Tally { rows: bad, first_line, example } = &self.bad;
        let is_power = self.column.channel == Some(Channel::Power);
        if self.lenient
            || bad - if is_power { 0 } else { self.own_marks } <= self.good.max(FEW_MISSING)
        {
            return Ok(());
        }
        let cause = format!(
            "{} is mostly without a value: {bad} of its {} samples are missing, the first as {example}",
            self.label,
            bad + self.good
        );
        let fix = match self.column.channel {
            Some(Channel::Power) => {
                "Check the sensor and its range, or name another with `--power`.".into()
            }
            Some(channel) => {
                format!("Leave it out with `{} none`, or name another.", channel.flag())
            }
            None => "Check the sensor and its range, or read another.".into(),
        };
        Err(Error::new(cause, fix).at(*first_line))
    }

    pub(crate) fn notes(&self) -> impl Iterator<Item = String> {
        let (count, label) = (self.bad.rows, &self.label);
        let samples = if count == 1 { "sample" } else { "samples" };
        let notes = [
            self.bad
                .tell(&format!("read as an unknown value; {label} has {count} missing {samples}")),
            self.grouped
                .tell("the mark is read as grouping thousands; if it is not, set `--decimal`"),
            self.code_page
                .tell("not UTF-8, so read as Windows-1252; if it is not, set `--encoding`"),
        ];
        notes.into_iter().flatten().filter(|_| !self.lenient)
    }
}
