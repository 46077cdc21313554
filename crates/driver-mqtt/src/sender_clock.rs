//! Tells a sender whose clock is off from one that is sending old messages.
//!
//! Both stamp a message far from our time. But a backlog goes out faster than it was made, so its
//! stamps gain on their arrivals, while a clock that is merely off keeps its offset. A clock is
//! therefore believed if it agrees with ours, or once its offset has held.
//!
//! Where it is unsound: old messages that are played at their own pace pass for live ones.

use grindgate_driver::clock::SourceClock;

use crate::stamp::UNIX_S;

/// Clocks that are this close agree.
const AGREEMENT_S: f64 = 0.5;
/// A clock that does not agree is believed once its offset has held this long.
const PROOF_S: f64 = 0.3;
/// It holds while it gains no more than the network's jitter, and this share of the time that passes.
const JITTER_S: f64 = 0.05;
const GAIN_SHARE: f64 = 0.25;
/// Belief ends with a gain of more than a whole-second stamp explains, within this long.
const JUMP_S: f64 = 1.5;
const JUMP_WITHIN_S: f64 = 5.0;

/// One instant, on the gateway's timeline and as Unix time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Now {
    pub(crate) timeline_s: f64,
    pub(crate) unix_s: f64,
}

#[derive(Default)]
pub(crate) struct SenderClock {
    clock: SourceClock,
    /// An earlier offset, and when it was seen.
    anchor: Option<(f64, f64)>,
    is_believed: bool,
    /// How far it is ahead of our Unix time, if that is what it keeps.
    pub(crate) ahead_s: Option<f64>,
}

impl SenderClock {
    /// When a message was sent, on the gateway's timeline. `None` while the clock is not believed.
    pub(crate) fn time_of(&mut self, sent_s: f64, now: Now) -> Option<f64> {
        self.clock.observe(sent_s, now.timeline_s);
        let offset_s = self.clock.offset_s();
        let (before_s, since_s) = *self.anchor.get_or_insert((offset_s, now.timeline_s));
        let (gain_s, elapsed_s) = (offset_s - before_s, now.timeline_s - since_s);
        let allowed_s = if self.is_believed { JUMP_S } else { JITTER_S + GAIN_SHARE * elapsed_s };
        let has_gained = gain_s > allowed_s;
        if has_gained || elapsed_s >= JUMP_WITHIN_S {
            self.anchor = Some((offset_s, now.timeline_s));
        }
        let agrees = (sent_s - now.unix_s).abs() <= AGREEMENT_S;
        self.is_believed = agrees || (!has_gained && (self.is_believed || elapsed_s >= PROOF_S));
        self.ahead_s = UNIX_S.contains(&sent_s).then_some(offset_s + now.timeline_s - now.unix_s);
        self.is_believed.then(|| self.clock.to_gateway(sent_s).min(now.timeline_s))
    }
}
