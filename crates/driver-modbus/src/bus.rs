//! The connection: one request at a time, each under a time-out.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::time::Duration;

use grindgate_driver::Fault;
use grindgate_driver::serial::SerialDevice;
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_modbus::client::{Client, Context, rtu, tcp};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Error, ExceptionCode, Request, Response, Slave};
use tokio_serial::{ClearBuffer, SerialPort, SerialPortBuilder};

use crate::address::Table;
use crate::blocks::Block;

const CONNECT: Duration = Duration::from_secs(3);
/// A unit that has missed this many answers in a row is silent.
const MISSES: u32 = 2;
/// Each request to a silent unit holds up the others for a time-out, so it is asked seldom.
const SILENT_REST: Duration = Duration::from_secs(5);

pub(crate) enum Endpoint {
    Tcp { server: String, rtu_frames: bool },
    Serial { device: SerialDevice, settings: SerialPortBuilder, frame_gap: Duration },
}

impl Endpoint {
    fn name(&self) -> String {
        match self {
            Self::Tcp { server, .. } => server.clone(),
            Self::Serial { device, .. } => device.path().display().to_string(),
        }
    }

    async fn open(&mut self) -> Result<Context, Fault> {
        match self {
            Self::Tcp { server, rtu_frames } => {
                let connected = timeout(CONNECT, TcpStream::connect(server.as_str())).await;
                let stream =
                    connected.unwrap_or(Err(ErrorKind::TimedOut.into())).map_err(|error| {
                        let fix =
                            "Check `endpoint`, and that the device is on with Modbus enabled.";
                        Fault::new(format!("cannot connect to {server}: {error}"), fix)
                    })?;
                // Without it the requests still go, only later.
                stream.set_nodelay(true).ok();
                Ok(if *rtu_frames { rtu::attach(stream) } else { tcp::attach(stream) })
            }
            Self::Serial { device, settings, .. } => {
                let port = device.open(settings.clone())?;
                port.clear(ClearBuffer::Input).map_err(|_| self.lost())?;
                Ok(rtu::attach(port))
            }
        }
    }

    fn lost(&self) -> Fault {
        let (what, fix) = match self {
            Self::Tcp { .. } => (
                "closed the connection",
                "If this repeats, check how many Modbus clients the device allows.",
            ),
            Self::Serial { .. } => (
                "was unplugged or has failed",
                "Check its cable; the port is reopened when it returns.",
            ),
        };
        Fault::new(format!("{} {what}", self.name()), fix)
    }
}

/// Why a request has no result, though the connection goes on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Failure {
    Refused(ExceptionCode),
    /// No answer in time, or one that does not match the request.
    Unanswered,
    /// The request was not sent.
    Skipped,
}

/// The outer error ends the connection.
pub(crate) type Outcome<T> = Result<Result<T, Failure>, Fault>;

struct Missing {
    misses: u32,
    rest_until: Instant,
}

pub(crate) struct Bus<'a> {
    endpoint: &'a mut Endpoint,
    timeout: Duration,
    /// Closed after a miss, so that a late answer is not taken for that to another request.
    context: Option<Context>,
    last_frame: Instant,
    /// The units whose last request went unanswered.
    missing: BTreeMap<u8, Missing>,
    pub(crate) has_answered: bool,
}

impl<'a> Bus<'a> {
    pub(crate) async fn open(endpoint: &'a mut Endpoint, timeout: Duration) -> Result<Self, Fault> {
        let context = Some(endpoint.open().await?);
        let (last_frame, missing) = (Instant::now(), BTreeMap::new());
        Ok(Self { endpoint, timeout, context, last_frame, missing, has_answered: false })
    }

    /// The block's registers, or its bits as 0 and 1: exactly as many as it has.
    pub(crate) async fn read(&mut self, block: &Block) -> Outcome<Vec<u16>> {
        let (start, count) = (block.start, block.count);
        let request = match block.table {
            Table::Coil => Request::ReadCoils(start, count),
            Table::Discrete => Request::ReadDiscreteInputs(start, count),
            Table::Input => Request::ReadInputRegisters(start, count),
            Table::Holding => Request::ReadHoldingRegisters(start, count),
        };
        let count = usize::from(count);
        let words = |response| match response {
            Response::ReadCoils(bits) | Response::ReadDiscreteInputs(bits) => {
                let whole = bits.len() == count.next_multiple_of(8);
                whole.then(|| bits.into_iter().take(count).map(u16::from).collect())
            }
            Response::ReadInputRegisters(words) | Response::ReadHoldingRegisters(words) => {
                Some(words).filter(|words| words.len() == count)
            }
            _ => None,
        };
        self.call(block.unit, request, || true, words).await
    }

