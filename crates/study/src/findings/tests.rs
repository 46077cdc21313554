//! Findings, from records made to order.

use grindgate_core::{
    CycleRecord, Dress, DressAdvice, DressBasis, EventKind, FitQuality, Outcome, WheelState,
};

use super::tally::Tally;
use crate::testing::{commit, events, part};

/// Each wheel is (parts ground, the part on which it became due). A dressing stands between two.
fn ground(wheels: &[(u32, u32)], features: u32, alter: impl Fn(&mut CycleRecord)) -> Tally {
    let (mut tally, mut number) = (Tally::default(), 0);
    for (wheel, &(parts, due_on)) in wheels.iter().enumerate() {
        tally.add(&events(if wheel > 0 { &[EventKind::Dressing] } else { &[] }));
        for since in 1..=parts {
            number += 1;
            for feature in 1..=features {
                let mut record = part(tally.cycles() + 1);
                (record.part, record.feature, record.features) =
                    (Some(number), Some(feature), Some(features));
                record.parts_since_dress = Some(since);
                record.dress = if since >= due_on { Dress::Now } else { Dress::Ok };
                alter(&mut record);
                let mut advice = DressAdvice::default();
                (advice.dress, advice.dress_basis) = (record.dress, record.dress_basis);
                advice.reason = "a reason".into();
                let mut commit = commit(record, &[]);
                commit.dress = Some(advice);
                tally.add(&commit);
            }
        }
    }
    tally
}

#[track_caller]
fn assert_says(tally: &Tally, said: &[&str], unsaid: &[&str]) {
    let text: String = tally.findings().iter().map(|finding| format!("{finding}\n")).collect();
    assert!(
        said.iter().all(|words| text.contains(words))
            && !unsaid.iter().any(|words| text.contains(words)),
        "{text}"
    );
}

#[test]
fn the_dress_interval_is_the_median_life_of_wheels_seen_from_fresh_and_counts_parts() {
    for features in [1, 3] {
        let tally = ground(&[(1, 1), (6, 4), (5, 5), (7, 7)], features, |_| {});
        let said = [
            "Dress after 5 parts.",
            "on part 4 to 7 in 3 of 3 dress intervals",
            "ground 2 parts after it was due",
        ];
        assert_says(&tally, &said, &[]);
        let summary = tally.summary();
        assert_eq!((summary.overdue_parts, summary.dressings, summary.parts), (2, 3, 19));
    }
}

#[test]
fn a_part_that_the_due_wheel_never_touched_is_not_overdue() {
    let miss = |record: &mut CycleRecord| {
        if record.cycle == 3 {
            record.measured.outcome = Outcome::NoContact;
        }
    };
    assert_eq!(ground(&[(4, 2)], 1, miss).summary().overdue_parts, 1);
}

#[test]
fn parts_on_a_fresh_wheel_are_not_overdue_although_its_dressing_was_recognised_late() {
    let mut tally = ground(&[(5, 3)], 1, |_| {});
    let mut record = part(6);
    record.parts_since_dress = Some(2);
    tally.add(&commit(record, &[EventKind::Dressing]));
    assert_eq!(tally.summary().overdue_parts, 1);
}

#[test]
fn a_wheel_of_unknown_age_gives_a_cycle_and_no_interval() {
    assert_says(&ground(&[(6, 4)], 1, |_| {}), &["due for dressing at cycle 4."], &["Dress after"]);
}

#[test]
fn dressings_short_of_the_limit_are_pointed_out() {
    let tally = ground(&[(3, 9), (3, 9), (4, 9), (1, 9)], 1, |_| {});
    assert_says(
        &tally,
        &["never reached a limit", "2 dressings came before any limit, after 3.5 parts"],
        &[],
    );
}

#[test]
fn with_no_basis_nothing_reads_as_fine() {
    let tally = ground(&[(3, 9); 3], 1, |record| record.dress_basis = Some(DressBasis::None));
    assert_says(
        &tally,
        &["The wheel's state is unknown."],
        &["never reached", "before any limit", "keep grinding"],
    );
    assert_eq!(tally.summary().advice.unwrap(), "the wheel's state is unknown: a reason");
}

