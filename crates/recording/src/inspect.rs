//! What a file holds, column by column, even if it cannot be analysed as it is.

use std::path::Path;

use crate::column::Column;
use crate::reader::{Reader, arrange, check};
use crate::rows::Rows;
use crate::sheet::Sheet;
use crate::time::TimeColumns;
use crate::value::Value;
use crate::{Channel, Error, Options, columns};

/// A column with more different values than this is a measurement, and they are not listed.
const LISTED_VALUES: usize = 32;

/// One column or tag.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Contents {
    /// Empty where the file has no header.
    pub name: String,
    /// Counted from 1. A tag has none.
    pub number: Option<usize>,
    /// As the file states it.
    pub unit: Option<String>,
    /// What it would be read as.
    pub channel: Option<Channel>,
    /// Its values, and its marks for "no value". Neither is counted for a column of time.
    pub samples: u64,
    pub missing: u64,
    /// Its mean rate.
    pub rate_hz: Option<f64>,
    /// Its lowest and its highest number, in the file's own unit.
    pub range: Option<[f64; 2]>,
    /// Its values, if it has only a few different ones.
    pub values: Option<Vec<Value>>,
    /// It has numbers, and some are lower than the one before, as a counter's never are.
    pub rises_and_falls: bool,
}

/// What [`inspect`] found.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Inspection {
    pub format: String,
    pub sheet: Option<String>,
    /// The samples are not in time order in the file, and are sorted through a temporary one.
    pub is_sorted: bool,
    /// It has a row for each value, with its tag.
    pub is_tagged: bool,
    pub columns: Vec<Contents>,
    /// Unknown if the time is.
    pub duration_s: Option<f64>,
    pub start_epoch_ms: Option<i64>,
    pub notes: Vec<String>,
    /// Why it could not be opened or read to its end for analysis, with these options.
    pub problem: Option<Error>,
}

/// Reads a whole file. It fails only if no table can be found in it.
pub fn inspect(path: &Path, options: &Options) -> Result<Inspection, Error> {
    let inspected = check(options).and_then(|()| {
        // In a workbook, a sheet that can be analysed goes before one that cannot.
        let fit = |sheet| match survey(path, sheet, options)? {
            Inspection { problem: Some(problem), sheet: Some(_), .. } => Err(problem),
            inspection => Ok(inspection),
        };
        Sheet::open(path, options, fit).or_else(|error| match path.is_file() {
            true => Sheet::open(path, options, |sheet| survey(path, sheet, options)),
            false => Err(error),
        })
    });
    let mut inspection = inspected
        .or_else(|error| untimed(path, options, error))
        .map_err(|error| error.in_file(path))?;
    inspection.problem = inspection.problem.map(|problem| problem.in_file(path));
    Ok(inspection)
}

/// The columns of a file whose time is the `problem`.
fn untimed(path: &Path, options: &Options, problem: Error) -> Result<Inspection, Error> {
    let options = Options { rate_hz: Some(1.0), ..options.clone() };
    let again =
        path.is_file().then(|| Sheet::open(path, &options, |sheet| survey(path, sheet, &options)));
    let Some(Ok(mut inspection)) = again else { return Err(problem) };
    inspection.columns.iter_mut().for_each(|column| column.rate_hz = None);
    Ok(Inspection { problem: Some(problem), duration_s: None, ..inspection })
}

fn survey(path: &Path, mut sheet: Sheet, options: &Options) -> Result<Inspection, Error> {
    let times = arrange(&mut sheet, options, &[])?;
    let (chosen, mut problem) = match columns::find_channels(&mut sheet, options, &times.taken) {
        Ok(chosen) => (chosen, None),
        Err(problem) => (Vec::new(), Some(problem)),
    };
    let mut contents: Vec<_> =
        (0..sheet.headings.len()).map(|at| describe(&sheet, &times, &chosen, at)).collect();
    // The power comes first, as its time is the one that is judged.
    let mut signals: Vec<usize> = chosen.iter().map(|column| column.index).collect();
    let others = (0..contents.len())
        .filter(|at| contents[*at].channel.is_none() && !times.taken.contains(at));
    signals.extend(others);
    let mut columns: Vec<_> = signals.iter().map(|at| Column::raw(&sheet, *at, None)).collect();
    for (column, chosen) in columns.iter_mut().zip(&chosen) {
        (column.channel, column.unit) = (chosen.channel, chosen.unit);
    }
    // Tags that are only looked at need not be in step with one another.
    let options =
        Options { rate_hz: options.rate_hz.filter(|_| !sheet.is_tagged), ..options.clone() };
    let rows = Rows::open(&mut sheet, &options, &times, &signals)?;
    let mut reader = Reader::new(path, sheet, rows, columns);
    reader.decoders.iter_mut().skip(chosen.len()).for_each(|decoder| decoder.lenient = true);

    let (mut duration_s, mut seen) = (0.0, vec![Seen::default(); signals.len()]);
    loop {
        match reader.next_row() {
            Ok(Some(row)) => {
                duration_s = row.time_s;
                for ((value, at), seen) in row.values.iter().zip(&signals).zip(&mut seen) {
                    seen.add(&mut contents[*at], row.time_s, value);
                }
            }
            ended => {
                problem = problem.or(ended.err());
                break;
            }
        }
    }
    Ok(Inspection {
        format: reader.sheet.format.clone(),
        sheet: reader.sheet.name.clone(),
        is_sorted: reader.rows.is_sorted(),
        is_tagged: reader.sheet.is_tagged,
        columns: contents,
        duration_s: Some(duration_s),
        start_epoch_ms: reader.start_epoch_ms(),
        notes: reader.notes(),
        problem,
    })
}

fn describe(sheet: &Sheet, times: &TimeColumns, chosen: &[Column], at: usize) -> Contents {
    let heading = &sheet.headings[at];
    let chosen = chosen.iter().find(|column| column.index == at);
    let is_time = times.own.iter().any(|time| time.index == at);
    let channel = chosen.and_then(|column| column.channel).or(is_time.then_some(Channel::Time));
    let stated = heading.unit(channel.or(heading.channel()).unwrap_or(Channel::Power));
    let spelled = |unit: String| {
        let known = channel
            .or(heading.channel())
            .and_then(|channel| channel.unit(&crate::words::compact(&unit)));
        known.map_or(unit, |(usual, _)| usual.to_owned())
    };
    Contents {
        name: heading.name.clone(),
        number: (!sheet.is_tagged).then_some(at + 1),
        unit: stated.map(spelled),
        channel,
        values: Some(Vec::new()),
        ..Contents::default()
    }
}

#[derive(Clone, Default)]
struct Seen {
    first_s: Option<f64>,
    last: Option<f64>,
}

impl Seen {
    fn add(&mut self, contents: &mut Contents, time_s: f64, value: &Value) {
        match value {
            Value::Empty => return,
            Value::Bad => contents.missing += 1,
            _ => contents.samples += 1,
        }
        let span_s = time_s - *self.first_s.get_or_insert(time_s);
        contents.rate_hz =
            (span_s > 0.0).then(|| (contents.samples + contents.missing - 1) as f64 / span_s);
        if let Value::Number(number) = *value {
            let [low, high] = contents.range.unwrap_or([number; 2]);
            contents.range = Some([low.min(number), high.max(number)]);
            contents.rises_and_falls |= self.last.replace(number) > Some(number);
        }
        if let Some(values) = contents
            .values
            .as_mut()
            .filter(|values| *value != Value::Bad && !values.contains(value))
        {
            values.push(value.clone());
            contents.values.take_if(|values| values.len() > LISTED_VALUES);
        }
    }
}
