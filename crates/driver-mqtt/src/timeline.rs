//! Puts every sender's reports on the gateway's timeline, as batches. No I/O: times are arguments.
//!
//! Each address holds the last thing that was said of it, live or not. That is shown while its
//! sender is live, and `Bad` otherwise. So a stage that changed during a stall is right once the
//! sender is back, and nothing from the stall passes for new.

use grindgate_driver::{Batch, Value};

use crate::report::{Outcome, Reading, Report};
use crate::sender::{Lapse, Sender};
use crate::sender_clock::Now;

/// A sender that has lapsed is back once its messages are no further than this behind the batches.
const CAUGHT_UP_S: f64 = 0.1;
/// A new connection's addresses are just waiting for this long. `check` reads for a second at least.
const GRACE_S: f64 = 0.8;
/// An address's problem is reworded no more often, since each wording goes out on the status topic.
const REWORD_S: f64 = 1.0;

pub(crate) struct Timeline {
    senders: Vec<Sender>,
    lanes: Vec<Lane>,
    max_age_s: f64,
    /// The samples since the last batch, and that batch's `complete_until_s`.
    pending: Batch,
    connected_s: f64,
    /// When any sender was last heard live.
    heard_s: f64,
}

/// One address.
struct Lane {
    text: String,
    sender: usize,
    held: Option<Outcome>,
    /// The sender's stamp on what is held.
    stamp_s: Option<f64>,
    /// The last sample, sent or pending.
    shown: Value,
    shown_s: f64,
    problem: Option<String>,
    worded_s: f64,
}

/// The addresses whose problems have changed.
pub(crate) type Problems = Vec<(usize, Option<String>)>;

impl Timeline {
    /// `addresses` has each one's text and the index of its sender.
    pub(crate) fn new(
        senders: Vec<Sender>,
        addresses: Vec<(String, usize)>,
        max_age_s: f64,
    ) -> Self {
        let lane = |(text, sender)| Lane {
            text,
            sender,
            held: None,
            stamp_s: None,
            shown: Value::Bad,
            shown_s: f64::MIN,
            problem: None,
            worded_s: f64::MIN,
        };
        let lanes: Vec<_> = addresses.into_iter().map(lane).collect();
        let pending = Batch::new(lanes.len(), f64::MIN);
        Self { senders, lanes, max_age_s, pending, connected_s: 0.0, heard_s: f64::MIN }
    }

    /// Starts a connection, in which every value is unknown.
    pub(crate) fn reconnect(&mut self, now_s: f64) {
        self.senders.iter_mut().for_each(Sender::reconnect);
        for lane in &mut self.lanes {
            (lane.held, lane.stamp_s, lane.shown, lane.problem) = (None, None, Value::Bad, None);
        }
        self.pending = Batch::new(self.lanes.len(), now_s);
        (self.connected_s, self.heard_s) = (now_s, f64::MIN);
    }

    pub(crate) fn text(&self, address: usize) -> &str {
        &self.lanes[address].text
    }

    /// The offset of the clock that is furthest from ours.
    pub(crate) fn clock_offset_s(&self) -> Option<f64> {
        let offsets_s = self.senders.iter().filter_map(|sender| sender.clock.ahead_s);
        offsets_s.max_by(|a, b| a.abs().total_cmp(&b.abs()))
    }

    /// Gives all of a sender's addresses this problem.
    pub(crate) fn refuse(&mut self, sender: usize, why: &str) {
        let lanes = self.lanes.iter_mut().filter(|lane| lane.sender == sender);
        lanes.for_each(|lane| lane.held = Some(Err(why.into())));
    }

    /// Takes what a message says without taking it for a sign of life.
    pub(crate) fn hold(&mut self, readings: Vec<Reading>) {
        for Reading { address, stamp_s, value } in readings {
            (self.lanes[address].held, self.lanes[address].stamp_s) = (Some(value), stamp_s);
        }
    }

    pub(crate) fn take(&mut self, sender: usize, report: Report, now: Now) {
        let Report { sent_s, mut readings, .. } = report;
        readings.sort_by(|a, b| {
            a.stamp_s.unwrap_or(f64::MAX).total_cmp(&b.stamp_s.unwrap_or(f64::MAX))
        });
        let newest_s = readings.iter().rev().find_map(|reading| reading.stamp_s);
        let stamp_s = sent_s.or(newest_s);
        // A bridge may go on sending a dead sensor's last message.
        let is_known = |reading: &Reading| self.lanes[reading.address].knows(reading);
        if self.senders[sender].repeats(stamp_s) && readings.iter().all(is_known) {
            return;
        }
        let Some(time_s) = self.live_time_s(sender, stamp_s, now) else {
            self.senders[sender].heard_old();
            return self.hold(readings);
        };
        // Values are placed by their age within the message. If even the newest does not fit the
        // message's time, it is from another clock or from the last change, and sets the origin.
        let fits = |sent_s: &f64| {
            newest_s.is_none_or(|newest_s| (0.0..=self.max_age_s).contains(&(sent_s - newest_s)))
        };
        let origin_s = sent_s.filter(fits).or(newest_s).unwrap_or(0.0);
        let mut times_s = Vec::new();
        for reading in readings {
            let (lane, sender) = (&mut self.lanes[reading.address], &mut self.senders[sender]);
            if reading.stamp_s.is_some() && lane.knows(&reading) {
                continue;
            }
            let age_s = reading.stamp_s.map_or(0.0, |stamp_s| origin_s - stamp_s);
            let mut at_s = sender.sent_s().unwrap_or(f64::MIN);
            if age_s <= self.max_age_s {
                at_s = time_s - age_s;
                times_s.push(at_s);
                // A first value rightly carries the time of its last change.
                if matches!(lane.held, Some(Ok(_))) {
                    sender.allow_for(at_s, time_s);
                }
            }
            let value = reading.value.as_ref().map_or(Value::Bad, Value::clone);
            (lane.held, lane.stamp_s) = (Some(reading.value), reading.stamp_s);
            self.show(reading.address, at_s, value);
        }
        self.heard_s = now.timeline_s;
        self.senders[sender].heard_live(
            time_s,
            times_s.into_iter(),
            now.timeline_s,
            self.max_age_s,
        );
    }

