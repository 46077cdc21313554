//! Follows the wheel from dressing to dressing, part by part.

use std::collections::BTreeMap;

use grindgate_core::{CycleRecord, Dress, DressAdvice, DressBasis, Outcome, WheelState};

use super::figures::Spread;
use super::finding::Finding;
use crate::count;

/// The wheel since it was last dressed.
#[derive(Debug, Default)]
struct Wheel {
    /// False until a dressing is seen: the recording may have begun on a half-worn wheel.
    dressed: bool,
    parts: u32,
    /// It was called due at some time, and it is now.
    was_due: bool,
    is_due: bool,
    /// The advice on its last cycle had a basis.
    judged: bool,
    /// The parts that it ground while due, and whether the one in the machine is yet to be counted.
    overdue: u64,
    part_is_overdue: bool,
}

/// What became of the wheels that ground one recipe.
#[derive(Debug, Default)]
struct Lives {
    /// How often a limit was first reached on the nth part after a dressing.
    due_on_part: BTreeMap<u32, u64>,
    first_due_cycle: Option<u64>,
    breakdowns: u64,
    overdue: u64,
    /// Parts that a wheel had ground when it was dressed short of any limit.
    dressed_early_after: Spread,
    cycles: u64,
    /// Cycles whose advice had no basis, and those where it was only a count of parts.
    unjudged: u64,
    counted: u64,
    wear_pct: Spread,
}

#[derive(Debug, Default)]
pub(super) struct Wheels {
    pub(super) dressings: u64,
    wheel: Wheel,
    /// Wear means nothing across part numbers. There are no more than the configuration has.
    by_recipe: BTreeMap<String, Lives>,
    last_recipe: String,
    advice: Option<DressAdvice>,
}

impl Wheels {
    /// `parts_ago` is how many parts the fresh wheel had ground before the dressing was recognised.
    pub(super) fn dressed(&mut self, parts_ago: u32) {
        let old = std::mem::replace(&mut self.wheel, Wheel { dressed: true, ..Wheel::default() });
        self.dressings += 1;
        let Some(lives) = self.by_recipe.get_mut(&self.last_recipe) else { return };
        lives.overdue = lives.overdue.saturating_sub(old.overdue.min(parts_ago.into()));
        let parts = old.parts.saturating_sub(parts_ago);
        if old.dressed && old.judged && !old.was_due && parts > 0 {
            lives.dressed_early_after.add(Some(parts.into()));
        }
    }

    /// A part is overdue if the wheel was due when the part began, and then touched it.
    pub(super) fn add(&mut self, record: &CycleRecord, begins_part: bool) {
        self.last_recipe.clone_from(&record.recipe);
        let (wheel, lives) =
            (&mut self.wheel, self.by_recipe.entry(record.recipe.clone()).or_default());
        if begins_part {
            wheel.part_is_overdue = wheel.is_due;
        }
        if record.measured.outcome != Outcome::NoContact
            && std::mem::take(&mut wheel.part_is_overdue)
        {
            (wheel.overdue, lives.overdue) = (wheel.overdue + 1, lives.overdue + 1);
        }
        wheel.parts = record.parts_since_dress.unwrap_or(wheel.parts + u32::from(begins_part));
        wheel.judged = record.dress_basis != Some(DressBasis::None);
        wheel.is_due = record.dress == Dress::Now;
        if wheel.is_due && !std::mem::replace(&mut wheel.was_due, true) {
            if record.wheel_state == Some(WheelState::BrokenDown) {
                lives.breakdowns += 1;
            } else {
                lives.first_due_cycle.get_or_insert(record.cycle);
                if wheel.dressed {
                    *lives.due_on_part.entry(wheel.parts).or_default() += 1;
                }
            }
        }
        lives.cycles += 1;
        lives.unjudged += u64::from(!wheel.judged);
        lives.counted += u64::from(record.dress_basis == Some(DressBasis::Count));
        lives.wear_pct.add(record.wear_pct);
    }

    pub(super) fn recipes(&self) -> impl Iterator<Item = &str> {
        self.by_recipe.keys().map(String::as_str)
    }

    pub(super) fn advise(&mut self, advice: &DressAdvice) {
        self.advice = Some(advice.clone());
    }

    /// Parts that were ground on a wheel that was due.
    pub(super) fn overdue(&self) -> u64 {
        self.by_recipe.values().map(|lives| lives.overdue).sum()
    }

