//! Writes one value and reads it back.

use grindgate_driver::{Fault, Value, WriteRequest};
use tokio_modbus::{ExceptionCode, Request, Response};

use crate::address::{Address, Table};
use crate::blocks::Block;
use crate::bus::{Bus, Failure, Outcome, explain};

/// Answers the request. A write is never repeated after a time-out, when it might be stale.
pub(crate) async fn serve(
    bus: &mut Bus<'_>,
    allowed: &[Address],
    request: WriteRequest,
) -> Result<(), Fault> {
    let result = match allowed.get(request.address) {
        Some(address) => write(bus, address, &request).await?,
        None => Err("that is not one of the addresses listed for writing".into()),
    };
    // The asker may have given up.
    request.reply.send(result).ok();
    Ok(())
}

async fn write(
    bus: &mut Bus<'_>,
    address: &Address,
    request: &WriteRequest,
) -> Result<Result<f64, String>, Fault> {
    let text = &address.text;
    let Some(words) = address.format.encode(request.value) else {
        let value = request.value;
        return Ok(Err(format!("{value} does not fit `{text}`. Use a wider type or a scale.")));
    };
    let (step, read) = match send(bus, address, &words, request).await? {
        Ok(()) => ("read back", bus.read(&Block::of(address, 0)).await?),
        Err(failure) => ("write", Err(failure)),
    };
    let read = match read.map(|words| address.format.decode(&words)) {
        Ok(Value::Number(number)) => Ok(number),
        Ok(_) => Err("it holds no number.".into()),
        Err(Failure::Refused(exception)) => Err(explain(exception)),
        Err(Failure::Unanswered | Failure::Skipped) => Err(bus.silence(address.unit).to_string()),
    };
    Ok(read.map_err(|why| format!("cannot {step} `{text}`: {why}")))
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
    let wanted = || !request.reply.is_closed();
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
