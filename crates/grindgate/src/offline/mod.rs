//! Streams a recording through the same [`Monitor`] that the gateway runs.

mod args;
mod figures;
mod programs;
mod progress;
mod report_file;
mod stages;
mod worker;

use std::io::Write;
use std::path::Path;

use grindgate_core::{Commit, MachineSetup, Monitor, Reading, Signal, WallClock};
use grindgate_recording::{Channel, Column, Reader, Value, printable, quoted};

pub(crate) use args::FileArgs;
pub(crate) use figures::{decimals_for, figure, quantile};
pub(crate) use report_file::ReportFile;

use crate::failure::bad_input;
use programs::Programs;
use progress::Progress;
use stages::Stages;
use worker::{Step, Worker, is_held};

/// How often the monitor is told that time has passed, and asked for its records.
const ROWS_IN_A_BATCH: u64 = 64;
/// How many rows go to the monitor's thread at once.
const ROWS_IN_A_BLOCK: u64 = 16 * ROWS_IN_A_BATCH;
/// Below this rate a cycle's transients have too few samples to fit.
const SLOWEST_HZ: f64 = 5.0;
/// No grinding spindle draws this much, even in a spike.
const MOST_KW: f64 = 5000.0;

/// Analyses a recording, and hands each cycle, dressing and event to `take` as it is found.
pub(crate) fn analyze_file(
    path: &Path,
    args: &FileArgs,
    take: impl FnMut(&Commit) -> anyhow::Result<()>,
) -> anyhow::Result<Extent> {
    Analysis::open(path, args)?.run(take)
}

/// How much a recording held.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extent {
    pub(crate) rows: u64,
    pub(crate) duration_s: f64,
    pub(crate) cycles: u64,
    /// The lowest and highest power.
    power_kw: Option<(f64, f64)>,
    last_power_s: Option<f64>,
    /// Power samples left out because they had the time of the one before.
    repeats: u64,
    cutting_stage_seen: bool,
}

impl Extent {
    fn count(&mut self, commit: &Commit) {
        self.cycles += u64::from(commit.cycle.is_some());
    }
}

/// A recording that is open and ready to be analysed.
pub(crate) struct Analysis {
    name: String,
    reader: Reader,
    /// One for each of the reader's columns.
    signals: Vec<Signal>,
    setup: MachineSetup,
    /// The recipe for every part, in place of a program column.
    recipe: Option<String>,
    programs: Programs,
    stages: Stages,
}

fn signal(column: &Column) -> Option<Signal> {
    Some(match column.channel? {
        Channel::Power => Signal::Power,
        Channel::Stage => Signal::Stage,
        Channel::Feed => Signal::Feed,
        Channel::Override => Signal::Override,
        Channel::Position => Signal::Position,
        Channel::SpindleRpm => Signal::SpindleRpm,
        Channel::Vibration => Signal::Vibration,
        Channel::Program => Signal::Program,
        Channel::PartId => Signal::PartId,
        Channel::Feature => Signal::Feature,
        _ => return None,
    })
}

impl Analysis {
    pub(crate) fn open(path: &Path, args: &FileArgs) -> anyhow::Result<Self> {
        let mut setup = args.setup()?;
        let reader = Reader::open(path, &args.options()).map_err(bad_input)?;
        let signals: Option<Vec<Signal>> = reader.columns().iter().map(signal).collect();
        let signals = signals.ok_or_else(|| anyhow::anyhow!("a column has no signal"))?;
        let recipe = args.fixed_recipe(&setup, signals.contains(&Signal::Program))?;
        setup.signals.clone_from(&signals);
        if recipe.is_some() && !signals.contains(&Signal::Program) {
            setup.signals.push(Signal::Program);
        }
        let programs = Programs::new(&setup, recipe.as_deref());
        let stages = Stages::new(args.stage_map()?);
        let name = printable(&path.file_name().unwrap_or(path.as_os_str()).to_string_lossy());
        Ok(Self { name, reader, signals, setup, recipe, programs, stages })
    }

