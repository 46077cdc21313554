//! Decides which column is which channel.

use crate::column::Column;
use crate::conversion::convert;
use crate::heading::Heading;
use crate::missing::is_missing;
use crate::sheet::Sheet;
use crate::words::compact;
use crate::{Channel, Error, Options, number, quoted};

/// A column as a list shows it. Tags have no numbers, since their order is chance.
fn entry(sheet: &Sheet, at: usize) -> String {
    match sheet.headings[at].name.as_str() {
        name if sheet.is_tagged => quoted(name),
        "" => format!("{} (no name)", at + 1),
        name => format!("{} {}", at + 1, quoted(name)),
    }
}

/// The file's columns, to choose from.
fn listing(sheet: &Sheet) -> String {
    const SHOWN: usize = 24;
    let names: Vec<_> = (0..sheet.headings.len()).take(SHOWN).map(|at| entry(sheet, at)).collect();
    let more = sheet.headings.len().saturating_sub(SHOWN);
    names.join(", ") + &if more > 0 { format!(" and {more} more") } else { String::new() }
}

fn ambiguous(sheet: &Sheet, what: &str, columns: &[usize], how: &str) -> Error {
    let names: Vec<_> = columns.iter().take(8).map(|at| entry(sheet, *at)).collect();
    let cause = format!("{what} could be any of the {}s {}", sheet.noun(), names.join(", "));
    let which = if sheet.is_tagged { "one tag's name" } else { "the column's number" };
    sheet.at_header(Error::new(cause, format!("{how} {which}.")))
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
    let tests: [Test<'_>; 6] = [
        &|_, heading| heading.name == name.trim(),
        &|at, _| !sheet.is_tagged && number == Some(at + 1),
        &|_, heading| !typed.is_empty() && compact(&heading.name) == typed,
        &|_, heading| {
            !typed.is_empty() && heading.aliases.iter().any(|alias| compact(alias) == typed)
        },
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
    let fix = format!("{hint}The {}s are {}.", sheet.noun(), listing(sheet));
    sheet.at_header(Error::new(format!("there is no {} {}", sheet.noun(), quoted(name)), fix))
}

/// Ranks from here on are guesses: the name is not one that the channel goes by.
const GUESS: usize = 100;

/// How surely a column is this channel: 0 is the surest.
fn rank(sheet: &Sheet, at: usize, channel: Channel) -> Option<usize> {
    let (heading, numeric) = (&sheet.headings[at], sheet.numeric[at]);
    if heading.name.eq_ignore_ascii_case(channel.header()) {
        return Some(0);
    }
    if let Some(rank) = heading.rank(channel) {
        let minor = matches!(
            channel,
            Channel::Override
                | Channel::Position
                | Channel::SpindleRpm
                | Channel::Vibration
                | Channel::Feature
        );
        let worded = !numeric
            && sheet.sample.iter().any(|line| {
                !line.cell(at).is_empty()
                    && !is_missing(&line.text(at))
                    && !number::is_number(&line.text(at))
            });
        // A power meter's `Position` is the number of the row.
        let is_count = channel == Channel::Position && sheet.counts_rows(at);
        return (!(minor && worded || is_count)).then_some(1 + rank);
    }
    let in_its_unit =
        heading.unit(channel).is_some_and(|unit| channel.unit_factor(&unit).is_some());
    let guess = match channel {
        _ if heading.channel().is_some() => None,
        Channel::Stage => heading.ends_with(channel).then_some(0),
        // A `Cycle time` is a duration.
        Channel::Time => (heading.mentions(channel) && only_rises(sheet, at)).then_some(0),
        Channel::Power | Channel::Feed if numeric => {
            let signs = [
                in_its_unit && heading.mentions(channel),
                heading.ends_with(channel),
                in_its_unit && channel == Channel::Power,
            ];
            signs.iter().position(|sign| *sign)
        }
        _ => None,
    };
    guess.map(|guess| GUESS + guess)
}

/// The columns whose names say most surely that they are this channel.
pub(crate) fn candidates(sheet: &Sheet, channel: Channel, taken: &[usize]) -> Vec<usize> {
    let free = (0..sheet.headings.len()).filter(|at| !taken.contains(at));
    let ranked: Vec<_> = free.filter_map(|at| Some((rank(sheet, at, channel)?, at))).collect();
    let best = ranked.iter().map(|(rank, _)| *rank).min();
    ranked.into_iter().filter(|(rank, _)| Some(*rank) == best).map(|(_, at)| at).collect()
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
        sheet.numeric[at]
            && !taken.contains(&at)
            && heading.channel().is_none()
            && !sheet.counts_rows(at)
    };
    match matching(sheet, free)[..] {
        [only] if !only_rises(sheet, only) => Some(only),
        _ => None,
    }
}

