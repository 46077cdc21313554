//! Decides what a column's numbers are multiplied by.

use crate::column::Column;
use crate::missing::Codes;
use crate::sheet::Sheet;
use crate::words::compact;
use crate::{Channel, Choice, Error, number, quoted};

/// No grinding spindle draws this much, so a column of such numbers is in watts.
const IMPLAUSIBLE_KW: f64 = 400.0;
/// No machine runs at this many percent all the time, so a column of such numbers holds ratios.
const IMPLAUSIBLE_OVERRIDE_PCT: f64 = 2.0;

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
    (column.scale, column.factor, column.offset) = (scale, scale, offset);
    let units = channel.units();
    let Some(plain) = units.first() else { return Ok(column) };
    let (heading, label, flag) = (&sheet.headings[index], sheet.label(index), channel.flag());
    let scaled = choice.scale.is_some() || choice.offset.is_some();
    if choice.unit.is_none() && heading.contradicts_itself(channel) {
        let cause = format!(
            "{label} is also said to be in {}",
            quoted(heading.label().unwrap_or_default())
        );
        return Err(sheet.at_header(Error::new(cause, "Make the name and the unit agree.")));
    }
    let stated = choice.unit.clone().or_else(|| heading.unit(channel));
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

    // Brackets hold `kVA` or `mm/rev`, but also `actual` or `spindle 2`.
    let unit_like = |label: &&str| by_name && (label.chars().count() <= 3 || label.contains('/'));
    let foreign = stated.or_else(|| heading.label().filter(unit_like).map(str::to_owned));
    if let Some(unit) = foreign.as_ref().filter(|_| by_name) {
        let known = units.join(", ");
        let cause = format!("{label} is in {}, which is not one of {known}", quoted(unit));
        let scale = format!("Give the {plain} that one unit stands for with `{flag}-scale`");
        let fix = match channel {
            Channel::Power => format!("{scale}."),
            Channel::Feed | Channel::Position => format!("{scale}, or set `{flag}` to `none`."),
            _ => format!("Convert the column, or set `{flag}` to `none`."),
        };
        return Err(sheet.at_header(Error::new(cause, fix)));
    }
    if channel == Channel::Override
        && !has_units_in_cells(sheet, index)
        && let Some(most) = sizes(sheet, index).last()
        && (f64::MIN_POSITIVE..=IMPLAUSIBLE_OVERRIDE_PCT).contains(most)
    {
        let cause = format!("{label} has no unit, and at most {most} is too little for percent");
        let fix =
            format!("Name it `override [ratio]` or `override [%]`, or set `{flag}` to `none`.");
        return Err(sheet.at_header(Error::new(cause, fix)));
    }
    if matches!(channel, Channel::Power | Channel::Feed) && !has_units_in_cells(sheet, index) {
        let note = assume_plain_unit(sheet, index, channel, foreign)?;
        sheet.notes.push(note);
    }
    Ok(column)
}

fn has_units_in_cells(sheet: &Sheet, column: usize) -> bool {
    sheet.sample.iter().any(|line| {
        line.cell(column).last().is_some_and(u8::is_ascii_alphabetic)
            && number::is_number(&line.text(column))
    })
}

/// The note that goes with a power or a feed whose unit is unstated or `foreign`.
fn assume_plain_unit(
    sheet: &Sheet,
    column: usize,
    channel: Channel,
    foreign: Option<String>,
) -> Result<String, Error> {
    let (label, flag, sizes) = (sheet.label(column), channel.flag(), sizes(sheet, column));
    let size = sizes.get(sizes.len() / 2).copied().unwrap_or(0.0);
    let plain = channel.units().first().copied().unwrap_or_default();
    match (foreign, channel) {
        (None, Channel::Power) if size > IMPLAUSIBLE_KW => Err(Error::new(
            format!("{label} has no unit, and {size:.0} is too much for kW"),
            "Set `--power-unit` to W or kW, or give `--power-scale`.",
        )),
        (Some(unit), Channel::Power) => Ok(format!(
            "{label} is in {} and is read as kW: tau holds, but power, energy and Ks need \
             `--power-scale`",
            quoted(&unit)
        )),
        _ => Ok(format!(
            "{label} is read as the {} in {plain}; if it is not, give `{flag}-unit` or \
             `{flag}-scale`",
            channel.name()
        )),
    }
}

/// The sizes of a column's first numbers, smallest first.
fn sizes(sheet: &Sheet, column: usize) -> Vec<f64> {
    let mut codes = Codes::new(Some(Channel::Power), sheet.numbers(column));
    let mut sizes: Vec<f64> =
        sheet.numbers(column).filter(|n| !codes.is_code(*n)).map(f64::abs).collect();
    sizes.sort_by(f64::total_cmp);
    sizes
}
