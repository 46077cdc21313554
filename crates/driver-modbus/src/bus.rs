//! The connection: one request at a time, each under a time-out.

use std::collections::BTreeMap;
use std::io::ErrorKind;
use std::time::Duration;

use grindgate_driver::Fault;
use tokio::time::{Instant, sleep_until, timeout};
use tokio_modbus::client::{Client, Context};
use tokio_modbus::slave::SlaveContext;
use tokio_modbus::{Error, ExceptionCode, ProtocolError, Request, Response, Slave};

use crate::address::Table;
use crate::blocks::Block;
use crate::endpoint::Endpoint;

/// Each request to a silent unit holds up the others for a time-out, so it is asked seldom.
const SILENT_REST: Duration = Duration::from_secs(5);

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
    since: Instant,
    /// It has missed again, a time-out or more after the first miss.
    is_silent: bool,
    rest_until: Instant,
    /// The other unit id that its last answer carried.
    answered_as: Option<u8>,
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
        let answered_as = match &answer {
            Ok(Err(Error::Protocol(error))) => answering_unit(error).filter(|other| *other != unit),
            _ => None,
        };
        let result = match answer {
            Ok(Ok(Ok(response))) => accept(response).ok_or(Failure::Unanswered),
            // A gateway answers so on behalf of a unit that does not.
            Ok(Ok(Err(
                ExceptionCode::GatewayPathUnavailable | ExceptionCode::GatewayTargetDevice,
            ))) => Err(Failure::Unanswered),
            Ok(Ok(Err(exception))) => Err(Failure::Refused(exception)),
            Ok(Err(Error::Transport(error))) if !is_miss(&error) => {
                return Err(self.endpoint.lost());
            }
            Ok(Err(_)) | Err(_) => Err(Failure::Unanswered),
        };
        if matches!(result, Err(Failure::Unanswered)) {
            self.note_miss(unit, answered_as);
        } else {
            self.note_answer(unit);
        }
        Ok(result)
    }

    fn note_miss(&mut self, unit: u8, answered_as: Option<u8>) {
        self.context = None;
        let now = Instant::now();
        let earlier = self.missing.get(&unit);
        let misses = earlier.map_or(1, |missing| missing.misses.saturating_add(1));
        let since = earlier.map_or(now, |missing| missing.since);
        let is_silent = now - since >= self.timeout;
        let rest = match is_silent {
            true => SILENT_REST.max(self.timeout),
            false if self.may_ask_again() => Duration::ZERO,
            // An RTU answer may still come, and would be taken for the next request's.
            false => self.timeout,
        };
        let missing = Missing { misses, since, is_silent, rest_until: now + rest, answered_as };
        self.missing.insert(unit, missing);
    }

    fn note_answer(&mut self, unit: u8) {
        self.missing.remove(&unit);
        if !std::mem::replace(&mut self.has_answered, true)
            && let Endpoint::Serial { device, .. } = self.endpoint
        {
            device.remember();
        }
    }

    /// Whether a request that went unanswered may be followed by another at once.
    pub(crate) fn may_ask_again(&self) -> bool {
        self.endpoint.numbers_requests()
    }

    /// How long one lost answer holds everything up, where the next request can follow at once.
    pub(crate) fn cost_of_a_miss(&self) -> Duration {
        if self.may_ask_again() { self.timeout } else { Duration::ZERO }
    }

    pub(crate) fn is_silent(&self, unit: u8) -> bool {
        self.missing.get(&unit).is_some_and(|missing| missing.is_silent)
    }

    /// Whether it answered the request before the one that it has just missed.
    pub(crate) fn missed_only_once(&self, unit: u8) -> bool {
        self.missing.get(&unit).is_some_and(|missing| missing.misses == 1)
    }

    /// What to tell the engineer when a unit does not answer.
    pub(crate) fn silence(&self, unit: u8) -> Fault {
        let (name, timeout_ms) = (self.endpoint.name(), self.timeout.as_millis());
        if let Some(other) = self.missing.get(&unit).and_then(|missing| missing.answered_as) {
            return Fault::new(
                format!("a request to unit {unit} at {name} is answered by unit {other}"),
                format!("If that is the right device, set `unit: {other}`."),
            );
        }
        let fix = match self.endpoint {
            Endpoint::Tcp { .. } => "Check `unit`, or raise `timeout_ms`.",
            Endpoint::Serial { .. } => {
                "Check `unit`, `baud`, `parity` and the A and B wires, or raise `timeout_ms`."
            }
        };
        Fault::new(format!("unit {unit} at {name} gives no valid answer in {timeout_ms} ms"), fix)
    }
}

/// The unit id of an answer that does not match its request. The library gives it only as text,
/// which ends like `unit_id: 7 }` for TCP and `slave_id: 7 }` for RTU.
fn answering_unit(error: &ProtocolError) -> Option<u8> {
    let ProtocolError::HeaderMismatch { message, .. } = error else { return None };
    message.rsplit_once("_id: ")?.1.trim_end_matches([' ', '}']).parse().ok()
}

/// The answer is garbled, or the request never got through. The device has not hung up.
fn is_miss(error: &std::io::Error) -> bool {
    matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof | ErrorKind::TimedOut)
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
