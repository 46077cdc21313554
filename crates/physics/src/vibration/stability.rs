//! The limit of regenerative chatter, from the model made linear about a steady cut.
//!
//! With G the gap that a newton of grinding force opens and T the time of a pass, the cut is on the
//! edge of stability where 1 + kc G (1 - exp(-i w T)) = 0. That needs kc = -1 / (2 Re G), and a
//! whole number of waves in a pass once the phase of 1 + 1 / (kc G) is taken off.

use std::f64::consts::PI;

use nalgebra::Complex;
use serde::Serialize;

use super::Machine;
use super::response::{spaced, summit};
use super::structure::{Structure, at};
use crate::Invalid;

const FREQUENCIES: usize = 6000;
const SPEEDS: usize = 1500;
/// The lobes span from the present speed over this to the present speed times this. They vary the
/// time of a pass, and hold the force law at the given table speed.
const SPEED_SPAN: f64 = 2.0;

/// Where chatter sets in.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Limit {
    /// The cutting stiffness above which the cut is unstable.
    pub stiffness_n_um: f64,
    /// The width of cut that has this stiffness.
    pub width_mm: f64,
    /// The frequency at which it then chatters.
    pub frequency_hz: f64,
}

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stability {
    /// The steady normal force at the full depth of cut.
    pub normal_n: f64,
    /// The slope of that force against depth.
    pub cutting_stiffness_n_um: f64,
    /// Whether waves on the work die out at the given time of a pass.
    pub stable: bool,
    /// The limit at that time. `None` where the machine is so well damped that there is none.
    pub limit: Option<Limit>,
    /// Below this the cut is stable at every speed, and waves on the wheel do not grow either.
    pub lowest_limit: Option<Limit>,
    /// The most by which a wave on the work can grow from one pass to the next.
    pub growth_per_pass: f64,
    /// The frequency of that wave.
    pub fastest_hz: f64,
    /// Its length on the work.
    pub wavelength_mm: f64,
    /// A real wheel cannot cut waves much shorter than this. The model can.
    pub contact_length_mm: f64,
    compliance: Compliance,
}

impl Stability {
    /// The limit against passes, or revolutions of the work, in a minute.
    pub fn lobes(&self) -> Vec<(f64, Limit)> {
        let per_min = 60.0 / self.compliance.pass_s;
        spaced(per_min / SPEED_SPAN, per_min * SPEED_SPAN, SPEEDS)
            .filter_map(|per_min| Some((per_min, self.compliance.limit_at(60.0 / per_min)?)))
            .collect()
    }
}

/// A frequency at which the cut can be on the edge.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Edge {
    hz: f64,
    real_um_n: f64,
    /// On the edge 1 + 1 / (kc G) = -conj(G) / G, which lags by this many waves.
    lag: f64,
}

impl Edge {
    fn new(&(hz, g): &(f64, Complex<f64>)) -> Self {
        Self { hz, real_um_n: g.re, lag: 0.5 + (-g.im).atan2(-g.re) / PI }
    }
}

#[derive(Clone, Debug, PartialEq)]
struct Compliance {
    /// The pairs of neighbouring frequencies at which Re G is negative.
    spans: Vec<[Edge; 2]>,
    /// The width of cut that has unit stiffness.
    width_mm: f64,
    pass_s: f64,
}

impl Compliance {
    fn limit(&self, frequency_hz: f64, real_um_n: f64) -> Limit {
        let stiffness_n_um = -0.5 / real_um_n;
        Limit { stiffness_n_um, width_mm: stiffness_n_um * self.width_mm, frequency_hz }
    }

    /// The lowest of the lobes at this time of a pass.
    fn limit_at(&self, pass_s: f64) -> Option<Limit> {
        let crossing = |[low, high]: &[Edge; 2]| {
            let [from, to] = [low, high].map(|edge| edge.hz * pass_s - edge.lag);
            let whole = from.max(to).floor();
            let share = (whole - from) / (to - from);
            let between = |low: f64, high: f64| low + (high - low) * share;
            (whole > from.min(to))
                .then(|| (between(low.hz, high.hz), between(low.real_um_n, high.real_um_n)))
        };
        let softest = self.spans.iter().filter_map(crossing).min_by(|a, b| a.1.total_cmp(&b.1));
        softest.map(|(frequency_hz, real_um_n)| self.limit(frequency_hz, real_um_n))
    }
}

impl Machine {
    /// The chatter limit of plain grinding with downfeed on every pass, and its lobes.
    pub fn stability(&self) -> Result<Stability, Invalid> {
        self.validate()?;
        let structure = Structure::new(self, false, true);
        let gap_um_n = |hz: f64| {
            let motion = structure.respond(hz, &structure.grinding);
            (at(&structure.gap, &motion) + self.contact_m_n()) * 1e6
        };
        let normal_n = self.normal_force_n(self.cut.depth_um * 1e-6, self.table_m_s());
        let stiffness = self.cut.exponent * normal_n / self.cut.depth_um;
        let (lowest_hz, highest_hz) = structure.natural_range_hz();
        // The cut is a spring too, and raises the frequencies.
        let in_cut_n_m = 1.0 / (1e-6 / stiffness + self.contact_m_n());
        let top_hz = (3.0 * highest_hz).max(structure.fastest_rate(in_cut_n_m) / PI);
        let grid_hz: Vec<_> = spaced(lowest_hz / 4.0, top_hz, FREQUENCIES).collect();
        let points: Vec<_> = grid_hz.iter().map(|&hz| (hz, gap_um_n(hz))).collect();
        let highest = |height: &dyn Fn(Complex<f64>) -> f64| {
            let heights = points.iter().map(|(_, g)| height(*g)).enumerate();
            let top = heights.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(0, |(index, _)| index);
            let (low, high) = (top.saturating_sub(1), (top + 1).min(FREQUENCIES - 1));
            let hz = summit(|hz| height(gap_um_n(hz)), grid_hz[low], grid_hz[high]);
            (hz, height(gap_um_n(hz)))
        };
        let (softest_hz, depth) = highest(&|g| -g.re);
        let (fastest_hz, growth_per_pass) =
            highest(&|g| (g * stiffness / (g * stiffness + 1.0)).norm_sqr().sqrt());

        let spans = points.windows(2).filter(|pair| pair.iter().all(|(_, g)| g.re < 0.0));
        let compliance = Compliance {
            spans: spans.map(|pair| [Edge::new(&pair[0]), Edge::new(&pair[1])]).collect(),
            width_mm: self.cut.width_mm / stiffness,
            pass_s: self.cut.pass_s,
        };
        let limit = compliance.limit_at(self.cut.pass_s);
        Ok(Stability {
            normal_n,
            cutting_stiffness_n_um: stiffness,
            stable: limit.is_none_or(|limit| stiffness < limit.stiffness_n_um),
            limit,
            lowest_limit: (depth > 0.0).then(|| compliance.limit(softest_hz, -depth)),
            growth_per_pass,
            fastest_hz,
            wavelength_mm: self.table_m_s() * 1e3 / fastest_hz,
            contact_length_mm: self.contact_length_mm(),
            compliance,
        })
    }
}
