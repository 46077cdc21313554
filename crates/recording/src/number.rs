//! Numbers as they are spelled in a cell.

use crate::words::{compact, narrow};
use crate::{Decimal, Error, quoted};

/// A number, cleared of typography, and whatever follows it.
fn split(text: &str) -> Option<(String, String)> {
    let text: String = text.chars().map(|c| if c == '−' { '-' } else { narrow(c) }).collect();
    let text = text.trim_start_matches('\'');
    let mut number = String::new();
    for (at, c) in text.char_indices() {
        let after = &text[at + c.len_utf8()..];
        let exponent =
            after.trim_start_matches(['+', '-']).starts_with(|c: char| c.is_ascii_digit());
        let group = after.bytes().take_while(u8::is_ascii_digit).count() == 3;
        match c {
            '0'..='9' | '.' | ',' => number.push(c),
            '+' | '-' if number.is_empty() || number.ends_with('e') => number.push(c),
            // Some loggers line up the digits after the sign.
            ' ' if matches!(&*number, "+" | "-") => {}
            'e' | 'E' if !number.is_empty() && exponent => number.push('e'),
            ' ' | '\u{a0}' | '\u{202f}' | '\'' | '’'
                if group && !number.is_empty() && !number.contains(['.', ',']) => {}
            _ => return has_digit(&number).then(|| (number, text[at..].trim().to_owned())),
        }
    }
    has_digit(&number).then(|| (number, String::new()))
}

fn has_digit(text: &str) -> bool {
    text.bytes().any(|b| b.is_ascii_digit())
}

/// The value if `decimal` is the decimal mark, and whether the other mark grouped its thousands.
fn read(number: &str, decimal: Decimal) -> Option<(f64, bool)> {
    let (mark, other) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (whole, fraction) = number.split_once(mark).unwrap_or((number, ""));
    let grouped = whole.contains(other);
    if grouped {
        let mut groups = whole.trim_start_matches(['+', '-']).split(other);
        let leading =
            groups.next().is_some_and(|g| (1..=3).contains(&g.len()) && !g.starts_with('0'));
        if !leading || whole.contains('e') || groups.any(|group| group.len() != 3) {
            return None;
        }
    }
    if fraction.contains(other) {
        return None;
    }
    number.replace(other, "").replace(mark, ".").parse().ok().map(|value| (value, grouped))
}

/// Whether the text is a number under either decimal mark, alone or with a unit.
pub(crate) fn is_number(text: &str) -> bool {
    text.parse::<f64>().is_ok_and(f64::is_finite)
        || split(text).is_some_and(|(number, unit)| {
            (unit.is_empty() || crate::channel::is_unit(&compact(&unit)))
                && !unit.starts_with(['/', '-', ':'])
                && (read(&number, Decimal::Point).is_some()
                    || read(&number, Decimal::Comma).is_some())
        })
}

/// The decimal mark that the text proves: `1,5` proves a comma, and `1,500` proves nothing.
pub(crate) fn proven_mark(text: &str) -> Option<Decimal> {
    if !text.contains(['.', ',']) || !is_number(text) {
        return None;
    }
    let (number, _) = split(text)?;
    match (read(&number, Decimal::Point), read(&number, Decimal::Comma)) {
        (Some(_), None) => Some(Decimal::Point),
        (None, Some(_)) => Some(Decimal::Comma),
        _ => None,
    }
}

/// A number read from a cell.
#[derive(Debug, PartialEq)]
pub(crate) struct Number {
    pub(crate) value: f64,
    /// What was typed after it.
    pub(crate) unit: String,
    /// Its only mark was taken to group thousands.
    pub(crate) grouped: bool,
}

/// The common case: a finite number and nothing else.
#[inline(always)]
pub(crate) fn plain(cell: &[u8], decimal: Option<Decimal>) -> Option<f64> {
    let comma = decimal == Some(Decimal::Comma);
    short_decimal(cell, if comma { b',' } else { b'.' }).or_else(|| any_decimal(cell, comma))
}

#[inline(never)]
fn any_decimal(cell: &[u8], comma: bool) -> Option<f64> {
    let text = std::str::from_utf8(cell).ok().filter(|text| !comma || !text.contains('.'))?;
    let value = if comma { text.replace(',', ".").parse() } else { text.parse() };
    value.ok().filter(|value: &f64| value.is_finite())
}

