//! Wear and dress advice, part by part.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::json;

use super::{Glimpse, Observation, Wheel};
use crate::testing::{recipe, recipe_with};
use crate::{Dress, DressAdvice, Recipe};
use Dress::{Now, Ok, Soon};

const PAPER: [f64; 3] = [0.627, 0.876, 0.963];

struct Line {
    wheel: Wheel,
    recipe: Recipe,
    events: Vec<&'static str>,
    /// Grinding power over tau, where parts report their power.
    kw_per_tau: Option<f64>,
}

impl Line {
    fn new(recipe: Recipe) -> Self {
        Self { wheel: Wheel::default(), recipe, events: Vec::new(), kw_per_tau: None }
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
            full_feed_kw: self.kw_per_tau.map(|kw| kw * tau_s),
            drag_kw: None,
        };
        self.events.extend(self.wheel.observe(name, seen).iter().map(|notice| notice.kind));
        self.wheel.reconsider(name, &self.recipe);
        self.wheel.advice(name, &self.recipe)
    }

    /// A limited line with no stage signal, on which power follows tau.
    fn power_only() -> Self {
        Self { kw_per_tau: Some(1.28), ..Self::limited() }
    }

    /// A part whose tau is known only to within 30 %.
    fn poor_part(&mut self, tau_s: f64, full_feed_kw: f64) -> DressAdvice {
        self.wheel.count_part();
        self.wheel.glimpse("default", Glimpse { tau_s, tau_high_s: 1.3 * tau_s, full_feed_kw });
        self.wheel.advice("default", &self.recipe)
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
            let seen = Observation { tau_s, uncertainty: 0.15, residual_um, full_feed_kw, drag_kw };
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

#[test]
fn a_dressing_behind_a_poor_fit_is_believed_once_a_good_fit_agrees() {
    let mut line = Line::power_only();
    line.grind(&PAPER.repeat(2));
    for _ in 0..3 {
        let waiting = line.poor_part(0.65, 0.8);
        assert!(waiting.dress == Now && waiting.reason.contains("looked freshly dressed"));
        assert_eq!(line.grind(&PAPER[1..]), [Soon, Now]);
        assert_eq!(line.wheel.parts_since_dress, 3);
    }
    assert_eq!(line.events, ["dressing"; 4]);
}

#[test]
fn a_dressing_is_dated_from_the_first_poor_fit_of_the_latest_fall() {
    for (poor, good_s, parts_since_dress) in [
        (&[0.62, 0.63][..], 0.64, 3),
        (&[0.62, 0.90, 0.95, 0.63], 0.64, 2),
        (&[0.62, 0.90, 0.95], 0.61, 1),
    ] {
        let mut line = Line::power_only();
        line.grind(&[0.60, 0.62, 0.65, 0.70, 0.76, 0.82, 0.88, 0.94]);
        for tau_s in poor {
            line.poor_part(*tau_s, 1.28 * tau_s);
        }
        let advice = line.part("default", good_s);
        assert_eq!((advice.dress, advice.parts_since_dress), (Ok, Some(parts_since_dress)));
        assert_eq!(line.events, ["dressing"]);
    }
}

#[test]
fn a_poor_fit_is_no_dressing_unless_power_fell_and_the_next_good_fit_agrees() {
    let slow = [0.60, 0.62, 0.65, 0.70, 0.76, 0.82, 0.88, 0.94];
    for (worn, poor_kw, next_s) in
        [(&PAPER[..], 1.23, 0.90), (&PAPER, 0.8, 0.97), (&slow, 0.8, 0.93)]
    {
        let mut line = Line::power_only();
        line.grind(worn);
        line.poor_part(0.62, poor_kw);
        let advice = line.part("default", next_s);
        assert!(advice.dress == Now && line.events.is_empty(), "{advice:?}");
        assert!(!advice.reason.contains("poor fit"), "{advice:?}");
    }
}

#[test]
fn a_worn_first_part_does_not_stay_the_fresh_wheel_when_first_parts_fit_poorly() {
    let mut line = Line { recipe: recipe(), ..Line::power_only() };
    line.grind(&PAPER[2..]);
    line.poor_part(0.63, 0.8);
    line.grind(&PAPER[1..]);
    let limit_s = line.wheel.tau_limit_s("default", &line.recipe).unwrap();
    assert!((limit_s - 1.45 * PAPER[1]).abs() < 1e-9, "{limit_s}");
}
