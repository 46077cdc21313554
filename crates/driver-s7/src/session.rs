//! The exchanges with a PLC, one job at a time.

use std::iter::once;

use grindgate_driver::poll::{Answer, Garbled, Mishap, Readings, Session, Wire};
use grindgate_driver::{Fault, Rounding, Value};

use crate::address::Address;
use crate::format::{Format, bits};
use crate::iso::{self, Frame, Tsaps};
use crate::pdu::{self, Reply, explain};
use crate::plan::{Plan, item};

const PUT_GET_FIX: &str = "In TIA Portal, open the CPU's \"Protection & Security\", tick \"Permit \
                           access with PUT/GET communication from remote partner\", and download \
                           the hardware configuration.";

#[derive(Clone)]
pub(crate) struct S7 {
    tsaps: Tsaps,
    reads: Vec<Address>,
    writes: Vec<Address>,
    plan: Plan,
    jobs: Jobs,
}

impl S7 {
    pub(crate) fn new(tsaps: Tsaps, reads: Vec<Address>, writes: Vec<Address>) -> Self {
        Self { tsaps, reads, writes, plan: Plan::default(), jobs: Jobs::default() }
    }

    async fn handshake(&mut self, wire: &mut Wire) -> Result<usize, Mishap> {
        wire.send(&iso::connect(self.tsaps)).await?;
        let Frame::Confirm { payload } = iso::parse(wire.receive(iso::length).await?)? else {
            return Err(Mishap::Closed);
        };
        self.jobs.payload = payload;
        Ok(self.jobs.ask(wire, pdu::set_up).await?.size()?)
    }
}

impl Session for S7 {
    const UNREACHABLE_FIX: &'static str =
        "Check `endpoint`, and that the PLC is on. S7 is served on port 102.";

    async fn greet(&mut self, wire: &mut Wire) -> Result<(), Mishap> {
        let size = match self.handshake(wire).await {
            Err(Mishap::Closed) => return Err(Mishap::Fatal(turned_away(self.tsaps))),
            agreed => agreed?,
        };
        if size != self.plan.size {
            self.plan = Plan::new(&self.reads, size);
        }
        Ok(())
    }

    fn rewind(&mut self) {
        self.plan.rewind();
    }

    async fn read(&mut self, wire: &mut Wire, readings: &mut Readings<'_>) -> Result<bool, Mishap> {
        let Self { reads, plan, jobs, .. } = self;
        if plan.is_done() {
            return Ok(false);
        }
        let reply =
            jobs.ask(wire, |reference, to| pdu::read(reference, plan.request(), to)).await?;
        let answer = reply.read(plan.request())?;
        plan.take(reads, answer, |index, read| match (read, reads[index].format) {
            (Err(code), _) => readings.fail(index, &explain(code, reads[index].area)),
            (Ok(bytes), Format::Number(numeric, layout)) => {
                readings.take_number(index, &layout, numeric, bits(bytes));
            }
            (Ok(bytes), format) => match format.decode(bytes) {
                Ok(value) => readings.take(index, value),
                Err(why) => readings.fail(index, &why),
            },
        });
        Ok(!plan.is_done())
    }

    async fn write(
        &mut self,
        wire: &mut Wire,
        address: usize,
        value: f64,
        rounding: Rounding,
    ) -> Result<Answer, Mishap> {
        let address = &self.writes[address];
        let (data, stored) = match address.format.encode(value, rounding) {
            Ok(encoded) => encoded,
            Err(why) => return Ok(Err(why)),
        };
        let item = item(address, self.plan.size);
        let bit = if let Format::Bit(bit) = address.format { Some(bit) } else { None };
        let job = |reference, to: &mut _| pdu::write(reference, item, bit, &data, to);
        let reply = self.jobs.exchange(wire, job).await?;
        // A CPU may let us read and not write, which must not stop the reading.
        Ok(match reply.error {
            0 => reply.written()?.map(|()| stored).map_err(|code| explain(code, address.area)),
            error => Err(format!(
                "the PLC refuses with error {error:#06X}. Check that its protection level allows \
                 writing."
            )),
        })
    }

