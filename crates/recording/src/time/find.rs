//! Decides which columns tell the time.
//!
//! A column may be the time by its name, by holding clock times, by a unit of time, by counting from
//! 1970, or, last of all, by standing first and running one way. Of those, the first is taken unless
//! a later one is much finer. A row counter is taken only when nothing else could be.

use super::column::{TimeColumn, days, same_interval};
use crate::columns;
use crate::heading::Heading;
use crate::sheet::Sheet;
use crate::stamp::Stamp;
use crate::words::compact;
use crate::{Channel, Error, Options};

/// Fewer values may run one way by chance.
const CHANGES_OF_A_GUESS: usize = 20;
const DATE_NAMES: [&str; 6] = ["date", "datum", "day", "fecha", "data", ""];
const COUNTER_NAMES: &str = "sample samples sampleno samplenumber index idx no nr n row line count \
    counter number record scan point seq sequence id position pos";

/// The columns that tell the time.
#[derive(Default)]
pub(crate) struct TimeColumns {
    /// From left to right. There are several where signals have their own.
    pub(crate) own: Vec<TimeColumn>,
    /// Every column that tells the time in some way, and so is no signal.
    pub(crate) taken: Vec<usize>,
    /// A column that only counts the rows, where none tells the time.
    pub(crate) counter: Option<usize>,
}

impl TimeColumns {
    pub(crate) fn find(sheet: &Sheet, options: &Options) -> Result<Self, Error> {
        let first =
            |at: usize| sheet.sample.iter().map(move |l| l.text(at)).find(|t| !t.is_empty());
        let all = 0..sheet.headings.len();
        let stamped: Vec<_> = all
            .clone()
            .filter(|at| first(*at).is_some_and(|t| Stamp::parse(&t).is_some()))
            .collect();
        let described = |at: usize| {
            let mut column = TimeColumn::new(sheet, at);
            column.recognise_serial(sheet, &stamped);
            column.join_fraction(sheet);
            column
        };
        let mut by_format: Vec<_> =
            sheet.headings.iter().filter_map(|heading| heading.timed_by).collect();
        by_format.sort_unstable();
        by_format.dedup();
        let mut found = match columns::chosen(sheet, options, Channel::Time)? {
            Some(chosen) => {
                Self { own: chosen.into_iter().map(described).collect(), ..Self::default() }
            }
            None if !by_format.is_empty() => {
                Self { own: by_format.into_iter().map(described).collect(), ..Self::default() }
            }
            None => Self::choose(sheet, options, &stamped, described)?,
        };
        let is_date = |at: &usize| {
            found.own.iter().all(|time| time.index != *at)
                && DATE_NAMES.contains(&&*sheet.headings[*at].stem())
                && first(*at).is_some_and(|text| days(&text).is_some())
        };
        let date = all.clone().find(is_date);
        for time in &mut found.own {
            time.date = date;
            found.taken.extend(time.columns());
        }
        Ok(found)
    }

