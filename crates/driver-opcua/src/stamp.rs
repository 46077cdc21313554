//! Puts a server's values on the gateway's timeline. No I/O: times are arguments.
//!
//! The clock is estimated from the time in each response's header. A value's own timestamp would
//! not do, since it marks the last change, which may be hours old. Values are then placed by their
//! age within the response, so the estimate's error is the same for all of them.

use grindgate_driver::clock::SourceClock;
use grindgate_driver::{Batch, Value};
use opcua::types::DataValue;

use crate::address::Part;
use crate::client::{Client, unix_s};
use crate::settings::Timestamps;
use crate::value::convert;

/// The longest that a change is believed to take from the control to the server's sampler. A
/// timestamp older than that is from another clock.
const LONGEST_LATENCY_S: f64 = 0.5;
/// The latency allowed for until a longer one is seen.
const LEAST_LATENCY_S: f64 = 0.04;
/// How fast the allowance falls again, in seconds a second.
const LATENCY_DECAY: f64 = 0.002;
/// How far a timestamp may lead the response that carries it, on a clock with coarse ticks.
const LEAD_S: f64 = 0.05;
/// A message that claims to have waited longer than this straddles a step of the clock.
const LONGEST_QUEUED_S: f64 = 30.0;
/// This many changes in a row with an unusable timestamp are worth a warning.
const FALLBACKS_TO_WARN: u32 = 5;

/// One response. Times are the server's unless they say otherwise.
#[derive(Debug, Default)]
pub(crate) struct Report {
    /// On the gateway's timeline.
    pub(crate) arrived_s: f64,
    pub(crate) sent_s: Option<f64>,
    /// When its values were collected, if that was before it was sent.
    pub(crate) collected_s: Option<f64>,
    /// The interval at which the server samples, or `None` if more values are still to come.
    pub(crate) sampling_s: Option<f64>,
    pub(crate) changes: Vec<Change>,
}

#[derive(Debug)]
pub(crate) struct Change {
    pub(crate) address: usize,
    /// The value, or a phrase that says why there is none.
    pub(crate) value: Result<Value, String>,
    pub(crate) source_s: Option<f64>,
    pub(crate) server_s: Option<f64>,
    /// The server's queue lost values before this one.
    pub(crate) overflow: bool,
}

impl Change {
    pub(crate) fn new(address: usize, part: Part, data: &DataValue, client: &Client) -> Self {
        Self {
            address,
            value: convert(data, part),
            source_s: data.source_timestamp.and_then(unix_s),
            server_s: data.server_timestamp.and_then(|time| client.server_s(time)),
            overflow: data.status().overflow(),
        }
    }

    pub(crate) fn missing(address: usize, why: String) -> Self {
        Self::unstamped(address, Err(why))
    }

    pub(crate) fn unstamped(address: usize, value: Result<Value, String>) -> Self {
        Self { address, value, source_s: None, server_s: None, overflow: false }
    }
}

#[derive(Clone)]
struct Last {
    time_s: f64,
    value: Value,
    stamps: [Option<f64>; 2],
    /// Changes in a row whose preferred timestamp was of no use.
    fallbacks: u32,
}

/// Where one report lies on the gateway's timeline.
struct Frame {
    /// Gateway time less server time.
    lag_s: Option<f64>,
    collected_s: f64,
    /// The times that a change in this report can have.
    plausible: std::ops::RangeInclusive<f64>,
}

pub(crate) struct Stamper {
    clock: SourceClock,
    timestamps: Timestamps,
    last: Vec<Option<Last>>,
    sampling_s: f64,
    latency_s: f64,
    /// When the values of the last whole report were collected.
    collected_s: f64,
    complete_until_s: f64,
    lag_s: Option<f64>,
}

impl Stamper {
    pub(crate) fn new(addresses: usize, timestamps: Timestamps, now_s: f64) -> Self {
        Self {
            clock: SourceClock::new(),
            timestamps,
            last: vec![None; addresses],
            sampling_s: 0.0,
            latency_s: LEAST_LATENCY_S,
            collected_s: now_s,
            complete_until_s: now_s,
            lag_s: None,
        }
    }

    /// A batch that says nothing new.
    pub(crate) fn empty_batch(&self) -> Batch {
        Batch::new(self.last.len(), self.complete_until_s)
    }

    /// What the server's clock reads at this time on the gateway's timeline.
    pub(crate) fn server_time_s(&self, time_s: f64) -> Option<f64> {
        self.lag_s.map(|lag_s| time_s - lag_s)
    }

