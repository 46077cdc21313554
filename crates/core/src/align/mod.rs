//! Puts signals of different rates and delays on power's timeline.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::statistics::{greater, lesser};
use crate::{Phase, Reading, Signal, Stage};

/// How far another signal may trail power before its last value is taken to hold.
const MAX_WAIT_S: f64 = 3.0;
/// The spacing of the frames that stand in for power that is held or missing.
const FILL_STEP_S: f64 = 0.1;
const MAX_FILL_FRAMES: f64 = 3000.0;
/// Silence this long, or three usual intervals if that is longer, is missing data.
const MIN_SILENCE_S: f64 = 1.0;
const MAX_QUEUED: usize = 1 << 17;
/// Beyond these a number is a fault, and would overflow the sums made from it.
const MAX_TIME_S: f64 = 1e11;
const MAX_VALUE: f64 = 1e9;

/// Every signal's value at the time of one power sample. `None` is unknown.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    pub time_s: f64,
    pub power_kw: Option<f64>,
    pub stage: Option<Stage>,
    /// The stage signal says that a cycle is running, and not in which stage.
    pub running: bool,
    pub feed_mm_s: Option<f64>,
    pub override_pct: Option<f64>,
    pub position_mm: Option<f64>,
    pub spindle_rpm: Option<f64>,
    pub program: Option<Arc<str>>,
    pub part_id: Option<Arc<str>>,
    pub feature: Option<u32>,
    /// When stage, feed or override last changed, which slow power samples would blur.
    pub(crate) changed_s: f64,
    /// When the position last changed.
    pub(crate) moved_s: f64,
}

impl Frame {
    fn apply(&mut self, signal: Signal, time_s: f64, reading: &Reading) {
        let text = || match reading {
            Reading::Text(text) => Some(text.clone()),
            Reading::Number(value) if value.is_finite() => Some(value.to_string().into()),
            _ => None,
        };
        match signal {
            Signal::Stage => {
                let phase = Phase::of(reading);
                self.stage = phase.and_then(Phase::stage);
                self.running = phase == Some(Phase::Running);
            }
            Signal::Feed => self.feed_mm_s = number(reading),
            Signal::Override => self.override_pct = number(reading),
            Signal::Position => (self.position_mm, self.moved_s) = (number(reading), time_s),
            Signal::SpindleRpm => self.spindle_rpm = number(reading),
            Signal::Program => self.program = text(),
            Signal::PartId => self.part_id = text(),
            Signal::Feature => {
                self.feature = text().and_then(|text| text.trim().parse().ok()).filter(|n| *n > 0);
            }
            Signal::Power | Signal::Vibration => {}
        }
        if matches!(signal, Signal::Stage | Signal::Feed | Signal::Override) {
            self.changed_s = self.changed_s.max(time_s);
        }
    }
}

fn number(reading: &Reading) -> Option<f64> {
    match reading {
        Reading::Number(value) => known(*value),
        _ => None,
    }
}

fn known(value: f64) -> Option<f64> {
    (value.abs() <= MAX_VALUE).then_some(value)
}

fn is_time(time_s: f64) -> bool {
    time_s.abs() <= MAX_TIME_S
}

/// A signal other than power: its changes that no frame has reached yet.
#[derive(Debug)]
struct Lane {
    signal: Signal,
    changes: VecDeque<(f64, Reading)>,
    last: Reading,
    known_until_s: f64,
    lost: bool,
}

/// Turns separate signals into [`Frame`]s at power's sample times.
///
/// A frame comes out once every other signal is known up to its time, so frames do not depend on
/// how the samples were batched. Frames go forwards in time, unless power's own time jumps back by
/// seconds: that starts a new timeline.
#[derive(Debug)]
pub struct Aligner {
    lanes: Vec<Lane>,
    /// Every lane that is not lost is known until then, and none changes before the second time.
    known_s: f64,
    unchanged_s: f64,
    /// Times and powers, with NaN for unknown.
    power: VecDeque<(f64, f64)>,
    power_seen: bool,
    power_lost: bool,
    interval_s: Option<f64>,
    /// This many queued samples go out without waiting.
    released: usize,
    frame: Frame,
    newest: Frame,
    dropped: u64,
}

