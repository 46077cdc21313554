//! Separated text in any encoding and with any line ends.

use std::fs::File;
use std::io::{self, Cursor, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::{
    Cells, Line, MAX_COLUMNS, Opened, Source, lvm, read_up_to, separator, too_many_columns,
};
use crate::{Error, Options, quoted};

const MAX_LINE_BYTES: usize = 1 << 20;
const BUFFER_BYTES: usize = 1 << 16;

pub(super) fn open(
    start: Vec<u8>,
    file: File,
    size: Option<u64>,
    options: &Options,
) -> Result<Opened, Error> {
    let encoding = match &options.encoding {
        Some(label) => {
            Some(Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                Error::new(
                    format!("the encoding {} is not known", quoted(label)),
                    "Set `--encoding` to a name such as windows-1251, shift_jis, gbk or utf-16le.",
                )
            })?)
        }
        None => unmarked_utf16(&start),
    };
    let bytes_read = Arc::new(AtomicU64::new(0));
    let counted = Counted { inner: Cursor::new(start).chain(file), count: bytes_read.clone() };
    let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new()
        .encoding(encoding)
        .bom_override(true)
        .utf8_passthru(true)
        .strip_bom(true)
        .build(counted);
    let mut unified = UnifiedLineEnds { inner: decoded, after_cr: false };
    let head = read_up_to(&mut unified, BUFFER_BYTES)?;
    let controls = head.iter().filter(|b| matches!(b, 1..=8 | 14..=25)).count();
    let nuls = head.iter().take(512).filter(|b| **b == 0).count();
    if controls * 50 > head.len() || nuls * 3 > head.len().min(512) {
        return Err(Error::new(
            "the file is neither text nor a known format",
            "Export the recording as CSV, .xlsx, .lvm or .wdq.",
        ));
    }

    let labview = lvm::separator(&head);
    let separator = labview
        .unwrap_or_else(|| separator::detect(&head, head.len() < BUFFER_BYTES, options.decimal));
    let rest: Box<dyn Read + Send> = Box::new(Cursor::new(head).chain(unified));
    let rows = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(separator)
        .quoting(labview.is_none())
        .terminator(csv::Terminator::Any(b'\n'))
        .buffer_capacity(BUFFER_BYTES)
        .from_reader(Bounded {
            inner: rest,
            since_row: 0,
            last: b'\n',
            unterminated: false,
            ended: false,
        });
    let text = Text { rows, spaced: separator == b' ', spare: Line::default(), bytes_read, size };
    let cells = if text.spaced { Cells::Spaced } else { Cells::Separated };
    if labview.is_some() { lvm::open(text) } else { Ok(Opened { cells, ..Opened::new(text) }) }
}

/// UTF-16 without a byte-order mark shows as ASCII with every other byte zero.
fn unmarked_utf16(start: &[u8]) -> Option<&'static Encoding> {
    let zeros = |from: usize| start.iter().skip(from).step_by(2).filter(|b| **b == 0).count();
    match (zeros(0), zeros(1)) {
        (0, odd) if odd * 3 > start.len() => Some(UTF_16LE),
        (even, 0) if even * 3 > start.len() => Some(UTF_16BE),
        _ => None,
    }
}

pub(super) struct Text {
    rows: csv::Reader<Bounded>,
    /// Columns are lined up with runs of spaces.
    spaced: bool,
    spare: Line,
    bytes_read: Arc<AtomicU64>,
    size: Option<u64>,
}

impl Source for Text {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        let from_line = self.rows.position().line();
        self.rows.get_mut().since_row = 0;
        let more =
            self.rows.read_byte_record(&mut line.cells).map_err(|error| match error.kind() {
                csv::ErrorKind::Io(error) if error.kind() != io::ErrorKind::FileTooLarge => {
                    Error::io(error)
                }
                _ => endless_row("the row is longer than 1 MiB").at(from_line),
            })?;
        if !more {
            return Ok(false);
        }
        let input = self.rows.get_ref();
        // Every row ends in a line end, so only an open quote makes the parser look further.
        if input.ended {
            return Err(endless_row("a quotation mark is never closed").at(from_line));
        }
        line.unterminated = input.unterminated;
        line.number = self.rows.position().line() - 1;
        if self.spaced {
            separator::drop_padding(line, &mut self.spare);
        }
        if line.cells.len() > MAX_COLUMNS && line.width() > MAX_COLUMNS {
            return Err(too_many_columns().at(line.number));
        }
        line.cells.truncate(MAX_COLUMNS);
        // Two stray quotes would turn every row between them into one cell.
        if line.number > from_line + 1 && swallowed_rows(line) {
            return Err(endless_row("a quoted cell runs on over rows of numbers").at(from_line));
        }
        Ok(true)
    }

    fn progress(&self) -> Option<f64> {
        self.size.map(|size| (self.bytes_read.load(Relaxed) as f64 / size as f64).min(1.0))
    }
}

fn swallowed_rows(line: &Line) -> bool {
    let numbered = |pair: &&[u8]| pair[0] == b'\n' && pair[1].is_ascii_digit();
    line.cells.as_slice().windows(2).filter(numbered).count() > 3
}

fn endless_row(cause: &str) -> Error {
    Error::new(cause, "Look for a stray `\"` there, and check that each sample has its own line.")
}

struct Counted<R> {
    inner: R,
    count: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer)?;
        self.count.fetch_add(read as u64, Relaxed);
        Ok(read)
    }
}

/// Turns CR and CR LF into LF, so that lines are numbered as an editor shows them.
struct UnifiedLineEnds<R> {
    inner: R,
    after_cr: bool,
}

impl<R: Read> Read for UnifiedLineEnds<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let read = self.inner.read(buffer)?;
            if read == 0 || (!self.after_cr && !buffer[..read].contains(&b'\r')) {
                return Ok(read);
            }
            let mut kept = 0;
            for at in 0..read {
                let byte = buffer[at];
                if !(self.after_cr && byte == b'\n') {
                    buffer[kept] = if byte == b'\r' { b'\n' } else { byte };
                    kept += 1;
                }
                self.after_cr = byte == b'\r';
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// Fails once a row has taken too many bytes, and ends the last row if the file does not.
struct Bounded {
    inner: Box<dyn Read + Send>,
    since_row: usize,
    last: u8,
    unterminated: bool,
    ended: bool,
}

impl Read for Bounded {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.since_row > MAX_LINE_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let mut read = self.inner.read(buffer)?;
        if let (0, Some(first)) = (read, buffer.first_mut()) {
            if self.last == b'\n' {
                self.ended = true;
                return Ok(0);
            }
            (*first, read, self.unterminated) = (b'\n', 1, true);
        }
        self.last = buffer[..read].last().copied().unwrap_or(self.last);
        self.since_row += read;
        Ok(read)
    }
}
