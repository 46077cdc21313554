//! The part in the machine: its plunges, its blank, and the wheel that it meets.

use rand::Rng;
use rand_distr::StandardNormal;

use super::law::Grip;
use super::spec::{GrinderSpec, MishapKind, PlungeSpec, StageSpec};

/// How much more a hard blank takes to cut.
const HARD_PART: f64 = 2.0;
/// How much more a dry cut takes, for want of lubrication.
const DRY: f64 = 1.2;

#[derive(Clone, Debug)]
pub(super) struct Part {
    pub(super) number: u64,
    pub(super) kind: u32,
    /// Parts that the wheel has ground since dressing.
    pub(super) earlier_parts: u32,
    /// The wheel's roughing power on an average blank of the usual part number.
    pub(super) wheel_kw: f64,
    /// The lowest of those since dressing.
    pub(super) sharpest_kw: f64,
    /// Never empty, and each has its stages.
    pub(super) plunges: Vec<PlungeSpec>,
    mishap: Option<MishapKind>,
    tau_s: f64,
    ks_kw_s_per_mm: f64,
    threshold_kw: f64,
}

/// The feed of the first stage that feeds into the work.
fn roughing_mm_s(stages: &[StageSpec]) -> f64 {
    let mut cutting = stages.iter().filter(|stage| stage.stage.is_cutting());
    cutting.find_map(|stage| stage.feed_mm_s).unwrap_or(1.0)
}

impl Part {
    /// Loads a blank. `sharpest_kw` is the last part's, and is of no account on a fresh wheel.
    pub(super) fn load(
        spec: &GrinderSpec,
        number: u64,
        earlier_parts: u32,
        sharpest_kw: f64,
        rng: &mut impl Rng,
    ) -> Self {
        let mishap = spec.mishaps.iter().find(|mishap| mishap.part == number).map(|m| m.kind);
        let index = earlier_parts as usize;
        let listed = |values: &[f64]| values.get(index).or(values.last()).copied();
        let beyond = (index + 1).saturating_sub(spec.tau_s.len());
        let tau_s = listed(&spec.tau_s).unwrap_or(1.0) + spec.tau_growth_s * beyond as f64;
        let ks = listed(&spec.ks_kw_s_per_mm).unwrap_or(spec.ks_per_tau * tau_s);
        let bluntness = spec.wear.bluntness(earlier_parts);
        let (tau_s, ks) = (tau_s * bluntness, ks * bluntness);
        let threshold_kw = spec.threshold_kw + spec.wear.glazed_kw(earlier_parts);
        let wheel_kw = ks * roughing_mm_s(&spec.stages) + threshold_kw;

        let scatter = (spec.tau_scatter_pct / 100.0 * rng.sample::<f64, _>(StandardNormal)).exp();
        let hardness = scatter
            * match mishap {
                Some(MishapKind::HardPart) => HARD_PART,
                Some(MishapKind::NoCoolant) => DRY,
                _ => 1.0,
            };
        let slackness = 1.0 + spec.stiffness_loss_pct / 100.0 * number.saturating_sub(1) as f64;
        let (kind, plunges) = plunges(spec, number);
        Self {
            number,
            kind,
            earlier_parts,
            wheel_kw,
            sharpest_kw: if earlier_parts == 0 { wheel_kw } else { sharpest_kw.min(wheel_kw) },
            plunges,
            mishap,
            tau_s: tau_s * hardness * slackness,
            ks_kw_s_per_mm: ks * hardness,
            threshold_kw,
        }
    }

    /// What goes wrong in this plunge. An accident happens once, in the first.
    pub(super) fn mishap(&self, plunge: usize) -> Option<MishapKind> {
        let once =
            |kind| matches!(kind, MishapKind::Abort | MishapKind::HardSpot | MishapKind::Bump);
        self.mishap.filter(|kind| plunge == 0 || !once(*kind))
    }

    /// Whether the part leaves the machine after this plunge.
    pub(super) fn ends_with(&self, plunge: usize) -> bool {
        plunge + 1 >= self.plunges.len() || self.mishap == Some(MishapKind::Abort)
    }

    pub(super) fn grip(&self, spec: &GrinderSpec, plunge: usize) -> Grip {
        let PlungeSpec { width, stiffness, stages } = &self.plunges[plunge];
        Grip {
            tau_s: self.tau_s * width / stiffness,
            ks_kw_s_per_mm: self.ks_kw_s_per_mm * width,
            threshold_kw: self.threshold_kw * width,
            exponent: spec.force_exponent,
            roughing_mm_s: roughing_mm_s(stages),
            turn_s: spec.process.stroke_s().unwrap_or(60.0 / spec.work_rpm),
        }
    }
}

/// The kind of this part, and its plunges. Changeovers with the same plunges are one kind.
fn plunges(spec: &GrinderSpec, number: u64) -> (u32, Vec<PlungeSpec>) {
    let mut changeovers = spec.changeovers.iter();
    let running = changeovers.find(|c| number >= c.from_part && number - c.from_part < c.parts);
    let first_like = running
        .and_then(|running| spec.changeovers.iter().position(|c| c.plunges == running.plunges));
    let mut plunges = running.map_or(&spec.plunges, |changeover| &changeover.plunges).clone();
    if plunges.is_empty() {
        plunges.push(PlungeSpec::default());
    }
    for plunge in plunges.iter_mut().filter(|plunge| plunge.stages.is_empty()) {
        plunge.stages.clone_from(&spec.stages);
    }
    (first_like.map_or(1, |index| index as u32 + 2), plunges)
}
