//! Samples in, cycle records and advice out.
//!
//! Nothing here does I/O or reads a clock: time is an argument. The live gateway and the analysis
//! of a recording push samples through the same [`Monitor`], so both give the same records.

mod advice;
mod align;
mod chatter;
mod columns;
mod condition;
mod control;
mod event;
mod fit;
mod gpsm;
mod measure;
mod measurement;
mod monitor;
mod recipe;
mod record;
mod segment;
mod signal;
mod signature;
mod statistics;
#[cfg(test)]
mod testing;
mod wheel;

pub use advice::{
    Calibration, Dress, DressAdvice, DressBasis, FeedAdvice, Gauged, Line, WheelState,
    decay_time_s, student_95,
};
pub use align::{Aligner, Frame};
pub use chatter::{Chatter, Vibration, VibrationSource};
pub use event::{Event, EventKind, Severity};
pub use fit::StepResponse;
pub use gpsm::Decay;
pub use measurement::{FitQuality, LiveEstimate, Measurement, Method, Outcome, Trace, UsualPoint};
pub use monitor::{Commit, MachineSetup, Monitor, Output, RestoreError, Snapshot, WallClock};
pub use recipe::{
    Alarms, Burn, Controller, DressLimits, Feature, FeedOverride, ForceSettings, Geometry,
    MaterialProperties, Plunge, Prepared, Recipe, RecipeProblem, RecipeStage, SparkOut,
    WorkMaterial,
};
pub use record::CycleRecord;
pub use signal::{Phase, Reading, Signal, Stage};
pub use statistics::{median, quantile};
