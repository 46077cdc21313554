//! The workpiece, cut angle by angle.
//!
//! The slide stands at x, and the surface now under the wheel lies at s. What is between them is
//! shared by the depth of cut a and the deflection, and the deflection is K a, where K is the
//! cutting stiffness over the machine's. So a = (x - s) / (1 + K), and the surface comes round
//! again at s + a. No differential equation is solved: the first-order lag emerges.

use std::f64::consts::TAU;

use rand::Rng;

/// Points round the circumference.
pub(super) const NODES: usize = 64;

#[derive(Clone, Debug)]
pub(super) struct Work {
    /// Where the slide would just touch each node.
    surface_mm: [f64; NODES],
    /// The node last cut.
    node: usize,
    /// Its surface before that cut.
    behind_mm: f64,
}

/// The K with which what is left in deflection decays by 1/e in `tau_s`. Each revolution leaves
/// K / (1 + K) of it. For tau of many revolutions, K tends to tau times the work's speed.
pub(super) fn stiffness_ratio(tau_s: f64, revolution_s: f64) -> f64 {
    1.0 / (revolution_s / tau_s).exp_m1()
}

impl Work {
    /// A blank that is off centre, oval and three-lobed, with its high spot `runout_mm` proud.
    pub(super) fn blank(mean_mm: f64, runout_mm: f64, rng: &mut impl Rng) -> Self {
        let lobes = [(1.0, 1.0), (2.0, 0.3), (3.0, 0.15)]
            .map(|(waves, size)| (waves, size, rng.random_range(0.0..TAU)));
        let shape: [f64; NODES] = std::array::from_fn(|node| {
            let angle = TAU * node as f64 / NODES as f64;
            lobes.iter().map(|(waves, size, phase)| size * (waves * angle + phase).cos()).sum()
        });
        let highest = shape.iter().copied().fold(f64::MIN, f64::max);
        let surface_mm = shape.map(|height| mean_mm - runout_mm * height / highest);
        Self { surface_mm, node: 0, behind_mm: surface_mm[0] }
    }

    /// The depth of cut at `fraction` of the way to the next node.
    pub(super) fn depth_mm(&self, slide_mm: f64, ratio: f64, fraction: f64) -> f64 {
        let ahead_mm = self.surface_mm[(self.node + 1) % NODES];
        let surface_mm = self.behind_mm + (ahead_mm - self.behind_mm) * fraction;
        (slide_mm - surface_mm).max(0.0) / (1.0 + ratio)
    }

    /// Turns to the next node, cuts it, and returns the depth.
    pub(super) fn cut_next(&mut self, slide_mm: f64, ratio: f64) -> f64 {
        let depth_mm = self.depth_mm(slide_mm, ratio, 1.0);
        self.node = (self.node + 1) % NODES;
        self.behind_mm = self.surface_mm[self.node];
        self.surface_mm[self.node] += depth_mm;
        depth_mm
    }

    pub(super) fn mean_mm(&self) -> f64 {
        self.surface_mm.iter().sum::<f64>() / NODES as f64
    }

    /// From the highest point to the lowest.
    pub(super) fn roundness_mm(&self) -> f64 {
        let highest = self.surface_mm.iter().copied().fold(f64::MIN, f64::max);
        highest - self.surface_mm.iter().copied().fold(f64::MAX, f64::min)
    }
}
