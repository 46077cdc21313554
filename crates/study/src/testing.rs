//! Records for tests.

use grindgate_core::{CycleRecord, FitQuality};

/// A complete plunge of 16 s with a good fit, 2 s of air and 0.75 s of dwell to spare.
pub(crate) fn part(cycle: u64) -> CycleRecord {
    let mut record = CycleRecord::default();
    (record.cycle, record.recipe) = (cycle, "default".into());
    record.spark_out_spare_s = Some(0.75);
    let measured = &mut record.measured;
    (measured.fit, measured.tau_s, measured.duration_s) = (FitQuality::Good, Some(0.8), 16.0);
    measured.contact_s = Some(2.0);
    (measured.spark_out_s, measured.retract_s) = (Some(2.0), Some(0.5));
    record
}
