mod machine_model;

use std::f64::consts::TAU;

use grindgate_physics::grinder::{ChatterSpec, Grinder, GrinderSpec};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

/// The reports on the simulated grinder's parts, each asked for `lag_s` after the signal's end.
fn grind(chatter: Option<ChatterSpec>, rate_hz: f64, parts: u64, lag_s: f64) -> Vec<ChatterReport> {
    let mut spec = GrinderSpec::default();
    spec.vibration.chatter = chatter;
    spec.dress_every = 5;
    let mut grinder = Grinder::new(spec).unwrap();
    let mut samples = grinder.samples(rate_hz, parts).collect::<Vec<_>>().into_iter();
    let mut watch = ChatterWatch::default();
    let judge = |truth: &grindgate_physics::grinder::PartTruth| {
        let end_s = truth.start_s + truth.duration_s;
        for sample in samples.by_ref() {
            watch.push(sample.time_s, sample.vibration);
            if sample.time_s > end_s + lag_s {
                break;
            }
        }
        if truth.parts_since_dress == 1 {
            watch.dressed();
        }
        watch.cycle(&ChatterCycle {
            recipe: "default",
            start_s: truth.start_s,
            contact_s: truth.mean_touch_s,
            end_s,
            tau_s: Some(truth.tau_s),
            wheel_rpm: Some(12_000.0),
            work_rpm: Some(250.0),
        })
    };
    grinder.truths().iter().map(judge).collect()
}

fn kinds(reports: &[ChatterReport]) -> Vec<Chatter> {
    reports.iter().map(|report| report.vibration.chatter.unwrap()).collect()
}

const CYCLE: ChatterCycle<'static> = ChatterCycle {
    recipe: "default",
    start_s: 2.0,
    contact_s: Some(1.0),
    end_s: 10.0,
    tau_s: Some(0.5),
    wheel_rpm: Some(2820.0),
    work_rpm: None,
};

fn sine(frequency_hz: f64, time_s: f64) -> f64 {
    (TAU * frequency_hz * time_s).sin()
}

/// The force as it builds up in `CYCLE`.
fn force(time_s: f64) -> f64 {
    (1.0 - (-(time_s - 3.0) / 0.5).exp()).max(0.0)
}

/// Pushes ten seconds of a signal, with a little noise.
fn listen(
    watch: &mut ChatterWatch,
    rate_hz: f64,
    signal: impl Fn(f64) -> f64,
) -> &mut ChatterWatch {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for time_s in (0..(10.0 * rate_hz) as u32).map(|index| f64::from(index) / rate_hz) {
        watch.push(time_s, signal(time_s) + rng.random_range(-0.01..0.01));
    }
    watch
}

fn heard(signal: impl Fn(f64) -> f64) -> Vibration {
    listen(&mut ChatterWatch::default(), 2000.0, signal).cycle(&CYCLE).vibration
}

#[test]
fn unbalance_and_hum_are_measured_and_are_no_chatter() {
    for report in grind(None, 1000.0, 3, 1.0) {
        let vibration = report.vibration;
        assert_eq!((vibration.chatter, report.alarm), (Some(Chatter::None), None));
        assert_eq!(vibration.vibration_source, Some(VibrationSource::Unbalance));
        assert!((vibration.vibration_hz.unwrap() - 201.6).abs() < 0.1);
        let rms = (0.1f64.powi(2) / 2.0 + 0.03f64.powi(2) / 2.0 + 0.04f64.powi(2)).sqrt();
        assert!((vibration.vibration_rms.unwrap() / rms - 1.0).abs() < 0.02);
        assert!(vibration.vibration_growth.unwrap() < 1.2);
    }
    assert_eq!(heard(|t| sine(60.0, t)).vibration_source, Some(VibrationSource::Hum));
}

#[test]
fn growth_within_a_part_calls_for_a_lower_work_speed_however_late_the_signal_comes() {
    for (rate_hz, lag_s) in [(1000.0, -1.0), (2560.0, 0.0), (20_000.0, 2.5)] {
        let reports = grind(Some(ChatterSpec::default()), rate_hz, 2, lag_s);
        assert_eq!(kinds(&reports), [Chatter::WithinPart; 2]);
        let vibration = &reports[1].vibration;
        assert!((vibration.chatter_hz.unwrap() - 327.0).abs() < 0.2);
        assert!((vibration.chatter_amplitude.unwrap() - 2.0).abs() < 0.05);
        assert_eq!(vibration.vibration_source, Some(VibrationSource::Chatter));
        let alarm = reports[1].alarm.as_ref().unwrap();
        assert!(alarm.contains("78 waves on the work. Lower the work speed"), "{alarm}");
    }
}

#[test]
fn growth_over_parts_calls_for_dressing_even_on_a_multiple_of_the_wheel_speed() {
    let mut chatter = ChatterSpec::default();
    chatter.frequency_hz = 2.0 * 201.6;
    chatter.amplitude = 0.05;
    chatter.growth_per_s = 0.0;
    chatter.growth_per_part = 2.0;
    let reports = grind(Some(chatter), 2000.0, 6, 1.0);
    let (none, dress) = (Chatter::None, Chatter::OverParts);
    assert_eq!(kinds(&reports), [none, none, dress, dress, dress, none]);
    assert!((reports[3].vibration.vibration_growth_since_dress.unwrap() - 8.0).abs() < 1.0);
    assert!(reports[3].alarm.as_ref().unwrap().ends_with("2 waves on the wheel. Dress the wheel."));
}

