//! `grindgate demo`: the whole gateway on simulated grinders, with no set-up.

mod broker;
mod port;

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use grindgate_board::{Board, Update};
use grindgate_core::{CycleRecord, Dress, DressBasis};
use serde_json::json;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

use crate::runtime::{block_on, shutdown_signal};
use grindgate_gateway::Config;
use grindgate_gateway::Document;
use grindgate_gateway::Gateway;

const GRINDERS: &str = include_str!("grinders.yaml");

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Stop after this many cycles, counted over all the grinders
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    cycles: Option<u64>,
    /// How many times faster than real time the grinders run
    #[arg(long, default_value_t = 5.0, value_parser = speed)]
    speed: f64,
    /// Where to serve the page and metrics. A taken port moves to a free one
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9470")]
    listen: SocketAddr,
    /// The embedded broker's port. A taken port moves to a free one
    #[arg(long, value_name = "PORT", default_value_t = 1883)]
    mqtt_port: u16,
    /// Keep the history here, not in a temporary folder
    #[arg(long, value_name = "DIR")]
    data_dir: Option<PathBuf>,
}

fn speed(text: &str) -> Result<f64, &'static str> {
    let speed = text.parse().ok().filter(|speed| (0.1..=1000.0).contains(speed));
    speed.ok_or("give a number from 0.1 to 1000")
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut temporary = None;
    let data_dir = match &args.data_dir {
        Some(chosen) => chosen.clone(),
        None => {
            let made = tempfile::Builder::new().prefix("grindgate-demo-").tempdir();
            let made =
                made.context("cannot make a temporary folder. Name one with `--data-dir`")?;
            temporary.insert(made).path().into()
        }
    };
    block_on(async {
        let shutdown = shutdown_signal();
        let listener = port::bind_or_move(args.listen).await?;
        let (address, mqtt_port) = (listener.local_addr()?, broker::start(args.mqtt_port).await?);
        let text = format!(
            "x-speed: &speed {}\n{GRINDERS}gateway: {}\nhttp: {}\nmqtt: {}\n",
            args.speed,
            json!({ "id": "demo", "data_dir": data_dir.to_string_lossy().replace("${", "$${") }),
            json!({ "listen": address }),
            json!({ "url": format!("mqtt://127.0.0.1:{mqtt_port}") }),
        );
        let config = Config::from_document(
            Document::from_text("demo".as_ref(), &text)?,
            &crate::drivers::registry(),
        )?;
        let board = Board::new(&config.id);
        let updates = board.subscribe();
        let gateway = Gateway::start(config, board, listener).await?;
        let shown = async {
            introduce(args.speed, address, mqtt_port)?;
            show_cycles(updates, args.cycles).await
        };
        let shown = tokio::select! {
            shown = shown => shown,
            () = shutdown => Ok(()),
        };
        gateway.stop().await?;
        Ok(shown?)
    })
}

fn introduce(speed: f64, address: SocketAddr, mqtt_port: u16) -> std::io::Result<()> {
    writeln!(
        std::io::stdout(),
        "Four simulated grinders, at {speed} times real time. Ctrl-C stops them.
bore-1 runs a fixed recipe; bore-2 follows the gateway's feed and dwell advice.
Tau climbs as their wheels dull, and at 0.92 s the gateway calls for dressing.
flat-1 is a surface grinder, and shaft-1 grinds three journals a part. Their cycles are learned.

  Page     http://{address}/
  Metrics  http://{address}/metrics
  MQTT     mosquitto_sub -h 127.0.0.1 -p {mqtt_port} -v -t 'grindgate/demo/+/cycle' -t 'grindgate/demo/+/recommendation/dress'

machine  cycle  time, s  tau, s  95 % interval   peak, kW  residual, um  dress"
    )
}

async fn show_cycles(mut updates: Receiver<Update>, limit: Option<u64>) -> std::io::Result<()> {
    let mut shown = 0;
    while limit.is_none_or(|limit| shown < limit) {
        match updates.recv().await {
            Ok(Update::Cycle(record)) => {
                writeln!(std::io::stdout(), "{}", row(&record))?;
                shown += 1;
            }
            Ok(_) | Err(RecvError::Lagged(_)) => {}
            Err(RecvError::Closed) => break,
        }
    }
    Ok(())
}

fn row(record: &CycleRecord) -> String {
    let m = &record.measured;
    let cell =
        |value: Option<f64>, places: usize| value.map_or("-".into(), |v| format!("{v:.places$}"));
    let reason = record.dress_reason.as_deref().unwrap_or_default();
    let dress = match record.dress {
        Dress::Ok if record.dress_basis == Some(DressBasis::None) => "unknown".into(),
        Dress::Ok => "ok".into(),
        Dress::Soon => "soon".into(),
        Dress::Now => format!("now: {reason}"),
    };
    format!(
        "{:<7} {:>6} {:>8.2} {:>7}  {:>5} to {:<5} {:>9} {:>13}  {dress}{}",
        record.machine,
        record.cycle,
        m.duration_s,
        cell(m.tau_s, 3),
        cell(m.tau_low_s, 3),
        cell(m.tau_high_s, 3),
        cell(m.peak_kw, 2),
        cell(m.residual_um, 2),
        remarks(record),
    )
}

/// What sets a cycle apart from a plain plunge.
fn remarks(record: &CycleRecord) -> String {
    let several = record.features.filter(|count| *count > 1);
    let remarks = [
        record.feature.zip(several).map(|(feature, count)| format!("feature {feature} of {count}")),
        record.measured.strokes.map(|strokes| format!("{strokes} strokes")),
        record.off_signature_s.map(|time_s| format!("left its usual band at {time_s:.1} s")),
    ];
    remarks.into_iter().flatten().map(|remark| format!(" ({remark})")).collect()
}
