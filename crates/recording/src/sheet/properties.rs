//! What the rows above a table say of its channels: their names, units and intervals.
//!
//! Scopes and loggers write one property in each row, with its key first and then a cell above each
//! channel; or `key = value` in any cell; or a `[section]` of such lines for each channel.

use crate::heading::Heading;
use crate::line::Line;
use crate::words::{compact, words};
use crate::{Channel, number};

/// The keys of a row that names the channels, the surest first.
const NAME_KEYS: &str =
    "name tracename channelname signalname symbolname label channel kanal signal";
const UNIT_KEYS: &str =
    "unit units vunit yunit verticalunits engineeringunits einheit dimension 単位";
const TIME_UNIT_KEYS: &str = "hunit xunit horizontalunits timeunit";
/// Other keys that show a row to be a property, and not the names of the columns.
const OTHER_KEYS: &str = "datatype type symbolcomment comment description symbolbased netid bitmask \
    address range color colour";
const INTERVAL_KEYS: &str = "sampletime sampleinterval samplinginterval sampleperiod samplingperiod \
    samplingtime scaninterval logginginterval loginterval interval dt deltat timestep \
    timeincrement abtastzeit abtastintervall messintervall サンプリング周期";
/// Intervals that are in seconds if they state no unit. Any other might be in milliseconds.
const INTERVAL_IN_S_KEYS: &str = "hresolution deltax xincrement";
const RATE_KEYS: &str = "samplerate samplingrate scanrate samplefrequency samplingfrequency fs \
    abtastrate abtastfrequenz messrate";
/// What TwinCAT opens its exports with. Its times are in milliseconds, and it does not say so.
const TWINCAT_KEY: &str = "starttimeofexport";
/// A time that is this large counts from a date, and shows its unit by its size.
const LEAST_DATE: f64 = 1e12;

fn among(keys: &str, key: &str) -> bool {
    keys.split(' ').any(|known| known == key)
}

fn key(line: &Line) -> String {
    Heading::new(&line.text(0)).stem()
}

/// Whether the row's first cell shows that it is a property.
pub(super) fn is_property(line: &Line) -> bool {
    let key = key(line);
    [NAME_KEYS, UNIT_KEYS, TIME_UNIT_KEYS, OTHER_KEYS].iter().any(|keys| among(keys, &key))
}

/// Among the rows above the samples, the one that has the channels' names after its key.
pub(super) fn row_of_names(above: &[&Line]) -> Option<usize> {
    let with = |wanted| above.iter().rposition(|line| line.width() > 1 && key(line) == wanted);
    NAME_KEYS.split(' ').find_map(with)
}

/// The headings that such a row gives. The key stands above a column of time, and comes again
/// above each further one.
pub(super) fn headings_after_keys(
    names: &Line,
    above: &[&Line],
    first: Option<&Line>,
) -> Vec<Heading> {
    let is_key = |at: usize| names.cell(at) == names.cell(0);
    let is_twincat = above.iter().any(|line| key(line) == TWINCAT_KEY);
    let is_date = first.and_then(|line| number::plain(line.cell(0), None)) > Some(LEAST_DATE);
    let time = match is_twincat || (1..names.width()).any(is_key) {
        true => Heading::new("Time").with_unit(if is_twincat && !is_date { "ms" } else { "" }),
        false => Heading::default(),
    };
    let heading = |at| if is_key(at) { time.clone() } else { Heading::new(&names.text(at)) };
    (0..names.width()).map(heading).collect()
}

/// The seconds between samples that a property states, if it is one that does.
fn interval_s(key: &str, value: &str) -> Option<f64> {
    let heading = Heading::new(key);
    let read = number::parse(value.trim(), None).ok()?;
    let stated = Some(&*read.unit).filter(|unit| !unit.is_empty()).or(heading.label());
    // The key may end in its unit, as `sample_rate_hz` does.
    let (last, rest) = heading.words().split_last()?;
    let seconds = |key: &str, unit: Option<String>| match unit.as_deref() {
        // Heidenhain's scope counts microseconds. In other headers a cycle time is a part's.
        None if key == "pctcycletime" => Some(read.value * 1e-6),
        None if among(INTERVAL_IN_S_KEYS, key) => Some(read.value),
        Some(unit) if among(INTERVAL_KEYS, key) || among(INTERVAL_IN_S_KEYS, key) => {
            Some(read.value * Channel::Time.unit_factor(unit)?)
        }
        None | Some("hz" | "ss" | "sas" | "sps") if among(RATE_KEYS, key) => Some(1.0 / read.value),
        Some("khz" | "kss" | "ksas") if among(RATE_KEYS, key) => Some(1e-3 / read.value),
        _ => None,
    };
    let found = seconds(&heading.stem(), stated.map(compact))
        .or_else(|| seconds(&rest.concat(), Some(last.clone())));
    found.filter(|seconds| (1e-7..=1e3).contains(seconds))
}

