//! The flags of every command that reads a recording.

use std::path::PathBuf;

use grindgate_core::{Method, Phase};
use grindgate_gateway::load_recorded_machine;
use grindgate_recording::{Channel, Decimal, Options};
use grindgate_study::Settings;

use crate::failure::bad_input;

const COLUMNS: &str =
    "Columns (a name, tag or key, a number from 1, or `none`; found by name unless given)";
const UNITS: &str = "Units and format (taken from the file unless given)";

/// No power signal is smoothed for longer, so more is a time in milliseconds.
const MOST_RESPONSE_S: f64 = 10.0;

#[derive(clap::Args)]
pub(crate) struct FileArgs {
    /// A configuration file, for the recipes, the maps, `valid` and `response_s`
    #[arg(long, value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// The machine in the configuration, if it has several
    #[arg(long, value_name = "ID", requires = "config")]
    pub(crate) machine: Option<String>,
    /// The recipe for every part, in place of a program column
    #[arg(long, value_name = "NAME", requires = "config")]
    pub(crate) recipe: Option<String>,
    /// The estimator of tau
    #[arg(long, value_enum, default_value_t)]
    method: Estimator,
    /// The time constant with which the power signal is smoothed [default: the machine's, else learned]
    #[arg(long, value_name = "S", value_parser = response)]
    response_s: Option<f64>,

    /// Spindle power
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    power: Option<String>,
    /// Seconds, clock times or dates
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS, conflicts_with = "rate_hz")]
    time: Option<String>,
    /// The stage of the cycle
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    stage: Option<String>,
    /// Infeed rate
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    feed: Option<String>,
    /// Feed override in percent
    #[arg(long = "override", value_name = "COLUMN", help_heading = COLUMNS)]
    feed_override: Option<String>,
    /// The infeed axis, which stands in for a feed
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    position: Option<String>,
    /// The wheel's speed
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    spindle_rpm: Option<String>,
    /// A vibration pick-up
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    vibration: Option<String>,
    /// The program, which chooses the recipe
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    program: Option<String>,
    /// The part's serial number
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    part_id: Option<String>,
    /// Which plunge of the part is being ground, from 1
    #[arg(long, value_name = "COLUMN", help_heading = COLUMNS)]
    feature: Option<String>,
    /// Leave out stage, feed, override, position and feature, as on a machine with no CNC link
    #[arg(long, help_heading = COLUMNS, conflicts_with_all = ["stage", "feed", "feed_override", "position", "feature"])]
    power_only: bool,

    /// Rows per second, in place of a time column
    #[arg(long, value_name = "HZ", help_heading = UNITS, value_parser = finite)]
    rate_hz: Option<f64>,
    /// s, ms, us, ns, min, h or d
    #[arg(long, value_name = "UNIT", help_heading = UNITS, conflicts_with = "rate_hz")]
    time_unit: Option<String>,
    /// kW, W or hp
    #[arg(long, value_name = "UNIT", help_heading = UNITS)]
    power_unit: Option<String>,
    /// Power = raw * scale + offset, for a column of volts or amperes
    #[arg(long, value_name = "FACTOR", help_heading = UNITS, value_parser = factor, allow_negative_numbers = true)]
    power_scale: Option<f64>,
    /// See --power-scale
    #[arg(long, value_name = "OFFSET", help_heading = UNITS, value_parser = finite, allow_negative_numbers = true)]
    power_offset: Option<f64>,
    /// mm/s, mm/min, um/s, um/min, m/s, m/min, in/s or in/min
    #[arg(long, value_name = "UNIT", help_heading = UNITS)]
    feed_unit: Option<String>,
    /// Feed = raw * scale: 0.5 for a feed on the diameter
    #[arg(long, value_name = "FACTOR", help_heading = UNITS, value_parser = factor, allow_negative_numbers = true)]
    feed_scale: Option<f64>,
    /// Position = raw * scale: 0.5 for an axis that shows the diameter
    #[arg(long, value_name = "FACTOR", help_heading = UNITS, value_parser = factor, allow_negative_numbers = true)]
    position_scale: Option<f64>,
    /// What the stage column's values mean, such as 0=idle,1=roughing,2=spark_out
    #[arg(long, value_name = "VALUE=STAGE", help_heading = UNITS, value_delimiter = ',', value_parser = stage_entry)]
    stage_map: Vec<(String, Phase)>,
    /// The decimal mark, where the file leaves it open
    #[arg(long, value_enum, help_heading = UNITS)]
    decimal: Option<Mark>,
    /// The text's encoding, such as windows-1251 or shift_jis
    #[arg(long, value_name = "NAME", help_heading = UNITS)]
    encoding: Option<String>,
    /// The workbook's sheet
    #[arg(long, value_name = "NAME", help_heading = UNITS)]
    sheet: Option<String>,
    /// The zone of local times, such as Europe/Berlin
    #[arg(long, value_name = "ZONE", help_heading = UNITS, allow_hyphen_values = true)]
    time_zone: Option<String>,
    /// The line that names the columns, counted from 1
    #[arg(long, value_name = "N", help_heading = UNITS, value_parser = clap::value_parser!(u64).range(1..))]
    header_row: Option<u64>,
    /// Pass over the file's first N lines, but for the one that --header-row names
    #[arg(long, value_name = "N", help_heading = UNITS)]
    skip_rows: Option<u64>,
}

