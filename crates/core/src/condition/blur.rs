//! What lies between the cut and the power that is fitted.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

/// A drive that rings on each change of load. This is a stored format.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Ring {
    pub period_s: f64,
    /// The damping ratio, between 0 and 1.
    pub damping: f64,
}

/// A table's strokes. Each cuts at one depth, which is the steady cut's at the stroke's end. Averaged
/// over a stroke, power so runs straight from the middle of one to that of the next, half a stroke
/// ahead of the steady cut's.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Strokes {
    pub period_s: f64,
    /// The middle of any one of them.
    pub middle_s: f64,
}

/// The drive's ringing, the meter's lag, and our own average over a swing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Blur {
    pub ring: Option<Ring>,
    pub lag_s: f64,
    /// The length of the centred average, or 0.
    pub window_s: f64,
    pub strokes: Option<Strokes>,
}

impl Blur {
    /// The length of a stroke, or 0.
    pub(crate) fn stroke_s(&self) -> f64 {
        self.strokes.map_or(0.0, |strokes| strokes.period_s)
    }

    /// Passes columns of values at these times through the ringing and the lag, from rest. Each is
    /// taken as straight between two times.
    pub(crate) fn filter<const N: usize>(
        &self,
        times_s: &[f64],
        rows: &mut [[f64; N]],
        used: usize,
    ) {
        let Some(&first) = rows.first() else { return };
        if let Some(Ring { period_s, damping }) = self.ring {
            let natural = TAU / period_s;
            let (mut before, mut at, mut speed) = (first, first, [0.0; N]);
            for (row, pair) in rows[1..].iter_mut().zip(times_s.windows(2)) {
                // The trapezoidal rule, which is stable at any step.
                let half = natural * (pair[1] - pair[0]) / 2.0;
                let drag = half * (half + 2.0 * damping);
                for k in 0..used {
                    let pull = half * (before[k] + row[k] - 2.0 * at[k]);
                    let next = (speed[k] * (1.0 - drag) + pull) / (1.0 + drag);
                    at[k] += half * (speed[k] + next);
                    (speed[k], before[k], row[k]) = (next, row[k], at[k]);
                }
            }
        }
        if self.lag_s > 0.0 {
            let (mut before, mut at) = (first, first);
            for (row, pair) in rows[1..].iter_mut().zip(times_s.windows(2)) {
                let steps = ((pair[1] - pair[0]) / self.lag_s).max(1e-6);
                let keep = (-steps).exp();
                let trail = (1.0 - keep) / steps;
                for k in 0..used {
                    at[k] = row[k] + keep * (at[k] - before[k]) - trail * (row[k] - before[k]);
                    (before[k], row[k]) = (row[k], at[k]);
                }
            }
        }
    }
}
