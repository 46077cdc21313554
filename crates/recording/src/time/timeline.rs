//! Gives each row its time, in seconds from the first row.

use jiff::tz::TimeZone;

use super::column::{EPOCH_S, FACTORS, TimeColumn, days};
use crate::clock::{self, Clock, Flow};
use crate::conversion::convert;
use crate::line::Line;
use crate::missing::is_missing;
use crate::sheet::{Marks, Sheet};
use crate::stamp::Stamp;
use crate::{Channel, Error, Options, number, quoted};

/// About three years.
const LONGEST_S: f64 = 1e8;
/// A time with no unit is in seconds only if it steps by so much.
const STEPS_IN_SECONDS: std::ops::Range<f64> = 5e-6..1.0;
/// Windows counts ticks of 100 ns from 1601, which is so long before 1970.
const TICK_S: f64 = 1e-7;
const TICKS_EPOCH_S: f64 = 11_644_473_600.0;

#[derive(Clone)]
enum Origin {
    /// The first number, in the column's unit.
    Number(f64),
    Stamp(Clock),
}

/// Reads one column of time.
#[derive(Clone)]
pub(crate) struct Timeline {
    pub(crate) start_epoch_ms: Option<i64>,
    pub(crate) index: usize,
    date: Option<usize>,
    fraction: Option<(usize, f64)>,
    serial: Option<f64>,
    /// To seconds, and whether anything says so.
    factor: f64,
    has_unit: bool,
    marks: Marks,
    flow: Flow,
    zone: Option<TimeZone>,
    origin: Option<Origin>,
}

impl Timeline {
    /// With `restarts`, time may begin again further down. A `lead` is another column of time, from
    /// whose first row this one counts too.
    pub(crate) fn new(
        sheet: &mut Sheet,
        options: &Options,
        found: &TimeColumn,
        restarts: bool,
        lead: Option<&Self>,
    ) -> Result<Self, Error> {
        let choice = options.channels.get(&Channel::Time).cloned().unwrap_or_default();
        let column = convert(sheet, found.index, Channel::Time, &choice, false)?;
        let implied = found.factor.filter(|_| column.unit.is_none());
        let mut timeline = Self {
            start_epoch_ms: None,
            index: found.index,
            date: found.date,
            fraction: found.fraction,
            serial: found.serial,
            factor: implied.unwrap_or(column.factor),
            has_unit: column.unit.is_some() || implied.is_some(),
            marks: sheet.marks[found.index],
            flow: match (found.is_newest_first(), restarts) {
                (true, _) => Flow::Backward,
                (false, true) => Flow::Restarting,
                (false, false) => Flow::Forward,
            },
            zone: options.time_zone.as_deref().map(clock::zone).transpose()?,
            origin: None,
        };
        // A row that cannot be read is met again, and refused then.
        sheet.sample.iter().any(|line| matches!(timeline.time_s(line), Ok(Some(_))));
        timeline.start_epoch_ms = timeline.start_epoch_ms.or(sheet.start_epoch_ms);
        if let Some(lead) = lead {
            timeline.start_epoch_ms = lead.start_epoch_ms;
            timeline.origin = match lead.origin.clone() {
                Some(Origin::Number(first)) => {
                    Some(Origin::Number(first * (lead.factor / timeline.factor)))
                }
                other => other,
            };
        }

        let label = sheet.label(found.index);
        let unit_step = found
            .course
            .step()
            .filter(|step| !timeline.has_unit && !STEPS_IN_SECONDS.contains(step));
        if let Some(step) = unit_step {
            return Err(Error::new(
                format!("{label} has no unit, and its step of {step} is unlikely to be seconds"),
                "If it is a time, set `--time-unit` to s, ms, us or d. If not, name the time with \
                 `--time`.",
            ));
        }
        if found.guessed {
            sheet.notes.push(format!(
                "{label} is read as the time; if it is not, give `--time` or `--rate-hz`"
            ));
        }
        if let Some((at, _)) = found.fraction {
            sheet.notes.push(format!(
                "{} is read as the part of the second that {label} lacks",
                sheet.label(at)
            ));
        }
        if options.time_zone.is_some() && !timeline.is_dated() && timeline.start_epoch_ms.is_none()
        {
            sheet.notes.push(format!("{label} has no dates, so `--time-zone` has no effect"));
        }
        Ok(timeline)
    }

    /// Whether the times are a wall clock's, with nothing to say when it was changed.
    pub(super) fn is_local(&self) -> bool {
        matches!(&self.origin, Some(Origin::Stamp(clock)) if clock.is_local())
    }

    /// Whether the times have dates, so that no two runs can have the same.
    pub(super) fn is_dated(&self) -> bool {
        match &self.origin {
            Some(Origin::Stamp(clock)) => clock.is_dated(),
            Some(Origin::Number(first)) => first * self.factor >= EPOCH_S.start,
            None => false,
        }
    }

