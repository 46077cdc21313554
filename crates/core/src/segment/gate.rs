//! Cycles from a signal that says only that one is running.
//!
//! Such a bit may also cover loading, several plunges, or the way to the dresser. So it says that
//! there is a cycle and bounds it, and power says where in that time the wheel cut. Whatever power
//! shows while the bit is set is one cycle, unless it holds several plunges that each die away.

use super::cut::{Cut, Known, MAX_BLIND_S};
use super::sieve::Episode;
use crate::Stage;

/// Power is followed for this long after the bit clears, to see the wheel leave.
const LEAVING_S: f64 = 0.6;
/// Up to this much time before power rises is the approach. More than that is loading.
const APPROACH_S: f64 = 4.0;
/// With no cut to be seen, the bit must be set for this long, and this share of a known cycle.
const EMPTY_S: f64 = 2.0;
const EMPTY_SHARE: f64 = 0.5;
/// Of such a cycle no more is kept than this, or twice a known cycle. The rest was waiting.
const LONGEST_EMPTY_S: f64 = 60.0;
/// What is under this share of the highest power is coolant or a bump. A narrow seat draws more.
const SLIGHT_SHARE: f64 = 0.15;
/// A plunge lasts this long, and this share of the longest. A table's first strokes do not.
const PLUNGE_S: f64 = 1.5;
const PLUNGE_SHARE: f64 = 0.25;
/// More stretches than this are strokes, and further ones only lengthen the last.
const MOST_HELD: usize = 64;

/// One time that the bit was set.
#[derive(Debug)]
pub(super) struct Gate {
    rose_s: f64,
    /// When the bit cleared.
    fell_s: Option<f64>,
    /// The bit was seen to rise from idle, and has led to no dressing.
    from_idle: bool,
    held: Vec<Episode>,
    /// The highest of the cuts that it has given.
    given_kw: Option<f64>,
}

impl Gate {
    /// `before` is what the signal said until then.
    pub(super) fn open(rose_s: f64, before: Option<Stage>) -> Self {
        let from_idle = before == Some(Stage::Idle);
        Self { rose_s, fell_s: None, from_idle, held: Vec::new(), given_kw: None }
    }

    /// The start of what it holds.
    pub(super) fn since_s(&self) -> Option<f64> {
        self.held.first().map(|episode| episode.cut.start_s)
    }

    /// Where a cycle that showed no cut would start, if the bit cleared now.
    pub(super) fn empty_from_s(&self, now_s: f64, known: &Known) -> Option<f64> {
        let longest_s = LONGEST_EMPTY_S.max(2.0 * known.length_s.unwrap_or(0.0));
        let from_s = self.rose_s.max(self.fell_s.unwrap_or(now_s) - longest_s);
        (self.from_idle && self.is_unspent()).then_some(from_s)
    }

    fn is_unspent(&self) -> bool {
        self.given_kw.is_none()
    }

    pub(super) fn has_fallen(&self) -> bool {
        self.fell_s.is_some()
    }

    /// The bit has given way to this stage.
    pub(super) fn fall(&mut self, time_s: f64, to: Stage) {
        self.from_idle &= to == Stage::Idle || self.has_fallen();
        self.fell_s.get_or_insert(time_s);
    }

    pub(super) fn is_over(&self, now_s: f64) -> bool {
        self.fell_s.is_some_and(|fell_s| now_s - fell_s > LEAVING_S)
    }

    pub(super) fn hold(&mut self, mut episode: Episode) {
        let Episode { cut, form, least_kw, .. } = &mut episode;
        cut.end_s = self.fell_s.map_or(cut.end_s, |fell_s| cut.end_s.min(fell_s));
        cut.start_s = cut.start_s.max(self.rose_s);
        cut.open_end &= self.fell_s.is_none();
        cut.open_start &= !self.from_idle;
        if form.height_kw < *least_kw || cut.end_s <= cut.start_s {
            return;
        }
        match self.held.get_mut(MOST_HELD) {
            Some(last) => (last.cut.end_s, last.cut.open_end) = (cut.end_s, cut.open_end),
            None => self.held.push(episode),
        }
    }

    /// The cycles that need not wait for the bit to clear. `idle_at_s` is the time, if power is at idle.
    pub(super) fn ready(&mut self, idle_at_s: Option<f64>, known: &Known) -> Vec<Cut> {
        let Some(last) = self.held.last() else { return Vec::new() };
        let rested = idle_at_s.is_some_and(|now_s| now_s - last.cut.end_s > MAX_BLIND_S);
        let least = if known.plunges > Some(1) || self.given_kw.is_some() { 1 } else { 2 };
        match rested || last.cut.open_end || self.plunges(known).len() >= least {
            true => self.give(known),
            false => Vec::new(),
        }
    }

    /// The cycles that are left when the bit has cleared, or its signal is lost.
    pub(super) fn close(mut self, known: &Known) -> Vec<Cut> {
        let cuts = self.give(known);
        let least_s = EMPTY_S.max(EMPTY_SHARE * known.length_s.unwrap_or(0.0));
        let empty = self.fell_s.and_then(|end_s| {
            let start_s = self.empty_from_s(end_s, known).filter(|s| end_s - s > least_s)?;
            Some(vec![Cut { start_s, end_s, signalled: true, ..Cut::default() }])
        });
        empty.unwrap_or(cuts)
    }

    /// What it holds, less what is too low to be a cut.
    fn cuts(&self, known: &Known) -> impl Iterator<Item = &Episode> {
        let heights_kw = self.held.iter().map(|episode| episode.form.height_kw);
        let top_kw = heights_kw.chain(self.given_kw).chain(known.height_kw).fold(0.0, f64::max);
        self.held.iter().filter(move |episode| episode.form.height_kw > SLIGHT_SHARE * top_kw)
    }

    fn plunges(&self, known: &Known) -> Vec<Episode> {
        let lengths_s = self.cuts(known).map(|episode| episode.form.length_s);
        let least_s =
            PLUNGE_S.max(PLUNGE_SHARE * lengths_s.chain(known.length_s).fold(0.0, f64::max));
        let is_plunge = |episode: &&Episode| episode.form.decays && episode.form.length_s > least_s;
        self.cuts(known).filter(is_plunge).filter(|_| known.plunges != Some(1)).copied().collect()
    }

    fn give(&mut self, known: &Known) -> Vec<Cut> {
        let mut cuts = self.plunges(known);
        if cuts.len() < 2 {
            // What is brief and comes after a plunge is the wheel's way back.
            let lasts = |episode: &&Episode| self.is_unspent() || episode.form.length_s > PLUNGE_S;
            let whole = self.cuts(known).filter(lasts).copied().reduce(|mut first, next| {
                (first.cut.end_s, first.cut.open_end) = (next.cut.end_s, next.cut.open_end);
                first.form.height_kw = first.form.height_kw.max(next.form.height_kw);
                first
            });
            cuts = Vec::from_iter(whole);
        }
        if let Some(first) = cuts.first_mut().filter(|_| self.from_idle && self.is_unspent())
            && first.cut.start_s - self.rose_s < APPROACH_S
        {
            (first.cut.start_s, first.cut.signalled) = (self.rose_s, true);
        }
        let heights_kw = cuts.iter().map(|episode| episode.form.height_kw);
        self.given_kw = heights_kw.chain(self.given_kw).reduce(f64::max);
        self.held.clear();
        cuts.into_iter().map(|episode| episode.cut).collect()
    }
}
