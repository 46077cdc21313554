//! TDMS's data types, and a place in the file to read them from.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::sync::Arc;

use jiff::Timestamp;

use crate::Error;
use crate::line::text_of;

const BLOCK_BYTES: usize = 8192;
const MAX_TEXT_BYTES: usize = 1 << 20;
/// From the start of 1904, where LabVIEW counts from, to 1970.
const EPOCH_S: i64 = 2_082_844_800;

pub(super) fn damaged(what: &str) -> Error {
    let fix = "Copy it again, or open it in LabVIEW or DIAdem and save it as CSV.";
    Error::new(format!("this is not a sound TDMS file: {what}"), fix)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// With its size in bytes.
    Signed(usize),
    Unsigned(usize),
    Single,
    Double,
    Text,
    Time,
    /// Complex or extended precision, which no signal here is.
    Other(usize),
}

impl Kind {
    pub(super) fn of(code: u32) -> Result<Self, Error> {
        Ok(match code {
            0 => Self::Other(0),
            1..=4 => Self::Signed(1 << (code - 1)),
            5..=8 => Self::Unsigned(1 << (code - 5)),
            9 | 0x19 => Self::Single,
            10 | 0x1a => Self::Double,
            0x20 => Self::Text,
            0x21 => Self::Unsigned(1),
            0x44 => Self::Time,
            0x08_000c => Self::Other(8),
            11 | 0x1b | 0x10_000d => Self::Other(16),
            _ => return Err(damaged(&format!("its data type {code:#x} is not known"))),
        })
    }

    /// DAQmx numbers the types in its own way.
    pub(super) fn of_daqmx(code: u32) -> Result<Self, Error> {
        Ok(match code {
            0 | 2 | 4 | 6 => Self::Unsigned(1 << (code / 2)),
            1 | 3 | 5 | 7 => Self::Signed(1 << (code / 2)),
            8 => Self::Single,
            9 => Self::Double,
            u32::MAX => Self::Time,
            _ => return Err(damaged(&format!("its DAQmx data type {code:#x} is not known"))),
        })
    }

    /// For text, the size of an entry in the list of where each ends.
    pub(super) fn bytes(self) -> u64 {
        match self {
            Self::Signed(bytes) | Self::Unsigned(bytes) | Self::Other(bytes) => bytes as u64,
            Self::Single | Self::Text => 4,
            Self::Double => 8,
            Self::Time => 16,
        }
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Datum {
    Number(f64),
    Text(String),
    Time(Timestamp),
    Unknown,
}

/// Reads a file from any place. Several may share one file.
pub(super) struct Bytes {
    pub(super) at: u64,
    pub(super) big_endian: bool,
    file: Arc<File>,
    block: Vec<u8>,
    block_at: u64,
}

impl Bytes {
    pub(super) fn new(file: Arc<File>) -> Self {
        Self { at: 0, big_endian: false, file, block: Vec::new(), block_at: 0 }
    }

    pub(super) fn take(&mut self, bytes: usize) -> Result<&[u8], Error> {
        let held = self.block_at..=self.block_at + self.block.len() as u64;
        if !held.contains(&self.at) || !held.contains(&self.at.saturating_add(bytes as u64)) {
            let mut file = &*self.file;
            (self.block, self.block_at) = (Vec::with_capacity(BLOCK_BYTES), self.at);
            file.seek(SeekFrom::Start(self.at))
                .and_then(|_| file.take(bytes.max(BLOCK_BYTES) as u64).read_to_end(&mut self.block))
                .map_err(|error| Error::io(&error))?;
        }
        let from = (self.at - self.block_at) as usize;
        self.at += bytes as u64;
        self.block.get(from..from + bytes).ok_or_else(|| damaged("it ends too soon"))
    }

    pub(super) fn unsigned(&mut self, bytes: usize) -> Result<u64, Error> {
        let (big_endian, bytes) = (self.big_endian, self.take(bytes)?.iter());
        let add = |sum: u64, byte: &u8| sum << 8 | u64::from(*byte);
        Ok(if big_endian { bytes.fold(0, add) } else { bytes.rev().fold(0, add) })
    }

    pub(super) fn word(&mut self) -> Result<u32, Error> {
        self.unsigned(4).map(|word| word as u32)
    }

    pub(super) fn text_of(&mut self, bytes: usize) -> Result<String, Error> {
        if bytes > MAX_TEXT_BYTES {
            return Err(damaged("a text in it is longer than 1 MiB"));
        }
        Ok(text_of(self.take(bytes)?).into_owned())
    }

    /// Text that follows its length.
    pub(super) fn text(&mut self) -> Result<String, Error> {
        let bytes = self.word()?;
        self.text_of(bytes as usize)
    }

    pub(super) fn datum(&mut self, kind: Kind) -> Result<Datum, Error> {
        Ok(match kind {
            Kind::Unsigned(bytes) => Datum::Number(self.unsigned(bytes)? as f64),
            Kind::Signed(bytes) => {
                let unused = 64 - 8 * bytes;
                Datum::Number(((self.unsigned(bytes)? << unused).cast_signed() >> unused) as f64)
            }
            Kind::Single => Datum::Number(f32::from_bits(self.word()?).into()),
            Kind::Double => Datum::Number(f64::from_bits(self.unsigned(8)?)),
            Kind::Text => Datum::Text(self.text()?),
            Kind::Time => {
                let (first, second) = (self.unsigned(8)?, self.unsigned(8)?);
                let (seconds, fraction) =
                    if self.big_endian { (first, second) } else { (second, first) };
                let nanos = ((u128::from(fraction) * 1_000_000_000 + (1 << 63)) >> 64) as i128;
                let nanos = (i128::from(seconds.cast_signed()) - i128::from(EPOCH_S))
                    * 1_000_000_000
                    + nanos;
                Timestamp::from_nanosecond(nanos).map_or(Datum::Unknown, Datum::Time)
            }
            Kind::Other(bytes) => self.take(bytes).map(|_| Datum::Unknown)?,
        })
    }
}
