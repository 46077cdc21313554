//! Long tables, which have a row for each value and name its tag beside it.
//!
//! One is known by the names of its columns, or by a column of text whose values take turns. Each
//! tag then becomes a column of its own, so that no two can be mixed.

use std::collections::HashSet;

use crate::line::Line;
use crate::quality::{Quality, vetted};
use crate::sheet::Sheet;
use crate::stamp::Stamp;
use crate::tags::Tags;
use crate::time::{Course, Order, TimeColumns, Timeline};
use crate::walk::Walk;
use crate::{Error, Options, columns, quoted};

/// Names that a column has only if it holds tags, the surest first.
const TAG_NAMES: &str = "field tag tagname varname variablename variable dataitemname dataitem \
    dataitemid signal signalname pointname itemid nodeid metric parameter";
/// Names that a column of tags may have, and other columns too.
const KEY_NAMES: &str = "name channel item point key sensor measurement entityid topic address \
    tagid tagindex valueid id machine device host asset";
const VALUE_NAMES: &str =
    "value varvalue val v realvalue floatvalue reading payload wert messwert valeur valor";
/// Text that may change from row to row of one tag.
const REMARK_NAMES: &str = "comment comments description annotation annotations remark note marker \
    flags type datatype result user";
/// WinCC marks a stop of its runtime, and its count of rows, with tags that begin so.
const MARK_TAG: &[u8] = b"$RT_";
/// A step below this share of the usual one shows that a row of another tag was slipped in.
const SHORT_STEP: f64 = 0.75;

fn rank(names: &str, sheet: &Sheet, at: usize) -> Option<usize> {
    let stem = sheet.headings[at].stem();
    names.split(' ').position(|name| name == stem)
}

fn distinct(sheet: &Sheet, at: usize) -> usize {
    sheet.sample.iter().map(|line| line.cell(at)).collect::<HashSet<_>>().len()
}

/// Whether a column's values take turns, as tags do and as the stages of a cycle do not: they come
/// back, and either change with most rows or change where time takes a short step.
fn takes_turns(sheet: &Sheet, at: usize, times: Option<&Course>) -> bool {
    let cell = |row: usize| sheet.sample[row].cell(at);
    let rows = sheet.sample.len();
    let changes: Vec<usize> = (1..rows).filter(|row| cell(*row) != cell(row - 1)).collect();
    let usual = times.and_then(Course::step).unwrap_or(0.0);
    let is_short = |row: &&usize| {
        let step = times.and_then(|times| Some((times.0[**row]? - times.0[**row - 1]?).abs()));
        step.is_some_and(|step| step < SHORT_STEP * usual)
    };
    let is_filled = (0..rows).filter(|row| cell(*row).is_empty()).count() * 10 <= rows;
    let comes_back = changes.len() >= distinct(sheet, at) && distinct(sheet, at) * 2 <= rows;
    is_filled
        && comes_back
        && (changes.len() * 2 > rows || changes.iter().filter(is_short).count() * 3 > changes.len())
}

/// Which column of a long table is which.
pub(crate) struct Long {
    /// Together they name a row's tag. The first is its own name.
    keys: Vec<usize>,
    /// With more than one, or one that has a signal's name, each key has a tag for each.
    values: Vec<usize>,
    /// Signals that stand beside every tag's rows, such as the part's number.
    shared: Vec<usize>,
    unit: Option<usize>,
    quality: Option<Quality>,
}

impl Long {
    /// `asked` are the names of the signals that the user wants. One that is a column's makes that
    /// column a signal, and one that is none may be a tag.
    pub(crate) fn find(sheet: &Sheet, times: &TimeColumns, asked: &[String]) -> Option<Self> {
        let asked: Vec<_> = asked.iter().map(|name| columns::named(sheet, name).ok()).collect();
        let is_stamped = |at: usize| {
            sheet.sample.iter().take(3).any(|line| Stamp::parse(&line.text(at)).is_some())
        };
        let mut free: Vec<usize> = (0..sheet.headings.len())
            .filter(|at| !times.taken.contains(at) && !is_stamped(*at))
            .collect();
        let quality = free.iter().find_map(|at| Quality::at(sheet, *at, true));
        let unit = free.iter().copied().find(|at| sheet.headings[*at].holds_units());
        free.retain(|at| Some(*at) != unit && quality.is_none_or(|quality| quality.index != *at));
        free.retain(|at| rank(REMARK_NAMES, sheet, *at).is_none());
        free.retain(|at| rank(VALUE_NAMES, sheet, *at).is_some() || !sheet.counts_rows(*at));
        let (signals, mut free): (Vec<_>, Vec<_>) = free.into_iter().partition(|at| {
            let is_named_text = !sheet.numeric[*at] && asked.contains(&Some(*at));
            sheet.headings[*at].channel().is_some()
                || (is_named_text && rank(VALUE_NAMES, sheet, *at).is_none())
        });

        let value = free
            .iter()
            .copied()
            .filter(|at| rank(VALUE_NAMES, sheet, *at).is_some())
            .max_by_key(|at| sheet.numeric[*at]);
        free.retain(|at| {
            Some(*at) != value && sheet.sample.iter().any(|line| !line.cell(*at).is_empty())
        });
        let repeats = |at: usize| distinct(sheet, at) * 2 <= sheet.sample.len();
        let named = |names: &str| {
            let fitting = free.iter().copied().filter(|at| !sheet.numeric[*at] || repeats(*at));
            fitting.filter_map(|at| Some((rank(names, sheet, at)?, at))).min().map(|(_, at)| at)
        };
        let course = times.own.first().map(|time| &time.course);
        let turning = |at: &usize| takes_turns(sheet, *at, course);
        let (tag, key) = (
            named(TAG_NAMES).filter(|at| !sheet.numeric[*at] || value.is_some()),
            named(KEY_NAMES),
        );
        // With no name to go by, only a table with one column of values can be a long one.
        let lone_value = signals.is_empty() && (value.is_some() || free.len() == 2);
        let by_turns = || {
            free.iter()
                .copied()
                .filter(|at| !sheet.numeric[*at] && lone_value)
                .max_by_key(|at| (turning(at), std::cmp::Reverse(distinct(sheet, *at))))
                .filter(|at| turning(at) || asked.contains(&None))
        };
        let by_name = |at: &usize| value.is_some() || (lone_value && tag.is_some()) || turning(at);
        let first = tag.or(key).filter(by_name).or_else(by_turns)?;

        // InfluxDB has its tags, of whatever kind, after the field.
        let is_influx = sheet.headings[first].name == "_field";
        let is_key = |at: &usize| {
            let listed = rank(KEY_NAMES, sheet, *at).or(rank(TAG_NAMES, sheet, *at)).is_some();
            (is_influx && *at > first)
                || (repeats(*at) && (listed || (value.is_some() && !sheet.numeric[*at])))
        };
        free.retain(|at| *at != first);
        let (others, rest): (Vec<_>, Vec<_>) = free.into_iter().partition(is_key);
        let keys = [first].into_iter().chain(others).collect();
        let (values, shared) = match value {
            Some(value) => (vec![value], signals),
            None => (
                rest.into_iter()
                    .filter(|at| lone_value || sheet.numeric[*at])
                    .chain(signals)
                    .collect(),
                Vec::new(),
            ),
        };
        (!values.is_empty()).then_some(Self { keys, values, shared, unit, quality })
    }

