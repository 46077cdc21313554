//! `grindgate check`: finds the mistakes in a configuration, and in the signals that it names.

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use grindgate_driver::Registry;
use grindgate_gateway::{Config, SourceFindings, Survey, Verdict};
use grindgate_recording::printable;

use crate::runtime::{block_on, shutdown_signal};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// Also read each signal, and judge its rate and range. Nothing is written to any machine
    #[arg(long)]
    connect: bool,
    /// How long to read for
    #[arg(long, default_value_t = 4, requires = "connect", value_parser = clap::value_parser!(u64).range(1..=3600))]
    seconds: u64,
}

pub(crate) fn run(args: Args, registry: &Registry) -> anyhow::Result<()> {
    let config = Config::load(&args.config, registry)?;
    let mut out = std::io::stdout();
    let count = |n: usize, what: &str| format!("{n} {what}{}", if n == 1 { "" } else { "s" });
    let (machines, sources) =
        (count(config.machine_ids().len(), "machine"), count(config.source_ids().len(), "source"));
    writeln!(out, "{} is valid: {machines}, {sources}.", args.config.display())?;
    for warning in config.warnings() {
        writeln!(out, "{warning}")?;
    }
    for id in config.machine_ids().filter(|id| config.writes_back(id)) {
        writeln!(out, "Write-back is on for `{id}`: `run` will write to that machine.")?;
    }
    if !args.connect {
        return Ok(());
    }
    let length = Duration::from_secs(args.seconds);
    let survey = block_on(async { Ok(Survey::take(config, length, shutdown_signal()).await) })?;
    for source in &survey.sources {
        print_source(source, &mut out)?;
    }
    if let Some(probed) = &survey.broker {
        writeln!(out, "\nbroker: {}", state(probed.as_ref().err()))?;
    }
    let signals = survey.sources.iter().flat_map(|source| &source.signals);
    let failed = signals.filter(|signal| matches!(signal.verdict, Verdict::Failed(_))).count();
    anyhow::ensure!(failed == 0, "{} cannot be used; see above", count(failed, "signal"));
    anyhow::ensure!(!matches!(survey.broker, Some(Err(_))), "the broker cannot be used; see above");
    Ok(())
}

fn state(fault: Option<&String>) -> String {
    fault.map_or("connected".into(), |fault| format!("FAILED: {}", printable(fault)))
}

fn print_source(source: &SourceFindings, out: &mut impl Write) -> std::io::Result<()> {
    writeln!(out, "\nsource {}: {}", source.id, state(source.fault.as_ref()))?;
    if let Some(offset_s) = source.clock_offset_s.filter(|offset_s| offset_s.abs() >= 1.0) {
        writeln!(out, "  note: its clock is {offset_s:+.1} s off; the gateway allows for that")?;
    }
    for warning in &source.warnings {
        writeln!(out, "  warning: {}", printable(warning))?;
    }
    for signal in &source.signals {
        let (word, advice) = match &signal.verdict {
            Verdict::Sound => ("ok", None),
            Verdict::Doubtful(advice) => ("warning", Some(advice)),
            Verdict::Failed(advice) => ("FAILED", Some(advice)),
        };
        writeln!(out, "  {word:<8}{:<24} {}", signal.name, printable(&signal.summary))?;
        if let Some(advice) = advice {
            writeln!(out, "          {}", printable(advice))?;
        }
    }
    Ok(())
}
