//! Clock times and dates, as cells spell them.

use jiff::civil::Date;

pub(crate) const DAY_S: f64 = 86_400.0;
const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

/// Days since 1970 if the date is year-month-day, day-month-year and month-day-year.
pub(crate) type Days = [Option<i32>; 3];

/// A time as a cell spells it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Stamp {
    pub(crate) days: Option<Days>,
    /// Since midnight.
    pub(crate) seconds: f64,
    /// When the clock starts again from zero.
    pub(crate) period_s: f64,
    pub(crate) utc_offset_s: Option<f64>,
}

/// Whether the text is a number, a time or a date.
pub(crate) fn is_value(text: &str) -> bool {
    crate::number::is_number(text) || Stamp::parse(text).is_some() || parse_date(text).is_some()
}

fn digits(text: &str) -> Option<i32> {
    text.bytes().all(|b| b.is_ascii_digit()).then(|| text.parse().ok())?
}

pub(crate) fn parse_date(text: &str) -> Option<Days> {
    if let Some(days) = text.strip_suffix(" days").or_else(|| text.strip_suffix(" day")) {
        return Some([Some(digits(days)?), None, None]);
    }
    let mut fields = text.split(['-', '/', '.', ' ', ',']).filter(|field| !field.is_empty());
    let (a, b, c) = (fields.next()?, fields.next()?, fields.next()?);
    if fields.next().is_some() {
        return None;
    }
    let days = |year: &str, month: &str, day: &str| {
        let named = |name: &&str| month.get(..3).is_some_and(|m| m.eq_ignore_ascii_case(name));
        let month = digits(month).or_else(|| Some(MONTHS.iter().position(named)? as i32 + 1))?;
        let year = match year.len() {
            2 => digits(year)? + 2000,
            4 => digits(year)?,
            _ => return None,
        };
        let date = Date::new(year as i16, month.try_into().ok()?, digits(day)?.try_into().ok()?);
        Some((date.ok()?.duration_since(Date::constant(1970, 1, 1)).as_hours() / 24) as i32)
    };
    let readings = [days(a, b, c), days(c, b, a), days(c, a, b)];
    readings.iter().any(Option::is_some).then_some(readings)
}

/// The days from the start of a spreadsheet's count to 1970.
const SERIAL_EPOCH_DAYS: f64 = 25_569.0;

impl Stamp {
    /// From a spreadsheet's count of days, to the millisecond.
    pub(crate) fn from_serial(days: f64) -> Option<Self> {
        let ms = ((days - SERIAL_EPOCH_DAYS) * DAY_S * 1e3).round();
        let (day, seconds) = (ms.div_euclid(DAY_S * 1e3), ms.rem_euclid(DAY_S * 1e3) / 1e3);
        let days = Some([Some(day as i32), None, None]);
        (day.abs() < 1e6).then_some(Self { days, seconds, period_s: DAY_S, utc_offset_s: None })
    }

    /// Reads `14:03:07.25`, `03:07.25` or `2:03:07 PM`, after any date and before any zone.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let before_colon = &text[..text.find(':')?];
        let date = before_colon.trim_end_matches(|c: char| c.is_ascii_digit());
        let rest = &text[date.len()..];
        let end = rest.find(|c: char| !matches!(c, '0'..='9' | ':' | '.' | ','));
        let (clock, suffix) = rest.split_at(end.unwrap_or(rest.len()));
        let days = match date {
            "" => None,
            date => Some(parse_date(date.trim_end_matches(['T', ' ', ',', '_', '-']))?),
        };

        let (clock, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, ""));
        let mut fields = clock.split(':');
        let (first, second) = (digits(fields.next()?)?, digits(fields.next()?)?);
        let (mut hour, minute, second, fraction, period_s) = match (fields.next(), fields.next()) {
            (None, _) if !fraction.is_empty() => (0, first, second, fraction, 3600.0),
            (None, _) => (first, second, 0, "", DAY_S),
            (Some(third), None) => (first, second, digits(third)?, fraction, DAY_S),
            (Some(third), Some(ms)) if ms.len() == 3 => (first, second, digits(third)?, ms, DAY_S),
            _ => return None,
        };
        if second > 60 || (minute > 59 && period_s == DAY_S) {
            return None;
        }
        let nanos = fraction.get(..9).unwrap_or(fraction);
        let fraction_s = match nanos {
            "" => 0.0,
            nanos => f64::from(digits(nanos)?) / 10f64.powi(nanos.len() as i32),
        };

        let mut zone = suffix.trim();
        for (half, hours) in [("am", 0), ("pm", 12)] {
            if zone.get(..2).is_some_and(|start| start.eq_ignore_ascii_case(half)) {
                hour = hour % 12 + hours;
                zone = zone[2..].trim();
            }
        }
        let utc_offset_s = if zone.is_empty() { None } else { Some(utc_offset_s(zone)?) };
        let seconds = f64::from(hour) * 3600.0 + f64::from(minute) * 60.0 + f64::from(second);
        Some(Self { days, seconds: seconds + fraction_s, period_s, utc_offset_s })
    }

    /// Epoch milliseconds, if the stamp has its zone and only one reading of its date.
    pub(crate) fn epoch_ms(&self) -> Option<i64> {
        let mut readings = self.days?.into_iter().flatten();
        let days = readings.next().filter(|first| readings.all(|other| other == *first))?;
        let epoch_s = f64::from(days) * DAY_S + self.seconds - self.utc_offset_s?;
        Some((epoch_s * 1e3).round() as i64)
    }
}

pub(crate) fn utc_offset_s(zone: &str) -> Option<f64> {
    let offset = zone.trim_start_matches("UTC").trim_start_matches("GMT");
    let (sign, size) = match offset.split_at_checked(1) {
        None if offset.is_empty() => return Some(0.0),
        Some(("Z" | "z", "")) => return Some(0.0),
        Some(("+", size)) => (1.0, size),
        Some(("-", size)) => (-1.0, size),
        _ => return None,
    };
    let (hours, minutes) = match size.split_once(':') {
        Some(parts) => parts,
        None if size.len() == 4 => size.split_at_checked(2)?,
        None => (size, "0"),
    };
    Some(sign * (f64::from(digits(hours)?) * 3600.0 + f64::from(digits(minutes)?) * 60.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_stamp_with_a_zone_is_an_instant() {
        let epoch_ms = |text| Stamp::parse(text).unwrap().epoch_ms();
        assert_eq!(epoch_ms("2023-11-14T22:13:20.5Z"), Some(1_700_000_000_500));
        assert_eq!(epoch_ms("2023-11-14 23:13:20+01:00"), Some(1_700_000_000_000));
        assert_eq!(epoch_ms("2023-11-14 22:13:20"), None);
        assert_eq!(epoch_ms("01/02/2024 22:13:20Z"), None);
    }

    #[test]
    fn other_text_with_a_colon_is_no_stamp() {
        for text in ["Note: 5", "10:75:00", "1:2:3:4", ":", "2024-13-40 10:00:00", "10:00 é"] {
            assert_eq!(Stamp::parse(text), None, "{text}");
        }
    }
}
