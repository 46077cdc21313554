//! How a value is laid out in registers.

use grindgate_driver::Value;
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
    /// Two characters a register.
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
            Kind::Text { .. } => {
                let bytes = words.iter().flat_map(|word| word.to_be_bytes());
                let bytes: Vec<u8> = bytes.take_while(|&byte| byte != 0).collect();
                return Value::Text(String::from_utf8_lossy(&bytes).trim().into());
            }
        };
        Some(raw * self.scale).filter(|value| value.is_finite()).map_or(Value::Bad, Value::Number)
    }

    /// The registers for the nearest value that the type holds. `None` if it is out of range: a
    /// value that wrapped round or saturated must never reach a machine.
    pub(crate) fn encode(&self, value: f64) -> Option<Vec<u16>> {
        let raw = Some(value / self.scale).filter(|raw| raw.is_finite())?;
        let bits = match self.kind {
            Kind::Bit(_) => u64::from(raw != 0.0),
            Kind::Integer { signed, words } => {
                let span = 1_i128 << (16 * words);
                let least = if signed { -span / 2 } else { 0 };
                Some(raw.round() as i128).filter(|raw| (least..least + span).contains(raw))? as u64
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