    /// The file's name, without its folder.
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    pub(crate) fn has(&self, signal: Signal) -> bool {
        self.signals.contains(&signal)
    }

    /// How the file is read: its sheet, its rate, and the column that serves for each signal.
    pub(crate) fn layout(&self) -> String {
        let describe = |column: &Column| {
            let channel = column.channel.map_or("", Channel::name);
            let unit = column.unit.filter(|_| column.is_converted());
            let unit = unit.map(|unit| format!(" in {unit}")).unwrap_or_default();
            match column.name.as_str() {
                "" => format!("{channel} from column {}{unit}", column.index + 1),
                name if column.channel.is_some_and(|c| c.header() == name) => {
                    format!("{channel}{unit}")
                }
                name => format!("{channel} from {}{unit}", quoted(name)),
            }
        };
        let columns: Vec<String> = self.reader.columns().iter().map(describe).collect();
        let sheet = self.reader.sheet().map(|name| format!(" in sheet {}", quoted(name)));
        let rate = self.reader.rate_hz().map(|hz| format!(" at {} Hz", (hz * 10.0).round() / 10.0));
        columns.join(", ") + &rate.unwrap_or_default() + &sheet.unwrap_or_default()
    }

    /// Reads to the end. What was assumed or skipped on the way goes to standard error.
    pub(crate) fn run(
        mut self,
        mut take: impl FnMut(&Commit) -> anyhow::Result<()>,
    ) -> anyhow::Result<Extent> {
        let mut monitor = Monitor::new(self.setup.clone());
        if let Some(epoch_ms) = self.reader.start_epoch_ms() {
            monitor.set_clock(WallClock { time_s: 0.0, epoch_ms, speed: 1.0 });
        }
        if let Some(recipe) = &self.recipe {
            monitor.push(Signal::Program, 0.0, Reading::Text(recipe.as_str().into()));
        }
        let mut progress = Progress::new(&self.name);
        let mut extent = Extent::default();
        std::thread::scope(|scope| {
            let worker = Worker::start(scope, monitor);
            let mut more = Ok(true);
            while matches!(more, Ok(true)) {
                let mut block = Vec::with_capacity(2 * ROWS_IN_A_BLOCK as usize);
                more = self.read_block(&mut block, &mut extent);
                block.push(Step::Held(extent.duration_s));
                block.extend(matches!(more, Ok(false)).then_some(Step::Finish));
                for commit in worker.exchange(block) {
                    extent.count(&commit);
                    progress.pause(|| take(&commit))?;
                }
                progress.update(self.reader.progress(), &extent);
            }
            // The cycles before a bad line are handed over before its error is.
            for commit in worker.drain() {
                extent.count(&commit);
                progress.pause(|| take(&commit))?;
            }
            more
        })?;
        drop(progress);
        let doubt = match extent.cycles {
            0 => Some(self.why_no_cycle(&extent)),
            _ => self.doubt(&extent),
        };
        let repeats = format!("power samples left out for repeating a time: {}", extent.repeats);
        let repeats = (extent.repeats > 0).then_some(repeats);
        let own = [repeats, self.programs.note(), doubt].into_iter().flatten();
        for note in self.reader.notes().into_iter().chain(own) {
            writeln!(std::io::stderr(), "note: {}: {note}", self.name)?;
        }
        Ok(extent)
    }

