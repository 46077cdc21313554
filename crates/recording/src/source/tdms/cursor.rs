//! One channel's values, from first to last.

use std::fs::File;
use std::sync::Arc;

use super::bytes::{Bytes, Datum, Kind, damaged};
use super::segments::{Extent, Segments};
use crate::Error;

pub(super) struct Cursor {
    object: usize,
    segments: Segments,
    bytes: Bytes,
    /// What is left of the segment, from the chunk that is being read.
    extent: Option<Extent>,
    read_in_chunk: u64,
    /// Where the last text ended, among those of its chunk.
    text_end: u64,
}

impl Cursor {
    pub(super) fn new(file: &Arc<File>, size: u64, object: usize) -> Self {
        let (segments, bytes) =
            (Segments::new(Bytes::new(file.clone()), size), Bytes::new(file.clone()));
        Self { object, segments, bytes, extent: None, read_in_chunk: 0, text_end: 0 }
    }

    pub(super) fn share_read(&self, size: u64) -> f64 {
        self.segments.share_read().max(self.bytes.at as f64 / size.max(1) as f64)
    }

    pub(super) fn next(&mut self) -> Result<Option<Datum>, Error> {
        loop {
            if let Some(datum) = self.next_in_segment()? {
                return Ok(Some(datum));
            }
            if !self.segments.advance(&mut |_, _, _| {})? {
                return Ok(None);
            }
            (self.extent, self.read_in_chunk, self.text_end) =
                (self.segments.extent(self.object)?, 0, 0);
        }
    }

    fn next_in_segment(&mut self) -> Result<Option<Datum>, Error> {
        let Some(extent) = &mut self.extent else { return Ok(None) };
        if self.read_in_chunk == extent.values_in_a_chunk {
            extent.first_at = extent.first_at.saturating_add(extent.chunk_bytes);
            (self.read_in_chunk, self.text_end) = (0, 0);
        }
        let at = extent.first_at.saturating_add(self.read_in_chunk * extent.stride);
        if at.saturating_add(extent.kind.bytes()) > extent.end_at {
            return Ok(None);
        }
        (self.bytes.at, self.bytes.big_endian) = (at, extent.big_endian);
        self.read_in_chunk += 1;
        if let Some(bit) = extent.bit {
            return Ok(Some(Datum::Number((self.bytes.unsigned(1)? >> bit & 1) as f64)));
        }
        if extent.kind != Kind::Text {
            return self.bytes.datum(extent.kind).map(Some);
        }
        // A chunk lists where each text ends, and then has the texts.
        let start = std::mem::replace(&mut self.text_end, self.bytes.word()?.into());
        let length =
            self.text_end.checked_sub(start).ok_or_else(|| damaged("its texts overlap"))?;
        let texts_at = extent.first_at.saturating_add(extent.values_in_a_chunk * extent.stride);
        if texts_at.saturating_add(self.text_end) > extent.end_at {
            self.extent = None;
            return Ok(None);
        }
        self.bytes.at = texts_at + start;
        self.bytes.text_of(length as usize).map(|text| Some(Datum::Text(text)))
    }
}
