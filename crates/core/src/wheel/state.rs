//! The state of the wheel: parts since dressing, each recipe's wear, and dressings that only a
//! drop in tau reveals. Everything here is a stored format.
//!
//! A machine has one wheel, so one count of parts and one moment of dressing. Tau depends on the
//! part, so its history is kept for each recipe.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::curve::{FULL_FEED, Forecast, Interval, Part, Quantity, TAU, median, remember};
use super::limits::Held;
use crate::Severity;
use crate::event::Notice;

/// How many dress intervals, and fresh wheels, are remembered.
const MEMORY: usize = 5;
/// A part this far above its forecast waits for the next part to confirm it.
const JUMP: f64 = 0.15;
/// The least fall in tau that may be a dressing.
const DROP: f64 = 0.10;
/// A fall this large is believed from one part even where dressings are signalled.
const CLEAR_DROP: f64 = 0.20;
/// Where a poor fit's whole interval shows a fall, power need fall only this far to bear it out.
const POWER_DROP: f64 = 0.10;
/// A dressing that leaves tau this far above the fresh wheel's did not restore it.
const NOT_RESTORED: f64 = 0.20;

/// What a good fit says about the wheel.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Observation {
    pub tau_s: f64,
    /// The half-width of tau's 95 % interval, over tau.
    pub uncertainty: f64,
    pub residual_um: Option<f64>,
    /// Grinding power at the programmed roughing feed.
    pub full_feed_kw: Option<f64>,
    pub drag_kw: Option<f64>,
}

/// A part that was ground to the end with a poor fit. It moves nothing until a good fit agrees.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Glimpse {
    pub tau_s: f64,
    /// The high end of tau's 95 % interval.
    pub tau_high_s: f64,
    /// Grinding power at the programmed roughing feed.
    pub full_feed_kw: f64,
}

/// One or more poorly fitted parts in a row that looked freshly dressed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Dip {
    /// The place of the first of them.
    n: u32,
    /// A later poor fit no longer looked fresh, so a further fall is a further dressing.
    over: bool,
}

/// The best guess at the part to come.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct NextPart {
    pub tau_s: Option<f64>,
    /// Grinding power at the programmed roughing feed.
    pub full_feed_kw: Option<f64>,
    pub drag_kw: Option<f64>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Wheel {
    pub parts_since_dress: u32,
    /// False until the first dressing, while the count runs only from the gateway's first start.
    dress_seen: bool,
    /// The stage signal has shown a dressing, so one that it did not show is less likely.
    signalled: bool,
    /// Why chatter calls for dressing.
    pub chatter: Option<String>,
    pub(super) recipes: BTreeMap<String, Wear>,
}

/// The wheel's wear as one recipe sees it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Wear {
    pub current: Interval,
    pub earlier: Vec<Interval>,
    /// Tau of the first part after each of the latest dressings.
    fresh_tau_s: Vec<f64>,
    /// The first part ever seen, which stands for a fresh wheel's until a dressing is seen. While
    /// no first part after one has had a good fit, any sharper part takes its place.
    first: Option<Part>,
    /// Coolant drag on the latest parts.
    drag_kw: Vec<f64>,
    /// The last part that counted, which outlives a dressing.
    latest: Option<Part>,
    /// The last part, if it broke from the trend and awaits confirmation.
    pub suspect: Option<Part>,
    /// The latest dressing that only poor fits have shown, until the next good one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub dip: Option<Dip>,
    pub held: Option<Held>,
}

/// How a part's tau stands to those before it.
#[derive(Clone, Copy, PartialEq)]
enum Step {
    Expected,
    Jump,
    Drop,
}

impl Wear {
    pub(super) fn fresh_s(&self) -> Option<f64> {
        median(self.fresh_tau_s.iter().copied()).or(self.first.map(|part| part.tau_s))
    }

    /// The place after dressing of the last part that counted, or 0.
    pub(super) fn counted(&self) -> u32 {
        self.current.0.last().map_or(0, |part| part.n)
    }

    fn step(&self, part: Part, noise: f64) -> Step {
        let (Some(level_s), Some(last)) = (self.current.level_s(), self.current.0.last()) else {
            return Step::Expected;
        };
        let forecast = Forecast::new(&self.current, &self.earlier, TAU).at(part.n);
        if part.tau_s < level_s * (1.0 - DROP.max(noise)) {
            Step::Drop
        } else if forecast.is_some_and(|s| part.tau_s > s.max(last.tau_s) * (1.0 + JUMP.max(noise)))
        {
            Step::Jump
        } else {
            Step::Expected
        }
    }

    /// Whether the wheel is known to be worn. One that is not may only be breaking in.
    fn is_worn(&self) -> bool {
        self.current
            .level_s()
            .zip(self.fresh_s())
            .is_some_and(|(s, fresh)| s > fresh * (1.0 + DROP))
    }

