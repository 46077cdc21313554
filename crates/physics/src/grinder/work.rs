//! The workpiece's surface, which is cut point by point: round a ring, or to and fro along a bar.

use std::f64::consts::TAU;

use rand::Rng;

/// Points round the circumference, or along a stroke.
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

    /// Where the slide would just touch, at `fraction` of the way to the next node.
    pub(super) fn surface_mm(&self, fraction: f64) -> f64 {
        let ahead_mm = self.surface_mm[(self.node + 1) % NODES];
        self.behind_mm + (ahead_mm - self.behind_mm) * fraction
    }

    /// Moves to the next node, and cuts it this deep.
    pub(super) fn cut_next(&mut self, depth_mm: f64) {
        self.node = (self.node + 1) % NODES;
        self.behind_mm = self.surface_mm[self.node];
        self.surface_mm[self.node] += depth_mm;
    }

    /// Starts a stroke from the end at which the last one finished.
    pub(super) fn reverse(&mut self) {
        self.surface_mm.reverse();
        (self.node, self.behind_mm) = (NODES - 1, self.surface_mm[0]);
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
