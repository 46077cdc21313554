//! Thins power samples to the live curve that the page draws.

use grindgate_board::CurvePoint;
use grindgate_core::Stage;

const STEP_MS: i64 = 50;

/// Averages samples over steps of wall time.
#[derive(Default)]
pub(crate) struct Curve {
    step: i64,
    sum_kw: f64,
    count: u32,
    done: Vec<(i64, f64)>,
}

impl Curve {
    /// NaN marks a gap.
    pub(crate) fn push(&mut self, time_ms: i64, power_kw: f64) {
        let step = time_ms / STEP_MS;
        // Each batch's clock reading moves times by a millisecond or so; a real step back is larger.
        if step > self.step || step < self.step - 2 {
            if self.count > 0 {
                self.done.push((self.step * STEP_MS, self.sum_kw / f64::from(self.count)));
            }
            (self.step, self.sum_kw, self.count) = (step, 0.0, 0);
        }
        self.sum_kw += power_kw;
        self.count = self.count.saturating_add(1);
    }

    /// The finished points, if there are any. A batch is short, so one stage serves for them all.
    pub(crate) fn drain(
        &mut self,
        stage: Option<Stage>,
    ) -> Option<impl Iterator<Item = CurvePoint>> {
        let point =
            move |(time_ms, kw): (i64, f64)| CurvePoint { time_ms, power_kw: kw as f32, stage };
        (!self.done.is_empty()).then(|| self.done.drain(..).map(point))
    }
}
