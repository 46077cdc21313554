//! `grindgate plan vibration`: resonances, chatter limit, and grinding with and without a shaker.

mod chart;
mod plots;
mod summary;
mod tables;

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::ValueEnum;
use grindgate_gateway::Document;
use grindgate_physics::vibration::{Machine, Shaker};
use grindgate_study::vibration::{self, Study};
use indicatif::ProgressBar;

use crate::failure::bad_input;
use tables::Table;

#[derive(clap::Args)]
#[command(after_help = "Examples:
  grindgate plan vibration --out plots
  grindgate plan vibration --print-machine > machine.yaml
  grindgate plan vibration machine.yaml --width-mm 8 --no-sweep")]
pub(crate) struct Args {
    /// A YAML description; whatever it leaves out is the paper's machine
    #[arg(value_name = "MACHINE")]
    machine: Option<PathBuf>,
    /// Print the whole description as YAML, to start your own from
    #[arg(long, conflicts_with_all = ["json", "csv", "out"])]
    print_machine: bool,
    /// The results as one JSON object
    #[arg(long, conflicts_with = "csv")]
    json: bool,
    /// One table as CSV
    #[arg(long, value_enum, value_name = "TABLE", num_args = 0..=1, default_missing_value = "passes")]
    csv: Option<Table>,
    /// Also write each table as CSV and as an SVG plot into this folder
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,

    /// Replaces cut.width_mm
    #[arg(long, value_name = "MM")]
    width_mm: Option<f64>,
    /// Replaces cut.depth_um
    #[arg(long, value_name = "UM")]
    depth_um: Option<f64>,
    /// Replaces cut.passes
    #[arg(long, value_name = "COUNT")]
    passes: Option<u32>,
    /// Replaces shaker.frequency_hz
    #[arg(long, value_name = "HZ")]
    shaker_hz: Option<f64>,
    /// Replaces shaker.amplitude_um
    #[arg(long, value_name = "UM")]
    shaker_um: Option<f64>,
    /// The shaker frequencies to sweep
    #[arg(
        long,
        value_name = "HZ,...",
        value_delimiter = ',',
        default_value = "60,100,140,180,220"
    )]
    sweep_hz: Vec<f64>,
    /// The shaker amplitudes to sweep
    #[arg(long, value_name = "UM,...", value_delimiter = ',', default_value = "3,9,27")]
    sweep_um: Vec<f64>,
    /// Leave out the sweep, which takes most of the time
    #[arg(long, conflicts_with_all = ["sweep_hz", "sweep_um"])]
    no_sweep: bool,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let machine = args.machine()?;
    let mut stdout = BufWriter::new(std::io::stdout().lock());
    if args.print_machine {
        write_machine(&mut stdout, &machine)?;
        return Ok(stdout.flush()?);
    }
    let shakers = args.sweep()?;
    if let Some(folder) = &args.out {
        std::fs::create_dir_all(folder).map_err(|error| {
            let folder = folder.display();
            bad_input(format!("{folder}: {error}. Give `--out` a folder that can be written."))
        })?;
    }
    let study = study(machine, &shakers)?;
    if let Some(folder) = &args.out {
        write_files(folder, &study)?;
    }
    match args.csv {
        Some(table) => table.write(&mut stdout, &study)?,
        None if args.json => writeln!(stdout, "{}", summary::json(&study))?,
        None => summary::text(&mut stdout, &study)?,
    }
    Ok(stdout.flush()?)
}

impl Args {
    fn machine(&self) -> anyhow::Result<Machine> {
        let mut machine =
            self.machine.as_deref().map(read_machine).transpose()?.unwrap_or_default();
        let Machine { cut, shaker, .. } = &mut machine;
        cut.width_mm = self.width_mm.unwrap_or(cut.width_mm);
        cut.depth_um = self.depth_um.unwrap_or(cut.depth_um);
        cut.passes = self.passes.unwrap_or(cut.passes);
        shaker.frequency_hz = self.shaker_hz.unwrap_or(shaker.frequency_hz);
        shaker.amplitude_um = self.shaker_um.unwrap_or(shaker.amplitude_um);
        machine.validate().map_err(bad_input)?;
        Ok(machine)
    }

    fn sweep(&self) -> anyhow::Result<Vec<Shaker>> {
        if self.no_sweep && self.csv == Some(Table::Sweep) {
            return Err(bad_input("`--csv sweep` needs the sweep. Leave out `--no-sweep`."));
        }
        let unused = self.out.is_none() && self.csv.is_some_and(|table| table != Table::Sweep);
        if self.no_sweep || unused {
            return Ok(Vec::new());
        }
        vibration::sweep(&self.sweep_hz, &self.sweep_um).map_err(bad_input)
    }
}

/// Reports each mistake with its line.
fn read_machine(path: &Path) -> anyhow::Result<Machine> {
    let mut document = Document::read(path)?;
    let machine: Option<Machine> = document.take("");
    for problem in machine.iter().filter_map(|machine| machine.validate().err()).flat_map(|i| i.0) {
        document.problem(&problem.key, problem.cause, problem.fix);
    }
    document.finish(machine)
}

/// A section a block. The values are written as JSON, which is also YAML.
fn write_machine(out: &mut impl Write, machine: &Machine) -> std::io::Result<()> {
    for (name, section) in serde_json::json!(machine).as_object().into_iter().flatten() {
        let Some(values) = section.as_object() else {
            writeln!(out, "{name}: {section}")?;
            continue;
        };
        writeln!(out, "{name}:")?;
        values.iter().try_for_each(|(key, value)| writeln!(out, "  {key}: {value}"))?;
    }
    Ok(())
}

fn study(machine: Machine, shakers: &[Shaker]) -> anyhow::Result<Study> {
    // It draws on a terminal only, and clears itself when dropped.
    let progress = ProgressBar::new(shakers.len() as u64 + 2);
    progress.tick();
    Study::of(machine, shakers, || progress.inc(1)).map_err(bad_input)
}

fn write_files(folder: &Path, study: &Study) -> anyhow::Result<()> {
    let write = |name: String, content: &dyn Fn(&mut BufWriter<File>) -> std::io::Result<()>| {
        let path = folder.join(name);
        let written = File::create(&path).map(BufWriter::new).and_then(|mut file| {
            content(&mut file)?;
            file.flush()
        });
        written.with_context(|| format!("cannot write {}", path.display()))
    };
    write("summary.json".into(), &|file| writeln!(file, "{:#}", summary::json(study)))?;
    for &table in Table::value_variants() {
        if table != Table::Sweep || !study.sweep.is_empty() {
            write(format!("{}.csv", table.name()), &|file| table.write(file, study))?;
            write(format!("{}.svg", table.name()), &|file| plots::plot(table, study).write(file))?;
        }
    }
    Ok(writeln!(std::io::stderr(), "tables and plots written to {}", folder.display())?)
}
