//! One stage from separate PLC bits.

use grindgate_core::{Phase, Reading, Stage};
use grindgate_driver::{Batch, Value};

/// Bits are sampled one by one, so between two stages none may seem set for a sampling interval.
/// That would end the cycle, so "none set" must last this long to count as idle.
const HANDOVER_S: f64 = 0.25;

#[derive(Default)]
pub(crate) struct StageBits {
    /// Each bit, where it is known.
    levels: Vec<Option<bool>>,
    /// When the last bit cleared, until that is known to be idle or a handover.
    cleared_at_s: Option<f64>,
    last: Option<(f64, Reading)>,
}

impl StageBits {
    /// Emits the changes of stage, and returns the time up to which they are complete. `level`
    /// reads the value of an address as a bit, where it can.
    pub(crate) fn combine(
        &mut self,
        bits: &[(Phase, usize)],
        batch: &Batch,
        mut level: impl FnMut(usize, &Value) -> Option<bool>,
        mut emit: impl FnMut(f64, Reading),
    ) -> f64 {
        self.levels.resize(bits.len(), None);
        let mut changes: Vec<(f64, usize, &Value)> = Vec::new();
        for (bit, (_, address)) in bits.iter().enumerate() {
            let samples = batch.series.get(*address).into_iter().flatten();
            changes.extend(samples.map(|sample| (sample.time_s, bit, &sample.value)));
        }
        changes.sort_by(|a, b| a.0.total_cmp(&b.0));
        for together in changes.chunk_by(|a, b| a.0 == b.0) {
            let time_s = together[0].0;
            self.settle(time_s, &mut emit);
            for (_, bit, value) in together {
                self.levels[*bit] = level(bits[*bit].1, value);
            }
            // Some programs leave earlier bits set, so the latest stage wins.
            let latest = bits.iter().zip(&self.levels).rfind(|(_, level)| **level != Some(false));
            match latest {
                Some(((phase, _), Some(_))) => self.change(time_s, phase.reading(), &mut emit),
                Some((_, None)) => self.change(time_s, Reading::Bad, &mut emit),
                None => self.cleared_at_s = self.cleared_at_s.or(Some(time_s)),
            }
        }
        self.settle(batch.complete_until_s, &mut emit);
        self.cleared_at_s.unwrap_or(batch.complete_until_s)
    }

    fn settle(&mut self, now_s: f64, emit: &mut impl FnMut(f64, Reading)) {
        let was_idle = matches!(self.last, Some((_, Reading::Stage(Stage::Idle))));
        if let Some(at_s) = self.cleared_at_s.filter(|at_s| was_idle || now_s - at_s >= HANDOVER_S)
        {
            self.change(at_s, Reading::Stage(Stage::Idle), emit);
        }
    }

    fn change(&mut self, time_s: f64, reading: Reading, emit: &mut impl FnMut(f64, Reading)) {
        self.cleared_at_s = None;
        if self.last.as_ref().is_none_or(|(_, last)| *last != reading) {
            // Each bit is in time order, but one may be reported after another's later change.
            let time_s = self.last.as_ref().map_or(time_s, |(last_s, _)| time_s.max(*last_s));
            self.last = Some((time_s, reading.clone()));
            emit(time_s, reading);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each change is (time, bit, level), and comes in a batch of its own.
    fn stages(changes: &[(f64, usize, f64)], until_s: f64) -> (Vec<(f64, Reading)>, f64) {
        let bits = [(Phase::Stage(Stage::Roughing), 0), (Phase::Stage(Stage::SparkOut), 1)];
        let (mut state, mut readings) = (StageBits::default(), Vec::new());
        let mut first = Batch::new(2, 0.0);
        (0..2).for_each(|bit| first.push(bit, 0.0, Value::Number(0.0)));
        let later = changes.iter().map(|&(time_s, bit, level)| {
            let mut batch = Batch::new(2, time_s);
            batch.push(bit, time_s, Value::Number(level));
            batch
        });
        let level = |_, value: &Value| match value {
            Value::Number(level) if !level.is_nan() => Some(*level != 0.0),
            _ => None,
        };
        let mut complete_s = 0.0;
        for batch in [first].into_iter().chain(later).chain([Batch::new(2, until_s)]) {
            complete_s =
                state.combine(&bits, &batch, level, |time_s, r| readings.push((time_s, r)));
        }
        (readings, complete_s)
    }

    #[test]
    fn a_moment_with_no_bit_set_between_stages_does_not_end_the_cycle() {
        let changes = [(1.0, 0, 1.0), (5.0, 0, 0.0), (5.1, 1, 1.0), (7.0, 1, 0.0)];
        let expected = [
            (0.0, Stage::Idle),
            (1.0, Stage::Roughing),
            (5.1, Stage::SparkOut),
            (7.0, Stage::Idle),
        ];
        let expected = expected.map(|(time_s, stage)| (time_s, Reading::Stage(stage)));
        assert_eq!(stages(&changes, 8.0), (expected.to_vec(), 8.0));
        assert_eq!(stages(&changes, 7.1), (expected[..3].to_vec(), 7.0));
    }

    #[test]
    fn the_latest_set_bit_wins_and_an_unknown_one_makes_the_stage_unknown() {
        let (readings, _) = stages(&[(1.0, 0, 1.0), (2.0, 1, 1.0), (3.0, 1, f64::NAN)], 4.0);
        assert_eq!(readings[2..], [(2.0, Reading::Stage(Stage::SparkOut)), (3.0, Reading::Bad)]);
    }
}
