//! Addresses: `table:number[:type][:option]...`, such as `holding:100:f32:low_first`.

use std::ops::Range;

use grindgate_driver::ConfigProblem;
use grindgate_driver::poll::{Layout, Numeric};

use crate::format::{Format, Kind, WordOrder};

const MOST_TEXT_WORDS: u8 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Table {
    Coil,
    Discrete,
    Input,
    Holding,
}

impl Table {
    pub(crate) fn holds_bits(self) -> bool {
        matches!(self, Self::Coil | Self::Discrete)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Address {
    pub(crate) text: String,
    pub(crate) unit: u8,
    pub(crate) table: Table,
    pub(crate) start: u16,
    pub(crate) format: Format,
}

impl Address {
    /// `unit` and `word_order` are the source's, which an option may override.
    pub(crate) fn parse(
        text: &str,
        unit: u8,
        word_order: WordOrder,
    ) -> Result<Self, ConfigProblem> {
        let problem = |cause: &str, fix: &str| ConfigProblem::address(text, cause, fix);
        let mut parts = text.split(':').map(str::trim).peekable();
        let table = match parts.next().unwrap_or_default() {
            "coil" => Table::Coil,
            "discrete" => Table::Discrete,
            "input" => Table::Input,
            "holding" => Table::Holding,
            other => return Err(problem("it does not start with a table", &table_fix(other))),
        };
        let start = parts.next().and_then(number).ok_or_else(|| {
            problem("no number follows the table", "Use 0 to 65535, as in `holding:100:f32`.")
        })?;
        let kind = match parts.next_if(|part| kind(part).is_some()).and_then(kind) {
            Some(_) if table.holds_bits() => {
                return Err(problem("coils and discrete inputs have no type", "Remove it."));
            }
            Some(kind) => kind,
            None if table.holds_bits() => Kind::Bit(0),
            None => Kind::Number(Numeric::unsigned(2)),
        };
        let layout = Layout { low_first: word_order == WordOrder::LowFirst, ..Layout::default() };
        let format = Format { kind, layout };
        let mut address = Self { text: text.into(), unit, table, start, format };
        for option in parts {
            address.set(option).ok_or_else(|| {
                let fix = "The types are u16, i16, u32, i32, u64, i64, f32, f64, bit0 to bit15 and \
                           text1 to text32. After the type may come high_first, low_first, \
                           swap_bytes, scale=NUMBER and unit=NUMBER.";
                problem(&format!("`{}` does not fit here", option.escape_debug()), fix)
            })?;
        }
        if address.span().end > 1 << 16 {
            return Err(problem("it runs past register 65535", "Correct the number or the type."));
        }
        Ok(address)
    }

    fn set(&mut self, option: &str) -> Option<()> {
        match (option.strip_prefix("unit="), self.format.kind) {
            (Some(unit), _) => self.unit = number(unit)?.try_into().ok()?,
            (_, Kind::Number(_)) => self.format.layout.set(option)?,
            _ if option == "swap_bytes" && !self.table.holds_bits() => {
                self.format.layout.swap_bytes = true;
            }
            _ => return None,
        }
        Some(())
    }

    /// The registers or bits that it covers.
    pub(crate) fn span(&self) -> Range<u32> {
        u32::from(self.start)..u32::from(self.start) + u32::from(self.format.words())
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.span(), other.span());
        (self.unit, self.table) == (other.unit, other.table)
            && ours.start.max(theirs.start) < ours.end.min(theirs.end)
    }

    /// Why it cannot be written, if it cannot.
    pub(crate) fn unwritable(&self) -> Option<&'static str> {
        match (self.table, self.format.kind) {
            (Table::Input | Table::Discrete, _) => Some("this table is read-only"),
            (Table::Holding, Kind::Bit(_)) => {
                Some("writing one bit would overwrite its neighbours")
            }
            (_, Kind::Text { .. }) => Some("text cannot be written"),
            _ => None,
        }
    }
}

fn number(text: &str) -> Option<u16> {
    let (digits, radix) = text.strip_prefix("0x").map_or((text, 10), |digits| (digits, 16));
    u16::from_str_radix(digits, radix).ok()
}

fn kind(text: &str) -> Option<Kind> {
    let (name, size) = text.split_at(text.find(|c: char| c.is_ascii_digit())?);
    Some(match (name, size.parse().ok()?) {
        ("u" | "i", bits @ (16 | 32 | 64)) => {
            Kind::Number(Numeric::Integer { signed: name == "i", bytes: bits / 8 })
        }
        ("f", 32) => Kind::Number(Numeric::F32),
        ("f", 64) => Kind::Number(Numeric::F64),
        ("bit", bit @ 0..16) => Kind::Bit(bit),
        ("text", words @ 1..=MOST_TEXT_WORDS) => Kind::Text { words },
        _ => return None,
    })
}

/// Manuals often number from 40001, with the table in the first digit.
fn table_fix(typed: &str) -> String {
    let translated = typed.split_at_checked(1).and_then(|(digit, rest)| {
        let tables = [("0", "coil"), ("1", "discrete"), ("3", "input"), ("4", "holding")];
        let (_, table) = tables.into_iter().find(|table| table.0 == digit)?;
        let number = rest.parse::<u16>().ok().filter(|_| matches!(rest.len(), 4 | 5))?;
        Some(format!("A manual's {typed} is usually `{table}:{}`.", number.checked_sub(1)?))
    });
    translated.unwrap_or_else(|| {
        "Start with holding, input, coil or discrete, as in `holding:100:f32`.".into()
    })
}
