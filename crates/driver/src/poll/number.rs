//! Numbers as controllers hold them.

use crate::{Rounding, Value};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Numeric {
    /// Of 1, 2, 4 or 8 bytes.
    Integer {
        signed: bool,
        bytes: u8,
    },
    F32,
    F64,
}

impl Numeric {
    pub const fn signed(bytes: u8) -> Self {
        Self::Integer { signed: true, bytes }
    }

    pub const fn unsigned(bytes: u8) -> Self {
        Self::Integer { signed: false, bytes }
    }

    pub fn bytes(self) -> usize {
        match self {
            Self::Integer { bytes, .. } => bytes.into(),
            Self::F32 => 4,
            Self::F64 => 8,
        }
    }

    fn unused_bits(self) -> usize {
        64 - 8 * self.bytes()
    }
}

/// How a number's bits depart from the protocol's own order, and what one count is worth.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Layout {
    /// Its 16-bit words are in reverse order.
    pub low_first: bool,
    /// The two bytes of each word are exchanged.
    pub swap_bytes: bool,
    pub scale: f64,
}

impl Default for Layout {
    fn default() -> Self {
        Self { low_first: false, swap_bytes: false, scale: 1.0 }
    }
}

impl Layout {
    /// Takes an address's option, unless it is none of these.
    pub fn set(&mut self, option: &str) -> Option<()> {
        match option.split_once('=').unwrap_or((option, "")) {
            ("high_first", "") => self.low_first = false,
            ("low_first", "") => self.low_first = true,
            ("swap_bytes", "") => self.swap_bytes = true,
            ("scale", scale) => self.scale = scale.parse().ok().filter(|s: &f64| s.is_normal())?,
            _ => return None,
        }
        Some(())
    }

    /// From the device's order to the protocol's, or back again.
    pub fn reorder(&self, kind: Numeric, mut bits: u64) -> u64 {
        const LOW_BYTES: u64 = 0x00FF_00FF_00FF_00FF;
        if self.low_first {
            bits = bits.swap_bytes() >> kind.unused_bits();
        }
        // Reversing all bytes has exchanged those of each word too.
        if self.low_first != self.swap_bytes && kind.bytes() > 1 {
            bits = (bits & LOW_BYTES) << 8 | bits >> 8 & LOW_BYTES;
        }
        bits
    }

    /// `None` unless it is finite. Meters send NaN for "not available".
    pub fn decode(&self, kind: Numeric, bits: u64) -> Option<f64> {
        let (bits, unused) = (self.reorder(kind, bits), kind.unused_bits());
        let raw = match kind {
            Numeric::Integer { signed: false, .. } => bits as f64,
            Numeric::Integer { .. } => ((bits << unused).cast_signed() >> unused) as f64,
            Numeric::F32 => f32::from_bits(bits as u32).into(),
            Numeric::F64 => f64::from_bits(bits),
        };
        Some(raw * self.scale).filter(|value| value.is_finite())
    }

    /// Whether these are what meters, drives and analogue inputs send for "no value": the highest
    /// count of an integer wider than a byte, or a signed one's lowest.
    pub fn is_code(&self, kind: Numeric, bits: u64) -> bool {
        let Numeric::Integer { signed, bytes: 2.. } = kind else { return false };
        let (bits, all) = (self.reorder(kind, bits), u64::MAX >> kind.unused_bits());
        if signed { bits == all / 2 || bits == all / 2 + 1 } else { bits == all }
    }

    /// The bits for a value, rounded to what the type holds, and what they stand for. `None` if it
    /// is out of range: a value that wrapped round or saturated must never reach a machine.
    pub fn encode(&self, kind: Numeric, value: f64, rounding: Rounding) -> Option<(u64, f64)> {
        let raw = Some(value / self.scale).filter(|raw| raw.is_finite())?;
        let bits = match kind {
            Numeric::Integer { signed, bytes } => {
                let span = 1_i128 << (8 * bytes);
                let least = if signed { -span / 2 } else { 0 };
                let count = rounding.steps(value, self.scale) as i128;
                (least..least + span).contains(&count).then(|| count.rem_euclid(span) as u64)?
            }
            Numeric::F32 => (raw as f32).to_bits().into(),
            Numeric::F64 => raw.to_bits(),
        };
        let bits = self.reorder(kind, bits);
        Some((bits, self.decode(kind, bits)?))
    }
}

/// A PLC's text of one byte a character, up to its first zero and without its padding.
pub fn latin1(bytes: &[u8]) -> Value {
    let text: String =
        bytes.iter().take_while(|byte| **byte != 0).map(|&b| char::from(b)).collect();
    Value::Text(text.trim().into())
}
