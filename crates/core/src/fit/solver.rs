//! Levenberg-Marquardt on the normal equations, with bounds and Gaussian priors.
//!
//! Weighing noise models against each other needs the normal equations and their determinant
//! anyway, and at this size they fit on the stack.

use crate::columns::Columns;

pub(super) const MAX_PARAMS: usize = 17;
/// Products are summed in this many interleaved sums, which one instruction adds at once.
const LANES: usize = 2;
pub(super) type Vector = [f64; MAX_PARAMS];

#[derive(Clone, Copy, Debug)]
pub(super) struct Param {
    pub value: f64,
    /// The prior's mean.
    pub expected: f64,
    /// The prior's standard deviation: infinite for none, and zero to fix the value.
    pub spread: f64,
    pub bounds: (f64, f64),
}

impl Param {
    pub(super) fn near(expected: f64, spread: f64) -> Self {
        Self { value: expected, expected, spread, bounds: (f64::MIN, f64::MAX) }
    }

    pub(super) fn fixed(value: f64) -> Self {
        Self::near(value, 0.0)
    }

    pub(super) fn free(value: f64) -> Self {
        Self::near(value, f64::INFINITY)
    }

    pub(super) fn within(self, low: f64, high: f64) -> Self {
        Self { bounds: (low, high), ..self }
    }

    pub(super) fn is_free(&self) -> bool {
        self.spread > 0.0
    }
}

fn free(params: &[Param]) -> impl Iterator<Item = &Param> {
    params.iter().filter(|param| param.is_free())
}

/// Moves the free parameters by `step`, within their bounds.
pub(super) fn shift(params: &mut [Param], step: &Vector) {
    for (param, step) in params.iter_mut().filter(|param| param.is_free()).zip(step) {
        param.value = (param.value + step).max(param.bounds.0).min(param.bounds.1);
    }
}

/// The weighted products of each pair of columns: the derivatives by each free parameter, and
/// then the residual. Only the lower triangle is kept.
#[derive(Clone, Debug, Default)]
pub(super) struct Normal {
    size: usize,
    sums: [[f64; MAX_PARAMS + 1]; MAX_PARAMS + 1],
}

impl Normal {
    pub(super) fn sum(&mut self, columns: &Columns, weights: &[f64]) {
        self.size = columns.count() - 1;
        let whole = columns.length() / LANES * LANES;
        let mut lanes = [[0.0; LANES]; MAX_PARAMS + 1];
        for (i, sums) in self.sums[..=self.size].iter_mut().enumerate() {
            let own = &columns[i];
            let (fours, rest) = lanes[..=i].as_chunks_mut::<4>();
            for (at, four) in fours.iter_mut().enumerate() {
                products::<4>(own, weights, columns, 4 * at, four);
            }
            let first = 4 * fours.len();
            match rest.len() {
                1 => products::<1>(own, weights, columns, first, rest),
                2 => products::<2>(own, weights, columns, first, rest),
                3 => products::<3>(own, weights, columns, first, rest),
                _ => {}
            }
            sums.iter_mut().zip(&lanes[..=i]).for_each(|(sum, lanes)| *sum = lanes.iter().sum());
            for at in whole..own.len() {
                let (weighed, each) =
                    (own[at] * weights[at], sums[..=i].iter_mut().zip(columns.iter()));
                each.for_each(|(sum, other)| *sum += weighed * other[at]);
            }
        }
    }

    /// The weighted sum of squared residuals that a linear model predicts after `step`.
    pub(super) fn squares_after(&self, step: &Vector) -> f64 {
        let n = self.size;
        let mut squares = self.sums[n][n];
        for i in 0..n {
            let below: f64 = (0..i).map(|j| self.sums[i][j] * step[j]).sum();
            squares += step[i] * (self.sums[i][i] * step[i] + 2.0 * (below - self.sums[n][i]));
        }
        squares.max(0.0)
    }

    /// Chi-squared after `step`, priors included, when the noise has this variance.
    pub(super) fn cost(&self, params: &[Param], variance: f64, step: &Vector) -> f64 {
        let miss = |(p, step): (&Param, &f64)| ((p.value + step - p.expected) / p.spread).powi(2);
        self.squares_after(step) / variance + free(params).zip(step).map(miss).sum::<f64>()
    }

