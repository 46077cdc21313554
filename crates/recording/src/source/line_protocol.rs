//! InfluxDB's line protocol: `measurement,tag=value field=value,field=value time`.

use super::opened::{Opened, Source};
use super::separator::NONE;
use super::text::{Decoded, Text};
use crate::Error;
use crate::heading::Heading;
use crate::line::{Line, text_of};

pub(super) fn recognises(head: &[u8]) -> bool {
    let lines = head.split(|byte| *byte == b'\n').map(text_of);
    let first = lines.into_iter().find(|line| holds_a_point(line));
    first.is_some_and(|line| Point::parse(&line).is_some())
}

/// An export opens with comments, and with a statement that makes its database.
fn holds_a_point(line: &str) -> bool {
    !line.is_empty() && !line.starts_with('#') && !line.starts_with("CREATE DATABASE ")
}

pub(super) fn open(text: Decoded) -> Opened {
    let points =
        Points { text: text.into_rows(NONE, false), raw: Line::default(), point: Point::default() };
    let headings = ["time", "_value", "_field", "_measurement"].map(Heading::new);
    Opened::with_headings("InfluxDB line protocol", points, headings.into())
}

#[derive(Default)]
struct Point {
    /// The measurement with its tags.
    series: String,
    /// Names and values, the last first.
    fields: Vec<[String; 2]>,
    time: String,
}

/// Cuts at a mark that is neither escaped nor inside a string.
fn split(text: &str, mark: char) -> Vec<&str> {
    let (mut escaped, mut quoted) = (false, false);
    let cuts = |c: char| {
        let plain = !std::mem::replace(&mut escaped, false);
        escaped = plain && c == '\\';
        quoted ^= plain && c == '"';
        plain && !quoted && c == mark
    };
    text.split(cuts).collect()
}

impl Point {
    fn parse(line: &str) -> Option<Self> {
        let [series, fields, time] = split(line, ' ')[..] else { return None };
        let field = |field: &str| {
            let [name, value] = split(field, '=')[..] else { return None };
            let value = match value {
                "t" | "T" | "true" | "True" | "TRUE" => "1",
                "f" | "F" | "false" | "False" | "FALSE" => "0",
                text if text.starts_with('"') => text.trim_matches('"'),
                number => number.trim_end_matches(['i', 'u']),
            };
            Some([name, value].map(|text| text.replace('\\', "")))
        };
        let fields = split(fields, ',').into_iter().rev().map(field).collect::<Option<_>>()?;
        time.parse::<i64>().ok()?;
        Some(Self { series: series.replace('\\', ""), fields, time: time.into() })
    }
}

struct Points {
    text: Text,
    raw: Line,
    /// What is left of the last line.
    point: Point,
}

impl Source for Points {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        loop {
            if let Some([name, value]) = self.point.fields.pop() {
                let cells = [&self.point.time, &value, &name, &self.point.series];
                *line = Line { cells: cells.into_iter().collect(), ..self.raw };
                return Ok(true);
            }
            if !self.text.next(&mut self.raw)? {
                return Ok(false);
            }
            let text = self.raw.text(0);
            if holds_a_point(&text) {
                self.point = Point::parse(&text).ok_or_else(|| {
                    let cause = "this is not a measurement with its fields and its time";
                    Error::new(cause, "Correct or delete the line.").at(self.raw.number)
                })?;
            }
        }
    }

    fn progress(&self) -> Option<f64> {
        self.text.progress()
    }
}
