//! Addresses as Node-RED (`DB3,REAL4`), Telegraf (`DB3.R4`) and STEP 7 (`DB3.DBD4:real`) spell them.
//!
//! All three come down to an area, a code for the type, a byte, and perhaps a bit or a length.

use std::ops::Range;

use grindgate_driver::ConfigProblem;
use grindgate_driver::poll::{Layout, Numeric};

use crate::format::Format;
use crate::pdu::{Area, BYTES_IN_AREA};

const SPELLING_FIX: &str = "Write it like `DB3,REAL4`, `DB3.R4`, `DB3.DBD4:real`, `DB3.DBX0.1`, \
                            `MW10` or `I1.0`. A symbol's name cannot be used.";
const TYPE_FIX: &str = "The types are BOOL, BYTE, SINT, WORD, INT, DWORD, DINT, LWORD, LINT, REAL, \
                        LREAL, CHAR, STRING and WSTRING.";
/// The longest that a STRING can be declared.
const LONGEST_TEXT: u32 = 254;

/// A cause and a fix.
type Mistake = (String, &'static str);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Address {
    pub(crate) area: Area,
    pub(crate) start: usize,
    pub(crate) format: Format,
}

impl Address {
    pub(crate) fn parse(text: &str) -> Result<Self, ConfigProblem> {
        parse(text).map_err(|(cause, fix)| ConfigProblem::address(text, cause, fix))
    }

    fn bit_span(&self) -> Range<usize> {
        let first = 8 * self.start;
        match self.format {
            Format::Bit(bit) => first + usize::from(bit)..first + usize::from(bit) + 1,
            format => first..first + 8 * format.bytes(),
        }
    }

    pub(crate) fn overlaps(&self, other: &Self) -> bool {
        let (ours, theirs) = (self.bit_span(), other.bit_span());
        self.area == other.area && ours.start.max(theirs.start) < ours.end.min(theirs.end)
    }

    /// Why it cannot be written, if it cannot.
    pub(crate) fn unwritable(&self) -> Option<&'static str> {
        match (self.area, self.format) {
            (Area::Inputs | Area::Periphery, _) => Some("inputs cannot be written"),
            (_, Format::Chars(_) | Format::String { .. }) => Some("text cannot be written"),
            _ => None,
        }
    }
}

fn parse(text: &str) -> Result<Address, Mistake> {
    let mut parts = text.split(':').map(str::trim).peekable();
    let head = parts.next().unwrap_or_default().to_ascii_uppercase();
    if head.starts_with('/') {
        return Err((
            "a SINUMERIK's NCK variables cannot be read".into(),
            "Have the PLC copy the value to a data block.",
        ));
    }
    let Place { area, code, start, suffix } =
        place(&head).ok_or(("it is not an S7 address".into(), SPELLING_FIX))?;
    let named = parts.next_if(|part| !is_option(part)).map(str::to_ascii_uppercase);
    let mut format = match named {
        Some(name) => retyped(code, suffix, &name)?,
        None if code == "DBD" => {
            let cause = "a double word may hold a REAL or a DINT";
            return Err((cause.into(), "Add `:real`, `:dint` or `:dword`."));
        }
        None => format(code, suffix)?,
    };
    for option in parts {
        let taken = match &mut format {
            Format::Number(_, layout) => layout.set(&option.to_ascii_lowercase()),
            _ => None,
        };
        let fix = "After a number's type may come low_first, swap_bytes and scale=NUMBER.";
        taken.ok_or_else(|| (format!("`{}` does not fit here", option.escape_debug()), fix))?;
    }
    let start = start as usize;
    if start >= BYTES_IN_AREA - format.bytes() {
        return Err(("the offset is too high".into(), "Give it in bytes."));
    }
    Ok(Address { area, start, format })
}

fn is_option(part: &str) -> bool {
    part.contains(['_', '='])
}

struct Place<'a> {
    area: Area,
    code: &'a str,
    start: u32,
    /// A bit's number, or a text's length.
    suffix: Option<u32>,
}

fn place(head: &str) -> Option<Place<'_>> {
    let (name, number, rest) = name_and_number(head.strip_prefix('%').unwrap_or(head))?;
    let inner = rest.strip_prefix([',', '.']).and_then(name_and_number);
    let (area, code, start, rest) = match inner.filter(|(code, ..)| !code.is_empty()) {
        Some((code, start, rest)) => {
            let area = match name {
                "DB" => Area::Block(u16::try_from(number).ok().filter(|block| *block > 0)?),
                // Telegraf wants a number after these too, and ignores it.
                "PE" => Area::Inputs,
                "PA" => Area::Outputs,
                "MK" => Area::Flags,
                _ => return None,
            };
            (area, code, start, rest)
        }
        None => {
            // In English and in German. The V memory of an S7-200 or a LOGO! is served as DB1.
            let areas = [
                (&["PI", "PE"][..], Area::Periphery),
                (&["I", "E"], Area::Inputs),
                (&["Q", "A"], Area::Outputs),
                (&["M"], Area::Flags),
                (&["V"], Area::Block(1)),
            ];
            let (area, code) = areas.into_iter().find_map(|(letters, area)| {
                Some((area, letters.iter().find_map(|letters| name.strip_prefix(letters))?))
            })?;
            (area, if code.is_empty() { "X" } else { code }, number, rest)
        }
    };
    let suffix = match rest {
        "" => None,
        rest => Some(rest.strip_prefix('.')?.parse().ok()?),
    };
    Some(Place { area, code, start, suffix })
}

