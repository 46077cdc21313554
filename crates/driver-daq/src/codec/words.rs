//! The current family: one signed little-endian word an entry, and no framing at all.
//!
//! The device sends whole packets, and the scan list is padded so that scans divide a packet. A
//! read therefore ends on a scan's end, unless it caught a packet halfway. When read after read
//! ends at the same wrong place, bytes were lost or added. Until that is settled nothing is given
//! out, because a word read out of step is a plausible number.

use super::decoder::{Broken, Decoder, Event};

/// Reads that end at the same place within a scan before it counts as a slip.
pub(crate) const SLIPPED_READS: u32 = 32;
const MOST_HELD_BYTES: usize = 1 << 18;
/// The last thing that a device sends after its own buffer overflows.
pub(crate) const OVERFLOW_MARK: &[u8] = b"stop 01";

pub(crate) struct Words {
    ranges_v: Vec<f64>,
    mask: i16,
    held: Vec<u8>,
    same_remainders: u32,
}

impl Words {
    pub(crate) fn new(ranges_v: Vec<f64>, spare_bits: u8) -> Self {
        Self { ranges_v, mask: -1 << spare_bits, held: Vec::new(), same_remainders: 0 }
    }

    fn scan_bytes(&self) -> usize {
        2 * self.ranges_v.len()
    }
}

impl Decoder for Words {
    fn push(&mut self, bytes: &[u8], events: &mut Vec<Event>) -> Result<(), Broken> {
        self.held.extend_from_slice(bytes);
        if !self.held.len().is_multiple_of(self.scan_bytes()) {
            let same = bytes.len().is_multiple_of(self.scan_bytes());
            self.same_remainders = if same { self.same_remainders + 1 } else { 1 };
            let slipped =
                self.same_remainders >= SLIPPED_READS || self.held.len() > MOST_HELD_BYTES;
            return if slipped { Err(Broken::Slipped) } else { Ok(()) };
        }
        for scan in self.held.chunks_exact(self.scan_bytes()) {
            let words = scan.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair) & self.mask);
            let volts = words.zip(&self.ranges_v).map(|(word, v)| v * f64::from(word) / 32768.0);
            events.push(Event::Scan { values: volts.collect(), stamp_s: None });
        }
        self.held.clear();
        Ok(())
    }

    /// Samples can spell the mark too, so it counts only with silence after it. Its length is odd,
    /// which keeps it from being given out as samples.
    fn on_silence(&self) -> Result<(), Broken> {
        if self.held.ends_with(OVERFLOW_MARK) { Err(Broken::Overflowed) } else { Ok(()) }
    }

    fn held_scans(&self) -> u64 {
        (self.held.len() / self.scan_bytes()) as u64
    }
}