    /// The advice at the recording's end, with what it rests on.
    pub(super) fn last_advice(&self) -> Option<String> {
        let advice = self.advice.as_ref()?;
        let reason = advice.reason.trim_end_matches('.');
        let action = match (advice.dress, advice.dress_basis) {
            (Dress::Now, _) => "dress now",
            (Dress::Soon, _) => "dress after the next part",
            (Dress::Ok, Some(DressBasis::None)) if reason.contains("unknown") => {
                return Some(reason.into());
            }
            (Dress::Ok, Some(DressBasis::None)) => "the wheel's state is unknown",
            (Dress::Ok, _) => "keep grinding",
        };
        let left = match (advice.parts_until_dress_low, advice.parts_until_dress_high) {
            _ if advice.dress == Dress::Now => None,
            (Some(low), Some(high)) if low < high => Some(format!("{low} to {high} parts left")),
            (Some(low), None) => Some(format!("at least {} left", count(low.into(), "part"))),
            _ => None,
        };
        let basis = advice.dress_basis.filter(|basis| *basis != DressBasis::None);
        let facts = [
            advice.wear_pct.map(|pct| format!("wear {pct:.0} %")),
            left,
            basis.map(|basis| format!("judged by {}", basis.name())),
        ];
        let facts = facts.into_iter().flatten().reduce(|a, b| format!("{a}, {b}"));
        Some(format!(
            "{action}: {reason}{}",
            facts.map(|facts| format!("; {facts}")).unwrap_or_default()
        ))
    }

    /// When to dress on this recipe. `wear` says how far its figures ran.
    pub(super) fn finding(&self, recipe: &str, of: &str, wear: Vec<String>) -> Option<Finding> {
        let lives = self.by_recipe.get(recipe)?;
        let (headline, mut details) = lives.verdict();
        details.extend(wear);
        if lives.overdue > 0 {
            details.push(format!(
                "The wheel ground {} after it was due.",
                count(lives.overdue, "part")
            ));
        }
        if let Some(parts) = lives.dressed_early_after.mean() {
            let dressings = count(lives.dressed_early_after.count, "dressing");
            details.push(format!(
                "{dressings} came before any limit, after {parts:.1} parts on average."
            ));
        }
        if lives.unjudged > 0 && !lives.is_unknown() {
            let cycles = count(lives.cycles, "cycle");
            details
                .push(format!("In {} of {cycles} the wheel's state was unknown.", lives.unjudged));
        }
        let last = self.last_advice().filter(|_| recipe == self.last_recipe);
        details.extend(last.map(|advice| format!("At the end, {advice}.")));
        Some(Finding::new("When to dress", of, headline, details))
    }
}

impl Lives {
    fn is_unknown(&self) -> bool {
        self.unjudged * 2 > self.cycles && self.first_due_cycle.is_none() && self.breakdowns == 0
    }

    /// The least, the median and the most parts that a wheel lasted. An even split takes the
    /// lower, since dressing late is the dearer mistake.
    fn wheel_life(&self) -> Option<[u32; 3]> {
        let half = self.due_on_part.values().sum::<u64>().div_ceil(2);
        let mut seen = 0;
        let (&median, _) = self.due_on_part.iter().find(|&(_, &times)| {
            seen += times;
            seen >= half
        })?;
        Some([*self.due_on_part.keys().next()?, median, *self.due_on_part.keys().next_back()?])
    }

    fn verdict(&self) -> (String, Vec<String>) {
        let (due, early) = (self.due_on_part.values().sum::<u64>(), self.dressed_early_after.count);
        let mut details = Vec::new();
        let headline = match (self.wheel_life(), self.first_due_cycle) {
            (Some([least, median, most]), _) => {
                let on =
                    if least == most { least.to_string() } else { format!("{least} to {most}") };
                let intervals = count(due + early, "dress interval");
                details.push(format!("A limit was reached on part {on} in {due} of {intervals}."));
                match due >= early {
                    true => format!("Dress after {}.", count(median.into(), "part")),
                    false => "The wheel was mostly dressed before it reached a limit.".into(),
                }
            }
            (None, Some(cycle)) => format!("The wheel was due for dressing at cycle {cycle}."),
            _ if self.breakdowns > 0 => "The wheel broke down before it reached a limit.".into(),
            _ if self.is_unknown() => "The wheel's state is unknown.".into(),
            _ if self.counted * 2 > self.cycles => {
                details.push("Its wear could not be measured.".into());
                "The wheel never reached its count of parts.".into()
            }
            _ => {
                let most = self.wear_pct.range().map(|[_, most]| most);
                details
                    .extend(most.map(|pct| format!("It wore to {pct:.0} % of the nearest one.")));
                "The wheel never reached a limit.".into()
            }
        };
        (headline, details)
    }
}
