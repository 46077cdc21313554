//! The gateway as a whole: its configuration, its wiring, its supervision and its write-back.
//!
//! It knows no protocol. Its drivers come from the `Registry` that it is handed.

mod acquisition;
mod analysis;
mod bits;
mod config;
mod curve;
mod failure;
mod gateway;
mod input;
mod machine;
mod pump;
mod recipes;
mod record;
mod reloads;
mod service;
mod survey;
mod tap;
#[cfg(test)]
mod trap;
mod watchdog;
mod write_back;
mod yaml;

pub use config::{Config, RecordedMachine, load_listen, load_recorded_machine, schema};
pub use failure::{BadInput, bad_input};
pub use gateway::Gateway;
pub use recipes::own_material;
pub use record::{Recorded, record};
pub use reloads::Reloads;
pub use survey::{SignalFindings, SourceFindings, Survey, Verdict};
pub use yaml::{Document, read_file};
