//! `grindgate simulate`: a virtual grinder behind an OPC UA server and two serial DAQs.

use std::io::Write;
use std::net::Ipv4Addr;
use std::path::PathBuf;

use anyhow::Context;
use grindgate_physics::grinder::GrinderSpec;
use grindgate_simulator::{Simulator, ready_made};
use tokio::net::TcpListener;

use crate::failure::bad_input;
use crate::runtime;

const STANDARD_PORT: u16 = 4840;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The OPC UA port on 127.0.0.1; 0 for any [default: 4840, or a free one if that is taken]
    #[arg(long)]
    port: Option<u16>,
    /// Follow the override, dwell and dress request that a gateway writes, as the shipped PLC program does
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
    let mut spec = match &args.grinder {
        Some(path) => grindgate_gateway::read_file(path)?,
        None => ready_made(args.short, args.obey),
    };
    spec.seed = args.seed.unwrap_or(spec.seed);
    spec.validate().map_err(bad_input)?;
    runtime::block_on(simulate(spec, &args))
}

async fn simulate(spec: GrinderSpec, args: &Args) -> anyhow::Result<()> {
    let mut stopped = std::pin::pin!(runtime::shutdown_signal());
    let mut simulator = Simulator::start(spec, listen(args.port).await?, args.obey)?;
    let mut stdout = std::io::stdout();
    stdout.write_all(simulator.configuration()?.as_bytes())?;
    stdout.flush()?;
    let [port, second_port] = simulator.ports().map(|port| port.display());
    writeln!(
        std::io::stderr(),
        "A simulated grinder is at {}, and its power on {port} and {second_port}. Save the \
         configuration that is on standard output, and give it to `grindgate run --config`. Ctrl-C \
         stops.",
        simulator.endpoint()
    )?;
    loop {
        tokio::select! {
            () = &mut stopped => return Ok(()),
            news = simulator.news() => writeln!(std::io::stderr(), "{}", news?.join("\n"))?,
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
