//! `grindgate health`: a health check for an image that has no other program in it.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, TcpStream, ToSocketAddrs};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{anyhow, ensure};
use grindgate_web::HttpConfig;

use crate::failure::bad_input;

const TIMEOUT: Duration = Duration::from_secs(3);

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The gateway's configuration file, for its `http.listen`
    #[arg(long, value_name = "FILE", conflicts_with = "listen")]
    config: Option<PathBuf>,
    /// The address that the gateway listens on [default: 127.0.0.1:9470]
    #[arg(long, value_name = "ADDRESS")]
    listen: Option<String>,
    /// Ask whether the sources and the broker are connected too
    #[arg(long)]
    ready: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let configured =
        args.config.as_deref().map(grindgate_gateway::load_listen).transpose()?.flatten();
    let listen = args.listen.or(configured).unwrap_or_else(|| HttpConfig::default().listen);
    let resolved = listen.to_socket_addrs().ok().and_then(|mut found| found.next());
    let mut address = resolved.ok_or_else(|| {
        bad_input(format!("{listen:?} is not an address. Write it as 127.0.0.1:9470."))
    })?;
    if address.ip().is_unspecified() {
        address.set_ip(if address.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    let reply = get(address, if args.ready { "/readyz" } else { "/healthz" }).map_err(|error| {
        anyhow!(
            "no gateway answers at {address}: {error}. Check that it runs, and its `http.listen`."
        )
    })?;
    let (head, body) = reply.split_once("\r\n\r\n").unwrap_or((&reply, ""));
    ensure!(
        head.split(' ').nth(1) == Some("200"),
        "the gateway at {address} is not well: {}",
        body.trim()
    );
    Ok(writeln!(std::io::stdout(), "{}", body.trim())?)
}

fn get(address: SocketAddr, path: &str) -> std::io::Result<String> {
    let mut stream = TcpStream::connect_timeout(&address, TIMEOUT)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {address}\r\n\r\n").as_bytes())?;
    let mut reply = Vec::new();
    stream.take(64 * 1024).read_to_end(&mut reply)?;
    Ok(String::from_utf8_lossy(&reply).into())
}
