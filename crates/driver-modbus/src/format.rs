//! How a value is laid out in registers.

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
    Integer {
        signed: bool,
        words: u8,
    },
    F32,
    F64,
    /// Two characters a register, or one.
    Text {
        words: u8,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Format {
    pub(crate) kind: Kind,
    pub(crate) word_order: WordOrder,
    pub(crate) swap_bytes: bool,
    /// The value of one count.
    pub(crate) scale: f64,
}

impl Format {
    pub(crate) fn words(&self) -> u16 {
        match self.kind {
            Kind::Bit(_) => 1,
            Kind::F32 => 2,
            Kind::F64 => 4,
            Kind::Integer { words, .. } | Kind::Text { words } => words.into(),
        }
    }

    /// From the device's order to most significant first, or back again.
    fn reorder(&self, words: &[u16]) -> Vec<u16> {
        let swap = |&word: &u16| if self.swap_bytes { word.swap_bytes() } else { word };
        let mut words: Vec<u16> = words.iter().map(swap).collect();
        if self.word_order == WordOrder::LowFirst && !matches!(self.kind, Kind::Text { .. }) {
            words.reverse();
        }
        words
    }

    /// Meters send NaN for "not available", which is bad.
    pub(crate) fn decode(&self, words: &[u16]) -> Value {
        let words = self.reorder(words);
        let bits = words.iter().fold(0_u64, |bits, &word| bits << 16 | u64::from(word));
        let raw = match self.kind {
            Kind::Bit(bit) => (bits >> bit & 1) as f64,
            Kind::Integer { signed: false, .. } => bits as f64,
            Kind::Integer { signed: true, words } => {
                let unused = 64 - 16 * u32::from(words);
                ((bits << unused).cast_signed() >> unused) as f64
            }
            Kind::F32 => f32::from_bits(bits as u32).into(),
            Kind::F64 => f64::from_bits(bits),
            Kind::Text { .. } => return text(&words),
        };
        Some(raw * self.scale).filter(|value| value.is_finite()).map_or(Value::Bad, Value::Number)
    }

    /// Whether these are what meters and drives send for "no value": an integer's highest count, or
    /// a signed one's lowest.
    pub(crate) fn is_code(&self, words: &[u16]) -> bool {
        let Kind::Integer { signed, .. } = self.kind else { return false };
        let words = self.reorder(words);
        let is = |first: u16, rest: u16| words[0] == first && words[1..].iter().all(|w| *w == rest);
        if signed { is(0x7FFF, 0xFFFF) || is(0x8000, 0) } else { is(0xFFFF, 0xFFFF) }
    }

    /// The registers for the value, rounded to what the type holds. `None` if it is out of range: a
    /// value that wrapped round or saturated must never reach a machine.
    pub(crate) fn encode(&self, value: f64, rounding: Rounding) -> Option<Vec<u16>> {
        let raw = Some(value / self.scale).filter(|raw| raw.is_finite())?;
        let bits = match self.kind {
            Kind::Bit(_) => u64::from(raw != 0.0),
            Kind::Integer { signed, words } => {
                let span = 1_i128 << (16 * words);
                let least = if signed { -span / 2 } else { 0 };
                let count = rounding.steps(value, self.scale) as i128;
                (least..least + span).contains(&count).then_some(count as u64)?
            }
            Kind::F32 => Some(raw as f32).filter(|raw| raw.is_finite())?.to_bits().into(),
            Kind::F64 => raw.to_bits(),
            Kind::Text { .. } => return None,
        };
        let words: Vec<u16> =
            (0..self.words()).rev().map(|at| (bits >> (16 * at)) as u16).collect();
        Some(self.reorder(&words))
    }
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
