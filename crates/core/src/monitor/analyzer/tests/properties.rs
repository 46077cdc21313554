use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const SIGNALS: [Signal; 8] = [
    Signal::Power,
    Signal::Stage,
    Signal::Feed,
    Signal::Override,
    Signal::Position,
    Signal::SpindleRpm,
    Signal::Program,
    Signal::PartId,
];

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases,
        rng_seed: RngSeed::Fixed(3),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

fn any_number() -> impl Strategy<Value = f64> + Clone {
    let odd = [f64::NAN, f64::INFINITY, f64::MIN, 1e9, -1e9, 1e11, 1e-300, 0.0, -0.0];
    prop_oneof![4 => -1.0..10.0, 1 => proptest::sample::select(odd.to_vec()), 1 => -1e6..1e6]
}

/// Records must hold no NaN, which JSON would show as null.
fn assert_sound(findings: Vec<Finding>) {
    for finding in findings {
        let json = match finding {
            Finding::Cycle(cycle) => {
                let m = &cycle.measured.measurement;
                assert!(
                    cycle.measured.trace.time_s.len() <= Trace::MAX_POINTS && m.duration_s >= 0.0,
                    "{m:?}"
                );
                assert!(m.tau_low_s <= m.tau_s && m.tau_s <= m.tau_high_s, "{m:?}");
                assert!(m.fit == FitQuality::Good || m.fit_reason.is_some(), "{m:?}");
                serde_json::to_string(m)
            }
            Finding::Estimate(estimate) => serde_json::to_string(&estimate),
            _ => continue,
        };
        assert!(!json.as_ref().unwrap().contains("null"), "{json:?}");
    }
}

