//! Home-made loggers: one line a scan, of plain numbers or `name=value` fields.

use super::decoder::{Broken, Decoder, Event};

const MOST_LINE_BYTES: usize = 1024;

/// Where a value stands in a line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Column {
    Number(u8),
    Name(String),
}

impl Column {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        if text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_') {
            let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c));
            return plain.then(|| Self::Name(text.into()));
        }
        text.parse().ok().filter(|number: &u8| number.to_string() == text).map(Self::Number)
    }

    fn find(&self, fields: &[Field<'_>]) -> f64 {
        let field = match self {
            Self::Number(number) => fields.get(usize::from(*number)),
            Self::Name(name) => fields.iter().find(|field| field.name == name),
        };
        field.map_or(f64::NAN, |field| field.value)
    }
}

struct Field<'a> {
    name: &'a str,
    value: f64,
}

/// Splits on the first of semicolon, tab, comma and space that the line has.
fn fields(line: &str) -> Vec<Field<'_>> {
    let separator = [';', '\t', ','].into_iter().find(|&separator| line.contains(separator));
    let texts: Vec<&str> = match separator {
        Some(separator) => line.split(separator).collect(),
        None => line.split_whitespace().collect(),
    };
    let mut fields = Vec::new();
    let mut name = "";
    for text in texts {
        let (label, number) = text.split_once(['=', ':']).unwrap_or((name, text));
        // In `power: 1.5` with spaces for separators, the name stands apart from its number.
        name = if separator.is_none() && number.is_empty() { label } else { "" };
        if name.is_empty() {
            let value =
                number.trim().replace(',', ".").parse().ok().filter(|v: &f64| v.is_finite());
            fields.push(Field { name: label.trim(), value: value.unwrap_or(f64::NAN) });
        }
    }
    fields
}

pub(crate) struct Lines {
    columns: Vec<Column>,
    /// The column of the logger's clock, and the seconds in its unit.
    time: Option<(Column, f64)>,
    line: Vec<u8>,
    /// The port may have opened halfway through a line, whose tail would read as another number.
    in_first_line: bool,
    usual_fields: Option<usize>,
    previous_fields: usize,
}

impl Lines {
    pub(crate) fn new(columns: Vec<Column>, time: Option<(Column, f64)>) -> Self {
        let line = Vec::new();
        Self { columns, time, line, in_first_line: true, usual_fields: None, previous_fields: 0 }
    }

    fn read_line(&mut self, line: &[u8]) -> Option<Event> {
        const DAMAGED: Option<Event> = Some(Event::Lost(1));
        if std::mem::take(&mut self.in_first_line) {
            return None;
        }
        let text = match str::from_utf8(line).map(str::trim) {
            Ok(text) if text.is_empty() || text.starts_with('#') => return None,
            Ok(text) if line.len() <= MOST_LINE_BYTES => text,
            _ => return DAMAGED,
        };
        let fields = fields(text);
        let values: Vec<f64> = self.columns.iter().map(|column| column.find(&fields)).collect();
        let stamp_s = self.time.as_ref().map(|(column, unit_s)| column.find(&fields) * unit_s);
        let blank = fields.iter().all(|field| field.value.is_nan());
        if blank || stamp_s.is_some_and(f64::is_nan) || !self.has_usual_shape(fields.len()) {
            return DAMAGED;
        }
        Some(Event::Scan { values, stamp_s })
    }

    /// A lost separator or line end shifts the columns. A new shape counts once it repeats.
    fn has_usual_shape(&mut self, fields: usize) -> bool {
        if std::mem::replace(&mut self.previous_fields, fields) == fields {
            self.usual_fields = Some(fields);
        }
        *self.usual_fields.get_or_insert(fields) == fields
    }
}

impl Decoder for Lines {
    fn push(&mut self, bytes: &[u8], events: &mut Vec<Event>) -> Result<(), Broken> {
        for &byte in bytes {
            if matches!(byte, b'\r' | b'\n') {
                let line = std::mem::take(&mut self.line);
                events.extend(self.read_line(&line));
            } else if self.line.len() <= MOST_LINE_BYTES {
                self.line.push(byte);
            }
        }
        Ok(())
    }
}