#[test]
fn a_machine_with_no_tau_has_findings_from_the_cut_s_power() {
    let tally = ground(&[(1, 9), (4, 3)], 1, |record| {
        (record.measured.fit, record.dress_basis) = (FitQuality::None, Some(DressBasis::Power));
        (record.measured.cut_kw, record.cut_limit_kw) = (Some(record.cycle as f64), Some(4.0));
    });
    let said = [
        "Dress after 3 parts",
        "power ran from 1.00 to 5.00 kW, against a limit of 4.00 kW",
        "judged by power",
    ];
    assert_says(&tally, &said, &["Tau ran", "to look at", "plan cycle"]);
}

#[test]
fn a_break_down_is_no_wheel_life_and_is_named_with_odd_cycles_and_changeovers() {
    let mut tally = ground(&[(1, 9), (4, 3)], 1, |record| {
        record.wheel_state = (record.dress == Dress::Now).then_some(WheelState::BrokenDown);
    });
    for (cycle, kind) in
        [(6, EventKind::WheelBreakdown), (7, EventKind::OffSignature), (9, EventKind::NewSignature)]
    {
        let mut record = part(cycle);
        record.part_id = (cycle == 7).then(|| "A17".into());
        tally.add(&commit(record, &[kind]));
    }
    let said = [
        "broke down before",
        "1 break-down: cycle 6.",
        "1 odd cycle: cycle 7 (part A17).",
        "1 changeover: cycle 9.",
    ];
    assert_says(&tally, &said, &["Dress after"]);
}

#[test]
fn the_saving_is_air_plus_spark_out_beyond_need_over_a_part_s_features() {
    assert_says(
        &ground(&[(2, 9)], 1, |_| {}),
        &["Up to 2.8 s of 16.0 s a part (17 %)."],
        &["Feature"],
    );
    assert_says(
        &ground(&[(2, 9)], 2, |_| {}),
        &["Up to 5.5 s of 32.0 s a part", "Feature 2 has 2.0 s of air"],
        &[],
    );
}

#[test]
fn what_is_not_judged_gets_its_reason_and_no_figure() {
    let tally = ground(&[(2, 9)], 2, |record| {
        (record.measured.fit, record.spark_out_spare_s) = (grindgate_core::FitQuality::Poor, None);
        record.measured.fit_reason = Some("the meter is slow".into());
    });
    let said = ["gave this reason: the meter is slow.", "Feature 2 has 2.0 s of air."];
    assert_says(&tally, &said, &["beyond need"]);
}

#[test]
fn neither_a_pause_nor_a_dwell_that_is_not_called_spare_is_time_to_save() {
    let waiting = |record: &mut CycleRecord| {
        (record.measured.contact_s, record.spark_out_spare_s) = (Some(9.0), None)
    };
    assert_says(&ground(&[(2, 9)], 1, waiting), &["Up to 2.0 s", "Spark-out is not judged"], &[]);
    let blind = ground(&[(2, 9)], 1, |record| {
        waiting(record);
        record.measured.roughing_feed_mm_s = None;
    });
    assert_says(
        &blind,
        &["No time can be shown", "9.0 s pass before contact. They are not counted"],
        &["Up to"],
    );
}

#[test]
fn a_fixed_dwell_can_be_cut_only_by_what_the_neediest_part_spared() {
    let tally = ground(&[(3, 9)], 1, |record| {
        record.spark_out_spare_s = Some([1.0, 0.2, 0.6][record.cycle as usize - 1])
    });
    assert_says(&tally, &["0.6 s are spark-out", "cut by 0.2 s"], &[]);
}

#[test]
fn an_empty_recording_claims_nothing() {
    let findings = Tally::default().findings();
    assert_eq!((findings.len(), &*findings[0].headline), (1, "No cycle was found."));
}
