//! One sheet of an Excel workbook, streamed.
//!
//! The library's cell reader borrows its workbook, so both live on a thread that sends rows.

use std::fs::File;
use std::io::BufReader;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};

use calamine::{DataRef, ExcelDateTime, Reader, Xlsx};
use jiff::SignedDuration;
use jiff::civil::DateTime;

use super::input::Input;
use super::opened::{Content, MAX_COLUMNS, Opened, Source, too_many_columns};
use crate::line::Line;
use crate::{Error, quoted};

/// A workbook's shared strings are held in memory, so its size has a limit.
const MAX_BYTES: u64 = 256 << 20;
const ROWS_IN_A_MESSAGE: usize = 256;

enum Message {
    /// The sheet that is read, then those after it.
    Sheets(Vec<String>),
    Rows(Vec<Line>, f64),
    End,
    Failed(Error),
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::new(
        format!("this is not a sound .xlsx workbook: {}", crate::printable(&cause.to_string())),
        "Save it again as .xlsx or CSV. If it is a zip archive, unpack it first.",
    )
}

pub(super) fn open(input: Input, sheet: Option<&str>) -> Result<Opened, Error> {
    let (file, size) = input.into_file(MAX_BYTES)?;
    if size > MAX_BYTES {
        return Err(Error::new("the workbook is larger than 256 MiB", "Save the sheet as CSV."));
    }
    let (sender, messages) = sync_channel(4);
    let sheet = sheet.map(str::to_owned);
    let stream = move || {
        let ended = send_sheet(file, sheet.as_deref(), &sender);
        // Nobody listens once the reader has been dropped.
        let _ = sender.send(ended.map_or_else(Message::Failed, |()| Message::End));
    };
    std::thread::Builder::new().name("xlsx".into()).spawn(stream).map_err(|e| Error::io(&e))?;
    let sheets = match messages.recv() {
        Ok(Message::Sheets(sheets)) => sheets,
        Ok(Message::Failed(error)) => return Err(error),
        _ => return Err(damaged("its list of sheets cannot be read")),
    };
    let rows = Rows { messages, pending: Vec::new().into_iter(), progress: 0.0, ended: false };
    Ok(Opened { sheets, ..Opened::new("Excel workbook", Content::Rows(Box::new(rows), None)) })
}

fn send_sheet(file: File, wanted: Option<&str>, sender: &SyncSender<Message>) -> Result<(), Error> {
    let mut workbook = Xlsx::new(BufReader::new(file)).map_err(damaged)?;
    let worksheets =
        workbook.sheets_metadata().iter().filter(|s| s.typ == calamine::SheetType::WorkSheet);
    let mut sheets: Vec<String> = worksheets.map(|sheet| sheet.name.clone()).collect();
    if let Some(wanted) = wanted {
        let names: Vec<String> = sheets.iter().map(|name| quoted(name)).collect();
        sheets.retain(|name| name.to_lowercase() == wanted.to_lowercase());
        if sheets.is_empty() {
            let fix = format!("Set `--sheet` to one of {}.", names.join(", "));
            return Err(Error::new(format!("there is no sheet {}", quoted(wanted)), fix));
        }
    }
    let name = sheets.first().cloned().ok_or_else(|| damaged("it has no sheet"))?;
    if sender.send(Message::Sheets(sheets)).is_err() {
        return Ok(());
    }

    let mut cells = workbook.worksheet_cells_reader(&name).map_err(damaged)?;
    let last_row = f64::from(cells.dimensions().end.0) + 1.0;
    let mut rows: Vec<Line> = Vec::new();
    let mut buffer = String::new();
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        if matches!(cell.get_value(), DataRef::Empty) {
            continue;
        }
        let (row, column) = cell.get_position();
        let (number, column) = (u64::from(row) + 1, column as usize);
        if column >= MAX_COLUMNS {
            return Err(too_many_columns().at(number));
        }
        if rows.last().is_none_or(|line| line.number != number) {
            if rows.len() == ROWS_IN_A_MESSAGE {
                let full = Message::Rows(std::mem::take(&mut rows), f64::from(row) / last_row);
                if sender.send(full).is_err() {
                    return Ok(());
                }
            }
            rows.push(Line { number, ..Line::default() });
        }
        let Some(line) = rows.last_mut() else { continue };
        if column < line.cells.len() {
            return Err(damaged("its cells are out of order").at(number));
        }
        (line.cells.len()..column).for_each(|_| line.cells.push_field(b""));
        push_value(line, &mut buffer, cell.get_value());
    }
    let _ = sender.send(Message::Rows(rows, 1.0));
    Ok(())
}

fn push_value(line: &mut Line, buffer: &mut String, value: &DataRef<'_>) {
    match value {
        DataRef::Int(number) => line.push(buffer, number),
        DataRef::Float(number) => line.push(buffer, number),
        DataRef::Bool(on) => line.push(buffer, u8::from(*on)),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            line.cells.push_field(text.as_bytes());
        }
        DataRef::SharedString(text) => line.cells.push_field(text.as_bytes()),
        DataRef::DateTime(time) => line.push(buffer, stamp(time)),
        DataRef::Error(_) => line.cells.push_field(b"#N/A"),
        DataRef::Empty => line.cells.push_field(b""),
    }
}

/// A date or a duration as text. A workbook has no zone, so only differences count.
fn stamp(time: &ExcelDateTime) -> String {
    // A count of days holds a date of today to about a microsecond.
    let micros = ((time.as_f64() * 86_400e5).round() * 10.0) as i64;
    if time.is_duration() || time.as_f64() < 61.0 {
        let seconds = micros / 1_000_000;
        let (hours, minutes) = (seconds / 3600, seconds / 60 % 60);
        return format!("{hours}:{minutes:02}:{:02}.{:06}", seconds % 60, micros % 1_000_000);
    }
    let date = DateTime::constant(1899, 12, 30, 0, 0, 0, 0)
        .checked_add(SignedDuration::from_micros(micros));
    date.map_or_else(|_| "#N/A".to_owned(), |date| date.to_string())
}

struct Rows {
    messages: Receiver<Message>,
    pending: std::vec::IntoIter<Line>,
    progress: f64,
    ended: bool,
}

impl Source for Rows {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        while !self.ended {
            if let Some(next) = self.pending.next() {
                *line = next;
                return Ok(true);
            }
            match self.messages.recv() {
                Ok(Message::Rows(rows, progress)) => {
                    (self.pending, self.progress) = (rows.into_iter(), progress.min(1.0));
                }
                Ok(Message::End) => self.ended = true,
                Ok(Message::Failed(error)) => return Err(error),
                Ok(Message::Sheets(_)) | Err(_) => return Err(damaged("its cells cannot be read")),
            }
        }
        Ok(false)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.progress)
    }
}
