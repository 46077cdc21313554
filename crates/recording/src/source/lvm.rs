//! LabVIEW measurement files: a file header, then segments that may each have a header.

use std::collections::BTreeMap;

use super::opened::{Opened, Source};
use super::text::{Decoded, Text};
use crate::clock::{Clock, Flow};
use crate::heading::Heading;
use crate::line::Line;
use crate::stamp::Stamp;
use crate::{Decimal, Error, number, quoted};

const X_COLUMN: &str = "X_Value";
const KEPT_KEYS: [&str; 8] =
    ["X_Columns", "Samples", "Date", "Time", "Y_Unit_Label", "X_Dimension", "X0", "Delta_X"];

pub(super) fn recognises(head: &[u8]) -> bool {
    head.starts_with(b"LabVIEW Measurement")
}

pub(super) fn open(text: Decoded) -> Result<Opened, Error> {
    let comma =
        text.head.split(|b| *b == b'\n').take(20).any(|line| line.starts_with(b"Separator,"));
    let text = text.into_rows(if comma { b',' } else { b'\t' }, false);
    let mut lvm = Lvm {
        text,
        raw: Line::default(),
        buffer: String::new(),
        header: BTreeMap::new(),
        names: Vec::new(),
        segment: Segment::default(),
        clock: None,
        shift_s: 0.0,
        last_s: None,
    };
    lvm.text.next(&mut lvm.raw)?;
    if !lvm.read_header()? {
        return Err(Error::new(
            "the LabVIEW file ends before its `X_Value` line",
            "It holds no samples; record it again.",
        ));
    }
    let units = lvm.header.get("Y_Unit_Label");
    let mut headings: Vec<Heading> = lvm.names.iter().map(|name| Heading::new(name)).collect();
    let mut channel = 0;
    for (column, heading) in headings.iter_mut().enumerate() {
        if heading.name == X_COLUMN {
            heading.set_unit("s");
            // With an X column for each channel, its header entries stand above that column.
            channel = column + 1;
        } else {
            heading.set_unit(&units.map(|units| units.text(channel)).unwrap_or_default());
            channel += 1;
        }
    }
    Ok(Opened::with_headings("LabVIEW measurement file", lvm, headings))
}

#[derive(Default)]
struct Segment {
    /// The first time and the step, where the X column is left empty.
    x0_s: f64,
    step_s: Option<f64>,
    /// Its date and time, in seconds after those of the first segment.
    began_s: Option<f64>,
    rows: u64,
}

struct Lvm {
    text: Text,
    raw: Line,
    buffer: String,
    header: BTreeMap<&'static str, Line>,
    names: Vec<String>,
    segment: Segment,
    clock: Option<Clock>,
    /// Added to X values, which may start again in each segment.
    shift_s: f64,
    last_s: Option<f64>,
}

fn value(line: &Line, column: usize) -> Option<f64> {
    let cell = line.cell(column);
    number::plain(cell, None).or_else(|| number::plain(cell, Some(Decimal::Comma)))
}

impl Lvm {
    /// Reads from the current line to the one that names the columns.
    fn read_header(&mut self) -> Result<bool, Error> {
        while self.raw.cell(0) != X_COLUMN.as_bytes() {
            if let Some(key) = KEPT_KEYS.iter().find(|key| key.as_bytes() == self.raw.cell(0)) {
                self.header.insert(key, self.raw.clone());
            }
            if !self.next_raw()? {
                return Ok(false);
            }
        }
        let mut names: Vec<String> =
            (0..self.raw.width()).map(|column| self.raw.text(column).into_owned()).collect();
        names.pop_if(|name| name == "Comment");
        if !self.names.is_empty() && names != self.names {
            let fix = "Save each set of channels in a file of its own.";
            return Err(Error::new("the channels change here", fix).at(self.raw.number));
        }
        self.names = names;
        self.segment = self.describe_segment()?;
        Ok(true)
    }