    /// Whether tau and the power of the cut both fell as they do at a dressing. Power is known
    /// far better than tau, so together they are believed where tau alone is too noisy.
    fn fell_together(&self, tau_s: f64, kw: Option<f64>, power_drop: f64) -> Option<bool> {
        let (last, fresh_s) = self.current.0.last().zip(self.fresh_s())?;
        let (kw, last_kw) = kw.zip(last.full_feed_kw)?;
        let fell = tau_s < last.tau_s * (1.0 - CLEAR_DROP) && kw < last_kw * (1.0 - power_drop);
        let worn = last.tau_s > fresh_s * (1.0 + DROP);
        let half_way = tau_s <= (last.tau_s + fresh_s) / 2.0;
        Some(fell && if worn { half_way } else { self.fresh_tau_s.is_empty() })
    }

    fn looks_dressed(&self, seen: Glimpse) -> bool {
        let sure = self.current.level_s().is_some_and(|s| seen.tau_high_s < s * (1.0 - DROP));
        let power_drop = if sure { POWER_DROP } else { CLEAR_DROP };
        self.fell_together(seen.tau_s, Some(seen.full_feed_kw), power_drop) == Some(true)
    }

    /// Whether a good part is as it would be had the wheel been dressed at the dip. A wheel that
    /// wears fast is soon as dull as before, so the part is held against its place, not the level.
    fn bears_out(&self, dip: Dip, part: Part, uncertainty: f64) -> bool {
        let Some(last) = self.current.0.last() else { return false };
        let known = match &self.earlier[..] {
            [] => std::slice::from_ref(&self.current),
            earlier => earlier,
        };
        let place = part.n.saturating_sub(dip.n).saturating_add(1);
        let dressed_s = Forecast::new(&Interval::default(), known, TAU).at(place);
        let dressed_s = dressed_s.unwrap_or(last.tau_s).min(last.tau_s);
        part.tau_s < ((dressed_s + last.tau_s) / 2.0).max(dressed_s * (1.0 + uncertainty))
    }

    /// Whether one part that dropped to this tau proves a dressing.
    fn proves_dressing(&self, tau_s: f64, signalled: bool) -> bool {
        let Some((level_s, fresh_s)) = self.current.level_s().zip(self.fresh_s()) else {
            return false;
        };
        let clear = tau_s < level_s * (1.0 - CLEAR_DROP);
        if !self.is_worn() {
            return clear && self.fresh_tau_s.is_empty();
        }
        let nearly_fresh = level_s - tau_s >= (level_s - fresh_s) * 2.0 / 3.0;
        nearly_fresh && (clear || !signalled)
    }
}

impl Wheel {
    /// Counts a cycle, however it ended, as the machine's own dress counter does.
    pub(crate) fn count_part(&mut self) {
        self.parts_since_dress = self.parts_since_dress.saturating_add(1);
    }

    /// The stage signal showed a dressing.
    pub(crate) fn dressed(&mut self) -> Notice {
        let message = match (self.parts_since_dress, self.dress_seen) {
            (0, _) | (_, false) => "The wheel was dressed.".to_owned(),
            (1, true) => "The wheel was dressed after 1 part.".to_owned(),
            (parts, true) => format!("The wheel was dressed after {parts} parts."),
        };
        self.signalled = true;
        self.start_interval(0);
        Notice::new("dressing", Severity::Info, message)
    }

    fn start_interval(&mut self, parts_since: u32) {
        for wear in self.recipes.values_mut() {
            let interval = std::mem::take(&mut wear.current);
            // Before the first dressing the parts' places are unknown, so they teach nothing.
            if self.dress_seen && !interval.0.is_empty() {
                remember(&mut wear.earlier, interval, MEMORY);
            }
            (wear.suspect, wear.dip, wear.held) = (None, None, None);
        }
        (self.parts_since_dress, self.dress_seen, self.chatter) = (parts_since, true, None);
    }

    /// Notes whether the part just counted, whose fit was poor, looked freshly dressed.
    pub(crate) fn glimpse(&mut self, recipe: &str, seen: Glimpse) {
        let Some(wear) = self.recipes.get_mut(recipe) else { return };
        wear.dip = if wear.looks_dressed(seen) {
            wear.dip
                .filter(|dip| !dip.over)
                .or(Some(Dip { n: self.parts_since_dress, over: false }))
        } else {
            wear.dip.map(|dip| Dip { over: true, ..dip })
        };
    }

