//! A Modbus device written from the specification, which can misbehave.

use std::collections::BTreeMap;
use std::io::ErrorKind::ConnectionReset;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use serde_json::{Value as Json, json};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpListener;
use tokio::task::{JoinHandle, JoinSet};
use tokio::time::Instant;
use tokio_serial::{SerialPort, SerialStream};

use super::reader::Reader;

#[derive(Clone, Copy, Debug)]
pub(super) enum Mishap {
    Late(Duration),
    Short,
    Corrupt,
    Busy,
    HangUp,
    /// The request is carried out, and its answer is lost.
    Lost,
}

/// All four tables share the cells; a bit is set when its cell is not 0.
#[derive(Default)]
pub(super) struct State {
    pub(super) cells: BTreeMap<u16, u16>,
    /// Each request's function, start, and count or value.
    pub(super) requests: Vec<(u8, u16, u16)>,
    pub(super) silent_units: Vec<u8>,
    pub(super) unknown_functions: Vec<u8>,
    pub(super) ignores_writes: bool,
    /// How long a write takes to show, and those that have yet to.
    pub(super) write_delay: Duration,
    on_their_way: Vec<(Instant, u16, u16)>,
    pub(super) answers_as: Option<u8>,
    /// Connections that the driver ended with a reset, which discards what is unsent.
    pub(super) resets: u32,
    pub(super) sends_no_exceptions: bool,
    /// Befalls the next request for this register.
    pub(super) mishap: Option<(u16, Mishap)>,
}

impl State {
    fn answer(&mut self, pdu: &[u8]) -> Result<Vec<u8>, u8> {
        let word = |at: usize| u16::from_be_bytes([pdu[at], pdu[at + 1]]);
        let (function, start, count) = (pdu[0], word(1), word(3));
        self.requests.push((function, start, count));
        let shown = self.on_their_way.extract_if(.., |(shows, ..)| *shows <= Instant::now());
        self.cells.extend(shown.map(|(_, at, value)| (at, value)));
        let written: Vec<u16> = match function {
            _ if self.unknown_functions.contains(&function) => return Err(1),
            1..=4 => return self.read(function, start, count),
            5 => vec![u16::from(count == 0xFF00)],
            6 => vec![count],
            15 => vec![u16::from(pdu[6] & 1)],
            _ => (0..usize::from(count)).map(|at| word(6 + 2 * at)).collect(),
        };
        for (at, value) in (start..).zip(written).filter(|_| !self.ignores_writes) {
            self.cells.get(&at).ok_or(2)?;
            self.on_their_way.push((Instant::now() + self.write_delay, at, value));
        }
        Ok(pdu[..5].into())
    }

    fn read(&self, function: u8, start: u16, count: u16) -> Result<Vec<u8>, u8> {
        let cells = (start..start + count).map(|at| self.cells.get(&at).copied());
        let cells: Vec<u16> = cells.collect::<Option<_>>().ok_or(2)?;
        let pack =
            |bits: &[u16]| bits.iter().rev().fold(0, |byte, &b| byte << 1 | u8::from(b != 0));
        let data: Vec<u8> = match function {
            1 | 2 => cells.chunks(8).map(pack).collect(),
            _ => cells.iter().flat_map(|cell| cell.to_be_bytes()).collect(),
        };
        Ok([&[function, data.len() as u8], &data[..]].concat())
    }
}

fn crc(bytes: &[u8]) -> [u8; 2] {
    let shift = |crc: u16, _| crc >> 1 ^ (0xA001 * (crc & 1));
    bytes.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift)).to_le_bytes()
}

async fn serve(
    mut wire: impl AsyncRead + AsyncWrite + Unpin,
    rtu: bool,
    state: Arc<Mutex<State>>,
) -> std::io::Result<()> {
    loop {
        let mut header = vec![0; if rtu { 0 } else { 6 }];
        wire.read_exact(&mut header).await?;
        let mut request = vec![0; 6];
        wire.read_exact(&mut request).await?;
        if request[1] >= 15 {
            request.push(wire.read_u8().await?);
            request.resize(7 + usize::from(request[6]), 0);
            wire.read_exact(&mut request[7..]).await?;
        }
        if rtu {
            assert_eq!(wire.read_u16().await?.to_be_bytes(), crc(&request));
        }
        let (answer, mishap) = {
            let mut state = state.lock().unwrap();
            if state.silent_units.contains(&request[0]) {
                continue;
            }
            let mishap = state.mishap.take_if(|(at, _)| at.to_be_bytes() == request[2..4]);
            let answer = state.answer(&request[1..]);
            if answer.is_err() && state.sends_no_exceptions {
                continue;
            }
            request[0] = state.answers_as.unwrap_or(request[0]);
            (answer, mishap.map(|(_, mishap)| mishap))
        };
        let mut frame = match (answer, mishap) {
            (_, Some(Mishap::HangUp)) => return Ok(()),
            (_, Some(Mishap::Lost)) => continue,
            (_, Some(Mishap::Short)) => vec![request[0], request[1], 2, 0xBA, 0xD0],
            (_, Some(Mishap::Busy)) => vec![request[0], request[1] | 0x80, 6],
            (Err(exception), _) => vec![request[0], request[1] | 0x80, exception],
            (Ok(pdu), _) => [&request[..1], &pdu].concat(),
        };
        if rtu {
            frame.extend(crc(&frame));
        } else {
            frame = [&header[..4], &(frame.len() as u16).to_be_bytes(), &frame].concat();
        }
        match mishap {
            Some(Mishap::Late(delay)) => tokio::time::sleep(delay).await,
            // A data byte under the CRC, or TCP's protocol id.
            Some(Mishap::Corrupt) => frame[3] ^= 0x55,
            _ => {}
        }
        wire.write_all(&frame).await?;
    }
}

pub(super) struct Device {
    pub(super) endpoint: String,
    state: Arc<Mutex<State>>,
    task: JoinHandle<()>,
}

impl Device {
    /// `scheme` is `tcp`, `rtu+tcp` or `rtu`, the last on a pty.
    pub(super) async fn start(scheme: &str, cells: &[(u16, u16)]) -> Self {
        let cells = cells.iter().copied().collect();
        let state = Arc::new(Mutex::new(State { cells, ..State::default() }));
        let served = state.clone();
        if scheme == "rtu" {
            let (master, slave) = SerialStream::pair().unwrap();
            let endpoint = format!("rtu://{}", slave.name().unwrap());
            let task = tokio::spawn(async move {
                let _held_open = slave;
                serve(master, true, served).await.ok();
            });
            return Self { endpoint, state, task };
        }
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let endpoint = format!("{scheme}://{}", listener.local_addr().unwrap());
        let rtu = scheme != "tcp";
        let task = tokio::spawn(async move {
            let mut clients = JoinSet::new();
            while let Ok((client, _)) = listener.accept().await {
                let state = served.clone();
                clients.spawn(async move {
                    let ended = serve(client, rtu, state.clone()).await.map_err(|e| e.kind());
                    state.lock().unwrap().resets += u32::from(ended == Err(ConnectionReset));
                });
            }
        });
        Self { endpoint, state, task }
    }

    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(super) fn read(&self, mut settings: Json, reads: &[&str], writes: &[&str]) -> Reader {
        settings["endpoint"] = json!(self.endpoint);
        Reader::start(settings, reads, writes)
    }
}

impl Drop for Device {
    fn drop(&mut self) {
        self.task.abort();
    }
}
