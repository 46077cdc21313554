//! The commands, and which module runs each.

use std::process::ExitCode;

use clap::{Parser, Subcommand};
use grindgate_driver::Registry;

use crate::{commands, failure, logging, runtime};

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
    /// Have a running gateway read its configuration again, and say how that went
    Reload(commands::reload::Args),
    /// List every mistake in a configuration file
    Check(commands::check::Args),
    /// Save a machine's aligned signals as a recording
    Record(commands::record::Args),
    /// Show what a recording holds, and how `analyze` would read it
    Inspect(commands::inspect::Args),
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

/// Runs the command that the process's arguments name, with these drivers.
///
/// The exit code is 0 for success, 2 for bad arguments, configuration or input, and 1 for any other
/// failure. Call it outside any async runtime: it starts its own. Call it first, too: the `stream`
/// driver runs the executable again to keep watch over a program, and that begins here.
pub fn main(drivers: Registry) -> ExitCode {
    #[cfg(feature = "stream")]
    if let Some(code) = grindgate_driver_stream::serve_as_keeper() {
        return code;
    }
    let cli = Cli::parse();
    // Only the gateway runs unwatched; the other commands say what matters in their own output.
    logging::start(match cli.command {
        Command::Run(_) => "info",
        #[cfg(feature = "demo")]
        Command::Demo(_) => "error",
        Command::Check(_) => "error",
        _ => "warn",
    });
    runtime::choose_temporary_folder();
    failure::exit_code(match cli.command {
        #[cfg(feature = "demo")]
        Command::Demo(args) => commands::demo::run(args, &drivers),
        Command::Run(args) => commands::run::run(args, &drivers),
        Command::Reload(args) => commands::reload::run(args),
        Command::Check(args) => commands::check::run(args, &drivers),
        Command::Record(args) => commands::record::run(args, &drivers),
        Command::Schema => commands::schema::run(&drivers),
        Command::Health(args) => commands::health::run(args),
        Command::Inspect(args) => commands::inspect::run(args),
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
