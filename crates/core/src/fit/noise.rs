//! The noise on the bins: a white part, and a slow part that decays exponentially.

use super::solver::Normal;
use crate::columns::Columns;
use crate::condition::bins::Bin;

/// Columns are filtered this many at a time, since each step of one must wait for the step before.
const ABREAST: usize = 3;

/// The slow part of the noise.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Colour {
    /// Its variance over that of the white part.
    pub ratio: f64,
    /// Its correlation time, in bins.
    pub memory: f64,
}

/// A Kalman filter that takes out of a column what its earlier values foretell of the slow noise.
/// Least squares on what is left is generalised least squares.
#[derive(Clone, Debug, Default)]
pub(super) struct Whitener {
    /// At each bin, how much of the last forecast and of the last value make the next forecast.
    /// There are none for white noise.
    shares: Vec<[f64; 2]>,
    weights: Vec<f64>,
    news: Columns,
}

impl Whitener {
    /// Makes it ready for these bins, which lie `spacing_s` apart. Returns the logarithm of the
    /// determinant of the noise's covariance.
    pub(super) fn tune(&mut self, bins: &[Bin], spacing_s: f64, colour: Colour) -> f64 {
        let Colour { ratio, memory } = colour;
        self.weights.resize(bins.len(), 0.0);
        self.shares.resize(bins.len(), [0.0; 2]);
        let (mut doubt, mut gain, mut volume, mut ln_volume) = (ratio, 0.0, 1.0, 0.0);
        let (mut then_s, mut step_s, mut keep) = (bins.first().map_or(0.0, |b| b.time_s), 0.0, 1.0);
        for ((bin, weight), shares) in bins.iter().zip(&mut self.weights).zip(&mut self.shares) {
            let dt_s = bin.time_s - std::mem::replace(&mut then_s, bin.time_s);
            if (dt_s - step_s).abs() > 0.01 * dt_s {
                (step_s, keep) = (dt_s, (-dt_s / (memory * spacing_s)).exp());
            }
            *shares = [keep * (1.0 - gain), keep * gain];
            let white = 1.0 / bin.weight;
            let grown = keep * keep * doubt + ratio * (1.0 - keep * keep);
            let total = grown + white;
            *weight = 1.0 / total;
            (gain, doubt) = (grown * *weight, grown * white * *weight);
            volume *= total;
            if volume > 1e100 {
                ln_volume += std::mem::replace(&mut volume, 1.0_f64).ln();
            }
        }
        if ratio == 0.0 {
            self.shares.clear();
        }
        ln_volume + volume.ln()
    }

    /// The same for white noise, where the determinant is not needed.
    pub(super) fn tune_white(&mut self, bins: &[Bin]) {
        self.shares.clear();
        self.weights.clear();
        self.weights.extend(bins.iter().map(|bin| bin.weight));
    }

    pub(super) fn normal(&mut self, columns: &Columns, normal: &mut Normal) {
        if self.shares.is_empty() {
            return normal.sum(columns, &self.weights);
        }
        self.news.reshape(columns.count(), columns.length());
        let mut pairs = columns.iter().zip(self.news.iter_mut());
        while pairs.len() >= ABREAST {
            filter::<ABREAST>(&mut pairs, &self.shares);
        }
        match pairs.len() {
            2 => filter::<2>(&mut pairs, &self.shares),
            _ => (0..pairs.len()).for_each(|_| filter::<1>(&mut pairs, &self.shares)),
        }
        normal.sum(&self.news, &self.weights);
    }
}

/// Filters the next `N` columns, each into its partner.
fn filter<'a, const N: usize>(
    pairs: &mut impl Iterator<Item = (&'a [f64], &'a mut [f64])>,
    shares: &[[f64; 2]],
) {
    let mut pairs: [_; N] = std::array::from_fn(|_| pairs.next().unwrap_or_default());
    if pairs.iter().any(|(from, to)| from.len() != shares.len() || to.len() != shares.len()) {
        return;
    }
    let (mut slow, mut last) = ([0.0; N], [0.0; N]);
    for (at, [of_slow, of_last]) in shares.iter().enumerate() {
        for (k, (from, to)) in pairs.iter_mut().enumerate() {
            slow[k] = of_slow * slow[k] + of_last * last[k];
            last[k] = from[at];
            to[at] = last[k] - slow[k];
        }
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::{DMatrix, DVector};
    use rand::{Rng, SeedableRng};

    use super::super::solver::MAX_PARAMS;
    use super::*;

    #[test]
    fn the_filter_gives_the_squares_and_the_determinant_of_the_whole_covariance() {
        let mut random = rand_chacha::ChaCha8Rng::seed_from_u64(1);
        for (count, ratio) in (1..=MAX_PARAMS + 1).flat_map(|count| [(count, 0.0), (count, 2.0)]) {
            let (length, memory) = (20 + count, 3.5);
            let bin = |at: usize| {
                let time_s = (at + at / 7) as f64;
                Bin { time_s, power_kw: 0.0, weight: random.random_range(0.2..1.0) }
            };
            let bins: Vec<Bin> = (0..length).map(bin).collect();
            let mut columns = Columns::default();
            columns.reshape(count, length);
            columns.iter_mut().flatten().for_each(|value| *value = random.random());
            let (mut whitener, mut normal) = (Whitener::default(), Normal::default());
            let ln_volume = whitener.tune(&bins, 1.0, Colour { ratio, memory });
            whitener.normal(&columns, &mut normal);

            let covariance = DMatrix::from_fn(length, length, |a, b| {
                let slow = ratio * (-(bins[a].time_s - bins[b].time_s).abs() / memory).exp();
                slow + f64::from(a == b) / bins[a].weight
            });
            let step: [f64; MAX_PARAMS] = random.random();
            let left = DVector::from_fn(length, |at, _| {
                let moved: f64 = (0..count - 1).map(|k| step[k] * columns[k][at]).sum();
                columns[count - 1][at] - moved
            });
            assert!((ln_volume - covariance.determinant().ln()).abs() < 1e-9);
            let squares = left.dot(&covariance.cholesky().unwrap().solve(&left));
            assert!((normal.squares_after(&step) / squares - 1.0).abs() < 1e-9, "{count} {ratio}");
        }
    }
}
