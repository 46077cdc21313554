//! Streams a recording through the same monitor that the gateway runs.

mod analysis;
mod doubts;
mod extent;
mod programs;
mod settings;
mod stages;
mod worker;

pub use analysis::{Analysis, Update};
pub use extent::Extent;
pub use settings::Settings;