    /// Sends the request if it is still `wanted` once the line is ready, and has `accept` judge
    /// the answer.
    pub(crate) async fn call<T>(
        &mut self,
        unit: u8,
        request: Request<'_>,
        wanted: impl FnOnce() -> bool,
        accept: impl FnOnce(Response) -> Option<T>,
    ) -> Outcome<T> {
        if let Some(missing) = self.missing.get(&unit) {
            if Instant::now() < missing.rest_until {
                return Ok(Err(Failure::Skipped));
            }
            self.context = None;
        }
        let context = match &mut self.context {
            Some(context) => context,
            None => self.context.insert(self.endpoint.open().await?),
        };
        if let Endpoint::Serial { frame_gap, .. } = self.endpoint {
            sleep_until(self.last_frame + *frame_gap).await;
        }
        if !wanted() {
            return Ok(Err(Failure::Skipped));
        }
        context.set_slave(Slave(unit));
        let answer = timeout(self.timeout, context.call(request)).await;
        self.last_frame = Instant::now();
        let result = match answer {
            Ok(Ok(Ok(response))) => accept(response).ok_or(Failure::Unanswered),
            // A gateway answers so on behalf of a unit that does not.
            Ok(Ok(Err(
                ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice,
            ))) => Err(Failure::Unanswered),
            Ok(Ok(Err(exception))) => Err(Failure::Refused(exception)),
            Ok(Err(Error::Transport(error))) if !is_garbled(&error) => {
                return Err(self.endpoint.lost());
            }
            Ok(Err(_)) | Err(_) => Err(Failure::Unanswered),
        };
        if matches!(result, Err(Failure::Unanswered)) {
            self.note_miss(unit);
        } else {
            self.note_answer(unit);
        }
        Ok(result)
    }

    fn note_miss(&mut self, unit: u8) {
        self.context = None;
        let misses = self.missing.get(&unit).map_or(1, |missing| missing.misses.saturating_add(1));
        // RTU answers carry no request id, so the unit is left alone while one may still come.
        let rest = if misses < MISSES { self.timeout } else { SILENT_REST.max(self.timeout) };
        self.missing.insert(unit, Missing { misses, rest_until: Instant::now() + rest });
    }

    fn note_answer(&mut self, unit: u8) {
        self.missing.remove(&unit);
        if !std::mem::replace(&mut self.has_answered, true)
            && let Endpoint::Serial { device, .. } = self.endpoint
        {
            device.remember();
        }
    }

    pub(crate) fn is_silent(&self, unit: u8) -> bool {
        self.missing.get(&unit).is_some_and(|missing| missing.misses >= MISSES)
    }

    /// Whether it answered the request before the one that it has just missed.
    pub(crate) fn missed_only_once(&self, unit: u8) -> bool {
        self.missing.get(&unit).is_some_and(|missing| missing.misses == 1)
    }

    /// What to tell the engineer when a unit does not answer.
    pub(crate) fn silence(&self, unit: u8) -> Fault {
        let (name, timeout_ms) = (self.endpoint.name(), self.timeout.as_millis());
        let fix = match self.endpoint {
            Endpoint::Tcp { .. } => "Check `unit`, or raise `timeout_ms`.",
            Endpoint::Serial { .. } => {
                "Check `unit`, `baud`, `parity` and the A and B wires, or raise `timeout_ms`."
            }
        };
        Fault::new(format!("unit {unit} at {name} gives no valid answer in {timeout_ms} ms"), fix)
    }
}

fn is_garbled(error: &std::io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof)
}

/// An exception, with what to do about it.
pub(crate) fn explain(exception: ExceptionCode) -> String {
    let fix = match exception {
        ExceptionCode::IllegalDataAddress => {
            "Check the number: addresses count from 0, so a manual's 40001 is `holding:0`."
        }
        ExceptionCode::IllegalFunction => {
            "Check the table: `holding` and `input` are easily mixed."
        }
        ExceptionCode::IllegalDataValue => "Check the type, and the range that the device allows.",
        _ => "Look the exception up in the device's manual.",
    };
    format!("the device answers with exception {} ({exception}). {fix}", u8::from(exception))
}
