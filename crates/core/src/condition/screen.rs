//! Tells a meter's "no value" code from power, with no configuration.
//!
//! A code arrives in one step, lies well outside all that the machine has drawn, and repeats to the
//! last digit. Real power that jumps as far goes on moving, and loses only its first sample.

use crate::statistics::{greater, lesser};

/// A reading is odd this far outside the range seen, as a share of the largest power seen.
const ODD_SHARE: f64 = 0.4;
/// It is absurd this far outside. No crash arrives there in one step and stands still.
const ABSURD_SHARE: f64 = 4.0;
/// A value that stands for longer than this is believed, if it is odd or absurd.
const ODD_S: f64 = 2.0;
const ABSURD_S: f64 = 30.0;
/// The range must rest on this many changes. A signal with no noise may step and then stand.
const LEAST_CHANGES: u32 = 10;
/// The range forgets in about this long, so that one crash does not widen it for good.
const MEMORY_S: f64 = 3600.0;

#[derive(Clone, Copy, Debug)]
struct Suspect {
    kw: f64,
    until_s: f64,
    repeats: u64,
}

#[derive(Debug, Default)]
pub(crate) struct Screen {
    /// The time and the value of the last reading that passed.
    last: Option<(f64, f64)>,
    range_kw: (f64, f64),
    changes: u32,
    suspect: Option<Suspect>,
    /// How many readings were taken for codes.
    pub refused: u64,
}

impl Screen {
    /// Whether this reading is power.
    #[inline(always)]
    pub(crate) fn passes(&mut self, time_s: f64, kw: f64) -> bool {
        if !(time_s + kw).is_finite() {
            return true;
        }
        if self.suspect.is_none() && (self.range_kw.0..=self.range_kw.1).contains(&kw) {
            self.learn(time_s, kw);
            return true;
        }
        self.judge(time_s, kw)
    }

    /// The same for a reading outside the range seen, or after one.
    fn judge(&mut self, time_s: f64, kw: f64) -> bool {
        let earlier = self.suspect.take();
        if let Some(suspect) = earlier.filter(|suspect| suspect.kw == kw) {
            if time_s < suspect.until_s {
                self.refused += if suspect.repeats == 0 { 2 } else { 1 };
                self.suspect = Some(Suspect { repeats: suspect.repeats + 1, ..suspect });
                return false;
            }
        } else if let Some(wait_s) = self.doubt_s(kw).filter(|_| earlier.is_none()) {
            self.suspect = Some(Suspect { kw, until_s: time_s + wait_s, repeats: 0 });
            return false;
        }
        self.learn(time_s, kw);
        true
    }

    /// A value that a source sent once, and that has now held for long enough to be believed.
    pub(crate) fn outlasted(&self, time_s: f64) -> Option<f64> {
        self.suspect.filter(|suspect| time_s >= suspect.until_s).map(|suspect| suspect.kw)
    }

    /// How long the value must stand to be believed, if it is in doubt.
    fn doubt_s(&self, kw: f64) -> Option<f64> {
        let (low_kw, high_kw) = self.range_kw;
        let outside = (kw - high_kw).max(low_kw - kw) / high_kw.abs().max(low_kw.abs());
        let wait_s = if outside > ABSURD_SHARE && low_kw > 0.0 { ABSURD_S } else { ODD_S };
        (self.changes >= LEAST_CHANGES && outside > ODD_SHARE).then_some(wait_s)
    }

    #[inline(always)]
    fn learn(&mut self, time_s: f64, kw: f64) {
        let Some((then_s, then_kw)) = self.last.replace((time_s, kw)) else {
            self.range_kw = (kw, kw);
            return;
        };
        self.changes = self.changes.saturating_add(u32::from(kw != then_kw));
        let share = lesser(greater((time_s - then_s) * (1.0 / MEMORY_S), 0.0), 1.0);
        let (low_kw, high_kw) = self.range_kw;
        self.range_kw = (
            lesser(low_kw + share * (kw - low_kw), kw),
            greater(high_kw + share * (kw - high_kw), kw),
        );
    }
}
