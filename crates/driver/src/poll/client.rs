//! A driver for any PLC that holds a session over TCP.
//!
//! A request that misses its time takes its connection with it. That discards a write that is still
//! unsent, and leaves no job open in a PLC that allows only one. A new connection follows at once,
//! so that one miss costs a few samples and not the part. A second reading missed in a row is a
//! fault.

use std::io::ErrorKind;
use std::time::Duration;

use async_trait::async_trait;
use tokio::time::error::Elapsed;
use tokio::time::timeout;

use super::readings::Readings;
use super::schedule::{Answer, Condition, Device, Schedule, run};
use super::settings::Settings;
use super::wire::{Mishap, Wire};
use crate::{Driver, Fault, Link, Rounding, WriteRequest, tcp};

/// The least time for the first connection, and again for its handshake. A PLC may be slow at those.
const FIRST_OPENING: Duration = Duration::from_secs(3);
/// A PLC that takes longer to say goodbye is left to notice by itself.
const PARTING: Duration = Duration::from_millis(200);

/// A protocol's requests. Each run of the driver starts from a clone of the one that it was built with.
pub trait Session: Clone + Send + 'static {
    /// What to check when no connection can be made, as a sentence.
    const UNREACHABLE_FIX: &'static str;

    /// The handshake. It may come in the middle of a round, which then goes on.
    fn greet(&mut self, wire: &mut Wire) -> impl Future<Output = Result<(), Mishap>> + Send;

    /// Starts a round.
    fn rewind(&mut self);

    /// Makes the round's next request, and tells whether there are more.
    fn read(
        &mut self,
        wire: &mut Wire,
        readings: &mut Readings<'_>,
    ) -> impl Future<Output = Result<bool, Mishap>> + Send;

    /// Writes to the write address with this index, and gives what it should now hold.
    fn write(
        &mut self,
        wire: &mut Wire,
        address: usize,
        value: f64,
        rounding: Rounding,
    ) -> impl Future<Output = Result<Answer, Mishap>> + Send;

    fn read_back(
        &mut self,
        wire: &mut Wire,
        address: usize,
    ) -> impl Future<Output = Result<Answer, Mishap>> + Send;

    /// Gives back what the PLC has set aside for the session.
    fn part(&mut self, _wire: &mut Wire) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// As [`Driver::would_store`].
    fn would_store(&self, _address: usize, _value: f64) -> Option<Answer> {
        None
    }
}

pub struct Client<S> {
    pub session: S,
    pub settings: Settings,
}

#[async_trait]
impl<S: Session> Driver for Client<S> {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        let settings = &self.settings;
        let mut plc = Plc {
            session: self.session.clone(),
            settings,
            wire: None,
            condition: Condition::Unheard,
            miss: None,
            unreadable: vec![None; settings.write_addresses.len()],
            probed: 0,
        };
        let stopped = link.stopped();
        let polling = async {
            plc.wire = Some(plc.open(FIRST_OPENING.max(settings.timeout)).await?);
            let schedule = Schedule {
                addresses: &settings.addresses,
                writes: settings.write_addresses.len(),
                period: settings.period,
                cost_of_a_miss: settings.timeout,
                pace_fix: "Raise `poll_ms`, read fewer addresses, or give the PLC more time for \
                           communication.",
            };
            run(&mut plc, link, schedule).await
        };
        tokio::select! {
            () = stopped => {}
            Err(fault) = polling => return Err(fault),
        }
        if let Some(wire) = &mut plc.wire {
            timeout(PARTING, plc.session.part(wire)).await.ok();
        }
        Ok(())
    }

    fn would_store(&self, address: usize, value: f64) -> Option<Answer> {
        let text = self.settings.write_addresses.get(address)?;
        Some(self.session.would_store(address, value)?.map_err(|why| cannot("write", text, &why)))
    }
}

fn cannot(step: &str, address: &str, why: &str) -> String {
    format!("cannot {step} `{address}`: {why}")
}

struct Plc<'a, S> {
    session: S,
    settings: &'a Settings,
    /// A request takes it out, and puts it back once it is answered.
    wire: Option<Wire>,
    condition: Condition,
    /// What went wrong, if no round has been whole since.
    miss: Option<String>,
    /// Why each write address could not be read when it was last tried.
    unreadable: Vec<Option<String>>,
    probed: usize,
}

