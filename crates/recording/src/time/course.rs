//! How a column's first values run, by which a time is told from other columns.

use grindgate_core::median;

use crate::clock::{Clock, Flow};
use crate::sheet::Sheet;
use crate::stamp::Stamp;

/// So much of a time's steps go one way. The rest are a long table's new starts, or mistakes.
const ONE_WAY_SHARE: f64 = 0.9;
/// Fewer steps say nothing of how a column runs.
const TELLING_STEPS: usize = 10;

/// A value for each of the sheet's first rows: its number, or a stamp's seconds since the first.
#[derive(Clone, Debug, Default)]
pub(crate) struct Course(pub(crate) Vec<Option<f64>>);

impl Course {
    pub(super) fn of_numbers(sheet: &Sheet, column: usize) -> Self {
        Self(
            sheet.sample.iter().map(|line| sheet.marks[column].number(line.cell(column))).collect(),
        )
    }

    pub(super) fn of_stamps(sheet: &Sheet, column: usize) -> Self {
        let mut clock = None;
        let mut elapsed_s = |stamp| {
            clock.get_or_insert(Clock::starting_at(stamp, Flow::Restarting, None)).elapsed_s(stamp)
        };
        Self(
            sheet
                .sample
                .iter()
                .map(|line| Stamp::parse(&line.text(column)).and_then(&mut elapsed_s))
                .collect(),
        )
    }

    pub(super) fn values(&self) -> impl DoubleEndedIterator<Item = f64> + Clone {
        self.0.iter().flatten().copied()
    }

    pub(super) fn steps(&self) -> impl Iterator<Item = f64> + Clone {
        self.values().zip(self.values().skip(1)).map(|(from, to)| to - from)
    }

    pub(super) fn changes(&self) -> usize {
        self.steps().filter(|step| *step != 0.0).count()
    }

    /// The usual size of a step, where the value changes at all.
    pub(crate) fn step(&self) -> Option<f64> {
        median(self.steps().filter(|step| *step != 0.0).map(f64::abs))
    }

    fn falls(&self) -> usize {
        self.steps().filter(|step| *step < 0.0).count()
    }

    pub(super) fn runs_one_way(&self) -> bool {
        let (changes, falls) = (self.changes(), self.falls());
        changes > 0 && falls.max(changes - falls) as f64 >= ONE_WAY_SHARE * changes as f64
    }

    pub(super) fn is_newest_first(&self) -> bool {
        self.runs_one_way() && self.falls() * 2 > self.changes()
    }

    /// Whether most values are the same as the one before.
    pub(crate) fn is_coarse(&self) -> bool {
        let steps = self.steps().count();
        steps >= TELLING_STEPS && self.changes() * 2 <= steps
    }

    pub(super) fn is_whole(&self) -> bool {
        self.values().all(|value| value.fract() == 0.0)
    }
}