    fn choose(
        sheet: &Sheet,
        options: &Options,
        stamped: &[usize],
        described: impl Fn(usize) -> TimeColumn,
    ) -> Result<Self, Error> {
        let named = columns::candidates(sheet, Channel::Time, &[]);
        let all = 0..sheet.headings.len();
        let also_named =
            all.clone().filter(|at| sheet.headings[*at].channel() == Some(Channel::Time));
        let mut order: Vec<usize> = Vec::new();
        let unnamed =
            all.clone().filter(|at| sheet.numeric[*at] && sheet.headings[*at].channel().is_none());
        for at in
            named.iter().copied().chain(also_named).chain(stamped.iter().copied()).chain(unnamed)
        {
            order.extend((!order.contains(&at)).then_some(at));
        }
        let mut columns: Vec<TimeColumn> = order.into_iter().map(described).collect();
        let fractions: Vec<_> =
            columns.iter().filter_map(|time| time.fraction).map(|(at, _)| at).collect();
        columns.retain(|time| !fractions.contains(&time.index));

        // Only counters and text may stand before a column that is taken by its place alone.
        let leading = all.clone().find(|at| sheet.numeric[*at] && !sheet.counts_rows(*at));
        let is_named = |time: &TimeColumn| {
            named.contains(&time.index) || sheet.headings[time.index].channel().is_some()
        };
        let counter = columns
            .iter()
            .find(|time| time.is_counter(sheet) && (is_named(time) || time.index == 0))
            .cloned();
        columns.retain_mut(|time| {
            let heading = &sheet.headings[time.index];
            let shown = is_named(time) || time.is_stamped;
            let stated = heading.time_factor().is_some();
            time.guessed = !shown && !stated;
            // Rows of a long table may share a time. In any other, a guess must move with each.
            let steady = time.course.changes() > CHANGES_OF_A_GUESS
                && (sheet.numeric.contains(&false)
                    || time.course.changes() == time.course.steps().count());
            let placed = leading == Some(time.index) && sheet.headings.len() > 1;
            // A row counter steps by a header's interval of 1 ms as well as a time does.
            let dated = time.factor.is_some() && !sheet.counts_rows(time.index);
            let could_be = time.course.runs_one_way() && (stated || (steady && (placed || dated)));
            !time.is_counter(sheet) && (shown || could_be)
        });

        let finest = columns.iter().map(|time| time.course.changes()).max().unwrap_or(0);
        let Some(lead) = columns.iter().find(|time| time.course.changes() * 2 >= finest) else {
            let unit_given =
                options.channels.get(&Channel::Time).is_some_and(|time| time.unit.is_some());
            let is_time = |time: &TimeColumn| {
                unit_given
                    && !COUNTER_NAMES
                        .split(' ')
                        .any(|name| name == compact(&sheet.headings[time.index].name))
            };
            let at = counter.as_ref().map(|counter| counter.index);
            return Ok(Self {
                own: counter.filter(is_time).into_iter().collect(),
                taken: at.into_iter().collect(),
                counter: at,
            });
        };
        let mut own: Vec<_> = columns
            .iter()
            .filter(|time| time.index == lead.index || is_own_time(sheet, lead, time))
            .cloned()
            .collect();
        own.sort_by_key(|time| time.index);
        if options.rate_hz.is_none() {
            let is_rival = |time: &&TimeColumn| {
                named.contains(&time.index) && time.course.changes() * 2 >= finest
            };
            let rivals: Vec<_> = columns.iter().filter(is_rival).map(|time| time.index).collect();
            if rivals.iter().any(|at| own.iter().all(|time| time.index != *at)) {
                columns::only(sheet, Channel::Time, &rivals)?;
            }
            let unit = options
                .channels
                .get(&Channel::Time)
                .and_then(|time| Channel::Time.unit_factor(time.unit.as_ref()?));
            if let Some(factor) =
                unit.or(lead.factor).filter(|_| !lead.is_stamped && lead.serial.is_none())
            {
                columns
                    .iter()
                    .filter(|time| time.is_stamped)
                    .try_for_each(|stamps| lead.check_against(sheet, stamps, factor))?;
            }
        }
        let taken =
            columns.iter().filter(|time| !time.guessed).flat_map(TimeColumn::columns).collect();
        Ok(Self { own, taken, counter: None })
    }

    /// Which of `own` times this signal. It is the one that the format or the header's intervals
    /// name, or else the nearest on the side where the table has them.
    pub(crate) fn of(&self, sheet: &Sheet, signal: usize) -> Option<usize> {
        let heading = &sheet.headings[signal];
        let mut places: Vec<usize> = (0..self.own.len()).collect();
        let narrowed = |places: &mut Vec<usize>, fits: &dyn Fn(&TimeColumn) -> bool| {
            if places.iter().any(|at| fits(&self.own[*at])) {
                places.retain(|at| fits(&self.own[*at]));
            }
        };
        narrowed(&mut places, &|time| heading.timed_by == Some(time.index));
        narrowed(&mut places, &|time| {
            time.step_s().zip(heading.interval_s).is_some_and(|(a, b)| same_interval(a, b))
        });
        let times_follow =
            self.own.last().is_some_and(|last| last.index + 1 == sheet.headings.len());
        narrowed(&mut places, &|time| (time.index > signal) == times_follow);
        places.into_iter().min_by_key(|at| self.own[*at].index.abs_diff(signal))
    }
}

/// Whether a second column of time is some signals' own, and not the first in another form. It is
/// if it has the first one's name, less numbers and the names of the signals, or another step.
fn is_own_time(sheet: &Sheet, lead: &TimeColumn, other: &TimeColumn) -> bool {
    let residue = |at: usize| -> Vec<&String> {
        let beside = [at.checked_sub(1), Some(at + 1)]
            .into_iter()
            .flatten()
            .filter_map(|at| sheet.headings.get(at));
        let of_signals: Vec<_> = beside.flat_map(Heading::words).collect();
        let tells = |word: &&String| !of_signals.contains(word) && word.parse::<u32>().is_err();
        sheet.headings[at].words().iter().filter(tells).collect()
    };
    let apart = lead.index.abs_diff(other.index) > 1;
    let alike = !other.guessed
        && residue(lead.index) == residue(other.index)
        && lead.factor == other.factor;
    let paced_otherwise =
        lead.step_s().zip(other.step_s()).is_some_and(|(a, b)| !same_interval(a, b))
            && other.course.runs_one_way()
            && other.course.changes() == other.course.steps().count()
            && (sheet.headings[other.index].mentions(Channel::Time) || other.is_stamped);
    let same_name = sheet.headings[lead.index].name == sheet.headings[other.index].name;
    lead.is_stamped == other.is_stamped
        && (paced_otherwise || (apart && alike) || (same_name && !other.guessed))
}
