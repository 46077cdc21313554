//! Numbers, as sentences and tables show them.

/// The decimals that show three or four digits of a value. Machines range from 0.1 to 100 kW, and
/// vibration comes in any unit.
pub fn decimals_for(value: f64) -> usize {
    const LIMITS: [f64; 9] = [999.95, 99.995, 9.9995, 0.1, 0.01, 1e-3, 1e-4, 1e-5, 1e-6];
    if value == 0.0 { 3 } else { LIMITS.iter().filter(|limit| value.abs() < **limit).count() }
}

/// A value with three or four digits.
pub fn figure(value: f64) -> String {
    format!("{value:.*}", decimals_for(value))
}

/// `1 part`, `2 parts`.
pub fn count(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
