//! A force plan: what the model predicts for each depth of cut.

use grindgate_core::Recipe;
use grindgate_physics::force::{Cut, Load, Prediction};

use super::calibrate::{Calibration, Calibrator};
use super::cut::{CutRequest, by_flag};
use super::material::{MaterialRequest, Work};
use crate::error::{Error, refused};

/// The force paper's figure for a surface grinder.
const USUAL_STIFFNESS_N_UM: f64 = 100.0;

/// A plan whose inputs are settled, but for what a recording may add.
pub struct Draft {
    work: Work,
    cut: Cut,
    depths_um: Vec<f64>,
    stiffness_n_um: Option<f64>,
    assumed: Vec<String>,
}

impl Draft {
    /// While `calibrating` on a recording, the material may be left out and no speed is assumed.
    pub fn new(
        material: &MaterialRequest,
        asked: &CutRequest,
        recipe: &Recipe,
        calibrating: bool,
    ) -> Result<Self, Error> {
        let (work, mut assumed) = (material.work(calibrating)?, Vec::new());
        let cut = asked.cut(recipe, calibrating, &mut assumed)?;
        let depths_um = asked.depths_um(recipe, cut.operation)?;
        Ok(Self { work, cut, depths_um, stiffness_n_um: asked.stiffness_n_um, assumed })
    }

    /// What gathers the parts of this recipe, or of any, from a recording.
    pub fn calibrator(&self, recipe: Option<String>) -> Result<Calibrator, Error> {
        Calibrator::new(recipe, self.cut, self.depths_um.clone())
    }

    pub fn plan(self, calibration: Option<Calibration>) -> Result<Plan, Error> {
        let Self { mut work, cut, mut depths_um, stiffness_n_um, mut assumed } = self;
        if let Some(calibration) = &calibration {
            (work.material.stress_mpa, work.stress_source) =
                (Some(calibration.dull_mpa), "recording");
            if depths_um.is_empty() {
                depths_um.push(calibration.depth_um);
            }
        }
        if depths_um.is_empty() {
            return Err(refused(
                "the depth of cut is missing. Give `--depth-um`, or for a plunge `--feed-mm-s`.",
            ));
        }
        let predict = |depth_um| {
            let cut = Cut { depth_um, ..cut };
            Ok((cut, cut.predict(&work.material)?))
        };
        let cuts = depths_um.into_iter().map(predict).collect::<Result<_, _>>().map_err(by_flag)?;
        if stiffness_n_um.is_none() && work.material.force_ratio.is_some() {
            assumed.push(format!("a stiffness of {USUAL_STIFFNESS_N_UM} N/um (--stiffness-n-um)"));
        }
        let stiffness_n_um = stiffness_n_um.unwrap_or(USUAL_STIFFNESS_N_UM);
        Ok(Plan { work, cuts, stiffness_n_um, calibration, assumed })
    }
}

pub struct Plan {
    pub work: Work,
    /// One for each depth; never empty.
    pub cuts: Vec<(Cut, Prediction)>,
    pub stiffness_n_um: f64,
    pub calibration: Option<Calibration>,
    /// What was not given, and what stands in for it.
    pub assumed: Vec<String>,
}

/// A figure's key, its heading, and its value where that is known.
pub type Quantity = (&'static str, &'static str, Option<f64>);

impl Plan {
    /// What depends on the wheel's state.
    pub fn quantities(&self, cut: &Cut, load: Load) -> [Quantity; 7] {
        let deflection_um = load.normal_n.map(|normal_n| normal_n / self.stiffness_n_um);
        // The deflection is tau times the feed.
        let tau_s =
            deflection_um.zip(cut.operation.work_rev_s()).map(|(um, n)| um / (cut.depth_um * n));
        [
            ("tangential_n", "Tangential force, N", Some(load.tangential_n)),
            ("normal_n", "Normal force, N", load.normal_n),
            ("power_kw", "Grinding power, kW", Some(load.power_kw)),
            ("deflection_um", "Deflection, um", deflection_um),
            ("specific_energy_j_mm3", "Specific energy, J/mm3", Some(load.specific_energy_j_mm3)),
            ("ks_kw_s_per_mm", "Ks, kW s/mm", load.ks_kw_s_per_mm),
            ("tau_s", "Tau, s", tau_s),
        ]
    }

    /// What does not depend on the wheel's state.
    pub fn geometry(cut: &Cut, prediction: &Prediction) -> [Quantity; 5] {
        let feed_mm_s = cut.operation.work_rev_s().map(|rev_s| cut.depth_um * 1e-3 * rev_s);
        [
            ("depth_um", "Depth of cut, um", Some(cut.depth_um)),
            ("feed_mm_s", "Feed, mm/s", feed_mm_s),
            ("removal_mm3_s", "Removal rate, mm3/s", Some(prediction.removal_mm3_s)),
            ("contact_mm", "Contact length, mm", Some(prediction.contact_mm)),
            ("grain_depth_um", "Grain depth, um", Some(prediction.grain_depth_um)),
        ]
    }
}
