//! Wear and dress advice, part by part.

use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;
use serde_json::json;

use super::{Evidence, Part, Plunges, Wheel};
use crate::testing::{recipe, recipe_with};
use crate::{Dress, DressAdvice, DressBasis, Recipe, WheelState};
use Dress::{Now, Ok, Soon};

const PAPER: [f64; 3] = [0.627, 0.876, 0.963];
const SLOW: [f64; 8] = [0.60, 0.62, 0.65, 0.70, 0.76, 0.82, 0.88, 0.94];

struct Line {
    wheel: Wheel,
    recipe: Recipe,
    signature: u32,
    events: Vec<&'static str>,
}

/// A good fit, of a cut whose power goes with tau.
fn fitted(tau_s: f64) -> Evidence {
    Evidence { tau: Some((tau_s, 0.015)), ..unfitted(1.28 * tau_s) }
}

fn unfitted(cut_kw: f64) -> Evidence {
    Evidence { power: Some((cut_kw, 0.005)), ..Evidence::default() }
}

impl Line {
    fn new(recipe: Recipe) -> Self {
        Self { wheel: Wheel::default(), recipe, signature: 1, events: Vec::new() }
    }

    fn limited() -> Self {
        Self::new(recipe_with(json!({"dress": {"tau_limit_s": 0.92}})))
    }

    fn dressed(mut self) -> Self {
        self.wheel.dressed();
        self
    }

    fn advice(&self) -> DressAdvice {
        self.wheel.advice(&Plunges { name: "default", each: vec![(self.signature, &self.recipe)] })
    }

    fn part(&mut self, evidence: Evidence) -> DressAdvice {
        let (signature, residual) = (self.signature, evidence.tau.map(|(s, _)| (s.powi(4), 4.0)));
        self.wheel.count_part(true);
        let mut notices =
            self.wheel.observe(&Part { signature, evidence, residual, ..Part::default() });
        let plunges = Plunges { name: "default", each: vec![(signature, &self.recipe)] };
        notices.extend(self.wheel.review(&plunges, true));
        self.events.extend(notices.iter().map(|notice| notice.kind.name()));
        self.advice()
    }

