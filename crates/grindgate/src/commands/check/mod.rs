//! `grindgate check`: finds the mistakes in a configuration, and in the signals that it names.

mod survey;

use std::io::Write;
use std::path::PathBuf;
use std::time::Duration;

use grindgate_board::Health;
use grindgate_driver::Delivery;
use grindgate_recording::printable;
use tokio::time::{Instant, timeout_at};

use self::survey::{Survey, Verdict};
use crate::runtime::{block_on, shutdown_signal};
use grindgate_gateway::Config;
use grindgate_gateway::{Tap, signal_health};

/// Long enough to make a first certificate on a small box, and to time out on a silent host.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);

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

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(&args.config, &crate::drivers::registry())?;
    let mut out = std::io::stdout();
    let count = |n: usize, what: &str| format!("{n} {what}{}", if n == 1 { "" } else { "s" });
    let (machines, sources) =
        (count(config.machines.len(), "machine"), count(config.sources.len(), "source"));
    writeln!(out, "{} is valid: {machines}, {sources}.", args.config.display())?;
    for warning in &config.warnings {
        writeln!(out, "{warning}")?;
    }
    for (id, _) in config.machines.iter().filter(|(_, machine)| machine.write_back.is_some()) {
        writeln!(out, "Write-back is on for `{id}`: `run` will write to that machine.")?;
    }
    if !args.connect {
        return Ok(());
    }
    block_on(async {
        let mut tap = Tap::start(config.sources, None);
        let mut surveys: Vec<Vec<_>> = (tap.sources.iter())
            .map(|tapped| {
                tapped.inputs.iter().map(|input| Survey::new(input.plan.signal)).collect()
            })
            .collect();
        tokio::select! {
            () = read(&mut tap, &mut surveys, Duration::from_secs(args.seconds)) => {}
            () = shutdown_signal() => {}
        }
        let failed = report(&tap, &surveys, &mut out);
        tap.stop().await;
        let failed = failed?;
        if let Some((_, publisher)) = config.mqtt {
            let probed = publisher.probe().await;
            let state = probed
                .as_ref()
                .map_or_else(|cause| format!("FAILED: {cause}"), |()| "connected".into());
            writeln!(out, "\nbroker: {}", printable(&state))?;
            anyhow::ensure!(probed.is_ok() || failed > 0, "the broker cannot be used; see above");
        }
        anyhow::ensure!(failed == 0, "{} cannot be used; see above", count(failed, "signal"));
        Ok(())
    })
}

/// Reads for `length` from when every source has either connected or failed.
async fn read(tap: &mut Tap, surveys: &mut [Vec<Survey>], length: Duration) {
    let give_up = Instant::now() + CONNECT_TIMEOUT;
    let mut end = None;
    while end.is_none_or(|end| Instant::now() < end) {
        let settled = tap.sources.iter().all(|tapped| {
            let health = tapped.source.health();
            let health = health.borrow();
            health.up || health.fault.is_some()
        });
        if settled || Instant::now() > give_up {
            end.get_or_insert(Instant::now() + length);
        }
        match timeout_at(Instant::now() + Duration::from_millis(100), tap.next()).await {
            Ok(Some((index, Delivery::Batch { batch, .. }))) => {
                for (input, survey) in tap.sources[index].inputs.iter_mut().zip(&mut surveys[index])
                {
                    let until_s =
                        input.convert(&batch, |time_s, reading| survey.add(time_s, reading));
                    survey.until(until_s);
                }
            }
            Ok(None) => return,
            Ok(Some(_)) | Err(_) => {}
        }
    }
}

/// Prints what was found, and returns how many signals cannot be used.
fn report(tap: &Tap, surveys: &[Vec<Survey>], out: &mut impl Write) -> std::io::Result<usize> {
    let mut failed = 0;
    for (tapped, surveys) in tap.sources.iter().zip(surveys) {
        let health = tapped.source.health().borrow().clone();
        let state = match &health.fault {
            Some(fault) => format!("FAILED: {fault}"),
            None if health.up => "connected".into(),
            None => "FAILED: no answer. Check its address and the network.".into(),
        };
        writeln!(out, "\nsource {}: {}", tapped.id, printable(&state))?;
        if let Some(offset_s) = health.clock_offset_s.filter(|offset_s| offset_s.abs() >= 1.0) {
            writeln!(
                out,
                "  note: its clock is {offset_s:+.1} s off; the gateway allows for that"
            )?;
        }
        for warning in health.warnings.values() {
            writeln!(out, "  warning: {}", printable(warning))?;
        }
        for (input, survey) in tapped.inputs.iter().zip(surveys) {
            let verdict = match signal_health(&health, input) {
                (Health::Good, _) => survey.verdict(),
                (Health::Down, _) => Verdict::Failed("its source is down.".into()),
                (_, cause) => {
                    Verdict::Failed(cause.unwrap_or("no value arrived. Check the address.".into()))
                }
            };
            let (word, advice) = match &verdict {
                Verdict::Sound => ("ok", None),
                Verdict::Doubtful(advice) => ("warning", Some(advice)),
                Verdict::Failed(advice) => ("FAILED", Some(advice)),
            };
            failed += usize::from(matches!(verdict, Verdict::Failed(_)));
            let name = format!("{}.{}", input.plan.machine, input.plan.signal.name());
            writeln!(out, "  {word:<8}{name:<24} {}", printable(&survey.summary()))?;
            if let Some(advice) = advice {
                writeln!(out, "          {}", printable(advice))?;
            }
        }
    }
    Ok(failed)
}
