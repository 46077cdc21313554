//! `grindgate demo`: the whole gateway on simulated grinders, with no set-up.

mod broker;
mod port;

use std::io::Write;
use std::net::SocketAddr;
use std::path::PathBuf;

use anyhow::Context;
use grindgate_board::{Board, Update};
use grindgate_core::{CycleRecord, Dress, DressBasis};
use grindgate_driver::Registry;
use grindgate_gateway::{Config, Gateway};
use serde_json::json;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::RecvError;

use crate::runtime::{block_on, shutdown_signal};
use crate::table::{Align, Layout};

const GRINDERS: &str = include_str!("grinders.yaml");
/// Each column is as wide as its heading.
const COLUMNS: [(&str, Align); 8] = [
    ("machine", Align::Left),
    ("cycle", Align::Right),
    ("time, s", Align::Right),
    ("tau, s", Align::Right),
    ("95 % interval ", Align::Left),
    ("peak, kW", Align::Right),
    ("residual, um", Align::Right),
    ("dress", Align::Left),
];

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

pub(crate) fn run(args: Args, drivers: &Registry) -> anyhow::Result<()> {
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
        let config = Config::from_text("demo".as_ref(), &text, drivers)?;
        let board = Board::new(config.id());
        let updates = board.subscribe();
        let gateway = Gateway::start(config, board, listener).await?;
        let shown = async {
            introduce(args.speed, address, mqtt_port)?;
            show_cycles(updates, args.cycles).await
        };
        let end = async {
            tokio::select! {
                shown = shown => shown,
                () = shutdown => Ok(()),
            }
        };
        Ok(gateway.run_until(end, None).await??)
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

{}",
        line(COLUMNS.map(|(heading, _)| heading.into()))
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
    let dress: String = match record.dress {
        Dress::Ok if record.dress_basis == Some(DressBasis::None) => "unknown".into(),
        Dress::Ok => "ok".into(),
        Dress::Soon => "soon".into(),
        Dress::Now => format!("now: {reason}"),
    };
    line([
        record.machine.clone(),
        record.cycle.to_string(),
        cell(Some(m.duration_s), 2),
        cell(m.tau_s, 3),
        format!("{:>5} to {}", cell(m.tau_low_s, 3), cell(m.tau_high_s, 3)),
        cell(m.peak_kw, 2),
        cell(m.residual_um, 2),
        dress + &remarks(record),
    ])
}

fn line(cells: [String; COLUMNS.len()]) -> String {
    Layout::fixed(COLUMNS.map(|(heading, align)| (align, heading.len()))).line(&cells)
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
