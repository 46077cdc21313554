//! `grindgate schema`: the configuration file's JSON Schema.

use std::io::Write;

pub(crate) fn run() -> anyhow::Result<()> {
    Ok(writeln!(std::io::stdout(), "{:#}", grindgate_gateway::schema(&crate::drivers::registry()))?)
}