proptest! {
    #![proptest_config(seeded(24))]

    #[test]
    fn findings_do_not_depend_on_how_samples_are_batched(
        turns in proptest::collection::vec((0..3usize, 1..300usize, any::<bool>()), 20..60),
        count in 0..=2usize,
    ) {
        let (shift, signals) = (Shift::of(GrinderSpec::default(), 250.0, 2), &SIGNALS[..=count]);
        let mut plain = shift.analyzer(signals, Method::Improved, true);
        shift.rows.iter().for_each(|row| row.push(&mut plain, &signals[1..]));
        plain.finish();

        let mut batched = shift.analyzer(signals, Method::Improved, true);
        let (mut sent, mut found) = (vec![0; signals.len()], Vec::new());
        // Every signal gets a turn now and then, and none runs more than a second ahead.
        let fair = (0..3).map(|which| (which, 50, false));
        for (which, size, drain) in turns.into_iter().chain(fair).cycle() {
            let (which, slowest) = (which % signals.len(), *sent.iter().min().unwrap());
            if slowest == shift.rows.len() {
                break;
            }
            let end = (sent[which] + size).min(slowest + 250).min(shift.rows.len());
            for row in &shift.rows[sent[which]..end] {
                batched.push(signals[which], row.time_s, row.reading(signals[which]));
            }
            sent[which] = end;
            if drain {
                found.extend(findings(&mut batched));
            }
        }
        batched.finish();
        found.extend(findings(&mut batched));
        // As text, since a trace marks its gaps with NaN.
        let same = format!("{found:?}") == format!("{:?}", findings(&mut plain));
        prop_assert!(same);
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_sequence_of_calls_panics_or_gives_an_unsound_record(
        calls in proptest::collection::vec((0..16usize, 0..24u8, any_number(), any_number(), 1..60u32), 1..120),
        configured in proptest::sample::subsequence(SIGNALS.to_vec(), 0..8),
        method in proptest::sample::select(vec![Method::Improved, Method::SemiFinishing, Method::Basic]),
    ) {
        let mut analyzer = Shift::paper(0).analyzer(&configured, method, true);
        let mut now_s = 0.0;
        for (which, kind, value, other, repeats) in calls {
            let signal = *SIGNALS.get(which).unwrap_or(&SIGNALS[which % 2]);
            let reading = match signal {
                Signal::Stage => Reading::Stage(Stage::ALL[repeats as usize % 8]),
                _ => Reading::Number(value),
            };
            match kind {
                0 => analyzer.lose(signal),
                1 => analyzer.complete_until(signal, now_s + other),
                2 => analyzer.push(signal, now_s + other, reading),
                3 => analyzer.push(signal, now_s, Reading::Bad),
                4 if repeats < 10 => analyzer.finish(),
                _ if signal != Signal::Power => analyzer.push(signal, now_s, reading),
                _ => for k in 0..repeats {
                    now_s += 0.003 * f64::from(kind);
                    analyzer.push(signal, now_s, Reading::Number(value + other * (-0.1 * f64::from(k)).exp()));
                },
            }
            analyzer.now();
            assert_sound(findings(&mut analyzer));
        }
        analyzer.finish();
        assert_sound(findings(&mut analyzer));
    }

    #[test]
    fn no_damage_to_real_cycles_panics_or_gives_an_unsound_record(
        damage in proptest::collection::vec((0..700usize, 1..150usize, 0..7u8, any_number()), 0..5),
        signals in proptest::sample::subsequence(SIGNALS[1..5].to_vec(), 0..=4),
        (has_recipe, method) in (any::<bool>(), proptest::sample::select(vec![Method::Improved, Method::Basic])),
    ) {
        let mut shift = Shift::of(GrinderSpec::default(), 20.0, 2);
        for (from, count, kind, value) in damage {
            for row in shift.rows.iter_mut().skip(from).take(count) {
                match kind {
                    0 => row.power_kw = value,
                    1 => row.power_kw *= value,
                    2 => row.time_s += value,
                    3 => row.feed_mm_s = value,
                    4 => row.position_mm = value,
                    5 => row.override_pct = value,
                    _ => row.stage = Stage::ALL[count % 8],
                }
            }
        }
        let shift = if has_recipe { shift } else { shift.without_recipe() };
        let mut analyzer = shift.analyzer(&signals, method, true);
        shift.rows.iter().for_each(|row| row.push(&mut analyzer, &signals));
        analyzer.finish();
        assert_sound(findings(&mut analyzer));
    }
}

/// The length of an analyzer's debug text, which lists every buffer in full.
fn size(analyzer: &Analyzer) -> usize {
    format!("{analyzer:?}").len()
}

#[test]
fn memory_stays_bounded_in_an_endless_cycle_and_when_nobody_drains() {
    let shift = Shift::paper(0);
    let stuck: fn(u32) -> Stage = |_| Stage::Roughing;
    let flapping: fn(u32) -> Stage = |k| [Stage::Roughing, Stage::SemiFinishing][k as usize % 2];
    for (signals, stage) in [(CNC, stuck), (CNC, flapping), (&[], stuck)] {
        let mut analyzer = shift.analyzer(signals, Method::Improved, false);
        let mut largest = 0;
        for k in 0..400_000 {
            let power_kw = if k < 300 { 3.0 } else { 5.0 };
            let row =
                Row { time_s: 0.01 * f64::from(k), power_kw, stage: stage(k), ..shift.rows[0] };
            row.push(&mut analyzer, signals);
            if k % 50_000 == 49_999 {
                largest = largest.max(size(&analyzer));
            }
        }
        // A tick takes about 170 characters, and the tape holds 8192.
        assert!(largest < 2_000_000, "{largest}");
        assert_eq!(outcomes(&finish(&mut analyzer)), [Outcome::DataGap]);
    }
}

#[test]
fn signals_that_power_never_catches_up_with_are_bounded_and_counted() {
    let mut aligner = Aligner::new(CNC);
    for k in 0..200_000 {
        aligner.push(Signal::Feed, k.into(), Reading::Number(k.into()));
    }
    assert_eq!(aligner.dropped(), 200_000 - (1 << 17));
}

#[test]
fn constant_power_gives_no_cycle_alone_and_no_contact_with_stages() {
    let mut shift = Shift::paper(2);
    shift.rows.iter_mut().for_each(|row| row.power_kw = 2.0);
    assert_eq!(shift.cycles(&[]), []);
    assert_eq!(outcomes(&shift.cycles(CNC)), [Outcome::NoContact; 2]);
}
