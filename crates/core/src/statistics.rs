//! Plain and robust statistics.

/// The median size of a normal error, in standard deviations.
const MEDIAN_ERROR: f64 = 0.6745;

/// The value that this share of the values lie below, which is always one of them. It reorders them.
pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let last = values.len().checked_sub(1)?;
    // Half way between two values, the lower is taken.
    let rank = ((last as f64 * share - 0.5).ceil() as usize).min(last);
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The median; of two middle values, the lower.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    quantile(&mut values.into_iter().collect::<Vec<_>>(), 0.5)
}

/// The standard deviation of errors about zero, proof against outliers.
pub(crate) fn robust_sd(errors: impl IntoIterator<Item = f64>) -> Option<f64> {
    Some(median(errors.into_iter().map(f64::abs))? / MEDIAN_ERROR)
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (n, sum) = values.into_iter().fold((0.0, 0.0), |(n, sum), value| (n + 1.0, sum + value));
    (n > 0.0).then(|| sum / n)
}

/// The lowest and the highest value.
pub(crate) fn range(values: impl IntoIterator<Item = f64>) -> Option<(f64, f64)> {
    values.into_iter().map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
}

/// Adds a value to a list of the latest `keep`.
pub(crate) fn remember<T>(list: &mut Vec<T>, value: T, keep: usize) {
    list.push(value);
    list.drain(..list.len().saturating_sub(keep));
}

/// The logarithm of the normal distribution's density.
pub(crate) fn ln_normal(error: f64, variance: f64) -> f64 {
    -0.5 * (error * error / variance + (std::f64::consts::TAU * variance).ln())
}

/// Turns the logarithms of weights into shares of their sum, and returns that sum's logarithm.
pub(crate) fn normalise(weights: &mut [f64]) -> f64 {
    let most = weights.iter().copied().fold(f64::MIN, f64::max);
    weights.iter_mut().for_each(|weight| *weight = (*weight - most).exp());
    let total: f64 = weights.iter().sum();
    weights.iter_mut().for_each(|weight| *weight /= total);
    most + total.ln()
}

/// The mean and the standard deviation of a mixture of `(share, mean, variance)`.
pub(crate) fn mix(parts: impl IntoIterator<Item = (f64, f64, f64)>) -> (f64, f64) {
    let add = |(n, sum, squares), (share, mean, variance): (f64, f64, f64)| {
        (n + share, sum + share * mean, squares + share * (variance + mean * mean))
    };
    let (n, sum, squares): (f64, f64, f64) = parts.into_iter().fold((0.0, 0.0, 0.0), add);
    (sum / n, (squares / n - (sum / n).powi(2)).max(0.0).sqrt())
}

/// The value at `x` on straight lines through points in order, held level beyond the ends.
pub(crate) fn interpolate(points: &[(f64, f64)], x: f64) -> Option<f64> {
    let after = points.partition_point(|point| point.0 < x);
    let (x1, y1) = *points.get(after).or(points.last())?;
    let (x0, y0) = points[after.saturating_sub(1)];
    Some(if x1 > x0 { y0 + (y1 - y0) * (x - x0) / (x1 - x0) } else { y1 })
}

/// Rounds to five significant figures for a record. What is not finite is unknown.
pub(crate) fn tidy(value: f64) -> Option<f64> {
    if value.abs() < 1e-9 {
        return Some(0.0);
    }
    let scale = 10f64.powi((4 - value.abs().log10().floor().min(4.0) as i32).clamp(0, 9));
    value.is_finite().then(|| (value * scale).round() / scale)
}

/// The same for a value that is stored, which must be a number.
pub(crate) fn stored(value: f64) -> f64 {
    tidy(value).unwrap_or(0.0)
}
