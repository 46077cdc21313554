//! Gives each row its time, in seconds from the first row.

use crate::clock::{Clock, Stamp, parse_date};
use crate::columns::{self, Column};
use crate::conversion::convert;
use crate::marks::Marks;
use crate::sheet::Sheet;
use crate::source::Line;
use crate::{Channel, Error, Options, number, quoted};

/// A number of seconds in this range is a date between 2001 and 2096.
const EPOCH_S: std::ops::Range<f64> = 1e9..4e9;
/// About three years.
const LONGEST_S: f64 = 1e8;

/// The columns that tell the time.
#[derive(Default)]
pub(crate) struct TimeColumns {
    /// More than one where each signal has its own, to its left.
    pub(crate) times: Vec<usize>,
    pub(crate) date: Option<usize>,
    /// Nothing says that it is the time, but it stands first and only rises.
    guessed: bool,
}

impl TimeColumns {
    pub(crate) fn find(sheet: &Sheet, options: &Options) -> Result<Self, Error> {
        let first =
            |at: usize| sheet.sample.iter().map(move |l| l.text(at)).find(|t| !t.is_empty());
        let stamp = |at: usize| first(at).and_then(|text| Stamp::parse(&text));
        let all = 0..sheet.headings.len();
        let mut times = match columns::chosen(sheet, options, Channel::Time)? {
            Some(chosen) => chosen.into_iter().collect(),
            None => columns::candidates(sheet, Channel::Time, &[]),
        };
        if times.is_empty() {
            times.extend(all.clone().filter(|at| stamp(*at).is_some()));
            // A workbook shows a plain date as midnight, so the column that moves is the time.
            let moves = |at: &usize| sheet.sample.iter().any(|l| Some(l.text(*at)) != first(*at));
            times =
                times.iter().copied().find(moves).or(times.first().copied()).into_iter().collect();
        }
        let unnamed_first = sheet.headings.len() > 1 && sheet.headings[0].channel().is_none();
        let guessed = times.is_empty() && unnamed_first && columns::counts_rows(sheet, 0);
        times.extend(guessed.then_some(0));
        let names: Vec<&str> = times.iter().map(|at| &*sheet.headings[*at].name).collect();
        if options.rate_hz.is_none() && names.iter().any(|name| *name != names[0]) {
            columns::only(sheet, Channel::Time, &times)?;
        }
        let is_date = |at: &usize| {
            !times.contains(at)
                && matches!(
                    &*sheet.headings[*at].stem(),
                    "date" | "datum" | "day" | "fecha" | "data" | ""
                )
                && first(*at).is_some_and(|text| days(&text).is_some())
        };
        Ok(Self { date: all.clone().find(is_date), times, guessed })
    }

    pub(crate) fn all(&self) -> Vec<usize> {
        self.times.iter().copied().chain(self.date).collect()
    }

    fn of(&self, signal: &Column) -> Option<usize> {
        self.times.iter().rfind(|at| **at < signal.index).or(self.times.first()).copied()
    }
}

fn days(text: &str) -> Option<crate::clock::Days> {
    parse_date(text).or_else(|| Stamp::parse(text)?.days)
}

#[derive(Clone)]
enum Origin {
    /// The first number, in the column's unit.
    Number(f64),
    Stamp(Clock),
}

#[derive(Clone)]
pub(crate) struct Timeline {
    /// `None` where a rate takes its place.
    pub(crate) column: Option<Column>,
    pub(crate) start_epoch_ms: Option<i64>,
    /// The median time between the first samples.
    pub(crate) step_s: Option<f64>,
    rate_hz: f64,
    marks: Marks,
    date: Option<usize>,
    /// The time columns of other signals, which must agree with this one.
    twins: Vec<usize>,
    origin: Option<Origin>,
    rows: u64,
    last_s: f64,
    last_line: u64,
}

impl Timeline {
    pub(crate) fn new(
        sheet: &mut Sheet,
        options: &Options,
        found: &TimeColumns,
        signals: &[Column],
    ) -> Result<Self, Error> {
        let mut timeline = Self {
            column: None,
            start_epoch_ms: sheet.start_epoch_ms,
            step_s: options.rate_hz.map(f64::recip),
            rate_hz: options.rate_hz.unwrap_or(1.0),
            marks: Marks::default(),
            date: found.date,
            twins: Vec::new(),
            origin: None,
            rows: 0,
            last_s: 0.0,
            last_line: 0,
        };
        if let Some(rate_hz) = options.rate_hz {
            if !(1e-3..=1e7).contains(&rate_hz) {
                let cause = format!("{rate_hz} Hz is not a sample rate");
                return Err(Error::new(cause, "Set `--rate-hz` to the rows per second."));
            }
            return Ok(timeline);
        }
        let index = signals.first().map_or(found.times.first().copied(), |first| found.of(first));
        let index = index.ok_or_else(|| {
            let fix =
                "Give the rows per second with `--rate-hz`, or name the column with `--time`.";
            Error::new("no column is known to be the time", fix)
        })?;
        let choice = options.channels.get(&Channel::Time).cloned().unwrap_or_default();
        timeline.column = Some(convert(sheet, index, Channel::Time, &choice, false)?);
        if found.guessed {
            let label = sheet.label(index);
            sheet
                .notes
                .push(format!("{label} is read as the time; if it is not, give `--rate-hz`"));
        }
        timeline.marks = sheet.marks[index];
        timeline.twins =
            signals.iter().filter_map(|s| found.of(s)).filter(|at| *at != index).collect();
        timeline.judge_sample(sheet, index, signals.first())?;
        Ok(timeline)
    }