#[derive(clap::ValueEnum, Clone, Copy, Default)]
enum Estimator {
    /// Every transient from late roughing on, with drag removed
    #[default]
    Improved,
    /// The paper's estimator: the semi-finishing transient alone
    #[value(alias = "semi_finishing", alias = "paper")]
    SemiFinishing,
    /// The paper's basic form: no drag, and contact at the start of roughing
    Basic,
}

#[derive(clap::ValueEnum, Clone, Copy)]
enum Mark {
    Point,
    Comma,
}

fn finite(text: &str) -> Result<f64, String> {
    let number = text.parse().ok().filter(|number: &f64| number.is_finite());
    number.ok_or_else(|| "expected a number such as 0.75".to_owned())
}

fn response(text: &str) -> Result<f64, String> {
    let seconds = Some(finite(text)?).filter(|seconds| (0.0..=MOST_RESPONSE_S).contains(seconds));
    seconds.ok_or_else(|| format!("expected 0 to {MOST_RESPONSE_S} seconds, such as 0.4"))
}

fn factor(text: &str) -> Result<f64, String> {
    Some(finite(text)?)
        .filter(|factor| *factor != 0.0)
        .ok_or_else(|| "a scale cannot be 0".to_owned())
}

fn stage_entry(text: &str) -> Result<(String, Phase), String> {
    let (value, name) = text.rsplit_once('=').ok_or("expected VALUE=STAGE, such as 1=roughing")?;
    let unknown = || format!("the stages are {}", Phase::names().join(", "));
    Ok((value.trim().to_owned(), Phase::from_name(name).ok_or_else(unknown)?))
}

impl FileArgs {
    /// What the flags and the configuration say together. Without one, the machine has no recipe.
    pub(crate) fn settings(&self) -> anyhow::Result<Settings> {
        let mut settings = Settings::default();
        (settings.options, settings.recipe) = (self.options(), self.recipe.clone());
        settings.setup.machine = "recording".into();
        if let Some(path) = &self.config {
            let machine = load_recorded_machine(path, self.machine.as_deref())?;
            (settings.setup, settings.valid) = (machine.setup, machine.valid);
            (settings.stage_map, settings.program_map) = (machine.stage_map, machine.program_map);
        }
        if let Some(stage) = Phase::clash(&Vec::from_iter(self.stage_map.iter().map(|to| to.1))) {
            return Err(bad_input(format!(
                "`running` in --stage-map stands for a whole cycle, `{}` too. Name each stage and \
                 leave `running` out, or keep only `running`, `dressing` and `idle`.",
                stage.name()
            )));
        }
        for (value, stage) in &self.stage_map {
            settings.stage_map.insert(value, stage.reading());
        }
        let setup = &mut settings.setup;
        if setup.gateway.is_empty() {
            setup.gateway = "offline".into();
        }
        setup.response_s = self.response_s.or(setup.response_s);
        setup.method = match self.method {
            Estimator::Improved => Method::Improved,
            Estimator::SemiFinishing => Method::SemiFinishing,
            Estimator::Basic => Method::Basic,
        };
        Ok(settings)
    }

    fn options(&self) -> Options {
        let mut options = Options::default();
        let left_out = self.power_only.then(|| "none".to_owned());
        let from_cnc = |column: &Option<String>| column.clone().or(left_out.clone());
        for (channel, column) in [
            (Channel::Time, self.time.clone()),
            (Channel::Power, self.power.clone()),
            (Channel::Stage, from_cnc(&self.stage)),
            (Channel::Feed, from_cnc(&self.feed)),
            (Channel::Override, from_cnc(&self.feed_override)),
            (Channel::Position, from_cnc(&self.position)),
            (Channel::SpindleRpm, self.spindle_rpm.clone()),
            (Channel::Vibration, self.vibration.clone()),
            (Channel::Program, self.program.clone()),
            (Channel::PartId, self.part_id.clone()),
            (Channel::Feature, from_cnc(&self.feature)),
        ] {
            options.channel(channel).column = column;
        }
        for (channel, unit, scale) in [
            (Channel::Time, &self.time_unit, None),
            (Channel::Power, &self.power_unit, self.power_scale),
            (Channel::Feed, &self.feed_unit, self.feed_scale),
            (Channel::Position, &None, self.position_scale),
        ] {
            let choice = options.channel(channel);
            (choice.unit, choice.scale) = (unit.clone(), scale);
        }
        options.channel(Channel::Power).offset = self.power_offset;
        options.rate_hz = self.rate_hz;
        options.decimal = self.decimal.map(|mark| match mark {
            Mark::Point => Decimal::Point,
            Mark::Comma => Decimal::Comma,
        });
        options.encoding.clone_from(&self.encoding);
        options.sheet.clone_from(&self.sheet);
        options.time_zone.clone_from(&self.time_zone);
        (options.header_row, options.skip_rows) = (self.header_row, self.skip_rows);
        options
    }
}
