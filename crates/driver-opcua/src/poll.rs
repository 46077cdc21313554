//! Reads every address at a fixed interval.

use std::convert::Infallible;
use std::time::Duration;

use grindgate_driver::{Fault, timeline_s};
use opcua::sync::Mutex;
use tokio::time::MissedTickBehavior;

use crate::acquisition::{Acquisition, Event, Readings};
use crate::nodes::Found;
use crate::stamp::{Change, Report};

const LOOK_UP_INTERVAL: Duration = Duration::from_secs(1);
/// The number of polls over which their rate is judged.
const RATE_WINDOW: u32 = 20;

pub(crate) async fn run(acquisition: &Acquisition<'_>) -> Result<Infallible, Fault> {
    let table = Mutex::new(look_up(acquisition).await?);
    // Apart from the polls, since following a browse path takes several round trips.
    let refresh = async {
        loop {
            tokio::time::sleep(LOOK_UP_INTERVAL).await;
            let fresh = look_up(acquisition).await?;
            *table.lock() = fresh;
        }
    };
    tokio::select! {
        failed = poll(acquisition, &table) => failed,
        failed = refresh => failed,
        failed = acquisition.read_slow_nodes() => failed,
    }
}

async fn look_up(acquisition: &Acquisition<'_>) -> Result<Vec<Found>, Fault> {
    let mut table = Vec::new();
    for address in acquisition.addresses {
        table.push(acquisition.nodes.find(address).await?);
    }
    Ok(table)
}

async fn poll(
    acquisition: &Acquisition<'_>,
    table: &Mutex<Vec<Found>>,
) -> Result<Infallible, Fault> {
    let Acquisition { nodes, addresses, settings, .. } = acquisition;
    let interval = if addresses.is_empty() { LOOK_UP_INTERVAL } else { settings.sampling };
    let mut ticks = tokio::time::interval(interval);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        let started_s = timeline_s();
        for _ in 0..RATE_WINDOW {
            ticks.tick().await;
            let (mut wanted, mut changes) = (Vec::new(), Vec::new());
            for (index, found) in table.lock().iter().cloned().enumerate() {
                match found {
                    Ok(node) => wanted.push((index, node)),
                    Err(why) => changes.push(Change::missing(index, why)),
                }
            }
            let Some(Readings { values, sent_s, arrived_s }) = acquisition.read(wanted).await?
            else {
                continue;
            };
            let change =
                |(index, data)| Change::new(index, addresses[index].part, &data, &nodes.client);
            changes.extend(values.into_iter().map(change));
            // A read gives the present value, so nothing waits for a sampler.
            let sampling_s = Some(0.0);
            let report = Report { arrived_s, sent_s, collected_s: None, sampling_s, changes };
            acquisition.tell(Event::Report(report)).await;
        }
        let taken_ms = 1e3 * (timeline_s() - started_s) / f64::from(RATE_WINDOW);
        let asked_ms = 1e3 * interval.as_secs_f64();
        let warning = (taken_ms > 1.5 * asked_ms).then(|| {
            format!(
                "a poll takes {taken_ms:.0} ms, not the {asked_ms:.0} ms asked for. Raise \
                 `sampling_ms`, or set `mode: subscribe`."
            )
        });
        acquisition.tell(Event::Warning("sampling", warning)).await;
    }
}
