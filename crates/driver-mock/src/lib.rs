//! A simulated grinder as a driver, for the demo, for tests, and for trying a configuration.

mod address;
mod config;
mod driver;
#[cfg(test)]
mod tests;

pub use config::{Config, Speed};
