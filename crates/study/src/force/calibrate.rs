//! A material's equivalent shear stress, from the power in a recording.

use grindgate_core::{Commit, FitQuality, Measurement, Outcome, quantile};
use grindgate_physics::force::Cut;

use super::cut::by_flag;
use crate::error::{Error, refused};

pub struct Calibration {
    pub parts: usize,
    /// The ninth decile over the parts, which stands for the dull wheel and ignores an odd part.
    pub dull_mpa: f64,
    /// The first decile.
    pub sharp_mpa: f64,
    /// The median depth of cut.
    pub depth_um: f64,
}

/// A depth of cut and the grinding power that it took.
type Load = (f64, f64);

/// Roughing once it has settled, whether or not the stage lasted long enough for that.
fn settled(measured: &Measurement, cut: Cut) -> Option<Load> {
    let feed_mm_s = measured.roughing_feed_mm_s.filter(|_| measured.fit == FitQuality::Good)?;
    Some((feed_mm_s * 1e3 / cut.operation.work_rev_s()?, measured.ks_kw_s_per_mm? * feed_mm_s))
}

/// Gathers a recording's parts. It uses each one's fitted Ks and feed. A recording without them
/// needs the one depth at which it was made, and then its parts' peak power serves.
pub struct Calibrator {
    recipe: Option<String>,
    cut: Cut,
    depths_um: Vec<f64>,
    loads: Vec<Load>,
    peaks_kw: Vec<f64>,
}

impl Calibrator {
    pub(super) fn new(
        recipe: Option<String>,
        cut: Cut,
        depths_um: Vec<f64>,
    ) -> Result<Self, Error> {
        // A mistake in the cut should not wait for the end of a long file.
        cut.stress_from_power_mpa(1.0).map_err(by_flag)?;
        Ok(Self { recipe, cut, depths_um, loads: Vec::new(), peaks_kw: Vec::new() })
    }

    pub fn add(&mut self, commit: &Commit) {
        if let Some((record, _)) = &commit.cycle
            && record.measured.outcome == Outcome::Complete
            && self.recipe.as_ref().is_none_or(|name| *name == record.recipe)
        {
            self.loads.extend(settled(&record.measured, self.cut));
            self.peaks_kw.extend(record.measured.peak_kw);
        }
    }

    /// `name` is what a refusal calls the recording.
    pub fn finish(self, name: &str) -> Result<Calibration, Error> {
        let Self { cut, depths_um, mut loads, peaks_kw, .. } = self;
        let refuse = |cause: &str| refused(format!("{name}: {cause}"));
        if loads.is_empty() && !peaks_kw.is_empty() {
            let [depth_um] = depths_um[..] else {
                return Err(refuse(
                    "no part gives both a feed and a good fit. Give the one depth at which it was \
                 ground with `--depth-um`, or for a plunge the roughing feed with `--feed-mm-s`.",
                ));
            };
            loads = peaks_kw.into_iter().map(|peak_kw| (depth_um, peak_kw)).collect();
        }
        let stress = |&(depth_um, power_kw): &Load| {
            Some((Cut { depth_um, ..cut }.stress_from_power_mpa(power_kw).ok()?, depth_um))
        };
        let (mut stresses_mpa, mut depths_um): (Vec<_>, Vec<_>) =
            loads.iter().filter_map(stress).unzip();
        let mut found = || {
            Some(Calibration {
                parts: stresses_mpa.len(),
                dull_mpa: quantile(&mut stresses_mpa, 0.9)?,
                sharp_mpa: quantile(&mut stresses_mpa, 0.1)?,
                depth_um: quantile(&mut depths_um, 0.5)?,
            })
        };
        found().ok_or_else(|| {
        refuse("it has no complete part to calibrate on. See what `grindgate analyze` finds in it.")
    })
    }
}
