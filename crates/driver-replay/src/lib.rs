//! A recording as a driver. Its addresses are the names of columns.

mod config;
mod replay;

pub use config::Config;
