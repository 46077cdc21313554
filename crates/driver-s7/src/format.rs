//! The types that an address can have, and how their bytes are read and written.

use grindgate_driver::poll::{Layout, Numeric, latin1};
use grindgate_driver::{Rounding, Value};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Format {
    /// One bit of a byte.
    Bit(u8),
    Number(Numeric, Layout),
    /// An array of this many CHARs.
    Chars(u8),
    /// A STRING of at most `length` characters, or with `wide` a WSTRING. Its declared and its
    /// present length come first, each the size of a character.
    String {
        length: u8,
        wide: bool,
    },
}

impl Format {
    pub(crate) fn bytes(&self) -> usize {
        match *self {
            Self::Bit(_) => 1,
            Self::Number(numeric, _) => numeric.bytes(),
            Self::Chars(length) => length.into(),
            Self::String { length, wide } => (2 + usize::from(length)) << u8::from(wide),
        }
    }

    /// A text's bytes may be fewer than it has, where they would not fit one answer.
    pub(crate) fn decode(&self, bytes: &[u8]) -> Result<Value, String> {
        match *self {
            Self::Bit(bit) => Ok(Value::Number((bits(bytes) >> bit & 1) as f64)),
            Self::Number(numeric, layout) => (layout.decode(numeric, bits(bytes)))
                .map(Value::Number)
                .ok_or_else(|| "it holds no finite number.".into()),
            Self::Chars(length) if bytes.len() < length.into() && !bytes.contains(&0) => {
                Err(TOO_LONG.into())
            }
            Self::Chars(_) => Ok(latin1(bytes)),
            Self::String { length, wide } => string(bytes, length, wide),
        }
    }

    /// The bytes for a value, and what they stand for. A bit is one byte of 0 or 1.
    pub(crate) fn encode(&self, value: f64, rounding: Rounding) -> Result<(Vec<u8>, f64), String> {
        let encoded = match *self {
            Self::Bit(_) if value.is_finite() => {
                Some((vec![u8::from(value != 0.0)], f64::from(value != 0.0)))
            }
            Self::Number(numeric, layout) => (layout.encode(numeric, value, rounding))
                .map(|(bits, stored)| (bits.to_be_bytes()[8 - numeric.bytes()..].into(), stored)),
            _ => None,
        };
        encoded.ok_or_else(|| format!("{value} does not fit. Use a wider type or a scale."))
    }
}

const TOO_LONG: &str = "the text is too long for one of this PLC's answers. Use a shorter one.";

/// A number's bytes as one, with the first in the highest place.
pub(crate) fn bits(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte))
}

fn string(bytes: &[u8], length: u8, wide: bool) -> Result<Value, String> {
    let size = 1 + usize::from(wide);
    let (head, characters) = bytes.split_at_checked(2 * size).ok_or(TOO_LONG)?;
    let (declared, present) = (bits(&head[..size]), bits(&head[size..]));
    if present > declared {
        return Err("no string starts there. Check the offset and the type.".into());
    }
    if present > length.into() {
        return Err(format!(
            "the text is longer than {length} characters. Check the offset, and give the \
             string's declared length."
        ));
    }
    let characters = characters.get(..size * present as usize).ok_or(TOO_LONG)?;
    if !wide {
        return Ok(latin1(characters));
    }
    let units: Vec<u16> = characters.chunks(2).map(|unit| bits(unit) as u16).collect();
    Ok(Value::Text(String::from_utf16_lossy(&units).trim().into()))
}
