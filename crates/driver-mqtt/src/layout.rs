//! How a number is laid out in raw bytes.

use std::ops::RangeInclusive;

use grindgate_driver::Value;

use crate::report::{self, Outcome};

/// No measurement is larger than this, or smaller without being zero. A float in the wrong order is,
/// about half of the time.
const SENSIBLE: RangeInclusive<f64> = 1e-12..=1e12;
/// In the wrong order a step of one count is one of 256 or more.
const ROUGHER: f64 = 8.0;
/// The other order is suspected once this many values speak for it, for each that does not.
const VOTES: u64 = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Unsigned,
    Signed,
    Float,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Layout {
    kind: Kind,
    bytes: usize,
    /// Without it, the number must fill the payload.
    at: Option<usize>,
    /// The lowest and the highest that are used.
    bits: [u32; 2],
    is_little_endian: bool,
}

fn kind_of(name: &str) -> Option<(Kind, u32)> {
    let (letter, bits) = name.split_at_checked(1)?;
    match (letter, bits.parse().ok()?) {
        ("u", bits @ (8 | 16 | 32 | 64)) => Some((Kind::Unsigned, bits)),
        ("i", bits @ (8 | 16 | 32 | 64)) => Some((Kind::Signed, bits)),
        ("f", bits @ (32 | 64)) => Some((Kind::Float, bits)),
        _ => None,
    }
}

impl Layout {
    /// Whether the text starts with a type.
    pub(crate) fn is_meant(text: &str) -> bool {
        text.split(':').next().and_then(kind_of).is_some()
    }

    /// An error is the cause and the fix.
    pub(crate) fn parse(text: &str) -> Result<Self, (String, &'static str)> {
        let fix = "After the type may come `:at=BYTE` and `:little_endian`, and for an integer \
                   `:bit=N` or `:bits=LOW-HIGH`, within its width.";
        let mut parts = text.split(':');
        let (kind, width) =
            parts.next().and_then(kind_of).ok_or_else(|| ("it has no type".to_owned(), fix))?;
        let (bytes, bits) = (width as usize / 8, [0, width - 1]);
        let mut layout = Self { kind, bytes, at: None, bits, is_little_endian: false };
        for option in parts {
            layout.set(option, width).ok_or_else(|| (format!("`{option}` does not fit"), fix))?;
        }
        Ok(layout)
    }

    fn set(&mut self, option: &str, width: u32) -> Option<()> {
        match option.split_once('=') {
            None if option == "little_endian" => self.is_little_endian = true,
            Some(("at", byte)) => self.at = Some(byte.parse::<u16>().ok()?.into()),
            Some(("bit" | "bits", range)) if self.kind != Kind::Float => {
                let (low, high) = range.split_once('-').unwrap_or((range, range));
                self.bits = [low.parse().ok()?, high.parse().ok()?];
                (self.bits[0] <= self.bits[1] && self.bits[1] < width).then_some(())?;
            }
            _ => return None,
        }
        Some(())
    }

    /// The number in these bytes. `doubt` learns from it whether their order is right.
    pub(crate) fn read(&self, data: &[u8], doubt: &mut OrderDoubt) -> Outcome {
        let (start, has, needs) = (self.at.unwrap_or(0), data.len(), self.bytes);
        let Some(bytes) = data.get(start..start + needs) else {
            let needs = start + needs;
            return Err(format!("there are {has} bytes, and it needs {needs}. Check the type."));
        };
        if self.at.is_none() && has != needs {
            return Err(format!(
                "there are {has} bytes, and the type has {needs}. Check the type, or say with \
                 `:at=` where the number starts."
            ));
        }
        let [own, other] =
            [false, true].map(|flip| self.decode(bytes, self.is_little_endian != flip));
        if self.bits == [0, 8 * needs as u32 - 1] {
            doubt.weigh(self.kind, own, other);
        }
        report::number(own)
    }

    /// The same for bytes that are written as hexadecimal digits, as IO-Link masters do.
    pub(crate) fn read_hex(&self, value: &Value, doubt: &mut OrderDoubt) -> Outcome {
        let why = || "it is not a string of hexadecimal bytes. Leave the type out.".to_owned();
        let Value::Text(text) = value else { return Err(why()) };
        let digits = text.trim().trim_start_matches("0x").chars().filter(|c| *c != ' ');
        let digits: Option<Vec<_>> = digits.map(|digit| digit.to_digit(16)).collect();
        let digits = digits.filter(|digits| digits.len() % 2 == 0).ok_or_else(why)?;
        let bytes: Vec<_> = digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect();
        self.read(&bytes, doubt)
    }

    fn decode(&self, bytes: &[u8], is_little_endian: bool) -> f64 {
        let append = |raw: u64, byte: &u8| raw << 8 | u64::from(*byte);
        let raw = match is_little_endian {
            true => bytes.iter().rev().fold(0, append),
            false => bytes.iter().fold(0, append),
        };
        let [low, high] = self.bits;
        let (topmost, unused) = (raw << (63 - high), 63 - high + low);
        match self.kind {
            Kind::Signed if low < high => (topmost.cast_signed() >> unused) as f64,
            Kind::Signed | Kind::Unsigned => (topmost >> unused) as f64,
            Kind::Float if self.bytes == 4 => f32::from_bits(raw as u32).into(),
            Kind::Float => f64::from_bits(raw),
        }
    }

    /// What to do if the bytes are in the other order.
    pub(crate) fn other_order(&self) -> &'static str {
        if self.is_little_endian { "Leave out `:little_endian`." } else { "Add `:little_endian`." }
    }
}

/// The evidence that an address has its bytes in the wrong order.
#[derive(Clone, Debug, Default)]
pub(crate) struct OrderDoubt {
    /// The last integer, in the address's order and in the other.
    last: Option<[f64; 2]>,
    for_other: u64,
    for_own: u64,
}

impl OrderDoubt {
    /// A float shows its order by its size, and an integer by how smoothly it moves.
    fn weigh(&mut self, kind: Kind, own: f64, other: f64) {
        let (for_own, for_other) = if kind == Kind::Float {
            let [own, other] = [own, other].map(|number| SENSIBLE.contains(&number.abs()));
            (own && !other, other && !own)
        } else {
            let [last_own, last_other] = self.last.replace([own, other]).unwrap_or([own, other]);
            let (own, other) = ((own - last_own).abs(), (other - last_other).abs());
            (ROUGHER * own < other, ROUGHER * other < own)
        };
        self.for_own += u64::from(for_own);
        self.for_other += u64::from(for_other);
    }

    pub(crate) fn is_raised(&self) -> bool {
        self.for_other >= VOTES * self.for_own.max(1)
    }
}
