//! From one connection's bytes to batches. It reads no clock: time is an argument.

mod drift;
mod lane;
mod message;
mod stamps;

use grindgate_driver::{Batch, Fault, closest};

use self::lane::Lane;
pub(crate) use self::message::RATES_HZ;
use self::message::{Field, Message, parse};
use self::stamps::Stamps;
use crate::lines::{Line, Lines};
use crate::quote::Quoter;

/// Holds half a second of one channel at 100 kHz, written out in full.
pub(crate) const MOST_LINE_BYTES: usize = 1 << 20;
/// Lines without times that come together are spread over the pause before them, up to this long.
/// Beyond it their times would be guesses, and only the last value is kept.
const LONGEST_SPREAD_S: f64 = 1.0;
/// This many lines after such a pause, twice running, show a program that buffers its output.
const BURST_LINES: usize = 10;
const BURST_PAUSE_S: f64 = 0.5;
/// Keys that come in lines of their own get this long to appear.
const FIRST_VALUE_S: f64 = 0.5;
/// A warning stands for this long after its cause, so that one that recurs is logged seldom.
const WARNING_S: f64 = 60.0;
const NO_RATE: &str =
    "holds a list, but no rate is given. Add `rate_hz` to the line or the source.";

/// What to read from the lines.
pub(crate) struct Format {
    pub(crate) keys: Vec<String>,
    pub(crate) rate_hz: Option<f64>,
    pub(crate) on_change: bool,
    pub(crate) quoter: Quoter,
}

pub(crate) struct Decoder<'a> {
    format: &'a Format,
    lines: Lines,
    stamps: Stamps,
    lanes: Vec<Lane>,
    /// Keys that the lines have and no address names.
    others: Vec<String>,
    /// When the first and the last usable lines came.
    heard_s: Option<[f64; 2]>,
    latest_s: f64,
    complete_until_s: f64,
    skipped: u64,
    /// What the first of the recently skipped lines was, and when the last one came.
    complaint: Option<(String, f64)>,
    was_burst: bool,
    buffered_s: Option<f64>,
}

impl<'a> Decoder<'a> {
    /// No sample will be older than `floor_s`.
    pub(crate) fn new(format: &'a Format, floor_s: f64) -> Self {
        Self {
            format,
            lines: Lines::new(MOST_LINE_BYTES),
            stamps: Stamps::new(),
            lanes: format.keys.iter().map(|_| Lane::new(format.on_change, floor_s)).collect(),
            others: Vec::new(),
            heard_s: None,
            latest_s: floor_s,
            complete_until_s: floor_s,
            skipped: 0,
            complaint: None,
            was_burst: false,
            buffered_s: None,
        }
    }

    /// Takes what one read brought. There is a batch if that ended a usable line.
    pub(crate) fn push(&mut self, bytes: &[u8], arrival_s: f64) -> Result<Option<Batch>, Fault> {
        self.complaint.take_if(|(_, at_s)| arrival_s - *at_s > WARNING_S);
        self.buffered_s.take_if(|at_s| arrival_s - *at_s > WARNING_S);
        let messages = self.read(bytes, arrival_s);
        let usable = messages.iter().flatten().count();
        if usable == 0 {
            if !messages.is_empty() {
                self.lanes.iter_mut().for_each(Lane::lose_count);
            }
            return Ok(None);
        }
        let pause_s = self.heard_s.map_or(f64::INFINITY, |[_, last_s]| arrival_s - last_s);
        self.heard_s = Some([self.heard_s.map_or(arrival_s, |[first_s, _]| first_s), arrival_s]);
        let is_burst = usable >= BURST_LINES && pause_s > BURST_PAUSE_S;
        if std::mem::replace(&mut self.was_burst, is_burst) && is_burst {
            self.buffered_s = Some(arrival_s);
        }
        if let Some(stamp_s) = messages.iter().flatten().rev().find_map(|message| message.stamp_s) {
            self.stamps.observe(stamp_s, arrival_s)?;
        }
        self.place(messages, arrival_s, if pause_s <= LONGEST_SPREAD_S { pause_s } else { 0.0 });
        Ok(Some(self.batch()))
    }

