//! Bytes in, timed and scaled samples out. It is pure: the time of arrival is an argument.

use grindgate_driver::clock::SourceClock;
use grindgate_driver::{Batch, Value};

use crate::codec::{self, Broken, Decoder, Event};
use crate::plan::{Input, Plan};
use crate::rate::RateMeter;

/// A hole longer than this and than three scans is marked bad. Shorter ones do a fit no harm.
const HOLE_S: f64 = 0.06;
/// A hole's mark follows the last sample by this much, since of two at one time the first counts.
const MARK_AFTER_S: f64 = 1e-6;
/// An input must be unreadable for this long to count as bad, so that a spike costs no cycle.
const DEBOUNCE_S: f64 = 0.02;
/// The lowest top code of any model, that of ten bits, as a share of the range.
const CLIPPED: f64 = 0.998;
const CLIPPING_SHOWN_S: f64 = 60.0;
const RATE_TOLERANCE: f64 = 0.01;
/// Lines without a clock are spread over no more than this before their arrival.
const LONGEST_SPREAD_S: f64 = 0.5;

/// What one connection leaves to the next.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Carried {
    newest_s: f64,
    measured_scan_hz: Option<f64>,
}

pub(crate) struct Pipeline {
    decoder: Box<dyn Decoder>,
    channels: Vec<Channel>,
    average: u32,
    rate_hz: Option<f64>,
    /// Present when the device keeps a rate.
    meter: Option<RateMeter>,
    clock: SourceClock,
    scans: u64,
    /// The number and time of the last scan of this connection.
    last_scan: Option<(u64, f64)>,
    /// The scans gathered for the next sample: their number, and the sum of their times.
    gathered: (u32, f64),
    lost_samples: f64,
    pub(crate) carried: Carried,
}

struct Channel {
    input: Input,
    sum_v: f64,
    unreadable_since_s: Option<f64>,
    problem: Option<&'static str>,
    clipped_at_s: Option<f64>,
}

impl Pipeline {
    pub(crate) fn new(plan: &Plan, carried: Carried) -> Self {
        let channel = |input: &Input| Channel {
            input: input.clone(),
            sum_v: 0.0,
            unreadable_since_s: None,
            problem: None,
            clipped_at_s: None,
        };
        Self {
            decoder: codec::decoder(&plan.device),
            channels: plan.inputs.iter().map(channel).collect(),
            average: plan.average,
            rate_hz: plan.rate_hz,
            meter: carried.measured_scan_hz.or(plan.scan_hz()).map(RateMeter::expecting),
            clock: SourceClock::new(),
            scans: 0,
            last_scan: None,
            gathered: (0, 0.0),
            lost_samples: 0.0,
            carried,
        }
    }

    /// Takes the bytes of one read. There is a batch if they completed a scan.
    pub(crate) fn push(&mut self, bytes: &[u8], arrival_s: f64) -> Result<Option<Batch>, Broken> {
        let mut events = Vec::new();
        self.decoder.push(bytes, &mut events).inspect_err(|_| self.abandon())?;
        let mut scans = Vec::new();
        for event in events {
            match event {
                Event::Scan { values, stamp_s } => {
                    self.scans += 1;
                    scans.push((self.scans, stamp_s, values));
                }
                // A banner or the tail of an echo before the first scan is no loss.
                Event::Lost(_) if self.scans == 0 => {}
                Event::Lost(count) => {
                    self.scans += count;
                    self.lose_scans(count as f64);
                }
            }
        }
        let Some(&(newest, newest_stamp_s, _)) = scans.last() else { return Ok(None) };
        let mut batch = Batch::new(self.channels.len(), 0.0);
        if self.meter.as_mut().is_some_and(|meter| meter.observe(newest, arrival_s)) {
            self.carried.measured_scan_hz = self.scan_hz();
            if newest_stamp_s.is_none() {
                // What went before was timed by the wrong rate, and must not be fitted with this.
                self.clock = SourceClock::new();
                self.mark_hole(&mut batch);
            }
        }
        let scan_hz = self.scan_hz();
        let own_time =
            |scan: u64, stamp_s: Option<f64>| stamp_s.or(scan_hz.map(|hz| scan as f64 / hz));
        let newest_s = own_time(newest, newest_stamp_s);
        if let Some(newest_s) = newest_s {
            self.clock.observe(newest_s, arrival_s);
        }
        let since_s = arrival_s - self.last_scan.map_or(arrival_s, |(_, last_s)| last_s);
        let spacing_s = since_s.clamp(0.0, LONGEST_SPREAD_S) / scans.len() as f64;
        for (behind, (scan, stamp_s, values)) in (0..scans.len()).rev().zip(scans) {
            let time_s = match own_time(scan, stamp_s).zip(newest_s) {
                Some((own_s, newest_s)) => self.clock.to_gateway(own_s.min(newest_s)),
                None => arrival_s - behind as f64 * spacing_s,
            };
            self.take_scan(scan, time_s, &values, &mut batch);
        }
        batch.complete_until_s = self.carried.newest_s;
        Ok(Some(batch))
    }

