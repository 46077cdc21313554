//! The replay driver's settings.

use std::num::NonZeroU64;
use std::path::PathBuf;

use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig};
use grindgate_recording::{Channel, Decimal, Error, Options, Reader};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::advice::with_keys;
use crate::replay::Replay;

const SPEEDS: std::ops::RangeInclusive<f64> = 0.001..=1e6;

/// Plays a recording once. At its end the gateway keeps running.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// Any recording that `grindgate analyze` reads.
    file: PathBuf,
    /// Recorded seconds in a real one (1 unless given), or `max` for no pacing.
    speed: Option<Speed>,
    /// The column of time, if its name does not show it.
    time: Option<String>,
    /// The unit of a time column that states none: s, ms, us, ns, min, h or d.
    time_unit: Option<String>,
    /// Rows per second, in place of a time column.
    rate_hz: Option<f64>,
    /// The decimal mark, where the file leaves it open.
    decimal: Option<Mark>,
    /// The text's encoding, such as windows-1251 or shift_jis.
    encoding: Option<String>,
    /// The workbook's sheet; the first with data unless given.
    sheet: Option<String>,
    /// The zone of local times, such as Europe/Berlin.
    time_zone: Option<String>,
    /// The line that names the columns, counted from 1.
    header_row: Option<NonZeroU64>,
    /// How many lines at the file's top hold no samples.
    skip_rows: Option<u64>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number or `max`")]
#[schemars(inline)]
enum Speed {
    Times(f64),
    Unpaced(Max),
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
enum Max {
    Max,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(inline)]
enum Mark {
    Point,
    Comma,
}

impl Config {
    fn options(&self) -> Options {
        let mut options = Options::default();
        let time = options.channel(Channel::Time);
        (time.column, time.unit) = (self.time.clone(), self.time_unit.clone());
        options.rate_hz = self.rate_hz;
        options.decimal = self.decimal.map(|mark| match mark {
            Mark::Point => Decimal::Point,
            Mark::Comma => Decimal::Comma,
        });
        (options.encoding, options.sheet) = (self.encoding.clone(), self.sheet.clone());
        options.time_zone.clone_from(&self.time_zone);
        (options.header_row, options.skip_rows) = (self.header_row.map(u64::from), self.skip_rows);
        options
    }
}

impl DriverConfig for Config {
    const NAME: &'static str = "replay";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = Vec::new();
        let speed = match self.speed.unwrap_or(Speed::Times(1.0)) {
            Speed::Unpaced(Max::Max) => f64::INFINITY,
            Speed::Times(speed) => {
                if !SPEEDS.contains(&speed) {
                    let cause = format!("a speed of {speed} is out of range");
                    let fix = "Give 0.001 to 1000000 (1 is as recorded), or `max`.";
                    problems.push(ConfigProblem::key("speed", cause, fix));
                }
                speed
            }
        };
        if self.rate_hz.is_some() && (self.time.is_some() || self.time_unit.is_some()) {
            let cause = "a rate takes the place of the time column";
            problems.push(ConfigProblem::key(
                "rate_hz",
                cause,
                "Remove it, or `time` and `time_unit`.",
            ));
        }
        for address in context.write_addresses {
            let fix = "Write back to another source.";
            problems.push(ConfigProblem::address(address, "a recording cannot be written to", fix));
        }

        let (path, options) = (context.base_dir.join(&self.file), self.options());
        // A file that is not there yet is like a device that is off: it is waited for.
        if path.is_file() {
            let failure = |names: &[String]| Reader::open_columns(&path, &options, names).err();
            // Some layouts are read whole to be opened, so a sound file is opened only once.
            if failure(context.addresses).is_some() {
                problems.extend(locate(failure, context.addresses));
            }
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        Ok(Box::new(Replay::new(context, path, options, speed)))
    }
}

/// Lays a failure to open these addresses at the file, or at those of them that fail alone.
fn locate(
    failure: impl Fn(&[String]) -> Option<Error>,
    addresses: &[String],
) -> Vec<ConfigProblem> {
    if let Some(error) = failure(&[]) {
        return vec![ConfigProblem::key("file", error.located_cause(), with_keys(&error.fix))];
    }
    let at_address = |address: &String| {
        let error = failure(std::slice::from_ref(address))?;
        Some(ConfigProblem::address(address, error.located_cause(), with_keys(&error.fix)))
    };
    addresses.iter().filter_map(at_address).collect()
}
