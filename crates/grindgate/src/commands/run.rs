//! `grindgate run`: the gateway.

use std::path::{Path, PathBuf};

use anyhow::Context;
use grindgate_board::Board;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};

use crate::runtime::{block_on_for, shutdown_signal};
use grindgate_gateway::Config;
use grindgate_gateway::Gateway;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration file. SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(&args.config, &crate::drivers::registry())?;
    block_on_for(config.machines.len(), async {
        let mut shutdown = std::pin::pin!(shutdown_signal());
        let mut hangup = signal(SignalKind::hangup()).context("cannot listen for SIGHUP")?;
        let listener = TcpListener::bind(&config.http.listen).await.map_err(|error| {
            anyhow::anyhow!(
                "cannot listen on {}: {error}. Stop what is using that address, such as another \
                 grindgate, or change `http.listen`.",
                config.http.listen
            )
        })?;
        let address = listener.local_addr()?;
        let board = Board::new(&config.id);
        let mut gateway = Gateway::start(config, board, listener).await?;
        tracing::info!("running; the page and /metrics are at http://{address}/");
        loop {
            tokio::select! {
                () = &mut shutdown => break,
                _ = hangup.recv() => match reload(&mut gateway, &args.config).await {
                    Ok(()) => tracing::info!("reloaded {}", args.config.display()),
                    Err(error) => tracing::error!("not reloaded; the running configuration stays: {error:#}"),
                },
            }
        }
        tracing::info!("stopping");
        gateway.stop().await
    })
}

async fn reload(gateway: &mut Gateway, file: &Path) -> anyhow::Result<()> {
    gateway.reload(Config::load(file, &crate::drivers::registry())?).await
}
