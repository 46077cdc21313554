//! The frequency response at the wheel's centre, with the spindle at rest and the holder bolted.

use serde::Serialize;

use super::Machine;
use super::structure::{Structure, Vector, at};
use crate::Invalid;

const POINTS: usize = 1200;

/// A resonance.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Peak {
    pub frequency_hz: f64,
    pub compliance_um_n: f64,
}

/// The response in one direction to a force in that direction.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AxisResponse {
    pub static_um_n: f64,
    /// Highest first.
    pub peaks: Vec<Peak>,
    /// The amplitude at each of [`Response::frequency_hz`].
    pub compliance_um_n: Vec<f64>,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Response {
    pub frequency_hz: Vec<f64>,
    /// `None` for a machine that is given by its modes.
    pub x: Option<AxisResponse>,
    pub z: AxisResponse,
}

/// Frequencies from `low` to `high` in equal ratios.
pub(super) fn spaced(low: f64, high: f64, points: usize) -> impl Iterator<Item = f64> {
    (0..points).map(move |index| low * (high / low).powf(index as f64 / (points - 1) as f64))
}

impl Machine {
    /// What a tap test on the standing wheel would show.
    pub fn response(&self) -> Result<Response, Invalid> {
        self.validate()?;
        let structure = Structure::new(self, false, false);
        let (lowest_hz, highest_hz) = structure.natural_range_hz();
        let frequency_hz: Vec<_> = spaced(lowest_hz / 5.0, highest_hz * 2.0, POINTS).collect();
        let axis = |shape| axis(&structure, shape, &frequency_hz);
        let x = self.modes.is_empty().then(|| axis(&structure.wheel_x));
        Ok(Response { x, z: axis(&structure.wheel_z), frequency_hz })
    }
}

fn axis(structure: &Structure, shape: &Vector, grid_hz: &[f64]) -> AxisResponse {
    let compliance = |hz: f64| at(shape, &structure.respond(hz, shape)).norm_sqr().sqrt() * 1e6;
    let curve: Vec<_> = grid_hz.iter().map(|&hz| compliance(hz)).collect();
    let tops =
        curve.windows(3).zip(grid_hz.windows(3)).filter(|(c, _)| c[1] > c[0] && c[1] >= c[2]);
    let mut peaks: Vec<_> = tops
        .map(|(_, hz)| summit(compliance, hz[0], hz[2]))
        .map(|frequency_hz| Peak { frequency_hz, compliance_um_n: compliance(frequency_hz) })
        .collect();
    peaks.sort_by(|a, b| b.compliance_um_n.total_cmp(&a.compliance_um_n));
    AxisResponse { static_um_n: compliance(0.0), peaks, compliance_um_n: curve }
}

/// Where a function with one hump between `low` and `high` is highest.
pub(super) fn summit(height: impl Fn(f64) -> f64, mut low: f64, mut high: f64) -> f64 {
    for _ in 0..30 {
        let third = (high - low) / 3.0;
        if height(low + third) < height(high - third) {
            low += third;
        } else {
            high -= third;
        }
    }
    (low + high) / 2.0
}
