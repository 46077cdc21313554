//! A recording as a driver. Its addresses are the names of columns or tags.

mod advice;
mod config;
mod replay;

pub use config::Config;
