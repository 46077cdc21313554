//! Numbers, as the commands rank and print them.

/// The decimals that show three or four digits of a value. Machines range from 0.1 to 100 kW, and
/// vibration comes in any unit.
pub(crate) fn decimals_for(value: f64) -> usize {
    const LIMITS: [f64; 9] = [999.95, 99.995, 9.9995, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6];
    if value == 0.0 { 3 } else { LIMITS.iter().filter(|limit| value.abs() < **limit).count() }
}

pub(crate) fn figure(value: f64) -> String {
    format!("{value:.*}", decimals_for(value))
}

/// The value with this share of the others below it. There must be at least one.
pub(crate) fn quantile(values: &mut [f64], share: f64) -> f64 {
    let rank = ((values.len() - 1) as f64 * share).round() as usize;
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}
