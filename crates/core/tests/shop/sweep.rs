//! Random machines, with no configuration, held against the truth. The bounds are those that
//! `docs/model.md` and `docs/dressing.md` state.

use std::ops::Range;

use grindgate_core::median;

use crate::machines::{Kind, Machine, machine, wearing};
use crate::score::{Score, pct};
use crate::shift::{ALONE, LINKED, Shift, setup};

/// The analysis was developed on lower seeds.
const FIRST_SEED: u64 = 6000;
const MACHINES_OF_A_KIND: u64 = 8;
/// A third of these have a lag near tau and no good fit, so it takes more to give a steady median.
const LOAD_METERS: u64 = 32;
const TWO_BIT_MACHINES_OF_A_KIND: u64 = 2;
const WEARING_MACHINES: u64 = 40;
/// The fewest and the most parts between dressings.
const LIVES: [f64; 2] = [3.0, 500.0];

fn seeds(count: u64) -> Range<u64> {
    let first = std::env::var("GRINDGATE_SEED").map_or(FIRST_SEED, |seed| seed.parse().unwrap());
    first..first + count
}

/// Runs a machine, and adds what it said to each score.
fn grind(name: &str, machine: Machine, linked: bool, scores: &mut [&mut Score]) {
    let shift = Shift::of(machine);
    let said = shift.run(setup(if linked { LINKED } else { ALONE }));
    // Power cannot tell a dressing from a break-down, or see one that leaves the wheel dull.
    let (wear, hidden) = (&shift.spec.wear, !linked || shift.spec.hide_dressing);
    let sees_dressings = !hidden || (wear.dressed_pct <= 0.0 && wear.break_down_after == 0);
    scores.iter_mut().for_each(|score| score.add(name, &shift, &said, linked, sees_dressings));
}

/// Each kind's score, and that of all together, in which each has as many machines.
fn each_kind(linked: bool) -> (Vec<(Kind, Score)>, Score) {
    let mut all = Score::default();
    let of_kind = |kind: Kind| {
        let mut score = Score::default();
        let count = if kind == Kind::LoadMeter { LOAD_METERS } else { MACHINES_OF_A_KIND };
        for seed in seeds(count) {
            let name = format!("{kind:?} {seed}");
            let scores = &mut [&mut score, &mut all];
            let shared = seeds(MACHINES_OF_A_KIND).contains(&seed);
            grind(&name, machine(kind, seed), linked, &mut scores[..1 + usize::from(shared)]);
        }
        println!("{:15} {score}", format!("{kind:?}"));
        (kind, score)
    };
    let kinds = Kind::ALL.map(of_kind).to_vec();
    println!("{:15} {all}\n{}", "All", all.notes.join("\n"));
    (kinds, all)
}

fn assert_quiet(score: &Score, sound_parts: usize) {
    let [quiet, parts] = score.quiet;
    assert!(parts >= sound_parts && 200 * (parts - quiet) < parts, "{:?}", score.quiet);
}

#[test]
fn with_stage_and_feed_every_kind_gives_its_cycles_tau_and_advice() {
    let (kinds, all) = each_kind(true);
    for (kind, score) in kinds {
        let most_pct = match kind {
            Kind::BeltDrive | Kind::LoadMeter | Kind::SizeEffect | Kind::Mixture => 5.0,
            Kind::Surface | Kind::Traverse => 3.0,
            _ => 2.0,
        };
        assert_eq!([pct(score.machines), pct(score.trusty)], [100.0; 2], "{kind:?}");
        assert!(score.error_pct() < most_pct, "{kind:?}");
        assert!(pct(score.near) >= 99.0 && pct(score.covered) >= 85.0, "{kind:?}");
        assert!(pct(score.flat) == 100.0 && pct(score.strokes) >= 85.0, "{kind:?}");
        assert!(pct(score.features) >= 95.0, "{kind:?}");
    }
    assert!((0.8..1.25).contains(&median(all.residuals.iter().copied()).unwrap()));
    assert!(all.error_pct() < 1.0 && pct(all.good) >= 95.0 && pct(all.covered) >= 95.0);
    assert!(pct(all.timely) >= 95.0 && pct(all.dressings) >= 90.0 && pct(all.mishaps) >= 80.0);
    assert_quiet(&all, 5000);
}

#[test]
fn power_alone_gives_every_cycle_and_no_confident_wrong_tau() {
    let (kinds, all) = each_kind(false);
    for (kind, score) in kinds {
        assert!(pct(score.near) >= 95.0 && pct(score.covered) >= 85.0, "{kind:?}");
    }
    assert_eq!([pct(all.machines), pct(all.trusty)], [100.0; 2]);
    assert!(all.error_pct() < 1.0 && pct(all.near) >= 99.0);
    assert!(pct(all.good) >= 85.0 && pct(all.covered) >= 95.0);
    assert!(pct(all.timely) >= 90.0 && pct(all.dressings) >= 90.0 && pct(all.mishaps) >= 80.0);
    assert_quiet(&all, 5000);
}

#[test]
fn a_running_bit_and_a_dressing_bit_give_every_cycle_and_tau() {
    let mut score = Score::default();
    for kind in Kind::ALL {
        for seed in seeds(TWO_BIT_MACHINES_OF_A_KIND) {
            let shift = Shift::of(machine(kind, seed));
            let said = shift.run_on_two_bits();
            score.add(&format!("{kind:?} {seed}"), &shift, &said, false, !shift.spec.hide_dressing);
        }
    }
    println!("{score}\n{}", score.notes.join("\n"));
    assert_eq!([pct(score.machines), pct(score.trusty)], [100.0; 2]);
    assert!(score.error_pct() < 1.0 && pct(score.good) >= 85.0 && pct(score.covered) >= 95.0);
    assert!(pct(score.timely) >= 90.0 && pct(score.dressings) >= 90.0);
}

#[test]
fn wheels_of_any_shape_of_wear_and_any_life_get_now_in_time() {
    for linked in [true, false] {
        let mut score = Score::default();
        for (at, seed) in (0..).zip(seeds(WEARING_MACHINES)) {
            let share = f64::from(at) / (WEARING_MACHINES - 1) as f64;
            let parts = LIVES[0] * (LIVES[1] / LIVES[0]).powf(share);
            let machine = wearing(seed, parts.round());
            grind(&format!("wearing {seed}"), machine, linked, &mut [&mut score]);
        }
        println!("Stage and feed: {linked}. {score}\n{}", score.notes.join("\n"));
        assert!(pct(score.cycles) >= 99.0);
        assert!(pct(score.dressings) >= if linked { 95.0 } else { 85.0 });
        assert!(pct(score.timely) >= if linked { 95.0 } else { 90.0 });
        assert_quiet(&score, 1000);
    }
}