impl<S: Session> Plc<'_, S> {
    async fn open(&mut self, limit: Duration) -> Result<Wire, Fault> {
        let Settings { server, write_addresses, .. } = self.settings;
        let connected = timeout(limit, tcp::connect(server, !write_addresses.is_empty())).await;
        let stream = connected.unwrap_or(Err(ErrorKind::TimedOut.into())).map_err(|error| {
            Fault::new(format!("cannot connect to {server}: {error}"), S::UNREACHABLE_FIX)
        })?;
        let mut wire = Wire::new(stream);
        let greeted = timeout(limit, self.session.greet(&mut wire)).await;
        greeted.unwrap_or(Err(Mishap::Silent)).map_err(|mishap| self.fault(mishap))?;
        Ok(wire)
    }

    async fn take_wire(&mut self) -> Result<Wire, Fault> {
        match self.wire.take() {
            Some(wire) => Ok(wire),
            None => self.open(self.settings.timeout).await,
        }
    }

    /// What a request brought, or why it missed.
    fn settle<T>(
        &mut self,
        wire: Wire,
        done: Result<Result<T, Mishap>, Elapsed>,
    ) -> Result<Result<T, String>, Fault> {
        match done.unwrap_or(Err(Mishap::Silent)) {
            Ok(result) => {
                (self.wire, self.condition) = (Some(wire), Condition::Answering);
                Ok(Ok(result))
            }
            Err(mishap @ (Mishap::Silent | Mishap::Unusable(_))) if self.miss.is_none() => {
                let why = self.fault(mishap).to_string();
                Ok(Err(self.miss.insert(why).clone()))
            }
            Err(mishap) => Err(self.fault(mishap)),
        }
    }

    fn fault(&self, mishap: Mishap) -> Fault {
        let Settings { server, timeout, .. } = self.settings;
        match mishap {
            Mishap::Silent => Fault::new(
                format!("{server} gives no answer in {} ms", timeout.as_millis()),
                "Check the PLC and the network, or raise `timeout_ms`.",
            ),
            Mishap::Unusable(what) => Fault::new(format!("{server} {what}"), S::UNREACHABLE_FIX),
            Mishap::Closed => Fault::new(
                format!("{server} closed the connection"),
                "If this repeats, check how many connections the PLC allows.",
            ),
            Mishap::Fatal(fault) => fault,
        }
    }

    /// Reads each write address once, so that a wrong one shows before anything is written to it.
    /// A source that is only written to is watched in this way for ever.
    async fn probe(&mut self, readings: &mut Readings<'_>) -> Result<Result<(), String>, Fault> {
        let count = self.unreadable.len();
        if self.probed == count && self.settings.addresses.is_empty() {
            self.probed = 0;
        }
        if self.probed < count {
            if let Err(miss) = self.read_written(self.probed).await? {
                return Ok(Err(miss));
            }
            self.probed += 1;
        }
        if count > 0 {
            readings.link.warn("write_address", self.unreadable.iter().flatten().next().cloned());
        }
        Ok(Ok(()))
    }

    async fn read_written(&mut self, address: usize) -> Result<Result<Answer, String>, Fault> {
        let mut wire = self.take_wire().await?;
        let done = timeout(self.settings.timeout, self.session.read_back(&mut wire, address)).await;
        let read = self.settle(wire, done)?;
        if let Ok(answer) = &read {
            let text = &self.settings.write_addresses[address];
            self.unreadable[address] = answer.as_ref().err().map(|why| cannot("write", text, why));
        }
        Ok(read)
    }

    async fn poll(&mut self, readings: &mut Readings<'_>) -> Result<Result<bool, String>, Fault> {
        let mut wire = self.take_wire().await?;
        // The time of a handshake or a probe is no part of a value's stamp.
        readings.ask();
        let done = timeout(self.settings.timeout, self.session.read(&mut wire, readings)).await;
        self.settle(wire, done)
    }
}

impl<S: Session> Device for Plc<'_, S> {
    async fn read(
        &mut self,
        step: usize,
        readings: &mut Readings<'_>,
    ) -> Result<Option<usize>, Fault> {
        let mut probed = Ok(());
        if step == 0 {
            self.session.rewind();
            probed = self.probe(readings).await?;
        }
        let has_more = match probed {
            Ok(()) => self.poll(readings).await?,
            Err(miss) => Err(miss),
        };
        match has_more {
            Ok(true) => return Ok(Some(step + 1)),
            Ok(false) => self.miss = None,
            // Until something answers, the one fault of the source says it all.
            Err(_) if self.condition == Condition::Unheard => {}
            Err(miss) => readings.lose_the_rest(&miss),
        }
        Ok(None)
    }

    async fn write(&mut self, request: &mut WriteRequest) -> Result<Answer, Fault> {
        let WriteRequest { address, value, rounding, .. } = *request;
        let mut may_repeat = true;
        let stored = loop {
            let mut wire = self.take_wire().await?;
            let writing = self.session.write(&mut wire, address, value, rounding);
            let done = tokio::select! {
                biased;
                // The value is stale. Dropping the connection discards whatever of it is unsent.
                () = request.reply.closed() => break Err("its time is up".into()),
                done = timeout(self.settings.timeout, writing) => done,
            };
            match done.unwrap_or(Err(Mishap::Silent)) {
                Ok(stored) => {
                    self.wire = Some(wire);
                    break stored;
                }
                Err(Mishap::Fatal(fault)) => return Err(fault),
                Err(Mishap::Silent) if std::mem::take(&mut may_repeat) => {}
                // A PLC that chokes on a write can still be read. If it cannot, that soon shows.
                Err(mishap) => {
                    let cause = self.fault(mishap).cause;
                    break Err(format!("{cause}. Check that it can take a write of this type."));
                }
            }
        };
        Ok(stored.map_err(|why| cannot("write", &self.settings.write_addresses[address], &why)))
    }

    async fn read_back(&mut self, address: usize) -> Result<Answer, Fault> {
        let read = self.read_written(address).await?.flatten();
        Ok(read.map_err(|why| cannot("read back", &self.settings.write_addresses[address], &why)))
    }

    fn condition(&self) -> Condition {
        match self.condition {
            Condition::Answering if self.miss.is_some() => Condition::Missing,
            condition => condition,
        }
    }
}
