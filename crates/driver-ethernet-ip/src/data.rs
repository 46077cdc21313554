//! A tag's data, which comes with its type.

use grindgate_driver::poll::{Cursor, Garbled, Numeric};

pub(crate) const BOOL: u16 = 0xC1;
/// A Logix controller has none, but for the words of its BOOL arrays.
pub(crate) const DWORD: u16 = 0xD3;
const STRING: u16 = 0xD0;
const SHORT_STRING: u16 = 0xDA;
const STRUCTURE: u16 = 0x02A0;
/// What Logix's own STRING is known by among structures.
const STRING_HANDLE: u16 = 0x0FCE;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Data<'a> {
    Number {
        code: u16,
        kind: Numeric,
        bits: u64,
    },
    Text(&'a [u8]),
    /// Its members, or as many as one reply holds.
    Structure(&'a [u8]),
    Unknown(u16),
}

impl<'a> Data<'a> {
    pub(crate) fn parse(bytes: &'a [u8]) -> Result<Self, Garbled> {
        let mut bytes = Cursor(bytes);
        let code = bytes.le16()?;
        let kind = match code {
            0xC2 => Numeric::signed(1),
            0xC3 => Numeric::signed(2),
            0xC4 => Numeric::signed(4),
            0xC5 => Numeric::signed(8),
            // The unsigned integers, and the strings of bits from BYTE to LWORD.
            BOOL | 0xC6 | 0xD1 => Numeric::unsigned(1),
            0xC7 | 0xD2 => Numeric::unsigned(2),
            0xC8 | DWORD => Numeric::unsigned(4),
            0xC9 | 0xD4 => Numeric::unsigned(8),
            0xCA => Numeric::F32,
            0xCB => Numeric::F64,
            STRING | SHORT_STRING => {
                let length = if code == STRING { bytes.le16()? } else { bytes.u8()?.into() };
                return bytes.take(length.into()).map(Self::Text);
            }
            STRUCTURE => {
                let is_string = bytes.le16()? == STRING_HANDLE;
                let text = string(bytes.0).filter(|_| is_string);
                return Ok(text.map_or(Self::Structure(bytes.0), Self::Text));
            }
            _ => return Ok(Self::Unknown(code)),
        };
        let bits = bytes.take(kind.bytes())?.iter().rfold(0, |bits, &b| bits << 8 | u64::from(b));
        // Some controllers send 1 for true, and others 255.
        Ok(Self::Number { code, kind, bits: if code == BOOL { bits.min(1) } else { bits } })
    }
}

/// The characters of a structure that is a string: a DINT for their number, and then an array.
pub(crate) fn string(members: &[u8]) -> Option<&[u8]> {
    let (length, characters) = members.split_first_chunk()?;
    characters.get(..usize::try_from(u32::from_le_bytes(*length)).ok()?)
}
