//! Streams a recording through the same monitor that the gateway runs.

mod analysis;
mod doubts;
mod extent;
mod programs;
mod readings;
mod settings;
mod worker;

pub use analysis::{Analysis, Update};
pub use extent::Extent;
pub(crate) use readings::Readings;
pub use settings::Settings;
