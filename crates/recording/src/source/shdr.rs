//! The log of an MTConnect adapter (SHDR): a time, then any number of `|tag|value`.

use std::collections::VecDeque;

use grindgate_core::Stage;
use jiff::{SignedDuration, Timestamp};

use super::opened::{Opened, Source};
use super::text::{Decoded, Text};
use crate::Error;
use crate::heading::Heading;
use crate::line::{Line, text_of};
use crate::stamp::{Stamp, is_value};

/// A condition has its line to itself: its tag, one of these, and four more cells.
const LEVELS: [&str; 4] = ["normal", "warning", "fault", "unavailable"];
const CONDITION_CELLS: usize = 7;
/// The lines that decide whether a file is such a log.
const VOTERS: usize = 40;

pub(super) fn recognises(head: &[u8]) -> bool {
    let is_data = |line: &&[u8]| {
        let cells: Vec<_> = line.splitn(3, |byte| *byte == b'|').map(text_of).collect();
        // In a table with bars and no header, the second column may be the stage.
        matches!(&cells[..], [time, tag, _] if time.contains('T') && Stamp::parse(time).is_some()
            && !tag.is_empty() && !is_value(tag) && Stage::from_name(tag).is_none())
    };
    let lines = head.split(|byte| *byte == b'\n').filter(|line| !matches!(line, [] | [b'*', ..]));
    let lines: Vec<_> = lines.take(VOTERS).collect();
    lines.first().is_some_and(is_data)
        && lines.iter().copied().filter(is_data).count() * 2 > lines.len()
}

pub(super) fn open(text: Decoded) -> Opened {
    let log =
        Log { text: text.into_rows(b'|', false), raw: Line::default(), ready: VecDeque::new() };
    Opened::with_headings(
        "MTConnect adapter log",
        log,
        ["time", "tag", "value"].map(Heading::new).into(),
    )
}

struct Log {
    text: Text,
    raw: Line,
    /// The rows that the last line gave: one for each value.
    ready: VecDeque<Line>,
}

impl Log {
    fn split(&mut self) {
        let raw = &self.raw;
        let row = |time: &[u8], tag: usize, value: &[u8]| Line {
            cells: [time, raw.cell(tag), value].into_iter().collect(),
            ..*raw
        };
        // Commands and assets hold no samples, and an asset may run over many lines.
        if raw.cells.len() < 3 || raw.cell(0).starts_with(b"*") || raw.cell(1).starts_with(b"@") {
            return;
        }
        if let Some(series) = time_series(raw) {
            let values =
                series.iter().map(|(time, value)| row(time.as_bytes(), 1, value.as_bytes()));
            return self.ready.extend(values);
        }
        let is_level = LEVELS.iter().any(|level| raw.text(2).eq_ignore_ascii_case(level));
        // `a|UNAVAILABLE|b|1|c|2` has as many cells, and is no condition.
        let is_condition = is_level
            && raw.cells.len() <= CONDITION_CELLS
            && (raw.cell(3).is_empty() || !raw.text(2).eq_ignore_ascii_case("unavailable"));
        let end = if is_condition { 2 } else { raw.cells.len() - 1 };
        let tags = (1..end).step_by(2).filter(|tag| !raw.cell(*tag).is_empty());
        self.ready.extend(tags.map(|tag| row(raw.cell(0), tag, raw.cell(tag + 1))));
    }
}

/// The times and values of `time|tag|count|rate|values`, whose time is that of the last value.
fn time_series(raw: &Line) -> Option<Vec<(String, String)>> {
    let (count, rate_hz) = (raw.text(2).parse::<usize>().ok()?, raw.text(3).parse::<f64>().ok()?);
    let (last, values) = (raw.text(0).parse::<Timestamp>().ok()?, raw.text(4));
    let timed = |(n, value): (usize, &str)| {
        let before_s = count.checked_sub(n + 1)? as f64 / rate_hz;
        let time = last.checked_sub(SignedDuration::try_from_secs_f64(before_s).ok()?).ok()?;
        Some((time.to_string(), value.to_owned()))
    };
    values.split_whitespace().enumerate().map(timed).collect()
}

impl Source for Log {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        loop {
            if let Some(ready) = self.ready.pop_front() {
                *line = ready;
                return Ok(true);
            }
            if !self.text.next(&mut self.raw)? {
                return Ok(false);
            }
            self.split();
        }
    }

    fn progress(&self) -> Option<f64> {
        self.text.progress()
    }
}
