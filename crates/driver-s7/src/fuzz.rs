//! What must hold for any input to the parsers. Each function panics if it does not.

use grindgate_driver::{Rounding, Value};

use crate::address::Address;
use crate::iso::{self, Frame};
use crate::pdu::{self, ANSWER_BYTES, Reply};
use crate::plan::Plan;

/// Lines of text are refused with a fix, or give addresses that are each read once, in requests and
/// answers that fit. The first byte chooses the size of message, and which items are refused.
pub fn addresses(bytes: &[u8]) {
    let Some((&choice, text)) = bytes.split_first() else { return };
    let mut addresses = Vec::new();
    for line in String::from_utf8_lossy(text).lines() {
        match Address::parse(line) {
            Ok(address) => addresses.push(address),
            Err(problem) => assert!(!problem.cause.is_empty() && problem.fix.ends_with('.')),
        }
    }
    let size = [64, 113, 240, pdu::LARGEST][usize::from(choice % 4)];
    let memory: Vec<u8> = bytes.iter().copied().cycle().take(size).collect();
    let (mut plan, mut handed) = (Plan::new(&addresses, size), vec![0; addresses.len()]);
    while !plan.is_done() {
        let mut request = Vec::new();
        pdu::read(1, plan.request(), &mut request);
        let data: usize = plan.request().map(|item| ANSWER_BYTES.1 + item.bytes).sum();
        assert!(data > 0 && request.len() <= size && ANSWER_BYTES.0 + data <= size);
        let answer = plan.request().map(|item| match item.bytes > usize::from(choice) {
            true => Err(5),
            false => Ok(&memory[..item.bytes]),
        });
        plan.take(&addresses, answer.collect(), |index, read| {
            handed[index] += 1;
            read.into_iter().for_each(|bytes| decodes(&addresses[index], bytes));
        });
    }
    assert!(handed.iter().all(|times| *times == 1));
}

fn decodes(address: &Address, bytes: &[u8]) {
    if let Ok(Value::Number(number)) = address.format.decode(bytes) {
        assert!(number.is_finite());
        if let Ok((data, stored)) = address.format.encode(number, Rounding::Up) {
            assert!(data.len() == address.format.bytes() && stored.is_finite());
        }
    }
}

/// Frames are refused, or give values for just the addresses that were asked for.
pub fn replies(mut bytes: &[u8]) {
    let texts = ["DB1,REAL0", "DB1,X4.1", "DB2,S0.5", "DB3,WSTRING0.2", "MB0", "IW0"];
    let addresses: Vec<_> = texts.into_iter().flat_map(Address::parse).collect();
    while let Some(Ok(length)) = bytes.first_chunk().map(iso::length)
        && let Some(frame) = bytes.split_off(..length)
    {
        let message = match iso::parse(frame) {
            Ok(Frame::Data { fragment, .. }) => fragment,
            Ok(Frame::Confirm { payload }) => return assert!((125..=1021).contains(&payload)),
            Ok(Frame::Disconnect) | Err(_) => return,
        };
        let Ok(Some(reply)) = Reply::parse(message, 1) else { continue };
        let mut plan = Plan::new(&addresses, reply.size().unwrap_or(240));
        let is_write = reply.written().is_ok();
        if let Ok(answer) = reply.read(plan.request()) {
            assert!(!is_write && reply.error == 0);
            plan.take(&addresses, answer, |index, read| match read {
                Ok(bytes) => decodes(&addresses[index], bytes),
                Err(code) => assert!(pdu::explain(code, addresses[index].area).ends_with('.')),
            });
        }
    }
}
