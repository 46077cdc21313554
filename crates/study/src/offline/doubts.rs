//! What to check when a recording gives no cycle, or cycles that cannot be right.

use super::extent::Extent;
use crate::figure;

/// Below this rate a cycle's transients have too few samples to fit.
const SLOWEST_HZ: f64 = 5.0;
/// No grinding spindle draws this much, even in a spike.
const MOST_KW: f64 = 5000.0;

/// How a recording was read.
pub(super) struct Run {
    pub(super) rate_hz: Option<f64>,
    pub(super) has_stage: bool,
    pub(super) layout: String,
}

impl Run {
    pub(super) fn note(&self, extent: &Extent) -> Option<String> {
        match extent.cycles {
            0 => Some(self.why_no_cycle(extent)),
            _ => self.doubt(extent),
        }
    }

    /// A slip in a unit or a sign, which a stage column would hide by still giving cycles.
    fn doubt(&self, extent: &Extent) -> Option<String> {
        if let Some(rate_hz) = self.rate_hz.filter(|rate_hz| *rate_hz < SLOWEST_HZ) {
            return Some(format!(
                "{} Hz is too slow for most fits: record at 10 Hz or more, or if the rate is not \
                 that, see how `grindgate inspect` reads the time",
                figure(rate_hz)
            ));
        }
        let what = match extent.power_kw? {
            (low, high) if low < 0.0 && high <= 0.0 => "is never above 0".to_owned(),
            (_, high) if high > MOST_KW => format!("goes above {MOST_KW} kW"),
            _ => return None,
        };
        Some(format!("power {what}: check `--power-unit`, `--power-scale` and `--power-offset`"))
    }

    fn why_no_cycle(&self, extent: &Extent) -> String {
        let Extent { rows, duration_s, .. } = extent;
        let slow = self.rate_hz.filter(|rate_hz| *rate_hz < SLOWEST_HZ);
        let time = "see how `grindgate inspect` reads the time";
        let check = match (extent.power_kw, slow) {
            (None, _) => "The power column has no values: name another with `--power`.".into(),
            (Some((low, high)), _) if low == high => {
                format!("Power is always {low} kW: check the sensor, and the column (`--power`).")
            }
            _ if *duration_s < 2.0 => format!("That is too short for a part: {time}."),
            (_, Some(_)) => format!("That is too slow: {time}, or record at 10 Hz or more."),
            _ if self.has_stage && !extent.cutting_stage_seen => {
                "The stage never shows a cut: check `--stage-map`, or use `--power-only`.".into()
            }
            (Some((low, high)), _) => format!(
                "Power runs from {low:.3} to {high:.3} kW: check that it is the wheel spindle's \
                 (`--power`), that it rises in a cut (`--power-scale=-1` if it falls), and that \
                 there is idle time around a part."
            ),
        };
        format!("no cycle found in {rows} rows, {duration_s:.3} s ({}). {check}", self.layout)
    }
}
