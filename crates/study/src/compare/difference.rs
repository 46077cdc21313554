//! A comparison's figures, as they are shown.

use serde::Serialize;

/// A value with its 95 % interval, where it has one.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub struct Estimate {
    pub value: f64,
    pub interval: Option<[f64; 2]>,
}

/// A row of a comparison.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Difference {
    pub quantity: String,
    pub unit: String,
    pub a: Option<Estimate>,
    pub b: Option<Estimate>,
    /// B minus A.
    pub change: Option<Estimate>,
    /// What the change amounts to, in a few words.
    pub verdict: String,
}
