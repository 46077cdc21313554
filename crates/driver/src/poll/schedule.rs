//! Reads every address once a period, and serves writes in between.

use std::convert::Infallible;
use std::time::Duration;

use futures_util::FutureExt;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep_until};

use super::readings::Readings;
use crate::{Fault, Link, ReadBack, WriteRequest};

/// Between slow polls, an empty batch tells the gateway that the values still stand.
const KEEP_ALIVE: Duration = Duration::from_millis(250);
/// The pace is judged over this long, or over ten periods.
const PACE_WINDOW: Duration = Duration::from_secs(3);
/// Rounds that take this many periods are worth a warning.
const TOO_SLOW: f64 = 1.5;

/// A write address's value, or why there is none although the connection goes on.
pub type Answer = Result<f64, String>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    /// It has yet to answer.
    Unheard,
    Answering,
    /// It has answered, but not everything of late.
    Missing,
}

/// Something that takes one request at a time. A fault ends the connection.
pub trait Device: Send {
    /// Makes one request of a round, and gives the next step unless the round is over. A round
    /// starts at step 0.
    fn read(
        &mut self,
        step: usize,
        readings: &mut Readings<'_>,
    ) -> impl Future<Output = Result<Option<usize>, Fault>> + Send;

    /// Sends the value while it is wanted, and gives what the address should now hold.
    fn write(
        &mut self,
        request: &mut WriteRequest,
    ) -> impl Future<Output = Result<Answer, Fault>> + Send;

    /// Reads the write address with this index.
    fn read_back(&mut self, address: usize) -> impl Future<Output = Result<Answer, Fault>> + Send;

    fn condition(&self) -> Condition;
}

pub struct Schedule<'a> {
    /// The addresses to read, as the user wrote them.
    pub addresses: &'a [String],
    /// How many addresses may be written.
    pub writes: usize,
    pub period: Duration,
    /// How long one lost answer holds everything up, where the next request can follow at once.
    pub cost_of_a_miss: Duration,
    /// What to do when rounds take too long, as a sentence.
    pub pace_fix: &'static str,
}

/// Polls until the device fails.
pub async fn run(
    device: &mut impl Device,
    link: &mut Link,
    schedule: Schedule<'_>,
) -> Result<Infallible, Fault> {
    let Schedule { addresses, period, cost_of_a_miss, .. } = schedule;
    let readings = Readings::new(link, addresses, period, cost_of_a_miss);
    let mut poller = Poller { device, readings, schedule, unconfirmed: Vec::new() };
    let mut ticks = interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    let mut is_up = false;
    let mut pace = (Instant::now(), 0_u32);
    loop {
        let keep_alive = (period > KEEP_ALIVE).then(|| Instant::now() + KEEP_ALIVE);
        let due = poller.unconfirmed.iter().map(ReadBack::due).chain(keep_alive).min();
        tokio::select! {
            _ = ticks.tick() => {
                pace.1 += 1;
                poller.round().await?;
            }
            request = poller.readings.link.next_write() => poller.write(request).await?,
            () = sleep_until(due.unwrap_or(pace.0)), if due.is_some() => poller.read_back().await?,
        }
        let (batch, condition) = (poller.readings.finish(), poller.device.condition());
        if !is_up && condition != Condition::Unheard {
            is_up = true;
            poller.readings.link.connected();
        }
        if is_up {
            poller.readings.link.send(batch).await;
        }
        if condition != Condition::Answering {
            // Time-outs have their own message, and a higher `poll_ms` would not mend them.
            pace = (Instant::now(), 0);
        } else if pace.0.elapsed() >= PACE_WINDOW.max(10 * period) {
            poller.judge_pace(pace.0.elapsed() / pace.1.max(1));
            pace = (Instant::now(), 0);
        }
    }
}

struct Poller<'a, D> {
    device: &'a mut D,
    readings: Readings<'a>,
    schedule: Schedule<'a>,
    /// Each ends within a second, which bounds their number.
    unconfirmed: Vec<ReadBack>,
}

impl<D: Device> Poller<'_, D> {
    async fn round(&mut self) -> Result<(), Fault> {
        let mut next = Some(0);
        while let Some(step) = next {
            // A long round must not starve the heartbeat.
            if let Some(request) = self.readings.link.next_write().now_or_never() {
                self.write(request).await?;
            }
            self.read_back().await?;
            self.readings.ask();
            next = self.device.read(step, &mut self.readings).await?;
        }
        Ok(())
    }

    async fn write(&mut self, mut request: WriteRequest) -> Result<(), Fault> {
        let stored = match request.address < self.schedule.writes {
            true => self.device.write(&mut request).await?,
            false => Err("that is not one of the addresses listed for writing".into()),
        };
        match stored {
            Ok(stored) => self.unconfirmed.push(request.read_back(stored)),
            Err(why) => request.fail(why),
        }
        self.read_back().await
    }

    /// Takes the readings that are due.
    async fn read_back(&mut self) -> Result<(), Fault> {
        let now = Instant::now();
        let due: Vec<_> = self.unconfirmed.extract_if(.., |write| write.due() <= now).collect();
        for write in due {
            let read = self.device.read_back(write.address()).await?;
            self.unconfirmed.extend(write.judge(read));
        }
        Ok(())
    }

    fn judge_pace(&self, round: Duration) {
        let Schedule { period, pace_fix, .. } = self.schedule;
        let warning = (round > period.mul_f64(TOO_SLOW)).then(|| {
            let (round_ms, period_ms) = (round.as_millis(), period.as_millis());
            format!("readings come every {round_ms} ms, not every {period_ms} ms. {pace_fix}")
        });
        self.readings.link.warn("rate", warning);
    }
}
