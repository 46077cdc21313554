//! Separated text in any encoding and with any line ends.

use std::io::{self, BufRead, BufReader, Cursor, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::input::{Input, Progress, Stream, read_up_to};
use super::opened::{Cells, Content, MAX_COLUMNS, Opened, Source, too_many_columns};
use super::separator;
use super::splitter::Splitter;
use crate::line::Line;
use crate::{Error, Options, quoted};

pub(super) const MAX_LINE_BYTES: usize = 1 << 20;
const BUFFER_BYTES: usize = 1 << 16;

/// Text as UTF-8 with LF line ends. Bytes of an unnamed code page are left as they are.
pub(super) struct Decoded {
    /// Enough of its start to tell its format by.
    pub(super) head: Vec<u8>,
    pub(super) progress: Progress,
    /// The lines before `head`, which the user asked to skip.
    pub(super) lines_skipped: u64,
    rest: Stream,
}

impl Decoded {
    pub(super) fn new(input: Input, options: &Options) -> Result<Self, Error> {
        let named = |label: &String| {
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or_else(|| {
                Error::new(
                    format!("the encoding {} is not known", quoted(label)),
                    "Set `--encoding` to a name such as windows-1251, shift_jis, gbk or utf-16le.",
                )
            })
        };
        let encoding = options.encoding.as_ref().map(named).transpose()?;
        let progress = input.progress.clone();
        let decoded = encoding_rs_io::DecodeReaderBytesBuilder::new()
            .encoding(encoding.or(unmarked_utf16(&input.start)).or(declared_in_xml(&input.start)))
            .bom_override(true)
            .utf8_passthru(true)
            .strip_bom(true)
            .build(input.into_stream());
        let mut rest = BufReader::new(UnifiedLineEnds { inner: decoded, after_cr: false });
        // They go before anything is parsed, so that nothing in them can mislead.
        let mut lines_skipped = 0;
        while options.skips(lines_skipped + 1) {
            if rest.skip_until(b'\n').map_err(|error| Error::io(&error))? == 0 {
                let cause = format!("the file has only {lines_skipped} lines");
                return Err(Error::new(cause, "Lower `--header-row` or `--skip-rows`."));
            }
            lines_skipped += 1;
        }
        let head = read_up_to(&mut rest, BUFFER_BYTES)?;
        let controls = head.iter().filter(|b| matches!(b, 1..=8 | 14..=25)).count();
        let nuls = head.iter().take(512).filter(|b| **b == 0).count();
        if controls * 50 > head.len() || nuls * 3 > head.len().min(512) {
            return Err(Error::new(
                "the file is neither text nor a known format",
                "Export the recording as CSV, .xlsx, JSON lines, .tdms, .lvm or .wdq.",
            ));
        }
        Ok(Self { head, progress, lines_skipped, rest: Box::new(rest) })
    }

    pub(super) fn into_stream(self) -> Stream {
        Box::new(Cursor::new(self.head).chain(self.rest))
    }

    /// Its lines, cut at a separator. With `quoting`, one between quotation marks does not cut.
    pub(super) fn into_rows(self, separator: u8, quoting: bool) -> Text {
        let (progress, lines_skipped) = (self.progress.clone(), self.lines_skipped);
        let inner = self.into_stream();
        let input = Bounded { inner, since_row: 0, last: b'\n', unterminated: false, ended: false };
        let rows = Splitter::new(BufReader::with_capacity(BUFFER_BYTES, input), separator, quoting);
        Text { rows, spaced: separator == b' ', spare: Line::default(), progress, lines_skipped }
    }
}

/// Text that is of no other format.
pub(super) fn open_table(text: Decoded, options: &Options) -> Opened {
    let separator = separator::detect(&text.head, text.head.len() < BUFFER_BYTES, options.decimal);
    let format = match separator {
        b',' | b';' => "CSV",
        _ => "separated text",
    };
    let rows = text.into_rows(separator, true);
    let cells = if rows.spaced { Cells::Spaced } else { Cells::Separated };
    Opened { cells, ..Opened::new(format, Content::Rows(Box::new(rows), None)) }
}

/// The code page that an XML declaration names.
fn declared_in_xml(start: &[u8]) -> Option<&'static Encoding> {
    let declaration = start.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?;
    let mut pieces = declaration.split(|byte| matches!(byte, b'"' | b'\''));
    pieces.find(|piece| piece.ends_with(b"encoding="))?;
    // A declaration that could be read byte by byte is not in UTF-16, whatever it says.
    Encoding::for_label_no_replacement(pieces.next()?).filter(|named| named.is_ascii_compatible())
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
    rows: Splitter<BufReader<Bounded>>,
    /// Columns are lined up with runs of spaces.
    spaced: bool,
    spare: Line,
    progress: Progress,
    lines_skipped: u64,
}

impl Source for Text {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        let from_line = self.lines_skipped + self.rows.line;
        self.rows.input.get_mut().since_row = 0;
        let more = self.rows.next(&mut line.cells).map_err(|error| match error.kind() {
            io::ErrorKind::FileTooLarge => {
                endless_row("the row is longer than 1 MiB").at(from_line)
            }
            _ => Error::io(&error),
        })?;
        if !more {
            return Ok(false);
        }
        let input = self.rows.input.get_ref();
        // Every row ends in a line end, so only an open quote makes the parser look further.
        if input.ended {
            return Err(endless_row("a quotation mark is never closed").at(from_line));
        }
        line.unterminated = input.unterminated;
        line.number = self.lines_skipped + self.rows.line - 1;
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
        self.progress.share()
    }
}

fn swallowed_rows(line: &Line) -> bool {
    let numbered = |pair: &&[u8]| pair[0] == b'\n' && pair[1].is_ascii_digit();
    line.cells.iter().flat_map(|cell| cell.windows(2)).filter(numbered).count() > 3
}

fn endless_row(cause: &str) -> Error {
    Error::new(cause, "Look for a stray `\"` there, and check that each sample has its own line.")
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
            let Some(&last) = buffer[..read].last() else { return Ok(0) };
            let (mut from, mut kept) = (0, 0);
            let mut after_cr = std::mem::replace(&mut self.after_cr, last == b'\r');
            while from < read {
                from += usize::from(after_cr && buffer[from] == b'\n');
                let cr = memchr::memchr(b'\r', &buffer[from..read]).map(|at| from + at);
                let to = cr.map_or(read, |at| at + 1);
                cr.into_iter().for_each(|at| buffer[at] = b'\n');
                if kept < from {
                    buffer.copy_within(from..to, kept);
                }
                (kept, from, after_cr) = (kept + to - from, to, true);
            }
            if kept > 0 {
                return Ok(kept);
            }
        }
    }
}

/// Fails once a row has taken too many bytes, and ends the last row if the file does not.
struct Bounded {
    inner: Stream,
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_ends_become_lf_wherever_a_read_parts_them() {
        let text = b"\ra\r\nb\r\r\n\nc\rd\n\r\n";
        for size in 1..=text.len() {
            let mut reader = UnifiedLineEnds { inner: &text[..], after_cr: false };
            let (mut buffer, mut unified) = (vec![0; size], Vec::new());
            while let read @ 1.. = reader.read(&mut buffer).unwrap() {
                unified.extend_from_slice(&buffer[..read]);
            }
            assert_eq!(unified, b"\na\nb\n\n\nc\nd\n\n", "{size}");
        }
    }
}
