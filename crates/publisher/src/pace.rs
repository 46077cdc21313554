//! How fast a lane may send records. No I/O: times are arguments.
//!
//! A broker acknowledges a record long before a historian has taken it, and silently drops what its
//! queue cannot hold. So records leave no faster than they are made, plus a steady rate that works
//! off a backlog. They still leave in order: a new record earns a place, and the oldest takes it.

use std::time::Duration;

use tokio::time::Instant;

/// The steady rate is granted in steps this long, so that a read of the disk serves several records.
const STEP: Duration = Duration::from_millis(100);
/// The steps that can be saved up. The second makes up for waking late.
const SAVED_STEPS: f64 = 2.0;
/// A new record's place lapses after one to two of these. Records that a stalled link or an absent
/// host has kept waiting for longer are a backlog like any other.
const FRESH_FOR: Duration = Duration::from_secs(1);

pub(crate) struct Pace {
    per_step: f64,
    /// The places that the steady rate has granted, as of `stepped`.
    steady: f64,
    stepped: Instant,
    /// The places that new records have earned before `turned`, and since.
    earned: [usize; 2],
    turned: Instant,
    last_seq: i64,
}

impl Pace {
    /// Every record up to `last_seq` is backlog.
    pub(crate) fn new(per_s: u32, last_seq: i64, now: Instant) -> Self {
        let per_step = f64::from(per_s) * STEP.as_secs_f64();
        let steady = per_step.max(1.0);
        Self { per_step, steady, stepped: now, earned: [0; 2], turned: now, last_seq }
    }

    /// How many records may go now that the outbox's newest is `last_seq`.
    pub(crate) fn allowance(&mut self, last_seq: i64, now: Instant) -> usize {
        let steps = now.duration_since(self.stepped).div_duration_f64(STEP) as u32;
        self.stepped += STEP * steps;
        let most = (SAVED_STEPS * self.per_step).max(1.0 + self.per_step);
        self.steady = (self.steady + f64::from(steps) * self.per_step).min(most);

        let since = now.duration_since(self.turned);
        if since >= FRESH_FOR {
            self.earned = [if since < 2 * FRESH_FOR { self.earned[1] } else { 0 }, 0];
            self.turned = now;
        }
        self.earned[1] += usize::try_from(last_seq - self.last_seq).unwrap_or(0);
        self.last_seq = last_seq;
        self.earned[0] + self.earned[1] + self.steady as usize
    }

    /// These many records have gone. They take the places that would lapse first.
    pub(crate) fn spend(&mut self, mut records: usize) {
        for earned in &mut self.earned {
            let taken = records.min(*earned);
            *earned -= taken;
            records -= taken;
        }
        self.steady -= records as f64;
    }

    /// The newest record that has earned its place.
    pub(crate) fn last_seq(&self) -> i64 {
        self.last_seq
    }

    /// When the steady rate next grants something.
    pub(crate) fn next_step(&self) -> Instant {
        self.stepped + STEP
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What goes out in each second, from an endless backlog. `new` records come every 10 ms, and
    /// the link takes nothing in the seconds `stalled`.
    fn sent(per_s: u32, new: i64, stalled: std::ops::Range<usize>) -> Vec<usize> {
        let start = Instant::now();
        let (mut pace, mut sent) = (Pace::new(per_s, 0, start), vec![0; 60]);
        for tick in 1..6000 {
            let now = start + Duration::from_millis(10) * tick;
            let allowed = pace.allowance(i64::from(tick) * new, now);
            let second = tick as usize / 100;
            if !stalled.contains(&second) {
                pace.spend(allowed);
                sent[second] += allowed;
            }
        }
        sent
    }

    #[test]
    fn a_backlog_goes_at_its_rate_on_top_of_any_rate_of_new_records() {
        for (per_s, new) in [(1, 0), (7, 0), (50, 0), (50, 3), (5000, 1)] {
            let expected = per_s as usize + 100 * new as usize;
            let sent = sent(per_s, new, 0..0);
            assert!(sent.iter().all(|count| count.abs_diff(expected) <= 3), "{sent:?}");
            assert!(sent[1..].iter().sum::<usize>().abs_diff(59 * expected) <= 1, "{sent:?}");
        }
    }

    #[test]
    fn a_long_stall_saves_up_two_seconds_of_new_records_at_most() {
        let sent = sent(50, 1, 10..50);
        assert!((150..=150 + 200 + 10).contains(&sent[50]), "{sent:?}");
        assert_eq!(sent[51], 150);
    }
}
