//! A material's equivalent shear stress, from the power in a recording.

use std::path::Path;

use grindgate_core::{FitQuality, Measurement, Outcome};
use grindgate_physics::force::Cut;

use super::by_flag;
use crate::failure::bad_input;
use crate::offline::{FileArgs, analyze_file, quantile};

pub(super) struct Calibration {
    pub(super) parts: usize,
    /// The ninth decile over the parts, which stands for the dull wheel and ignores an odd part.
    pub(super) dull_mpa: f64,
    /// The first decile.
    pub(super) sharp_mpa: f64,
    /// The median depth of cut.
    pub(super) depth_um: f64,
}

/// A depth of cut and the grinding power that it took.
type Load = (f64, f64);

/// Roughing once it has settled, whether or not the stage lasted long enough for that.
fn settled(measured: &Measurement, cut: Cut) -> Option<Load> {
    let feed_mm_s = measured.roughing_feed_mm_s.filter(|_| measured.fit == FitQuality::Good)?;
    Some((feed_mm_s * 1e3 / cut.operation.work_rev_s()?, measured.ks_kw_s_per_mm? * feed_mm_s))
}

/// Uses each part's fitted Ks and feed. A recording without them needs the one depth at which it
/// was made, and then its parts' peak power serves.
pub(super) fn from_file(
    path: &Path,
    file: &FileArgs,
    recipe: Option<&str>,
    cut: Cut,
    depths_um: &[f64],
) -> anyhow::Result<Calibration> {
    // A mistake in the cut should not wait for the end of a long file.
    cut.stress_from_power_mpa(1.0).map_err(by_flag)?;
    let (mut loads, mut peaks_kw) = (Vec::new(), Vec::new());
    analyze_file(path, file, |commit| {
        if let Some((record, _)) = &commit.cycle
            && record.measured.outcome == Outcome::Complete
            && recipe.is_none_or(|name| name == record.recipe)
        {
            loads.extend(settled(&record.measured, cut));
            peaks_kw.extend(record.measured.peak_kw);
        }
        Ok(())
    })?;
    let refuse = |cause: &str| bad_input(format!("{}: {cause}", path.display()));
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
    if stresses_mpa.is_empty() {
        return Err(refuse(
            "it has no complete part to calibrate on. See what `grindgate analyze` finds in it.",
        ));
    }
    Ok(Calibration {
        parts: stresses_mpa.len(),
        dull_mpa: quantile(&mut stresses_mpa, 0.9),
        sharp_mpa: quantile(&mut stresses_mpa, 0.1),
        depth_um: quantile(&mut depths_um, 0.5),
    })
}
