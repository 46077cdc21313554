//! `grindgate run`: the gateway.

use std::path::PathBuf;

use grindgate_board::Board;
use grindgate_driver::Registry;
use grindgate_gateway::{Config, Gateway, Reloads};
use tokio::net::TcpListener;

use crate::runtime::{block_on_with, shutdown_signal};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration file. `grindgate reload` or SIGHUP reads it again
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
}

pub(crate) fn run(args: Args, drivers: &Registry) -> anyhow::Result<()> {
    let config = Config::load(&args.config, drivers)?;
    block_on_with(config.workers(), async {
        let shutdown = shutdown_signal();
        let reloads = Reloads::on_hangup(&args.config, drivers)?;
        let listener = TcpListener::bind(config.listen()).await.map_err(|error| {
            anyhow::anyhow!(
                "cannot listen on {}: {error}. Stop what is using that address, such as another \
                 grindgate, or change `http.listen`.",
                config.listen()
            )
        })?;
        let address = listener.local_addr()?;
        let board = Board::new(config.id());
        let gateway = Gateway::start(config, board, listener).await?;
        tracing::info!("running; the page and /metrics are at http://{address}/");
        gateway.run_until(shutdown, Some(reloads)).await
    })
}
