//! A TDMS file's channels as columns, each after its time.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::bytes::{Bytes, Datum, Kind};
use super::cursor::Cursor;
use super::scaling::{Properties, Scaling};
use super::segments::Segments;
use crate::heading::Heading;
use crate::line::Line;
use crate::source::input::Input;
use crate::source::opened::{Opened, Source};
use crate::{Channel, Error, quoted};

/// How much of a piped or packed file is copied.
const MAX_COPIED_BYTES: u64 = 16 << 30;

/// The times of a waveform.
#[derive(Clone, Copy, PartialEq)]
struct Axis {
    first_s: f64,
    step_s: f64,
}

struct Found {
    object: usize,
    group: String,
    heading: Heading,
    scaling: Scaling,
    /// Its `first_s` counts from `start_ns`.
    axis: Option<Axis>,
    start_ns: Option<i128>,
    is_time: bool,
}

enum Column {
    Time(Axis),
    /// With no cursor once it has ended, or is not wanted.
    Values(Option<Box<Cursor>>, Scaling),
}

/// The group and the name in `/'group'/'name'`, where an apostrophe is doubled.
fn split_path(path: &str) -> Option<[String; 2]> {
    let (group, name) = path.strip_prefix("/'")?.strip_suffix('\'')?.split_once("'/'")?;
    Some([group, name].map(|part| part.replace("''", "'")))
}

/// Walks the file once for its channels. What cannot be read is left out with a note.
fn find_channels(mut segments: Segments, notes: &mut Vec<String>) -> Result<Vec<Found>, Error> {
    let mut properties = BTreeMap::<usize, Properties>::new();
    let mut kinds = BTreeMap::new();
    while segments.advance(&mut |object, name, value| {
        properties.entry(object).or_default().set(name, value)
    })? {
        kinds.extend(segments.channels());
    }
    if segments.cut_short {
        notes.push(
            "the file is cut short, as after a power cut, and is read as far as it goes".into(),
        );
    }
    let paths = &segments.paths;
    let names: Vec<_> = paths.iter().map(|path| split_path(path)).collect();
    let (none, mut found) = (Properties::default(), Vec::new());
    for (object, kind) in kinds {
        let Some([group, name]) = &names[object] else { continue };
        let own = properties.get(&object).unwrap_or(&none);
        let of_path =
            |path: String| properties.get(&paths.iter().position(|other| *other == path)?);
        let above = [format!("/'{}'", group.replace('\'', "''")), "/".into()]
            .into_iter()
            .filter_map(of_path);
        let x_unit = own.text("wf_xunit_string").filter(|unit| !unit.is_empty());
        let read = match (
            Scaling::of([own].into_iter().chain(above)),
            x_unit.map_or(Some(1.0), |unit| Channel::Time.unit_factor(unit)),
        ) {
            _ if matches!(kind, Kind::Other(_)) => Err("its kind of number is not read".to_owned()),
            (Err(scale), _) => Err(format!("its scale {} is not applied here", quoted(&scale))),
            (_, None) => Err("its X axis is not time".to_owned()),
            (Ok(scaling), Some(to_s)) => Ok((scaling, to_s)),
        };
        let Ok((scaling, to_s)) =
            read.map_err(|why| notes.push(format!("channel {} is left out: {why}", quoted(name))))
        else {
            continue;
        };
        let path = format!("{group}/{name}");
        let is_unique = names.iter().flatten().filter(|[_, other]| other == name).count() == 1;
        let mut heading = Heading::qualified(if is_unique { name } else { &path }, name);
        heading.set_unit(own.text("unit_string").unwrap_or_default());
        heading.aliases.push(path);
        let first_s = own.number("wf_start_offset").filter(|x| x.is_finite()).unwrap_or(0.0) * to_s;
        let step_s =
            own.number("wf_increment").map(|x| x * to_s).filter(|s| (1e-12..1e9).contains(s));
        let start_ns = match own.get("wf_start_time") {
            // A waveform with no start has LabVIEW's time 0.
            Some(Datum::Time(start)) => Some(start.as_nanosecond()).filter(|ns| *ns > 0),
            _ => None,
        };
        let is_time = kind == Kind::Time || heading.channel() == Some(Channel::Time);
        let axis = step_s.map(|step_s| Axis { first_s, step_s });
        found.push(Found {
            object,
            group: group.clone(),
            heading,
            scaling,
            axis,
            start_ns,
            is_time,
        });
    }
    Ok(found)
}

