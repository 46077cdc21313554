//! Pure decoders: bytes in, scans out, however the bytes are split.

mod decoder;
pub(crate) mod sync_bit;
pub(crate) mod text;
pub(crate) mod words;

pub(crate) use self::decoder::{Broken, Decoder, Event};
use crate::model::Family;
use crate::plan::Device;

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
