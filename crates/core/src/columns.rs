//! Columns of numbers, all of one length.
//!
//! A fit sums products over whole columns. The compiler vectorises those sums where each column
//! lies in one piece.

use std::ops::{Index, IndexMut};
use std::slice::{ChunksExact, ChunksExactMut};

#[derive(Clone, Debug, Default)]
pub(crate) struct Columns {
    count: usize,
    length: usize,
    /// It only grows, so that a new shape costs nothing.
    values: Vec<f64>,
}

impl Columns {
    /// Takes a new shape. Every value is then left over from before, and must be written.
    pub(crate) fn reshape(&mut self, count: usize, length: usize) {
        (self.count, self.length) = (count, length);
        if self.values.len() < count * length {
            self.values.resize(count * length, 0.0);
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    pub(crate) fn length(&self) -> usize {
        self.length
    }

    /// The columns, or none if they are empty.
    pub(crate) fn iter(&self) -> ChunksExact<'_, f64> {
        self.values[..self.count * self.length].chunks_exact(self.length.max(1))
    }

    pub(crate) fn iter_mut(&mut self) -> ChunksExactMut<'_, f64> {
        self.values[..self.count * self.length].chunks_exact_mut(self.length.max(1))
    }

    /// Becomes `from` as it is at these places, each of which may lie between two of its rows.
    pub(crate) fn resample(&mut self, from: &Self, places: impl Iterator<Item = f64>) {
        let places: Vec<Place> = places.map(|place| Place::new(place, from.length)).collect();
        self.reshape(from.count, places.len());
        for (to, from) in self.iter_mut().zip(from.iter()) {
            to.iter_mut().zip(&places).for_each(|(to, place)| *to = place.read(from));
        }
    }

    /// Becomes the means of `from` between each pair of places. It leaves running sums in `from`.
    pub(crate) fn average(&mut self, from: &mut Self, places: impl Iterator<Item = [f64; 2]>) {
        let span = |[a, b]: [f64; 2]| ([a, b].map(|at| Place::new(at, from.length)), 1.0 / (b - a));
        let spans: Vec<([Place; 2], f64)> = places.map(span).collect();
        self.reshape(from.count, spans.len());
        for (to, sums) in self.iter_mut().zip(from.iter_mut()) {
            let (mut before, mut sum) = (std::mem::take(&mut sums[0]), 0.0);
            for value in &mut sums[1..] {
                sum += (before + *value) / 2.0;
                before = std::mem::replace(value, sum);
            }
            for (to, ([a, b], share)) in to.iter_mut().zip(&spans) {
                *to = (b.read(sums) - a.read(sums)) * share;
            }
        }
    }

    /// Becomes every `step`th row of `from`, beginning at `first`.
    pub(crate) fn thin(&mut self, from: &Self, first: usize, step: usize) {
        self.reshape(from.count, (from.length - first).div_ceil(step));
        for (to, from) in self.iter_mut().zip(from.iter()) {
            to.iter_mut().zip(from[first..].chunks(step)).for_each(|(to, run)| *to = run[0]);
        }
    }
}

impl Index<usize> for Columns {
    type Output = [f64];

    fn index(&self, column: usize) -> &[f64] {
        &self.values[column * self.length..][..self.length]
    }
}

impl IndexMut<usize> for Columns {
    fn index_mut(&mut self, column: usize) -> &mut [f64] {
        &mut self.values[column * self.length..][..self.length]
    }
}

/// A row, and a share of the way to the next.
#[derive(Clone, Copy)]
struct Place(usize, f64);

impl Place {
    fn new(place: f64, rows: usize) -> Self {
        let row = (place as usize).min(rows - 2);
        Self(row, place - row as f64)
    }

    fn read(self, column: &[f64]) -> f64 {
        let (here, next) = (column[self.0], column[self.0 + 1]);
        here + self.1 * (next - here)
    }
}
