//! The cut of a force plan, from what is asked or else from a recipe.

use std::f64::consts::PI;

use grindgate_core::{Plunge, Recipe};
use grindgate_physics::Invalid;
use grindgate_physics::force::{Cut, Operation};

use crate::error::{Error, refused};

/// The force paper's machine: a 510 mm wheel at 1000 r/min, and its table.
const USUAL_WHEEL_M_S: f64 = PI * 0.510 * 1000.0 / 60.0;
const USUAL_TABLE_M_MIN: f64 = 30.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Surface,
    External,
    Internal,
}

/// A cut as the user describes it. Several depths or feeds give a sweep.
#[derive(Clone, Debug, Default)]
pub struct CutRequest {
    pub kind: Option<Kind>,
    pub depth_um: Vec<f64>,
    pub feed_mm_s: Vec<f64>,
    pub width_mm: Option<f64>,
    pub wheel_mm: Option<f64>,
    pub wheel_m_s: Option<f64>,
    pub wheel_rpm: Option<f64>,
    pub table_m_min: Option<f64>,
    pub work_mm: Option<f64>,
    pub work_rpm: Option<f64>,
    pub stiffness_n_um: Option<f64>,
}

const ONLY_FOR_A_PLUNGE: &str = "is for a plunge. Add `--kind external` or `--kind internal`.";

impl CutRequest {
    /// The cut, with its depth still to be set.
    pub(super) fn cut(
        &self,
        recipe: &Recipe,
        calibrating: bool,
        assumed: &mut Vec<String>,
    ) -> Result<Cut, Error> {
        let geometry = recipe.geometry;
        let mut missing = Vec::new();
        let mut need = |flag: &'static str, value: Option<f64>| {
            missing.extend(value.is_none().then_some(flag));
            value.unwrap_or(f64::NAN)
        };
        let width_mm = need("`--width-mm`", self.width_mm.or(geometry.map(|g| g.width_mm)));
        let wheel_mm = need("`--wheel-mm`", self.wheel_mm.or(geometry.map(|g| g.wheel_mm)));
        let rpm = |m_s: f64| m_s * 60_000.0 / (PI * wheel_mm);
        let mut wheel_rpm = self.wheel_rpm.or(self.wheel_m_s.map(rpm)).or(recipe.wheel_rpm);
        // A stress from a guessed speed would pass for a measurement.
        if wheel_rpm.is_none() && !calibrating {
            assumed.push(format!("a wheel speed of {USUAL_WHEEL_M_S:.1} m/s (--wheel-m-s)"));
            wheel_rpm = Some(rpm(USUAL_WHEEL_M_S));
        }
        let wheel_rpm = need("`--wheel-m-s` (or `--wheel-rpm`)", wheel_rpm);
        let recipes_kind = geometry.map(|geometry| match geometry.kind {
            Plunge::Internal => Kind::Internal,
            _ => Kind::External,
        });
        let operation = match self.kind.or(recipes_kind).unwrap_or(Kind::Surface) {
            Kind::Surface if self.work_mm.or(self.work_rpm).is_some() => {
                return Err(refused(format!("the work's diameter or speed {ONLY_FOR_A_PLUNGE}")));
            }
            Kind::Surface => {
                if self.table_m_min.is_none() {
                    assumed.push(format!(
                        "a table speed of {USUAL_TABLE_M_MIN} m/min (--table-m-min)"
                    ));
                }
                Operation::Surface { table_m_min: self.table_m_min.unwrap_or(USUAL_TABLE_M_MIN) }
            }
            _ if self.table_m_min.is_some() => {
                return Err(refused("a plunge has no table speed. Leave out `--table-m-min`."));
            }
            kind => {
                let work_mm = need("`--work-mm`", self.work_mm.or(geometry.map(|g| g.work_mm)));
                let work_rpm = need("`--work-rpm`", self.work_rpm.or(recipe.work_rpm));
                if kind == Kind::Internal {
                    Operation::Internal { work_mm, work_rpm }
                } else {
                    Operation::External { work_mm, work_rpm }
                }
            }
        };
        if !missing.is_empty() {
            return Err(refused(format!(
                "the cut is not fully described. Give {}.",
                missing.join(", ")
            )));
        }
        Ok(Cut { operation, depth_um: 1.0, width_mm, wheel_mm, wheel_rpm })
    }

    /// The depths that the flags give, or else the recipe's roughing. There may be none.
    pub(super) fn depths_um(
        &self,
        recipe: &Recipe,
        operation: Operation,
    ) -> Result<Vec<f64>, Error> {
        match operation.work_rev_s() {
            None if !self.feed_mm_s.is_empty() => {
                Err(refused(format!("`--feed-mm-s` {ONLY_FOR_A_PLUNGE}")))
            }
            Some(rev_s) if self.depth_um.is_empty() => {
                let roughing = recipe.roughing_feed_mm_s().filter(|_| self.feed_mm_s.is_empty());
                let feeds = self.feed_mm_s.iter().copied().chain(roughing);
                Ok(feeds.map(|feed_mm_s| feed_mm_s * 1e3 / rev_s).collect())
            }
            _ => Ok(self.depth_um.clone()),
        }
    }
}

/// The model's keys are the command's flags.
pub(super) fn by_flag(invalid: Invalid) -> Error {
    let lines: Vec<_> = (invalid.0.iter())
        .map(|p| format!("--{}: {}. {}", p.key.replace('_', "-"), p.cause, p.fix))
        .collect();
    refused(lines.join("\n"))
}