    fn describe_segment(&mut self) -> Result<Segment, Error> {
        let entry = |key| self.header.get(key);
        if let Some(line) =
            entry("X_Dimension").filter(|line| !matches!(line.cell(1), b"" | b"Time"))
        {
            let cause = format!("the X axis is {}, not time", quoted(&line.text(1)));
            return Err(Error::new(cause, "Export the signal itself.").at(line.number));
        }
        let steps = entry("Delta_X");
        let step_s = steps.and_then(|line| value(line, 1)).filter(|step| *step > 0.0);
        if let Some(steps) =
            steps.filter(|_| entry("X_Columns").is_some_and(|l| l.cell(1) != b"Multi"))
        {
            let used =
                |column: &usize| entry("Samples").and_then(|l| value(l, *column)) != Some(0.0);
            let mut rates =
                (1..steps.width()).filter(used).filter_map(|column| value(steps, column));
            if rates.next().is_some_and(|first| rates.any(|other| other != first)) {
                let fix = "Save channels of one rate in one file.";
                return Err(
                    Error::new("the channels have different `Delta_X`", fix).at(steps.number)
                );
            }
        }
        let x0_s = entry("X0").and_then(|line| value(line, 1)).unwrap_or(0.0);
        let began = entry("Date").zip(entry("Time"));
        let began = began.and_then(|(d, t)| Stamp::parse(&format!("{} {}", d.text(1), t.text(1))));
        let began_s = began.and_then(|at| {
            self.clock.get_or_insert(Clock::starting_at(at, Flow::Forward, None)).elapsed_s(at)
        });
        Ok(Segment { x0_s, step_s, began_s, rows: 0 })
    }

    /// The next line that is neither blank nor in a special block.
    fn next_raw(&mut self) -> Result<bool, Error> {
        let mut special = false;
        while self.text.next(&mut self.raw)? {
            match self.raw.cell(0) {
                b"***Start_Special***" => special = true,
                b"***End_Special***" => special = false,
                _ if special || self.raw.width() == 0 => {}
                _ => return Ok(true),
            }
        }
        Ok(false)
    }

    /// The row's time, which runs on from one segment to the next.
    fn time_s(&mut self) -> Option<f64> {
        let Segment { x0_s, step_s, began_s, rows } = self.segment;
        let x_s = match self.raw.cell(0) {
            b"" => x0_s + rows as f64 * step_s?,
            _ => value(&self.raw, 0)?,
        };
        if let Some(last_s) =
            self.last_s.filter(|last_s| rows == 0 && x_s + self.shift_s <= *last_s)
        {
            let following_s = last_s + step_s.unwrap_or(0.0) - x_s;
            self.shift_s = began_s.map_or(following_s, |began_s| began_s.max(following_s));
        }
        self.segment.rows += 1;
        self.last_s = Some(x_s + self.shift_s);
        self.last_s
    }
}

impl Source for Lvm {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        loop {
            if !self.next_raw()? {
                return Ok(false);
            }
            let first = self.raw.cell(0);
            if !first.first().is_some_and(u8::is_ascii_alphabetic) || first == b"NaN" {
                break;
            }
            let from = self.raw.number;
            if !self.read_header()? && self.raw.number > from + 50 {
                let cause = "a segment's header begins here and never ends";
                return Err(Error::new(cause, "Correct or delete the line.").at(from));
            }
        }
        let time_s = self.time_s();
        (line.number, line.unterminated) = (self.raw.number, self.raw.unterminated);
        line.cells.clear();
        for (column, name) in self.names.iter().enumerate().take(self.raw.cells.len()) {
            let number = match column {
                0 => time_s,
                _ if name == X_COLUMN => value(&self.raw, column).map(|x_s| x_s + self.shift_s),
                _ => value(&self.raw, column),
            };
            match number {
                Some(number) => line.push(&mut self.buffer, number),
                None => line.cells.push_field(self.raw.cell(column)),
            }
        }
        Ok(true)
    }

    fn progress(&self) -> Option<f64> {
        self.text.progress()
    }
}
