//! Saves a machine's aligned signals as a recording.

mod recorder;

use std::io::{self, Write};
use std::time::Duration;

use grindgate_driver::Delivery;

use self::recorder::Recorder;
use crate::config::Config;
use crate::tap::Tap;

/// What went into a recording.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Recorded {
    pub rows: u64,
    pub seconds: f64,
    pub lost_samples: u64,
}

/// Writes CSV until `seconds` are recorded, the source ends, or `stop` resolves.
pub async fn record(
    config: Config,
    machine: &str,
    out: impl Write,
    seconds: Option<f64>,
    stop: impl Future<Output = ()>,
) -> io::Result<Recorded> {
    let unknown = || io::Error::other(format!("there is no machine `{machine}`"));
    let plan = config.machines.get(machine).ok_or_else(unknown)?;
    let mut recorder = Recorder::new(out, &plan.setup.signals)?;
    let mut tap = Tap::start(config.sources, Some(machine));
    let copied = tokio::select! {
        copied = copy(&mut tap, &mut recorder, seconds) => copied,
        () = stop => Ok(()),
    };
    let lost: u64 = tap.sources.iter().map(|t| t.source.health().borrow().samples_dropped).sum();
    tap.stop().await;
    copied.and_then(|()| recorder.finish())?;
    let (rows, seconds) = (recorder.rows(), recorder.seconds());
    Ok(Recorded { rows, seconds, lost_samples: lost + recorder.dropped() })
}

async fn copy(
    tap: &mut Tap,
    recorder: &mut Recorder<impl Write>,
    seconds: Option<f64>,
) -> io::Result<()> {
    let mut flush = tokio::time::interval(Duration::from_secs(1));
    while seconds.is_none_or(|seconds| recorder.seconds() < seconds) {
        tokio::select! {
            next = tap.next() => match next {
                Some((index, Delivery::Batch { batch, .. })) => {
                    recorder.take(&mut tap.sources[index].inputs, &batch)?;
                }
                Some((index, Delivery::Gap)) => recorder.lose(&mut tap.sources[index].inputs),
                Some((_, Delivery::End)) | None => break,
                Some(_) => {}
            },
            _ = flush.tick() => recorder.flush()?,
        }
    }
    Ok(())
}