    /// `None` stands for a line that was meant as data, and is damaged.
    fn read(&mut self, bytes: &[u8], arrival_s: f64) -> Vec<Option<Message>> {
        let mut messages = Vec::new();
        self.lines.push(bytes, |line| {
            let (Line::Whole(bytes) | Line::Cut(bytes)) = line;
            let bytes = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes).trim_ascii();
            let read = match (line, str::from_utf8(bytes)) {
                _ if matches!(bytes, [] | [b'#', ..]) => return,
                (Line::Cut(_), _) => Err("is longer than 1 MiB"),
                (_, Err(_)) => Err("is not UTF-8 text"),
                (_, Ok(text)) => parse(text, &self.format.keys, &mut self.others),
            };
            if let Err(why) = read {
                self.skipped += 1;
                let complain = || (format!("{why}: `{}`", self.format.quoter.quote(bytes)), 0.0);
                self.complaint.get_or_insert_with(complain).1 = arrival_s;
            }
            if read.is_ok() || bytes.starts_with(b"{") {
                messages.push(read.ok());
            }
        });
        messages
    }

    fn place(&mut self, messages: Vec<Option<Message>>, arrival_s: f64, spread_s: f64) {
        // Each key is spread on its own, so that a round of one line a key stays one instant.
        let mut counts = vec![0u32; self.lanes.len()];
        let unstamped = messages.iter().flatten().filter(|message| message.stamp_s.is_none());
        unstamped.flat_map(|message| &message.fields).for_each(|(index, _)| counts[*index] += 1);
        let mut to_come = counts.clone();
        for message in messages {
            let Some(Message { stamp_s, rate_hz, fields }) = message else {
                self.lanes.iter_mut().for_each(Lane::lose_count);
                continue;
            };
            let stamped_s = stamp_s.map(|stamp_s| self.stamps.time_s(stamp_s, arrival_s));
            let line_s = stamped_s.unwrap_or(arrival_s);
            self.latest_s = self.latest_s.max(line_s);
            for (index, field) in fields {
                let time_s = stamped_s.unwrap_or_else(|| {
                    to_come[index] -= 1;
                    arrival_s - spread_s * f64::from(to_come[index]) / f64::from(counts[index])
                });
                let lane = &mut self.lanes[index];
                match (field, rate_hz.or(self.format.rate_hz)) {
                    (Field::One(value), _) => lane.one(time_s, value),
                    (Field::Block(values), Some(rate_hz)) => {
                        lane.block(line_s, stamped_s.is_some(), rate_hz, values);
                    }
                    (Field::Block(_), None) => lane.wrong(time_s, NO_RATE),
                    (Field::Wrong(problem), _) => lane.wrong(time_s, problem),
                }
            }
        }
    }

    fn batch(&mut self) -> Batch {
        let known = self.lanes.iter_mut().map(|lane| lane.known_until_s(self.latest_s));
        let until_s = known.fold(self.latest_s, f64::min).max(self.complete_until_s);
        self.complete_until_s = until_s;
        let mut batch = Batch::new(0, until_s);
        batch.series = self.lanes.iter_mut().map(|lane| lane.take(until_s)).collect();
        batch
    }

    /// The newest time given out, from which the next connection must go on.
    pub(crate) fn newest_s(&self) -> f64 {
        self.lanes.iter().filter_map(Lane::newest_s).fold(self.complete_until_s, f64::max)
    }

    pub(crate) fn offset_s(&self) -> Option<f64> {
        self.stamps.offset_s()
    }

    /// Skipped lines and displaced samples since the last call.
    pub(crate) fn take_lost(&mut self) -> u64 {
        let displaced: u64 = self.lanes.iter_mut().map(|lane| std::mem::take(&mut lane.lost)).sum();
        displaced + std::mem::take(&mut self.skipped)
    }

    /// Why the address with this index has no value.
    pub(crate) fn problem(&self, index: usize) -> Option<String> {
        let (lane, key) = (self.lanes.get(index)?, self.format.keys.get(index)?);
        if lane.newest_s().is_some() {
            return lane.problem.map(|problem| format!("the key `{key}` {problem}"));
        }
        self.heard_s.filter(|[first_s, last_s]| last_s - first_s >= FIRST_VALUE_S)?;
        let quote = |text: &str| self.format.quoter.quote(text.as_bytes());
        let fix = match closest(key, self.others.iter().map(String::as_str)) {
            Some(near) => format!("Did you mean `{}`?", quote(near)),
            None if self.others.is_empty() => "Check the address.".into(),
            None => {
                format!("The keys that no signal uses are: {}.", quote(&self.others.join(", ")))
            }
        };
        Some(format!("no line has had a value for the key `{key}`. {fix}"))
    }

    /// What a recently skipped line was, to follow "a line".
    pub(crate) fn complaint(&self) -> Option<&str> {
        self.complaint.as_ref().map(|(what, _)| what.as_str())
    }

    /// A key whose blocks do not quite come at their rate.
    pub(crate) fn odd_rate(&self) -> Option<&str> {
        let index = self.lanes.iter().position(|lane| lane.has_odd_rate)?;
        self.format.keys.get(index).map(String::as_str)
    }

    pub(crate) fn is_buffered(&self) -> bool {
        self.buffered_s.is_some()
    }

    pub(crate) fn is_mid_line(&self) -> bool {
        self.lines.is_open()
    }
}