#[test]
fn the_fresh_wheel_is_remembered_across_a_restart_for_its_own_recipe() {
    let part = |size: f64| move |t| sine(47.0, t) + size * force(t) * sine(5.0 * 47.0, t);
    let mut watch = ChatterWatch::default();
    listen(&mut watch, 2000.0, part(0.1)).cycle(&CYCLE);
    let saved = serde_json::to_string(watch.state()).unwrap();
    for (recipe, expected) in [("default", Chatter::OverParts), ("other", Chatter::None)] {
        let mut watch = ChatterWatch::new(serde_json::from_str(&saved).unwrap());
        let report = listen(&mut watch, 2000.0, part(0.5)).cycle(&ChatterCycle { recipe, ..CYCLE });
        assert_eq!(report.vibration.chatter, Some(expected));
    }
}

#[test]
fn a_loud_tone_that_comes_with_the_cut_is_chatter_unless_something_drives_it() {
    let with_cut = |hz: f64| heard(move |t| 0.2 * sine(47.0, t) + force(t) * sine(hz, t)).chatter;
    assert_eq!(with_cut(213.0), Some(Chatter::Sustained));
    assert_eq!(with_cut(3.0 * 47.0), Some(Chatter::None));
    assert_eq!(with_cut(100.0), Some(Chatter::None));
    let overwhelming = heard(|t| 0.2 * sine(47.0, t) + 5.0 * force(t) * sine(3.0 * 47.0, t));
    assert_eq!(overwhelming.chatter, Some(Chatter::Sustained));
    let pump = heard(|t| if t > 2.0 { sine(213.0, t) } else { 0.0 });
    assert_eq!(pump.chatter, Some(Chatter::None));
    assert_eq!(pump.vibration_source, Some(VibrationSource::Background));
}

#[test]
fn a_knock_that_rings_out_is_no_chatter() {
    let knock = |t: f64| if t > 7.0 { 20.0 * (-0.03 * TAU * 213.0 * (t - 7.0)).exp() } else { 0.0 };
    assert_eq!(heard(|t| knock(t) * sine(213.0, t - 7.0)).chatter, Some(Chatter::None));
}

#[test]
fn a_rate_too_low_for_chatter_is_said_once_and_nothing_is_reported() {
    for rate_hz in [5.0, 100.0, 400.0] {
        let reports = grind(Some(ChatterSpec::default()), rate_hz, 2, 1.0);
        assert!(reports[0].blind.as_ref().unwrap().contains(&format!("at {rate_hz} Hz, too slow")));
        assert_eq!(reports[0].vibration, Vibration::default());
        assert_eq!(reports[1], ChatterReport::default());
    }
}

#[test]
fn a_missing_dead_or_broken_signal_gives_no_verdict() {
    assert_eq!(ChatterWatch::default().cycle(&CYCLE), ChatterReport::default());
    let mut dead = ChatterWatch::default();
    (0..10_000).for_each(|index| dead.push(f64::from(index) / 1000.0, 4.0));
    assert!(dead.cycle(&CYCLE).blind.unwrap().contains("does not change"));
    for bad in [f64::NAN, f64::INFINITY, 1e300] {
        let signal = |t: f64| if (t * 8.0).fract() == 0.0 { bad } else { sine(213.0, t) };
        let report = listen(&mut ChatterWatch::default(), 2000.0, signal).cycle(&CYCLE);
        assert!(report.blind.unwrap().contains("gaps") && report.vibration == Vibration::default());
    }
}

#[test]
fn rounded_time_stamps_and_a_dropout_do_not_move_the_frequency() {
    let mut watch = ChatterWatch::default();
    for time_s in (0..100_000).map(|index| f64::from(index) / 1e4) {
        if !(5.0..5.3).contains(&time_s) {
            watch.push((time_s * 1e3).round() / 1e3, force(time_s) * sine(1234.0, time_s));
        }
    }
    assert!((watch.cycle(&CYCLE).vibration.chatter_hz.unwrap() - 1234.0).abs() < 3.0);
}

#[test]
fn an_hour_of_idle_time_takes_no_more_memory_and_does_not_blur_the_next_cycle() {
    let mut watch = ChatterWatch::default();
    for time_s in (-3_600_000..0).map(|index| f64::from(index) / 1000.0) {
        watch.push(time_s, sine(47.0, time_s));
    }
    let growing = |t: f64| sine(47.0, t) + force(t) * 0.01 * (0.5 * t).exp() * sine(213.0, t);
    listen(&mut watch, 1000.0, growing);
    assert!(watch.history.slices.len() <= 192);
    assert_eq!(watch.cycle(&CYCLE).vibration.chatter, Some(Chatter::WithinPart));
}

#[test]
fn nonsense_times_never_panic() {
    let odd = [f64::NAN, f64::INFINITY, f64::MIN, f64::MAX, -1.0, 0.0, 1e-300, 3.0, 9.0];
    let mut rng = ChaCha8Rng::seed_from_u64(2);
    for _ in 0..200 {
        let mut pick = || odd[rng.random_range(0..odd.len())];
        let mut watch = ChatterWatch::default();
        listen(&mut watch, 600.0, |t| force(t) * sine(213.0, t));
        let stuck_s = pick();
        (0..300).for_each(|_| watch.push(stuck_s, 1.0));
        let report = watch.cycle(&ChatterCycle {
            recipe: "",
            start_s: pick(),
            contact_s: Some(pick()),
            end_s: pick(),
            tau_s: Some(pick()),
            wheel_rpm: Some(pick()),
            work_rpm: Some(pick()),
        });
        assert!(!serde_json::to_string(&report.vibration).unwrap().contains("null"));
    }
}
