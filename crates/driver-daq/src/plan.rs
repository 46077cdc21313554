//! Checks the settings, and works out what to ask of the device.

use std::time::Duration;

use grindgate_driver::ConfigProblem;

use crate::cell::Scale;
use crate::codec::text::Column;
use crate::config::{Channel, Config};
use crate::model::{Dataq, Family, Pace};

const DEFAULT_RATE_HZ: f64 = 1000.0;
const DEFAULT_RANGE_V: f64 = 10.0;
/// Devices hold data back until a packet fills, so slower rates are made by averaging here.
const LEAST_SCAN_HZ: f64 = 100.0;

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) device: Device,
    /// One for each address.
    pub(crate) inputs: Vec<Input>,
    pub(crate) baud: u32,
    pub(crate) silence: Duration,
    /// The rate that was asked for.
    pub(crate) rate_hz: Option<f64>,
    /// Scans that make one sample.
    pub(crate) average: u32,
}

#[derive(Clone, Debug)]
pub(crate) enum Device {
    Dataq(Scanner),
    Text { columns: Vec<Column>, time: Option<(Column, f64)> },
}

/// A DATAQ model with its scan list and pace.
#[derive(Clone, Debug)]
pub(crate) struct Scanner {
    pub(crate) model: Dataq,
    pub(crate) entries: Vec<Entry>,
    pub(crate) pace: Pace,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Entry {
    pub(crate) channel: u8,
    pub(crate) range_code: u16,
    pub(crate) range_v: f64,
}

#[derive(Clone, Debug)]
pub(crate) struct Input {
    pub(crate) address: String,
    /// Its place in a decoded scan.
    pub(crate) position: usize,
    pub(crate) scale: Scale,
    pub(crate) range_v: Option<f64>,
}

impl Plan {
    pub(crate) fn new(
        config: &Config,
        addresses: &[String],
        write_addresses: &[String],
    ) -> Result<Self, Vec<ConfigProblem>> {
        let mut problems = check_limits(config);
        for address in write_addresses {
            let fix = "Write back through an `opcua` or `modbus` source.";
            problems.push(ConfigProblem::address(address, "a DAQ cannot be written to", fix));
        }
        let plan = match config.model.dataq(1) {
            Some(model) => plan_dataq(config, model, addresses, &mut problems),
            None => plan_text(config, addresses, &mut problems),
        };
        if problems.is_empty() { Ok(plan) } else { Err(problems) }
    }

