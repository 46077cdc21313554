//! Plain and robust statistics.

/// The median size of a normal error, in standard deviations.
const MEDIAN_ERROR: f64 = 0.6745;
/// Room is made for no more values than this before they are seen.
const ROOM_AT_ONCE: usize = 4096;

/// The value that this share of the values lie below, which is always one of them. It reorders them.
pub fn quantile(values: &mut [f64], share: f64) -> Option<f64> {
    let last = values.len().checked_sub(1)?;
    // Half way between two values, the lower is taken.
    let rank = ((last as f64 * share - 0.5).ceil() as usize).min(last);
    Some(*values.select_nth_unstable_by(rank, f64::total_cmp).1)
}

/// The median; of two middle values, the lower.
pub fn median(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let values = values.into_iter();
    // What has been filtered would otherwise be collected in many small steps.
    let mut all = Vec::with_capacity(values.size_hint().1.unwrap_or(0).min(ROOM_AT_ONCE));
    all.extend(values);
    quantile(&mut all, 0.5)
}

/// The standard deviation of errors about zero, proof against outliers.
pub(crate) fn robust_sd(errors: impl IntoIterator<Item = f64>) -> Option<f64> {
    Some(median(errors.into_iter().map(f64::abs))? / MEDIAN_ERROR)
}

pub(crate) fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (n, sum) = values.into_iter().fold((0.0, 0.0), |(n, sum), value| (n + 1.0, sum + value));
    (n > 0.0).then(|| sum / n)
}

/// As `f64::max`, which takes six instructions where this takes one. The second is returned if
/// either is not a number.
#[inline(always)]
pub(crate) fn greater<T: PartialOrd>(a: T, b: T) -> T {
    if a > b { a } else { b }
}

/// The same for `f64::min`.
#[inline(always)]
pub(crate) fn lesser<T: PartialOrd>(a: T, b: T) -> T {
    if a < b { a } else { b }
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
    const SCALES: [f64; 9] = [1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8];
    let scale = SCALES.into_iter().find(|scale| value.abs() * scale >= 1e4).unwrap_or(1e9);
    value.is_finite().then(|| (value * scale).round() / scale)
}

/// The same for a value that is stored, which must be a number.
pub(crate) fn stored(value: f64) -> f64 {
    tidy(value).unwrap_or(0.0)
}
