//! Feeds the JSON parser, with a count of lines and a bound on what it may hold at once.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};

use serde::de;

use super::input::Stream;
use super::text::MAX_LINE_BYTES;
use crate::{Error, printable};

/// What the parser's input and its visitors share.
pub(super) struct Place {
    line: Cell<u64>,
    since_record: Cell<usize>,
    /// The parser's errors carry only text, so ours waits here.
    failure: Cell<Option<Error>>,
}

impl Place {
    pub(super) fn new(line: u64) -> Self {
        Self { line: line.into(), since_record: 0.into(), failure: None.into() }
    }

    pub(super) fn line(&self) -> u64 {
        self.line.get()
    }

    /// What was read so far is no longer held.
    pub(super) fn end_record(&self) {
        self.since_record.set(0);
    }

    pub(super) fn fail<E: de::Error>(&self, error: Error) -> E {
        self.failure.set(Some(error));
        E::custom("stopped")
    }

    pub(super) fn error(&self, error: serde_json::Error) -> Error {
        let own = self.failure.take().unwrap_or_else(|| match error.is_io() {
            true => Error::io(&error.into()),
            false => {
                let message = error.to_string();
                let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
                let cause: String = printable(cause).chars().take(200).collect();
                Error::new(format!("the JSON is damaged: {cause}"), "Correct or delete the line.")
            }
        });
        own.at(self.line())
    }
}

pub(super) struct Feed<'a> {
    inner: BufReader<Stream>,
    place: &'a Place,
    /// Whether the last byte was inside a string, and was a backslash that escapes the next.
    in_string: bool,
    escaped: bool,
    /// What is left of a `null` that stands in for a word which JSON does not have.
    stand_in: &'static [u8],
}

impl<'a> Feed<'a> {
    pub(super) fn new(stream: Stream, place: &'a Place) -> Self {
        Self {
            inner: BufReader::new(stream),
            place,
            in_string: false,
            escaped: false,
            stand_in: b"",
        }
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.inner.fill_buf()?.first().copied())
    }

    /// The next byte. Python writes `NaN` and `Infinity` for an unknown value, and they become `null`.
    #[inline]
    fn next(&mut self) -> io::Result<Option<u8>> {
        if let Some(byte) = self.stand_in.split_off_first() {
            return Ok(Some(*byte));
        }
        let Some(byte) = self.peek()? else { return Ok(None) };
        self.inner.consume(1);
        self.in_string ^= byte == b'"' && !self.escaped;
        self.escaped = byte == b'\\' && !self.escaped;
        let rest: &[u8] = match byte {
            _ if self.in_string => return Ok(Some(byte)),
            b'N' => b"aN",
            b'I' => b"nfinity",
            b'-' if self.peek()? == Some(b'I') => b"Infinity",
            _ => return Ok(Some(byte)),
        };
        for letter in rest {
            if self.peek()? != Some(*letter) {
                return Ok(Some(byte));
            }
            self.inner.consume(1);
        }
        self.stand_in = b"ull";
        Ok(Some(b'n'))
    }

    /// Passes over white space and the commas between records, and tells whether more follows.
    pub(super) fn has_more(&mut self) -> Result<bool, Error> {
        loop {
            match self.peek().map_err(|error| Error::io(&error))? {
                None => return Ok(false),
                Some(b'\n') => self.place.line.update(|line| line + 1),
                Some(b' ' | b'\t' | b',' | 0) => {}
                Some(_) => return Ok(true),
            }
            self.inner.consume(1);
        }
    }
}

/// The parser asks for one byte at a time, so the count of lines is exact.
impl Read for Feed<'_> {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(first) = buffer.first_mut() else { return Ok(0) };
        let Some(byte) = self.next()? else { return Ok(0) };
        *first = byte;
        self.place.line.update(|line| line + u64::from(byte == b'\n'));
        self.place.since_record.update(|bytes| bytes + 1);
        if self.place.since_record.get() > MAX_LINE_BYTES {
            let fix = "Export one object for each moment, with a key for each signal.";
            return Err(io::Error::other(Error::new("a JSON record is longer than 1 MiB", fix)));
        }
        Ok(1)
    }
}
