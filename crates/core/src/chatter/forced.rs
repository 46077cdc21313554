//! The frequencies at which a machine is driven, whether or not it chatters.

use super::VibrationSource;
use super::spectrum::Spectrum;

/// A line this far above its skirts is no accident of noise.
pub(super) const CLEAR: f64 = 4.0;
/// 50 and 60 Hz mains, with the multiples that motors and rectifiers make.
const HUM_HZ: [f64; 7] = [50.0, 60.0, 100.0, 120.0, 150.0, 180.0, 300.0];
/// Higher multiples of a rotation lie so close that any frequency would match one.
const HIGHEST_ORDER: f64 = 12.0;
/// How far a spindle's true speed may lie from the nominal one.
const SLIP: f64 = 0.04;
const BACKGROUND_LINES: usize = 6;

pub(super) struct Forced {
    bin_hz: f64,
    /// The wheel's speed, and the share by which it may be wrong.
    wheel: Option<(f64, f64)>,
    /// The lines that are there when the wheel is off the work, less hum and the wheel's own.
    background_hz: Vec<f64>,
}

impl Forced {
    pub(super) fn new(quiet: Option<&Spectrum>, cut: &Spectrum, wheel_rpm: Option<f64>) -> Self {
        let mut forced = Self { bin_hz: cut.bin_hz, wheel: None, background_hz: Vec::new() };
        // A motor slows under load, so the cut has the last word on the wheel's speed.
        forced.wheel = wheel_rpm.filter(|rpm| *rpm > 0.0).map(|rpm| rpm / 60.0).map(|nominal_hz| {
            let near = |hz: &f64| (hz / nominal_hz - 1.0).abs() <= SLIP && !forced.is_hum(*hz);
            let heard = lines_hz(cut).find(near);
            heard.map_or((nominal_hz, 0.01), |heard_hz| (heard_hz, 0.003))
        });
        let unexplained = |hz: &f64| forced.source(*hz).is_none();
        let lines = quiet.into_iter().flat_map(lines_hz).filter(unexplained);
        forced.background_hz = lines.take(BACKGROUND_LINES).collect();
        forced
    }

    /// What drives the machine at this frequency, if anything is known to.
    pub(super) fn source(&self, frequency_hz: f64) -> Option<VibrationSource> {
        let wheel_order = self.wheel.and_then(|(hz, doubt)| self.order(frequency_hz, hz, doubt));
        // Where the wheel's speed is not given, it is one of the background's lines.
        let highest = if self.wheel.is_some() { 1.0 } else { HIGHEST_ORDER };
        let mut orders =
            self.background_hz.iter().filter_map(|&hz| self.order(frequency_hz, hz, 0.005));
        if wheel_order == Some(1.0) {
            Some(VibrationSource::Unbalance)
        } else if self.is_hum(frequency_hz) {
            Some(VibrationSource::Hum)
        } else if wheel_order.is_some() {
            Some(VibrationSource::WheelHarmonic)
        } else {
            orders.any(|order| order <= highest).then_some(VibrationSource::Background)
        }
    }

    /// Whether this very line is there with the wheel off the work, as unbalance is.
    pub(super) fn is_background(&self, frequency_hz: f64) -> bool {
        self.background_hz.iter().any(|&hz| self.order(frequency_hz, hz, 0.005) == Some(1.0))
    }

    fn is_hum(&self, frequency_hz: f64) -> bool {
        HUM_HZ.iter().any(|&hum_hz| (frequency_hz - hum_hz).abs() <= self.slack_hz(hum_hz, 0.003))
    }

    /// The multiple of `base_hz` that this frequency is.
    fn order(&self, frequency_hz: f64, base_hz: f64, doubt: f64) -> Option<f64> {
        let order = (frequency_hz / base_hz).round();
        let close = (frequency_hz - order * base_hz).abs() <= self.slack_hz(frequency_hz, doubt);
        (close && (1.0..=HIGHEST_ORDER).contains(&order)).then_some(order)
    }

    fn slack_hz(&self, frequency_hz: f64, doubt: f64) -> f64 {
        0.15 * self.bin_hz + doubt * frequency_hz
    }
}

/// The clear lines among the strongest peaks.
fn lines_hz(spectrum: &Spectrum) -> impl Iterator<Item = f64> {
    let peaks = spectrum.peaks().into_iter().take(32);
    peaks.filter(|&bin| spectrum.prominence(bin) >= CLEAR).map(|bin| spectrum.frequency_hz(bin))
}