    /// Reads some rows, and tells whether there are more.
    fn read_block(&mut self, block: &mut Vec<Step>, extent: &mut Extent) -> anyhow::Result<bool> {
        let mut newest = vec![None; self.signals.len()];
        for count in 0..ROWS_IN_A_BLOCK {
            if count > 0 && count % ROWS_IN_A_BATCH == 0 {
                block.push(Step::Held(extent.duration_s));
            }
            let Some(row) = self.reader.next_row().map_err(bad_input)? else { return Ok(false) };
            (extent.rows, extent.duration_s) = (extent.rows + 1, row.time_s);
            // Power is the first column and goes last, so that it finds the rest of its row there.
            let cells = self.signals.iter().zip(row.values).zip(&mut newest);
            for ((&signal, value), newest) in cells.rev() {
                if let (Value::Text(program), Signal::Program) = (value, signal) {
                    self.programs.see(program);
                }
                let reading = match (value, signal) {
                    (_, Signal::Program) if self.recipe.is_some() => continue,
                    (Value::Empty, _) => continue,
                    (Value::Bad, _) => Reading::Bad,
                    (_, Signal::Stage) => match self.stages.read(value) {
                        Ok(stage) => {
                            extent.cutting_stage_seen |= stage.is_cutting();
                            Reading::Stage(stage)
                        }
                        Err(cause) => {
                            return Err(bad_input(self.reader.error(cause, stages::fix())));
                        }
                    },
                    (Value::Number(_), Signal::Power)
                        if extent.last_power_s == Some(row.time_s) =>
                    {
                        extent.repeats += 1;
                        continue;
                    }
                    (&Value::Number(kw), Signal::Power) => {
                        let (low, high) = extent.power_kw.unwrap_or((kw, kw));
                        extent.power_kw = Some((low.min(kw), high.max(kw)));
                        extent.last_power_s = Some(row.time_s);
                        Reading::Number(kw)
                    }
                    (Value::Number(number), _) => Reading::Number(*number),
                    (Value::Text(text), _) => Reading::Text(text.clone()),
                };
                // Most rows repeat the stage and the feed, which tells the monitor nothing.
                if !is_held(signal) || newest.replace(reading.clone()).as_ref() != Some(&reading) {
                    block.push(Step::Push(signal, row.time_s, reading));
                }
            }
        }
        Ok(true)
    }

    /// A slip in a unit or a sign, which a stage column would hide by still giving cycles.
    fn doubt(&self, extent: &Extent) -> Option<String> {
        if let Some(rate_hz) = self.reader.rate_hz().filter(|rate_hz| *rate_hz < SLOWEST_HZ) {
            return Some(format!(
                "{} Hz is too slow for most fits: check `--time-unit` and `--rate-hz`, or record \
                 at 10 Hz or more",
                figure(rate_hz)
            ));
        }
        let what = match extent.power_kw? {
            (low, high) if low < 0.0 && high <= 0.0 => "is never above 0".to_owned(),
            (_, high) if high > MOST_KW => format!("goes above {MOST_KW} kW"),
            _ => return None,
        };
        Some(format!("power {what}: check `--power-unit`, `--power-scale` and `--power-offset`"))
    }

    fn why_no_cycle(&self, extent: &Extent) -> String {
        let Extent { rows, duration_s, .. } = extent;
        let slow = self.reader.rate_hz().filter(|rate_hz| *rate_hz < SLOWEST_HZ);
        let time = "check the unit of time (`--time-unit`, `--rate-hz`)";
        let check = match (extent.power_kw, slow) {
            (None, _) => "The power column has no values: name another with `--power`.".into(),
            (Some((low, high)), _) if low == high => {
                format!("Power is always {low} kW: check the sensor, and the column (`--power`).")
            }
            _ if *duration_s < 2.0 => format!("That is too short for a part: {time}."),
            (_, Some(_)) => format!("That is too slow: {time}, or record at 10 Hz or more."),
            _ if self.has(Signal::Stage) && !extent.cutting_stage_seen => {
                "The stage never shows a cut: check `--stage-map`, or use `--power-only`.".into()
            }
            (Some((low, high)), _) => format!(
                "Power runs from {low:.3} to {high:.3} kW: check that it is the wheel spindle's \
                 (`--power`), that it rises in a cut (`--power-scale=-1` if it falls), and that \
                 there is idle time around a part."
            ),
        };
        format!("no cycle found in {rows} rows, {duration_s:.3} s ({}). {check}", self.layout())
    }
}
