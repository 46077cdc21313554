//! Writes values, and reads them back.

use grindgate_driver::poll::Answer;
use grindgate_driver::{Fault, Rounding, Value, WriteRequest};
use tokio_modbus::{ExceptionCode, Request, Response};

use crate::address::{Address, Table};
use crate::blocks::Block;
use crate::bus::{Bus, Failure, Outcome, explain};

/// Gives what the address should now hold.
pub(crate) async fn write(
    bus: &mut Bus<'_>,
    address: &Address,
    request: &WriteRequest,
) -> Result<Answer, Fault> {
    let (words, stored) = match encode(address, request.value, request.rounding) {
        Ok(encoded) => encoded,
        Err(why) => return Ok(Err(why)),
    };
    let mut sent = send(bus, address, &words, request).await?;
    if sent == Err(Failure::Unanswered) && bus.may_ask_again() {
        sent = send(bus, address, &words, request).await?;
    }
    Ok(sent.map(|()| stored).map_err(|failure| failed("write", address, failure, bus)))
}

pub(crate) async fn read_back(bus: &mut Bus<'_>, address: &Address) -> Result<Answer, Fault> {
    Ok(match bus.read(&Block::of(address, 0)).await? {
        Ok(words) => number(address, &words),
        Err(failure) => Err(failed("read back", address, failure, bus)),
    })
}

/// The registers for a value, and what they stand for.
pub(crate) fn encode(
    address: &Address,
    value: f64,
    rounding: Rounding,
) -> Result<(Vec<u16>, f64), String> {
    let words = address.format.encode(value, rounding).ok_or_else(|| {
        format!("{value} does not fit `{}`. Use a wider type or a scale.", address.text)
    })?;
    number(address, &words).map(|stored| (words, stored))
}

fn number(address: &Address, words: &[u16]) -> Result<f64, String> {
    match address.format.decode(words) {
        Value::Number(number) => Ok(number),
        _ => Err(format!("`{}` holds no number.", address.text)),
    }
}

fn failed(step: &str, address: &Address, failure: Failure, bus: &Bus<'_>) -> String {
    let why = match failure {
        Failure::Refused(exception) => explain(exception),
        Failure::Unanswered | Failure::Skipped => bus.silence(address.unit).to_string(),
    };
    format!("cannot {step} `{}`: {why}", address.text)
}

async fn send(
    bus: &mut Bus<'_>,
    address: &Address,
    words: &[u16],
    request: &WriteRequest,
) -> Outcome<()> {
    let start = address.start;
    let (single, multiple) = match (address.table, words) {
        (Table::Coil, &[bit]) => (
            Some(Request::WriteSingleCoil(start, bit != 0)),
            Request::WriteMultipleCoils(start, vec![bit != 0].into()),
        ),
        (_, words) => (
            (words.len() == 1).then(|| Request::WriteSingleRegister(start, words[0])),
            Request::WriteMultipleRegisters(start, words.into()),
        ),
    };
    let wanted = || request.is_wanted();
    let confirmed = |response| match response {
        Response::WriteSingleCoil(at, _)
        | Response::WriteMultipleCoils(at, _)
        | Response::WriteSingleRegister(at, _)
        | Response::WriteMultipleRegisters(at, _) => (at == start).then_some(()),
        _ => None,
    };
    // Some devices know only the functions for one item, and others only those for several.
    if let Some(single) = single {
        let outcome = bus.call(address.unit, single, wanted, confirmed).await?;
        if outcome != Err(Failure::Refused(ExceptionCode::IllegalFunction)) {
            return Ok(outcome);
        }
    }
    bus.call(address.unit, multiple, wanted, confirmed).await
}
