//! Gives the cell its OPC UA server, its DAQs and its clock.

use std::io;
use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, SystemTime};

use grindgate_driver::{Value, timeline_s};
use grindgate_driver_daq::emulator::Emulator;
use grindgate_driver_opcua::server::{Kind, Server};
use grindgate_physics::grinder::GrinderSpec;
use tokio::net::TcpListener;
use tokio::time::{Interval, MissedTickBehavior};

use crate::cell::{Cell, READINGS};
use crate::configuration::{self, NAMESPACE};
use crate::plc::Commands;

const TICK: Duration = Duration::from_millis(5);
const INPUTS: [(&str, Kind); 4] = [
    ("Advice.Override", Kind::Int16),
    ("Advice.Dwell", Kind::Double),
    ("Advice.DressRequest", Kind::Boolean),
    ("Advice.Heartbeat", Kind::Int16),
];

/// A running simulation. Dropping it stops it.
pub struct Simulator {
    spec: GrinderSpec,
    obeys: bool,
    endpoint: String,
    server: Server,
    cell: Arc<Mutex<Cell>>,
    /// A serial port has one reader, so `record` beside `run` needs a second.
    daqs: [Emulator; 2],
    ticks: Interval,
}

impl Simulator {
    /// Starts on the current tokio runtime. If it `obeys`, its PLC follows what a gateway writes.
    pub fn start(spec: GrinderSpec, listener: TcpListener, obeys: bool) -> io::Result<Self> {
        let endpoint = format!("opc.tcp://{}", listener.local_addr()?);
        let server = Server::start(listener, NAMESPACE, "Grinder")?;
        READINGS.iter().for_each(|(name, kind, _)| server.add(name, *kind, false));
        INPUTS.iter().for_each(|(name, kind)| server.add(name, *kind, true));
        server.set("Advice.Override", &Value::Number(100.0), SystemTime::now())?;
        let cell = Cell::new(spec.clone(), timeline_s()).map_err(io::Error::other)?;
        let cell = Arc::new(Mutex::new(cell));
        let daqs = [plug_in(&cell)?, plug_in(&cell)?];
        let mut ticks = tokio::time::interval(TICK);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        Ok(Self { spec, obeys, endpoint, server, cell, daqs, ticks })
    }

    pub fn endpoint(&self) -> &str {
        &self.endpoint
    }

    /// The serial ports of its two DAQs.
    pub fn ports(&self) -> [&Path; 2] {
        self.daqs.each_ref().map(Emulator::port)
    }

    /// A gateway's configuration for it, as YAML.
    pub fn configuration(&self) -> io::Result<String> {
        configuration::write(&self.spec, &self.endpoint, self.ports(), self.obeys)
            .map_err(io::Error::other)
    }

    /// Runs until there are lines for the operator, such as a part's truth. It is safe to cancel.
    pub async fn news(&mut self) -> io::Result<Vec<String>> {
        loop {
            self.ticks.tick().await;
            let news = self.exchange()?;
            if !news.is_empty() {
                return Ok(news);
            }
        }
    }

    /// Takes the PLC's inputs from the server, and gives it the outputs.
    fn exchange(&self) -> io::Result<Vec<String>> {
        let [override_pct, dwell_s, dress, heartbeat] =
            INPUTS.map(|(name, _)| match self.server.get(name) {
                Value::Number(number) => number,
                _ => f64::NAN,
            });
        let (now_s, now) = (timeline_s(), SystemTime::now());
        let (changes, news) = {
            let mut cell = self.cell.lock().unwrap_or_else(PoisonError::into_inner);
            cell.advance(now_s);
            if self.obeys {
                cell.obey(Commands { override_pct, dwell_s, dress: dress == 1.0, heartbeat });
            }
            (cell.take_changes(), cell.take_news())
        };
        for change in changes {
            let age = Duration::try_from_secs_f64(now_s - change.time_s).unwrap_or_default();
            self.server.set(change.name, &change.value, now - age)?;
        }
        Ok(news)
    }
}

fn plug_in(cell: &Arc<Mutex<Cell>>) -> io::Result<Emulator> {
    let cell = cell.clone();
    let volts = move |channel, time_s| {
        cell.lock().unwrap_or_else(PoisonError::into_inner).volts(channel, time_s)
    };
    Emulator::start(volts).map_err(|error| {
        io::Error::other(format!("cannot open a pseudo-terminal for the DAQ: {error}"))
    })
}
