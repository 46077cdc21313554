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
