//! The log's level and form.

use std::io::IsTerminal;

use tracing::{Level, Metadata};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

/// Logs go to standard error; `GRINDGATE_LOG` overrides the level.
pub(crate) fn start(level: &str) {
    // The libraries log every failed attempt, which the drivers already report once, with a fix.
    let default = format!("off,grindgate={level}");
    let filter =
        EnvFilter::try_from_env("GRINDGATE_LOG").unwrap_or_else(|_| EnvFilter::new(default));
    // It fails only if the program that calls this library has a log of its own, which then stays.
    let _ = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_ansi(std::io::stderr().is_terminal())
        .with_writer(std::io::stderr)
        .finish()
        .with(filter_fn(|event| !shows_secrets(event)))
        .try_init();
}

/// The OPC UA library traces its keys, and each message before it is encrypted.
fn shows_secrets(event: &Metadata<'_>) -> bool {
    event.target() == "hex" || event.target().starts_with("opcua") && *event.level() == Level::TRACE
}
