//! A SINUMERIK trace in XML: a `dataSignal` for each signal, then a `rec` for each moment.
//!
//! A record leaves out each value that has not changed, and each signal has its own interval. So a
//! signal's last value is given again whenever its interval has passed.

use std::io::{BufReader, Read, Take};

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Reader, XmlVersion};

use super::input::{Progress, Stream};
use super::opened::{MAX_COLUMNS, Opened, Source, too_many_columns};
use super::text::{Decoded, MAX_LINE_BYTES};
use crate::heading::Heading;
use crate::line::Line;
use crate::stamp::Stamp;
use crate::{Error, printable, quoted};

const MAX_DEPTH: usize = 32;
/// A longer silence, in intervals of the fastest signal, is a gap and not a steady value.
const MAX_STEADY_INTERVALS: f64 = 1000.0;
/// A value is a number, so one that is longer is not worth giving again.
const MAX_HELD_BYTES: usize = 64;

pub(super) fn recognises(head: &[u8]) -> bool {
    [&b"<?xml"[..], b"<traceSession"].iter().any(|mark| head.trim_ascii_start().starts_with(mark))
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    let cause = format!("the XML is damaged: {}", printable(&cause.to_string()));
    Error::new(cause, "Copy the trace again, or save it as CSV.")
}

/// The elements that open, each with its attributes.
struct Elements {
    reader: Reader<BufReader<Take<Stream>>>,
    buffer: Vec<u8>,
    depth: usize,
    line: u64,
}

struct Element {
    name: String,
    attributes: Vec<(String, String)>,
}

impl Element {
    fn read(start: &BytesStart<'_>) -> Result<Self, Error> {
        let mut attributes = Vec::new();
        for attribute in start.attributes().with_checks(false) {
            let attribute = attribute.map_err(damaged)?;
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(damaged)?;
            attributes.push((attribute.key.0.to_owned(), value.into_owned()));
        }
        Ok(Self { name: start.local_name().as_ref().to_owned(), attributes })
    }

    fn get(&self, key: &str) -> Option<&str> {
        let found = self.attributes.iter().find(|(name, value)| name == key && !value.is_empty());
        found.map(|(_, value)| value.as_str())
    }

    fn number(&self, key: &str) -> Option<f64> {
        self.get(key)?.trim().replace(',', ".").parse().ok().filter(|n: &f64| n.is_finite())
    }
}

impl Elements {
    fn next(&mut self) -> Result<Option<Element>, Error> {
        self.advance().map_err(|error| error.at(self.line))
    }

    fn advance(&mut self) -> Result<Option<Element>, Error> {
        loop {
            self.line += self.buffer.iter().filter(|byte| **byte == b'\n').count() as u64;
            self.buffer.clear();
            self.reader.get_mut().get_mut().set_limit(MAX_LINE_BYTES as u64);
            let event = self.reader.read_event_into(&mut self.buffer);
            if self.reader.get_ref().get_ref().limit() == 0 {
                return Err(damaged("an element is longer than 1 MiB"));
            }
            match event {
                Ok(Event::Start(_)) if self.depth == MAX_DEPTH => {
                    return Err(damaged(format_args!("it is nested more than {MAX_DEPTH} deep")));
                }
                Ok(Event::Start(start)) => {
                    self.depth += 1;
                    return Element::read(&start).map(Some);
                }
                Ok(Event::Empty(start)) => return Element::read(&start).map(Some),
                Ok(Event::End(_)) => self.depth = self.depth.saturating_sub(1),
                Ok(Event::Eof) if self.depth > 0 => return Err(damaged("it is cut short")),
                Ok(Event::Eof) => return Ok(None),
                Ok(_) => {}
                Err(quick_xml::Error::Io(error)) => return Err(Error::io(&error)),
                Err(error) => return Err(damaged(error)),
            }
        }
    }
}

struct Signal {
    /// The attribute that holds it in a record.
    id: String,
    interval_s: f64,
    /// Its last value, and when that was given last.
    held: Option<(String, f64)>,
}

