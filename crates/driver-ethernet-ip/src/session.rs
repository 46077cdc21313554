//! Reads and writes tags over a channel.

use std::time::Instant;

use grindgate_driver::Rounding;
use grindgate_driver::poll::{Answer, Mishap, Readings, Session, Wire};

use crate::address::Address;
use crate::channel::Channel;
use crate::cip::Call;
use crate::plan::{Plan, Refusal};
use crate::tag::{Content, Tag};

#[derive(Clone)]
pub(crate) struct Logix {
    channel: Channel,
    plan: Plan,
    writes: Vec<Tag>,
    request: Vec<u8>,
}

impl Logix {
    pub(crate) fn new(call: Call, reads: Vec<Address>, writes: Vec<Address>) -> Self {
        Self {
            channel: Channel::new(call),
            plan: Plan::new(reads),
            writes: writes.into_iter().map(Tag::new).collect(),
            request: Vec::new(),
        }
    }
}

impl Session for Logix {
    const UNREACHABLE_FIX: &'static str = "Check `endpoint` and `slot`, and that the controller is \
                                           on. EtherNet/IP is served on port 44818.";

    async fn greet(&mut self, wire: &mut Wire) -> Result<(), Mishap> {
        self.writes.iter_mut().for_each(Tag::forget_type);
        self.channel.open(wire).await
    }

    fn rewind(&mut self) {
        self.plan.rewind(Instant::now());
    }

    async fn read(&mut self, wire: &mut Wire, readings: &mut Readings<'_>) -> Result<bool, Mishap> {
        if self.plan.is_done() {
            return Ok(false);
        }
        let count = self.plan.request(self.channel.room, &mut self.request);
        let reply = self.channel.ask(wire, &self.request).await?;
        let hand = |index, address: &Address, content: Result<_, String>| match content {
            Ok(Content::Number(kind, bits)) => {
                readings.take_number(index, &address.layout, kind, bits);
            }
            Ok(Content::Plain(value)) => readings.take(index, value),
            Err(why) => readings.fail(index, &why),
        };
        match self.plan.take(count, &reply, Instant::now(), hand) {
            Ok(()) => Ok(!self.plan.is_done()),
            Err(Refusal::Garbled(garbled)) => Err(garbled.into()),
            Err(Refusal::List(status)) => {
                Err(Mishap::Unusable(format!("refuses to read tags, with {status}")))
            }
        }
    }

    async fn write(
        &mut self,
        wire: &mut Wire,
        address: usize,
        value: f64,
        rounding: Rounding,
    ) -> Result<Answer, Mishap> {
        if self.writes[address].lacks_type()
            && let Err(why) = self.read_back(wire, address).await?
            && self.writes[address].lacks_type()
        {
            return Ok(Err(why));
        }
        let tag = &mut self.writes[address];
        let (request, stored) = match tag.write(value, rounding) {
            Ok(write) => write,
            Err(why) => return Ok(Err(why)),
        };
        let status = self.channel.ask(wire, &request).await?.status;
        if !status.is_ok() {
            tag.forget_type();
            return Ok(Err(status.explain()));
        }
        Ok(Ok(stored))
    }

    async fn read_back(&mut self, wire: &mut Wire, address: usize) -> Result<Answer, Mishap> {
        let tag = &mut self.writes[address];
        loop {
            let reply = self.channel.ask(wire, &tag.request).await?;
            if let Some(content) = tag.take(&reply)? {
                return Ok(content.and_then(|content| tag.number(content)));
            }
        }
    }

    async fn part(&mut self, wire: &mut Wire) {
        // If it fails, the connection's time-out does the same.
        self.channel.close(wire).await.ok();
    }
}
