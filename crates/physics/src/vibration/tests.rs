use std::f64::consts::TAU;

use nalgebra::Complex;

use super::structure::Vector;
use super::*;

#[track_caller]
fn assert_near(value: f64, expected: f64, tolerance: f64) {
    assert!((value - expected).abs() <= tolerance, "{value} against {expected}");
}

const MODE: Mode = Mode { frequency_hz: 200.0, damping_ratio: 0.05, stiffness_n_um: 10.0 };

/// m x'' + c x' + k x = kc (depth - x(t) + x(t - T)), and nothing else.
fn one_mode(stiffness_n_um: f64, pass_s: f64, passes: u32) -> Machine {
    let wheel = Wheel {
        contact_stiffness_n_um: None,
        unbalance_g_mm: 0.0,
        grinding_ratio: None,
        ..Wheel::default()
    };
    let cut = Passes {
        exponent: 1.0,
        spark_out_passes: 0,
        plunge: true,
        pass_s,
        passes,
        ..Default::default()
    };
    with_stiffness(Machine { modes: vec![MODE], wheel, cut, ..Machine::default() }, stiffness_n_um)
}

/// The same cut at the width that has this stiffness.
fn with_stiffness(mut machine: Machine, stiffness_n_um: f64) -> Machine {
    let Passes { depth_um, exponent, .. } = machine.cut;
    let force_n = machine.normal_force_n(depth_um * 1e-6, machine.table_m_s());
    machine.cut.width_mm *= stiffness_n_um / (exponent * force_n / depth_um);
    machine
}

/// The vibration in the last pass over that in the middle one.
fn late_growth(machine: &Machine) -> f64 {
    let passes = machine.grind(None).unwrap().passes;
    passes[passes.len() - 1].vibration_um / passes[passes.len() / 2].vibration_um
}

#[test]
fn the_papers_table_gives_the_computed_peaks_and_compliances() {
    let machine = Machine::default();
    let Response { x, z, .. } = machine.response().unwrap();
    let x = x.unwrap();
    // The peaks of 1 / (Z - m w^2) + l4^2 / (Z l3^2 - B w^2) with Z = 2 (k + i c w), in mHz steps.
    assert_near(x.peaks[0].frequency_hz, 170.194, 0.002);
    assert_near(z.peaks[0].frequency_hz, 153.836, 0.002);
    // (1 + (l4 / l3)^2) / 2k.
    assert_near(x.static_um_n, 4.61 / 17.44, 1e-9);
    assert_near(z.static_um_n, 4.61 / 14.4, 1e-9);
    assert_near(machine.holder.natural_hz()[0], 128.1, 0.05);
    assert_near(machine.holder.natural_hz()[1], 69.7, 0.05);
    assert_near(machine.stability().unwrap().normal_n, 73.8, 0.05);
}

#[test]
fn an_undamped_machine_conserves_energy_while_the_gyroscope_moves_it_between_the_axes() {
    let mut machine = Machine::default();
    let Machine { table, holder, spindle, wheel, cut, .. } = &mut machine;
    (table.damping_n_s_m, holder.bolted_damping_n_s_m, holder.z_damping_n_s_m) = (0.0, 0.0, 0.0);
    (spindle.x_damping_n_s_m, spindle.z_damping_n_s_m, wheel.unbalance_g_mm) = (0.0, 0.0, 0.0);
    (cut.air_s, cut.step_us) = (1.0, 10.0);
    let mut simulation = Simulation::new(&machine, None).unwrap();
    // Everything is displaced but the spindle in z.
    simulation.position = Vector::from([0.1, 1.0, 0.3, 2.0, 1.0, 9.0, 0.0, 0.0]) * 1e-6;
    let energy_j = |Simulation { structure, position, velocity, .. }: &Simulation| {
        let moving = velocity.component_mul(&structure.mass).dot(velocity);
        (moving + position.dot(&(structure.stiffness * position))) / 2.0
    };
    let start_j = energy_j(&simulation);
    let mut wheel_z_m: f64 = 0.0;
    while simulation.next().unwrap().time_s < 0.9 {
        assert_near(energy_j(&simulation) / start_j, 1.0, 1e-6);
        wheel_z_m = wheel_z_m.max(simulation.structure.wheel_z.dot(&simulation.position));
    }
    assert!(wheel_z_m > 1e-7);
}