impl Aligner {
    /// Aligns these signals. Readings of any other but power are ignored, as is vibration.
    pub fn new(signals: &[Signal]) -> Self {
        let mut signals = signals.to_vec();
        signals.retain(|signal| !matches!(signal, Signal::Power | Signal::Vibration));
        signals.sort();
        signals.dedup();
        let lane = |signal| Lane {
            signal,
            changes: VecDeque::new(),
            last: Reading::Bad,
            known_until_s: f64::MIN,
            lost: false,
        };
        let frame = Frame { changed_s: f64::MIN, ..Frame::default() };
        Self {
            known_s: if signals.is_empty() { f64::MAX } else { f64::MIN },
            unchanged_s: f64::MAX,
            lanes: signals.into_iter().map(lane).collect(),
            power: VecDeque::new(),
            power_seen: false,
            power_lost: false,
            interval_s: None,
            released: 0,
            newest: frame.clone(),
            frame,
            dropped: 0,
        }
    }

    /// Takes one reading. Each signal's readings come in time order.
    pub fn push(&mut self, signal: Signal, time_s: f64, reading: Reading) {
        if signal == Signal::Power {
            return self.push_power(time_s, number(&reading).unwrap_or(f64::NAN));
        }
        if !is_time(time_s) {
            self.dropped += 1;
            return;
        }
        let Some(lane) = self.lanes.iter_mut().find(|lane| lane.signal == signal) else { return };
        (lane.known_until_s, lane.lost) = (time_s, false);
        // After a step back in time, changes stamped later than this would hold up the rest.
        while lane.changes.back().is_some_and(|change| change.0 > time_s + MAX_WAIT_S) {
            lane.changes.pop_back();
            lane.last = Reading::Number(f64::NAN);
            self.dropped += 1;
        }
        if reading != lane.last {
            if lane.changes.len() >= MAX_QUEUED
                && let Some((time_s, oldest)) = lane.changes.pop_front()
            {
                self.frame.apply(signal, time_s, &oldest);
                self.dropped += 1;
            }
            self.newest.apply(signal, time_s, &reading);
            lane.last = reading.clone();
            lane.changes.push_back((time_s, reading));
        }
        self.survey();
        if self.power_lost {
            self.hold_power(time_s - MAX_WAIT_S);
        }
    }

    /// Says that the signal's last reading, good or bad, held until this time.
    pub fn complete_until(&mut self, signal: Signal, time_s: f64) {
        if !is_time(time_s) {
            return;
        }
        if signal == Signal::Power {
            return self.hold_power(time_s);
        }
        if let Some(lane) = self.lanes.iter_mut().find(|lane| lane.signal == signal) {
            lane.known_until_s = lane.known_until_s.max(time_s);
        }
        self.survey();
        if self.power_lost {
            self.hold_power(time_s - MAX_WAIT_S);
        }
    }

    /// Makes the signal unknown until its next reading. Nothing waits for it meanwhile.
    pub fn lose(&mut self, signal: Signal) {
        if signal == Signal::Power {
            (self.power_lost, self.newest.power_kw) = (true, None);
        } else if let Some(at) = self.lanes.iter().position(|lane| lane.signal == signal) {
            let since_s = self.lanes[at].known_until_s;
            if is_time(since_s) {
                self.push(signal, since_s.next_up(), Reading::Bad);
            }
            self.lanes[at].lost = true;
            self.survey();
        }
    }

    /// Ends the input: every queued frame may now come out.
    pub fn finish(&mut self) {
        self.released = self.power.len();
    }

    /// The next frame, if it is ready.
    pub fn pop(&mut self) -> Option<Frame> {
        self.advance(true).cloned()
    }

    /// Readings left out for a time that is invalid or not later than the last, or for lack of room.
    pub fn dropped(&self) -> u64 {
        self.dropped
    }

    /// Each signal's latest value, without waiting for any, at the newest power sample's time.
    pub(crate) fn newest(&self) -> &Frame {
        &self.newest
    }

    /// Moves to the next frame. Only `impatient` gives up on a late signal, so a caller that pushes
    /// all of a long batch before it asks loses nothing.
    #[inline(always)]
    pub(crate) fn advance(&mut self, impatient: bool) -> Option<&Frame> {
        let &(time_s, power_kw) = self.power.front()?;
        let ready = time_s <= self.known_s
            || self.released > 0
            || (impatient && self.newest.time_s - time_s > MAX_WAIT_S)
            || self.power.len() > MAX_QUEUED / 2;
        if !ready {
            return None;
        }
        self.power.pop_front();
        self.released = self.released.saturating_sub(1);
        Some(self.move_to(time_s, power_kw))
    }