/// Up to 15 digits and their power of ten are both exact, so one division rounds correctly.
#[inline(always)]
fn short_decimal(cell: &[u8], mark: u8) -> Option<f64> {
    const POWERS_OF_TEN: [f64; 15] =
        [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14];
    let (sign, digits) = cell.strip_prefix(b"-").map_or((1.0, cell), |digits| (-1.0, digits));
    if digits.is_empty() || digits.len() > POWERS_OF_TEN.len() {
        return None;
    }
    let (whole, rest) = more_digits(0, digits);
    match rest {
        [] => Some(sign * whole as f64),
        [first, places @ ..] if *first == mark && !places.is_empty() => {
            let (mantissa, []) = more_digits(whole, places) else { return None };
            Some(sign * mantissa as f64 / POWERS_OF_TEN.get(places.len())?)
        }
        _ => None,
    }
}

/// The number with the text's first digits put after it, and the rest of the text.
#[inline(always)]
fn more_digits(mut number: i64, mut text: &[u8]) -> (i64, &[u8]) {
    while let [digit @ b'0'..=b'9', rest @ ..] = text {
        // Too short to wrap, and checking for it is slow.
        number = number.wrapping_mul(10).wrapping_add((digit & 0xf).into());
        text = rest;
    }
    (number, text)
}

/// Reads any spelling of a number. With no decimal mark known, a point is one.
pub(crate) fn parse(text: &str, decimal: Option<Decimal>) -> Result<Number, Error> {
    let (number, unit) = split(text).ok_or_else(|| not_a_number(text))?;
    let mark = decimal.or_else(|| proven_mark(text));
    if mark.is_none() && number.contains(',') && is_number(text) {
        return Err(Error::new(
            format!("the comma in {} could mark decimals or thousands", quoted(text)),
            "Set `--decimal` to `comma` or `point`.",
        ));
    }
    match read(&number, mark.unwrap_or(Decimal::Point)) {
        Some((value, grouped)) if value.is_finite() => {
            let both_marks = number.contains('.') && number.contains(',');
            Ok(Number { value, unit, grouped: grouped && !both_marks })
        }
        None if is_number(text) => Err(other_mark(text)),
        _ => Err(not_a_number(text)),
    }
}

pub(crate) fn other_mark(text: &str) -> Error {
    Error::new(
        format!("{} has another decimal mark than the rest of its column", quoted(text)),
        "Use one mark throughout, or set `--decimal`.",
    )
}

pub(crate) fn not_a_number(text: &str) -> Error {
    Error::new(
        format!("{} is not a number", quoted(text)),
        "Correct the cell, or write NaN in it for an unknown value.",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn typography_does_not_change_a_number() {
        for text in [
            "-1234.5",
            "−1 234,5",
            "-  1234.5",
            "-1,234.5",
            "-1.234,5",
            "-1'234.5",
            "-1,2345E+3",
            "－１２３４．５",
        ] {
            assert_eq!(parse(text, None).unwrap().value, -1234.5, "{text}");
        }
    }

    #[test]
    fn a_comma_before_three_digits_needs_a_known_decimal_mark() {
        assert!(parse("3,576", None).unwrap_err().fix.contains("--decimal"));
        assert_eq!(parse("3,576", Some(Decimal::Comma)).unwrap().value, 3.576);
        assert_eq!(parse("3,576", Some(Decimal::Point)).unwrap().value, 3576.0);
        assert_eq!(parse("0,576", None).unwrap().value, 0.576);
    }

    #[test]
    fn the_short_way_gives_the_very_number_that_the_standard_library_gives() {
        use rand::{Rng, SeedableRng};
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(3);
        for _ in 0..20_000 {
            let value = rng.random_range(-1.0..1.0) * 10f64.powi(rng.random_range(-3..12));
            let text = format!("{value:.*}", rng.random_range(0..14));
            assert_eq!(plain(text.as_bytes(), None), text.parse().ok(), "{text}");
            let with_comma = plain(text.replace('.', ",").as_bytes(), Some(Decimal::Comma));
            assert_eq!(with_comma, text.parse().ok(), "{text}");
        }
        for text in ["", "-", ".", "1.2.3", "1,5", "--1"] {
            assert_eq!(plain(text.as_bytes(), None), None, "{text}");
        }
    }

    #[test]
    fn dates_words_and_overflows_are_not_numbers() {
        for text in ["01.02.2024", "2024-01-02", "12:30", "ca. 3", "3 parts", "e5", "1,2,3"] {
            assert!(!is_number(text), "{text}");
        }
        assert!(parse("1e999", None).is_err());
    }
}