    /// An address whose preferred timestamps keep being of no use.
    pub(crate) fn falling_back(&self) -> Option<usize> {
        let often = |last: &Last| last.fallbacks >= FALLBACKS_TO_WARN;
        self.last.iter().position(|last| last.as_ref().is_some_and(often))
    }

    pub(crate) fn stamp(&mut self, report: &Report) -> Batch {
        self.sampling_s = report.sampling_s.unwrap_or(self.sampling_s);
        let frame = self.frame(report);
        let mut batch = self.empty_batch();
        let mut to_come = vec![0_u32; self.last.len()];
        report.changes.iter().for_each(|change| to_come[change.address] += 1);
        for change in &report.changes {
            to_come[change.address] -= 1;
            // Without a timestamp, queued values are taken to be one sampling interval apart.
            let guess_s = frame.collected_s - f64::from(to_come[change.address]) * self.sampling_s;
            self.place(change, &frame, guess_s, report.arrived_s, &mut batch);
        }
        if report.sampling_s.is_some() {
            let elapsed_s = (frame.collected_s - self.collected_s).max(0.0);
            self.latency_s = (self.latency_s - LATENCY_DECAY * elapsed_s).max(LEAST_LATENCY_S);
            self.collected_s += elapsed_s;
            // A change just before the values were collected may not have been sampled yet.
            let sure_s = self.collected_s - self.sampling_s - self.latency_s;
            self.complete_until_s = self.complete_until_s.max(sure_s);
            batch.complete_until_s = self.complete_until_s;
        }
        batch
    }

    fn frame(&mut self, report: &Report) -> Frame {
        let mut sent_s = report.arrived_s;
        let mut queued_s = 0.0;
        let mut lag_s = None;
        if let Some(stamp_s) = report.sent_s.or(report.collected_s) {
            self.clock.observe(stamp_s, report.arrived_s);
            let mapped_s = self.clock.to_gateway(stamp_s).min(report.arrived_s);
            self.lag_s = Some(mapped_s - stamp_s);
            if self.timestamps != Timestamps::Arrival {
                (sent_s, lag_s) = (mapped_s, self.lag_s);
                let waited_s = report.collected_s.map(|collected_s| stamp_s - collected_s);
                queued_s = waited_s.filter(|s| (0.0..LONGEST_QUEUED_S).contains(s)).unwrap_or(0.0);
            }
        }
        let earliest_s = self.collected_s - self.sampling_s - LONGEST_LATENCY_S;
        Frame { lag_s, collected_s: sent_s - queued_s, plausible: earliest_s..=sent_s + LEAD_S }
    }

    fn place(&mut self, change: &Change, frame: &Frame, guess_s: f64, now_s: f64, out: &mut Batch) {
        let last = self.last[change.address].take();
        let value = change.value.clone().unwrap_or(Value::Bad);
        let stamps = [change.source_s, change.server_s];
        let preferred = usize::from(self.timestamps != Timestamps::Source);
        let stamped = (preferred..stamps.len()).find_map(|kind| {
            let frozen = last.as_ref().is_some_and(|last| last.stamps[kind] == stamps[kind]);
            let time_s = stamps[kind].filter(|_| !frozen)? + frame.lag_s?;
            frame.plausible.contains(&time_s).then_some((kind, time_s))
        });
        let floor_s = self.complete_until_s.max(last.as_ref().map_or(f64::MIN, |last| last.time_s));
        let time_s = stamped.map_or(guess_s, |(_, time_s)| time_s).min(now_s).max(floor_s);

        let mut fallbacks = last.as_ref().map_or(0, |last| last.fallbacks);
        // A first value, or one that was polled again, rightly carries an old timestamp.
        if let Some(last) = &last
            && last.value != value
            && value != Value::Bad
            && frame.lag_s.is_some()
        {
            let fell_back = stamped.is_none_or(|(kind, _)| kind != preferred);
            fallbacks = if fell_back { fallbacks.saturating_add(1) } else { 0 };
            if let Some((_, stamped_s)) = stamped {
                let latency_s = self.collected_s - self.sampling_s - stamped_s + LEAST_LATENCY_S;
                self.latency_s = self.latency_s.max(latency_s.min(LONGEST_LATENCY_S));
            }
        }
        let was_good = last.as_ref().is_some_and(|last| last.value != Value::Bad);
        if change.overflow && was_good {
            out.push(change.address, floor_s, Value::Bad);
        }
        if value != Value::Bad || was_good || last.is_none() {
            out.push(change.address, time_s, value.clone());
        }
        self.last[change.address] = Some(Last { time_s, value, stamps, fallbacks });
    }
}
