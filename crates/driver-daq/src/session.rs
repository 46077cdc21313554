//! One connection: open the port, set the device up, and stream until something goes wrong.

use std::path::PathBuf;
use std::time::Duration;

use async_trait::async_trait;
use grindgate_driver::serial::SerialDevice;
use grindgate_driver::{Driver, Fault, Link, timeline_s};
use tokio::time::{Instant, sleep, timeout};

use crate::codec::Broken;
use crate::pipeline::{Carried, Pipeline};
use crate::plan::{Device, Plan, Scanner};
use crate::port::Port;

/// How long a stopped device may go on emptying its buffer.
const QUIET_AFTER_STOP: Duration = Duration::from_millis(500);
const QUIET_BEFORE_START: Duration = Duration::from_millis(50);
const PAUSE: Duration = Duration::from_millis(250);
/// A small read is followed by this rest, so that a fast device does not wake us for each packet.
const GATHER: Duration = Duration::from_millis(5);
const SMALL_READ_BYTES: usize = 1024;

pub(crate) struct Daq {
    device: SerialDevice,
    plan: Plan,
    carried: Carried,
}

#[async_trait]
impl Driver for Daq {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        let stream = self.device.open(tokio_serial::new("", self.plan.baud))?;
        let mut port = Port::new(stream, self.device.path().display().to_string());
        let mut pipeline = Pipeline::new(&self.plan, self.carried);
        let mut started = false;
        let stopped = link.stopped();
        let ended = tokio::select! {
            () = stopped => Ok(()),
            ended = self.acquire(&mut port, &mut pipeline, link, &mut started) => ended,
        };
        self.carried = pipeline.carried;
        link.count_lost(pipeline.take_lost());
        if let (true, Device::Dataq(scanner)) = (started, &self.plan.device) {
            // The device may be gone, and the next connection stops it anyway.
            if let Ok(Ok(())) = timeout(PAUSE, port.send(&scanner.stop())).await {
                sleep(QUIET_BEFORE_START).await;
            }
        }
        ended
    }
}

impl Daq {
    pub(crate) fn new(port: PathBuf, plan: Plan) -> Self {
        Self { device: SerialDevice::new(port), plan, carried: Carried::default() }
    }

    async fn acquire(
        &mut self,
        port: &mut Port,
        pipeline: &mut Pipeline,
        link: &mut Link,
        started: &mut bool,
    ) -> Result<(), Fault> {
        let mut first = Vec::new();
        if let Device::Dataq(scanner) = &self.plan.device {
            set_up(port, scanner).await?;
            *started = true;
            first = start(port, scanner, self.plan.silence).await?;
        }
        let name = port.name.clone();
        let mut watchdog = Watchdog::new(self.plan.silence);
        let mut up = false;
        let mut bytes = &first[..];
        loop {
            let batch = if bytes.is_empty() {
                Some(pipeline.pause().map_err(|why| broken(&name, why))?).filter(|_| up)
            } else {
                let batch = pipeline.push(bytes, timeline_s()).map_err(|why| broken(&name, why))?;
                batch.inspect(|_| watchdog = Watchdog::new(self.plan.silence))
            };
            if let Some(batch) = batch {
                if !std::mem::replace(&mut up, true) {
                    self.device.remember();
                    link.connected();
                }
                report(pipeline, link);
                link.send(batch).await;
            }
            watchdog.check(&name, !bytes.is_empty())?;
            if bytes.len() < SMALL_READ_BYTES {
                sleep(GATHER).await;
            }
            bytes = port.read(PAUSE).await?;
        }
    }
}

/// Stops the device and asks its model. Nothing more is sent unless it is the configured one.
async fn set_up(port: &mut Port, scanner: &Scanner) -> Result<(), Fault> {
    let (name, number) = (port.name.clone(), scanner.model.number);
    let check = "Check `model`, `port` and `baud`, then unplug the device and plug it in again.";
    port.send(&scanner.stop()).await?;
    if !port.drain(QUIET_AFTER_STOP).await? {
        return Err(Fault::new(
            format!("{name} keeps sending, as no stopped DI-{number} would"),
            check,
        ));
    }
    let Some(answer) = port.ask(&scanner.ask_model()).await? else {
        return Err(Fault::new(format!("{name} does not answer as a DI-{number} would"), check));
    };
    if !scanner.is_named_by(&answer) {
        let cause = format!("{name} gives its model as `{answer}`, not as a DI-{number}");
        return Err(Fault::refused(cause, "Correct `model` or `port`."));
    }
    for command in scanner.set_up() {
        if port.ask(&command).await?.is_none() && !command.optional {
            let cause = format!("{name} did not accept `{}`", command.text);
            return Err(Fault::new(cause, "Check that its firmware is up to date."));
        }
    }
    port.drain(QUIET_BEFORE_START).await.map(drop)
}

/// Starts the scan and gives its first bytes, less the echo that some models send.
async fn start(port: &mut Port, scanner: &Scanner, within: Duration) -> Result<Vec<u8>, Fault> {
    let echo = scanner.start().echo();
    port.send(&scanner.start()).await?;
    let mut first = Vec::new();
    while first.len() < echo.len() && echo.starts_with(&first) {
        match port.read(within).await? {
            [] => break,
            bytes => first.extend_from_slice(bytes),
        }
    }
    Ok(first.strip_prefix(&echo[..]).unwrap_or(&first).to_vec())
}

fn report(pipeline: &mut Pipeline, link: &Link) {
    match pipeline.take_lost() {
        0 => {}
        lost => link.count_lost(lost),
    }
    for (address, problem) in pipeline.problems().enumerate() {
        link.address_problem(address, problem);
    }
    link.warn("rate", pipeline.rate_warning());
    link.warn("clipping", pipeline.clipping_warning());
}

fn broken(name: &str, why: Broken) -> Fault {
    match why {
        Broken::Slipped => Fault::new(
            format!("bytes from {name} were lost or added, so its scan is restarted"),
            "If this repeats, use a shorter, shielded cable away from the drives.",
        ),
        Broken::Overflowed => Fault::new(
            format!("the buffer of {name} overflowed, so its scan is restarted"),
            "If this repeats, lower `rate_hz` or the load on this computer.",
        ),
    }
}

/// Notices that no scan has come for too long.
struct Watchdog {
    deadline: Instant,
    /// A gateway that was itself held up must look more than once before it blames the device.
    late_looks: u8,
    busy_looks: u32,
}

impl Watchdog {
    fn new(silence: Duration) -> Self {
        Self { deadline: Instant::now() + silence, late_looks: 0, busy_looks: 0 }
    }

    fn check(&mut self, name: &str, had_bytes: bool) -> Result<(), Fault> {
        self.busy_looks = self.busy_looks.saturating_add(had_bytes.into());
        self.late_looks += u8::from(Instant::now() > self.deadline);
        match (self.late_looks, self.busy_looks) {
            (..=1, _) => Ok(()),
            (_, ..=2) => Err(Fault::new(
                format!("{name} has fallen silent"),
                "Check its supply and cable, and raise `silence_ms` if it is meant to pause.",
            )),
            _ => Err(Fault::new(
                format!("{name} sends nothing that reads as a scan"),
                "Check `model` and `baud`, and for a text logger the format of its lines.",
            )),
        }
    }
}