    /// Solves for the Gauss-Newton step by Cholesky's method, if there is one.
    pub(super) fn solve<'a>(
        &self,
        params: &[Param],
        variance: f64,
        damping: f64,
        room: &'a mut Solution,
    ) -> Option<&'a Solution> {
        let n = self.size.min(MAX_PARAMS);
        room.size = n;
        let Solution { factor, pivots, step, .. } = room;
        let precision = 1.0 / variance;
        let (mut scaled, mut inverses) = ([0.0; MAX_PARAMS], [0.0; MAX_PARAMS]);
        for (i, param) in (0..n).zip(free(params)) {
            let prior = 1.0 / (param.spread * param.spread);
            let diagonal = (self.sums[i][i] * precision + prior) * (1.0 + damping);
            let mut pull = self.sums[n][i] * precision - prior * (param.value - param.expected);
            let mut pivot = diagonal;
            for j in 0..i {
                scaled[j] = self.sums[i][j] * precision - dot(&scaled, &factor[j], j);
                factor[i][j] = scaled[j] * inverses[j];
                pivot -= scaled[j] * factor[i][j];
                pull -= scaled[j] * step[j];
            }
            if !(pivot > 1e-14 * diagonal && pivot.is_finite()) {
                return None;
            }
            (pivots[i], inverses[i], step[i]) = (pivot, 1.0 / pivot, pull / pivot);
        }
        for i in (0..n).rev() {
            let own = step[i];
            step[..i].iter_mut().zip(&factor[i]).for_each(|(step, by)| *step -= by * own);
        }
        step[n..].fill(0.0);
        step[..n].iter().all(|value| value.is_finite()).then_some(room)
    }
}

/// The weighted products of one column with each of `N`, from `first` on, over whole lanes.
/// Inlined, it is compiled across the columns and not along them, which is slower.
#[inline(never)]
fn products<const N: usize>(
    own: &[f64],
    weights: &[f64],
    columns: &Columns,
    first: usize,
    sums: &mut [[f64; LANES]],
) {
    let own = own.as_chunks::<LANES>().0;
    let weights = &weights.as_chunks::<LANES>().0[..own.len()];
    let others: [&[[f64; LANES]]; N] =
        std::array::from_fn(|k| &columns[first + k].as_chunks().0[..own.len()]);
    let mut lanes = [[0.0; LANES]; N];
    for at in 0..own.len() {
        let weighed: [f64; LANES] = std::array::from_fn(|k| own[at][k] * weights[at][k]);
        for (lanes, other) in lanes.iter_mut().zip(others) {
            *lanes = std::array::from_fn(|k| lanes[k] + weighed[k] * other[at][k]);
        }
    }
    sums.copy_from_slice(&lanes);
}

fn dot(a: &Vector, b: &Vector, count: usize) -> f64 {
    a[..count].iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The step, and the equations as `L D L'`. It is large, so one is used over and over.
#[derive(Default)]
pub(super) struct Solution {
    size: usize,
    /// `L` below its diagonal of ones, and `D`.
    factor: [Vector; MAX_PARAMS],
    pivots: Vector,
    pub step: Vector,
}

impl Solution {
    /// The variance of the free parameter with this index.
    pub(super) fn variance(&self, index: usize) -> f64 {
        let mut column = [0.0; MAX_PARAMS];
        let share = |i: usize| {
            column[i] = f64::from(i == index) - dot(&self.factor[i], &column, i);
            column[i] * column[i] / self.pivots[i]
        };
        (index..self.size).map(share).sum()
    }

    /// The logarithm of how far the data have narrowed the priors, which is Occam's penalty.
    pub(super) fn narrowing(&self, params: &[Param]) -> f64 {
        let width = |param: &Param| if param.spread.is_finite() { param.spread } else { 1.0 };
        let each = free(params).zip(&self.pivots).map(|(param, pivot)| pivot.sqrt() * width(param));
        each.product::<f64>().ln()
    }
}

/// Minimises chi-squared until a step would gain less than `tolerance`, and returns it.
pub(super) fn minimize(
    params: &mut [Param],
    variance: f64,
    tolerance: f64,
    evaluate: &mut dyn FnMut(&[Param], &mut Normal),
) -> Option<f64> {
    const STILL: Vector = [0.0; MAX_PARAMS];
    let (mut normal, mut tried) = (&mut Normal::default(), &mut Normal::default());
    let mut room = Solution::default();
    evaluate(params, normal);
    let mut cost = normal.cost(params, variance, &STILL);
    let mut damping = 1e-4;
    let mut trial = params.to_vec();
    for _ in 0..60 {
        if let Some(Solution { step, .. }) = normal.solve(params, variance, damping, &mut room) {
            if cost - normal.cost(params, variance, step) < tolerance {
                break;
            }
            trial.copy_from_slice(params);
            shift(&mut trial, step);
            evaluate(&trial, tried);
            let tried_cost = tried.cost(&trial, variance, &STILL);
            if tried_cost < cost {
                params.copy_from_slice(&trial);
                std::mem::swap(&mut normal, &mut tried);
                (cost, damping) = (tried_cost, damping / 10.0);
                continue;
            }
        }
        damping = (damping * 10.0).max(1e-5);
    }
    cost.is_finite().then_some(cost)
}
