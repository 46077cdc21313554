//! Reads every signal for a few seconds and judges it, for commissioning. Nothing is written to any
//! machine, and nothing is published.

mod misread;
mod signal;

use std::collections::BTreeMap;
use std::time::Duration;

use grindgate_board::Health;
use grindgate_core::Signal;
use grindgate_driver::{Batch, Delivery, SourceHealth, Value, timeline_s};
use tokio::time::{Instant, timeout};

use self::signal::Samples;
pub use self::signal::Verdict;
use crate::config::Config;
use crate::input::{Conversion, Input};
use crate::machine::{StageAge, allowed_age_s};
use crate::pump::signal_health;
use crate::tap::Tap;

/// Long enough to make a first certificate on a small box, and to time out on a silent host.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// How often the sources' health is looked at while none delivers.
const LOOK: Duration = Duration::from_millis(100);

/// What a survey found. Its texts may hold whatever a device has sent.
#[non_exhaustive]
pub struct Survey {
    pub sources: Vec<SourceFindings>,
    /// Why the broker cannot be used, if there is one.
    pub broker: Option<Result<(), String>>,
}

#[non_exhaustive]
pub struct SourceFindings {
    pub id: String,
    /// Why it is not connected, and what to do.
    pub fault: Option<String>,
    /// Its clock minus the gateway's.
    pub clock_offset_s: Option<f64>,
    pub warnings: Vec<String>,
    pub signals: Vec<SignalFindings>,
}

#[non_exhaustive]
pub struct SignalFindings {
    /// As `machine.signal`.
    pub name: String,
    /// Its values and their rate.
    pub summary: String,
    pub verdict: Verdict,
}

/// What is gathered of one signal.
struct Watch {
    samples: Samples,
    age: StageAge,
    /// For a live stage that a raised feed rests on, how old it may be.
    allowed_age_s: Option<f64>,
}

impl Watch {
    fn take(&mut self, input: &mut Input, batch: &Batch) {
        let until_s = input.convert(batch, |time_s, reading| self.samples.add(time_s, reading));
        self.samples.until(until_s);
        if let Conversion::Scaled { address, .. } = input.plan.conversion {
            for sample in batch.series.get(address).into_iter().flatten() {
                match sample.value {
                    Value::Number(number) if !batch.is_code(address, number) => {
                        self.samples.raw.add(number);
                    }
                    _ => {}
                }
            }
        }
        self.age.arrive(timeline_s(), input.seen_until_s(batch));
    }

    fn findings(&self, health: &SourceHealth, input: &Input) -> SignalFindings {
        let lag_s = self.age.lag_s(timeline_s());
        let late = self.allowed_age_s.filter(|allowed_s| lag_s > *allowed_s);
        let verdict = match (signal_health(health, input), self.samples.verdict(), late) {
            ((Health::Good, _), Verdict::Sound, Some(allowed_s)) => {
                Verdict::Doubtful(format!("it is {}", StageAge::too_old(lag_s, allowed_s)))
            }
            ((Health::Good, _), verdict, _) => verdict,
            ((Health::Down, _), ..) => Verdict::Failed("its source is down.".into()),
            ((_, cause), ..) => {
                let cause = cause.unwrap_or("no value arrived. Check the address.".into());
                Verdict::Failed(self.samples.with_hint(&cause))
            }
        };
        let name = format!("{}.{}", input.plan.machine, input.plan.signal.name());
        SignalFindings { name, summary: self.samples.summary(), verdict }
    }
}

impl Survey {
    /// Reads for `length` from when every source has either connected or failed, or until `stop`.
    pub async fn take(config: Config, length: Duration, stop: impl Future<Output = ()>) -> Self {
        let mut allowed_s = BTreeMap::new();
        for (id, plan) in &config.machines {
            let is_live = |source| {
                let driver = config.sources.get(source).map(|(_, driver)| driver.timebase());
                driver == Some(grindgate_driver::Timebase::Gateway)
            };
            if plan.sources.get(&Signal::Stage).is_some_and(is_live) {
                allowed_s.insert(id, allowed_age_s(&plan.setup).into_values().reduce(f64::min));
            }
        }
        let mut tap = Tap::start(config.sources, None);
        let watch = |Input { plan, .. }: &Input| Watch {
            samples: Samples::new(plan.signal),
            age: StageAge::default(),
            allowed_age_s: (allowed_s.get(&plan.machine).copied().flatten())
                .filter(|_| plan.signal == Signal::Stage),
        };
        let mut watches: Vec<Vec<_>> =
            tap.sources.iter().map(|tapped| tapped.inputs.iter().map(watch).collect()).collect();
        tokio::select! {
            () = read(&mut tap, &mut watches, length) => {}
            () = stop => {}
        }
        let sources = findings(&tap, &watches);
        tap.stop().await;
        let broker = match config.mqtt {
            Some((_, publisher)) => {
                Some(publisher.probe().await.map_err(|cause| cause.to_string()))
            }
            None => None,
        };
        Self { sources, broker }
    }
}

async fn read(tap: &mut Tap, watches: &mut [Vec<Watch>], length: Duration) {
    let give_up = Instant::now() + CONNECT_TIMEOUT;
    let mut end = None;
    while end.is_none_or(|end| Instant::now() < end) {
        let settled = tap.sources.iter().all(|tapped| {
            let health = tapped.source.health();
            let health = health.borrow();
            health.up || health.fault.is_some()
        });
        if settled || Instant::now() > give_up {
            end.get_or_insert(Instant::now() + length);
        }
        match timeout(LOOK, tap.next()).await {
            Ok(Some((index, Delivery::Batch { batch, .. }))) => {
                let inputs = tap.sources[index].inputs.iter_mut();
                inputs
                    .zip(&mut watches[index])
                    .for_each(|(input, watch)| watch.take(input, &batch));
            }
            Ok(None) => return,
            Ok(Some(_)) | Err(_) => {}
        }
    }
}

fn findings(tap: &Tap, watches: &[Vec<Watch>]) -> Vec<SourceFindings> {
    let each = tap.sources.iter().zip(watches).map(|(tapped, watches)| {
        let health = tapped.source.health().borrow().clone();
        let silent =
            || (!health.up).then(|| "no answer. Check its address and the network.".into());
        let signals = tapped.inputs.iter().zip(watches);
        SourceFindings {
            id: tapped.id.clone(),
            fault: health.fault.as_ref().map(ToString::to_string).or_else(silent),
            clock_offset_s: health.clock_offset_s,
            warnings: health.warnings.values().cloned().collect(),
            signals: signals.map(|(input, watch)| watch.findings(&health, input)).collect(),
        }
    });
    each.collect()
}
