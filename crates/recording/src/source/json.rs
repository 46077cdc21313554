//! JSON records, one a line or in a list, as rows with a column for each key.
//!
//! A nested key is named by its path, as `payload.power`. Each object or list in a list is a row of
//! its own, which also has the keys of the record around it. A key may first turn up anywhere, so
//! the whole file is read, and its cells are put aside, before the first row is given.

use std::collections::HashMap;
use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};

use super::json_input::{Feed, Place};
use super::opened::{Cells, MAX_COLUMNS, Opened, Source};
use super::text::Decoded;
use crate::Error;
use crate::heading::Heading;
use crate::line::Line;
use crate::sorter::{Sample, Sorted, Sorter};

const MAX_DEPTH: usize = 16;
const MAX_PATH_BYTES: usize = 1024;
/// A list's rows wait for the keys that follow the list, such as a time, up to this many bytes.
const MAX_WAITING_BYTES: usize = 1 << 18;
/// So much of the record around a list is repeated in each of its rows. Text beyond that is no
/// signal's name or value.
const MAX_SHARED_BYTES: usize = 256;
/// Keys that leave it to the key above them to say what is measured.
const BARE_KEYS: [&str; 3] = ["value", "val", "v"];

pub(super) fn recognises(head: &[u8]) -> bool {
    let mut marks = head.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), Some(b'"')) | (Some(b'['), Some(b'{' | b'['))
    )
}

type Cell = (usize, String);

/// The file's keys and cells, as far as it has been read.
struct Table<'a> {
    place: &'a Place,
    headings: Vec<Heading>,
    columns: HashMap<String, usize>,
    /// The cells of the record that is being read, and of those around it.
    open: Vec<Cell>,
    /// Rows from lists inside the record, each with its line.
    waiting: Vec<(u64, Vec<Cell>)>,
    waiting_bytes: usize,
    /// How many rows lists have given. A record that holds such a list is no row itself.
    listed: u64,
    filed: Sorter,
    rows: u64,
    cells: i64,
}

impl Table<'_> {
    fn set(&mut self, path: &str, text: String) -> Result<(), Error> {
        let column = match self.columns.get(path) {
            Some(column) => *column,
            None if self.headings.len() == MAX_COLUMNS => {
                let fix = "Export one object for each moment, with a key for each signal.";
                return Err(Error::new(format!("the JSON has more than {MAX_COLUMNS} keys"), fix));
            }
            None => {
                let mut keys = path.rsplit('.');
                let short = keys.next().and_then(|last| match BARE_KEYS.contains(&last) {
                    true => keys.next(),
                    false => Some(last),
                });
                self.headings.push(Heading::qualified(path, short.unwrap_or(path)));
                self.columns.insert(path.into(), self.headings.len() - 1);
                self.headings.len() - 1
            }
        };
        // `power.unit` says what `power.value` is in.
        if let Some(parent) = path.strip_suffix(".unit") {
            let heading = &mut self.headings[column];
            if heading.label().is_none() {
                *heading = Heading::qualified(path, parent).with_unit(&text);
            }
        }
        self.open.push((column, text));
        Ok(())
    }

    /// Ends a record whose own cells begin at `from`, and which began when `listed` was so many.
    fn end_record(&mut self, from: usize, listed: u64, line: u64) -> Result<(), Error> {
        let own = self.open.split_off(from);
        let bytes = |cells: &[Cell]| {
            cells.iter().map(|(_, text)| size_of::<Cell>() + text.len()).sum::<usize>()
        };
        if self.listed == listed {
            self.waiting_bytes += size_of::<Cell>() + bytes(&own);
            self.waiting.push((line, own));
            self.listed += 1;
            return if self.waiting_bytes > MAX_WAITING_BYTES { self.file(0) } else { Ok(()) };
        }
        // Its rows have waited for its keys, and go now. Those of the records before it lack them.
        let first = self.waiting.len().saturating_sub((self.listed - listed) as usize);
        self.open.extend(own);
        self.file(first)?;
        self.open.truncate(from);
        Ok(())
    }

    /// Puts aside the rows that wait, from this one on, each with the open cells under its own.
    fn file(&mut self, first: usize) -> Result<(), Error> {
        let shared: HashMap<_, _> =
            self.open.iter().filter(|(_, text)| text.len() <= MAX_SHARED_BYTES).cloned().collect();
        for (line, own) in self.waiting.split_off(first) {
            let shared = shared.iter().map(|(column, text)| (*column, text.clone()));
            for (series, text) in shared.chain(own) {
                self.cells += 1;
                let (time_s, order) = (self.rows as f64, self.cells);
                self.filed.push(Sample { time_s, order, line, series, cell: text.into() })?;
            }
            self.rows += 1;
        }
        if first == 0 {
            self.waiting_bytes = 0;
        }
        Ok(())
    }

    /// Gives each value its neighbour's unit.
    fn headings(mut self) -> (Vec<Heading>, Sorter) {
        for (path, &column) in &self.columns {
            let Some(parent) = path.strip_suffix(".unit") else { continue };
            let unit = self.headings[column].label().unwrap_or_default().to_owned();
            self.headings[column] = Heading::new(path);
            for key in BARE_KEYS {
                if let Some(value) = self.columns.get(&format!("{parent}.{key}")) {
                    self.headings[*value].set_unit(&unit);
                }
            }
        }
        (self.headings, self.filed)
    }
}

