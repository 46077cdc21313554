//! `grindgate reload`: SIGHUP with an answer, also for an image that has no `kill` in it.

use std::io::Write;

use grindgate_gateway::Reloads;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The gateway's process id, where several run
    #[arg(long, value_name = "ID")]
    pid: Option<u32>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    Reloads::ask(args.pid)?;
    Ok(writeln!(std::io::stdout(), "reloaded")?)
}