    /// Takes in the part just counted. Any dressing that it reveals comes back as a notice.
    pub(crate) fn observe(&mut self, recipe: &str, seen: Observation) -> Vec<Notice> {
        let Observation { tau_s, uncertainty, residual_um, full_feed_kw, drag_kw } = seen;
        let part = Part { n: self.parts_since_dress, tau_s, residual_um, full_feed_kw };
        // Three standard deviations of the difference between two parts.
        let noise = (3.0 * std::f64::consts::SQRT_2 / 1.96 * uncertainty).min(0.25);
        let wear = self.recipes.entry(recipe.to_owned()).or_default();
        if let Some(drag_kw) = drag_kw {
            remember(&mut wear.drag_kw, drag_kw, 3);
        }
        let plain = wear.fell_together(tau_s, full_feed_kw, CLEAR_DROP) == Some(true);
        let step = if plain { Step::Drop } else { wear.step(part, noise) };
        let level_s = wear.current.level_s().unwrap_or(tau_s);
        let last_s = wear.current.0.last().map_or(tau_s, |last| last.tau_s);
        let agrees = |suspect: &Part| (suspect.tau_s < level_s) == (step == Step::Drop);
        let dip = wear.dip.take().filter(|dip| !(dip.over && step == Step::Drop));
        let dip = dip.filter(|dip| wear.bears_out(*dip, part, uncertainty));
        let confirmed = wear.suspect.take().filter(agrees).filter(|_| match step {
            Step::Expected => false,
            Step::Jump => dip.is_none(),
            Step::Drop => true,
        });
        let mut parts: Vec<_> = confirmed.into_iter().chain([part]).collect();

        let fell = step == Step::Drop
            && match confirmed {
                _ if plain => true,
                Some(_) => wear.is_worn() || wear.fresh_tau_s.is_empty(),
                None => wear.proves_dressing(tau_s, self.signalled),
            };
        let dressed = fell || dip.is_some();
        if step != Step::Expected && confirmed.is_none() && !dressed {
            wear.suspect = Some(part);
            return Vec::new();
        }

        let mut notices = Vec::new();
        if dressed {
            let first_n = dip.map_or(parts[0].n, |dip| dip.n.min(parts[0].n));
            let place = |n: u32| n.saturating_sub(first_n).saturating_add(1);
            let message = if first_n < parts[0].n {
                format!(
                    "Tau fell from {last_s:.3} s on a part with a poor fit, and this part agrees. \
                     The wheel is taken to have been dressed, and has ground {} parts since.",
                    place(part.n)
                )
            } else {
                format!(
                    "Tau fell from {last_s:.3} to {:.3} s, so the wheel is taken to have been \
                     dressed.",
                    parts[0].tau_s
                )
            };
            notices.push(Notice::new("dressing", Severity::Info, message));
            for part in &mut parts {
                part.n = place(part.n);
            }
            self.start_interval(place(part.n));
        }
        for part in parts {
            notices.extend(self.accept(recipe, part, noise));
        }
        notices
    }

    fn accept(&mut self, recipe: &str, part: Part, noise: f64) -> Option<Notice> {
        let wear = self.recipes.get_mut(recipe)?;
        let fresh_s = wear.fresh_s();
        let first = wear.first.get_or_insert(part);
        if self.dress_seen && part.n > 1 && wear.fresh_tau_s.is_empty() && part.tau_s < first.tau_s
        {
            *first = part;
        }
        wear.current.push(part);
        wear.latest = Some(part);
        if part.n != 1 || !self.dress_seen {
            return None;
        }
        remember(&mut wear.fresh_tau_s, part.tau_s, MEMORY);
        let fresh_s = fresh_s.filter(|s| part.tau_s > s * (1.0 + NOT_RESTORED.max(noise)))?;
        let message = format!(
            "Dressing did not restore the wheel: tau is {:.3} s, and a fresh wheel's is \
             {fresh_s:.3} s. Check the dresser and the depth of dressing.",
            part.tau_s
        );
        Some(Notice::new("dress_ineffective", Severity::Warning, message))
    }

    /// The part to come, on the wheel as it now is: a dressing that is only due is not counted on.
    pub(crate) fn next_part(&self, recipe: &str) -> NextPart {
        let Some(wear) = self.recipes.get(recipe) else { return NextPart::default() };
        let guess = |quantity: Quantity| {
            let forecast = Forecast::new(&wear.current, &wear.earlier, quantity);
            let like = if self.parts_since_dress == 0 { wear.first } else { wear.latest };
            let latest = like.as_ref().and_then(quantity);
            match (forecast.at(self.parts_since_dress.saturating_add(1)), latest) {
                // Wear slows as it goes, so a bare trend overshoots.
                (Some(next), Some(last)) if !forecast.is_from_history() => {
                    Some((next + last) / 2.0)
                }
                (next, last) => next.or(last),
            }
            .filter(|value| value.is_finite() && *value > 0.0)
        };
        let drag_kw = median(wear.drag_kw.iter().copied());
        NextPart { tau_s: guess(TAU), full_feed_kw: guess(FULL_FEED), drag_kw }
    }

    /// Forgets the recipes that `keep` does not want.
    pub(crate) fn retain(&mut self, keep: impl Fn(&str) -> bool) {
        self.recipes.retain(|name, _| keep(name));
    }
}