/// Reads one value into the table.
struct Flatten<'a, 'b> {
    table: &'a mut Table<'b>,
    path: String,
    depth: usize,
    /// It stands in a list or at the file's top, so if it has parts it is a record.
    listed: bool,
}

impl<'b> Flatten<'_, 'b> {
    fn child<E: de::Error>(&mut self, key: &str, listed: bool) -> Result<Flatten<'_, 'b>, E> {
        let path = match self.listed || self.path.is_empty() {
            true => key.to_owned(),
            false => format!("{}.{key}", self.path),
        };
        if self.depth == MAX_DEPTH || path.len() > MAX_PATH_BYTES {
            let cause = format!(
                "the JSON is nested more than {MAX_DEPTH} deep, or has a key of more than \
                 {MAX_PATH_BYTES} bytes"
            );
            return Err(self.table.place.fail(Error::new(cause, "Export flatter records.")));
        }
        Ok(Flatten { table: self.table, path, depth: self.depth + 1, listed })
    }

    fn set<E: de::Error>(self, value: impl ToString) -> Result<(), E> {
        self.table.set(&self.path, value.to_string()).map_err(|error| self.table.place.fail(error))
    }

    /// Reads the parts of an object or a list, and ends the record that it may be.
    fn parts<E: de::Error>(
        mut self,
        read: impl FnOnce(&mut Self) -> Result<(), E>,
    ) -> Result<(), E> {
        let place = self.table.place;
        let (from, listed, line) = (self.table.open.len(), self.table.listed, place.line());
        read(&mut self)?;
        if self.listed {
            self.table.end_record(from, listed, line).map_err(|error| place.fail(error))?;
            // A key that comes again and again between small records must not escape the bound.
            if self.table.open.len() <= MAX_COLUMNS {
                place.end_record();
            }
        }
        Ok(())
    }
}

impl<'de> DeserializeSeed<'de> for Flatten<'_, '_> {
    type Value = ();

    fn deserialize<D: de::Deserializer<'de>>(self, deserializer: D) -> Result<(), D::Error> {
        deserializer.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for Flatten<'_, '_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("any JSON")
    }

    fn visit_bool<E: de::Error>(self, on: bool) -> Result<(), E> {
        self.set(u8::from(on))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<(), E> {
        self.set(number)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<(), E> {
        self.set(number)
    }

    fn visit_f64<E: de::Error>(self, number: f64) -> Result<(), E> {
        self.set(format_args!("{number:?}"))
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<(), E> {
        self.set(text)
    }

    fn visit_unit<E: de::Error>(self) -> Result<(), E> {
        self.set("NaN")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        self.parts(|this| {
            while let Some(key) = map.next_key::<String>()? {
                map.next_value_seed(this.child(&key, false)?)?;
            }
            Ok(())
        })
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<(), A::Error> {
        self.parts(|this| {
            let mut place = 1_u64;
            while list.next_element_seed(this.child(&place.to_string(), true)?)?.is_some() {
                place += 1;
            }
            Ok(())
        })
    }
}

pub(super) fn open(text: Decoded) -> Result<Opened, Error> {
    let place = Place::new(text.lines_skipped + 1);
    let mut feed = Feed::new(text.into_stream(), &place);
    let mut table = Table {
        place: &place,
        headings: Vec::new(),
        columns: HashMap::new(),
        open: Vec::new(),
        waiting: Vec::new(),
        waiting_bytes: 0,
        listed: 0,
        filed: Sorter::default(),
        rows: 0,
        cells: 0,
    };
    let mut notes = Vec::new();
    while feed.has_more()? {
        let line = place.line();
        let record = Flatten { table: &mut table, path: String::new(), depth: 0, listed: true };
        let read = record.deserialize(&mut serde_json::Deserializer::from_reader(&mut feed));
        // Only a record that the file's end cut short still has open cells.
        table.open.clear();
        table.file(0)?;
        match read {
            Ok(()) => {}
            Err(error) if error.is_eof() && table.rows > 0 => {
                notes.push(format!("the file's end is cut short, in the record from line {line}"));
            }
            Err(error) => return Err(place.error(error)),
        }
    }
    let rows = table.rows;
    let (headings, filed) = table.headings();
    let rows =
        Rows { cells: vec![Vec::new(); headings.len()], filed: filed.finish()?, rows, given: 0 };
    Ok(Opened { cells: Cells::Keyed, notes, ..Opened::with_headings("JSON", rows, headings) })
}

struct Rows {
    /// Each cell has its row's number for a time.
    filed: Sorted,
    cells: Vec<Vec<u8>>,
    rows: u64,
    given: u64,
}

impl Source for Rows {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        let mut row = None;
        while let Some(sample) =
            self.filed.next_if(|next| row.is_none_or(|row| next.time_s == row))?
        {
            (row, line.number) = (Some(sample.time_s), sample.line);
            self.cells[sample.series] = sample.cell;
        }
        line.cells.clear();
        self.cells.iter_mut().for_each(|cell| line.cells.push_field(&std::mem::take(cell)));
        self.given += 1;
        Ok(row.is_some())
    }

    fn progress(&self) -> Option<f64> {
        Some((self.given as f64 / self.rows.max(1) as f64).min(1.0))
    }
}
