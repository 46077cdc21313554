//! Reads a recording's rows, and hands them to the monitor.

use std::path::Path;

use grindgate_core::{Commit, MachineSetup, Monitor, Reading, Signal, WallClock};
use grindgate_recording::{Channel, Column, Reader, printable, quoted};

use super::doubts::Run;
use super::extent::Extent;
use super::programs::Programs;
use super::readings::{Readings, stage_fix};
use super::settings::Settings;
use super::worker::{Block, Step, Worker};
use crate::Error;

/// How often the monitor is told that time has passed, and asked for its records.
const ROWS_IN_A_BATCH: u64 = 64;
/// How many rows go to the monitor's thread at once: at first, and at most. Each hand-over may have
/// to wake a thread. A pipe keeps to the first, since its rows may come slowly.
const ROWS_IN_A_BLOCK: [u64; 2] = [16 * ROWS_IN_A_BATCH, 256 * ROWS_IN_A_BATCH];

/// What an [`Analysis`] has to tell as it goes.
pub enum Update<'a> {
    /// A cycle, a dressing or an event.
    Found(&'a Commit),
    /// How far it has come. `share` of the file, from 0 to 1, is unknown for a pipe.
    Read { share: Option<f64>, extent: &'a Extent },
}

/// A recording that is open and ready to be analysed.
pub struct Analysis {
    name: String,
    reader: Reader,
    /// One for each of the reader's columns.
    readings: Vec<Readings>,
    setup: MachineSetup,
    /// The recipe for every part, in place of a program column.
    recipe: Option<String>,
    programs: Programs,
}

impl Analysis {
    pub fn open(path: &Path, settings: &Settings) -> Result<Self, Error> {
        let mut setup = settings.setup.clone();
        setup.recording = true;
        let reader = Reader::open(path, &settings.options)?;
        let signal = |column: &Column| column.channel.and_then(Channel::signal);
        let signals: Option<Vec<Signal>> = reader.columns().iter().map(signal).collect();
        let signals = signals.expect("a reader that is opened for analysis has only signals");
        let recipe = settings.fixed_recipe(signals.contains(&Signal::Program))?;
        setup.signals.clone_from(&signals);
        if recipe.is_some() && !signals.contains(&Signal::Program) {
            setup.signals.push(Signal::Program);
        }
        let programs = Programs::new(&setup, recipe.as_deref());
        let readings = signals.iter().map(|signal| Readings::new(*signal, settings)).collect();
        let name = printable(&path.file_name().unwrap_or(path.as_os_str()).to_string_lossy());
        Ok(Self { name, reader, readings, setup, recipe, programs })
    }

    /// The file's name, without its folder.
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn has(&self, signal: Signal) -> bool {
        self.readings.iter().any(|readings| readings.signal == signal)
    }

    /// How the file is read: its sheet, its rate, and the column that serves for each signal.
    pub fn layout(&self) -> String {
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

    /// Reads to the end, or until `take` fails.
    pub fn run<E: From<Error>>(
        mut self,
        mut take: impl FnMut(Update<'_>) -> Result<(), E>,
    ) -> Result<Extent, E> {
        let mut monitor = Monitor::new(self.setup.clone());
        if let Some(epoch_ms) = self.reader.start_epoch_ms() {
            monitor.set_clock(WallClock { time_s: 0.0, epoch_ms, speed: 1.0 });
        }
        if let Some(recipe) = &self.recipe {
            monitor.push(Signal::Program, 0.0, Reading::Text(recipe.as_str().into()));
        }
        let mut extent = Extent::default();
        std::thread::scope(|scope| {
            let worker = Worker::start(scope, monitor);
            let mut more = Ok(true);
            while matches!(more, Ok(true)) {
                let mut block = Block::default();
                more = self.read_block(&mut block, &mut extent);
                block.end_batch(extent.duration_s);
                block.steps.extend(matches!(more, Ok(false)).then_some(Step::Finish));
                for commit in worker.exchange(block) {
                    extent.count(&commit);
                    take(Update::Found(&commit))?;
                }
                take(Update::Read { share: self.reader.progress(), extent: &extent })?;
            }
            // The cycles before a bad line are handed over before its error is.
            for commit in worker.drain() {
                extent.count(&commit);
                take(Update::Found(&commit))?;
            }
            more.map_err(E::from)
        })?;
        let (rate_hz, has_stage) = (self.reader.rate_hz(), self.has(Signal::Stage));
        let doubt = Run { rate_hz, has_stage, layout: self.layout() }.note(&extent);
        let repeats = format!("power samples left out for repeating a time: {}", extent.repeats);
        let repeats = (extent.repeats > 0).then_some(repeats);
        let own = [repeats, self.programs.note(), doubt].into_iter().flatten();
        extent.notes = self
            .reader
            .notes()
            .into_iter()
            .chain(self.readings.iter().filter_map(Readings::note))
            .chain(own)
            .collect();
        Ok(extent)
    }

    /// Reads some rows, and tells whether there are more.
    fn read_block(&mut self, block: &mut Block, extent: &mut Extent) -> Result<bool, Error> {
        let [least, most] = ROWS_IN_A_BLOCK;
        let rows = self.reader.progress().map_or(least, |_| extent.rows.clamp(least, most));
        block.power.reserve(rows as usize);
        for count in 0..rows {
            if count > 0 && count % ROWS_IN_A_BATCH == 0 {
                block.end_batch(extent.duration_s);
            }
            let Some(row) = self.reader.next_row()? else { return Ok(false) };
            (extent.rows, extent.duration_s) = (extent.rows + 1, row.time_s);
            for (readings, value) in self.readings.iter_mut().zip(row.values) {
                let signal = readings.signal;
                if let Some(number) = readings.sample(value) {
                    if signal != Signal::Power || extent.take_power(row.time_s, number) {
                        block.push(signal, row.time_s, Reading::Number(number));
                    }
                } else if readings.is_news(value) {
                    let reading = match readings.read(value) {
                        Ok(reading) => reading,
                        Err(cause) => return Err(self.reader.error(cause, stage_fix()).into()),
                    };
                    if let Reading::Stage(stage) = reading {
                        extent.cutting_stage_seen |= stage.is_cutting();
                    }
                    if signal == Signal::Program {
                        self.programs.see(&reading);
                    }
                    if signal != Signal::Program || self.recipe.is_none() {
                        block.push(signal, row.time_s, reading);
                    }
                }
            }
        }
        Ok(true)
    }
}
