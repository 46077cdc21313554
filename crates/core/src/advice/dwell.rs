//! The spark-out dwell that brings the residual to its limit.

use crate::{Measurement, Recipe};

/// The time for a deflection to decay to `limit_um`: tau ln(deflection / limit), or 0 if it is
/// there already.
pub fn decay_time_s(tau_s: f64, deflection_um: f64, limit_um: f64) -> f64 {
    tau_s * (deflection_um / limit_um).max(1.0).ln()
}

impl Recipe {
    /// The dwell to advise for a part that enters spark-out with this deflection.
    pub(crate) fn dwell_needed_s(&self, tau_s: f64, deflection_um: f64) -> Option<f64> {
        let needed_s = decay_time_s(tau_s, deflection_um, self.residual_limit_um?);
        let bounded_s = needed_s.min(self.spark_out.max_dwell_s).max(self.min_dwell_s());
        // Rounding up keeps it above the minimum; the small term keeps 1.1 from becoming 1.11.
        (needed_s.is_finite() && deflection_um.is_finite())
            .then(|| (bounded_s * 100.0 - 1e-9).ceil() / 100.0)
    }

    /// The deflection at the end of the last programmed feed, from tau dv/dt + v = u.
    fn deflection_um(&self, tau_s: f64) -> Option<f64> {
        let last =
            self.stages.iter().rposition(|s| s.stage.is_cutting() && s.stock_mm > Some(0.0))?;
        let mut cutting = self.stages[..=last].iter().filter(|s| s.stage.is_cutting());
        let rate_mm_s = cutting.try_fold(0.0, |rate, stage| stage.rate_after(rate, tau_s))?;
        Some(1000.0 * tau_s * rate_mm_s * self.to_radius())
    }

    /// The dwell for a part that is ground as this one was, but with another tau.
    pub(crate) fn next_dwell_s(&self, part: &Measurement, next_tau_s: f64) -> Option<f64> {
        let tau_s = part.tau_s?;
        let entered_um = 1000.0 * tau_s * part.spark_out_rate_mm_s?;
        let next_um = match self.deflection_um(next_tau_s).zip(self.deflection_um(tau_s)) {
            Some((next_um, this_um)) => entered_um * next_um / this_um,
            None => entered_um * next_tau_s / tau_s,
        };
        self.dwell_needed_s(next_tau_s, next_um)
    }

    /// The residual that counts toward dressing. An advised dwell leaves nearly the limit through
    /// no fault of the wheel, so a short dwell's decay is carried on to the programmed dwell. A
    /// residual well over the limit was not advised, and counts as it is.
    pub(crate) fn wear_residual_um(&self, part: &Measurement) -> Option<f64> {
        let limit_um = self.dress.residual_limit_um.or(self.residual_limit_um);
        if part.residual_um.zip(limit_um).is_some_and(|(um, limit_um)| um > 1.1 * limit_um) {
            return part.residual_um;
        }
        let cut_short_s = self.dwell_s().zip(part.spark_out_s).map_or(0.0, |(set, ran)| set - ran);
        Some(part.residual_um? * (-cut_short_s.max(0.0) / part.tau_s?).exp())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::testing::recipe_with;

    fn second_part() -> Measurement {
        let (tau_s, residual_um, spark_out_s) = (Some(0.876), Some(0.7562), Some(1.8));
        let spark_out_rate_mm_s = Some(0.006_737_4);
        Measurement {
            tau_s,
            residual_um,
            spark_out_s,
            spark_out_rate_mm_s,
            ..Measurement::default()
        }
    }

    #[test]
    fn the_third_parts_own_residual_takes_its_own_dwell() {
        let recipe = recipe_with(json!({"residual_limit_um": 1.0686}));
        let dwell_s = recipe.next_dwell_s(&second_part(), 0.963).unwrap();
        assert!((dwell_s - 1.8).abs() <= 0.011, "{dwell_s}");
    }

    #[test]
    fn the_dwell_is_never_below_the_minimum_or_one_turn_nor_above_the_maximum() {
        let bounds = json!({"min_dwell_s": 1.1, "max_dwell_s": 4});
        let mut recipe = recipe_with(json!({"residual_limit_um": 1, "spark_out": bounds}));
        assert_eq!(recipe.dwell_needed_s(0.6, 0.5), Some(1.1));
        assert_eq!(recipe.dwell_needed_s(3.0, 100.0), Some(4.0));
        assert_eq!(recipe.dwell_needed_s(f64::NAN, 100.0), None);
        recipe.work_rpm = Some(30.0);
        assert_eq!(recipe.dwell_needed_s(0.6, 0.5), Some(2.0));
    }

    #[test]
    fn a_dwell_cut_short_is_not_blamed_on_the_wheel() {
        let residual_um = Some(0.7562 * f64::exp(0.5 / 0.876));
        let hurried = Measurement { residual_um, spark_out_s: Some(1.3), ..second_part() };
        let counted_um = recipe_with(json!({})).wear_residual_um(&hurried).unwrap();
        assert!((counted_um - 0.7562).abs() < 1e-9);
        let strict = recipe_with(json!({"residual_limit_um": 1}));
        assert_eq!(strict.wear_residual_um(&hurried), residual_um);
    }
}
