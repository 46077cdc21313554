//! Finds how many plunges a part has from the way that recent cycles repeat.
//!
//! A part shows as a longer pause that comes every so many cycles. So does a dress interval. In a
//! dress interval each cycle is timed like the last and draws a little more, and the pause takes all
//! of that back. A part's plunges differ among themselves, or else do not rise at all.

use serde::{Deserialize, Serialize};

use super::family::{MAX_FEATURES, QUICK_S};
use super::outline::Arrival;
use crate::statistics::{mean, median, range, remember, stored};

/// A pattern must be seen whole this many times, and over this many cycles.
const REPEATS: usize = 2;
const LEAST_CYCLES: usize = 6;
/// Loading takes at least this many times as long as any move within a part.
const LOADING_RATIO: f64 = 1.25;
/// Plunges differ if ln power falls by this much from one to the next, or ln length varies by this.
const FALL: f64 = 0.22;
const OTHER_LENGTH: f64 = 0.12;
/// Differences that repeat are this many times those that are left from one part to the next.
const CLEARLY: f64 = 3.0;
/// A dressing takes back at least this much ln power.
const DRESSED_BY: f64 = 0.1;
/// The fastest loaders take this long.
const LEAST_LOADING_S: f64 = 1.5;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Beat {
    gap_s: f64,
    level: f64,
    ln_length: f64,
    dressed: bool,
}

/// The latest whole cycles, with none missing between them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Order {
    beats: Vec<Beat>,
    /// The stage signal has shown a dressing, so a pause in which it shows none is no dressing.
    signalled: bool,
}

impl Order {
    pub(super) fn see(&mut self, cycle: &Arrival) {
        self.signalled |= cycle.dressed;
        match cycle.outline.zip(cycle.gap_s) {
            Some((outline, gap_s)) => {
                let gap_s = if cycle.joined { 0.0 } else { stored(gap_s) };
                let beat = Beat {
                    gap_s,
                    level: outline.level,
                    ln_length: outline.ln_length,
                    dressed: cycle.dressed,
                };
                remember(&mut self.beats, beat, REPEATS * MAX_FEATURES + 1);
            }
            None => self.beats.clear(),
        }
    }

    pub(super) fn clear(&mut self) {
        self.beats.clear();
    }

    /// The number of plunges a part, if the newest cycle begins a part and shows it to be other
    /// than `believed`. That is `settled` once it has been seen to repeat.
    pub(super) fn features(&self, believed: usize, settled: bool) -> Option<usize> {
        let repeating = (2..=MAX_FEATURES).find_map(|count| Some((count, self.parts_of(count)?)));
        let found = match repeating {
            Some((count, parts)) if are_plunges(parts, count, self.signalled) => count,
            Some((count, _)) if count == believed => 1,
            _ if self.has_no_parts_of(believed) => 1,
            _ if !settled && believed >= LEAST_CYCLES && self.is_a_run() => 1,
            _ if !settled && self.is_a_wheel(believed) => 1,
            _ => believed,
        };
        (found != believed).then_some(found)
    }

    /// The cycles before the newest, if it and every `count`th before it follow the longest pauses.
    fn parts_of(&self, count: usize) -> Option<&[Beat]> {
        let length = count * REPEATS.max(LEAST_CYCLES.div_ceil(count));
        let beats = &self.beats[self.beats.len().checked_sub(length + 1)?..];
        let gaps_s = |first: bool| {
            let of_kind =
                beats.iter().enumerate().filter(move |(at, _)| (at % count == 0) == first);
            // A dressing may come anywhere, and says nothing of loading.
            range(of_kind.filter(|(_, beat)| first || !beat.dressed).map(|(_, beat)| beat.gap_s))
        };
        (gaps_s(true)?.0 > LOADING_RATIO * gaps_s(false)?.1).then_some(beats)
    }

    /// Whether the latest cycles are like their neighbours, as parts from a fast loader are. A shaft
    /// with so many like plunges shows itself later, by its pauses.
    fn is_a_run(&self) -> bool {
        let from = self.beats.len().checked_sub(LEAST_CYCLES);
        from.is_some_and(|from| unlike(&self.beats[from..], 1) < OTHER_LENGTH)
    }

    /// Whether the stage has just shown a dressing that took back what `count` like cycles, each
    /// heavier than the last, had gained. They were a short-lived wheel's parts.
    fn is_a_wheel(&self, count: usize) -> bool {
        let recent = &self.beats[self.beats.len().saturating_sub(count + 1)..];
        let [worn @ .., last, newest] = recent else { return false };
        let wears = |pair: &[Beat]| {
            pair[1].level > pair[0].level - DRESSED_BY / 2.0
                && (pair[1].ln_length - pair[0].ln_length).abs() < OTHER_LENGTH
                && pair[1].gap_s > LEAST_LOADING_S
        };
        newest.dressed
            && newest.level < last.level - DRESSED_BY
            && !worn.is_empty()
            && recent[..recent.len() - 1].windows(2).all(wears)
    }

    /// Whether the latest cycles are all alike in their pauses, and much like their neighbours.
    fn has_no_parts_of(&self, count: usize) -> bool {
        let Some(from) = self.beats.len().checked_sub(LEAST_CYCLES.max(REPEATS * count + 1)) else {
            return false;
        };
        let beats = &self.beats[from..];
        let plain = || beats.iter().filter(|beat| !beat.dressed).map(|beat| beat.gap_s);
        let even =
            range(plain()).is_some_and(|(least_s, most_s)| most_s <= LOADING_RATIO * least_s);
        even && unlike(beats, 1) < OTHER_LENGTH.max(unlike(beats, count))
    }
}

/// How much cycles this far apart differ, in ln power and ln length together.
fn unlike(beats: &[Beat], apart: usize) -> f64 {
    let pairs = beats.iter().zip(beats.iter().skip(apart));
    median(pairs.map(|(a, b)| (a.level - b.level).abs() + (a.ln_length - b.ln_length).abs()))
        .unwrap_or(0.0)
}

/// Whether groups of `count` cycles are the plunges of a part, and not the parts of a wheel.
fn are_plunges(beats: &[Beat], count: usize, signalled: bool) -> bool {
    let steps = |from: usize| beats[from..].windows(2).step_by(count);
    let step =
        |from: usize| mean(steps(from).map(|pair| pair[1].level - pair[0].level)).unwrap_or(0.0);
    let longer = |from: usize| mean(steps(from).map(|pair| pair[1].ln_length - pair[0].ln_length));
    let repeats =
        unlike(beats, 1) > CLEARLY * unlike(beats, count) && unlike(beats, 1) > OTHER_LENGTH;
    let differ = (0..count - 1)
        .any(|at| step(at) < -FALL || longer(at).is_some_and(|by| by.abs() > OTHER_LENGTH));
    let firsts = || beats.iter().step_by(count);
    let each_dressed = firsts().all(|beat| beat.dressed);
    let undressed = signalled && !each_dressed;
    let quick = beats.iter().enumerate().all(|(at, beat)| at % count == 0 || beat.gap_s < QUICK_S);
    let worn = step(count - 1) < -DRESSED_BY && (0..count - 1).all(|at| step(at) > -FALL / 2.0);
    // Adaptive feed holds power level, so a wheel's parts need not rise.
    let loaded = beats.iter().all(|beat| beat.gap_s > LEAST_LOADING_S);
    if each_dressed && loaded && (0..count - 1).all(|at| step(at) > -FALL) {
        return false;
    }
    (repeats && (differ || undressed)) || (quick && !(worn && each_dressed))
}
