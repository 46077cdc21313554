//! Reads every block once a period, and serves writes in between.

use std::time::Duration;

use async_trait::async_trait;
use futures_util::FutureExt;
use grindgate_driver::{Batch, Driver, Fault, Link, Value, timeline_s};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};
use tokio_modbus::ExceptionCode;

use crate::address::Address;
use crate::blocks::{Block, Limits, merge};
use crate::bus::{Bus, Endpoint, Failure, explain};
use crate::write;

/// Between slow polls, an empty batch tells the gateway that the values still stand.
const KEEP_ALIVE: Duration = Duration::from_millis(250);
/// A value that could not be read again stays good for this long, or for three periods.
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
                writes: &self.writes,
                period: self.period,
                limits: self.limits,
                tasks: blocks.into_iter().map(Task::new).collect(),
            };
            poller.poll_for_ever().await
        };
        tokio::select! {
            () = stopped => Ok(()),
            failed = polling => failed,
        }
    }
}

/// A block, and how reading it has gone.
struct Task {
    block: Block,
    last_read: Instant,
    misses: u32,
    /// A refused block is asked for again only now and then.
    rest_until: Option<Instant>,
}

impl Task {
    fn new(block: Block) -> Self {
        Self { block, last_read: Instant::now(), misses: 0, rest_until: None }
    }
}

struct Poller<'a> {
    bus: Bus<'a>,
    link: &'a mut Link,
    polled: &'a [Address],
    /// How many of the polled addresses the gateway asked for.
    reported: usize,
    writes: &'a [Address],
    period: Duration,
    limits: Limits,
    tasks: Vec<Task>,
}

impl Poller<'_> {
    async fn poll_for_ever(&mut self) -> Result<(), Fault> {
        let mut ticks = interval(self.period);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        let mut up = false;
        let mut pace = (Instant::now(), 0_u32);
        loop {
            let batch = tokio::select! {
                _ = ticks.tick() => {
                    pace.1 += 1;
                    self.poll().await?
                }
                request = self.link.next_write() => {
                    write::serve(&mut self.bus, self.writes, request).await?;
                    Batch::new(self.reported, timeline_s())
                }
                () = sleep(KEEP_ALIVE) => Batch::new(self.reported, timeline_s()),
            };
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

    async fn poll(&mut self) -> Result<Batch, Fault> {
        let mut batch = Batch::new(self.reported, 0.0);
        let mut index = 0;
        while index < self.tasks.len() {
            // A long round must not starve the heartbeat.
            if let Some(request) = self.link.next_write().now_or_never() {
                write::serve(&mut self.bus, self.writes, request).await?;
            }
            match self.read(index, &mut batch).await? {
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
        batch.complete_until_s = timeline_s();
        Ok(batch)
    }

    /// Reads one task's block into the batch, or gives the smaller blocks to try in its place.
    async fn read(&mut self, index: usize, batch: &mut Batch) -> Result<Option<Vec<Block>>, Fault> {
        use ExceptionCode::{Acknowledge, IllegalDataAddress, IllegalDataValue, ServerDeviceBusy};
        let task = &mut self.tasks[index];
        if task.rest_until.is_some_and(|until| Instant::now() < until) {
            return Ok(None);
        }
        let asked_s = timeline_s();
        let answer = self.bus.read(&task.block).await?;
        task.misses = task.misses.saturating_add((answer == Err(Failure::Unanswered)).into());
        let ignored = task.misses >= IGNORED_MISSES && self.bus.missed_only_once(task.block.unit);
        let problem = match answer {
            Ok(answer) => {
                (task.last_read, task.misses) = (Instant::now(), 0);
                // The device took the value at some time between the request and the answer.
                self.take_answer(index, &answer, asked_s.midpoint(timeline_s()), batch);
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
                    _ if task.last_read.elapsed() <= GRACE.max(3 * self.period) => return Ok(None),
                    Failure::Refused(exception) => explain(exception),
                    _ => self.bus.silence(task.block.unit).to_string(),
                }
            }
        };
        for &member in &self.tasks[index].block.members {
            self.report(member, asked_s, Err(&problem), batch);
        }
        Ok(None)
    }

    fn take_answer(&self, index: usize, answer: &[u16], time_s: f64, batch: &mut Batch) {
        let block = &self.tasks[index].block;
        for &member in &block.members {
            let address = &self.polled[member];
            let value = match address.format.decode(block.words_of(address, answer)) {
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