    /// When a message was sent, unless it is old.
    fn live_time_s(&mut self, sender: usize, stamp_s: Option<f64>, now: Now) -> Option<f64> {
        let Some(stamp_s) = stamp_s else { return Some(now.timeline_s) };
        let mut oldest_s = now.timeline_s - self.max_age_s;
        if self.lapse(sender, now.timeline_s).is_some() {
            oldest_s = oldest_s.max(self.pending.complete_until_s - CAUGHT_UP_S);
        }
        self.senders[sender].clock.time_of(stamp_s, now).filter(|time_s| *time_s >= oldest_s)
    }

    fn lapse(&self, sender: usize, now_s: f64) -> Option<Lapse> {
        self.senders[sender].lapse(now_s - self.max_age_s, self.heard_s)
    }

    /// Adds a sample as near to `time_s` as order allows. Of several for one instant, the last stays.
    fn show(&mut self, address: usize, time_s: f64, value: Value) {
        let lane = &mut self.lanes[address];
        let time_s = time_s.max(self.pending.complete_until_s);
        if value == lane.shown && (time_s <= lane.shown_s || value == Value::Bad) {
            return;
        }
        lane.shown = value.clone();
        match self.pending.series[address].last_mut() {
            Some(last) if time_s <= last.time_s => last.value = value,
            _ => {
                lane.shown_s = time_s.max(lane.shown_s.next_up());
                self.pending.push(address, lane.shown_s, value);
            }
        }
    }

    /// Everything since the last batch.
    pub(crate) fn batch(&mut self, now_s: f64) -> (Batch, Problems) {
        let (mut problems, mut until_s) = (Vec::new(), now_s);
        for address in 0..self.lanes.len() {
            let lapse = self.lapse(self.lanes[address].sender, now_s);
            let outcome = self.outcome(address, lapse);
            // What has lapsed is bad from its last sample on, not from when that was noticed.
            if *outcome.as_ref().unwrap_or(&Value::Bad) != self.lanes[address].shown {
                self.show(address, f64::MIN, outcome.clone().unwrap_or(Value::Bad));
            }
            let lane = &mut self.lanes[address];
            let problem = outcome.err().filter(|_| now_s - self.connected_s >= GRACE_S);
            if lane.reword(problem, now_s) {
                problems.push((address, lane.problem.clone()));
            }
            let sender = &self.senders[lane.sender];
            if lapse.is_none() {
                until_s = until_s.min(sender.complete_until_s(now_s));
            }
            if let Some(seen_s) = sender.seen_until_s() {
                self.pending.last_seen(address, seen_s);
            }
        }
        until_s = until_s.max(self.pending.complete_until_s);
        let mut batch = std::mem::replace(&mut self.pending, Batch::new(self.lanes.len(), until_s));
        batch.complete_until_s = until_s;
        (batch, problems)
    }

    fn outcome(&self, address: usize, lapse: Option<Lapse>) -> Outcome {
        let (lane, max_age_s) = (&self.lanes[address], self.max_age_s);
        let topic = &self.senders[lane.sender].name;
        match (&lane.held, lapse) {
            (None, _) => Err(format!(
                "nothing has arrived on `{topic}`. Check the topic's spelling and case, that the \
                 sender runs, and that the broker lets this client read it."
            )),
            (Some(held @ Err(_)), _) | (Some(held), None) => held.clone(),
            (_, Some(Lapse::Silent)) => Err(format!(
                "nothing new has arrived for {max_age_s} s. Check the sender. If it is just slow, \
                 raise `max_age_ms`; if it sends only changes, list the topic under `on_change`."
            )),
            (_, Some(Lapse::Old)) => Err("its messages are old by their own time. That ends when \
                 the sender has caught up. If their time is wrong, set `timestamps: arrival`."
                .into()),
        }
    }
}

impl Lane {
    /// Whether this very value has been reported before, with this very stamp.
    fn knows(&self, reading: &Reading) -> bool {
        self.stamp_s == reading.stamp_s && self.held.as_ref() == Some(&reading.value)
    }

    /// Sets the problem, and tells whether that has changed it.
    fn reword(&mut self, why: Option<String>, now_s: f64) -> bool {
        if why.is_some() && self.problem.is_some() && now_s - self.worded_s < REWORD_S {
            return false;
        }
        self.worded_s = now_s;
        let problem = why.map(|why| format!("`{}`: {why}", self.text));
        let has_changed = problem != self.problem;
        self.problem = problem;
        has_changed
    }
}