pub(in crate::source) fn open(input: Input) -> Result<Opened, Error> {
    let (file, size) = input.into_file(MAX_COPIED_BYTES)?;
    let (file, mut notes) = (Arc::new(file), Vec::new());
    let mut found = find_channels(Segments::new(Bytes::new(file.clone()), size), &mut notes)?;
    if found.is_empty() {
        let why = notes.iter().map(|note| format!("; {note}")).next_back().unwrap_or_default();
        return Err(Error::new(
            format!("the TDMS file has no channel to read{why}"),
            "Save the signals in it as plain numbers.",
        ));
    }
    // A group's own channel of time comes first in it, and goes before its waveforms' axes, which
    // LabVIEW fills with a step of 1 where it knows no better.
    let groups: Vec<_> = found.iter().map(|channel| channel.group.clone()).collect();
    found.sort_by_key(|channel| {
        (groups.iter().position(|group| *group == channel.group), !channel.is_time)
    });
    let has_times = found.iter().any(|channel| channel.is_time || channel.axis.is_some());
    let start_ns = found.iter().filter_map(|channel| channel.start_ns).min();

    let (mut headings, mut columns) = (Vec::new(), Vec::new());
    let mut group_time: Option<(String, usize)> = None;
    for Found { object, group, mut heading, scaling, axis, start_ns: own_ns, is_time } in found {
        group_time.take_if(|(timed, _)| *timed != group);
        match (&group_time, axis) {
            (Some((_, column)), _) => heading.timed_by = Some(*column),
            (None, _) if is_time => group_time = Some((group, columns.len())),
            (None, Some(mut axis)) => {
                axis.first_s +=
                    own_ns.zip(start_ns).map_or(0.0, |(own, first)| (own - first) as f64 / 1e9);
                let same = columns
                    .iter()
                    .position(|other| matches!(other, Column::Time(other) if *other == axis));
                heading.timed_by = same.or(Some(columns.len()));
                if same.is_none() {
                    headings.push(Heading::new("time_s"));
                    columns.push(Column::Time(axis));
                }
            }
            (None, None) if has_times => {
                notes
                    .push(format!("channel {} is left out: it has no time", quoted(&heading.name)));
                continue;
            }
            (None, None) => {}
        }
        headings.push(heading);
        columns.push(Column::Values(Some(Box::new(Cursor::new(&file, size, object))), scaling));
    }
    let start_epoch_ms = start_ns.map(|ns| (ns / 1_000_000) as i64);
    let rows = Rows { columns, size, read: 0, buffer: String::new() };
    Ok(Opened { start_epoch_ms, notes, ..Opened::with_headings("NI TDMS", rows, headings) })
}

struct Rows {
    columns: Vec<Column>,
    size: u64,
    read: u64,
    buffer: String,
}

impl Source for Rows {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        line.cells.clear();
        let mut any = false;
        for column in &mut self.columns {
            let (cursor, scaling) = match column {
                Column::Time(Axis { first_s, step_s }) => {
                    line.push(&mut self.buffer, *first_s + self.read as f64 * *step_s);
                    continue;
                }
                Column::Values(cursor, scaling) => (cursor, scaling),
            };
            let datum = cursor.as_mut().map_or(Ok(None), |cursor| cursor.next())?;
            any |= datum.is_some();
            match datum {
                Some(Datum::Number(raw)) => line.push(&mut self.buffer, scaling.apply(raw)),
                Some(Datum::Time(time)) => line.push(&mut self.buffer, time),
                Some(Datum::Text(text)) => line.cells.push_field(text.as_bytes()),
                Some(Datum::Unknown) => line.cells.push_field(b"NaN"),
                None => {
                    *cursor = None;
                    line.cells.push_field(b"");
                }
            }
        }
        self.read += 1;
        line.number = self.read;
        Ok(any)
    }

    fn progress(&self) -> Option<f64> {
        let shares = self.columns.iter().filter_map(|column| match column {
            Column::Values(Some(cursor), _) => Some(cursor.share_read(self.size)),
            _ => None,
        });
        Some(shares.fold(1.0, f64::min))
    }

    fn keep(&mut self, wanted: &[usize]) {
        for (_, column) in
            self.columns.iter_mut().enumerate().filter(|(at, _)| !wanted.contains(at))
        {
            if let Column::Values(cursor, _) = column {
                *cursor = None;
            }
        }
    }
}