    fn grind(&mut self, taus: &[f64]) -> Vec<Dress> {
        taus.iter().map(|tau_s| self.part(fitted(*tau_s)).dress).collect()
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
    assert_eq!(line.advice().reason, "tau is 0.963 s, which has reached the limit of 0.920 s");
    assert_eq!(line.advice().dress_basis, Some(DressBasis::Tau));
}

#[test]
fn a_wheel_first_seen_in_mid_interval_is_due_once_it_rises_through_the_limit() {
    let mut line = Line::limited();
    line.part(Evidence::default());
    assert_eq!(line.grind(&PAPER[1..]).last(), Some(&Now));
    assert_eq!(Line::limited().dressed().grind(&[1.1, 1.0, 0.95]), [Ok; 3], "it is breaking in");
}

#[test]
fn earlier_wheels_give_the_parts_left_from_the_moment_of_dressing() {
    let mut line = Line::limited().dressed();
    assert_eq!(line.part(fitted(PAPER[0])).parts_until_dress, None);
    line.grind(&PAPER[1..]);
    line.wheel.dressed();
    assert_eq!(line.advice().parts_until_dress, Some(3));
    let left = PAPER.map(|tau_s| line.part(fitted(tau_s)).parts_until_dress);
    assert_eq!(left, [Some(2), Some(1), Some(0)]);
}

#[test]
fn with_no_signal_and_no_limits_dressings_and_the_sharpest_wheel_are_learned() {
    let mut line = Line::new(recipe());
    line.grind(&PAPER[1..]);
    for _ in 0..3 {
        assert_eq!(line.grind(&PAPER), [Ok, Soon, Now]);
        assert_eq!(line.wheel.parts_since_dress, 3);
    }
    assert_eq!(line.events, ["dressing"; 3]);
    let [tau_s, cut_kw] = line.wheel.limits_for(1, "default", &line.recipe).map(Option::unwrap);
    assert!((tau_s - 0.909).abs() < 0.01 && (cut_kw - 1.164).abs() < 0.013, "{tau_s} {cut_kw}");
}

#[test]
fn each_kind_of_limit_calls_for_dressing() {
    for (limits, words, basis) in [
        (json!({"dress": {"tau_rise_pct": 47}}), "47 % above the 0.6", DressBasis::Tau),
        (json!({"dress": {"power_rise_pct": 47}}), "the cut's power is 1.2", DressBasis::Power),
        (json!({"dress": {"residual_limit_um": 0.7}}), "the residual is 0.8", DressBasis::Tau),
        (
            json!({"dress": {"max_parts": 9}, "residual_limit_um": 0.7}),
            "the residual is",
            DressBasis::Tau,
        ),
        (json!({"dress": {"max_parts": 3}}), "3 of at most 3 parts", DressBasis::Count),
    ] {
        let mut line = Line::new(recipe_with(limits));
        assert_eq!(line.grind(&PAPER), [Ok, Soon, Now], "{words}");
        let advice = line.advice();
        assert!(advice.reason.contains(words) && advice.dress_basis == Some(basis), "{advice:?}");
        assert!(advice.wear_pct >= Some(100.0) && advice.wheel_state == Some(WheelState::Due));
    }
}

#[test]
fn one_wild_part_moves_nothing_but_two_are_believed() {
    let mut line = Line::limited().dressed();
    assert_eq!(line.grind(&[0.60, 0.62, 0.63, 1.10, 0.65, 0.45, 0.66]), [Ok; 7]);
    assert_eq!((line.wheel.parts_since_dress, line.events.len()), (7, 0));
    assert!(line.part(fitted(1.0)).reason.contains("counts only if the next agrees"));
    assert_eq!(line.grind(&[1.02]), [Now]);
}

#[test]
fn noise_around_the_limit_never_takes_now_back() {
    for seed in 0..60 {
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
fn the_forecasts_range_holds_the_part_that_reaches_the_limit() {
    let (mut held, mut all, mut widths) = (0, 0, 0);
    for seed in 0..40 {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let (mut line, due) = (Line::limited().dressed(), random.random_range(20..60));
        for n in 1..due {
            let noise: f64 = random.sample(StandardNormal);
            let advice = line
                .part(fitted((0.6 + 0.32 * f64::from(n) / f64::from(due)) * (1.0 + 0.03 * noise)));
            if n == 2 * due / 3 {
                let (low, high) =
                    (advice.parts_until_dress_low.unwrap(), advice.parts_until_dress_high);
                held += u32::from(low <= due - n && high.is_none_or(|high| due - n <= high));
                (all, widths) = (all + 1, widths + u32::from(high.is_some()));
            }
        }
    }
    assert!(10 * held >= 8 * all && 2 * widths >= all, "{held} and {widths} of {all}");
}

#[test]
fn parts_that_say_nothing_leave_the_advice_alone_and_then_make_the_wheel_unknown() {
    let mut line = Line::limited();
    line.grind(&PAPER[..2]);
    let advice = [(); 5].map(|()| line.part(Evidence::default()));
    assert!(advice.iter().all(|advice| advice.dress == Soon));
    assert!(advice[1].reason.ends_with("the last 2 parts gave nothing to judge by"), "{advice:?}");
    assert_eq!(
        (advice[4].dress_basis, advice[4].parts_since_dress),
        (Some(DressBasis::None), Some(7))
    );
    assert_eq!(line.events, ["wear_unknown"]);
}

#[test]
fn with_no_evidence_the_wheel_is_unknown_from_the_start_unless_parts_are_counted() {
    let mut line = Line::new(recipe()).dressed();
    for _ in 0..20 {
        let advice = line.part(Evidence::default());
        assert_eq!((advice.dress_basis, advice.wear_pct), (Some(DressBasis::None), None));
        assert!(advice.reason.contains("unknown") && advice.wheel_state.is_none());
    }
    assert_eq!(line.events, ["wear_unknown"]);

    let mut line = Line::new(recipe_with(json!({"dress": {"max_parts": 40}})));
    let advice = (0..10).map(|_| line.part(Evidence::default())).last().unwrap();
    assert_eq!((advice.dress_basis, advice.wear_pct), (Some(DressBasis::Count), Some(25.0)));
    assert_eq!(line.events, [""; 0]);
}

#[test]
fn power_stands_in_for_a_limit_on_tau_where_no_fit_is_good() {
    let mut line = Line::limited();
    for _ in 0..3 {
        let advice = SLOW.map(|tau_s| line.part(unfitted(1.28 * tau_s)));
        assert_eq!(advice.iter().position(|advice| advice.dress == Now), Some(6));
        assert_eq!(
            (advice[7].dress_basis, advice[7].parts_since_dress),
            (Some(DressBasis::Power), Some(8))
        );
    }
    assert_eq!(line.events, ["dressing"; 2]);
}

#[test]
fn a_raised_limit_takes_effect_at_once() {
    let mut line = Line::limited();
    line.grind(&PAPER);
    line.recipe.dress.tau_limit_s = Some(2.0);
    assert_eq!(line.advice().dress, Ok);
}

#[test]
fn a_dressing_that_leaves_the_wheel_dull_is_reported_and_gives_no_new_allowance() {
    let mut line = Line::new(recipe());
    for _ in 0..2 {
        line.wheel.dressed();
        line.grind(&PAPER);
    }
    line.wheel.dressed();
    // Until a second part has been ground, it may only be breaking in.
    let advice = line.grind(&[0.93, 1.1]);
    assert!(advice[0] != Now && advice[1] == Now, "{advice:?}");
    assert_eq!(line.events, ["dress_ineffective"]);
}

#[test]
fn no_limit_calls_for_dressing_while_the_wheel_breaks_in_and_wear_counts_from_its_sharpest() {
    let cbn = |n: u32| 0.6 * (1.0 + 0.7 * (-f64::from(n) / 4.0).exp() + 0.012 * f64::from(n));
    for mut line in [Line::limited(), Line::new(recipe())] {
        for _ in 0..3 {
            line.wheel.dressed();
            let advice: Vec<_> = (0..70).map(|n| line.part(fitted(cbn(n)))).collect();
            assert!(
                advice[..5]
                    .iter()
                    .all(|a| a.dress == Ok && a.wheel_state == Some(WheelState::BreakingIn))
            );
            let due = if line.recipe == recipe() { 1.45 * cbn(11) } else { 0.92 };
            let first = advice.iter().position(|advice| advice.dress == Now).unwrap();
            assert!((cbn(first as u32) / due - 1.0).abs() < 0.02, "{first}");
        }
        assert_eq!(line.events, [""; 0]);
    }
}

#[test]
fn glazing_and_a_loose_chuck_each_reach_the_default_limit_alone() {
    for (tau_grows, basis) in [(0.0, DressBasis::Power), (1.0, DressBasis::Tau)] {
        let mut line = Line::new(recipe()).dressed();
        let grown = |n: u32, share: f64| 1.0 + 0.03 * share * f64::from(n);
        let evidence = |n| Evidence {
            tau: Some((0.6 * grown(n, tau_grows), 0.015)),
            ..unfitted(grown(n, 1.0 - tau_grows))
        };
        let first = (0..25).position(|n| line.part(evidence(n)).dress == Now).unwrap();
        assert!((15..=18).contains(&first) && line.advice().dress_basis == Some(basis), "{first}");
    }
}

#[test]
fn a_fall_is_a_break_down_where_dressings_are_signalled_and_else_a_dressing() {
    for (mut line, event, dress) in
        [(Line::limited().dressed(), "wheel_breakdown", Now), (Line::limited(), "dressing", Ok)]
    {
        line.grind(&SLOW[..6]);
        assert_eq!(line.grind(&[0.6, 0.58, 0.59])[2], dress);
        assert_eq!(line.events, [event]);
        assert_eq!(line.wheel.parts_since_dress, if dress == Now { 9 } else { 3 });
        line.wheel.dressed();
        assert_eq!(line.grind(&SLOW[..2]), [Ok; 2]);
    }
}

#[test]
fn a_fall_after_a_gap_in_the_signals_is_a_dressing_that_was_missed() {
    let mut line = Line::limited().dressed();
    line.grind(&SLOW);
    line.wheel.count_part(false);
    assert_eq!(line.grind(&SLOW[1..3])[1], Ok);
    assert_eq!(line.events, ["dressing"]);
}

#[test]
fn a_partial_dressing_with_no_signal_is_dated_from_its_first_part() {
    let mut line = Line::limited();
    line.grind(&[0.60, 0.70, 0.80, 0.90, 0.95, 0.96, 0.97]);
    assert!(line.grind(&[0.78, 0.80])[1] < Now);
    assert_eq!((line.wheel.parts_since_dress, line.events), (2, vec!["dressing"]));
}

#[test]
fn another_kind_of_part_is_neither_wear_nor_a_dressing_and_carries_the_wear_on() {
    let mut line = Line::new(recipe()).dressed();
    let advice: Vec<_> = (SLOW.iter().enumerate())
        .map(|(n, tau_s)| {
            line.signature = if (3..6).contains(&n) { 2 } else { 1 };
            line.part(fitted(tau_s * if line.signature == 2 { 0.4 } else { 1.0 }))
        })
        .collect();
    // The limit is 0.87 s, and the other kind's first part was taken on trust.
    assert!(advice[5].dress < Now && advice[7].dress == Now, "{advice:?}");
    assert_eq!((advice[7].parts_since_dress, line.events.len()), (Some(8), 0));
}

#[test]
fn a_lasting_leap_in_power_is_another_part_number_which_is_known_when_it_comes_back() {
    let mut line = Line::new(recipe()).dressed();
    let width = |n: u32| if (10..15).contains(&n) || (20..25).contains(&n) { 1.6 } else { 1.0 };
    let advice: Vec<_> =
        (0..30).map(|n| line.part(fitted(width(n) * (0.6 + 0.004 * f64::from(n)))).dress).collect();
    assert_eq!((advice, line.events), (vec![Ok; 30], vec!["new_signature"; 4]));
}
