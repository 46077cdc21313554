//! WinDaq (CODAS) files: a header, interleaved 16-bit samples, and a trailer with channel names.

use std::fs::File;
use std::io::{BufReader, ErrorKind, Read, Seek, SeekFrom};

use super::input::{Input, read_up_to};
use super::opened::{Opened, Source};
use crate::Error;
use crate::heading::Heading;
use crate::line::Line;

const TABLE_OFFSET: usize = 110;
const ENTRY_BYTES: usize = 36;
/// The header of a file with at most 29 channels, whose count takes five bits and not eight.
const SMALL_HEADER_BYTES: usize = 1156;
/// The smallest header of a file with more.
const LARGE_HEADER_BYTES: usize = 5296;
const HEADER_END: [u8; 2] = [0x01, 0x80];
/// The header counts a file's samples in 32 bits.
const MAX_BYTES: u64 = 1 << 33;
const HIGH_RESOLUTION: u16 = 1 << 1;
const PACKED: u16 = 1 << 14;

pub(super) fn recognises(start: &[u8]) -> bool {
    let header_bytes = usize::from(u16::from_le_bytes(field(start, 6)));
    field(start, 4) == [TABLE_OFFSET as u8, ENTRY_BYTES as u8]
        && header_bytes >= TABLE_OFFSET + ENTRY_BYTES
        && start.contains(&0)
}

/// The bytes at an offset, or zeros past the end.
fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes.get(at..at + N).and_then(|field| field.try_into().ok()).unwrap_or([0; N])
}

fn text(bytes: &[u8]) -> String {
    let bytes = bytes.split(|b| *b == 0).next().unwrap_or_default();
    encoding_rs::WINDOWS_1252.decode_without_bom_handling(bytes).0.trim().to_owned()
}

fn damaged(what: &str) -> Error {
    Error::new(
        format!("this is not a sound WinDaq file: {what}"),
        "Copy it again, or open it in WinDaq and save it as CSV.",
    )
}

pub(super) fn open(input: Input) -> Result<Opened, Error> {
    let (mut input, size) = input.into_file(MAX_BYTES)?;
    let mut header = read_up_to(&mut input, 8)?;
    let header_bytes = usize::from(u16::from_le_bytes(field(&header, 6)));
    header.extend(read_up_to(&mut input, header_bytes.saturating_sub(8))?);
    // Some loggers pad the header to the size of a disk block.
    let small_and_padded = field(&header, SMALL_HEADER_BYTES - HEADER_END.len()) == HEADER_END;
    let is_closed = header.ends_with(&HEADER_END) || small_and_padded;
    if header.len() < header_bytes.max(TABLE_OFFSET) || !is_closed {
        return Err(damaged("its header is incomplete"));
    }
    let flags = u16::from_le_bytes(field(&header, 100));
    if flags & PACKED != 0 {
        return Err(Error::new(
            "this WinDaq file is packed, with its own sample rate for each channel",
            "Open it in WinDaq and save it unpacked, or as CSV.",
        ));
    }
    let channels = usize::from(
        header[0] & if small_and_padded || header_bytes < LARGE_HEADER_BYTES { 0x1f } else { 0xff },
    );
    let (table, entry_bytes) = (usize::from(header[4]), usize::from(header[5]));
    if channels == 0 || entry_bytes < 30 || table + channels * entry_bytes > header_bytes {
        return Err(damaged("its table of channels does not fit its header"));
    }
    let step_s = f64::from_le_bytes(field(&header, 28));
    if !(1e-9..1e6).contains(&step_s) {
        return Err(damaged("its time between samples is impossible"));
    }

    let mut data_bytes = u64::from(u32::from_le_bytes(field(&header, 8)));
    let marker_bytes = u64::from(u32::from_le_bytes(field(&header, 12)));
    let name_bytes = usize::from(u16::from_le_bytes(field(&header, 16)));
    let mut notes = Vec::new();
    let mut names = Vec::new();
    let present = size.saturating_sub(header_bytes as u64);
    // The counts are written when the file is closed, so a power cut leaves them wrong.
    let unclosed = marker_bytes == 0 && name_bytes == 0 && data_bytes < present;
    if data_bytes > present || unclosed {
        notes.push(format!(
            "the header counts {data_bytes} bytes of samples but {present} follow it, as \
                 after a power cut; all of them are read"
        ));
        data_bytes = present;
    } else {
        let at = header_bytes as u64 + data_bytes + marker_bytes;
        names = read_at(&mut input, at, name_bytes).map_err(|error| Error::io(&error))?;
    }

    let mut names = names.split(|b| *b == 0).map(text);
    let mut headings = vec![Heading::new("time_s")];
    let mut calibration = Vec::new();
    for (channel, entry) in header[table..].chunks(entry_bytes).take(channels).enumerate() {
        let name = names.next().filter(|name| !name.is_empty());
        let mut heading = Heading::new(&name.unwrap_or_else(|| format!("ch{}", channel + 1)));
        heading.set_unit(&text(&entry[24..30]));
        headings.push(heading);
        calibration
            .push((f64::from_le_bytes(field(entry, 8)), f64::from_le_bytes(field(entry, 16))));
    }
    let opened_s = i32::from_le_bytes(field(&header, 36));
    let wdq = Wdq {
        input: BufReader::new(input),
        scan: vec![0; 2 * channels],
        buffer: String::new(),
        calibration,
        high_resolution: flags & HIGH_RESOLUTION != 0,
        step_s,
        scans: data_bytes / (2 * channels as u64),
        read: 0,
    };
    Ok(Opened {
        start_epoch_ms: (opened_s > 0).then(|| i64::from(opened_s) * 1000),
        notes,
        ..Opened::with_headings("WinDaq", wdq, headings)
    })
}

/// Reads elsewhere in the file, and returns to where it was.
fn read_at(file: &mut File, at: u64, bytes: usize) -> std::io::Result<Vec<u8>> {
    let position = file.stream_position()?;
    let mut read = Vec::new();
    file.seek(SeekFrom::Start(at))?;
    file.take(bytes as u64).read_to_end(&mut read)?;
    file.seek(SeekFrom::Start(position))?;
    Ok(read)
}

struct Wdq {
    input: BufReader<File>,
    scan: Vec<u8>,
    buffer: String,
    /// Each channel's slope and intercept.
    calibration: Vec<(f64, f64)>,
    high_resolution: bool,
    step_s: f64,
    scans: u64,
    read: u64,
}

impl Source for Wdq {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        if self.read == self.scans {
            return Ok(false);
        }
        match self.input.read_exact(&mut self.scan) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => return Ok(false),
            other => other.map_err(|error| Error::io(&error))?,
        }
        line.cells.clear();
        line.push(&mut self.buffer, self.read as f64 * self.step_s);
        for (word, (slope, intercept)) in self.scan.chunks(2).zip(&self.calibration) {
            let word = i16::from_le_bytes(field(word, 0));
            // The low two bits are either more resolution or event markers.
            let counts =
                if self.high_resolution { f64::from(word) / 4.0 } else { f64::from(word >> 2) };
            line.push(&mut self.buffer, counts * slope + intercept);
        }
        self.read += 1;
        line.number = self.read;
        Ok(true)
    }

    fn progress(&self) -> Option<f64> {
        Some(self.read as f64 / self.scans.max(1) as f64)
    }
}