/// The letters and the number at the start, and what follows them.
fn name_and_number(text: &str) -> Option<(&str, u32, &str)> {
    let text = text.trim_start();
    let (name, rest) = text.split_at(text.find(|c: char| !c.is_ascii_uppercase())?);
    let rest = rest.trim_start();
    let (digits, rest) =
        rest.split_at(rest.find(|c: char| !c.is_ascii_digit()).unwrap_or(rest.len()));
    Some((name, digits.parse().ok()?, rest))
}

fn numeric(code: &str) -> Option<Numeric> {
    Some(match code {
        "B" | "DBB" | "BYTE" | "USINT" => Numeric::unsigned(1),
        "SINT" => Numeric::signed(1),
        "W" | "DBW" | "WORD" | "UINT" => Numeric::unsigned(2),
        "I" | "INT" => Numeric::signed(2),
        "D" | "DBD" | "DW" | "DWORD" | "UDINT" => Numeric::unsigned(4),
        "DI" | "DINT" => Numeric::signed(4),
        "LW" | "LWORD" | "ULINT" => Numeric::unsigned(8),
        "LI" | "LINT" => Numeric::signed(8),
        "R" | "REAL" => Numeric::F32,
        "LR" | "LREAL" => Numeric::F64,
        _ => return None,
    })
}

fn format(code: &str, suffix: Option<u32>) -> Result<Format, Mistake> {
    let length = |length: Option<u32>| {
        let fix = "Give 1 to 254 characters, as in `DB3,S10.20` or `DB3.DBB10:string20`.";
        let length = length.filter(|length| (1..=LONGEST_TEXT).contains(length));
        length.map(|length| length as u8).ok_or(("the text needs its length".to_owned(), fix))
    };
    let number = match code {
        "X" | "DBX" | "BOOL" => {
            let bit = suffix.filter(|bit| *bit < 8).map(|bit| Format::Bit(bit as u8));
            return bit.ok_or(("the bit needs its number".into(), "End it with `.0` to `.7`."));
        }
        "C" | "CHAR" => return length(suffix.or(Some(1))).map(Format::Chars),
        "S" | "STRING" | "WSTRING" => {
            return Ok(Format::String { length: length(suffix)?, wide: code == "WSTRING" });
        }
        _ => numeric(code).map(|numeric| Format::Number(numeric, Layout::default())),
    };
    // Node-RED puts an R before the type of a number whose bytes are reversed.
    let reversed = Layout { low_first: true, swap_bytes: true, ..Layout::default() };
    match number.or_else(|| Some(Format::Number(numeric(code.strip_prefix('R')?)?, reversed))) {
        None => Err((format!("`{}` is not a type", code.escape_debug()), TYPE_FIX)),
        Some(_) if suffix.is_some() => Err((
            "only a bit or a text has a number after its offset".into(),
            "Name one value, or for a bit write `DB3.DBX4.1`.",
        )),
        Some(format) => Ok(format),
    }
}

/// STEP 7's codes give only a size, and the type follows the colon, as `real` or `string[20]`.
fn retyped(code: &str, suffix: Option<u32>, name: &str) -> Result<Format, Mistake> {
    let sized = format(code, suffix)?;
    let plain = name.replace(['[', ']'], "");
    let typed = match name_and_number(&plain) {
        Some((name, length, "")) if numeric(name).is_none() => format(name, Some(length))?,
        _ if name == "BOOL" => format(name, suffix.or(Some(0)))?,
        _ => format(name, None)?,
    };
    let fits = match (code, typed) {
        _ if typed == sized => true,
        (_, Format::Bit(_)) => false,
        // STEP 7 has no code for anything longer than four bytes, so its first byte stands for it.
        ("B" | "DBB", Format::Number(numeric, _)) => matches!(numeric.bytes(), 1 | 8),
        ("B" | "DBB", _) => true,
        ("W" | "DBW" | "D" | "DBD", Format::Number(..)) => typed.bytes() == sized.bytes(),
        _ => false,
    };
    let fix = "Use DBX for a BOOL, DBW for an INT, DBD for a DINT or a REAL, and DBB for the rest.";
    fits.then_some(typed).ok_or_else(|| (format!("`{code}` does not hold a {name}"), fix))
}
