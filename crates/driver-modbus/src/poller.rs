//! The requests of a round, and what becomes of a block that is refused or ignored.

use std::time::Duration;

use async_trait::async_trait;
use grindgate_driver::poll::{self, Answer, Condition, Device, Readings, Schedule};
use grindgate_driver::{Driver, Fault, Link, Rounding, WriteRequest};
use tokio::time::Instant;
use tokio_modbus::ExceptionCode;

use crate::address::Address;
use crate::blocks::{Block, Limits, merge};
use crate::bus::{Bus, Failure, explain};
use crate::endpoint::Endpoint;
use crate::format::{Kind, bits};
use crate::write::{encode, read_back, write};

const REFUSED_REST: Duration = Duration::from_secs(1);
/// Some devices give no answer at all for a register that they lack. A block counts as such after
/// this many misses, and is then asked for seldom, since each miss holds up the rest.
const IGNORED_MISSES: u32 = 3;
const IGNORED_REST: Duration = Duration::from_secs(30);

pub(crate) struct Modbus {
    pub(crate) endpoint: Endpoint,
    pub(crate) reads: Vec<Address>,
    pub(crate) writes: Vec<Address>,
    pub(crate) period: Duration,
    pub(crate) timeout: Duration,
    pub(crate) limits: Limits,
}

#[async_trait]
impl Driver for Modbus {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        let stopped = link.stopped();
        let polling = async {
            // A source that is only written to is watched through its write addresses.
            let polled = if self.reads.is_empty() { &self.writes } else { &self.reads };
            let blocks = merge(polled, (0..polled.len()).collect(), self.limits);
            let mut poller = Poller {
                bus: Bus::open(&mut self.endpoint, self.timeout).await?,
                polled,
                writes: &self.writes,
                limits: self.limits,
                tasks: blocks.into_iter().map(Task::new).collect(),
                missed: Vec::new(),
            };
            let texts: Vec<_> = self.reads.iter().map(|address| address.text.clone()).collect();
            let schedule = Schedule {
                addresses: &texts,
                writes: self.writes.len(),
                period: self.period,
                cost_of_a_miss: poller.bus.cost_of_a_miss(),
                pace_fix: "Raise `poll_ms` or `baud`, or read registers that lie closer together.",
            };
            poll::run(&mut poller, link, schedule).await
        };
        tokio::select! {
            () = stopped => Ok(()),
            Err(fault) = polling => Err(fault),
        }
    }

    fn would_store(&self, address: usize, value: f64) -> Option<Result<f64, String>> {
        Some(encode(self.writes.get(address)?, value, Rounding::Nearest).map(|(_, stored)| stored))
    }
}

/// A block, and how reading it has gone.
struct Task {
    block: Block,
    misses: u32,
    /// A refused block is asked for again only now and then.
    rest_until: Option<Instant>,
}

impl Task {
    fn new(block: Block) -> Self {
        Self { block, misses: 0, rest_until: None }
    }
}

struct Poller<'a> {
    bus: Bus<'a>,
    polled: &'a [Address],
    writes: &'a [Address],
    limits: Limits,
    tasks: Vec<Task>,
    /// A unit sits out the rest of a round in which it has missed.
    missed: Vec<u8>,
}

impl Device for Poller<'_> {
    async fn read(
        &mut self,
        step: usize,
        readings: &mut Readings<'_>,
    ) -> Result<Option<usize>, Fault> {
        if step < self.tasks.len() {
            let Some(parts) = self.read_block(step, readings).await? else {
                return Ok(Some(step + 1));
            };
            drop(self.tasks.splice(step..=step, parts.into_iter().map(Task::new)));
            return Ok(Some(step));
        }
        self.missed.clear();
        // After a miss the unit's other blocks go first, to show whether it answers at all.
        self.tasks.sort_by_key(|task| task.misses);
        if let Some(first) = self.tasks.first()
            && self.tasks.iter().all(|task| self.bus.is_silent(task.block.unit))
        {
            return Err(self.bus.silence(first.block.unit));
        }
        Ok(None)
    }

    async fn write(&mut self, request: &mut WriteRequest) -> Result<Answer, Fault> {
        write(&mut self.bus, &self.writes[request.address], request).await
    }

    async fn read_back(&mut self, address: usize) -> Result<Answer, Fault> {
        read_back(&mut self.bus, &self.writes[address]).await
    }

    fn condition(&self) -> Condition {
        if !self.bus.has_answered && !self.tasks.is_empty() {
            Condition::Unheard
        } else if self.tasks.iter().any(|task| task.misses > 0) {
            Condition::Missing
        } else {
            Condition::Answering
        }
    }
}

impl Poller<'_> {
    /// Reads one task's block, or gives the smaller blocks to try in its place.
    async fn read_block(
        &mut self,
        index: usize,
        readings: &mut Readings<'_>,
    ) -> Result<Option<Vec<Block>>, Fault> {
        use ExceptionCode::{Acknowledge, IllegalDataAddress, IllegalDataValue, ServerDeviceBusy};
        let task = &mut self.tasks[index];
        if task.rest_until.is_some_and(|until| Instant::now() < until) {
            return Ok(None);
        }
        let answer = match self.missed.contains(&task.block.unit) {
            true => Err(Failure::Skipped),
            false => self.bus.read(&task.block).await?,
        };
        if answer == Err(Failure::Unanswered) {
            task.misses = task.misses.saturating_add(1);
            self.missed.push(task.block.unit);
        }
        let ignored = task.misses >= IGNORED_MISSES && self.bus.missed_only_once(task.block.unit);
        let (problem, is_passing) = match answer {
            Ok(answer) => {
                (task.misses, task.rest_until) = (0, None);
                take_answer(&task.block, self.polled, &answer, readings);
                return Ok(None);
            }
            Err(Failure::Refused(IllegalDataAddress | IllegalDataValue))
                if task.block.members.len() > 1 =>
            {
                return Ok(Some(task.block.halves(self.polled, self.limits)));
            }
            Err(Failure::Refused(busy @ (Acknowledge | ServerDeviceBusy))) => (explain(busy), true),
            Err(Failure::Refused(exception)) => {
                task.rest_until = Some(Instant::now() + REFUSED_REST);
                (explain(exception), false)
            }
            Err(Failure::Unanswered) if ignored && task.block.members.len() > 1 => {
                return Ok(Some(task.block.halves(self.polled, self.limits)));
            }
            Err(Failure::Unanswered) if ignored => {
                task.rest_until = Some(Instant::now() + IGNORED_REST);
                let why = "the device answers other requests, but not this one. Check the number.";
                (why.into(), false)
            }
            Err(_) => (self.bus.silence(task.block.unit).to_string(), true),
        };
        for &member in &task.block.members {
            // Until something answers, the one fault of the source says it all.
            if (!is_passing || readings.lose(member)) && self.bus.has_answered {
                readings.fail(member, &problem);
            }
        }
        Ok(None)
    }
}

fn take_answer(block: &Block, polled: &[Address], answer: &[u16], readings: &mut Readings<'_>) {
    for &member in &block.members {
        let (format, words) = (&polled[member].format, block.words_of(&polled[member], answer));
        match format.kind {
            Kind::Number(kind) => readings.take_number(member, &format.layout, kind, bits(words)),
            _ => readings.take(member, format.decode(words)),
        }
    }
}
