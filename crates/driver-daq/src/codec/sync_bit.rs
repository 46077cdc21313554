//! The sync-bit and legacy families: seven bits a byte, with bit 0 clear only where a scan starts.
//!
//! A scan is given out when the next one starts, since only then is its length known to be right.

use super::decoder::{Broken, Decoder, Event};

/// Noise forges a short scan easily, so this many after any damage are not believed.
pub(crate) const DOUBTED_SCANS: u32 = 2;

pub(crate) struct SyncBit {
    ranges_v: Vec<f64>,
    mask: u16,
    /// The bytes since the last start, cut off one beyond the length of a scan.
    scan: Vec<u8>,
    /// Bytes taken in since the last scan that was given out.
    pending_bytes: u64,
    doubted: u32,
}

impl SyncBit {
    pub(crate) fn new(ranges_v: Vec<f64>, spare_bits: u8) -> Self {
        let mask = u16::MAX << spare_bits;
        Self { ranges_v, mask, scan: Vec::new(), pending_bytes: 0, doubted: 0 }
    }

    fn end_scan(&mut self, events: &mut Vec<Event>) {
        let scan_bytes = 2 * self.ranges_v.len();
        if self.scan.len() != scan_bytes || self.scan[0] & 1 == 1 {
            self.doubted = DOUBTED_SCANS;
            return;
        }
        if self.doubted > 0 {
            self.doubted -= 1;
            return;
        }
        // Time is kept by counting scans, so the lost ones must be counted too.
        let scan_bytes = scan_bytes as u64;
        let lost_bytes = std::mem::take(&mut self.pending_bytes) - scan_bytes;
        if lost_bytes > 0 {
            events.push(Event::Lost((lost_bytes + scan_bytes / 2) / scan_bytes));
        }
        let volts = self.scan.as_chunks().0.iter().zip(&self.ranges_v).map(|([low, high], v)| {
            let code = (u16::from(high >> 1) << 7 | u16::from(low >> 1)) & self.mask;
            v * (f64::from(code) - 8192.0) / 8192.0
        });
        events.push(Event::Scan { values: volts.collect(), stamp_s: None });
    }
}

impl Decoder for SyncBit {
    fn push(&mut self, bytes: &[u8], events: &mut Vec<Event>) -> Result<(), Broken> {
        for &byte in bytes {
            if byte & 1 == 0 && !self.scan.is_empty() {
                self.end_scan(events);
                self.scan.clear();
            }
            if self.scan.len() <= 2 * self.ranges_v.len() {
                self.scan.push(byte);
            }
            self.pending_bytes += 1;
        }
        Ok(())
    }

    fn held_scans(&self) -> u64 {
        self.pending_bytes / (2 * self.ranges_v.len() as u64)
    }
}
