//! One connection: start the program or connect, and read until that ends or falls silent.

use std::time::{Duration, SystemTime};

use async_trait::async_trait;
use grindgate_driver::{Driver, Fault, Link, timeline_s};
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::decode::{Decoder, Format};
use crate::feed::{Feed, Origin};

/// What a pipe holds.
const READ_BYTES: usize = 64 * 1024;
/// Some 400,000 samples or 20,000 lines a second. A flood waits, and leaves time for other sources.
const BYTE_TIME: Duration = Duration::from_nanos(250);
const LINE_TIME: Duration = Duration::from_micros(50);
/// A fast sender does not wake us for each line.
const READ_TIME: Duration = Duration::from_millis(4);
/// On a slow computer, a backlog gets one part of a thread's time for this many of rest.
const REST_FOR_WORK: u32 = 3;
/// A backlog that has not drained in this long is a flood.
const FLOOD: Duration = Duration::from_secs(1);
/// A gateway that was itself held up looks once more before it blames the sender.
const LAST_LOOK: Duration = Duration::from_millis(50);
/// The first block of samples may have begun this long before the connection.
const BACKLOG_S: f64 = 1.0;
/// Stamps that are further than a year from the gateway's clock count from some other start.
const UNIX_TIME_WITHIN_S: f64 = 3e7;
const FLUSH: &str = "Have the program flush its output after each line.";
const ONE_OBJECT: &str = "Print one JSON object a line, and anything else to standard error.";

pub(crate) struct Stream {
    origin: Origin,
    format: Format,
    /// How long the first line may take, and each later one.
    start: Duration,
    silence: Duration,
    newest_s: f64,
}

#[async_trait]
impl Driver for Stream {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        let mut feed = tokio::select! {
            () = link.stopped() => return Ok(()),
            feed = self.origin.open() => feed?,
        };
        let mut decoder = Decoder::new(&self.format, self.newest_s.max(timeline_s() - BACKLOG_S));
        let stopped = link.stopped();
        let read = tokio::select! {
            () = stopped => None,
            read = self.read(&mut feed, &mut decoder, link) => Some(read),
        };
        self.newest_s = decoder.newest_s();
        let ending = feed.close().await;
        read.map_or(Ok(()), |read| Err(read.err().unwrap_or(ending)))
    }
}

impl Stream {
    pub(crate) fn new(origin: Origin, format: Format, start: Duration, silence: Duration) -> Self {
        Self { origin, format, start, silence, newest_s: f64::MIN }
    }

    /// Returns `Ok` when the other side ends.
    async fn read(
        &self,
        feed: &mut Feed<'_>,
        decoder: &mut Decoder<'_>,
        link: &mut Link,
    ) -> Result<(), Fault> {
        let mut buffer = vec![0; READ_BYTES];
        let mut deadline = Instant::now() + self.start;
        let (mut pace, mut is_up, mut lost_since_line) = (Pace::new(), false, 0);
        loop {
            let now = Instant::now();
            let read = timeout_at(deadline.max(now + LAST_LOOK), feed.read(&mut buffer)).await;
            let Some(count) = read.unwrap_or(Some(0)) else { return Ok(()) };
            let arrived = Instant::now();
            let batch = decoder.push(&buffer[..count], timeline_s())?;
            let lost = decoder.take_lost();
            if lost > 0 {
                link.count_lost(lost);
                lost_since_line += lost;
            }
            if let Some(batch) = batch {
                if !std::mem::replace(&mut is_up, true) {
                    link.connected();
                }
                (deadline, lost_since_line) = (Instant::now() + self.silence, 0);
                self.report(decoder, &pace, link);
                link.send(batch).await;
            } else if now >= deadline {
                return Err(self.silent(decoder, is_up, lost_since_line > 0));
            }
            pace.rest(&buffer[..count], arrived).await;
        }
    }

    fn report(&self, decoder: &Decoder<'_>, pace: &Pace, link: &Link) {
        for index in 0..self.format.keys.len() {
            link.address_problem(index, decoder.problem(index));
        }
        let skipped = |what| format!("a line was skipped, since it {what}. {ONE_OBJECT}");
        link.warn("skipped", decoder.complaint().map(skipped));
        let bursts = || format!("lines come in bursts, so they are late. {FLUSH}");
        link.warn("buffered", (decoder.is_buffered() && !pace.is_flooded()).then(bursts));
        let odd = |key| {
            format!(
                "the samples of `{key}` come over 2 % faster or slower than `rate_hz`, which distorts \
                 tau and frequencies. Give the rate that the device really uses."
            )
        };
        link.warn("rate", decoder.odd_rate().map(odd));
        let flood = "lines come faster than they are read, so they are late. Send under 4 MB and \
                     20,000 lines a second, with fast signals in lists.";
        link.warn("flood", pace.is_flooded().then(|| flood.into()));
        if let (Some(offset_s), Ok(unix)) = (decoder.offset_s(), SystemTime::UNIX_EPOCH.elapsed()) {
            let offset_s = offset_s + timeline_s() - unix.as_secs_f64();
            if offset_s.abs() < UNIX_TIME_WITHIN_S {
                link.clock_offset(offset_s);
            }
        }
    }

    fn silent(&self, decoder: &Decoder<'_>, was_up: bool, has_skipped: bool) -> Fault {
        let name = self.origin.name();
        if let Some(what) = decoder.complaint().filter(|_| has_skipped) {
            return Fault::new(format!("{name} sends nothing usable; a line {what}"), ONE_OBJECT);
        }
        if !was_up && decoder.is_mid_line() {
            return Fault::new(format!("{name} sends no line ending"), "End each line with `\\n`.");
        }
        let is_starting = !was_up && matches!(self.origin, Origin::Program(_));
        let (wait, key) =
            if is_starting { (self.start, "start_ms") } else { (self.silence, "silence_ms") };
        Fault::new(
            format!("{name} has sent no line for {} s", wait.as_secs_f64()),
            format!("Check that it reaches its device, or raise `{key}`. {FLUSH}"),
        )
    }
}

/// Limits how fast a source is read.
struct Pace {
    /// When what has been read so far would have come at the greatest rate.
    due: Instant,
    /// Since when every read has found much waiting.
    backlog_since: Option<Instant>,
}

impl Pace {
    fn new() -> Self {
        Self { due: Instant::now(), backlog_since: None }
    }

    /// A sender within the limits costs no timer, since its next line comes after `due`.
    async fn rest(&mut self, bytes: &[u8], arrived: Instant) {
        let lines = bytes.iter().filter(|&&byte| byte == b'\n').count();
        let cost = BYTE_TIME * bytes.len() as u32 + LINE_TIME * lines as u32;
        if bytes.len() < READ_BYTES / 2 {
            self.backlog_since = None;
        } else {
            self.backlog_since.get_or_insert(arrived);
            self.due = self.due.max(Instant::now() + arrived.elapsed() * REST_FOR_WORK);
        }
        if self.due > Instant::now() {
            sleep_until(self.due).await;
        }
        self.due = Instant::now() + cost.max(READ_TIME);
    }

    fn is_flooded(&self) -> bool {
        self.backlog_since.is_some_and(|since| self.due > since + FLOOD)
    }
}
