//! Force, removal rate, specific energy, burn and finish, from a cycle's power.

use std::f64::consts::{PI, TAU};

use crate::event::Notice;
use crate::{
    Calibration, CycleRecord, EventKind, FitQuality, Geometry, Measurement, Outcome, Recipe,
};

/// The spindle at a steady speed: Ft = (P - B w^2) / (w R).
struct Spindle {
    surface_m_s: f64,
    /// The part of idle and drag that the model does not put down to damping.
    unexplained_kw: f64,
}

impl Spindle {
    /// With no damping given, the measured idle and drag stand for B w^2.
    fn new(recipe: &Recipe, rpm: Option<f64>, baseline_kw: Option<f64>) -> Option<Self> {
        let rad_s = rpm.filter(|rpm| *rpm > 0.0).or(recipe.wheel_rpm)? * TAU / 60.0;
        let unexplained_kw = match recipe.force.damping_n_m_s {
            Some(damping) => baseline_kw? - damping * rad_s.powi(2) / 1000.0,
            None => 0.0,
        };
        Some(Self { surface_m_s: rad_s * recipe.geometry?.wheel_mm / 2000.0, unexplained_kw })
    }

    fn tangential_n(&self, grinding_kw: f64) -> f64 {
        1000.0 * (grinding_kw + self.unexplained_kw) / self.surface_m_s
    }

    fn grinding_kw(&self, tangential_n: f64) -> f64 {
        tangential_n * self.surface_m_s / 1000.0 - self.unexplained_kw
    }
}

impl Recipe {
    /// The band as grinding power, in whatever unit it was given. A tangential band follows the
    /// measured `spindle_rpm`, and needs `baseline_kw` (idle and drag) if damping is given.
    pub fn power_band_kw(
        &self,
        spindle_rpm: Option<f64>,
        baseline_kw: Option<f64>,
    ) -> Option<[f64; 2]> {
        let feed = &self.feed_override;
        let band = if let Some(band_n) = feed.normal_band_n {
            let line = self.prepared.normal_force?;
            band_n.map(|force_n| line.inverse(force_n))
        } else if let Some(band_n) = feed.tangential_band_n {
            let spindle = Spindle::new(self, spindle_rpm, baseline_kw)?;
            band_n.map(|force_n| spindle.grinding_kw(force_n))
        } else {
            feed.power_band_kw?
        };
        (0.0 < band[0] && band[0] < band[1] && band[1].is_finite()).then_some(band)
    }
}

/// Malkin's threshold, u* = 6.2 + 7.2 de^(1/4) a^(-3/4) vw^(-1/2), with mm and mm/s.
///
/// `de` is the equivalent diameter, `a` the depth in one turn, and `vw` the work's speed. The
/// constants have not been checked against his book or any burned part.
fn malkin_j_mm3(geometry: &Geometry, feed_mm_s: f64, revolution_s: f64) -> f64 {
    let (depth_mm, work_mm_s) = (feed_mm_s * revolution_s, PI * geometry.work_mm / revolution_s);
    6.2 + 7.2 * geometry.equivalent_diameter_mm().powf(0.25)
        / depth_mm.powf(0.75)
        / work_mm_s.sqrt()
}

/// Idle and drag: the total power from which a part's grinding power is counted.
pub(crate) fn baseline_kw(part: &Measurement) -> Option<f64> {
    Some(part.idle_kw? + part.drag_kw.unwrap_or(0.0))
}

fn tidy(value: f64) -> Option<f64> {
    value.is_finite().then(|| (value * 1e4).round() / 1e4)
}

