//! Whether a sender is still there. No I/O: times are arguments, on the gateway's timeline.
//!
//! A live broker does not prove a live sender, and MQTT does not say how often a sender speaks. So
//! that is learned. One that has kept up a rhythm must go on doing so. One that speaks seldom, as on
//! a change of stage, has no silence of its own to be judged by, and borrows another sign of life.

use crate::sender_clock::SenderClock;

/// This many times in a row, none further from the last than the greatest age, are a rhythm. The
/// stages of a cycle are fewer.
const RHYTHM_TIMES: u32 = 20;
/// A rhythm this fast is a stream of samples. Power needs 10 a second.
const STREAM_SPACING_S: f64 = 0.2;
/// How fast the allowance for late values falls again, in seconds a second.
const ALLOWANCE_DECAY: f64 = 0.002;

/// What shows that a sender's last values still hold, while it has no rhythm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Proof {
    /// Any topic of the source is being heard.
    Source,
    /// The broker would announce its death, as in Sparkplug.
    Will,
    /// The user says so, whatever its rhythm.
    OnChange,
}

/// Why a sender's values are not live.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lapse {
    Silent,
    Old,
}

pub(crate) struct Sender {
    /// Its topic, for messages.
    pub(crate) name: String,
    proof: Proof,
    /// It outlasts a connection, since it is after an outage that old messages come.
    pub(crate) clock: SenderClock,
    heard: Heard,
}

/// What this connection has shown.
#[derive(Default)]
struct Heard {
    /// When its last live message arrived, and when that was sent.
    last: Option<(f64, f64)>,
    /// The last message's own time, to tell a repeat by.
    stamp_s: Option<f64>,
    messages_not_live: u32,
    is_old: bool,
    /// The times in a row so far: how many, the first and the last.
    run: Option<(u32, f64, f64)>,
    has_rhythm: bool,
    is_stream: bool,
    /// How far its values have lain before the time that they were otherwise known up to.
    allowance_s: f64,
}

impl Sender {
    pub(crate) fn new(name: String, proof: Proof) -> Self {
        Self { name, proof, clock: SenderClock::default(), heard: Heard::default() }
    }

    pub(crate) fn reconnect(&mut self) {
        self.heard = Heard::default();
    }

    /// Notes a message's own time, and tells whether the message before had the same.
    pub(crate) fn repeats(&mut self, stamp_s: Option<f64>) -> bool {
        std::mem::replace(&mut self.heard.stamp_s, stamp_s) == stamp_s && stamp_s.is_some()
    }

    /// A message came that is old, or from a clock that is not believed. A sender's very first may be
    /// the only one for long, so it gets the benefit of the doubt, without being a sign of life.
    pub(crate) fn heard_old(&mut self) {
        let heard = &mut self.heard;
        heard.messages_not_live = heard.messages_not_live.saturating_add(1);
        heard.is_old = heard.last.is_some() || heard.messages_not_live > 1;
    }

    /// A live message came at `now_s`. `times_s` are those of its values, in rising order.
    pub(crate) fn heard_live(
        &mut self,
        sent_s: f64,
        times_s: impl Iterator<Item = f64>,
        now_s: f64,
        max_age_s: f64,
    ) {
        let heard = &mut self.heard;
        let elapsed_s = heard.last.map_or(0.0, |(arrived_s, _)| now_s - arrived_s);
        heard.allowance_s = (heard.allowance_s - ALLOWANCE_DECAY * elapsed_s).max(0.0);
        (heard.last, heard.is_old) = (Some((now_s, sent_s)), false);
        if self.proof == Proof::OnChange || heard.is_stream {
            return;
        }
        for time_s in times_s.chain([sent_s]) {
            heard.run = match heard.run {
                Some((_, _, last_s)) if time_s <= last_s => continue,
                Some((count, first_s, last_s)) if time_s - last_s <= max_age_s => {
                    Some((count + 1, first_s, time_s))
                }
                _ => Some((1, time_s, time_s)),
            };
            if let Some((count, first_s, _)) = heard.run.take_if(|run| run.0 == RHYTHM_TIMES) {
                heard.has_rhythm = true;
                if time_s - first_s <= f64::from(count) * STREAM_SPACING_S {
                    (heard.is_stream, heard.allowance_s) = (true, 0.0);
                }
            }
        }
    }

    /// A value of `time_s` came in a message of `sent_s`, which has yet to be noted as heard.
    pub(crate) fn allow_for(&mut self, time_s: f64, sent_s: f64) {
        let known_s = self.sent_s().filter(|_| self.heard.is_stream).unwrap_or(sent_s);
        self.heard.allowance_s = self.heard.allowance_s.max(known_s - time_s);
    }

    /// When its last live message was sent.
    pub(crate) fn sent_s(&self) -> Option<f64> {
        self.heard.last.map(|(_, sent_s)| sent_s)
    }

    /// `since_s` is the oldest arrival that still counts, and `source_s` the source's newest.
    pub(crate) fn lapse(&self, since_s: f64, source_s: f64) -> Option<Lapse> {
        let heard = &self.heard;
        let sign_s = match self.proof {
            Proof::OnChange => return None,
            _ if heard.is_old => return Some(Lapse::Old),
            _ if heard.has_rhythm => heard.last?.0,
            Proof::Will => return None,
            Proof::Source => source_s,
        };
        let was_never_live = heard.last.is_none() && heard.messages_not_live > 0;
        (sign_s < since_s).then_some(if was_never_live { Lapse::Old } else { Lapse::Silent })
    }

    /// No value of its is still to come from before this time. A stream's silence is never taken for
    /// a steady value: it is waited for, until it speaks or lapses.
    pub(crate) fn complete_until_s(&self, now_s: f64) -> f64 {
        self.sent_s().filter(|_| self.heard.is_stream).unwrap_or(now_s) - self.heard.allowance_s
    }

    /// For a sender that reports in its own rhythm, the time after which it may have missed a change.
    pub(crate) fn seen_until_s(&self) -> Option<f64> {
        self.sent_s().filter(|_| self.heard.has_rhythm)
    }
}
