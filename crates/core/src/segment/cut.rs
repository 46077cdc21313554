//! What the segmenter is told, and what it finds.

/// No cycle is kept open for longer.
pub(super) const MAX_CYCLE_S: f64 = 3600.0;
/// With neither stage nor power for this long, an open cycle is given up.
pub(super) const MAX_BLIND_S: f64 = 30.0;

/// What the recipe and earlier parts say of the cycles to come.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Known {
    pub idle_kw: Option<f64>,
    /// The height above idle of a part's lowest plunge, and the length of its shortest.
    pub height_kw: Option<f64>,
    pub length_s: Option<f64>,
    /// Of the plunge that should come next: its length, its dwell, and its power above idle at zero
    /// feed.
    pub next_s: Option<f64>,
    pub dwell_s: f64,
    pub base_kw: Option<f64>,
    pub period_s: Option<f64>,
    /// How many plunges a part has, where that is set, or has been seen to be several.
    pub plunges: Option<u32>,
    /// The cut ends with no decay.
    pub flat: bool,
    /// The time constant with which power falls when the wheel leaves.
    pub fall_s: f64,
}

/// A cycle's place on the tape.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cut {
    pub start_s: f64,
    pub end_s: f64,
    /// The cycle before ended here, so this one cannot have started earlier.
    pub earliest_s: f64,
    /// Its start was not seen.
    pub open_start: bool,
    /// Its end was not seen.
    pub open_end: bool,
    /// The stage signal marked its start.
    pub signalled: bool,
    /// The idle level, where it came from power alone.
    pub idle_kw: Option<f64>,
    /// Power did not come back to idle before it.
    pub joined: bool,
    /// The step in which the meter reads.
    pub resolution_kw: f64,
}
