//! Pure decoders: bytes in, scans out, however the bytes are split.

pub(crate) mod sync_bit;
pub(crate) mod text;
pub(crate) mod words;

use crate::model::Family;
use crate::plan::Device;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Event {
    /// One value of each input, NaN where a line lacks it, and the logger's own time stamp.
    Scan { values: Vec<f64>, stamp_s: Option<f64> },
    /// About this many scans could not be read.
    Lost(u64),
}

/// Why a stream cannot go on until the device is restarted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Broken {
    Slipped,
    Overflowed,
}

pub(crate) trait Decoder: Send {
    fn push(&mut self, bytes: &[u8], events: &mut Vec<Event>) -> Result<(), Broken>;

    /// What it means that the device has fallen silent here.
    fn on_silence(&self) -> Result<(), Broken> {
        Ok(())
    }

    /// Scans that have arrived and have not been given out.
    fn held_scans(&self) -> u64 {
        0
    }
}

pub(crate) fn decoder(device: &Device) -> Box<dyn Decoder> {
    match device {
        Device::Text { columns, time } => Box::new(text::Lines::new(columns.clone(), time.clone())),
        Device::Dataq(scanner) => {
            let ranges_v = scanner.entries.iter().map(|entry| entry.range_v).collect();
            let spare_bits = scanner.model.spare_bits;
            match scanner.model.family {
                Family::Current => Box::new(words::Words::new(ranges_v, spare_bits)),
                Family::SyncBit | Family::Legacy => {
                    Box::new(sync_bit::SyncBit::new(ranges_v, spare_bits))
                }
            }
        }
    }
}
