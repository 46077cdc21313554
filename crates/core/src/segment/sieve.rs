//! Tells parts from the other things that raise power: dressings, bumps and noise.
//!
//! A stretch of power is a part if it is like the parts before it, or has a plunge's form. A flat
//! block may be a dressing, or a cut with no decay. Only cuts come one after another, so a block is
//! held back until what follows it shows which.

use super::cut::{Cut, Known};
use super::form::Form;

/// Less than these is no cycle at all.
const LEAST_LENGTH_S: f64 = 0.8;
const LEAST_WIDTH_S: f64 = 0.25;
/// It is like a known part from these shares of that part's height and length. A block must be
/// higher, unless parts are blocks too: it is then a cycle that was stopped.
const LIKE_HEIGHT: f64 = 0.4;
const LIKE_LENGTH: f64 = 0.35;
const LIKE_BLOCK_HEIGHT: f64 = 0.7;
/// What follows a plunge with the drag still on may be a narrow seat, and so lower.
const LIKE_JOINED_HEIGHT: f64 = 0.25;
/// It is slight below this share of a known part's height or, with none known, of idle.
const SLIGHT_OF_PART: f64 = 0.4;
const SLIGHT_OF_IDLE: f64 = 0.1;
/// To be a lighter part, what is slight must last this long, and have these shares of a known part's
/// length and height. A meter may round a dressing off until nothing else tells them apart.
const SLIGHT_S: f64 = 4.0;
const SLIGHT_LENGTH: f64 = 0.5;
const SLIGHT_HEIGHT: f64 = 0.15;
/// Coolant alone is an empty chuck if it is within these shares of the usual length and level.
const EMPTY_LENGTH: f64 = 0.25;
const EMPTY_LEVEL: f64 = 0.4;
/// No dressing holds one level for this long.
const NO_DRESSING_S: f64 = 30.0;
/// A block this long is more likely a cut than a dressing. Two make a run, and one stands if
/// nothing follows it. Of shorter ones it takes three, as it does of those slight beside a part.
const LONG_BLOCK_S: f64 = 6.0;
/// Blocks are alike within this ratio of height and of length.
const ALIKE: f64 = 1.5;
/// A block is held back for this long.
const HOLD_S: f64 = 60.0;
/// With no part known, what is brief may be a dressing, or one of a table's first strokes over a high
/// spot. Up to this many wait for the next stretch.
const OPENING: usize = 3;
/// They were strokes if that follows within this long or half their length, is higher, and is this
/// many times as long.
const OPENING_GAP_S: f64 = 2.0;
const OPENING_RATIO: f64 = 4.0;
/// One was a dressing if that is this many times as high. The second ratio is for what lasts as a
/// narrow seat's plunge may.
const DRESSING_RATIOS: [f64; 2] = [2.5, 6.0];
/// The next stretch is awaited after one that is shorter than this, or that shows no decay and is
/// lower than this share of idle.
const BRIEF_S: f64 = 8.0;
const MODEST_OF_IDLE: f64 = 0.5;

/// A stretch of raised power.
#[derive(Clone, Copy, Debug)]
pub(super) struct Episode {
    pub cut: Cut,
    pub form: Form,
    /// The least height that noise and drift cannot reach.
    pub least_kw: f64,
    pub margin_kw: f64,
}

impl Episode {
    fn is_like(&self, other: &Self) -> bool {
        let ratios =
            [self.form.height_kw / other.form.height_kw, self.form.length_s / other.form.length_s];
        ratios.iter().all(|ratio| ratio.ln().abs() < ALIKE.ln())
    }

    fn is_noise(&self, least_kw: f64) -> bool {
        self.form.height_kw < least_kw
            || self.cut.end_s - self.cut.start_s < LEAST_LENGTH_S
            || self.form.width_s < LEAST_WIDTH_S
    }
}

#[derive(Debug, Default)]
pub(super) struct Sieve {
    held: Vec<Episode>,
    /// The very first stretches, while a cycle may yet dwarf them.
    opening: Vec<Episode>,
}

impl Sieve {
    /// The start of the oldest block that is held back.
    pub(super) fn since_s(&self) -> Option<f64> {
        self.held.first().or(self.opening.first()).map(|episode| episode.cut.start_s)
    }

    pub(super) fn clear(&mut self) {
        self.held.clear();
        self.opening.clear();
    }

