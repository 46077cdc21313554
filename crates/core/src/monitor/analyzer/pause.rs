//! What happened between two cycles.

use crate::Stage;
use crate::condition::tape::{Tick, between, level_kw};
use crate::segment::Cut;
use crate::signature::Past;
use crate::statistics::{mean, quantile};

/// Idle is the middle half of the power over this long before the cycle.
const IDLE_S: f64 = 1.5;
/// In a shorter pause than this, power may not have come down to idle, and in one shorter than the
/// second the drag may have stayed on.
const SETTLING_S: f64 = 2.0;
const JOINED_S: f64 = 15.0;
/// It did if power stayed above idle by this share of the drag, and this share of the cut.
const JOINED_OF_DRAG: f64 = 0.5;
const JOINED_OF_CUT: f64 = 0.03;
/// While idle is not seen, it may creep up by this share with each cycle.
const CREEP: f64 = 0.001;
/// After this many cycles with the drag on between them, that is how the machine idles.
const MOST_JOINED: u32 = crate::Recipe::MAX_FEATURES;

#[derive(Debug, Default)]
pub(super) struct Pause {
    /// The end of the last cycle, and what its kind is like.
    pub since: Option<(f64, Past)>,
    pub dressed: bool,
    /// The stage signal has held since the last cycle began.
    pub watched: bool,
    joined: u32,
}

impl Pause {
    pub(super) fn gap_s(&self, start_s: f64) -> Option<f64> {
        self.since.map(|(end_s, _)| (start_s - end_s).max(0.0))
    }

    /// The idle level for a cycle that the stage signal starts, and whether the drag stayed on.
    pub(super) fn idle_kw(
        &self,
        tape: &[Tick],
        start_s: f64,
        last_kw: Option<f64>,
    ) -> (Option<f64>, bool) {
        let seen_kw = idle_before_kw(tape, start_s);
        let Some((((end_s, past), last_kw), seen_kw)) = self.since.zip(last_kw).zip(seen_kw) else {
            return (seen_kw.or(last_kw), false);
        };
        let raised_kw = past
            .drag_kw
            .zip(past.cut_kw)
            .map(|(drag_kw, cut_kw)| (JOINED_OF_DRAG * drag_kw).max(JOINED_OF_CUT * cut_kw));
        let joined = start_s - end_s < JOINED_S
            && self.joined < MOST_JOINED
            && raised_kw.is_some_and(|kw| {
                level_kw(between(tape, start_s - IDLE_S / 5.0, start_s))
                    .unwrap_or(seen_kw)
                    .min(seen_kw)
                    - last_kw
                    > kw
            });
        let unseen = joined || start_s - end_s < SETTLING_S;
        (Some(if unseen { seen_kw.min(last_kw + CREEP * last_kw.abs()) } else { seen_kw }), joined)
    }

    /// A cycle has ended, and a new pause begins.
    pub(super) fn begin(&mut self, cut: &Cut, end_s: f64, past: Past) {
        let joined = if cut.joined { self.joined + 1 } else { 0 };
        *self = Self {
            since: (!cut.open_end).then_some((end_s, past)),
            dressed: false,
            watched: cut.signalled,
            joined,
        };
    }
}

fn idle_before_kw(tape: &[Tick], start_s: f64) -> Option<f64> {
    let lead = between(tape, f64::MIN, start_s);
    let idle =
        lead.iter().rev().filter(|tick| tick.stage == Some(Stage::Idle) && tick.power().is_some());
    let newest_s = idle.clone().next()?.time_s;
    let recent: Vec<&Tick> = idle.take_while(|tick| tick.time_s > newest_s - IDLE_S).collect();
    // The stage may trail the coolant at the start, and the cut may still be fading at the end.
    let mut powers_kw: Vec<f64> = recent.iter().filter_map(|tick| tick.power()).collect();
    let usual_kw = quantile(&mut powers_kw, 0.25)?..=quantile(&mut powers_kw, 0.75)?;
    // A median would be one of a coarse meter's steps.
    mean(powers_kw.into_iter().filter(|kw| usual_kw.contains(kw))).filter(|_| recent.len() >= 3)
}
