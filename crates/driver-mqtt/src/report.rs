//! What one message says, whatever its format.

use grindgate_driver::{Value, closest};

/// No signal's text is longer, and a payload may be.
const LONGEST_TEXT_BYTES: usize = 1024;
/// A hint lists this many of a sender's names, and this much of each.
const MOST_NAMES: usize = 8;
const LONGEST_NAME_CHARS: usize = 80;

pub(crate) const NULL: &str = "the sender gives null. Check its link to the machine.";
pub(crate) const BAD_QUALITY: &str =
    "the sender marks the value as bad. Check its link to the machine.";

/// A value, or why there is none and what to do.
pub(crate) type Outcome = Result<Value, String>;

/// Times are the sender's.
#[derive(Debug, Default)]
pub(crate) struct Report {
    pub(crate) sent_s: Option<f64>,
    pub(crate) readings: Vec<Reading>,
    /// Messages that went missing before this one.
    pub(crate) lost: u64,
}

#[derive(Debug)]
pub(crate) struct Reading {
    pub(crate) address: usize,
    pub(crate) stamp_s: Option<f64>,
    pub(crate) value: Outcome,
}

impl Report {
    pub(crate) fn push(&mut self, address: usize, stamp_s: Option<f64>, value: Outcome) {
        self.readings.push(Reading { address, stamp_s, value });
    }

    /// Says why the address has no value, unless this message gives it one.
    pub(crate) fn explain(&mut self, address: usize, why: impl FnOnce() -> String) {
        if self.readings.iter().all(|reading| reading.address != address) {
            self.push(address, None, Err(why()));
        }
    }
}

pub(crate) fn number(number: f64) -> Outcome {
    let why = || "the sender gives NaN or infinity. Check its sensor.".into();
    number.is_finite().then_some(Value::Number(number)).ok_or_else(why)
}

/// One that a float would round, such as a long serial number, becomes text.
pub(crate) fn integer(integer: i128) -> Outcome {
    let is_exact = integer.unsigned_abs() <= 1 << f64::MANTISSA_DIGITS;
    if is_exact { Ok(Value::Number(integer as f64)) } else { text(&integer.to_string()) }
}

pub(crate) fn text(text: &str) -> Outcome {
    let why = || format!("the text is over {LONGEST_TEXT_BYTES} bytes long. Check the address.");
    (text.len() <= LONGEST_TEXT_BYTES).then(|| Value::Text(text.into())).ok_or_else(why)
}

/// A sentence that points from a name that was not found to those that are there.
pub(crate) fn suggest<'a>(wanted: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    let is_short = |name: &&str| name.chars().nth(LONGEST_NAME_CHARS).is_none();
    let names: Vec<_> = names.into_iter().filter(is_short).collect();
    if let Some(near) = closest(wanted, names.iter().copied()) {
        return format!("Did you mean `{near}`?");
    }
    let listed: Vec<_> = names.iter().take(MOST_NAMES).map(|name| format!("`{name}`")).collect();
    match names.len() {
        0 => "Check the address.".into(),
        1..=MOST_NAMES => format!("It has {}.", listed.join(", ")),
        _ => format!("It has {} and more.", listed.join(", ")),
    }
}
