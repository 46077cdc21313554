//! The serial DAQ driver: DATAQ's three generations of logger, and plain text lines.
//!
//! The settings in `config` become a `plan`, `session` owns the port and speaks the family's
//! `dialect`, and the pure `pipeline` turns bytes into timed samples through a `codec`.

mod cell;
mod codec;
mod config;
mod dialect;
#[cfg(unix)]
pub mod emulator;
mod factory;
mod model;
mod pipeline;
mod plan;
mod port;
mod rate;
mod session;
#[cfg(test)]
mod tests;

pub use config::Config;