    /// Scans a second, if the device keeps a rate.
    pub(crate) fn scan_hz(&self) -> Option<f64> {
        match &self.device {
            Device::Dataq(scanner) => Some(scanner.pace.scan_hz),
            Device::Text { .. } => self.rate_hz,
        }
    }
}

fn check_limits(config: &Config) -> Vec<ConfigProblem> {
    let limits = [
        ("rate_hz", config.rate_hz, 1.0, 160_000.0),
        ("baud", Some(config.baud.into()), 300.0, 12e6),
        ("silence_ms", config.silence_ms.map(f64::from), 500.0, 600_000.0),
    ];
    let mut problems = Vec::new();
    for (key, value, least, most) in limits {
        if let Some(value) = value.filter(|value| !(least..=most).contains(value)) {
            let fix = format!("Use {least} to {most}.");
            problems.push(ConfigProblem::key(key, format!("{value} is out of range"), fix));
        }
    }
    if config.port.as_os_str().is_empty() {
        let fix = "Name the serial device: `ls /dev/serial/by-id` lists them.";
        problems.push(ConfigProblem::key("port", "it is empty", fix));
    }
    problems
}

fn silence(config: &Config, default_ms: u32) -> Duration {
    Duration::from_millis(config.silence_ms.unwrap_or(default_ms).into())
}

fn plan_dataq(
    config: &Config,
    model: Dataq,
    addresses: &[String],
    problems: &mut Vec<ConfigProblem>,
) -> Plan {
    if config.time.is_some() {
        problems.push(ConfigProblem::key("time", "only `model: text` has one", "Remove it."));
    }
    // Only the plain spelling counts, so that `01` cannot miss the settings given for `1`.
    let channel_of = |text: &str| (0..model.channels).find(|channel| channel.to_string() == text);
    let no_channel = format!("the DI-{} has no such channel", model.number);
    let channel_fix = format!("Use a number from 0 to {}.", model.channels - 1);
    for key in config.channels.keys().filter(|key| channel_of(key).is_none()) {
        problems.push(ConfigProblem::key(&format!("channels.{key}"), &no_channel, &channel_fix));
    }
    let all: Vec<_> = (0..model.channels).map(|c| set_up(config, &model, c, problems)).collect();
    let (mut entries, mut inputs) = (Vec::new(), Vec::new());
    for address in addresses {
        let Some(channel) = channel_of(address) else {
            problems.push(ConfigProblem::address(address, &no_channel, &channel_fix));
            continue;
        };
        let (entry, scale) = all[usize::from(channel)];
        let (position, range_v) = (entries.len(), Some(entry.range_v));
        inputs.push(Input { address: address.clone(), position, scale, range_v });
        entries.push(entry);
    }
    // The current family has no framing. With scans that divide its packets, a slip shows.
    let padded = model.family == Family::Current;
    let length = if padded { entries.len().next_power_of_two() } else { entries.len().max(1) };
    let unused: Vec<_> = all.iter().map(|(e, _)| *e).filter(|e| !entries.contains(e)).collect();
    entries.extend(unused.into_iter().take(length - entries.len()));

    let count = entries.len() as u32;
    let model = config.model.dataq(count).unwrap_or(model);
    let (rate_hz, pace, average) = choose_pace(config, &model, count, problems);
    Plan {
        device: Device::Dataq(Scanner { model, entries, pace }),
        inputs,
        baud: config.baud,
        silence: silence(config, 2000),
        rate_hz: Some(rate_hz),
        average,
    }
}

fn set_up(
    config: &Config,
    model: &Dataq,
    channel: u8,
    problems: &mut Vec<ConfigProblem>,
) -> (Entry, Scale) {
    let key = format!("channels.{channel}");
    let settings = config.channels.get(&channel.to_string()).cloned().unwrap_or_default();
    let range_v = settings.range_v.unwrap_or(DEFAULT_RANGE_V);
    let range = model.ranges.iter().find(|range| range.1 == range_v);
    if range.is_none() {
        let ranges: Vec<_> = model.ranges.iter().map(|range| range.1.to_string()).collect();
        let cause = format!("the DI-{} has no {range_v} V range", model.number);
        let fix = format!("Use one of: {}.", ranges.join(", "));
        problems.push(ConfigProblem::key(&format!("{key}.range_v"), cause, fix));
    }
    let scale = Scale::new(&settings, &key, range.map(|range| range.1), problems);
    let (range_code, range_v) = range.copied().unwrap_or_default();
    (Entry { channel, range_code, range_v }, scale)
}

/// The rate asked for, the device's pace, and the number of scans that make a sample.
fn choose_pace(
    config: &Config,
    model: &Dataq,
    entries: u32,
    problems: &mut Vec<ConfigProblem>,
) -> (f64, Pace, u32) {
    let most_hz = model.pacing.nearest(f64::INFINITY, entries).scan_hz;
    let rate_hz = config.rate_hz.unwrap_or(DEFAULT_RATE_HZ.min(most_hz));
    if rate_hz > most_hz {
        let cause = format!("too fast for the DI-{} with {entries} in its scan list", model.number);
        let fix = format!("Use {} or less, or read fewer channels.", most_hz.floor());
        problems.push(ConfigProblem::key("rate_hz", cause, fix));
    }
    let least_hz = model.pacing.nearest(LEAST_SCAN_HZ, entries).scan_hz.max(LEAST_SCAN_HZ);
    let wanted = (least_hz / rate_hz - 0.01).ceil().min((most_hz / rate_hz).round());
    let average = (wanted as u32).max(1);
    (rate_hz, model.pacing.nearest(rate_hz * f64::from(average), entries), average)
}

fn plan_text(config: &Config, addresses: &[String], problems: &mut Vec<ConfigProblem>) -> Plan {
    let fix = "Use a column number from 0, or the name in a `name=value` field.";
    let mut scales = std::collections::BTreeMap::new();
    for (address, channel @ Channel { range_v, .. }) in &config.channels {
        let key = format!("channels.{address}");
        if Column::parse(address).is_none() {
            problems.push(ConfigProblem::key(&key, "not a column", fix));
        }
        if range_v.is_some() {
            let key = format!("{key}.range_v");
            problems.push(ConfigProblem::key(&key, "a text logger has no ranges", "Remove it."));
        }
        scales.insert(address, Scale::new(channel, &key, None, problems));
    }
    let (mut columns, mut inputs) = (Vec::new(), Vec::new());
    for (position, address) in addresses.iter().enumerate() {
        let scale = scales.get(address).copied().unwrap_or(Scale::Volts);
        inputs.push(Input { address: address.clone(), position, scale, range_v: None });
        match Column::parse(address) {
            Some(column) => columns.push(column),
            None => problems.push(ConfigProblem::address(address, "not a column", fix)),
        }
    }
    let time = config.time.as_ref().and_then(|time| {
        let column = Column::parse(&time.column);
        if column.is_none() {
            problems.push(ConfigProblem::key("time.column", "not a column", fix));
        }
        Some((column?, time.unit.seconds()))
    });
    Plan {
        device: Device::Text { columns, time },
        inputs,
        baud: config.baud,
        // Many boards restart when their port is opened, and take a while to speak.
        silence: silence(config, 5000),
        rate_hz: config.rate_hz,
        average: 1,
    }
}
