//! The grindgate command.

mod commands;
mod failure;
mod offline;
mod runtime;
mod yaml;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing_subscriber::EnvFilter;

/// An edge gateway for grinding machines: spindle power in, dress and feed advice out.
#[derive(Parser)]
#[command(name = "grindgate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Analyse a recording as the gateway would have
    Analyze(commands::analyze::Args),
    /// Put two recordings side by side
    Compare(commands::compare::Args),
    /// List an OPC UA server's variables as addresses ready to paste
    Browse(commands::browse::Args),
    /// Run a virtual grinder as an OPC UA server and a serial DAQ, to commission against
    Simulate(commands::simulate::Args),
    /// Work out force, cycle time or vibration before grinding
    #[command(subcommand)]
    Plan(Plan),
}

#[derive(Subcommand)]
enum Plan {
    /// Force and power before the first part
    Force(commands::plan_force::Args),
    /// The shortest recipe within power and size limits, beside today's
    Cycle(commands::plan_cycle::Args),
    /// Resonances, chatter limit, and grinding with and without a shaker
    Vibration(commands::plan_vibration::Args),
}

fn main() -> ExitCode {
    let cli = Cli::parse();
    start_logging("info");
    failure::exit_code(match cli.command {
        Command::Analyze(args) => commands::analyze::run(args),
        Command::Compare(args) => commands::compare::run(args),
        Command::Browse(args) => commands::browse::run(args),
        Command::Simulate(args) => commands::simulate::run(args),
        Command::Plan(Plan::Force(args)) => commands::plan_force::run(args),
        Command::Plan(Plan::Cycle(args)) => commands::plan_cycle::run(args),
        Command::Plan(Plan::Vibration(args)) => commands::plan_vibration::run(args),
    })
}

/// Logs go to standard error; `GRINDGATE_LOG` overrides the level.
fn start_logging(level: &str) {
    // The libraries log every failed attempt, which the drivers already report once, with a fix.
    let default = format!("off,grindgate={level}");
    let filter =
        EnvFilter::try_from_env("GRINDGATE_LOG").unwrap_or_else(|_| EnvFilter::new(default));
    tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_target(false)
        .with_ansi(std::io::stderr().is_terminal())
        .with_writer(std::io::stderr)
        .init();
}
