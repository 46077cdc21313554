//! Reads rows off the runtime's threads, and sends them when they are due.

use std::collections::VecDeque;
use std::path::PathBuf;
use std::time::Duration;

use async_trait::async_trait;
use grindgate_driver::{Batch, BuildContext, Driver, Fault, Link, Timebase, Value};
use grindgate_recording::{self as recording, Channel, Error, Options, Reader};
use tokio::time::Instant;

use crate::advice::with_keys;

const TICK: Duration = Duration::from_millis(20);
const ROWS_IN_A_READ: usize = 1024;

pub(crate) struct Replay {
    source: String,
    path: PathBuf,
    options: Options,
    addresses: Vec<String>,
    speed: f64,
    /// After a fault the file is opened again, perhaps mended, and goes on from here.
    rows_sent: u64,
    complete_until_s: f64,
}

/// An open file and the rows read ahead from it.
struct Tape {
    reader: Reader,
    rows_read: u64,
    times_s: VecDeque<f64>,
    /// One for each address for each of `times_s`.
    values: VecDeque<Option<Value>>,
    /// How the file ended, which matters once the rows before that are sent.
    end: Option<Result<(), Error>>,
}

impl Tape {
    /// Reads ahead, passing over the rows that were sent before.
    fn fill(mut self, rows_sent: u64) -> Self {
        for _ in 0..ROWS_IN_A_READ {
            let row = match self.reader.next_row() {
                Ok(Some(row)) => row,
                ended => {
                    self.end = Some(ended.map(|_| ()));
                    break;
                }
            };
            self.rows_read += 1;
            if self.rows_read > rows_sent {
                self.times_s.push_back(row.time_s);
                self.values.extend(row.values.iter().map(|value| match value {
                    recording::Value::Empty => None,
                    recording::Value::Bad => Some(Value::Bad),
                    recording::Value::Number(number) => Some(Value::Number(*number)),
                    recording::Value::Text(text) => Some(Value::Text(text.clone())),
                }));
            }
        }
        self
    }
}

fn fault(error: &Error) -> Fault {
    let (cause, fix) = (error.located_cause(), with_keys(&error.fix));
    if error.line.is_some() { Fault::refused(cause, fix) } else { Fault::new(cause, fix) }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Fault> {
    let failed = |_| Fault::refused("reading the recording failed", "Please report this as a bug.");
    tokio::task::spawn_blocking(work).await.map_err(failed)
}

impl Replay {
    pub(crate) fn new(
        context: &BuildContext<'_>,
        path: PathBuf,
        options: Options,
        speed: f64,
    ) -> Self {
        let (source, addresses) = (context.source.to_owned(), context.addresses.to_vec());
        Self { source, path, options, addresses, speed, rows_sent: 0, complete_until_s: 0.0 }
    }

    async fn open(&self) -> Result<Tape, Fault> {
        let (path, options, names) =
            (self.path.clone(), self.options.clone(), self.addresses.clone());
        let opened = blocking(move || Reader::open_columns(&path, &options, &names)).await?;
        let reader = opened.map_err(|error| fault(&error))?;
        let (times_s, values) = Default::default();
        Ok(Tape { reader, rows_read: 0, times_s, values, end: None })
    }

    /// The rows up to `due_s`.
    fn take(&mut self, tape: &mut Tape, due_s: f64) -> Batch {
        // An empty cell holds a slow signal's value, but in the power it is a missing sample,
        // which must not be declared complete and so be filled in.
        let power = tape.reader.columns().iter().position(|c| c.channel == Some(Channel::Power));
        let mut batch = Batch::new(self.addresses.len(), self.complete_until_s);
        while let Some(time_s) = tape.times_s.pop_front_if(|time_s| *time_s <= due_s) {
            for (address, value) in tape.values.drain(..self.addresses.len()).enumerate() {
                let Some(value) = value else { continue };
                batch.push(address, time_s, value);
                if power.is_none_or(|power| power == address) {
                    batch.complete_until_s = time_s;
                }
            }
            self.rows_sent += 1;
        }
        self.complete_until_s = batch.complete_until_s;
        batch
    }

    fn announce(&self, link: &Link, reader: &Reader) {
        link.connected();
        for column in reader.columns().iter().filter(|column| column.is_converted()) {
            let (name, unit) = (recording::quoted(&column.name), column.unit.unwrap_or_default());
            let message =
                format!("column {name} is converted from {unit}: give its signal no `unit`");
            tracing::info!(source = self.source, "{message}");
        }
    }

    async fn play(&mut self, link: &mut Link) -> Result<(), Fault> {
        let mut tape = self.open().await?;
        // The recording's time and the real one when this connection sent its first row.
        let mut origin: Option<(f64, Instant)> = None;
        loop {
            let Some(&next_s) = tape.times_s.front() else {
                match tape.end.take() {
                    Some(ended) => break ended.map_err(|error| fault(&error))?,
                    None => {
                        let rows_sent = self.rows_sent;
                        tape = blocking(move || tape.fill(rows_sent)).await?;
                        continue;
                    }
                }
            };
            let (first_s, began) = *origin.get_or_insert_with(|| {
                self.announce(link, &tape.reader);
                (next_s, Instant::now())
            });
            let due_s = match self.speed {
                f64::INFINITY => f64::INFINITY,
                speed => first_s + began.elapsed().as_secs_f64() * speed,
            };
            link.send(self.take(&mut tape, due_s)).await;
            if !tape.times_s.is_empty() {
                tokio::time::sleep(TICK).await;
            }
        }
        if origin.is_none() {
            link.connected();
        }
        let notes = with_keys(&tape.reader.notes().join("; ")).replace("`--", "`");
        link.warn("notes", (!notes.is_empty()).then_some(notes));
        tracing::info!(
            source = self.source,
            "the recording has ended after {} rows",
            self.rows_sent
        );
        link.finished().await;
        std::future::pending().await
    }
}

#[async_trait]
impl Driver for Replay {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        let stopped = link.stopped();
        tokio::select! {
            biased;
            () = stopped => Ok(()),
            ended = self.play(link) => ended,
        }
    }

    fn timebase(&self) -> Timebase {
        Timebase::Own { speed: self.speed }
    }
}
