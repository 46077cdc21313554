//! Reads every block once a period, and serves writes in between.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use grindgate_driver::{Batch, Driver, Fault, Link, Rounding, Value, timeline_s};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, sleep_until};
use tokio_modbus::ExceptionCode;

use crate::address::Address;
use crate::blocks::{Block, Limits, merge};
use crate::bus::{Bus, Failure, explain};
use crate::endpoint::Endpoint;
use crate::write::{Writes, encode};

/// Between slow polls, an empty batch tells the gateway that the values still stand.
const KEEP_ALIVE: Duration = Duration::from_millis(250);
/// A value that could not be read again stays good for this long, or for three periods. Over TCP
/// the wait for one lost answer comes on top.
const GRACE: Duration = Duration::from_millis(250);
const REFUSED_REST: Duration = Duration::from_secs(1);
/// Some devices give no answer at all for a register that they lack. A block counts as such after
/// this many misses, and is then asked for seldom, since each miss holds up the rest.
const IGNORED_MISSES: u32 = 3;
const IGNORED_REST: Duration = Duration::from_secs(30);
/// The pace is judged over this long.
const PACE_WINDOW: Duration = Duration::from_secs(3);
const TOO_SLOW: f64 = 1.5;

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
                link,
                polled,
                reported: self.reads.len(),
                writes: Writes::new(&self.writes),
                period: self.period,
                limits: self.limits,
                complete_until_s: timeline_s(),
                tasks: blocks.into_iter().map(Task::new).collect(),
            };
            poller.poll_for_ever().await
        };
        tokio::select! {
            () = stopped => Ok(()),
            failed = polling => failed,
        }
    }

    fn would_store(&self, address: usize, value: f64) -> Option<Result<f64, String>> {
        Some(encode(self.writes.get(address)?, value, Rounding::Nearest).map(|(_, stored)| stored))
    }
}

/// A block, and how reading it has gone.
struct Task {
    block: Block,
    last_read: Instant,
    /// When its addresses were last given a value, good or bad.
    seen_s: f64,
    misses: u32,
    /// A refused block is asked for again only now and then.
    rest_until: Option<Instant>,
}

impl Task {
    fn new(block: Block) -> Self {
        Self { block, last_read: Instant::now(), seen_s: timeline_s(), misses: 0, rest_until: None }
    }
}

struct Poller<'a> {
    bus: Bus<'a>,
    link: &'a mut Link,
    polled: &'a [Address],
    /// How many of the polled addresses the gateway asked for.
    reported: usize,
    writes: Writes<'a>,
    period: Duration,
    limits: Limits,
    complete_until_s: f64,
    tasks: Vec<Task>,
}

