//! Signals as a shop floor delivers them.

use super::*;
use Outcome::*;

#[test]
fn any_rate_from_10_hz_to_10_khz_will_do() {
    for (rate_hz, noise_kw, share) in [(10.0, 0.005, 0.08), (10_000.0, 0.1, 0.03)] {
        let mut spec = GrinderSpec::default();
        spec.noise_kw = noise_kw;
        let shift = Shift::of(spec, rate_hz, 2);
        shift.assert_taus(&shift.cycles(CNC), share);
        shift.assert_taus(&shift.cycles(&[]), share);
    }
}

#[test]
fn spikes_a_coarse_converter_ripple_lag_and_drift_leave_tau_and_peak_alone() {
    let mut spec = GrinderSpec::default();
    spec.spikes_per_s = 1.0;
    spec.spike_kw = 3.0;
    spec.resolution_kw = 0.03;
    spec.ripple_kw = 0.02;
    spec.sensor_lag_s = 0.08;
    spec.idle_drift_kw = 0.05;
    let shift = Shift::of(spec, 230.0, 3);
    let cycles = shift.cycles(CNC);
    shift.assert_taus(&cycles, 0.05);
    assert_near(cycles[2].measurement.peak_kw, shift.truths[2].peak_kw, 0.03);
}

#[test]
fn a_ringing_coolant_step_is_neither_contact_nor_the_peak() {
    let mut spec = GrinderSpec::default();
    spec.drag_kw = 2.0;
    spec.drag_ring_hz = 3.0;
    let shift = Shift::of(spec, 100.0, 2);
    for signals in [CNC, &[]] {
        let cycles = shift.cycles(signals);
        shift.assert_taus(&cycles, 0.04);
        assert_near(cycles[0].measurement.contact_s, shift.truths[0].mean_touch_s.unwrap(), 0.25);
        assert_near(cycles[0].measurement.peak_kw, shift.truths[0].peak_kw, 0.03);
    }
}

#[test]
fn cnc_signals_that_are_slow_and_stamped_late_or_early_are_absorbed() {
    let shift = Shift::paper(3);
    for late_s in [-0.2, 0.3] {
        let mut analyzer = shift.analyzer(CNC, Method::Improved, false);
        for (at, row) in shift.rows.iter().enumerate() {
            row.push(&mut analyzer, &[]);
            for &signal in CNC.iter().filter(|_| at % 11 == 0) {
                analyzer.push(signal, row.time_s + late_s, row.reading(signal));
            }
        }
        shift.assert_taus(&finish(&mut analyzer), 0.05);
    }
}

#[test]
fn power_that_is_reported_only_on_change_is_held() {
    let mut spec = GrinderSpec::default();
    spec.noise_kw = 0.002;
    spec.resolution_kw = 0.01;
    let shift = Shift::of(spec, 50.0, 3);
    let mut analyzer = shift.analyzer(CNC, Method::Improved, false);
    let mut sent_kw = 0.0;
    for row in &shift.rows {
        if (row.power_kw - sent_kw).abs() > 0.015 {
            sent_kw = row.power_kw;
            row.push(&mut analyzer, &[]);
        }
        analyzer.complete_until(Signal::Power, row.time_s);
        CNC.iter().for_each(|&signal| analyzer.push(signal, row.time_s, row.reading(signal)));
    }
    shift.assert_taus(&finish(&mut analyzer), 0.08);
}

#[test]
fn a_short_dropout_is_bridged_and_a_long_one_gives_one_data_gap() {
    for signals in [CNC, &[]] {
        let mut shift = Shift::paper(3);
        shift.during(0, 7.7, 8.2).for_each(|row| row.power_kw = f64::NAN);
        shift.during(1, 5.0, 9.0).for_each(|row| row.power_kw = f64::NAN);
        let marked = shift.cycles(signals);
        shift.rows.retain(|row| row.power_kw.is_finite());
        for cycles in [marked, shift.cycles(signals)] {
            assert_eq!(outcomes(&cycles), [Complete, DataGap, Complete]);
            assert_near(cycles[0].measurement.tau_s, 0.627, 0.04);
            assert_eq!(
                (cycles[1].measurement.tau_s, cycles[1].measurement.energy_kj),
                (None, None)
            );
        }
    }
}

#[test]
fn parts_ground_while_power_is_lost_are_still_counted() {
    let shift = Shift::paper(4);
    let lost = shift.truths[1].start_s + 4.0..shift.truths[3].start_s - 1.0;
    let mut analyzer = shift.analyzer(CNC, Method::Improved, false);
    for row in &shift.rows {
        match lost.contains(&row.time_s) {
            true => analyzer.lose(Signal::Power),
            false => row.push(&mut analyzer, &[]),
        }
        CNC.iter().for_each(|&signal| analyzer.push(signal, row.time_s, row.reading(signal)));
    }
    assert_eq!(outcomes(&finish(&mut analyzer)), [Complete, DataGap, DataGap, Complete]);
}

