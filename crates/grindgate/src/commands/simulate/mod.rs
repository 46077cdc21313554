//! `grindgate simulate`: a virtual grinder behind an OPC UA server and two serial DAQs.

mod cell;
mod configuration;

use std::io::Write;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use anyhow::Context;
use grindgate_driver::{Value, timeline_s};
use grindgate_driver_daq::emulator::Emulator;
use grindgate_driver_opcua::server::{Kind, Server};
use grindgate_physics::grinder::{Grinder, GrinderSpec, Stage, StageSpec};
use tokio::net::TcpListener;
use tokio::time::MissedTickBehavior;

use self::cell::{Cell, Commands, READINGS};
use crate::failure::bad_input;
use crate::runtime;

const NAMESPACE: &str = "urn:grindgate:simulator";
const STANDARD_PORT: u16 = 4840;
const TICK: Duration = Duration::from_millis(5);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The OPC UA port on 127.0.0.1; 0 for any [default: 4840, or a free one if that is taken]
    #[arg(long)]
    port: Option<u16>,
    /// Follow the override, dwell and dress request that a gateway writes, while its heartbeat runs
    #[arg(long)]
    obey: bool,
    /// A stiff machine with a cycle of 6 s, in place of the paper's 14 s
    #[arg(long, conflicts_with = "grinder")]
    short: bool,
    /// A YAML file of the grinder's settings, as under `grinder` in a mock source
    #[arg(long, value_name = "FILE")]
    grinder: Option<PathBuf>,
    /// Gives other blanks and noise
    #[arg(long)]
    seed: Option<u64>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let grinder = Grinder::new(spec(&args)?).map_err(bad_input)?;
    runtime::block_on(simulate(grinder, &args))
}

fn spec(args: &Args) -> anyhow::Result<GrinderSpec> {
    let mut spec = match &args.grinder {
        Some(path) => grindgate_gateway::read_file(path)?,
        None if args.short => short_spec(),
        None => GrinderSpec::default(),
    };
    if args.grinder.is_none() {
        // Time to start a gateway.
        spec.lead_in_s = 5.0;
        if args.obey {
            // The wheel dulls until it is dressed on request, or by a counter as the last resort.
            (spec.dress_every, spec.tau_growth_s) = (10, 0.02);
        }
    }
    spec.seed = args.seed.unwrap_or(spec.seed);
    Ok(spec)
}

fn short_spec() -> GrinderSpec {
    let mut spec = GrinderSpec::default();
    spec.stages = vec![
        StageSpec::feed(Stage::Roughing, 0.040, 0.140),
        StageSpec::feed(Stage::Finishing, 0.010, 0.012),
        StageSpec::dwell(Stage::SparkOut, 1.3),
    ];
    spec.work_rpm = 750.0;
    spec.tau_s = vec![0.25, 0.33, 0.40];
    spec.ks_per_tau = 80.0;
    spec.air_gap_um = 30.0;
    spec.runout_um = 2.0;
    spec.idle_s = 2.0;
    spec.dressing_s = 1.0;
    spec
}

async fn simulate(grinder: Grinder, args: &Args) -> anyhow::Result<()> {
    let mut stopped = std::pin::pin!(runtime::shutdown_signal());
    let listener = listen(args.port).await?;
    let endpoint = format!("opc.tcp://{}", listener.local_addr()?);
    let server = Server::start(listener, NAMESPACE, "Grinder")?;
    READINGS.iter().for_each(|(name, kind, _)| server.add(name, *kind, false));
    let inputs = [
        ("Override", Kind::Int16),
        ("Dwell", Kind::Double),
        ("DressRequest", Kind::Boolean),
        ("Heartbeat", Kind::Int16),
    ];
    inputs.iter().for_each(|(name, kind)| server.add(&format!("Advice.{name}"), *kind, true));
    server.set("Advice.Override", &Value::Number(100.0), SystemTime::now())?;

    let spec = grinder.spec().clone();
    let cell = Arc::new(Mutex::new(Cell::new(grinder, timeline_s())));
    // A serial port has one reader, so `record` beside `run` needs a second.
    let daqs = [plug_in(&cell)?, plug_in(&cell)?];
    let ports = daqs.each_ref().map(Emulator::port);
    let text = configuration::write(&spec, &endpoint, ports, args.obey)?;
    let mut stdout = std::io::stdout();
    stdout.write_all(text.as_bytes())?;
    stdout.flush()?;
    writeln!(
        std::io::stderr(),
        "A simulated grinder is at {endpoint}, and its power on {} and {}. Save the configuration \
         that is on standard output, and give it to `grindgate run --config`. Ctrl-C stops.",
        ports[0].display(),
        ports[1].display()
    )?;

    let mut ticks = tokio::time::interval(TICK);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        tokio::select! {
            () = &mut stopped => return Ok(()),
            _ = ticks.tick() => scan(&cell, &server, args.obey)?,
        }
    }
}

async fn listen(port: Option<u16>) -> anyhow::Result<TcpListener> {
    let bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port));
    match (bind(port.unwrap_or(STANDARD_PORT)).await, port) {
        (Ok(listener), _) => Ok(listener),
        (Err(_), None) => bind(0).await.context("cannot listen on 127.0.0.1"),
        (Err(error), Some(port)) => Err(anyhow::anyhow!(
            "cannot listen on port {port} ({error}). Choose another, or use --port 0."
        )),
    }
}

fn plug_in(cell: &Arc<Mutex<Cell>>) -> anyhow::Result<Emulator> {
    let cell = cell.clone();
    let volts = move |channel, time_s| {
        cell.lock().unwrap_or_else(PoisonError::into_inner).volts(channel, time_s)
    };
    Emulator::start(volts).context("cannot open a pseudo-terminal for the DAQ")
}

/// One scan of the PLC: inputs from the server, outputs to it.
fn scan(cell: &Mutex<Cell>, server: &Server, obey: bool) -> anyhow::Result<()> {
    let number = |name| match server.get(name) {
        Value::Number(number) => number,
        _ => f64::NAN,
    };
    let commands = Commands {
        override_pct: number("Advice.Override"),
        dwell_s: number("Advice.Dwell"),
        dress: number("Advice.DressRequest") == 1.0,
        heartbeat: number("Advice.Heartbeat"),
    };
    let (now_s, now) = (timeline_s(), SystemTime::now());
    let (changes, news) = {
        let mut cell = cell.lock().unwrap_or_else(PoisonError::into_inner);
        cell.advance(now_s);
        if obey {
            cell.obey(commands);
        }
        (cell.take_changes(), cell.take_news())
    };
    for change in changes {
        let age = Duration::try_from_secs_f64(now_s - change.time_s).unwrap_or_default();
        server.set(change.name, &change.value, now - age)?;
    }
    for line in news {
        writeln!(std::io::stderr(), "{line}")?;
    }
    Ok(())
}
