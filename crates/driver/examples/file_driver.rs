//! A complete driver. It polls files that each hold one number, as Linux's industrial I/O and
//! hardware monitoring devices offer under `/sys`. An address is a file's name.
//!
//! Try it: `cargo run -p grindgate-driver --example file_driver -- /proc/sys/kernel pid_max`

use std::io::Write;
use std::path::{Path, PathBuf};
use std::time::Duration;

use async_trait::async_trait;
use grindgate_driver::{
    Batch, BuildContext, ConfigProblem, Delivery, Driver, DriverConfig, Fault, Link, Source, Value,
    timeline_s,
};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio::io::AsyncReadExt;

/// Reads numbers from files.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Config {
    /// The folder that holds the files.
    folder: PathBuf,
    /// Time between readings.
    poll_ms: u64,
}

impl DriverConfig for Config {
    const NAME: &'static str = "file";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = Vec::new();
        if !(1..=500).contains(&self.poll_ms) {
            problems.push(ConfigProblem::key("poll_ms", "out of range", "Use 1 to 500."));
        }
        for name in context.addresses {
            if Path::new(name).file_name() != Some(name.as_ref()) {
                problems.push(ConfigProblem::address(
                    name,
                    "not a file name",
                    "Leave out folders.",
                ));
            }
        }
        for name in context.write_addresses {
            problems.push(ConfigProblem::address(name, "it cannot be written", "Remove it."));
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        Ok(Box::new(FileDriver {
            folder: context.base_dir.join(self.folder),
            names: context.addresses.to_vec(),
            period: Duration::from_millis(self.poll_ms),
        }))
    }
}

struct FileDriver {
    folder: PathBuf,
    names: Vec<String>,
    period: Duration,
}

#[async_trait]
impl Driver for FileDriver {
    async fn run(&mut self, link: &mut Link) -> Result<(), Fault> {
        self.find_folder().await?;
        link.connected();
        loop {
            let now_s = timeline_s();
            let mut batch = Batch::new(self.names.len(), now_s);
            for (index, name) in self.names.iter().enumerate() {
                // One bad address is named, and the others keep flowing.
                let number = read_number(&self.folder.join(name)).await;
                link.address_problem(index, number.is_none().then(|| format!("{name}: no number")));
                batch.push(index, now_s, number.map_or(Value::Bad, Value::Number));
            }
            link.send(batch).await;
            tokio::select! {
                () = link.stopped() => return Ok(()),
                () = tokio::time::sleep(self.period) => self.find_folder().await?,
            }
        }
    }
}

impl FileDriver {
    /// Losing the whole device ends the connection. The supervisor tries again.
    async fn find_folder(&self) -> Result<(), Fault> {
        tokio::fs::metadata(&self.folder).await.map(drop).map_err(|error| {
            let cause = format!("cannot read {}: {error}", self.folder.display());
            Fault::new(cause, "Check `folder`, and that the device is plugged in.")
        })
    }
}

async fn read_number(path: &Path) -> Option<f64> {
    let mut text = String::new();
    tokio::fs::File::open(path).await.ok()?.take(64).read_to_string(&mut text).await.ok()?;
    text.trim().parse().ok().filter(|number: &f64| number.is_finite())
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (folder, addresses) = arguments.split_first().ok_or("usage: file_driver FOLDER FILE...")?;
    let here = Path::new(".");
    let context = BuildContext::new("example", addresses, here);
    let driver = Config { folder: folder.into(), poll_ms: 500 }.build(&context);
    let driver = driver.map_err(|problems| format!("{problems:?}"))?;
    let (source, mut deliveries) = Source::start("example", driver);
    let mut health = source.health();
    loop {
        tokio::select! {
            Some(Delivery::Batch { batch, .. }) = deliveries.recv() => {
                writeln!(std::io::stdout(), "{:?}", batch.series)?;
            }
            Ok(()) = health.changed() => writeln!(std::io::stderr(), "{:?}", *health.borrow())?,
        }
    }
}

#[tokio::test]
async fn the_file_driver_conforms() {
    use grindgate_driver::conformance::Check;

    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("in_voltage0_raw"), "1638\n").unwrap();
    let settings = serde_json::json!({ "folder": folder.path(), "poll_ms": 10 });
    let check = Check::new(settings, &["in_voltage0_raw"]).bad_address("../elsewhere");
    assert_eq!(check.run::<Config>().await, Ok(vec![Value::Number(1638.0)]));
}