    /// Takes a sample of power and gives its frame, if nothing is odd about it and nothing waits.
    /// That spares most samples the queue. Any other is left to [`Self::push_power`].
    #[inline(always)]
    pub(crate) fn pass(&mut self, time_s: f64, power_kw: f64) -> Option<&Frame> {
        let (step_s, usual_s) = (time_s - self.newest.time_s, self.interval_s?);
        let is_ready = self.power.is_empty() && time_s <= self.known_s && is_time(time_s);
        if !(is_ready && step_s > 0.0 && step_s <= MIN_SILENCE_S) {
            return None;
        }
        self.time_step(step_s, usual_s);
        self.power_lost = false;
        (self.newest.time_s, self.newest.power_kw) = (time_s, known(power_kw));
        Some(self.move_to(time_s, power_kw))
    }

    #[inline(always)]
    fn time_step(&mut self, step_s: f64, usual_s: f64) {
        self.interval_s = Some(usual_s + 0.2 * (lesser(step_s, 4.0 * usual_s) - usual_s));
    }

    #[inline(always)]
    fn move_to(&mut self, time_s: f64, power_kw: f64) -> &Frame {
        if time_s >= self.unchanged_s {
            self.apply_changes(time_s);
        }
        if self.frame.changed_s > time_s {
            self.frame.changed_s = time_s;
        }
        (self.frame.time_s, self.frame.power_kw) = (time_s, known(power_kw));
        &self.frame
    }

    fn apply_changes(&mut self, until_s: f64) {
        for lane in &mut self.lanes {
            while let Some((at_s, reading)) = lane.changes.front()
                && *at_s <= until_s
            {
                self.frame.apply(lane.signal, *at_s, reading);
                lane.changes.pop_front();
            }
        }
        self.survey();
    }

    /// Follows any change to a lane, so that a frame need not look at each.
    fn survey(&mut self) {
        let awaited = self.lanes.iter().filter(|lane| !lane.lost);
        self.known_s = awaited.map(|lane| lane.known_until_s).fold(f64::MAX, lesser);
        let next = self.lanes.iter().filter_map(|lane| lane.changes.front());
        self.unchanged_s = next.map(|change| change.0).fold(f64::MAX, lesser);
    }

    /// As [`Self::push`], with NaN for a bad reading.
    pub(crate) fn push_power(&mut self, time_s: f64, power_kw: f64) {
        if !is_time(time_s) {
            self.dropped += 1;
            return;
        }
        let step_s = time_s - self.newest.time_s;
        if self.power_seen {
            if step_s < -MAX_WAIT_S {
                self.finish();
            } else if step_s <= 0.0 {
                self.dropped += 1;
                return;
            } else {
                let usual_s = self.interval_s.unwrap_or(step_s);
                if step_s > greater(3.0 * usual_s, MIN_SILENCE_S) {
                    self.fill(time_s, f64::NAN);
                }
                self.time_step(step_s, usual_s);
            }
        }
        self.power_lost = false;
        self.enqueue(time_s, power_kw);
    }

    fn hold_power(&mut self, until_s: f64) {
        if self.power_seen {
            // The margin keeps a source that merely samples slowly from being padded.
            self.fill(until_s - FILL_STEP_S, self.newest.power_kw.unwrap_or(f64::NAN));
        }
    }

    /// Adds frames that stop at least half a step short of `until_s`.
    fn fill(&mut self, until_s: f64, power_kw: f64) {
        let step_s = FILL_STEP_S.max((until_s - self.newest.time_s) / MAX_FILL_FRAMES);
        while self.newest.time_s + 1.5 * step_s <= until_s {
            self.enqueue(self.newest.time_s + step_s, power_kw);
        }
    }

    fn enqueue(&mut self, time_s: f64, power_kw: f64) {
        if self.power.len() >= MAX_QUEUED {
            self.power.pop_front();
            self.released = self.released.saturating_sub(1);
            self.dropped += 1;
        }
        self.power.push_back((time_s, power_kw));
        self.power_seen = true;
        (self.newest.time_s, self.newest.power_kw) = (time_s, known(power_kw));
    }
}