/// Fills in what the recipe's geometry and calibrations say of a cycle, and warns of burn.
pub(crate) fn describe_process(
    record: &mut CycleRecord,
    recipe: &Recipe,
    spindle_rpm: Option<f64>,
) -> Option<Notice> {
    let part = &record.measured;
    // With no cut, a line's intercept would pass for a force.
    if let Some(peak_kw) = part.peak_kw.filter(|kw| *kw > 0.0 && part.outcome != Outcome::NoContact)
    {
        let force = |n: f64| tidy(n).filter(|n| *n > 0.0);
        let spindle = Spindle::new(recipe, spindle_rpm, baseline_kw(part));
        record.tangential_n = spindle.and_then(|spindle| force(spindle.tangential_n(peak_kw)));
        record.normal_n = recipe.prepared.normal_force.and_then(|line| force(line.at(peak_kw)));
    }
    if part.fit == FitQuality::Good {
        let estimate = |calibration: &Option<Calibration>| {
            let found = calibration.as_ref().and_then(|c| c.estimate(part.residual_um, part.tau_s));
            found.map_or([None; 3], |values| values.map(tidy))
        };
        [record.roughness_um, record.roughness_low_um, record.roughness_high_um] =
            estimate(&recipe.prepared.roughness);
        [record.roundness_um, record.roundness_low_um, record.roundness_high_um] =
            estimate(&recipe.prepared.roundness);
    }

    // A part that burns may well fit poorly, so any Ks will do here.
    let (geometry, ks) = recipe.geometry.zip(part.ks_kw_s_per_mm)?;
    let feed_mm_s = part.roughing_feed_mm_s;
    record.specific_energy_j_mm3 = tidy(1000.0 * ks / geometry.area_mm2());
    record.removal_rate_mm3_s = feed_mm_s.and_then(|feed| tidy(feed * geometry.area_mm2()));
    let cut = feed_mm_s.zip(recipe.revolution_s()).filter(|_| recipe.burn.malkin);
    record.malkin_limit_j_mm3 =
        cut.and_then(|(feed, revolution_s)| tidy(malkin_j_mm3(&geometry, feed, revolution_s)));

    let energy = record.specific_energy_j_mm3?;
    let (limit, whose) = [
        (recipe.burn.specific_energy_limit_j_mm3, "the limit"),
        (record.malkin_limit_j_mm3, "Malkin's threshold (unvalidated)"),
    ]
    .into_iter()
    .find_map(|(limit, whose)| Some((limit.filter(|limit| energy >= *limit)?, whose)))?;
    let message = format!(
        "Specific energy was {energy:.1} J/mm3, and {whose} is {limit:.1} J/mm3. Check the part \
         for burn, and dress the wheel."
    );
    Some(Notice::new(EventKind::BurnRisk, message))
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;
    use crate::Line;
    use crate::testing::recipe_with;

    fn external(work_mm: f64, wheel_mm: f64) -> Value {
        json!({"kind": "external", "work_mm": work_mm, "wheel_mm": wheel_mm, "width_mm": 7})
    }

    fn record(measured: Measurement) -> CycleRecord {
        CycleRecord { measured, ..CycleRecord::default() }
    }

    #[test]
    fn the_spindle_model_gives_the_worked_tangential_force_and_its_inverse() {
        let recipe = recipe_with(json!({
            "wheel_rpm": 2000, "geometry": external(20.0, 400.0), "force": {"damping_n_m_s": 0.02},
            "feed_override": {"tangential_band_n": [40, 50.68]},
        }));
        let mut record =
            record(Measurement { idle_kw: Some(1.0), peak_kw: Some(2.0), ..Default::default() });
        describe_process(&mut record, &recipe, None);
        assert!((record.tangential_n.unwrap() - 50.68).abs() < 0.01);
        assert!((recipe.power_band_kw(None, Some(1.0)).unwrap()[1] - 2.0).abs() < 1e-3);
        assert_eq!(recipe.power_band_kw(None, None), None);
    }

    #[test]
    fn a_band_in_newtons_goes_through_the_dynamometer_line() {
        let mut recipe = recipe_with(json!({"feed_override": {"normal_band_n": [80, 100]}}));
        assert_eq!(recipe.power_band_kw(None, None), None);
        recipe.prepared.normal_force = Line::fit(&[(0.0, 20.0), (1.0, 60.0), (2.0, 100.0)]).ok();
        let [low, high] = recipe.power_band_kw(None, None).unwrap();
        assert!((low - 1.5).abs() < 1e-9 && (high - 2.0).abs() < 1e-9);
    }

    #[test]
    fn malkins_threshold_gives_the_worked_example() {
        // An equivalent diameter of 50 mm, 5 um a turn, and the work at 500 mm/s.
        let geometry = serde_json::from_value(external(100.0, 100.0)).unwrap();
        let revolution_s = PI * 100.0 / 500.0;
        assert!((malkin_j_mm3(&geometry, 0.005 / revolution_s, revolution_s) - 51.7).abs() < 0.05);
    }

    #[test]
    fn burn_is_warned_of_above_the_limit_and_malkin_is_marked_unvalidated() {
        let warning = |burn: Value, ks: f64| {
            let recipe = recipe_with(json!({"geometry": external(68.5, 60.0), "burn": burn}));
            let mut record = record(Measurement {
                ks_kw_s_per_mm: Some(ks),
                roughing_feed_mm_s: Some(0.04),
                ..Default::default()
            });
            let notice = describe_process(&mut record, &recipe, None);
            assert!((record.removal_rate_mm3_s.unwrap() - 60.256).abs() < 1e-3);
            notice.map(|notice| notice.message)
        };
        let limit = json!({"specific_energy_limit_j_mm3": 20});
        assert_eq!(warning(limit.clone(), 28.0), None);
        assert!(warning(limit, 30.8).unwrap().contains("was 20.4 J/mm3"));
        assert_eq!(warning(json!({}), 60.0), None);
        assert!(warning(json!({"malkin": true}), 60.0).unwrap().contains("unvalidated"));
    }

    #[test]
    fn a_cycle_that_cut_nothing_has_no_force_and_none_is_negative() {
        let mut recipe = recipe_with(json!({}));
        for (intercept_n, outcome, peak_kw, normal_n) in [
            (20.0, Outcome::Complete, 1.0, Some(60.0)),
            (20.0, Outcome::NoContact, 0.01, None),
            (-20.0, Outcome::Complete, 0.1, None),
        ] {
            let points = [1.0, 2.0, 3.0].map(|kw| (kw, intercept_n + 40.0 * kw));
            recipe.prepared.normal_force = Line::fit(&points).ok();
            let mut record =
                record(Measurement { outcome, peak_kw: Some(peak_kw), ..Default::default() });
            describe_process(&mut record, &recipe, None);
            assert_eq!(record.normal_n, normal_n);
        }
    }
}