    /// Judges a pause in the data, and gives the empty batch that stands for it.
    pub(crate) fn pause(&mut self) -> Result<Batch, Broken> {
        self.decoder.on_silence().inspect_err(|_| self.abandon())?;
        Ok(Batch::new(self.channels.len(), self.carried.newest_s))
    }

    fn abandon(&mut self) {
        self.lose_scans(self.decoder.held_scans() as f64);
    }

    fn lose_scans(&mut self, scans: f64) {
        self.lost_samples += scans * self.channels.len() as f64 / f64::from(self.average);
    }

    fn scan_hz(&self) -> Option<f64> {
        self.meter.as_ref().map(RateMeter::scan_hz)
    }

    fn mark_hole(&mut self, batch: &mut Batch) {
        self.gathered = (0, 0.0);
        self.last_scan = None;
        self.carried.newest_s += MARK_AFTER_S;
        for (address, channel) in self.channels.iter_mut().enumerate() {
            channel.sum_v = 0.0;
            batch.push(address, self.carried.newest_s, Value::Bad);
        }
    }

    fn take_scan(&mut self, scan: u64, time_s: f64, volts: &[f64], batch: &mut Batch) {
        if let Some(((last_scan, last_s), scan_hz)) = self.last_scan.zip(self.scan_hz())
            && time_s - last_s > HOLE_S.max(3.0 / scan_hz)
        {
            // Scans that the decoder knew to be lost have been counted already.
            let unseen = ((time_s - last_s) * scan_hz).round() - (scan - last_scan) as f64;
            self.lose_scans(unseen.max(0.0));
            self.mark_hole(batch);
        }
        self.last_scan = Some((scan, time_s));
        for channel in &mut self.channels {
            let volts = volts.get(channel.input.position).copied().unwrap_or(f64::NAN);
            channel.sum_v += volts;
            if channel.input.range_v.is_some_and(|range_v| volts.abs() >= CLIPPED * range_v) {
                channel.clipped_at_s = Some(time_s);
            }
        }
        self.gathered = (self.gathered.0 + 1, self.gathered.1 + time_s);
        if self.gathered.0 < self.average {
            return;
        }
        let count = f64::from(self.average);
        let time_s = (std::mem::take(&mut self.gathered).1 / count).max(self.carried.newest_s);
        self.carried.newest_s = time_s;
        for (address, channel) in self.channels.iter_mut().enumerate() {
            match channel.finish_sample(time_s, count) {
                Some(value) => batch.push(address, time_s, value),
                None => self.lost_samples += 1.0,
            }
        }
    }

    /// The samples lost since the last call.
    pub(crate) fn take_lost(&mut self) -> u64 {
        let whole = self.lost_samples.floor();
        self.lost_samples -= whole;
        whole as u64
    }

    /// For each address, why it gives no good values.
    pub(crate) fn problems(&self) -> impl Iterator<Item = Option<String>> {
        let describe =
            |c: &Channel| c.problem.map(|why| format!("input {}: {why}", c.input.address));
        self.channels.iter().map(describe)
    }

    pub(crate) fn rate_warning(&self) -> Option<String> {
        let (rate_hz, delivered_hz) = (self.rate_hz?, self.scan_hz()? / f64::from(self.average));
        ((delivered_hz / rate_hz - 1.0).abs() > RATE_TOLERANCE).then(|| {
            format!(
                "the device delivers {delivered_hz:.1} Hz, not the configured {rate_hz} Hz. Samples \
                 are timed by the delivered rate; check `model`, `rate_hz` and `baud`."
            )
        })
    }

    pub(crate) fn clipping_warning(&self) -> Option<String> {
        let recent = |at_s: f64| self.carried.newest_s - at_s < CLIPPING_SHOWN_S;
        let clipped = self.channels.iter().find(|c| c.clipped_at_s.is_some_and(recent))?;
        Some(format!(
            "input {} reached the end of its range, so its peaks are cut off. Raise `range_v`, or \
             lower the sensor's output.",
            clipped.input.address
        ))
    }
}

impl Channel {
    /// `None` while it is too early to call an unreadable input bad.
    fn finish_sample(&mut self, time_s: f64, scans: f64) -> Option<Value> {
        match self.input.scale.apply(std::mem::take(&mut self.sum_v) / scans) {
            Ok(value) => {
                (self.unreadable_since_s, self.problem) = (None, None);
                Some(Value::Number(value))
            }
            Err(why) => {
                let lasting = time_s - *self.unreadable_since_s.get_or_insert(time_s) >= DEBOUNCE_S;
                self.problem = lasting.then_some(why);
                lasting.then_some(Value::Bad)
            }
        }
    }
}