#[test]
fn the_whole_model_converges_as_the_step_is_halved() {
    // A cut so light that unbalance lifts the wheel off the work on every revolution.
    let gaps_um = [50.0, 25.0, 12.5, 6.25].map(|step_us| {
        let cut = Passes { step_us, passes: 4, depth_um: 0.5, ..Passes::default() };
        let simulation =
            Simulation::new(&Machine { cut, ..Machine::default() }, Some(Shaker::default()));
        let moments: Vec<_> = simulation.unwrap().step_by((50.0 / step_us) as usize).collect();
        assert_eq!(moments.len(), 12_000);
        assert!(moments[9000..].iter().any(|moment| moment.normal_n == 0.0));
        moments.into_iter().map(|moment| moment.gap_um).collect::<Vec<_>>()
    });
    let changes_um: Vec<_> = (gaps_um.windows(2))
        .map(|pair| pair[0].iter().zip(&pair[1]).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max))
        .collect();
    assert!(changes_um[0] < 0.01, "{changes_um:?}");
    assert!(changes_um.windows(2).all(|pair| pair[1] < pair[0] / 2.0), "{changes_um:?}");
}

#[test]
fn one_mode_goes_unstable_at_the_analytic_limit() {
    let Mode { frequency_hz, damping_ratio, stiffness_n_um } = MODE;
    let limit_n_um = 2.0 * stiffness_n_um * damping_ratio * (1.0 + damping_ratio);
    let ratio = (1.0 + 2.0 * damping_ratio).sqrt();
    // The bottom of the tenth lobe.
    let pass_s = (10.0 - 2.0 * (1.0 / ratio).atan() / TAU) / (frequency_hz * ratio);
    let stability = one_mode(1.0, pass_s, 1).stability().unwrap();
    for limit in [stability.lowest_limit.unwrap(), stability.limit.unwrap()] {
        assert_near(limit.stiffness_n_um / limit_n_um, 1.0, 1e-4);
        assert_near(limit.frequency_hz, frequency_hz * ratio, 0.01);
    }
    assert!(stability.lobes().iter().all(|(_, limit)| limit.stiffness_n_um > limit_n_um * 0.9999));
    assert!(late_growth(&one_mode(0.99 * limit_n_um, pass_s, 120)) < 0.8);
    assert!(late_growth(&one_mode(1.01 * limit_n_um, pass_s, 120)) > 1.25);
}

#[test]
fn the_simulation_goes_unstable_on_the_lobes_for_one_mode_and_for_the_papers_machine() {
    let mut paper = Machine::default();
    (paper.wheel.unbalance_g_mm, paper.wheel.grinding_ratio) = (0.0, None);
    (paper.cut.spark_out_passes, paper.cut.plunge, paper.cut.passes) = (0, true, 200);
    for mut machine in [one_mode(1.0, 1.0, 200), paper] {
        for pass_s in [0.031, 0.0425, 0.044] {
            machine.cut.pass_s = pass_s;
            let limit_n_um = machine.stability().unwrap().limit.unwrap().stiffness_n_um;
            for (share, stable) in [(0.97, true), (1.03, false)] {
                let machine = with_stiffness(machine.clone(), share * limit_n_um);
                assert_eq!(machine.stability().unwrap().stable, stable);
                assert_eq!(late_growth(&machine) < 1.0, stable, "{pass_s} s at {share}");
            }
        }
    }
}