/// Whether a column only ever rises, as a time or an index does and no power can.
pub(crate) fn only_rises(sheet: &Sheet, column: usize) -> bool {
    let value =
        |line: &crate::line::Line| number::plain(line.cell(column), sheet.marks[column].decimal);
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
    // Column 1 is easily taken for a logger's channel 1.
    for (channel, index) in signals.iter().zip(&picked).filter(|_| options.rate_hz.is_none()) {
        if let Some(index) = index.flatten().filter(|index| taken.contains(index)) {
            let cause = format!("{} is the time, not the {}", sheet.label(index), channel.name());
            let fix = format!("Set `{}` to another of {}.", channel.flag(), listing(sheet));
            return Err(sheet.at_header(Error::new(cause, fix)));
        }
    }
    let mut taken = taken.to_vec();
    taken.extend(picked.iter().flatten().flatten());

    let (mut columns, mut lacking) = (Vec::new(), Vec::new());
    for (&channel, picked) in signals.iter().zip(picked) {
        let mut index = match picked {
            Some(index) => index,
            None => only(sheet, channel, &candidates(sheet, channel, &taken))?,
        };
        let by_name = picked.is_none() && index.is_some();
        if channel == Channel::Power && index.is_none() {
            index = Some(lone_signal(sheet, &taken).ok_or_else(|| no_power(sheet))?);
        }
        let Some(index) = index else {
            lacking.extend(
                Some(channel)
                    .filter(|c| picked.is_none() && matches!(c, Channel::Stage | Channel::Feed)),
            );
            continue;
        };
        if by_name && rank(sheet, index, channel) >= Some(GUESS) {
            let (label, name, flag) = (sheet.label(index), channel.name(), channel.flag());
            sheet
                .notes
                .push(format!("{label} is taken for the {name}; if it is not, set `{flag}`"));
        }
        taken.push(index);
        let choice = options.channels.get(&channel).cloned().unwrap_or_default();
        columns.push(convert(sheet, index, channel, &choice, by_name)?);
    }
    sheet.notes.extend(overlooked(sheet, &taken, &lacking));
    Ok(columns)
}

/// A note for when a stage or a feed may be in the file under a name that does not show it.
fn overlooked(sheet: &Sheet, taken: &[usize], lacking: &[Channel]) -> Option<String> {
    let unread = matching(sheet, |at, heading| {
        !taken.contains(&at)
            && heading.channel().is_none()
            && !sheet.counts_rows(at)
            && (sheet.header.is_none() || !heading.name.is_empty())
    });
    let names: Vec<_> = lacking.iter().map(|channel| channel.name()).collect();
    let flags: Vec<_> = lacking.iter().map(|channel| format!("`{}`", channel.flag())).collect();
    let first = sheet.label(*unread.first().filter(|_| !lacking.is_empty())?);
    let more =
        if unread.len() > 1 { format!(" and {} more are", unread.len() - 1) } else { " is".into() };
    Some(format!(
        "no {} was found, and {first}{more} not read: see {}",
        names.join(" or "),
        flags.join(" and ")
    ))
}

fn no_power(sheet: &Sheet) -> Error {
    let mut fix = format!("Name one with `--power`. The {}s are {}.", sheet.noun(), listing(sheet));
    let whole = |line: &crate::line::Line| line.cells.bytes().all(|byte| byte != b'.');
    if !sheet.is_tagged
        && sheet.header.is_none()
        && sheet.headings.len() == 2
        && sheet.sample.iter().all(whole)
    {
        fix.push_str(" If it is one column with decimal commas, set `--decimal` to `comma`.");
    }
    sheet.at_header(Error::new(format!("no {} is known to be the power", sheet.noun()), fix))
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