    pub(crate) fn is_newest_first(&self) -> bool {
        self.flow == Flow::Backward
    }

    /// The row's time, or `None` if its cell is empty or marked as unknown.
    #[inline(always)]
    pub(crate) fn time_s(&mut self, line: &Line) -> Result<Option<f64>, Error> {
        let time_s = match number::plain(line.cell(self.index), self.marks.decimal) {
            Some(number) => self.read_number(number, line),
            None => match &*line.text(self.index) {
                text if text.is_empty() || is_missing(text) => return Ok(None),
                text => self.read_spelled(text, line),
            },
        };
        time_s.filter(|time_s| time_s.abs() < LONGEST_S).map(Some).ok_or_else(|| self.unlike(line))
    }

    #[cold]
    fn unlike(&self, line: &Line) -> Error {
        let shown = quoted(&line.text(self.index));
        let is_time = crate::stamp::is_value(&line.text(self.index));
        if let Some((at, _)) = self.fraction.filter(|_| is_time && self.fraction_s(line).is_none())
        {
            let cause = format!("{} is not a part of a second", quoted(&line.text(at)));
            return Error::new(cause, "Name the one column that has the whole time with `--time`.");
        }
        match self.zone.is_some() && Stamp::parse(&line.text(self.index)).is_some() {
            true => Error::new(
                format!("{shown} is not a time of that zone, or not like those before it"),
                "Check `--time-zone`, and leave it out if the logger's clock is never changed.",
            ),
            false => Error::new(
                format!("{shown} is not a time like those before it"),
                "Write seconds, a clock time such as 14:03:07.25, or an ISO date and time.",
            ),
        }
    }

    fn fraction_s(&self, line: &Line) -> Option<f64> {
        let Some((at, factor)) = self.fraction else { return Some(0.0) };
        Some(self.marks.number(line.cell(at))? * factor)
            .filter(|part_s| (0.0..1.0).contains(part_s))
    }

    #[inline(always)]
    fn read_number(&mut self, mut number: f64, line: &Line) -> Option<f64> {
        if let Some(to_days) = self.serial {
            return self.read_stamp(Stamp::from_serial(number * to_days)?);
        }
        if self.fraction.is_some() {
            number += self.fraction_s(line)?;
        }
        if self.origin.is_none() {
            self.begin_at(number);
        }
        match self.origin.get_or_insert(Origin::Number(number)) {
            Origin::Number(first) if *first == 0.0 && self.factor == 1.0 => Some(number),
            // Rounding gives the times that a file in seconds from zero would have.
            Origin::Number(first) => {
                let per_second =
                    if (*first * self.factor).abs() >= EPOCH_S.start { 1e6 } else { 1e9 };
                Some(((number - *first) * self.factor * per_second).round() / per_second)
            }
            Origin::Stamp(_) => None,
        }
    }

    /// A count since 1970, or since 1601, shows its unit by its size.
    #[cold]
    fn begin_at(&mut self, number: f64) {
        let mut counts =
            FACTORS.map(|factor| (factor, 0.0)).into_iter().chain([(TICK_S, TICKS_EPOCH_S)]);
        let epoch_s = |(factor, before_s): (f64, f64)| number * factor - before_s;
        let fits = |count: &(f64, f64)| {
            (!self.has_unit || count.0 == self.factor) && EPOCH_S.contains(&epoch_s(*count))
        };
        if let Some(count) = counts.find(fits) {
            (self.factor, self.has_unit) = (count.0, true);
            self.start_epoch_ms = Some((epoch_s(count) * 1e3).round() as i64);
        }
    }

    fn read_spelled(&mut self, text: &str, line: &Line) -> Option<f64> {
        let Some(mut stamp) = Stamp::parse(text) else {
            let number = self.marks.parse(text).ok()?;
            let ratio = match &*number.unit {
                "" => 1.0,
                unit => Channel::Time.unit_factor(unit)? / self.factor,
            };
            self.has_unit |= !number.unit.is_empty();
            return self.read_number(number.value * ratio, line);
        };
        if let Some(date) = self.date.filter(|_| stamp.days.is_none()) {
            stamp.days = days(&line.text(date));
        }
        stamp.seconds += self.fraction_s(line)?;
        self.read_stamp(stamp)
    }

    fn read_stamp(&mut self, stamp: Stamp) -> Option<f64> {
        if self.origin.is_none() {
            let clock = Clock::starting_at(stamp, self.flow, self.zone.clone());
            (self.start_epoch_ms, self.origin) =
                (clock.start_epoch_ms(), Some(Origin::Stamp(clock)));
        }
        match self.origin.as_mut()? {
            Origin::Stamp(clock) => clock.elapsed_s(stamp),
            Origin::Number(_) => None,
        }
    }
}