#[test]
fn waves_on_the_wheel_grow_at_the_linear_rate_where_waves_on_the_work_die_out() {
    // Between two lobes, and with a soft wheel whose fourth multiple lies above the resonance.
    let mut machine = one_mode(2.0, 0.01, 2000);
    machine.wheel.speed_m_s = 53.0 * TAU * 0.1;
    machine.wheel.grinding_ratio = Some(1.0);
    let machine = with_stiffness(machine, 2.0);
    assert!(machine.stability().unwrap().stable);
    let omega = TAU * 4.0 * 53.0;
    // The root near there of (1 - exp(-s Ts)) (1 / (1 - exp(-s T)) + kc G) + wear = 0.
    let mut root = Complex::new(0.0, omega);
    for _ in 0..50 {
        let ratio = root / (TAU * MODE.frequency_hz);
        let gap = 1.0 / ((ratio * ratio + ratio * 2.0 * MODE.damping_ratio + 1.0) * 10.0);
        let cut: Complex<f64> = 1.0 / (1.0 - (-root * 0.01).exp()) + gap * 2.0;
        root = Complex::new(0.0, omega) - (machine.wear_share() / cut + 1.0).ln() * 53.0;
    }

    let moments: Vec<_> = Simulation::new(&machine, None).unwrap().collect();
    let wave_um = |second: usize| {
        let (sin, cos) =
            moments[second * 20_000..][..20_000].windows(2).fold((0.0, 0.0), |sum, pair| {
                let (change, angle) = (pair[1].gap_um - pair[0].gap_um, omega * pair[0].time_s);
                (sum.0 + change * angle.sin(), sum.1 + change * angle.cos())
            });
        f64::hypot(sin, cos)
    };
    assert!(root.re > 0.0);
    assert_near((wave_um(18) / wave_um(8)).ln() / (10.0 * root.re), 1.0, 0.01);
}

#[test]
fn the_shaker_moves_the_holder_by_its_amplitude_and_unbalance_moves_the_wheel() {
    let machine = Machine { cut: Passes { air_s: 0.2, ..Passes::default() }, ..Machine::default() };
    let air = |shaker| Simulation::new(&machine, shaker).unwrap().take_while(|m| m.pass == 0);
    for moment in air(Some(Shaker::default())) {
        assert_near(moment.holder_um, 9.0 * (TAU * 140.0 * moment.time_s).sin(), 1e-3);
    }
    // 5.4 N at 47.7 Hz, well below the resonance.
    assert_near(air(None).map(|moment| moment.gap_um).fold(0.0, f64::max), 5.4 * 0.35, 0.03);
}

#[test]
fn a_stable_cut_settles_at_the_force_of_the_law_and_removes_the_downfeed() {
    let mut machine = with_stiffness(Machine::default(), 0.2);
    (machine.cut.spark_out_passes, machine.wheel.unbalance_g_mm) = (0, 0.0);
    let last = Simulation::new(&machine, None).unwrap().last().unwrap();
    assert_near(last.depth_um, 5.0, 0.01);
    assert_near(last.normal_n / machine.stability().unwrap().normal_n, 1.0, 0.002);
}

#[test]
fn the_papers_cut_chatters_until_the_wheel_leaves_the_work_with_or_without_the_shaker() {
    let machine = Machine { cut: Passes { passes: 90, ..Passes::default() }, ..Machine::default() };
    assert!(!machine.stability().unwrap().stable);
    let [plain, shaken] = [None, Some(machine.shaker)].map(|shaker| machine.grind(shaker).unwrap());
    for run in [&plain, &shaken] {
        assert!(run.growth > Some(3.0) && run.passes[89].contact_pct < 90.0, "{:?}", run.passes);
        assert!(run.trace.iter().all(|moment| moment.normal_n >= 0.0 && moment.depth_um >= -1e-6));
    }
    assert_near(shaken.mean_normal_n / plain.mean_normal_n, 1.0, 0.1);
}

#[test]
fn mistakes_and_endless_simulations_are_refused_by_key() {
    let mut machine = Machine::default();
    (machine.spindle.mass_kg, machine.cut.exponent) = (0.0, f64::NAN);
    let keys = |invalid: crate::Invalid| invalid.0.into_iter().map(|p| p.key).collect::<Vec<_>>();
    assert_eq!(keys(machine.response().unwrap_err()), ["spindle.mass_kg", "cut.exponent"]);
    let cut = Passes { pass_s: 1000.0, ..Passes::default() };
    assert_eq!(
        keys(Machine { cut, ..Machine::default() }.grind(None).unwrap_err()),
        ["cut.passes"]
    );
}
