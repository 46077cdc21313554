//! One column of time: its unit, and the columns beside it that complete it.

use super::course::Course;
use crate::sheet::Sheet;
use crate::stamp::{DAY_S, Days, Stamp, parse_date};
use crate::{Channel, Error};

/// A number of seconds in this range is a date between 2001 and 2096.
pub(super) const EPOCH_S: std::ops::Range<f64> = 1e9..4e9;
/// From seconds to nanoseconds.
pub(super) const FACTORS: [f64; 4] = [1.0, 1e-3, 1e-6, 1e-9];
/// A spreadsheet's count of days in this range is a date between 1954 and 2119.
const SERIAL_DAYS: std::ops::Range<f64> = 2e4..8e4;
/// WinCC's `Time_ms` is such a count of days, times a million.
const WINCC_DAYS: f64 = 1e-6;
/// Two intervals that differ by less than this share are one.
const SAME_INTERVAL: f64 = 0.02;

/// One way to tell a row's time.
#[derive(Clone, Debug)]
pub(crate) struct TimeColumn {
    pub(crate) index: usize,
    pub(super) date: Option<usize>,
    /// A column with the part of the second that this one lacks, and its factor to seconds.
    pub(super) fraction: Option<(usize, f64)>,
    /// Its numbers count a spreadsheet's days, once multiplied by this.
    pub(super) serial: Option<f64>,
    /// The factor to seconds, where the file shows it in some way.
    pub(super) factor: Option<f64>,
    /// Nothing says that it is the time.
    pub(super) guessed: bool,
    pub(crate) course: Course,
    pub(super) is_stamped: bool,
}

impl TimeColumn {
    pub(super) fn new(sheet: &Sheet, index: usize) -> Self {
        let [stamps, numbers] = [Course::of_stamps, Course::of_numbers].map(|of| of(sheet, index));
        let is_stamped = stamps.values().count() > numbers.values().count();
        let course = if is_stamped { stamps } else { numbers };
        let first = course.values().next().unwrap_or(0.0);
        let factor = (is_stamped.then_some(1.0))
            .or(sheet.headings[index].time_factor())
            .or(FACTORS.into_iter().find(|factor| EPOCH_S.contains(&(first * factor))))
            .or_else(|| factor_by_header(sheet, index, &course));
        Self {
            index,
            date: None,
            fraction: None,
            serial: None,
            factor,
            guessed: false,
            course,
            is_stamped,
        }
    }

    pub(crate) fn is_newest_first(&self) -> bool {
        self.course.is_newest_first()
    }

    pub(super) fn is_counter(&self, sheet: &Sheet) -> bool {
        self.factor.is_none() && sheet.counts_rows(self.index)
    }

    pub(super) fn step_s(&self) -> Option<f64> {
        Some(self.course.step()? * self.factor?)
    }

    pub(super) fn columns(&self) -> impl Iterator<Item = usize> {
        [Some(self.index), self.date, self.fraction.map(|(at, _)| at)].into_iter().flatten()
    }

    /// Joins whole seconds with a column of milliseconds, microseconds or nanoseconds.
    pub(super) fn join_fraction(&mut self, sheet: &Sheet) {
        if self.factor != Some(1.0) || !self.course.is_whole() {
            return;
        }
        for at in (0..sheet.headings.len()).filter(|at| *at != self.index && sheet.numeric[*at]) {
            let heading = &sheet.headings[at];
            // An unnamed one stands right after the time, or is not looked for.
            let stated = heading.time_factor().or(Channel::Time.unit_factor(&heading.stem()));
            if stated.is_none() && at != self.index + 1 {
                continue;
            }
            let parts = Course::of_numbers(sheet, at);
            for factor in FACTORS[1..].iter().copied().filter(|f| stated.is_none_or(|s| s == *f)) {
                let sum = |(whole, part): (&Option<f64>, &Option<f64>)| {
                    Some((*whole)? + (*part)? * factor)
                };
                let joined = Course(self.course.0.iter().zip(&parts.0).map(sum).collect());
                let is_finer = joined.changes() > self.course.changes();
                // Under the wrong factor, or for a count within the second, each new second is a leap.
                let leap = joined.steps().map(f64::abs).fold(0.0, f64::max);
                let is_even = self.course.changes() > 0
                    && joined.step().is_some_and(|step| leap < 5.0 * step);
                let shown = match stated {
                    Some(_) => is_finer || Channel::Time.unit_factor(&heading.name).is_some(),
                    None => is_finer && is_even,
                };
                if shown
                    && joined.runs_one_way()
                    && parts.values().all(|part| (0.0..1.0).contains(&(part * factor)))
                {
                    (self.fraction, self.course) = (Some((at, factor)), joined);
                    return;
                }
            }
        }
    }