    /// The parts that are now certain. `idle_at_s` is the time, if power is at idle.
    pub(super) fn sift(
        &mut self,
        episode: Option<Episode>,
        idle_at_s: Option<f64>,
        known: &Known,
    ) -> Vec<Cut> {
        let due = self.after_opening(episode, idle_at_s, known);
        let mut parts: Vec<Cut> = due.into_iter().flat_map(|due| self.take(due, known)).collect();
        let waited =
            |last: &Episode| idle_at_s.is_some_and(|now_s| now_s - last.cut.end_s > HOLD_S);
        if let Some(last) = self.held.last().filter(|last| waited(last)) {
            let stands = last.form.length_s > LONG_BLOCK_S
                && known.height_kw.is_none()
                && !is_slight(last, known);
            parts.extend(self.held.drain(..).filter(|_| stands).map(|episode| episode.cut));
        }
        parts
    }

    /// The stretches that are ready to be judged.
    fn after_opening(
        &mut self,
        episode: Option<Episode>,
        idle_at_s: Option<f64>,
        known: &Known,
    ) -> Vec<Episode> {
        if let Some(next) =
            episode.filter(|next| known.length_s.is_some() || !next.is_noise(next.least_kw))
        {
            let gap_s = self.opening.last().map_or(0.0, |last| next.cut.start_s - last.cut.end_s);
            self.opening.retain(|Episode { form, .. }| {
                let (longer, higher) =
                    (next.form.length_s / form.length_s, next.form.height_kw / form.height_kw);
                let follows = gap_s < OPENING_GAP_S.max(form.length_s / 2.0) || next.cut.joined;
                let stroke = follows && longer > OPENING_RATIO && higher > 1.0;
                let ratio = DRESSING_RATIOS[usize::from(form.length_s > LONG_BLOCK_S)];
                let dressing = form.length_s < NO_DRESSING_S && higher > ratio;
                !stroke && !dressing
            });
            self.opening.push(next);
        }
        let over = |last: &Episode| {
            let Form { height_kw, length_s, decays, .. } = last.form;
            let modest = !decays && height_kw < MODEST_OF_IDLE * last.cut.idle_kw.unwrap_or(0.0);
            let lone = self.opening.iter().filter(|other| other.is_like(last)).count() == 1;
            let wait_s =
                if lone && (modest || length_s < BRIEF_S) { HOLD_S } else { OPENING_GAP_S };
            idle_at_s.is_some_and(|now_s| now_s - last.cut.end_s > wait_s)
        };
        let ready = known.length_s.is_some()
            || self.opening.len() > OPENING
            || self.opening.last().is_some_and(|last| last.form.length_s > NO_DRESSING_S)
            || self.opening.last().is_some_and(over);
        if ready { std::mem::take(&mut self.opening) } else { Vec::new() }
    }

    fn take(&mut self, episode: Episode, known: &Known) -> Vec<Cut> {
        let Form { height_kw, length_s, block, .. } = episode.form;
        let whole_s = episode.cut.end_s - episode.cut.start_s;
        let empty = known.next_s.zip(known.base_kw).is_some_and(|(usual_s, base_kw)| {
            (whole_s / usual_s - 1.0).abs() < EMPTY_LENGTH
                && (height_kw - base_kw).abs() < EMPTY_LEVEL * base_kw + episode.margin_kw
        });
        // However noisy idle seems, it must not hide what is as high as a part.
        let least_kw =
            episode.least_kw.min(known.height_kw.map_or(f64::MAX, |kw| LIKE_HEIGHT * kw));
        if !empty && episode.is_noise(least_kw) {
            return Vec::new();
        }
        let (slight, of_known) = (is_slight(&episode, known), known.length_s.map(|s| length_s / s));
        let least = match block && !known.flat {
            _ if episode.cut.joined => LIKE_JOINED_HEIGHT,
            true => LIKE_BLOCK_HEIGHT,
            false => LIKE_HEIGHT,
        };
        let like = of_known.is_some_and(|share| share > LIKE_LENGTH)
            && known.height_kw.map_or(!slight, |kw| height_kw > least * kw);
        let lasts = length_s > SLIGHT_S
            && of_known.is_none_or(|share| share > SLIGHT_LENGTH)
            && known.height_kw.is_none_or(|kw| height_kw > SLIGHT_HEIGHT * kw);
        let formed = if block { !slight && length_s > NO_DRESSING_S } else { lasts || !slight };
        self.held.retain(|other| other.is_like(&episode));
        self.held.push(episode);
        let run = self.held.len()
            >= if length_s > LONG_BLOCK_S && !(slight && of_known.is_some()) { 2 } else { 3 };
        if !(empty || like || formed || run) {
            return Vec::new();
        }
        self.held.drain(..).map(|episode| episode.cut).collect()
    }
}

fn is_slight(episode: &Episode, known: &Known) -> bool {
    let of_idle_kw = SLIGHT_OF_IDLE * episode.cut.idle_kw.unwrap_or(0.0);
    episode.form.height_kw < known.height_kw.map_or(of_idle_kw, |kw| SLIGHT_OF_PART * kw)
}
