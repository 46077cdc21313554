//! The demo's embedded MQTT broker. It keeps messages in memory only, so it is no broker for a plant.

use std::net::{Ipv4Addr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, bail};
use serde_json::json;
use tokio::net::TcpStream;

use super::port::bind_or_move;

/// Starts it on loopback and returns its port. Its threads end with the process.
pub(super) async fn start(preferred_port: u16) -> anyhow::Result<u16> {
    // The broker can neither take a listener nor report a taken port, so one is found for it.
    let address = bind_or_move(SocketAddr::from((Ipv4Addr::LOCALHOST, preferred_port)))
        .await?
        .local_addr()?;
    let config = serde_json::from_value(json!({
        "id": 0,
        "router": {
            "max_connections": 64,
            "max_outgoing_packet_count": 200,
            "max_segment_size": 1 << 20,
            "max_segment_count": 4,
        },
        "v4": { "demo": {
            "name": "demo",
            "listen": address,
            "next_connection_delay_ms": 1,
            "connections": {
                "connection_timeout_ms": 5000,
                "max_payload_size": 1 << 20,
                "max_inflight_count": 100,
                "dynamic_filters": true,
            },
        } },
    }))?;
    let thread = std::thread::Builder::new()
        .name("broker".into())
        .spawn(move || rumqttd::Broker::new(config).start().is_ok())
        .context("cannot start the demo's broker")?;
    while TcpStream::connect(address).await.is_err() {
        if thread.is_finished() {
            bail!("the demo's broker could not listen on {address}. Try another `--mqtt-port`.");
        }
        tokio::time::sleep(Duration::from_millis(10)).await;
    }
    Ok(address.port())
}
