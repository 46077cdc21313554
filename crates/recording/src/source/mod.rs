//! Each file format as rows of cells.

mod lvm;
mod separator;
mod text;
mod wdq;
mod xlsx;

use std::borrow::Cow;
use std::fs::File;
use std::io::{Cursor, Read};
use std::path::Path;

use csv::ByteRecord;

use crate::heading::Heading;
use crate::{Error, Options};

pub(crate) const MAX_COLUMNS: usize = 1024;

/// One row of a file.
#[derive(Clone, Debug, Default)]
pub(crate) struct Line {
    /// Counted from 1.
    pub(crate) number: u64,
    pub(crate) cells: ByteRecord,
    /// The file ends in this row with no line end, so it may have been cut short.
    pub(crate) unterminated: bool,
}

impl Line {
    /// A cell without its padding; empty where the row is too short.
    pub(crate) fn cell(&self, column: usize) -> &[u8] {
        let mut cell = self.cells.get(column).unwrap_or_default();
        while let [b' ' | b'\t' | b'\n' | 0, rest @ ..] | [rest @ .., b' ' | b'\t' | b'\n' | 0] =
            cell
        {
            cell = rest;
        }
        // Quotes that follow a space are left in place by the CSV parser.
        if let [b'"', inner @ .., b'"'] = cell { inner } else { cell }
    }

    /// A cell as text. What is not UTF-8 is taken as Windows-1252.
    pub(crate) fn text(&self, column: usize) -> Cow<'_, str> {
        let cell = self.cell(column);
        match std::str::from_utf8(cell) {
            Ok(text) => text.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}').into(),
            Err(_) => encoding_rs::WINDOWS_1252
                .decode_without_bom_handling(cell)
                .0
                .trim()
                .to_owned()
                .into(),
        }
    }

    /// The number of cells up to the last one that is not empty.
    pub(crate) fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|column| !self.cell(*column).is_empty())
            .map_or(0, |last| last + 1)
    }
}

/// A file's rows, read once from first to last.
pub(crate) trait Source: Send {
    /// Fills `line` with the next row, or gives `false` at the end.
    fn next(&mut self, line: &mut Line) -> Result<bool, Error>;

    /// The share of the file that has been read, where its size is known.
    fn progress(&self) -> Option<f64>;
}

/// How a format keeps its cells apart, which decides what can go wrong with them.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Cells {
    /// By a character, which can also turn up inside a number or a text.
    Separated,
    /// By runs of spaces, so that an empty cell cannot be seen.
    Spaced,
    /// By the format itself. Numbers have a decimal point, and no cell can slip.
    Typed,
}

/// An open file, and what its format says beside the rows.
pub(crate) struct Opened {
    pub(crate) source: Box<dyn Source>,
    /// For a format whose header is not among the rows.
    pub(crate) headings: Option<Vec<Heading>>,
    pub(crate) cells: Cells,
    pub(crate) start_epoch_ms: Option<i64>,
    /// The name of the sheet, and those of the workbook's later ones.
    pub(crate) sheets: Vec<String>,
    pub(crate) notes: Vec<String>,
}

impl Opened {
    fn new(source: impl Source + 'static) -> Self {
        Self {
            source: Box::new(source),
            headings: None,
            cells: Cells::Separated,
            start_epoch_ms: None,
            sheets: Vec::new(),
            notes: Vec::new(),
        }
    }
}

/// Opens a file as what its first bytes show it to be, whatever its name. It may be a pipe.
pub(crate) fn open(path: &Path, options: &Options) -> Result<Opened, Error> {
    let mut file = File::open(path).map_err(|error| Error::io(&error))?;
    let size = file.metadata().ok().filter(|meta| meta.is_file()).map(|meta| meta.len());
    let start = read_up_to(&mut file, 512)?;
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    match start.as_slice() {
        [] => Err(Error::new("the file is empty", "Export the recording again.")),
        [b'P', b'K', 3, 4, ..] => xlsx::open(file, size, options.sheet.as_deref()),
        [0xd0, 0xcf, 0x11, 0xe0, ..] => Err(Error::new(
            "this is an old Excel workbook (.xls), or one with a password",
            "Save it as .xlsx without a password, or as CSV.",
        )),
        [0x1f, 0x8b, ..] => Err(Error::new("the file is compressed", "Unpack it with gunzip.")),
        [b'T', b'D', b'S', b'm', ..] => {
            Err(Error::new("this is a LabVIEW TDMS file", "Export it as .lvm or CSV."))
        }
        _ if wdq::recognises(&start) || extension == "wdq" || extension == "wdh" => {
            wdq::open(Cursor::new(start).chain(file), size)
        }
        _ => text::open(start, file, size, options),
    }
}

fn read_up_to(from: &mut impl Read, bytes: usize) -> Result<Vec<u8>, Error> {
    let mut read = Vec::new();
    from.take(bytes as u64).read_to_end(&mut read).map_err(|error| Error::io(&error))?;
    Ok(read)
}

fn too_many_columns() -> Error {
    Error::new(
        format!("the row has more than {MAX_COLUMNS} columns"),
        "Export one column for each signal and one row for each sample.",
    )
}

/// Adds a cell that `Display` writes, reusing `buffer`.
fn push_cell(cells: &mut ByteRecord, buffer: &mut String, value: impl std::fmt::Display) {
    use std::fmt::Write;
    buffer.clear();
    // Writing to a string cannot fail.
    let _ = write!(buffer, "{value}");
    cells.push_field(buffer.as_bytes());
}
