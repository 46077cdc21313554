//! A simulation, summed up pass by pass.

use serde::Serialize;

use super::{Machine, Moment, Shaker, Simulation};
use crate::check::{Check, Invalid};

/// A trace is thinned to at most this many moments.
const TRACE_POINTS: f64 = 20_000.0;

/// One pass.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Pass {
    /// Counts from 1.
    pub pass: u32,
    pub spark_out: bool,
    pub mean_normal_n: f64,
    pub peak_normal_n: f64,
    /// The standard deviation of the gap between wheel and work.
    pub vibration_um: f64,
    /// The standard deviation of the surface that the pass leaves.
    pub waviness_um: f64,
    /// The share of the time that the wheel cuts.
    pub contact_pct: f64,
}

/// All the passes, with or without the shaker.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Run {
    pub passes: Vec<Pass>,
    pub mean_normal_n: f64,
    /// Over the last pass with downfeed and its spark-out passes.
    pub vibration_um: f64,
    /// That over the same for the first; unknown where the two overlap.
    pub growth: Option<f64>,
    /// The amplitude of the force that the shaker must give.
    pub shaker_force_n: f64,
    pub trace: Vec<Moment>,
}

/// Welford's running mean and variance.
#[derive(Clone, Copy, Default)]
struct Spread {
    count: f64,
    mean: f64,
    squares: f64,
}

impl Spread {
    fn add(&mut self, value: f64) {
        self.count += 1.0;
        let off = value - self.mean;
        self.mean += off / self.count;
        self.squares += off * (value - self.mean);
    }

    fn deviation(&self) -> f64 {
        (self.squares / self.count).sqrt()
    }
}

#[derive(Clone, Copy, Default)]
struct Totals {
    force: Spread,
    gap: Spread,
    surface: Spread,
    contact: Spread,
    peak_n: f64,
}

impl Machine {
    /// Grinds the passes, with the holder bolted if there is no shaker.
    pub fn grind(&self, shaker: Option<Shaker>) -> Result<Run, Invalid> {
        let simulation = Simulation::new(self, shaker)?;
        let shaker_force_n = simulation.shaker_force_n();
        let duration_s = self.cut.air_s + self.cut.pass_s * f64::from(self.cut.passes);
        let stride = (duration_s / simulation.step_s() / TRACE_POINTS).ceil() as usize;
        let mut totals = vec![Totals::default(); self.cut.passes as usize];
        let mut trace = Vec::new();
        for (index, moment) in simulation.enumerate() {
            if index % stride == 0 {
                trace.push(moment);
            }
            let Some(pass) = moment.pass.checked_sub(1) else { continue };
            let totals = &mut totals[pass as usize];
            totals.force.add(moment.normal_n);
            totals.gap.add(moment.gap_um);
            totals.surface.add(moment.surface_um);
            totals.contact.add(if moment.depth_um > 0.0 { 100.0 } else { 0.0 });
            totals.peak_n = totals.peak_n.max(moment.normal_n);
        }
        let group = self.cut.spark_out_passes + 1;
        let passes: Vec<_> = (1..)
            .zip(totals)
            .map(|(pass, totals): (u32, _)| Pass {
                pass,
                spark_out: !(pass - 1).is_multiple_of(group),
                mean_normal_n: totals.force.mean,
                peak_normal_n: totals.peak_n,
                vibration_um: totals.gap.deviation(),
                waviness_um: totals.surface.deviation(),
                contact_pct: totals.contact.mean,
            })
            .collect();
        let level = |passes: &[Pass]| {
            let squares: f64 = passes.iter().map(|pass| pass.vibration_um.powi(2)).sum();
            (squares / passes.len() as f64).sqrt()
        };
        let group = passes.len().min(group as usize);
        let vibration_um = level(&passes[passes.len() - group..]);
        let mut check = Check::default();
        if !(..1e6).contains(&vibration_um) {
            let fix = "Give the machine more damping, or take a lighter cut.";
            check.fail("cut", "the vibration grows without bound", fix);
        }
        check.finish()?;
        Ok(Run {
            mean_normal_n: passes.iter().map(|pass| pass.mean_normal_n).sum::<f64>()
                / passes.len() as f64,
            vibration_um,
            growth: Some(vibration_um / level(&passes[..group]))
                .filter(|growth| passes.len() >= 2 * group && growth.is_finite()),
            shaker_force_n,
            passes,
            trace,
        })
    }
}
