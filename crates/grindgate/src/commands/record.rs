//! `grindgate record`: saves a machine's aligned signals as a recording.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use grindgate_driver::Registry;
use grindgate_gateway::{Config, Recorded, record};

use crate::failure::bad_input;
use crate::runtime::{block_on, shutdown_signal};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The configuration file
    #[arg(long, value_name = "FILE")]
    config: PathBuf,
    /// The CSV file to write
    out: PathBuf,
    /// The machine to record, if the file has several
    #[arg(long, value_name = "ID")]
    machine: Option<String>,
    /// Stop after this much has been recorded, not at Ctrl-C
    #[arg(long, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: Option<u32>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

pub(crate) fn run(args: Args, drivers: &Registry) -> anyhow::Result<()> {
    let config = Config::load(&args.config, drivers)?;
    let machine = config.choose_machine(args.machine.as_deref())?;
    let (file, out) = (create(&args.out, args.force)?, args.out.display());
    let Recorded { rows, seconds, lost_samples, .. } = block_on(async {
        let shutdown = shutdown_signal();
        writeln!(std::io::stderr(), "Recording {machine} to {out}. Ctrl-C stops it.")?;
        let recorded = record(config, &machine, file, args.seconds.map(f64::from), shutdown).await;
        recorded.with_context(|| format!("cannot write {out}; what was written before is kept"))
    })?;
    anyhow::ensure!(
        rows > 0,
        "no power was read, so {out} holds nothing. `grindgate check --connect` tells why"
    );
    if lost_samples > 0 {
        tracing::warn!("{lost_samples} samples were lost on the way");
    }
    Ok(writeln!(std::io::stdout(), "{out}: {rows} rows, {seconds:.1} s")?)
}

fn create(path: &Path, replace: bool) -> anyhow::Result<File> {
    let created = if replace { File::create(path) } else { File::create_new(path) };
    created.map_err(|error| {
        let path = path.display();
        bad_input(match error.kind() {
            ErrorKind::AlreadyExists => {
                format!("{path} exists. Choose another name, or add `--force`.")
            }
            _ => format!("cannot create {path}: {error}. Check the folder and its permissions."),
        })
    })
}
