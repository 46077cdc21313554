//! Holds the wheel's wear against the recipe's limits, and words the advice.

use serde::{Deserialize, Serialize};

use super::curve::{Forecast, Quantity, RESIDUAL, TAU};
use super::state::{Wear, Wheel};
use crate::{Dress, DressAdvice, DressLimits, Recipe};

/// Without a dressing, advice steps down only after this many parts in a row are clear.
const CLEAR_PARTS: u32 = 3;
/// A part is clear when it is below this share of every limit.
const CLEAR_SHARE: f64 = 0.95;

/// Advice that stands until a dressing, so that noise around a limit cannot make it flap.
/// This is a stored format.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Held {
    dress: Dress,
    reason: String,
    clear_parts: u32,
    /// The limits on tau, its rise and the residual that it was given under. New limits void it.
    under: [Option<f64>; 3],
}

fn configured(recipe: &Recipe) -> [Option<f64>; 3] {
    let limits = &recipe.dress;
    [limits.tau_limit_s, limits.tau_rise_pct, limits.residual_limit_um.or(recipe.residual_limit_um)]
}

/// A limit on a measured quantity.
struct Limit {
    name: &'static str,
    unit: &'static str,
    quantity: Quantity,
    value: f64,
    /// How a learned limit came about.
    origin: String,
}

/// The tighter of the limit on tau and the limit on its rise.
fn tau_limit(wear: &Wear, limits: &DressLimits) -> Option<Limit> {
    let default = (*limits == DressLimits::default()).then_some(DressLimits::DEFAULT_RISE_PCT);
    let learned = limits.tau_rise_pct.or(default).zip(wear.fresh_s()).map(|(pct, fresh_s)| {
        let origin = format!(" ({pct} % above the fresh wheel's {fresh_s:.3} s)");
        (fresh_s * (1.0 + pct / 100.0), origin)
    });
    let set = limits.tau_limit_s.map(|limit_s| (limit_s, String::new()));
    let (value, origin) = set.into_iter().chain(learned).min_by(|a, b| a.0.total_cmp(&b.0))?;
    Some(Limit { name: "tau", unit: "s", quantity: TAU, value, origin })
}

fn limits(wear: &Wear, recipe: &Recipe) -> Vec<Limit> {
    let [.., residual_um] = configured(recipe);
    let residual = residual_um.map(|value| Limit {
        name: "the residual",
        unit: "um",
        quantity: RESIDUAL,
        value,
        origin: String::new(),
    });
    tau_limit(wear, &recipe.dress).into_iter().chain(residual).collect()
}

/// What one limit has to say.
struct Verdict {
    parts_until: Option<u32>,
    reason: String,
}

impl Verdict {
    fn dress(&self) -> Dress {
        match self.parts_until {
            Some(0) => Dress::Now,
            Some(1) => Dress::Soon,
            _ => Dress::Ok,
        }
    }
}

/// The verdict whose limit comes first; of equals, the one listed first.
fn nearest(verdicts: impl IntoIterator<Item = Verdict>) -> Option<Verdict> {
    verdicts.into_iter().min_by_key(|verdict| verdict.parts_until.unwrap_or(u32::MAX))
}

impl Limit {
    fn latest(&self, wear: &Wear) -> Option<f64> {
        (self.quantity)(wear.current.0.last()?)
    }

    fn judge(&self, wear: &Wear, parts: u32) -> Option<Verdict> {
        let Self { name, unit, value, origin, .. } = self;
        let limit = format!("the limit of {value:.3} {unit}{origin}");
        let forecast = Forecast::new(&wear.current, &wear.earlier, self.quantity);
        let parts_until = forecast.parts_until(parts, *value);
        let Some(latest) = self.latest(wear) else {
            let reason = match parts_until? {
                1 => format!("the next part should bring {name} to {limit}"),
                more => format!("{name} should reach {limit} in {more} parts"),
            };
            return Some(Verdict { parts_until, reason });
        };
        let is = format!("{name} is {latest:.3} {unit}");
        if latest >= *value {
            let reason = format!("{is}, which has reached {limit}");
            return Some(Verdict { parts_until: Some(0), reason });
        }
        let reason = match parts_until {
            Some(1) => format!("{is}, and the next part should reach {limit}"),
            Some(more) => format!("{is}, and should reach {limit} in {more} parts"),
            None => format!("{is}, below {limit}"),
        };
        Some(Verdict { parts_until, reason })
    }
}

