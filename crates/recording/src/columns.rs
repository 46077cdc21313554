//! Decides which column is which channel, and in what unit.

use crate::heading::{Heading, compact};
use crate::sheet::Sheet;
use crate::{Channel, Choice, Error, Options, number, quoted};

/// No grinding spindle draws this much, so a column of such numbers is in watts.
const IMPLAUSIBLE_KW: f64 = 400.0;

/// A column that is being read.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Column {
    /// Its name in the header; empty where there is none.
    pub name: String,
    /// Counted from 0.
    pub index: usize,
    /// What it means, where that is known.
    pub channel: Option<Channel>,
    /// The unit that its values are converted from, where one is stated.
    pub unit: Option<&'static str>,
    pub(crate) factor: f64,
    pub(crate) offset: f64,
}

impl Column {
    fn raw(sheet: &Sheet, index: usize, channel: Option<Channel>) -> Self {
        let name = sheet.headings[index].name.clone();
        Self { name, index, channel, unit: None, factor: 1.0, offset: 0.0 }
    }

    /// Whether its values are given in another unit than the file's.
    pub fn is_converted(&self) -> bool {
        self.factor != 1.0 || self.offset != 0.0
    }
}

/// The file's columns, to choose from.
fn listing(sheet: &Sheet) -> String {
    const SHOWN: usize = 24;
    let name = |(at, heading): (usize, &Heading)| match heading.name.as_str() {
        "" => format!("{} (no name)", at + 1),
        name => format!("{} {}", at + 1, quoted(name)),
    };
    let names: Vec<_> = sheet.headings.iter().enumerate().take(SHOWN).map(name).collect();
    let more = sheet.headings.len().saturating_sub(SHOWN);
    names.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

fn ambiguous(sheet: &Sheet, what: &str, columns: &[usize], how: &str) -> Error {
    let names: Vec<_> = columns
        .iter()
        .take(8)
        .map(|at| format!("{} {}", at + 1, quoted(&sheet.headings[*at].name)))
        .collect();
    let cause = format!("{what} could be any of the columns {}", names.join(", "));
    at_header(sheet, Error::new(cause, format!("{how} the column's number.")))
}

fn at_header(sheet: &Sheet, error: Error) -> Error {
    Error { line: sheet.header.as_ref().map(|header| header.number), ..error }
}

fn matching(sheet: &Sheet, test: impl Fn(usize, &Heading) -> bool) -> Vec<usize> {
    (0..sheet.headings.len()).filter(|at| test(*at, &sheet.headings[*at])).collect()
}

/// The column that the user names: exactly, in any spelling, without its unit, or by number.
pub(crate) fn named(sheet: &Sheet, name: &str) -> Result<usize, Error> {
    let typed = compact(name);
    let number = name.trim().parse::<usize>().ok();
    let meaning = Heading::new(name).channel();
    type Test<'a> = &'a dyn Fn(usize, &Heading) -> bool;
    let tests: [Test<'_>; 5] = [
        &|_, heading| heading.name == name.trim(),
        &|at, _| number == Some(at + 1),
        &|_, heading| !typed.is_empty() && compact(&heading.name) == typed,
        &|_, heading| !typed.is_empty() && heading.stem() == typed,
        &|_, heading| meaning.is_some() && heading.channel() == meaning,
    ];
    match tests.iter().map(|test| matching(sheet, test)).find(|found| !found.is_empty()).as_deref()
    {
        Some([only]) => Ok(*only),
        Some(several) => Err(ambiguous(sheet, &quoted(name), several, "Give")),
        None => Err(no_such_column(sheet, name)),
    }
}

pub(crate) fn no_such_column(sheet: &Sheet, name: &str) -> Error {
    let likeness =
        |heading: &Heading| strsim::jaro_winkler(&compact(name), &compact(&heading.name));
    let nearest = sheet.headings.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let hint = nearest.filter(|heading| likeness(heading) > 0.85);
    let hint = hint.map(|h| format!("Did you mean {}? ", quoted(&h.name))).unwrap_or_default();
    let fix = format!("{hint}The columns are {}.", listing(sheet));
    at_header(sheet, Error::new(format!("there is no column {}", quoted(name)), fix))
}

/// The columns whose names say most surely that they are this channel.
pub(crate) fn candidates(sheet: &Sheet, channel: Channel, taken: &[usize]) -> Vec<usize> {
    let rank = |at: usize, heading: &Heading| {
        let in_its_unit = heading.unit(channel).is_some_and(|u| channel.unit_factor(&u).is_some());
        let unclaimed = heading.channel().is_none() && sheet.numeric[at];
        match (heading.rank(channel), channel) {
            _ if taken.contains(&at) => None,
            _ if heading.name.eq_ignore_ascii_case(channel.header()) => Some(0),
            (Some(rank), _) => Some(1 + rank),
            (None, Channel::Power | Channel::Feed | Channel::Time) if unclaimed => {
                match (heading.mentions(channel), in_its_unit) {
                    (true, true) => Some(100),
                    (false, true) if channel == Channel::Power => Some(101),
                    _ => None,
                }
            }
            (None, _) => None,
        }
    };
    let best =
        sheet.headings.iter().enumerate().filter_map(|(at, heading)| rank(at, heading)).min();
    matching(sheet, |at, heading| best.is_some() && rank(at, heading) == best)
}

pub(crate) fn only(
    sheet: &Sheet,
    channel: Channel,
    found: &[usize],
) -> Result<Option<usize>, Error> {
    if found.len() > 1 {
        return Err(ambiguous(
            sheet,
            channel.name(),
            found,
            &format!("Set `{}` to", channel.flag()),
        ));
    }
    Ok(found.first().copied())
}

/// What the user said of a channel's column: `None` for nothing, `Some(None)` to leave it out.
pub(crate) fn chosen(
    sheet: &Sheet,
    options: &Options,
    channel: Channel,
) -> Result<Option<Option<usize>>, Error> {
    match options.channels.get(&channel).and_then(|choice| choice.column.as_deref()) {
        None => Ok(None),
        Some("none") if channel != Channel::Power => Ok(Some(None)),
        Some(name) => named(sheet, name).map(|at| Some(Some(at))),
    }
}

/// The only column of numbers that is left, which must then be the power.
fn lone_signal(sheet: &Sheet, taken: &[usize]) -> Option<usize> {
    let free = |at, heading: &Heading| {
        sheet.numeric[at] && !taken.contains(&at) && heading.channel().is_none()
    };
    match matching(sheet, free)[..] {
        [only] if !counts_rows(sheet, only) => Some(only),
        _ => None,
    }
}

/// Whether a column only ever rises, as a time or an index does and no power can.
fn counts_rows(sheet: &Sheet, column: usize) -> bool {
    let value =
        |line: &crate::source::Line| number::plain(line.cell(column), sheet.marks[column].decimal);
    let values: Vec<f64> = sheet.sample.iter().filter_map(value).collect();
    values.len() > 20 && values.is_sorted_by(|a, b| a < b)
}

/// Every channel that the file has, power first. `taken` holds the columns of time.
pub(crate) fn find_channels(
    sheet: &mut Sheet,
    options: &Options,
    taken: &[usize],
) -> Result<Vec<Column>, Error> {
    let signals = &Channel::ALL[1..];
    let picked: Vec<_> =
        signals.iter().map(|c| chosen(sheet, options, *c)).collect::<Result<_, _>>()?;
    let mut taken = taken.to_vec();
    taken.extend(picked.iter().flatten().flatten());

    let mut columns = Vec::new();
    for (&channel, picked) in signals.iter().zip(picked) {
        let mut index = match picked {
            Some(index) => index,
            None => only(sheet, channel, &candidates(sheet, channel, &taken))?,
        };
        let by_name = picked.is_none() && index.is_some();
        if channel == Channel::Power && index.is_none() {
            index = Some(lone_signal(sheet, &taken).ok_or_else(|| no_power(sheet))?);
        }
        let Some(index) = index else { continue };
        taken.push(index);
        let choice = options.channels.get(&channel).cloned().unwrap_or_default();
        columns.push(convert(sheet, index, channel, &choice, by_name)?);
    }
    Ok(columns)
}

fn no_power(sheet: &Sheet) -> Error {
    let mut fix = format!("Name one with `--power`. The columns are {}.", listing(sheet));
    let whole = |line: &crate::source::Line| !line.cells.as_slice().contains(&b'.');
    if sheet.header.is_none() && sheet.headings.len() == 2 && sheet.sample.iter().all(whole) {
        fix.push_str(" If it is one column with decimal commas, set `--decimal` to `comma`.");
    }
    at_header(sheet, Error::new("no column is known to be the power", fix))
}

/// The columns with these names, each converted only if its header states a unit of its channel.
pub(crate) fn find_named(
    sheet: &Sheet,
    names: &[String],
    taken: &[usize],
) -> Result<Vec<Column>, Error> {
    let column = |name: &String| {
        let meaning = Heading::new(name).channel();
        let index = named(sheet, name).or_else(|error| match meaning {
            Some(Channel::Power) => match candidates(sheet, Channel::Power, taken)[..] {
                [only] => Ok(only),
                [] => lone_signal(sheet, taken).ok_or(error),
                _ => Err(error),
            },
            _ => Err(error),
        })?;
        let heading = &sheet.headings[index];
        let unit_of = |channel: Channel| channel.unit(&compact(&heading.unit(channel)?));
        // `ms` is a time far more often than it is a feed in m/s.
        let by_unit = |c: &Channel| unit_of(*c).is_some_and(|(unit, _)| unit != "m/s");
        let channel = heading
            .channel()
            .or(meaning)
            .or([Channel::Power, Channel::Feed].into_iter().find(by_unit));
        let mut column = Column::raw(sheet, index, channel);
        if let Some((unit, factor)) = channel.and_then(unit_of) {
            (column.unit, column.factor) = (Some(unit), factor);
        }
        Ok(column)
    };
    names.iter().map(column).collect()
}

/// Works out a column's conversion. A column found `by_name` must be in a unit of its channel; one
/// that the user chose, such as a current, may stand in for it.
pub(crate) fn convert(
    sheet: &mut Sheet,
    index: usize,
    channel: Channel,
    choice: &Choice,
    by_name: bool,
) -> Result<Column, Error> {
    let mut column = Column::raw(sheet, index, Some(channel));
    let (scale, offset) = (choice.scale.unwrap_or(1.0), choice.offset.unwrap_or(0.0));
    (column.factor, column.offset) = (scale, offset);
    let units = channel.units();
    let Some(plain) = units.first() else { return Ok(column) };
    let (heading, label, flag) = (&sheet.headings[index], sheet.label(index), channel.flag());
    let scaled = choice.scale.is_some() || choice.offset.is_some();
    if choice.unit.is_none() && !scaled && heading.contradicts_itself(channel) {
        let cause = format!(
            "{label} is also said to be in {}",
            quoted(heading.label().unwrap_or_default())
        );
        return Err(at_header(sheet, Error::new(cause, "Make the name and the unit agree.")));
    }
    let stated = choice.unit.clone().or_else(|| heading.unit(channel).filter(|_| !scaled));
    if let Some((unit, factor)) = stated.as_ref().and_then(|unit| channel.unit(&compact(unit))) {
        (column.unit, column.factor, column.offset) = (Some(unit), scale * factor, offset * factor);
        return Ok(column);
    }
    if let Some(unit) = &choice.unit {
        let cause = format!("{} is not a unit of {}", quoted(unit), channel.name());
        return Err(Error::new(
            cause,
            format!("Set `{flag}-unit` to one of {}.", units.join(", ")),
        ));
    }
    if scaled || channel == Channel::Time {
        return Ok(column);
    }

    let foreign = stated.or_else(|| heading.label().filter(|_| by_name).map(str::to_owned));
    let typed_in_cells = sheet.sample.iter().any(|line| {
        line.cell(index).last().is_some_and(u8::is_ascii_alphabetic)
            && number::is_number(&line.text(index))
    });
    match (foreign, channel) {
        (Some(unit), _) if by_name => {
            let cause = format!("{label} is in {}, which is not one of {}", quoted(&unit), units.join(", "));
            let fix = match channel {
                Channel::Power => "Give the kW that one unit stands for with `--power-scale`.".to_owned(),
                Channel::Feed => "Give the mm/s that one unit stands for with `--feed-scale`, or set `--feed` to `none`.".to_owned(),
                _ => format!("Convert the column, or set `{flag}` to `none`."),
            };
            return Err(at_header(sheet, Error::new(cause, fix)));
        }
        _ if typed_in_cells => {}
        (None, Channel::Power) if typical(sheet, index) > IMPLAUSIBLE_KW => {
            let cause = format!("{label} has no unit, and {} is too much for kW", typical(sheet, index));
            return Err(Error::new(cause, "Set `--power-unit` to W or kW, or give `--power-scale`."));
        }
        (Some(unit), Channel::Power) => sheet.notes.push(format!(
            "{label} is in {} and is read as kW: tau holds, but power, energy and Ks need `--power-scale`",
            quoted(&unit)
        )),
        (_, Channel::Power | Channel::Feed) => sheet.notes.push(format!(
            "{label} is read as the {} in {plain}; if it is not, give `{flag}-unit` or `{flag}-scale`",
            channel.name()
        )),
        _ => {}
    }
    Ok(column)
}

/// The median size of a column's first numbers.
fn typical(sheet: &Sheet, column: usize) -> f64 {
    let read = |line: &crate::source::Line| sheet.marks[column].parse(&line.text(column)).ok();
    let mut sizes: Vec<f64> = sheet.sample.iter().filter_map(read).map(|n| n.value.abs()).collect();
    sizes.sort_by(f64::total_cmp);
    sizes.get(sizes.len() / 2).copied().unwrap_or(0.0)
}
