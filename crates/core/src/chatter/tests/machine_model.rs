//! The watch on an accelerometer of the machine model, whose stability is known from theory.

use grindgate_physics::vibration::{Machine, Mode, Simulation};

use super::*;

const AIR_S: f64 = 1.5;
/// Rounded to a whole number of the simulation's steps.
const RATE_HZ: f64 = 5000.0;

/// A plunge cut of six seconds on the paper's machine or on one with two random modes, at a random
/// share of its chatter limit.
fn random_machine(seed: u64, share_of_limit: std::ops::Range<f64>) -> Machine {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let mut machine = Machine::default();
    if !seed.is_multiple_of(4) {
        let lowest_hz = rng.random_range(110.0..500.0);
        let mut mode = |frequency_hz, stiffness_n_um| Mode {
            frequency_hz,
            damping_ratio: rng.random_range(0.02..0.06),
            stiffness_n_um,
        };
        machine.modes = vec![mode(lowest_hz, 10.0), mode(1.9 * lowest_hz, 60.0)];
        machine.wheel.contact_stiffness_n_um = Some(30.0);
    }
    machine.wheel.speed_m_s = rng.random_range(20.0..45.0);
    machine.wheel.unbalance_g_mm = rng.random_range(5.0..60.0);
    machine.wheel.runout_um = rng.random_range(0.0..1.0);
    let cut = &mut machine.cut;
    cut.pass_s = f64::from(rng.random_range(50..200)) / 1000.0;
    cut.passes = (6.0 / cut.pass_s) as u32;
    (cut.plunge, cut.spark_out_passes, cut.air_s, cut.seed) = (true, 0, AIR_S, seed);
    cut.step_us = 200.0;
    cut.noise_pct = rng.random_range(2.0..15.0);
    let limit = machine.stability().unwrap().limit.unwrap();
    machine.cut.width_mm = limit.width_mm * rng.random_range(share_of_limit);
    machine
}

/// Times and accelerations.
fn acceleration(machine: &Machine) -> Vec<(f64, f64)> {
    let simulation = Simulation::new(machine, None).unwrap();
    let stride = (1.0 / RATE_HZ / simulation.step_s()).round() as usize;
    simulation.step_by(stride).map(|moment| (moment.time_s, moment.acceleration_m_s2)).collect()
}

/// Adds hum and the sensor's noise. Every other machine keeps its wheel's speed from the watch.
fn part(watch: &mut ChatterWatch, machine: &Machine, signal: &[(f64, f64)]) -> Vibration {
    let seed = machine.cut.seed;
    let mut rng = ChaCha8Rng::seed_from_u64(!seed);
    let mains_hz = if rng.random() { 50.0 } else { 60.0 } + rng.random_range(-0.1..0.1);
    let (hum, noise) = (rng.random_range(0.01..0.5), rng.random_range(0.001..0.05));
    for &(t, value) in signal {
        let hum =
            hum * (sine(mains_hz, t) + sine(2.0 * mains_hz, t) + sine(3.0 * mains_hz, t) / 2.0);
        watch.push(t, value + hum + noise * rng.random_range(-1.0..1.0));
    }
    let nominal_rpm = machine.wheel.speed_hz() * 60.0 * rng.random_range(1.0..1.02);
    let cycle = ChatterCycle {
        start_s: 1.0,
        contact_s: Some(AIR_S - 1.0),
        end_s: AIR_S + 6.0,
        wheel_rpm: rng.random::<bool>().then_some(nominal_rpm),
        ..ChatterCycle::default()
    };
    watch.cycle(&cycle).vibration
}

fn first_part(machine: &Machine, signal: &[(f64, f64)]) -> Vibration {
    part(&mut ChatterWatch::default(), machine, signal)
}

/// The frequency with the most power between these two, by a plain Fourier sum.
fn strongest_hz(signal: &[(f64, f64)], low_hz: f64, high_hz: f64) -> f64 {
    let step_s = signal[1].0 - signal[0].0;
    let power = |hz: f64| -> f64 {
        let twice_cos = 2.0 * (TAU * hz * step_s).cos();
        let goertzel = |piece: &[(f64, f64)]| {
            let next = |(a, b): (f64, f64), (_, value): &(f64, f64)| (value + twice_cos * a - b, a);
            let (a, b) = piece.iter().fold((0.0, 0.0), next);
            a * a + b * b - twice_cos * a * b
        };
        signal.chunks((0.25 / step_s) as usize).map(goertzel).sum()
    };
    let grid = (low_hz as u32..high_hz as u32).map(|hz| (f64::from(hz), power(hz.into())));
    grid.max_by(|a, b| a.1.total_cmp(&b.1)).unwrap().0
}

#[test]
fn none_of_a_hundred_stable_cuts_with_unbalance_and_hum_is_flagged() {
    let flagged: Vec<_> = (2000..2100)
        .map(|seed| random_machine(seed, 0.1..0.9))
        .map(|machine| (machine.cut.seed, first_part(&machine, &acceleration(&machine))))
        .filter(|(_, vibration)| vibration.chatter != Some(Chatter::None))
        .collect();
    assert!(flagged.is_empty(), "{flagged:#?}");
}

#[test]
fn a_wheel_that_dulls_by_half_and_stays_stable_is_not_flagged() {
    for seed in 4000..4015 {
        let mut machine = random_machine(seed, 0.2..0.55);
        let mut watch = ChatterWatch::default();
        part(&mut watch, &machine, &acceleration(&machine));
        machine.cut.coefficient_n_mm2 *= 1.5;
        // The same sensor, and other grains.
        let mut other = machine.clone();
        other.cut.seed += 100;
        let vibration = part(&mut watch, &machine, &acceleration(&other));
        assert_eq!(vibration.chatter, Some(Chatter::None), "seed {seed}: {vibration:?}");
        assert!(vibration.vibration_growth_since_dress.is_some());
    }
}

#[test]
fn unstable_cuts_are_flagged_at_the_frequency_at_which_they_chatter() {
    for seed in 3000..3030 {
        let machine = random_machine(seed, 1.5..6.0);
        let signal = acceleration(&machine);
        let vibration = first_part(&machine, &signal);
        let context = format!("seed {seed}: {vibration:?}");
        let chatter_hz = vibration.chatter_hz.expect(&context);
        // Several lobes, one wave a pass apart, chatter at once.
        let lobe_hz = 1.0 / machine.cut.pass_s;
        let true_hz = strongest_hz(&signal, 70.0, 1100.0);
        assert!((chatter_hz - true_hz).abs() < 1.5 * lobe_hz, "{true_hz} Hz, {context}");
        // Leaving the work softens the cut, which lowers the frequency from the linear theory's
        // toward that of the stability limit.
        let theory = machine.stability().unwrap();
        let lowest_hz = theory.lowest_limit.unwrap().frequency_hz - 2.0 * lobe_hz;
        assert!((lowest_hz..theory.fastest_hz + 2.0 * lobe_hz).contains(&chatter_hz), "{context}");
    }
}
