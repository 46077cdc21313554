//! The spark-out dwell that brings the residual to its limit.

use crate::{Decay, Measurement, Recipe};

/// With no limit on the residual, a table sparks out for this many time constants, which leaves 5 %.
const UNLIMITED_TAUS: f64 = 3.0;
/// A residual this many times its limit was not advised, and counts against the wheel as it is.
const UNADVISED: f64 = 1.1;
/// The residual goes with tau to the power of the dwell in time constants, and about this much more
/// for the deflection that spark-out starts from.
const DEFLECTION_POWER: f64 = 1.5;

/// The time for a deflection to decay to `limit_um`: tau ln(deflection / limit), or 0 if it is
/// there already.
pub fn decay_time_s(tau_s: f64, deflection_um: f64, limit_um: f64) -> f64 {
    Decay::first_order(tau_s).dwell_s(deflection_um / 1e3 / tau_s, limit_um)
}

/// How the part's cut followed its feed.
fn decay(part: &Measurement) -> Option<Decay> {
    let bent = part.force_exponent.zip(part.roughing_feed_mm_s).filter(|(_, mm_s)| *mm_s > 0.0);
    let (exponent, at_mm_s) = bent.unwrap_or((1.0, 1.0));
    Some(Decay::new(part.tau_s?, exponent, at_mm_s))
}

impl Recipe {
    /// The dwell to advise for a part that enters spark-out at this rate: `least_s` or more.
    pub(crate) fn dwell_needed_s(&self, decay: Decay, rate_mm_s: f64, least_s: f64) -> Option<f64> {
        let needed_s = decay.dwell_s(rate_mm_s, self.residual_limit_um?);
        let bounded_s =
            needed_s.max(least_s).min(self.spark_out.max_dwell_s).max(self.min_dwell_s());
        // Rounding up keeps it above the minimum; the small term keeps 1.1 from becoming 1.11.
        (needed_s + rate_mm_s).is_finite().then(|| (bounded_s * 100.0 - 1e-9).ceil() / 100.0)
    }

    /// The removal rate at the end of the last programmed feed.
    fn final_rate_mm_s(&self, decay: Decay) -> Option<f64> {
        let last =
            self.stages.iter().rposition(|s| s.stage.is_cutting() && s.stock_mm > Some(0.0))?;
        self.stages[..=last].iter().filter(|s| s.stage.is_cutting()).try_fold(0.0, |rate, stage| {
            let feed_mm_s = stage.feed_mm_s.unwrap_or(0.0) * self.to_radius();
            Some(decay.rate_after(rate, feed_mm_s, stage.duration_s()?))
        })
    }

    /// The dwell for a part that is ground as this one was, but with another tau. Until the decay
    /// has been seen to follow the model, it is no less than the programmed one.
    pub(crate) fn next_dwell_s(&self, part: &Measurement, next_tau_s: f64) -> Option<f64> {
        let this = decay(part)?;
        let next = Decay { tau_s: next_tau_s, ..this };
        let slower =
            self.final_rate_mm_s(next).zip(self.final_rate_mm_s(this)).map_or(1.0, |(a, b)| a / b);
        let confirmed = part.decay_confirmed == Some(true);
        let least_s = if confirmed { 0.0 } else { self.dwell_s().or(part.spark_out_s)? };
        self.dwell_needed_s(next, slower * part.spark_out_rate_mm_s?, least_s)
    }

    /// The spark-out strokes for such a part, if it is ground in strokes.
    pub(crate) fn next_strokes(&self, part: &Measurement, next_tau_s: f64) -> Option<u32> {
        let ran = part.strokes.and(part.spark_out_strokes)?;
        let needed_s = self.next_dwell_s(part, next_tau_s).unwrap_or(UNLIMITED_TAUS * next_tau_s);
        // A dwell that is a whole number of strokes but for the error in their period takes no more.
        let strokes = (needed_s / part.period_s? - 0.05).ceil().max(1.0) as u32;
        Some(if part.decay_confirmed == Some(true) { strokes } else { strokes.max(ran) })
    }

    /// The residual that counts toward dressing, and the power of tau that it goes with. An advised
    /// dwell leaves nearly the limit through no fault of the wheel, so a short dwell's decay is
    /// carried on to the programmed dwell.
    pub(crate) fn wear_residual_um(&self, part: &Measurement) -> Option<(f64, f64)> {
        let (decay, left_um, ran_s) =
            (decay(part)?, part.residual_um?, part.spark_out_s.unwrap_or(0.0));
        let limit_um = self.dress.residual_limit_um.or(self.residual_limit_um);
        let cut_short_s = match limit_um.is_some_and(|limit_um| left_um > UNADVISED * limit_um) {
            true => 0.0,
            false => {
                self.dwell_s().zip(part.spark_out_s).map_or(0.0, |(set, ran)| (set - ran).max(0.0))
            }
        };
        let rate_mm_s = decay.rate_after(decay.rate_mm_s(left_um / 1e3), 0.0, cut_short_s);
        let power = DEFLECTION_POWER + decay.exponent.powi(2) * (ran_s + cut_short_s) / decay.tau_s;
        Some((1e3 * decay.deflection_mm(rate_mm_s), power))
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
            decay_confirmed: Some(true),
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
        assert_eq!(recipe.dwell_needed_s(Decay::first_order(0.6), 0.0005, 0.0), Some(1.1));
        assert_eq!(recipe.dwell_needed_s(Decay::first_order(3.0), 0.1, 0.0), Some(4.0));
        assert_eq!(recipe.dwell_needed_s(Decay::first_order(f64::NAN), 0.1, 0.0), None);
        recipe.work_rpm = Some(30.0);
        assert_eq!(recipe.dwell_needed_s(Decay::first_order(0.6), 0.0005, 0.0), Some(2.0));
    }

    #[test]
    fn a_dwell_cut_short_is_not_blamed_on_the_wheel() {
        let residual_um = Some(0.7562 * f64::exp(0.5 / 0.876));
        let hurried = Measurement { residual_um, spark_out_s: Some(1.3), ..second_part() };
        let (counted_um, _) = recipe_with(json!({})).wear_residual_um(&hurried).unwrap();
        assert!((counted_um - 0.7562).abs() < 1e-9);
        let strict = recipe_with(json!({"residual_limit_um": 1}));
        assert!(
            (strict.wear_residual_um(&hurried).unwrap().0 - hurried.residual_um.unwrap()).abs()
                < 1e-9
        );
    }
}