pub(super) fn open(text: Decoded) -> Result<Opened, Error> {
    let (progress, line) = (text.progress.clone(), text.lines_skipped + 1);
    let reader = Reader::from_reader(BufReader::new(text.into_stream().take(0)));
    let mut elements = Elements { reader, buffer: Vec::new(), depth: 0, line };
    if let Some(root) = elements.next()?.filter(|root| root.name != "traceSession") {
        let cause = format!("this XML is {}, and not a SINUMERIK trace", quoted(&root.name));
        return Err(Error::new(cause, "Export the samples as CSV or as JSON lines."));
    }
    let (mut headings, mut signals) = (vec![Heading::new("time_s")], Vec::new());
    let (mut start_epoch_ms, mut dropouts) = (None, 0.0);
    let first = loop {
        let Some(element) = elements.next()? else {
            return Err(Error::new(
                "the trace has settings and no samples",
                "Save it with its data.",
            ));
        };
        match element.name.as_str() {
            "rec" => break element,
            "frameHeader" => {
                start_epoch_ms = element.get("startTime").and_then(|t| Stamp::parse(t)?.epoch_ms());
                dropouts = element.number("dropOuts").unwrap_or(0.0);
            }
            "dataSignal" if signals.len() == MAX_COLUMNS => return Err(too_many_columns()),
            "dataSignal" => {
                let names =
                    ["description", "name", "id"].into_iter().filter_map(|key| element.get(key));
                let names: Vec<_> =
                    names.map(|name| name.chars().take(MAX_COLUMNS).collect::<String>()).collect();
                let mut heading = Heading::new(names.first().map_or("", String::as_str));
                heading.aliases = names;
                headings.push(
                    heading.with_unit(
                        element.get("units").or(element.get("unit")).unwrap_or_default(),
                    ),
                );
                let id = element
                    .get("id")
                    .filter(|id| id.len() <= MAX_HELD_BYTES)
                    .unwrap_or_default()
                    .to_owned();
                signals.push(Signal {
                    id,
                    interval_s: element.number("interval").unwrap_or(0.0),
                    held: None,
                });
            }
            _ => {}
        }
    };
    let intervals_s = signals.iter().map(|signal| signal.interval_s).filter(|s| *s > 0.0);
    // With drop-outs, a silence cannot be told from a steady value.
    let step_s = intervals_s.reduce(f64::min).filter(|_| dropouts == 0.0);
    let trace = Trace {
        elements,
        progress,
        signals,
        step_s,
        last_s: None,
        waiting: Some(first),
        buffer: String::new(),
        more_frames: false,
    };
    Ok(Opened { start_epoch_ms, ..Opened::with_headings("SINUMERIK trace XML", trace, headings) })
}

struct Trace {
    elements: Elements,
    progress: Progress,
    signals: Vec<Signal>,
    /// The step in which a silence is filled.
    step_s: Option<f64>,
    last_s: Option<f64>,
    /// The next record, while the silence before it is filled.
    waiting: Option<Element>,
    buffer: String,
    more_frames: bool,
}

impl Source for Trace {
    fn next(&mut self, line: &mut Line) -> Result<bool, Error> {
        while self.waiting.is_none() && !self.more_frames {
            let Some(element) = self.elements.next()? else { break };
            self.more_frames = element.name == "dataFrame";
            self.waiting = Some(element).filter(|element| element.name == "rec");
        }
        let Some(record) = &self.waiting else { return Ok(false) };
        line.number = self.elements.line;
        let record_s =
            record.number("time").ok_or_else(|| damaged("a record has no time").at(line.number))?;
        let steady_s = self.last_s.zip(self.step_s).and_then(|(last_s, step_s)| {
            let is_silence = (1.5..MAX_STEADY_INTERVALS).contains(&((record_s - last_s) / step_s));
            Some(((last_s + step_s) * 1e9).round() / 1e9)
                .filter(|next_s| is_silence && *next_s > last_s)
        });
        let (time_s, record) =
            (steady_s.unwrap_or(record_s), self.waiting.take_if(|_| steady_s.is_none()));
        self.last_s = Some(time_s);
        line.cells.clear();
        line.push(&mut self.buffer, time_s);
        for Signal { id, interval_s, held } in &mut self.signals {
            match (record.as_ref().and_then(|record| record.get(id)), held) {
                (Some(value), held) => {
                    line.cells.push_field(value.as_bytes());
                    *held = (value.len() <= MAX_HELD_BYTES).then(|| (value.to_owned(), time_s));
                }
                // Times are written to the microsecond.
                (None, Some((value, given_s))) if time_s - *given_s > *interval_s - 2e-6 => {
                    line.cells.push_field(value.as_bytes());
                    *given_s = time_s;
                }
                (None, _) => line.cells.push_field(b""),
            }
        }
        Ok(true)
    }

    fn progress(&self) -> Option<f64> {
        self.progress.share()
    }

    fn notes(&self) -> Vec<String> {
        let note = "only the trace's first data frame is read; save each in a file of its own";
        self.more_frames.then(|| note.to_owned()).into_iter().collect()
    }
}
