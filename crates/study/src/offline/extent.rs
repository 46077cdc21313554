//! Running figures of a recording.

use grindgate_core::Commit;

/// How much a recording held.
#[derive(Clone, Debug, Default)]
pub struct Extent {
    pub rows: u64,
    pub duration_s: f64,
    pub cycles: u64,
    /// What was assumed or skipped, for the user to check. It is filled in at the end.
    pub notes: Vec<String>,
    /// The lowest and highest power.
    pub(super) power_kw: Option<(f64, f64)>,
    last_power_s: Option<f64>,
    /// Power samples left out because they had the time of the one before.
    pub(super) repeats: u64,
    pub(super) cutting_stage_seen: bool,
}

impl Extent {
    /// Notes a sample of power, unless it has the time of the one before.
    #[inline(always)]
    pub(super) fn take_power(&mut self, time_s: f64, kw: f64) -> bool {
        if self.last_power_s.replace(time_s) == Some(time_s) {
            self.repeats += 1;
            return false;
        }
        if self.power_kw.is_none_or(|(low, high)| kw < low || kw > high) {
            let (low, high) = self.power_kw.unwrap_or((kw, kw));
            self.power_kw = Some((low.min(kw), high.max(kw)));
        }
        true
    }

    pub(super) fn count(&mut self, commit: &Commit) {
        self.cycles += u64::from(commit.cycle.is_some());
    }
}
