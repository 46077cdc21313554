//! Records for tests.

use grindgate_core::{
    Commit, CycleRecord, DressBasis, Event, EventKind, FitQuality, Severity, Trace,
};

/// A complete plunge of 16 s with a good fit, 2 s of air and 0.75 s of dwell to spare.
pub(crate) fn part(cycle: u64) -> CycleRecord {
    let mut record = CycleRecord::default();
    (record.cycle, record.part, record.recipe) = (cycle, Some(cycle), "default".into());
    (record.spark_out_spare_s, record.dress_basis) = (Some(0.75), Some(DressBasis::Tau));
    let measured = &mut record.measured;
    (measured.fit, measured.tau_s, measured.duration_s) = (FitQuality::Good, Some(0.8), 16.0);
    (measured.contact_s, measured.air_s) = (Some(2.0), Some(2.0));
    (measured.ks_kw_s_per_mm, measured.roughing_feed_mm_s) = (Some(25.0), Some(0.04));
    (measured.spark_out_s, measured.retract_s) = (Some(2.0), Some(0.5));
    record
}

/// A commit of events alone.
pub(crate) fn events(kinds: &[EventKind]) -> Commit {
    let mut commit = Commit::default();
    for kind in kinds {
        let mut event = Event::default();
        event.kind = kind.name().into();
        if !matches!(kind, EventKind::Dressing | EventKind::NewSignature) {
            event.severity = Severity::Warning;
        }
        commit.events.push(event);
    }
    commit
}

pub(crate) fn commit(record: CycleRecord, kinds: &[EventKind]) -> Commit {
    let mut commit = events(kinds);
    commit.events.iter_mut().for_each(|event| event.cycle = Some(record.cycle));
    commit.cycle = Some((record, Trace::default()));
    commit
}