    async fn read_back(&mut self, wire: &mut Wire, address: usize) -> Result<Answer, Mishap> {
        let address = &self.writes[address];
        let item = item(address, self.plan.size);
        let reply =
            self.jobs.ask(wire, |reference, to| pdu::read(reference, once(item), to)).await?;
        let read = reply.read(once(item))?[0].map_err(|code| explain(code, address.area));
        Ok(read.and_then(|bytes| match address.format.decode(bytes)? {
            Value::Number(number) => Ok(number),
            _ => Err("it holds no number.".into()),
        }))
    }

    fn would_store(&self, address: usize, value: f64) -> Option<Answer> {
        let encoded = self.writes.get(address)?.format.encode(value, Rounding::Nearest);
        Some(encoded.map(|(_, stored)| stored))
    }
}

/// A PLC hangs up alike on a wrong rack or slot, and when it has no connection to spare.
fn turned_away(tsaps: Tsaps) -> Fault {
    let [_, place] = tsaps.remote.to_be_bytes();
    Fault::new(
        format!(
            "the PLC turns away a connection to rack {}, slot {} (TSAP {:04X})",
            place >> 5,
            place & 0x1F,
            tsaps.remote
        ),
        "An S7-1200 or 1500 is in slot 1, and an S7-300 or a SINUMERIK's PLC in slot 2. If that is \
         right, check that it has a free connection, or try `connection: basic`.",
    )
}

/// Numbers the jobs, and keeps their buffers from one to the next.
#[derive(Clone, Default)]
struct Jobs {
    /// The most that one frame may carry.
    payload: usize,
    reference: u16,
    message: Vec<u8>,
    frames: Vec<u8>,
}

impl Jobs {
    /// Like [`Jobs::exchange`], for a job that cannot be done without.
    async fn ask(
        &mut self,
        wire: &mut Wire,
        job: impl FnOnce(u16, &mut Vec<u8>),
    ) -> Result<Reply<'_>, Mishap> {
        let reply = self.exchange(wire, job).await?;
        match reply.error {
            0 => Ok(reply),
            pdu::NOT_PERMITTED => Err(Mishap::Fatal(Fault::refused(
                "the PLC does not permit PUT/GET (error 0x8104)",
                PUT_GET_FIX,
            ))),
            error => Err(Mishap::Unusable(format!("refuses a request with error {error:#06X}"))),
        }
    }

    /// Sends a job, and passes over every message but its reply.
    async fn exchange(
        &mut self,
        wire: &mut Wire,
        job: impl FnOnce(u16, &mut Vec<u8>),
    ) -> Result<Reply<'_>, Mishap> {
        self.reference = self.reference.wrapping_add(1);
        self.message.clear();
        self.frames.clear();
        job(self.reference, &mut self.message);
        iso::frame(&self.message, self.payload, &mut self.frames);
        wire.send(&self.frames).await?;
        self.receive(wire).await?;
        while Reply::parse(&self.message, self.reference)?.is_none() {
            self.receive(wire).await?;
        }
        Reply::parse(&self.message, self.reference)?.ok_or(Mishap::Silent)
    }

    /// Joins the fragments of the next message. Old PLCs send empty ones between the others.
    async fn receive(&mut self, wire: &mut Wire) -> Result<(), Mishap> {
        self.message.clear();
        loop {
            let Frame::Data { fragment, is_last } = iso::parse(wire.receive(iso::length).await?)?
            else {
                return Err(Mishap::Closed);
            };
            self.message.extend(fragment);
            if self.message.len() > pdu::LARGEST {
                return Err(Garbled("it is longer than was agreed").into());
            }
            if is_last && !self.message.is_empty() {
                return Ok(());
            }
        }
    }
}
