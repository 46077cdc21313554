//! How a value is laid out in registers.

use grindgate_driver::poll::{Layout, Numeric};
use grindgate_driver::{Rounding, Value};
use schemars::JsonSchema;
use serde::Deserialize;

/// Which part of a 32- or 64-bit value is in its first register.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum WordOrder {
    #[default]
    HighFirst,
    LowFirst,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    /// One bit of a register. A coil is bit 0 of a register of its own.
    Bit(u8),
    Number(Numeric),
    /// Two characters a register, or one.
    Text {
        words: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Format {
    pub(crate) kind: Kind,
    pub(crate) layout: Layout,
}

impl Format {
    pub(crate) fn words(&self) -> u16 {
        match self.kind {
            Kind::Bit(_) => 1,
            Kind::Number(numeric) => numeric.bytes() as u16 / 2,
            Kind::Text { words } => words.into(),
        }
    }

    pub(crate) fn decode(&self, words: &[u16]) -> Value {
        let in_order = |&word: &u16| if self.layout.swap_bytes { word.swap_bytes() } else { word };
        match self.kind {
            Kind::Bit(bit) => Value::Number((in_order(&words[0]) >> bit & 1).into()),
            Kind::Number(numeric) => {
                self.layout.decode(numeric, bits(words)).map_or(Value::Bad, Value::Number)
            }
            Kind::Text { .. } => text(&words.iter().map(in_order).collect::<Vec<_>>()),
        }
    }

    /// The registers for the value, rounded to what the type holds. `None` if it is out of range.
    pub(crate) fn encode(&self, value: f64, rounding: Rounding) -> Option<Vec<u16>> {
        let bits = match self.kind {
            Kind::Bit(_) => value.is_finite().then_some(u64::from(value != 0.0))?,
            Kind::Number(numeric) => self.layout.encode(numeric, value, rounding)?.0,
            Kind::Text { .. } => return None,
        };
        Some((0..self.words()).rev().map(|at| (bits >> (16 * at)) as u16).collect())
    }
}

/// A number's registers as one, with the first in the highest place.
pub(crate) fn bits(words: &[u16]) -> u64 {
    words.iter().fold(0, |bits, &word| bits << 16 | u64::from(word))
}

/// Text up to its first zero. Some PLCs keep one character in each register, and then the same
/// half of every register is empty.
fn text(words: &[u16]) -> Value {
    let used = || words.iter().take_while(|word| **word != 0);
    let is_wide = [0xFF00, 0x00FF].iter().any(|half| used().all(|word| word & half == 0));
    let bytes = used().flat_map(|word| word.to_be_bytes()).filter(|byte| !is_wide || *byte != 0);
    let bytes: Vec<u8> = bytes.take_while(|byte| *byte != 0).collect();
    Value::Text(String::from_utf8_lossy(&bytes).trim().into())
}
