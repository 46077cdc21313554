//! Walks the chain of segments, and works out where each channel's values lie in one.
//!
//! A segment's metadata says only what differs from the segment before. Its data is any number of
//! like chunks, in which the channels follow one another or take turns value by value.

use std::collections::HashMap;

use super::bytes::{Bytes, Datum, Kind, damaged};
use crate::Error;

/// Channels and groups. Each channel may take two of a row's columns.
const MAX_OBJECTS: usize = 512;
const MAX_PATH_BYTES: usize = 1024;
const LEAD_IN_BYTES: u64 = 28;

const HAS_METADATA: u32 = 1 << 1;
const NEW_LIST: u32 = 1 << 2;
const HAS_DATA: u32 = 1 << 3;
const INTERLEAVED: u32 = 1 << 5;
const BIG_ENDIAN: u32 = 1 << 6;

const NO_INDEX: u32 = u32::MAX;
const SAME_INDEX: u32 = 0;
const DAQMX_ANALOGUE: u32 = 0x1269;
const DAQMX_DIGITAL: u32 = 0x126a;

/// Where DAQmx puts a channel. Each of its buffers is a table with a row for each scan.
#[derive(Clone, Copy)]
struct Daqmx {
    /// The widths of the buffers before its own, of its own, and of all.
    before: u64,
    width: u64,
    all: u64,
    offset: u64,
    bit: Option<u8>,
}

/// What a chunk holds of one channel.
#[derive(Clone, Copy)]
struct Index {
    kind: Kind,
    values: u64,
    bytes: u64,
    daqmx: Option<Daqmx>,
}

/// Where a channel's values are in one segment.
#[derive(Clone, Copy)]
pub(super) struct Extent {
    pub(super) kind: Kind,
    pub(super) big_endian: bool,
    /// For a digital line, its bit in the byte.
    pub(super) bit: Option<u8>,
    pub(super) first_at: u64,
    pub(super) stride: u64,
    pub(super) values_in_a_chunk: u64,
    pub(super) chunk_bytes: u64,
    /// The end of the segment, which may cut its last chunk short.
    pub(super) end_at: u64,
}

pub(super) struct Segments {
    bytes: Bytes,
    size: u64,
    flags: u32,
    data_at: u64,
    end_at: u64,
    /// Objects are numbered as they are first met, so every walk numbers them alike.
    pub(super) paths: Vec<String>,
    numbers: HashMap<String, usize>,
    indices: Vec<Option<Index>>,
    /// The segment's objects in order, each with whether it has values there.
    list: Vec<(usize, bool)>,
    /// The file ends inside a segment, as after a power cut.
    pub(super) cut_short: bool,
}

fn too_large() -> Error {
    damaged("a count in it is impossible")
}

impl Segments {
    pub(super) fn new(bytes: Bytes, size: u64) -> Self {
        Self {
            bytes,
            size,
            flags: 0,
            data_at: 0,
            end_at: 0,
            paths: Vec::new(),
            numbers: HashMap::new(),
            indices: Vec::new(),
            list: Vec::new(),
            cut_short: false,
        }
    }

    pub(super) fn share_read(&self) -> f64 {
        self.data_at as f64 / self.size.max(1) as f64
    }

    /// Moves to the next segment, if there is one, and hands over each property that it sets.
    pub(super) fn advance(
        &mut self,
        property: &mut impl FnMut(usize, String, Datum),
    ) -> Result<bool, Error> {
        let body_at = self.end_at + LEAD_IN_BYTES;
        if body_at > self.size {
            self.cut_short |= self.end_at < self.size;
            return Ok(false);
        }
        (self.bytes.at, self.bytes.big_endian) = (self.end_at, false);
        if self.bytes.take(4)? != b"TDSm" {
            return Err(damaged("a segment does not begin where the one before ends"));
        }
        self.flags = self.bytes.word()?;
        self.bytes.big_endian = self.flags & BIG_ENDIAN != 0;
        let _version = self.bytes.word()?;
        let end_at = body_at.saturating_add(self.bytes.unsigned(8)?);
        self.data_at = body_at.saturating_add(self.bytes.unsigned(8)?);
        self.cut_short |= end_at > self.size;
        self.end_at = end_at.min(self.size);
        if self.data_at > self.end_at {
            return if self.cut_short { Ok(false) } else { Err(too_large()) };
        }
        if self.flags & HAS_METADATA != 0 {
            self.read_metadata(property)?;
        }
        Ok(true)
    }

    fn read_metadata(
        &mut self,
        property: &mut impl FnMut(usize, String, Datum),
    ) -> Result<(), Error> {
        if self.flags & NEW_LIST != 0 {
            self.list.clear();
        }
        for _ in 0..self.bytes.word()? {
            let object = self.read_path()?;
            let form = self.bytes.word()?;
            match form {
                NO_INDEX | SAME_INDEX => {}
                DAQMX_ANALOGUE | DAQMX_DIGITAL => {
                    self.indices[object] = Some(self.read_daqmx(form)?)
                }
                _ => self.indices[object] = Some(self.read_index()?),
            }
            match self.list.iter_mut().find(|(listed, _)| *listed == object) {
                Some((_, has_values)) => *has_values = form != NO_INDEX,
                None => self.list.push((object, form != NO_INDEX)),
            }
            for _ in 0..self.bytes.word()? {
                let (name, kind) = (self.bytes.text()?, Kind::of(self.bytes.word()?)?);
                property(object, name, self.bytes.datum(kind)?);
                self.check_place()?;
            }
            self.check_place()?;
        }
        Ok(())
    }

