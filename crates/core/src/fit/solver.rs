//! Levenberg-Marquardt on the normal equations, with bounds and Gaussian priors.
//!
//! Weighing noise models against each other needs the normal equations and their determinant
//! anyway, and at this size they fit on the stack.

pub(super) const MAX_PARAMS: usize = 17;
/// Sums are made this many at a time, since a loop over a few costs more than the sums.
const LANES: usize = 4;
const WIDTH: usize = (MAX_PARAMS + 2).next_multiple_of(LANES);
/// The derivatives by each free parameter, followed by the residual, and padding to whole lanes.
pub(super) type Row = [f64; WIDTH];
pub(super) const BLANK: Row = [0.0; WIDTH];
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

/// The sum of each row's outer product with itself. Only the lower triangle is read.
#[derive(Clone, Debug)]
pub(super) struct Normal {
    size: usize,
    sums: [Row; MAX_PARAMS + 1],
}

impl Normal {
    pub(super) fn new(size: usize) -> Self {
        Self { size, sums: [BLANK; MAX_PARAMS + 1] }
    }

    pub(super) fn add(&mut self, row: &Row, weight: f64) {
        for (i, sums) in self.sums[..=self.size].iter_mut().enumerate() {
            let scaled = weight * row[i];
            let lanes = sums.as_chunks_mut::<LANES>().0.iter_mut().zip(row.as_chunks::<LANES>().0);
            for (sums, values) in lanes.take(i / LANES + 1) {
                *sums = std::array::from_fn(|lane| sums[lane] + scaled * values[lane]);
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

    /// Solves for the Gauss-Newton step by Cholesky's method.
    pub(super) fn solve(&self, params: &[Param], variance: f64, damping: f64) -> Option<Solution> {
        let n = self.size;
        let mut solution =
            Solution { size: n, factor: [[0.0; MAX_PARAMS]; MAX_PARAMS], step: [0.0; MAX_PARAMS] };
        let Solution { factor, step, .. } = &mut solution;
        let precision = 1.0 / variance;
        for (i, param) in free(params).enumerate() {
            let prior = param.spread.powi(-2);
            for j in 0..i {
                factor[i][j] =
                    (self.sums[i][j] * precision - dot(&factor[i], &factor[j], j)) / factor[j][j];
            }
            let diagonal = (self.sums[i][i] * precision + prior) * (1.0 + damping);
            let pivot = diagonal - dot(&factor[i], &factor[i], i);
            if !(pivot > 1e-14 * diagonal && pivot.is_finite()) {
                return None;
            }
            factor[i][i] = pivot.sqrt();
            let pull = self.sums[n][i] * precision - prior * (param.value - param.expected);
            step[i] = (pull - dot(&factor[i], step, i)) / factor[i][i];
        }
        for i in (0..n).rev() {
            let later: f64 = (i + 1..n).map(|j| factor[j][i] * step[j]).sum();
            step[i] = (step[i] - later) / factor[i][i];
        }
        step.iter().all(|value| value.is_finite()).then_some(solution)
    }
}

fn dot(a: &Vector, b: &Vector, count: usize) -> f64 {
    a[..count].iter().zip(b).map(|(a, b)| a * b).sum()
}

pub(super) struct Solution {
    size: usize,
    factor: [Vector; MAX_PARAMS],
    pub step: Vector,
}

impl Solution {
    /// The variance of the free parameter with this index.
    pub(super) fn variance(&self, index: usize) -> f64 {
        let mut column = [0.0; MAX_PARAMS];
        for i in index..self.size {
            let unit = f64::from(i == index);
            column[i] = (unit - dot(&self.factor[i], &column, i)) / self.factor[i][i];
        }
        dot(&column, &column, self.size)
    }

    /// The logarithm of how far the data have narrowed the priors, which is Occam's penalty.
    pub(super) fn narrowing(&self, params: &[Param]) -> f64 {
        let width = |param: &Param| if param.spread.is_finite() { param.spread } else { 1.0 };
        free(params)
            .enumerate()
            .map(|(i, param)| self.factor[i][i] * width(param))
            .product::<f64>()
            .ln()
    }
}

/// Minimises chi-squared until a step would gain less than `tolerance`, and returns it.
pub(super) fn minimize(
    params: &mut [Param],
    variance: f64,
    tolerance: f64,
    evaluate: &mut dyn FnMut(&[Param]) -> Normal,
) -> Option<f64> {
    const STILL: Vector = [0.0; MAX_PARAMS];
    let mut normal = evaluate(params);
    let mut cost = normal.cost(params, variance, &STILL);
    let mut damping = 1e-4;
    let mut trial = params.to_vec();
    for _ in 0..60 {
        if let Some(Solution { step, .. }) = normal.solve(params, variance, damping) {
            if cost - normal.cost(params, variance, &step) < tolerance {
                break;
            }
            trial.copy_from_slice(params);
            shift(&mut trial, &step);
            let tried = evaluate(&trial);
            let tried_cost = tried.cost(&trial, variance, &STILL);
            if tried_cost < cost {
                params.copy_from_slice(&trial);
                (normal, cost, damping) = (tried, tried_cost, damping / 10.0);
                continue;
            }
        }
        damping = (damping * 10.0).max(1e-5);
    }
    cost.is_finite().then_some(cost)
}