    /// Reads the first rows on trial, to learn the start and to refuse a time that cannot be right.
    fn judge_sample(
        &mut self,
        sheet: &Sheet,
        index: usize,
        signal: Option<&Column>,
    ) -> Result<(), Error> {
        let mut trial = self.clone();
        let mut times = Vec::new();
        for line in &sheet.sample {
            if let Ok(Some(time_s)) = trial.time_s(line)
                && signal.is_none_or(|signal| !line.cell(signal.index).is_empty())
            {
                times.push(time_s);
            }
        }
        self.start_epoch_ms = trial.start_epoch_ms;
        let mut steps: Vec<f64> = times.windows(2).map(|pair| pair[1] - pair[0]).collect();
        steps.sort_by(f64::total_cmp);
        let Some(&step_s) = steps.get(steps.len().saturating_sub(1) / 2) else { return Ok(()) };
        self.step_s = Some(step_s).filter(|step_s| *step_s > 0.0);

        let label = sheet.label(index);
        let unstated = matches!(trial.origin, Some(Origin::Number(_)))
            && trial.column.as_ref().is_some_and(|column| column.unit.is_none())
            && trial.start_epoch_ms.is_none();
        if step_s == 0.0 && steps.len() >= 10 {
            return Err(Error::new(
                format!("{label} is too coarse: most rows have the same time as the row before"),
                "Export it with more digits, or give the rows per second with `--rate-hz`.",
            ));
        }
        if unstated && step_s > 0.0 && !(5e-6..1.0).contains(&step_s) {
            return Err(Error::new(
                format!("{label} has no unit, and its step of {step_s} is unlikely to be seconds"),
                "Set `--time-unit` to s, ms, us or d, or give the sample rate with `--rate-hz`.",
            ));
        }
        Ok(())
    }

    /// The row's time, or `None` if its cell is empty or marked as unknown.
    pub(crate) fn time_s(&mut self, line: &Line) -> Result<Option<f64>, Error> {
        let Some(column) = &self.column else {
            self.rows += 1;
            return Ok(Some((self.rows - 1) as f64 / self.rate_hz));
        };
        let (index, cell) = (column.index, line.cell(column.index));
        let time_s = match number::plain(cell, self.marks.decimal) {
            Some(number) => self.since_first_number(number),
            None => match &*line.text(index) {
                text if text.is_empty() || number::is_missing(text) => return Ok(None),
                text => self.read_spelled(text, line),
            },
        };
        let shown = || quoted(&line.text(index));
        let time_s = time_s.filter(|time_s| time_s.abs() < LONGEST_S).ok_or_else(|| {
            Error::new(
                format!("{} is not a time like those before it", shown()),
                "Write seconds, a clock time such as 14:03:07.25, or an ISO date and time.",
            )
        })?;
        if time_s < self.last_s {
            return Err(Error::new(
                format!(
                    "time goes back by {:.6} s from line {} to {}",
                    self.last_s - time_s,
                    self.last_line,
                    shown()
                ),
                "Sort the rows by time, split the file here, or give `--rate-hz` instead.",
            ));
        }
        if self.twins.iter().any(|at| !line.cell(*at).is_empty() && line.cell(*at) != cell) {
            let fix = "Export the signals on one time base, or leave the others out.";
            return Err(Error::new("the signals' own time columns disagree", fix));
        }
        (self.last_s, self.last_line) = (time_s, line.number);
        Ok(Some(time_s))
    }

    fn since_first_number(&mut self, number: f64) -> Option<f64> {
        let column = self.column.as_mut()?;
        if self.origin.is_none() {
            // A count since 1970 shows its unit by its size.
            let epoch =
                [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|f| EPOCH_S.contains(&(number * f)));
            column.factor = epoch.filter(|_| column.unit.is_none()).unwrap_or(column.factor);
            if EPOCH_S.contains(&(number * column.factor)) {
                self.start_epoch_ms = Some((number * column.factor * 1e3).round() as i64);
            }
        }
        match self.origin.get_or_insert(Origin::Number(number)) {
            Origin::Number(first) if *first == 0.0 && column.factor == 1.0 => Some(number),
            // Rounding gives the times that a file in seconds from zero would have.
            Origin::Number(first) => {
                let per_second = if self.start_epoch_ms.is_some() { 1e6 } else { 1e9 };
                Some(((number - *first) * column.factor * per_second).round() / per_second)
            }
            Origin::Stamp(_) => None,
        }
    }

    fn read_spelled(&mut self, text: &str, line: &Line) -> Option<f64> {
        let Some(mut stamp) = Stamp::parse(text) else {
            let number = self.marks.parse(text).ok()?;
            let column = self.column.as_ref()?;
            let ratio = match &*number.unit {
                "" => 1.0,
                unit => Channel::Time.unit_factor(unit)? / column.factor,
            };
            return self.since_first_number(number.value * ratio);
        };
        if let Some(date) = self.date.filter(|_| stamp.days.is_none()) {
            stamp.days = days(&line.text(date));
        }
        if self.origin.is_none() {
            self.start_epoch_ms = stamp.epoch_ms();
        }
        match self.origin.get_or_insert_with(|| Origin::Stamp(Clock::starting_at(stamp))) {
            Origin::Stamp(clock) => Some(clock.elapsed_s(stamp)),
            Origin::Number(_) => None,
        }
    }
}