    fn check_place(&self) -> Result<(), Error> {
        if self.bytes.at > self.data_at {
            Err(damaged("its metadata runs into its data"))
        } else {
            Ok(())
        }
    }

    fn read_path(&mut self) -> Result<usize, Error> {
        let path = self.bytes.text()?;
        if let Some(known) = self.numbers.get(&path) {
            return Ok(*known);
        }
        if self.paths.len() == MAX_OBJECTS || path.len() > MAX_PATH_BYTES {
            let cause = format!(
                "the TDMS file has more than {MAX_OBJECTS} channels and groups, or a name of more \
                 than {MAX_PATH_BYTES} bytes"
            );
            return Err(Error::new(cause, "Save the machine's own channels in a file."));
        }
        self.numbers.insert(path.clone(), self.paths.len());
        self.paths.push(path);
        self.indices.push(None);
        Ok(self.paths.len() - 1)
    }

    fn read_index(&mut self) -> Result<Index, Error> {
        let (kind, _dimension) = (Kind::of(self.bytes.word()?)?, self.bytes.word()?);
        let values = self.bytes.unsigned(8)?;
        let least = values.checked_mul(kind.bytes()).ok_or_else(too_large)?;
        let bytes = if kind == Kind::Text { self.bytes.unsigned(8)? } else { least };
        if bytes < least {
            Err(too_large())
        } else {
            Ok(Index { kind, values, bytes, daqmx: None })
        }
    }

    fn read_daqmx(&mut self, form: u32) -> Result<Index, Error> {
        let (_scaled_type, _dimension) = (self.bytes.word()?, self.bytes.word()?);
        let (values, scalers) = (self.bytes.unsigned(8)?, self.bytes.word()?);
        let mut scaler = None;
        for _ in 0..scalers {
            let kind = Kind::of_daqmx(self.bytes.word()?)?;
            scaler = Some((kind, self.bytes.word()?, u64::from(self.bytes.word()?)));
            // Its format and its number, which the channel's scales do without.
            self.bytes.take(if form == DAQMX_DIGITAL { 5 } else { 8 })?;
            self.check_place()?;
        }
        let (kind, buffer, offset) = scaler.ok_or_else(too_large)?;
        let (offset, bit) = match form {
            DAQMX_DIGITAL => (offset / 8, Some((offset % 8) as u8)),
            _ => (offset, None),
        };
        let mut place = Daqmx { before: 0, width: 0, all: 0, offset, bit };
        for other in 0..self.bytes.word()? {
            let width = u64::from(self.bytes.word()?);
            if other == buffer {
                (place.before, place.width) = (place.all, width);
            }
            place.all += width;
            self.check_place()?;
        }
        let bytes = values.checked_mul(place.all).filter(|_| offset + kind.bytes() <= place.width);
        // A channel that is made of several inputs, such as a bridge, has no one raw value.
        let kind = if scalers == 1 { kind } else { Kind::Other(1) };
        Ok(Index { kind, values, bytes: bytes.ok_or_else(too_large)?, daqmx: Some(place) })
    }

    /// The objects with values in this segment.
    fn present(&self) -> impl Iterator<Item = (usize, Index)> {
        let listed =
            self.list.iter().filter(|(_, has_values)| *has_values && self.flags & HAS_DATA != 0);
        let indexed = listed.filter_map(|(object, _)| Some((*object, self.indices[*object]?)));
        indexed
            .filter(|(_, index)| index.bytes > 0 && index.values > 0 && self.data_at < self.end_at)
    }

    pub(super) fn channels(&self) -> impl Iterator<Item = (usize, Kind)> {
        self.present().map(|(object, index)| (object, index.kind))
    }

    pub(super) fn extent(&self, object: usize) -> Result<Option<Extent>, Error> {
        let Some((_, own)) = self.present().find(|(other, _)| *other == object) else {
            return Ok(None);
        };
        // The sizes of the channels before this one, and of all.
        let sizes = |size: fn(&Index) -> u64| {
            let sum = |sum: u64, (_, index): (usize, Index)| sum.checked_add(size(&index));
            let before = self.present().take_while(|(other, _)| *other != object).try_fold(0, sum);
            before.zip(self.present().try_fold(0, sum)).ok_or_else(too_large)
        };
        let alike = |(_, other): (usize, Index)| {
            other.values == own.values
                && other.daqmx.is_some() == own.daqmx.is_some()
                && other.kind != Kind::Text
        };
        let takes_turns = self.flags & INTERLEAVED != 0 && self.present().count() > 1;
        let is_daqmx = self.present().any(|(_, index)| index.daqmx.is_some());
        if (takes_turns || is_daqmx) && !self.present().all(alike) {
            return Err(damaged("channels that take turns differ in their counts or their kinds"));
        }
        let (offset, stride, chunk_bytes) = match own.daqmx {
            Some(place) => {
                ((place.before * own.values).saturating_add(place.offset), place.width, own.bytes)
            }
            None if takes_turns => {
                let (before, scan) = sizes(|index| index.kind.bytes())?;
                (before, scan, sizes(|index| index.bytes)?.1)
            }
            None => {
                sizes(|index| index.bytes).map(|(before, all)| (before, own.kind.bytes(), all))?
            }
        };
        Ok(Some(Extent {
            kind: own.kind,
            big_endian: self.bytes.big_endian,
            bit: own.daqmx.and_then(|place| place.bit),
            first_at: self.data_at.saturating_add(offset),
            stride,
            values_in_a_chunk: own.values,
            chunk_bytes,
            end_at: self.end_at,
        }))
    }
}