    /// Reads the whole table, and puts its tags in place of its columns.
    pub(crate) fn pivot(
        &self,
        sheet: &mut Sheet,
        options: &Options,
        times: &TimeColumns,
    ) -> Result<(), Error> {
        let newest_first = times.own.first().is_some_and(|time| time.is_newest_first());
        let stated_s = sheet.headings[self.values[0]].interval_s.filter(|_| times.own.is_empty());
        let step_s =
            options.rate_hz.map(f64::recip).or(stated_s).map(|s| if newest_first { -s } else { s });
        let mut timeline = match (step_s, times.own.first()) {
            (Some(_), _) => None,
            (None, Some(time)) => Some(Timeline::new(sheet, options, time, true, None)?),
            (None, None) => {
                let fix = "Name its column of time with `--time`.";
                return Err(sheet.at_header(Error::new(
                    "the table has tags and values, and no known time",
                    fix,
                )));
            }
        };
        let headings = sheet.headings.clone();
        let own_names = self.values.len() > 1 || headings[self.values[0]].channel().is_some();
        let names = |line: &Line, column: usize| {
            let heading = &headings[column];
            let mut parts: Vec<String> =
                self.keys.iter().map(|at| line.text(*at).into_owned()).collect();
            // A field that is only called `value` leaves it to its measurement to name it.
            if parts.len() > 1 && parts[0] == "value" {
                parts.swap(0, 1);
            }
            let mut aliases = vec![heading.name.clone(), (column + 1).to_string()];
            aliases.extend(parts[0].rsplit(['/', '\\', ':', '.']).next().map(str::to_owned));
            aliases.extend(heading.aliases.iter().cloned());
            parts.splice(..0, own_names.then(|| heading.name.clone()));
            (parts, aliases)
        };
        let (mut tags, mut order, mut key) =
            (Tags::new(newest_first), Order::sorting(), Vec::new());
        let mut last_shared = vec![Vec::new(); self.shared.len()];
        Walk::all(sheet, |line| {
            if line.cell(self.keys[0]).starts_with(MARK_TAG) {
                return Ok(false);
            }
            // A footer has no time, and must not become a tag.
            if let Some(timeline) = timeline.as_mut() {
                timeline.time_s(line)?;
            }
            let mut row_s = None;
            for &column in self.values.iter().filter(|at| !line.cell(**at).is_empty()) {
                key.clear();
                key.extend(column.to_le_bytes());
                self.keys.iter().for_each(|at| key.extend(line.cell(*at).iter().chain(&[0])));
                let tag = tags.tag(&key, || names(line, column))?;
                row_s = match &mut timeline {
                    Some(timeline) => order.time_s(timeline, tag, line)?,
                    None => step_s.map(|step_s| tags.samples(tag) as f64 * step_s),
                };
                let Some(time_s) = row_s else { break };
                let unit =
                    self.unit.map_or(headings[column].label().unwrap_or_default().into(), |at| {
                        line.text(at)
                    });
                if !tags.set_unit(tag, &unit) {
                    let cause = format!(
                        "the unit of {} changes to {}",
                        quoted(&line.text(self.keys[0])),
                        quoted(&unit)
                    );
                    return Err(Error::new(cause, "Split the file here."));
                }
                tags.push(tag, time_s, line.number, vetted(line, column, self.quality))?;
            }
            let Some(time_s) = row_s else { return Ok(false) };
            for (&column, last) in self.shared.iter().zip(&mut last_shared) {
                if line.cell(column) != last {
                    line.cell(column).clone_into(last);
                    let tag = tags.tag(&column.to_le_bytes(), || {
                        (vec![headings[column].name.clone()], Vec::new())
                    })?;
                    tags.push(tag, time_s, line.number, last)?;
                }
            }
            Ok(true)
        })?;
        sheet.notes.extend(order.notes());
        sheet.start_epoch_ms = timeline.and_then(|timeline| timeline.start_epoch_ms);
        sheet.become_tags(tags.finish()?, sheet.marks[self.values[0]], options);
        Ok(())
    }
}
