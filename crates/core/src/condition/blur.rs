//! What lies between the cut and the power that is fitted.

use std::f64::consts::TAU;

use serde::{Deserialize, Serialize};

use crate::columns::Columns;
use crate::gpsm::Fade;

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
    pub(crate) fn filter(&self, times_s: &[f64], columns: &mut Columns) {
        let steps_s = || times_s.windows(2).map(|pair| pair[1] - pair[0]);
        if let Some(Ring { period_s, damping }) = self.ring {
            // The trapezoidal rule, which is stable at any step.
            let rule = |step_s: f64| {
                let half = TAU / period_s * step_s / 2.0;
                let drag = half * (half + 2.0 * damping);
                [half, (1.0 - drag) / (1.0 + drag), half / (1.0 + drag)]
            };
            let rules: Vec<[f64; 3]> = steps_s().map(rule).collect();
            for column in columns.iter_mut() {
                let (mut before, mut at, mut speed) = (column[0], column[0], 0.0);
                for (value, [half, keep, pull]) in column[1..].iter_mut().zip(&rules) {
                    let next = speed * keep + pull * (before + *value - 2.0 * at);
                    at += half * (speed + next);
                    (speed, before, *value) = (next, *value, at);
                }
            }
        }
        if self.lag_s > 0.0 {
            let mut fade = Fade::default();
            let rule = |step_s: f64| {
                let lags = (step_s / self.lag_s).max(1e-6);
                let keep = fade.keep(lags);
                [keep, (1.0 - keep) / lags]
            };
            let rules: Vec<[f64; 2]> = steps_s().map(rule).collect();
            for column in columns.iter_mut() {
                let (mut before, mut behind) = (column[0], 0.0);
                for (value, [keep, trail]) in column[1..].iter_mut().zip(&rules) {
                    behind = keep * behind + trail * (*value - before);
                    (before, *value) = (*value, *value - behind);
                }
            }
        }
    }
}