#[test]
fn power_takes_over_while_the_cnc_is_down_whenever_it_goes_and_returns() {
    let shift = Shift::paper(4);
    let start_s = |part: usize| shift.truths[part].start_s;
    let outages = [
        -1.0..1e9,
        -1.0..start_s(1) + 4.0,
        start_s(0) + 6.0..start_s(2) - 1.0,
        start_s(1) - 1.0..start_s(2) + 10.5,
        start_s(1) + 3.0..start_s(1) + 9.0,
        start_s(1) + 9.0..start_s(1) + 13.9,
        start_s(1) - 1.0..start_s(1) + 13.9,
        start_s(1) + 3.0..start_s(1) + 3.3,
    ];
    for down in outages {
        let mut analyzer = shift.analyzer(CNC, Method::Improved, false);
        for row in &shift.rows {
            let up = !down.contains(&row.time_s);
            CNC.iter().filter(|_| !up).for_each(|signal| analyzer.lose(*signal));
            row.push(&mut analyzer, if up { CNC } else { &[] });
        }
        let cycles = finish(&mut analyzer);
        assert_eq!(outcomes(&cycles), [Complete; 4], "{down:?}");
        shift.assert_taus(&cycles, 0.05);
    }
}

#[test]
fn where_the_data_cannot_tell_the_fit_says_so() {
    let mut noisy = GrinderSpec::default();
    noisy.noise_kw = 0.12;
    noisy.noise_correlation_s = 0.3;
    let mut sluggish = GrinderSpec::default();
    sluggish.tau_s = vec![25.0];
    sluggish.ks_per_tau = 2.0;
    sluggish.noise_kw = 0.03;
    let mut reversed = Shift::paper(3);
    reversed.rows.iter_mut().for_each(|row| row.power_kw = 9.0 - row.power_kw);
    let slow = Shift::of(GrinderSpec::default(), 1.0, 3);
    for shift in [Shift::of(noisy, 100.0, 3), Shift::of(sluggish, 100.0, 3), reversed, slow] {
        let cycles = shift.cycles(CNC);
        assert_eq!(cycles.len(), 3);
        for m in cycles.iter().map(|cycle| &cycle.measurement) {
            assert!(m.fit != FitQuality::Good && m.fit_reason.is_some(), "{m:?}");
        }
    }
}

#[test]
fn intervals_cover_the_truth_under_white_and_under_correlated_noise() {
    for noise_correlation_s in [0.0, 0.15] {
        let mut spec = GrinderSpec::default();
        spec.noise_correlation_s = noise_correlation_s;
        spec.work_rpm = 600.0;
        let shift = Shift::of(spec.clone(), 50.0, 200);
        // A first part's interval allows for a force that is not proportional, so some must have one.
        let bent = [0.9, 0.8, 0.7].map(|exponent| {
            let mut spec = spec.clone();
            (spec.force_exponent, spec.seed) = (exponent, (100.0 * exponent) as u64);
            Shift::of(spec, 50.0, 20)
        });
        let covers = |cycle: &Seen, truth: &PartTruth| {
            (cycle.measurement.tau_low_s..=cycle.measurement.tau_high_s)
                .contains(&Some(truth.tau_s))
        };
        let parts = [(&shift, 140)].into_iter().chain(bent.iter().map(|shift| (shift, 20)));
        let parts = parts.flat_map(|(shift, n)| shift.truths[..n].iter().map(move |t| (shift, t)));
        let alone = parts.filter(|(shift, truth)| {
            let mut analyzer = shift.analyzer(CNC, Method::Improved, false);
            let near =
                |row: &&Row| (-1.0..truth.duration_s + 1.0).contains(&(row.time_s - truth.start_s));
            shift.rows.iter().filter(near).for_each(|row| row.push(&mut analyzer, CNC));
            covers(&finish(&mut analyzer)[0], truth)
        });
        let covered = alone.count();
        assert!((180..=198).contains(&covered), "{covered} of 200 at {noise_correlation_s} s");
        // Pooled parts share their errors, so all of them may be covered together.
        let pooled =
            shift.cycles(CNC).iter().zip(&shift.truths).filter(|(c, t)| covers(c, t)).count();
        assert!(pooled >= 180, "{pooled} of 200 at {noise_correlation_s} s");
    }
}
