//! Holds the wheel's wear against the recipe's limits, and words the advice.

use serde::{Deserialize, Serialize};

use super::curve::{Forecast, Quantity, RESIDUAL, TAU};
use super::wheel::{Wear, Wheel};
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
        DressAdvice {
            dress: verdict.dress(),
            reason: verdict.reason,
            parts_until_dress: verdict.parts_until,
            parts_since_dress: Some(parts),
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

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;
    use rand_distr::StandardNormal;
    use serde_json::json;

    use super::super::wheel::Observation;
    use super::*;
    use crate::testing::{recipe, recipe_with};
    use Dress::{Now, Ok, Soon};

    const PAPER: [f64; 3] = [0.627, 0.876, 0.963];

    struct Line {
        wheel: Wheel,
        recipe: Recipe,
        events: Vec<&'static str>,
    }

    impl Line {
        fn new(recipe: Recipe) -> Self {
            Self { wheel: Wheel::default(), recipe, events: Vec::new() }
        }

        fn limited() -> Self {
            Self::new(recipe_with(json!({"dress": {"tau_limit_s": 0.92}})))
        }

        fn part(&mut self, name: &str, tau_s: f64) -> DressAdvice {
            self.wheel.count_part();
            let residual_um = Some(tau_s.powi(4));
            let seen = Observation {
                tau_s,
                uncertainty: 0.03,
                residual_um,
                full_feed_kw: None,
                drag_kw: None,
            };
            self.events.extend(self.wheel.observe(name, seen).iter().map(|notice| notice.kind));
            self.wheel.reconsider(name, &self.recipe);
            self.wheel.advice(name, &self.recipe)
        }

        fn grind(&mut self, taus: &[f64]) -> Vec<Dress> {
            taus.iter().map(|tau_s| self.part("default", *tau_s).dress).collect()
        }
    }

    #[test]
    fn on_the_papers_line_the_second_part_is_soon_and_the_third_is_now() {
        let mut line = Line::limited();
        for _ in 0..4 {
            line.wheel.dressed();
            assert_eq!(line.grind(&PAPER), [Ok, Soon, Now]);
        }
        assert_eq!(line.events, [""; 0]);
        let reason = line.wheel.advice("default", &line.recipe).reason;
        assert_eq!(reason, "tau is 0.963 s, which has reached the limit of 0.920 s");
    }

    #[test]
    fn earlier_intervals_give_the_parts_left_from_the_moment_of_dressing() {
        let mut line = Line::limited();
        line.wheel.dressed();
        assert_eq!(line.part("default", PAPER[0]).parts_until_dress, None);
        line.grind(&PAPER[1..]);
        line.wheel.dressed();
        assert_eq!(line.wheel.advice("default", &line.recipe).parts_until_dress, Some(3));
        let left = PAPER.map(|tau_s| line.part("default", tau_s).parts_until_dress);
        assert_eq!(left, [Some(2), Some(1), Some(0)]);
    }

    #[test]
    fn with_no_signal_and_no_limits_dressings_and_the_fresh_wheel_are_learned() {
        let mut line = Line::new(recipe());
        line.grind(&PAPER[1..]);
        for _ in 0..3 {
            assert_eq!(line.grind(&PAPER), [Ok, Soon, Now]);
            assert_eq!(line.wheel.parts_since_dress, 3);
        }
        assert_eq!(line.events, ["dressing"; 3]);
        assert!((line.wheel.tau_limit_s("default", &line.recipe).unwrap() - 0.909).abs() < 1e-3);
    }

    #[test]
    fn each_kind_of_limit_calls_for_dressing() {
        for (limits, words) in [
            (json!({"dress": {"tau_rise_pct": 50}}), "50 % above the fresh wheel's 0.627 s"),
            (json!({"dress": {"residual_limit_um": 0.7}}), "the residual is 0.860 um"),
            (json!({"dress": {"max_parts": 9}, "residual_limit_um": 0.7}), "the residual is"),
            (json!({"dress": {"max_parts": 3}}), "3 of at most 3 parts"),
        ] {
            let mut line = Line::new(recipe_with(limits));
            assert_eq!(line.grind(&PAPER), [Ok, Soon, Now], "{words}");
            let reason = line.wheel.advice("default", &line.recipe).reason;
            assert!(reason.contains(words), "{reason}");
        }
    }

    #[test]
    fn one_wild_part_moves_nothing_but_two_are_believed() {
        let mut line = Line::limited();
        line.wheel.dressed();
        assert_eq!(line.grind(&[0.60, 0.62, 0.63, 1.10, 0.65, 0.45, 0.66]), [Ok; 7]);
        assert_eq!((line.wheel.parts_since_dress, line.events.len()), (7, 0));
        assert!(line.part("default", 1.0).reason.contains("counts only if the next agrees"));
        assert_eq!(line.grind(&[1.02]), [Now]);
    }

    #[test]
    fn noise_around_the_limit_never_takes_now_back() {
        for seed in 0..200 {
            let mut random = ChaCha8Rng::seed_from_u64(seed);
            let mut line = Line::limited();
            let noisy = |n: u32| {
                let noise: f64 = random.sample(StandardNormal);
                (0.6 + 0.005 * f64::from(n)) * (1.0 + 0.015 * noise)
            };
            let advice = line.grind(&(0..80).map(noisy).collect::<Vec<_>>());
            assert!(advice.is_sorted() && line.events.is_empty(), "seed {seed}: {advice:?}");
            let first = advice.iter().position(|dress| *dress == Now).unwrap();
            assert!((54..=70).contains(&first), "seed {seed}: {first}; the truth is 64");
        }
    }

    #[test]
    fn parts_with_no_good_fit_leave_the_advice_alone_and_say_so() {
        let mut line = Line::limited();
        line.grind(&PAPER[..2]);
        (0..5).for_each(|_| line.wheel.count_part());
        let advice = line.wheel.advice("default", &line.recipe);
        assert_eq!((advice.dress, advice.parts_since_dress), (Soon, Some(7)));
        assert!(advice.reason.ends_with("the last 5 cycles gave no good fit to judge by"));
    }

    #[test]
    fn a_raised_limit_takes_effect_at_once() {
        let mut line = Line::limited();
        line.grind(&PAPER);
        line.recipe.dress.tau_limit_s = Some(2.0);
        assert_eq!(line.wheel.advice("default", &line.recipe).dress, Ok);
    }

    #[test]
    fn a_dressing_that_leaves_the_wheel_dull_is_reported_and_not_learned() {
        let mut line = Line::new(recipe());
        line.wheel.dressed();
        line.grind(&PAPER);
        line.wheel.dressed();
        assert_eq!(line.grind(&[0.93]), [Now]);
        assert_eq!(line.events, ["dress_ineffective"]);
    }

    #[test]
    fn a_partial_dressing_with_no_signal_is_dated_from_its_first_part() {
        let mut line = Line::limited();
        line.wheel.dressed();
        line.grind(&[0.60, 0.70, 0.80, 0.90, 0.95, 0.96, 0.97]);
        // At the last interval's rate of wear, the part after these two reaches the limit.
        assert_eq!(line.grind(&[0.78, 0.80]), [Now, Soon]);
        assert_eq!(line.wheel.parts_since_dress, 2);
        assert_eq!(line.events, ["dressing", "dress_ineffective"]);
    }

    #[test]
    fn a_dressing_shows_through_a_noisy_tau_when_power_falls_with_it() {
        for (fresh_kw, parts_since_dress) in [(0.8, 1), (1.2, 4)] {
            let mut wheel = Wheel::default();
            for (tau_s, kw) in [(0.65, 0.8), (0.83, 1.1), (1.0, 1.2), (0.70, fresh_kw)] {
                wheel.count_part();
                let (residual_um, full_feed_kw, drag_kw) = (None, Some(kw), None);
                let seen =
                    Observation { tau_s, uncertainty: 0.15, residual_um, full_feed_kw, drag_kw };
                wheel.observe("default", seen);
            }
            assert_eq!(wheel.parts_since_dress, parts_since_dress);
        }
    }

    #[test]
    fn a_change_of_recipe_is_not_taken_for_a_dressing() {
        let mut line = Line::limited();
        line.part("large", 0.95);
        assert_eq!(line.part("small", 0.40).dress, Ok);
        assert_eq!(line.part("large", 0.96).parts_since_dress, Some(3));
        assert_eq!(line.events, [""; 0]);
        line.wheel.dressed();
        assert_eq!(line.wheel.advice("large", &line.recipe).dress, Ok);
    }
}
