//! `grindgate record`: saves a machine's aligned signals as a recording.

mod recorder;

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use grindgate_driver::Delivery;

use self::recorder::Recorder;
use crate::failure::bad_input;
use crate::runtime::{block_on, shutdown_signal};
use grindgate_gateway::Tap;
use grindgate_gateway::{Config, choose_machine};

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

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let config = Config::load(&args.config, &crate::drivers::registry())?;
    let machine = choose_machine(&args.config, config.machines.keys(), args.machine.as_deref())?;
    let signals = &config.machines[&machine].setup.signals;
    let out = args.out.display();
    let mut recorder = Recorder::new(create(&args.out, args.force)?, signals)?;
    block_on(async {
        let shutdown = shutdown_signal();
        let mut tap = Tap::start(config.sources, Some(&machine));
        writeln!(std::io::stderr(), "Recording {machine} to {out}. Ctrl-C stops it.")?;
        let copied = tokio::select! {
            copied = copy(&mut tap, &mut recorder, args.seconds.map(f64::from)) => copied,
            () = shutdown => Ok(()),
        };
        let lost: u64 =
            tap.sources.iter().map(|t| t.source.health().borrow().samples_dropped).sum();
        tap.stop().await;
        let saved = copied.and_then(|()| recorder.finish());
        saved.with_context(|| format!("cannot write {out}; what was written before is kept"))?;
        anyhow::ensure!(
            recorder.rows() > 0,
            "no power was read, so {out} holds nothing. `grindgate check --connect` tells why"
        );
        if lost + recorder.dropped() > 0 {
            tracing::warn!("{} samples were lost on the way", lost + recorder.dropped());
        }
        let (rows, seconds) = (recorder.rows(), recorder.seconds());
        Ok(writeln!(std::io::stdout(), "{out}: {rows} rows, {seconds:.1} s")?)
    })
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

async fn copy(
    tap: &mut Tap,
    recorder: &mut Recorder<File>,
    seconds: Option<f64>,
) -> std::io::Result<()> {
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
