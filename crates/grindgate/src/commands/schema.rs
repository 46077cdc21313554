//! `grindgate schema`: the configuration file's JSON Schema.

use std::io::Write;

use grindgate_driver::Registry;

pub(crate) fn run(drivers: &Registry) -> anyhow::Result<()> {
    Ok(writeln!(std::io::stdout(), "{:#}", grindgate_gateway::schema(drivers))?)
}
