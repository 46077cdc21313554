//! Tells coolant drag from the wheel's threshold power. Both are there at zero feed.
//!
//! Only drag is there before contact. Where it stands level for a while in air, that level is the
//! drag. Where it builds up until the wheel touches, the lowest level that parts have ended at
//! stands for it, and only the threshold that wear has added is seen.

use serde::{Deserialize, Serialize};

use crate::statistics::{median, remember, stored};

/// Levels are medians over this many of the latest parts.
const PARTS: usize = 5;
/// With each part, the lowest level forgets this share of its distance from the present one.
const FORGET: f64 = 0.0002;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Drag {
    /// The level in air above idle, on each part that had one.
    air_kw: Vec<Option<f64>>,
    /// The level at zero feed above idle.
    base_kw: Vec<f64>,
    lowest_kw: Option<f64>,
}

impl Drag {
    pub(crate) fn kw(&self) -> Option<f64> {
        let level = || self.air_kw.iter().flatten().copied();
        median(level()).filter(|_| 2 * level().count() > self.air_kw.len()).or(self.lowest_kw)
    }

    pub(crate) fn learn(&mut self, air_kw: Option<f64>, base_kw: Option<f64>) {
        remember(&mut self.air_kw, air_kw.map(stored), 2 * PARTS);
        let Some(base_kw) = base_kw else { return };
        remember(&mut self.base_kw, stored(base_kw), PARTS);
        let now_kw = median(self.base_kw.iter().copied()).unwrap_or(base_kw);
        // A few parts are a poor median, and a low one must not stand for good.
        let lowest_kw = self.lowest_kw.filter(|_| self.base_kw.len() == PARTS).unwrap_or(now_kw);
        self.lowest_kw = Some(stored(now_kw.min(lowest_kw + FORGET * (now_kw - lowest_kw))));
    }
}
