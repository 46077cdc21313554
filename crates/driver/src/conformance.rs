//! The one check that every driver's tests run, against a device or server that the test provides.
//!
//! A driver passes when it:
//!
//! - refuses an unknown setting, survives nonsense addresses, and writes no file while being built;
//! - reports that it is connected before its first sample, and keeps sending batches;
//! - gives a good value for every address, in batches that keep the promises of [`Batch`];
//! - stamps live samples on the gateway's timeline;
//! - reads back what it writes, and refuses a write to an address that it was not given;
//! - returns `Ok` when told to stop, and does all of this again on a second connection.

use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use crate::link::Ends;
use crate::{
    Batch, BuildContext, ConfigProblem, Delivery, Driver, DriverConfig, Link, Registry,
    SourceHealth, Timebase, Value, Writer, timeline_s,
};

/// Generous, because the check must not fail on a busy build machine.
const PATIENCE: Duration = Duration::from_secs(30);
const BATCHES: usize = 3;
/// How far a live source may claim to be complete beyond the present.
const LEAD_S: f64 = 0.5;
const WRITE_ATTEMPTS: usize = 5;
const NONSENSE: [&str; 6] = ["", " ", "-1", "99999999999999999999", ":;=[/", "é\u{0}\n"];

/// A rule that the driver broke.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the driver does not conform: {0}")]
pub struct Violation(String);

fn require(holds: bool, broken: impl Into<String>) -> Result<(), Violation> {
    if holds { Ok(()) } else { Err(Violation(broken.into())) }
}

/// What to check a driver with.
#[derive(Clone, Debug)]
pub struct Check {
    settings: serde_json::Value,
    addresses: Vec<String>,
    write_addresses: Vec<String>,
    write_values: Vec<f64>,
    bad_addresses: Vec<String>,
    base_dir: PathBuf,
}

impl Check {
    /// `settings` are the source's keys less `driver`. Each address must give a good value.
    pub fn new(settings: serde_json::Value, addresses: &[&str]) -> Self {
        Self {
            settings,
            addresses: addresses.iter().map(|&address| address.into()).collect(),
            write_addresses: Vec::new(),
            write_values: Vec::new(),
            bad_addresses: Vec::new(),
            base_dir: ".".into(),
        }
    }

    /// Also writes this value, which must be read back.
    pub fn write(mut self, address: &str, value: f64) -> Self {
        self.write_addresses.push(address.into());
        self.write_values.push(value);
        self
    }

    /// Also builds with this address, which must be refused with a cause and a fix.
    pub fn bad_address(mut self, address: &str) -> Self {
        self.bad_addresses.push(address.into());
        self
    }

    /// Where relative paths in the settings start.
    pub fn base_dir(mut self, base_dir: &Path) -> Self {
        self.base_dir = base_dir.into();
        self
    }

    /// Runs the check, and returns each address's last good value for the test to judge.
    pub async fn run<C: DriverConfig>(self) -> Result<Vec<Value>, Violation> {
        let name = format!("grindgate-conformance-{:016x}", rand::random::<u64>());
        let data_dir = std::env::temp_dir().join(name);
        let result = self.run_in::<C>(&data_dir).await;
        // Most drivers never create it.
        std::fs::remove_dir_all(&data_dir).ok();
        result
    }

    async fn run_in<C: DriverConfig>(&self, data_dir: &Path) -> Result<Vec<Value>, Violation> {
        let mut driver = self.check_building::<C>(data_dir)?;
        let mut stream = Stream::new(self.addresses.len(), driver.timebase());
        for _ in 0..2 {
            self.check_connection(driver.as_mut(), &mut stream).await?;
            if stream.ended {
                break;
            }
        }
        Ok(stream.good.into_iter().flatten().collect())
    }

    fn check_building<C: DriverConfig>(
        &self,
        data_dir: &Path,
    ) -> Result<Box<dyn Driver>, Violation> {
        let mut registry = Registry::default();
        registry.register::<C>();
        let build = |settings: &serde_json::Value, addresses: &[String]| {
            let context = BuildContext {
                source: "conformance",
                addresses,
                write_addresses: &self.write_addresses,
                base_dir: &self.base_dir,
                data_dir,
            };
            registry.build(C::NAME, settings.clone(), &context)
        };
        let driver = build(&self.settings, &self.addresses)
            .map_err(|problems| Violation(format!("it refused the settings: {problems:?}")))?;

        let mut misspelt = self.settings.as_object().cloned().unwrap_or_default();
        misspelt.insert("no_such_setting".into(), 1.into());
        let refused = build(&misspelt.into(), &self.addresses).is_err();
        require(refused, "it accepted an unknown setting; use #[serde(deny_unknown_fields)]")?;

        for address in NONSENSE {
            // Some protocols can judge an address only once connected, so acceptance is allowed.
            explained(&build(&self.settings, &[address.into()]).err().unwrap_or_default())?;
        }
        for address in &self.bad_addresses {
            let problems =
                build(&self.settings, std::slice::from_ref(address)).err().unwrap_or_default();
            let named = problems.iter().any(|problem| problem.address.as_ref() == Some(address));
            require(named, format!("it did not refuse the address `{address}` by name"))?;
            explained(&problems)?;
        }
        require(!data_dir.exists(), "it wrote to the data folder while being built")?;
        Ok(driver)
    }