impl Poller<'_> {
    async fn poll_for_ever(&mut self) -> Result<(), Fault> {
        let mut ticks = interval(self.period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut up = false;
        let mut pace = (Instant::now(), 0_u32);
        loop {
            let mut batch = Batch::new(self.reported, 0.0);
            let due = self.writes.due();
            tokio::select! {
                _ = ticks.tick() => {
                    pace.1 += 1;
                    self.poll(&mut batch).await?;
                }
                request = self.link.next_write() => self.writes.serve(&mut self.bus, request).await?,
                () = sleep_until(due.unwrap_or_else(Instant::now)), if due.is_some() => {
                    self.writes.read_back(&mut self.bus).await?;
                }
                () = sleep(KEEP_ALIVE) => {}
            }
            self.date(&mut batch);
            if !up && (self.bus.has_answered || self.tasks.is_empty()) {
                up = true;
                self.link.connected();
            }
            if up {
                self.link.send(batch).await;
            }
            if self.tasks.iter().any(|task| task.misses > 0) {
                // Time-outs have their own message, and a higher `poll_ms` would not mend them.
                pace = (Instant::now(), 0);
            } else if pace.0.elapsed() >= PACE_WINDOW.max(10 * self.period) {
                self.judge_pace(pace.0.elapsed() / pace.1.max(1));
                pace = (Instant::now(), 0);
            }
        }
    }

    /// Says how far the batch is complete, and how old each value is.
    fn date(&mut self, batch: &mut Batch) {
        // A reading that is overdue must not be taken for a value that held still meanwhile.
        let overdue = self.period + GRACE;
        let forgiven = |task: &Task| (overdue..=self.grace()).contains(&task.last_read.elapsed());
        if !self.tasks.iter().any(|task| task.rest_until.is_none() && forgiven(task)) {
            self.complete_until_s = timeline_s();
        }
        batch.complete_until_s = self.complete_until_s;
        for task in &self.tasks {
            task.block.members.iter().for_each(|&member| batch.last_seen(member, task.seen_s));
        }
    }

    fn grace(&self) -> Duration {
        GRACE.max(3 * self.period) + self.bus.cost_of_a_miss()
    }

    async fn poll(&mut self, batch: &mut Batch) -> Result<(), Fault> {
        let mut index = 0;
        // A unit sits out the rest of a round in which it has missed.
        let mut missed = Vec::new();
        while index < self.tasks.len() {
            // A long round must not starve the heartbeat.
            if let Some(request) = self.link.next_write().now_or_never() {
                self.writes.serve(&mut self.bus, request).await?;
            }
            self.writes.read_back(&mut self.bus).await?;
            match self.read(index, &mut missed, batch).await? {
                Some(parts) => {
                    drop(self.tasks.splice(index..=index, parts.into_iter().map(Task::new)))
                }
                None => index += 1,
            }
        }
        // After a miss the unit's other blocks go first, to show whether it answers at all.
        self.tasks.sort_by_key(|task| task.misses);
        if let Some(first) = self.tasks.first()
            && self.tasks.iter().all(|task| self.bus.is_silent(task.block.unit))
        {
            return Err(self.bus.silence(first.block.unit));
        }
        Ok(())
    }

    /// Reads one task's block into the batch, or gives the smaller blocks to try in its place.
    async fn read(
        &mut self,
        index: usize,
        missed: &mut Vec<u8>,
        batch: &mut Batch,
    ) -> Result<Option<Vec<Block>>, Fault> {
        use ExceptionCode::{Acknowledge, IllegalDataAddress, IllegalDataValue, ServerDeviceBusy};
        let grace = self.grace();
        let task = &mut self.tasks[index];
        if task.rest_until.is_some_and(|until| Instant::now() < until) {
            return Ok(None);
        }
        let asked_s = timeline_s();
        let answer = match missed.contains(&task.block.unit) {
            true => Err(Failure::Skipped),
            false => self.bus.read(&task.block).await?,
        };
        if answer == Err(Failure::Unanswered) {
            task.misses = task.misses.saturating_add(1);
            missed.push(task.block.unit);
        }
        let ignored = task.misses >= IGNORED_MISSES && self.bus.missed_only_once(task.block.unit);
        let problem = match answer {
            Ok(answer) => {
                (task.last_read, task.misses, task.rest_until) = (Instant::now(), 0, None);
                // The device took the value at some time between the request and the answer.
                task.seen_s = asked_s.midpoint(timeline_s());
                self.take_answer(index, &answer, batch);
                return Ok(None);
            }
            Err(Failure::Refused(IllegalDataAddress | IllegalDataValue))
                if task.block.members.len() > 1 =>
            {
                return Ok(Some(task.block.halves(self.polled, self.limits)));
            }
            Err(Failure::Refused(exception))
                if !matches!(exception, Acknowledge | ServerDeviceBusy) =>
            {
                task.rest_until = Some(Instant::now() + REFUSED_REST);
                explain(exception)
            }
            Err(Failure::Unanswered) if ignored && task.block.members.len() > 1 => {
                return Ok(Some(task.block.halves(self.polled, self.limits)));
            }
            Err(Failure::Unanswered) if ignored => {
                task.rest_until = Some(Instant::now() + IGNORED_REST);
                "the device answers other requests, but not this one. Check the number.".into()
            }
            Err(failure) => {
                self.link.count_lost(task.block.members.len().min(self.reported) as u64);
                match failure {
                    _ if task.last_read.elapsed() <= grace => return Ok(None),
                    Failure::Refused(exception) => explain(exception),
                    _ => self.bus.silence(task.block.unit).to_string(),
                }
            }
        };
        self.tasks[index].seen_s = asked_s;
        for &member in &self.tasks[index].block.members {
            self.report(member, asked_s, Err(&problem), batch);
        }
        Ok(None)
    }

    fn take_answer(&self, index: usize, answer: &[u16], batch: &mut Batch) {
        let Task { ref block, seen_s: time_s, .. } = self.tasks[index];
        for &member in &block.members {
            let address = &self.polled[member];
            let words = block.words_of(address, answer);
            let value = match address.format.decode(words) {
                Value::Number(number)
                    if member < self.reported && address.format.is_code(words) =>
                {
                    self.link.address_problem(member, None);
                    batch.push_code(member, time_s, number);
                    continue;
                }
                Value::Bad => Err("it holds no finite number. Check the type and `word_order`."),
                value => Ok(value),
            };
            self.report(member, time_s, value, batch);
        }
    }

    fn report(&self, member: usize, time_s: f64, value: Result<Value, &str>, batch: &mut Batch) {
        // Until something answers, the one fault of the source says it all.
        if member < self.reported && self.bus.has_answered {
            let problem =
                value.as_ref().err().map(|why| format!("{}: {why}", self.polled[member].text));
            self.link.address_problem(member, problem);
            batch.push(member, time_s, value.unwrap_or(Value::Bad));
        }
    }

    fn judge_pace(&self, round: Duration) {
        let slow = round > self.period.mul_f64(TOO_SLOW);
        let warning = slow.then(|| {
            format!(
                "readings come every {} ms, not every {} ms. Raise `poll_ms` or `baud`, or read \
                 registers that lie closer together.",
                round.as_millis(),
                self.period.as_millis()
            )
        });
        self.link.warn("rate", warning);
    }
}