impl Wheel {
    /// The limit on tau in force, whether set or learned.
    pub(crate) fn tau_limit_s(&self, name: &str, recipe: &Recipe) -> Option<f64> {
        let learned = self.recipes.get(name).and_then(|wear| tau_limit(wear, &recipe.dress));
        learned.map(|limit| limit.value).or(recipe.dress.tau_limit_s)
    }

    /// Moves the standing advice on after a part with a good fit.
    pub(crate) fn reconsider(&mut self, name: &str, recipe: &Recipe) {
        let Some(wear) = self.recipes.get_mut(name).filter(|wear| wear.suspect.is_none()) else {
            return;
        };
        let (limits, under) = (limits(wear, recipe), configured(recipe));
        let verdict = nearest(limits.iter().filter_map(|l| l.judge(wear, self.parts_since_dress)));
        let Some(verdict) = verdict else { return };
        let clear = limits.iter().all(|l| l.latest(wear).is_none_or(|x| x < CLEAR_SHARE * l.value));
        if let Some(held) = &mut wear.held
            && held.under == under
            && held.dress > verdict.dress()
        {
            held.clear_parts = if clear { held.clear_parts.saturating_add(1) } else { 0 };
            if held.clear_parts < CLEAR_PARTS {
                return;
            }
        }
        let dress = verdict.dress();
        let held = Held { dress, reason: verdict.reason, clear_parts: 0, under };
        wear.held = (dress > Dress::Ok).then_some(held);
    }

    /// The advice for running this recipe on the wheel as it now is.
    pub(crate) fn advice(&self, name: &str, recipe: &Recipe) -> DressAdvice {
        let parts = self.parts_since_dress;
        let wear = self.recipes.get(name);
        let mut verdicts = wear.map_or_else(Vec::new, |wear| measured(wear, recipe, parts));
        verdicts.extend(recipe.dress.max_parts.map(|limit| Verdict {
            parts_until: Some(limit.saturating_sub(parts)),
            reason: format!("{parts} of at most {limit} parts are ground since dressing"),
        }));
        verdicts
            .extend(self.chatter.clone().map(|reason| Verdict { parts_until: Some(0), reason }));

        let mut verdict = nearest(verdicts).unwrap_or_else(|| {
            let reason = match parts {
                0 => "the wheel is freshly dressed",
                _ => "no part since the last dressing has had a good fit",
            };
            Verdict { parts_until: None, reason: reason.to_owned() }
        });
        if let Some(suspect) = wear.and_then(|wear| wear.suspect) {
            verdict.reason += &format!(
                "; one part read a tau of {:.3} s, far from the trend, and counts only if the next \
                 agrees",
                suspect.tau_s
            );
        } else if let Some(wear) = wear
            && let unjudged @ 2.. = parts.saturating_sub(wear.counted())
        {
            verdict.reason += &format!("; the last {unjudged} cycles gave no good fit to judge by");
        }
        if wear.is_some_and(|wear| wear.dip.is_some()) {
            verdict.reason += "; a part with a poor fit looked freshly dressed, and counts only \
                               if the next good fit agrees";
        }
        DressAdvice {
            dress: verdict.dress(),
            reason: verdict.reason,
            parts_until_dress: verdict.parts_until,
            parts_since_dress: Some(parts),
            ..DressAdvice::default()
        }
    }
}

/// The verdicts of the limits on tau and the residual, after the advice that stands.
fn measured(wear: &Wear, recipe: &Recipe, parts: u32) -> Vec<Verdict> {
    // Forecasting from the last part that counted keeps a poor fit from moving the advice.
    let counted = wear.counted().min(parts);
    let judged = limits(wear, recipe).into_iter().filter_map(|limit| limit.judge(wear, counted));
    let mut verdicts: Vec<_> = judged.collect();
    if let Some(held) = wear.held.as_ref().filter(|held| held.under == configured(recipe)) {
        let reason = format!("this stands from an earlier part, when {}", held.reason);
        verdicts.push(Verdict { parts_until: Some(u32::from(held.dress != Dress::Now)), reason });
    }
    verdicts
}