    async fn check_connection(
        &self,
        driver: &mut dyn Driver,
        stream: &mut Stream,
    ) -> Result<(), Violation> {
        let (mut link, ends) = Link::new("conformance", driver.timebase());
        let Ends { mut deliveries, health, writer, stop } = ends;
        let mut running = driver.run(&mut link);
        let exercise = async {
            timeout(PATIENCE, stream.read(&mut deliveries, &health)).await.map_err(|_| {
                let problems = &health.borrow().address_problems;
                Violation(format!("it stopped short of a good value for each address {problems:?}"))
            })??;
            // A driver that waits for its consumer serves writes only while it is read.
            tokio::select! {
                written = self.check_writes(&writer) => written,
                broken = stream.follow(&mut deliveries) => Err(broken),
            }
        };
        tokio::select! {
            ended = &mut running => {
                return Err(Violation(format!("it returned {ended:?} before it was stopped")));
            }
            exercised = exercise => exercised?,
        }
        stop.cancel();
        match timeout(PATIENCE, running).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(fault)) => Err(Violation(format!("it failed when told to stop: {fault}"))),
            Err(_) => Err(Violation("it did not return when told to stop".into())),
        }
    }

    async fn check_writes(&self, writer: &Writer) -> Result<(), Violation> {
        for (index, &value) in self.write_values.iter().enumerate() {
            let mut read = writer.write(index, value).await;
            // A write is given up after a second, which a busy build machine can exceed.
            for _ in 1..WRITE_ATTEMPTS {
                if read.is_err() {
                    read = writer.write(index, value).await;
                }
            }
            let same = read.as_ref().is_ok_and(|read| (read - value).abs() <= 1e-6 * value.abs());
            let address = &self.write_addresses[index];
            require(same, format!("writing {value} to `{address}` gave {read:?}"))?;
        }
        if self.write_values.is_empty() {
            return Ok(());
        }
        let unlisted = writer.write(self.write_values.len(), 1.0).await;
        require(unlisted.is_err(), "it wrote to an address that it was not given")
    }
}

fn explained(problems: &[ConfigProblem]) -> Result<(), Violation> {
    let bare = problems.iter().find(|problem| problem.cause.is_empty() || problem.fix.is_empty());
    require(bare.is_none(), format!("a problem lacks its cause or its fix: {bare:?}"))
}

/// What has been received, over all connections.
struct Stream {
    timebase: Timebase,
    newest_s: Vec<f64>,
    complete_until_s: f64,
    good: Vec<Option<Value>>,
    ended: bool,
}

impl Stream {
    fn new(addresses: usize, timebase: Timebase) -> Self {
        Self {
            timebase,
            newest_s: vec![f64::NEG_INFINITY; addresses],
            complete_until_s: f64::NEG_INFINITY,
            good: vec![None; addresses],
            ended: false,
        }
    }

    /// Reads until time has moved on a few times and every address has given a good value.
    async fn read(
        &mut self,
        deliveries: &mut mpsc::Receiver<Delivery>,
        health: &watch::Receiver<SourceHealth>,
    ) -> Result<(), Violation> {
        self.good.fill(None);
        let mut advances = 0;
        while !self.ended && (advances < BATCHES || self.good.contains(&None)) {
            let Some(delivery) = deliveries.recv().await else { break };
            let before_s = self.complete_until_s;
            let has_samples =
                matches!(&delivery, Delivery::Batch { batch, .. } if batch.sample_count() > 0);
            require(health.borrow().up || !has_samples, "it sent samples before `connected`")?;
            self.take(delivery)?;
            advances += usize::from(self.complete_until_s > before_s);
        }
        require(!self.good.contains(&None), "it ended without a good value for each address")
    }

    /// Reads until a rule is broken.
    async fn follow(&mut self, deliveries: &mut mpsc::Receiver<Delivery>) -> Violation {
        while let Some(delivery) = deliveries.recv().await {
            if let Err(violation) = self.take(delivery) {
                return violation;
            }
        }
        std::future::pending().await
    }

    fn take(&mut self, delivery: Delivery) -> Result<(), Violation> {
        require(!self.ended, "it sent more after `finished`")?;
        match delivery {
            Delivery::Batch { batch, .. } => return self.take_batch(batch),
            Delivery::End => self.ended = true,
            Delivery::Gap => {}
        }
        Ok(())
    }

    fn take_batch(&mut self, batch: Batch) -> Result<(), Violation> {
        require(batch.series.len() == self.good.len(), "a batch lacks a series for each address")?;
        for (address, series) in batch.series.into_iter().enumerate() {
            for sample in series {
                let time_s = sample.time_s;
                require(time_s.is_finite(), "a sample's time is not finite")?;
                require(time_s >= self.newest_s[address], "time went backwards in a series")?;
                let promised = time_s >= self.complete_until_s;
                require(promised, "a sample is older than an earlier `complete_until_s`")?;
                self.newest_s[address] = time_s;
                match sample.value {
                    Value::Bad => {}
                    Value::Number(number) if !number.is_finite() => {
                        return Err(Violation("a number is not finite; send `Value::Bad`".into()));
                    }
                    value => self.good[address] = Some(value),
                }
            }
        }
        let until_s = batch.complete_until_s;
        require(until_s >= self.complete_until_s, "`complete_until_s` went backwards")?;
        self.complete_until_s = until_s;
        let lead_s = until_s - timeline_s();
        let timely = (-PATIENCE.as_secs_f64()..=LEAD_S).contains(&lead_s);
        let own_clock = self.timebase != Timebase::Gateway;
        require(timely || own_clock, format!("a batch is {lead_s:.1} s off the gateway's timeline"))
    }
}