/// A cell such as `dt = 20 ms`, or a whole row of a file with one column.
fn interval_in_cell(text: &str) -> Option<f64> {
    let (key, value) = text.split_once(['=', ':', ',', ';', '\t'])?;
    interval_s(key, value)
}

/// `kW (Power)` is in kW, and `(None)` in nothing.
fn unit_in(text: &str) -> &str {
    match text.split_once(" (").map_or(text, |(unit, _)| unit) {
        none if compact(none) == "none" => "",
        unit => unit,
    }
}

/// Gives the headings the other names, the units and the intervals that the rows above the samples state.
pub(super) fn apply(above: &[&Line], headings: &mut [Heading]) {
    for line in above {
        let (key, width) = (key(line), line.width());
        // A row with a cell above each channel, and not a note on the file as a whole.
        let aligned = width > 2 || headings.len() == 2;
        let values = (1..width.min(headings.len())).filter(|at| line.cell(*at) != line.cell(0));
        if among(UNIT_KEYS, &key) && aligned && headings.len() > 1 {
            values.clone().for_each(|at| headings[at].set_unit(unit_in(&line.text(at))));
        }
        if among(NAME_KEYS, &key) && aligned {
            values.for_each(|at| headings[at].aliases.push(line.text(at).into()));
        }
        if let Some(time) = headings.first_mut().filter(|_| among(TIME_UNIT_KEYS, &key)) {
            time.set_unit(&line.text(1));
        }
        let keyed = |at: usize| interval_s(&line.text(0), &line.text(at));
        let own =
            |at: usize| interval_in_cell(&line.text(at)).or_else(|| keyed(at).filter(|_| at > 0));
        let stated: Vec<_> = (0..width).map(own).collect();
        let joined = || {
            let cells: Vec<_> = (0..width).map(|at| line.text(at)).collect();
            interval_s(cells.first()?, &cells[1..].join(" "))
                .or_else(|| interval_in_cell(&cells.join(" ")))
        };
        let for_all = match stated.iter().flatten().count() {
            0 | 1 => joined().or(stated.iter().flatten().next().copied()),
            _ => None,
        };
        for (at, heading) in headings.iter_mut().enumerate() {
            heading.interval_s =
                for_all.or(stated.get(at).copied().flatten()).or(heading.interval_s);
        }
    }
}

/// The headings of a table whose channels are described in numbered sections, such as `[CURVE1]`.
/// The table has their columns in that order, with no time, one before all, or one before each.
pub(super) fn headings_from_sections(above: &[&Line], columns: usize) -> Option<Vec<Heading>> {
    let mut sections: Vec<(Vec<String>, String, Option<f64>)> = Vec::new();
    let mut in_channel = false;
    for line in above {
        let text = line.text(0);
        let entry = text.trim_start_matches(['%', '#', ';', ' ']);
        if let Some(title) = entry.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            in_channel = title.ends_with(|c: char| c.is_ascii_digit());
            sections.extend(in_channel.then(Default::default));
        } else if let Some(((key, value), (name, unit, interval))) =
            entry.split_once('=').zip(sections.last_mut().filter(|_| in_channel))
        {
            match &*words(key).concat() {
                key if among(UNIT_KEYS, key) => value.trim().clone_into(unit),
                key if among(NAME_KEYS, key) || among("channeltype axistype", key) => {
                    name.push(value.trim().into())
                }
                _ => *interval = interval_in_cell(&text).or(*interval),
            }
        }
    }
    let (count, mut headings) = (sections.len(), Vec::new());
    for (n, (name, unit, interval_s)) in sections.into_iter().enumerate() {
        let timed = |mut heading: Heading| {
            heading.interval_s = interval_s;
            heading
        };
        if columns == 2 * count || (n == 0 && columns == count + 1) {
            headings.push(timed(if columns > count + 1 {
                Heading::new("Time")
            } else {
                Heading::default()
            }));
        }
        headings.push(timed(Heading::new(&name.join(" ")).with_unit(&unit)));
    }
    (count > 0 && headings.len() == columns).then_some(headings)
}
