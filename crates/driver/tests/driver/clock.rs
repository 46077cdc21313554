use grindgate_driver::clock::SourceClock;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

const PERIOD_S: f64 = 0.1;
const SHORTEST_DELAY_S: f64 = 0.002;
const MEAN_DELAY_S: f64 = 0.02;
/// A Unix time, seven minutes out.
const EPOCH_S: f64 = 1.8e9 + 420.0;
const SEEDS: u64 = 20;

struct Run {
    clock: SourceClock,
    /// The true time of each sample, and the time that it was given.
    times: Vec<(f64, f64)>,
}

/// Samples at 10 Hz with exponential delays. Nothing arrives during the stall, and all of it after.
fn run(seed: u64, seconds: f64, stall: (f64, f64), stamp: impl Fn(f64) -> f64) -> Run {
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let mut clock = SourceClock::new();
    let mut arrival_s = 0.0_f64;
    let mut times = Vec::new();
    for index in 0..(seconds / PERIOD_S) as u32 {
        let true_s = f64::from(index) * PERIOD_S;
        let delay_s = SHORTEST_DELAY_S - MEAN_DELAY_S * (1.0 - random.random::<f64>()).ln();
        arrival_s = (true_s + delay_s).max(arrival_s + 0.002);
        if (stall.0..stall.1).contains(&arrival_s) {
            arrival_s = stall.1;
        }
        clock.observe(stamp(true_s), arrival_s);
        times.push((true_s, clock.to_gateway(stamp(true_s))));
    }
    assert!(times.is_sorted_by(|a, b| a.1 <= b.1), "time went backwards");
    Run { clock, times }
}

const NO_STALL: (f64, f64) = (0.0, 0.0);

impl Run {
    fn assert_within(&self, limit_s: f64, from_s: f64, to_s: f64) {
        let judged: Vec<_> = self.times.iter().filter(|t| (from_s..to_s).contains(&t.0)).collect();
        assert!(!judged.is_empty());
        for (true_s, given_s) in judged {
            assert!((given_s - true_s).abs() < limit_s, "{true_s} s was placed at {given_s} s");
        }
    }
}

#[test]
fn a_clock_minutes_off_lines_up_to_a_fraction_of_the_mean_delay() {
    for seed in 0..SEEDS {
        let run = run(seed, 120.0, NO_STALL, |t| EPOCH_S + t);
        run.assert_within(0.01, 15.0, 120.0);
        assert!((run.clock.offset_s() - EPOCH_S).abs() < 0.005);
    }
}

#[test]
fn drift_is_measured_and_followed() {
    for (seed, ppm) in [-3000.0, -200.0, -20.0, 0.0, 50.0, 500.0, 3000.0].into_iter().enumerate() {
        let run = run(seed as u64, 900.0, NO_STALL, |t| EPOCH_S + t * (1.0 + ppm * 1e-6));
        assert!((run.clock.drift_ppm() - ppm).abs() < 5.0, "{ppm}: {}", run.clock.drift_ppm());
        run.assert_within(0.005, 60.0, 900.0);
    }
}

#[test]
fn a_large_step_either_way_never_displaces_a_sample_by_more_than_its_delay() {
    for step_s in [-3600.0, -420.0, -1.0, 1.0, 420.0, 3600.0] {
        for seed in 0..SEEDS {
            let run =
                run(seed, 90.0, NO_STALL, |t| EPOCH_S + t + if t < 40.0 { 0.0 } else { step_s });
            run.assert_within(0.15, 15.0, 90.0);
            run.assert_within(0.01, 55.0, 90.0);
            assert!((run.clock.offset_s() - EPOCH_S - step_s).abs() < 0.01);
        }
    }
}

#[test]
fn a_step_back_too_small_to_reverse_the_stamps_is_followed_within_seconds() {
    for seed in 0..SEEDS {
        let run = run(seed, 60.0, NO_STALL, |t| EPOCH_S + t - if t < 40.0 { 0.0 } else { 0.08 });
        run.assert_within(0.015, 45.0, 60.0);
    }
}

#[test]
fn a_frozen_clock_gives_way_to_arrival_time_however_it_thaws() {
    for lost_s in [0.0, 20.0] {
        for seed in 0..SEEDS {
            let stamp = |t: f64| EPOCH_S + if t < 50.0 { t.min(30.0) } else { t - lost_s };
            let run = run(seed, 90.0, NO_STALL, stamp);
            run.assert_within(0.25, 15.0, 90.0);
            run.assert_within(0.01, 70.0, 90.0);
        }
    }
}

#[test]
fn a_burst_after_a_stall_is_not_a_step_and_keeps_its_spacing() {
    for stall_s in [0.3, 2.0, 8.0, 100.0] {
        for seed in 0..SEEDS {
            let run = run(seed, 200.0, (60.0, 60.0 + stall_s), |t| EPOCH_S + t);
            run.assert_within(0.01, 30.0, 200.0);
            for pair in run.times[300..].windows(2) {
                assert!(((pair[1].1 - pair[0].1) / PERIOD_S - 1.0).abs() < 0.006);
            }
        }
    }
}

#[test]
fn a_backlog_that_drains_slowly_is_not_a_step() {
    let mut clock = SourceClock::new();
    for index in 0..1000 {
        let true_s = f64::from(index) * PERIOD_S;
        let late_s = if true_s < 20.0 { 0.0 } else { (5.0 - 0.1 * (true_s - 20.0)).max(0.0) };
        clock.observe(EPOCH_S + true_s, true_s + late_s);
        assert!((clock.to_gateway(EPOCH_S + true_s) - true_s).abs() < 0.005, "at {true_s}");
    }
}

#[test]
fn one_stale_or_wild_stamp_leaves_no_mark() {
    for wild_s in [-86_400.0, 86_400.0, f64::NAN, f64::INFINITY, 1e300] {
        let stamp = |t: f64| EPOCH_S + t + if (t - 40.0).abs() < 0.01 { wild_s } else { 0.0 };
        let run = run(1, 70.0, NO_STALL, stamp);
        run.assert_within(0.15, 15.0, 70.0);
        run.assert_within(0.01, 55.0, 70.0);
    }
}

#[test]
fn a_stamp_from_the_far_future_does_not_hold_up_those_after_it() {
    let mut clock = SourceClock::new();
    clock.observe(1000.0, 1.0);
    assert_eq!(clock.to_gateway(9e9), 1.0);
    clock.observe(1001.0, 2.0);
    assert_eq!(clock.to_gateway(1001.0), 2.0);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), ..Default::default() })]

    #[test]
    fn any_stamps_give_finite_times_that_never_go_backwards(
        stamps in prop::collection::vec(
            (prop_oneof![prop::num::f64::ANY, -50.0..50.0, Just(7.0)], 0.0..3.0), 1..200),
    ) {
        let mut clock = SourceClock::new();
        let (mut arrival_s, mut last_s) = (0.0, f64::NEG_INFINITY);
        for (stamp_s, wait_s) in stamps {
            arrival_s += wait_s;
            clock.observe(stamp_s, arrival_s);
            let time_s = clock.to_gateway(stamp_s);
            prop_assert!(time_s.is_finite() && time_s >= last_s && time_s <= arrival_s + 0.2);
            prop_assert!(clock.offset_s().is_finite() && clock.drift_ppm().is_finite());
            last_s = time_s;
        }
    }
}
