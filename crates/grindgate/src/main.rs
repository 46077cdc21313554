//! The grindgate command.

mod commands;
mod drivers;
mod failure;
mod offline;
mod runtime;

use std::io::IsTerminal;
use std::process::ExitCode;

use clap::{Parser, Subcommand};
use tracing::{Level, Metadata};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::filter::filter_fn;
use tracing_subscriber::prelude::*;

/// An edge gateway for grinding machines: spindle power in, dress and feed advice out.
#[derive(Parser)]
#[command(name = "grindgate", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
#[allow(clippy::large_enum_variant, reason = "there is only ever one")]
enum Command {
    /// Run simulated grinders with a broker, metrics and the page, with no set-up
    #[cfg(feature = "demo")]
    Demo(commands::demo::Args),
    /// Run the gateway
    Run(commands::run::Args),
    /// List every mistake in a configuration file
    Check(commands::check::Args),
    /// Save a machine's aligned signals as a recording
    Record(commands::record::Args),
    /// Analyse a recording as the gateway would have
    Analyze(commands::analyze::Args),
    /// Put two recordings side by side
    Compare(commands::compare::Args),
    /// List an OPC UA server's variables as addresses ready to paste
    #[cfg(feature = "opcua")]
    Browse(commands::browse::Args),
    /// Run a virtual grinder as an OPC UA server and a serial DAQ, to commission against
    #[cfg(feature = "simulate")]
    Simulate(commands::simulate::Args),
    /// Work out force, cycle time or vibration before grinding
    #[command(subcommand)]
    Plan(Plan),
    /// Print the configuration file's JSON Schema, for editors
    Schema,
    /// Exit with 0 if a running gateway answers
    Health(commands::health::Args),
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
    // Only the gateway runs unwatched; the other commands say what matters in their own output.
    start_logging(match cli.command {
        Command::Run(_) => "info",
        #[cfg(feature = "demo")]
        Command::Demo(_) => "error",
        Command::Check(_) => "error",
        _ => "warn",
    });
    failure::exit_code(match cli.command {
        #[cfg(feature = "demo")]
        Command::Demo(args) => commands::demo::run(args),
        Command::Run(args) => commands::run::run(args),
        Command::Check(args) => commands::check::run(args),
        Command::Record(args) => commands::record::run(args),
        Command::Schema => commands::schema::run(),
        Command::Health(args) => commands::health::run(args),
        Command::Analyze(args) => commands::analyze::run(args),
        Command::Compare(args) => commands::compare::run(args),
        #[cfg(feature = "opcua")]
        Command::Browse(args) => commands::browse::run(args),
        #[cfg(feature = "simulate")]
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
        .finish()
        .with(filter_fn(|event| !shows_secrets(event)))
        .init();
}

/// The OPC UA library traces its keys, and each message before it is encrypted.
fn shows_secrets(event: &Metadata<'_>) -> bool {
    event.target() == "hex" || event.target().starts_with("opcua") && *event.level() == Level::TRACE
}
