//! The words and the codes that stand for "no value".

use std::sync::LazyLock;

use crate::Channel;

/// What loggers, historians and spreadsheets write where a value is unknown. None of them could be
/// the name of a stage.
static MARKS: LazyLock<Vec<&str>> = LazyLock::new(|| BETWEEN_BARS.split('|').collect());
const BETWEEN_BARS: &str = "nan|-nan|na|n/a|n.a.|<na>|nat|null|none|undefined|bad|inf|-inf|+inf|infinity|\
    -infinity|∞|-∞|+∞|-|--|---|?|#n/a|#nv|unavailable|invalid|no data|bad input|i/o timeout|\
    comm fail|calc failed|scan off|intf shut|not connect|pt created|over range|under range|\
    +over|-over|burnout";
/// How a mark begins that goes on with a code, as in `Bad (0x80310000)` and `1.#QNAN`.
const CODED_MARKS: [&str; 8] = ["bad", "err", "fault", "fehler", "nan", "#div", "1.#", "-1.#"];

/// Whether the text marks an unknown value in a column of any kind.
pub(crate) fn is_missing(text: &str) -> bool {
    if text.starts_with(|c: char| c.is_ascii_digit()) {
        return false;
    }
    let spreadsheet_error =
        text.starts_with('#') && (text.ends_with(['!', '?']) || text.ends_with("###"));
    spreadsheet_error || MARKS.iter().any(|mark| text.eq_ignore_ascii_case(mark))
}

/// Whether the text marks an unknown value in a column of numbers. Any word does. `4.2S` and
/// `about 3` do not: they are values that were mistyped, and are for the user to mend.
pub(crate) fn stands_for_a_number(text: &str) -> bool {
    let begins = |mark: &&str| text.get(..mark.len()).is_some_and(|s| s.eq_ignore_ascii_case(mark));
    !text.contains(char::is_numeric) || CODED_MARKS.iter().any(begins)
}

/// No quantity here is this large. Instruments write 9.9e37 or 3.4e38 for an overflow.
const OVERFLOW: f64 = 1e30;
/// The ends of 16-bit and 32-bit registers, to seven digits. A scale only moves their point.
const REGISTER_ENDS: [&str; 6] = ["32767", "32768", "65535", "65534", "2147484", "4294967"];

/// Tells the codes that a register holds for "no value" from a column's true values.
///
/// 32.767 may well be a true power. So a number is a code only if it has a code's digits, and also
/// lies far outside all the values that the column has had.
#[derive(Clone, Debug)]
pub(crate) struct Codes {
    channel: Option<Channel>,
    low: f64,
    high: f64,
}

impl Codes {
    /// `early` are the column's first numbers.
    pub(crate) fn new(channel: Option<Channel>, early: impl Iterator<Item = f64>) -> Self {
        let mut codes = Self { channel, low: f64::INFINITY, high: f64::NEG_INFINITY };
        for number in early {
            if !codes.has_the_digits(number) {
                codes.widen(number);
            }
        }
        codes
    }

    #[inline]
    pub(crate) fn is_code(&mut self, number: f64) -> bool {
        !(self.low..=self.high).contains(&number) && self.judge(number)
    }

    fn judge(&mut self, number: f64) -> bool {
        let margin = |end: f64| (self.high - self.low).max(end.abs() / 2.0);
        let near = self.low <= self.high
            && (self.low - margin(self.low)..=self.high + margin(self.high)).contains(&number);
        let is_code = !near && self.has_the_digits(number);
        if !is_code {
            self.widen(number);
        }
        is_code
    }

    fn widen(&mut self, number: f64) {
        (self.low, self.high) = (self.low.min(number), self.high.max(number));
    }

    fn has_the_digits(&self, number: f64) -> bool {
        if number.abs() >= OVERFLOW {
            return true;
        }
        // A stage is a code itself, and a pick-up may swing from one end of its range to the other.
        if matches!(self.channel, Some(Channel::Stage | Channel::Feature | Channel::Vibration)) {
            return false;
        }
        let spelled = format!("{:.6e}", number.abs()).replace('.', "");
        let digits = spelled.split('e').next().unwrap_or_default().trim_end_matches('0');
        // A rapid feed of 9999 mm/min is real.
        let nines = digits.bytes().all(|digit| digit == b'9')
            && match self.channel {
                _ if number <= -99.0 => digits.len() >= 3,
                Some(Channel::Power) => digits.len() >= 4,
                _ => false,
            };
        number.abs() >= 1.0 && (nines || REGISTER_ENDS.contains(&digits))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn codes(channel: Channel, early: &[f64]) -> Codes {
        Codes::new(Some(channel), early.iter().copied())
    }

    #[test]
    fn a_code_is_known_under_any_scale_even_as_the_first_value() {
        for code in [65535.0, 65.535, 6553.5, 32.767, -32768.0, -9999.0, 99999.0, 9.9e37] {
            assert!(codes(Channel::Power, &[code, 3.5, 4.5]).is_code(code), "{code}");
        }
    }

    #[test]
    fn a_value_that_the_signal_has_climbed_to_is_no_code() {
        let mut power = codes(Channel::Power, &[12.0]);
        assert!([15.0, 29.0, 32.767, 120.0].iter().all(|kw| !power.is_code(*kw)));
        assert!(!codes(Channel::Feed, &[0.0]).is_code(9999.0));
    }
}