    /// Sees whether the numbers count days, as a column of clock times beside them shows.
    pub(super) fn recognise_serial(&mut self, sheet: &Sheet, stamped: &[usize]) {
        let agrees = |to_days: f64, stamps: usize| {
            let apart_s = |(line, number): (&crate::line::Line, &Option<f64>)| {
                let by_clock_s = Stamp::parse(&line.text(stamps))?.seconds;
                let apart_s = ((*number)? * to_days * DAY_S - by_clock_s).rem_euclid(DAY_S);
                Some(apart_s.min(DAY_S - apart_s))
            };
            // The clock times may lack their seconds.
            sheet
                .sample
                .iter()
                .zip(&self.course.0)
                .filter_map(apart_s)
                .all(|apart_s| apart_s <= 60.0)
        };
        let is_wincc = sheet.headings[self.index].name == "Time_ms"
            && sheet.headings.iter().any(|heading| heading.name == "TimeString");
        let first = self.course.values().next().filter(|_| !self.is_stamped).unwrap_or(0.0);
        self.serial = [1.0, WINCC_DAYS].into_iter().find(|to_days| {
            SERIAL_DAYS.contains(&(first * to_days))
                && (is_wincc || stamped.iter().any(|at| agrees(*to_days, *at)))
        });
        self.factor = self.serial.map(|to_days| to_days * DAY_S).or(self.factor);
    }

    /// Fails if a column of clock times shows that the numbers are not in their unit.
    pub(super) fn check_against(
        &self,
        sheet: &Sheet,
        stamps: &Self,
        factor: f64,
    ) -> Result<(), Error> {
        let span =
            |course: &Course| Some((course.values().next_back()? - course.values().next()?).abs());
        let Some((own, clock_s)) = span(&self.course).zip(span(&stamps.course)) else {
            return Ok(());
        };
        // Whole seconds need a few steps to show their pace.
        let telling = stamps.course.changes() >= 4
            && stamps.course.runs_one_way()
            && self.course.runs_one_way();
        if !telling || (0.5..2.0).contains(&(own * factor / clock_s)) {
            return Ok(());
        }
        let cause = format!(
            "{} runs through {:.3} s while {} runs through {clock_s:.3} s",
            sheet.label(self.index),
            own * factor,
            sheet.label(stamps.index)
        );
        Err(sheet.at_header(Error::new(cause, "Name the one that is right with `--time`.")))
    }
}

/// The unit in which a column steps by the interval that the header states.
fn factor_by_header(sheet: &Sheet, index: usize, course: &Course) -> Option<f64> {
    let stated_s = sheet.headings[index..].iter().take(2).find_map(|heading| heading.interval_s)?;
    let step = course.step().filter(|_| course.runs_one_way())?;
    FACTORS.into_iter().find(|factor| same_interval(step * factor, stated_s))
}

pub(super) fn same_interval(a_s: f64, b_s: f64) -> bool {
    (a_s / b_s - 1.0).abs() < SAME_INTERVAL
}

pub(super) fn days(text: &str) -> Option<Days> {
    parse_date(text).or_else(|| Stamp::parse(text)?.days)
}
