//! The driver's settings.

use std::collections::BTreeMap;
use std::path::PathBuf;

use schemars::JsonSchema;
use serde::Deserialize;

use crate::model::Model;

/// A serial data logger. An address is a channel or column number, counted from 0.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// The serial device, best as a path under `/dev/serial/by-id`.
    pub(crate) port: PathBuf,
    pub(crate) model: Model,
    /// Samples a second of each channel. The default is 1000, or the model's most if that is less.
    /// For `text`, the rate at which the logger prints lines, if it keeps one.
    pub(crate) rate_hz: Option<f64>,
    /// Matters to the legacy models and to text loggers.
    #[serde(default = "default_baud")]
    pub(crate) baud: u32,
    /// The port is reopened after this long without a sample. The default is 2000; 5000 for `text`.
    pub(crate) silence_ms: Option<u32>,
    /// Settings of single channels, by address.
    #[serde(default)]
    pub(crate) channels: BTreeMap<String, Channel>,
    /// For `text`: the column that holds the logger's own clock.
    pub(crate) time: Option<TimeColumn>,
}

fn default_baud() -> u32 {
    115_200
}

/// One input. Without `cell` its values are volts.
#[derive(Clone, Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct Channel {
    /// The input range, in volts either way. The default is 10.
    pub(crate) range_v: Option<f64>,
    /// The output of the power cell on this input. Values are then kilowatts.
    pub(crate) cell: Option<CellOutput>,
    /// The power at 10 V or 20 mA.
    pub(crate) full_scale_kw: Option<f64>,
    /// The resistor that turns the loop's current into volts.
    pub(crate) shunt_ohm: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
pub(crate) enum CellOutput {
    #[serde(rename = "0-10V", alias = "0-10v")]
    Voltage,
    #[serde(rename = "4-20mA", alias = "4-20ma")]
    Current,
}

#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(crate) struct TimeColumn {
    /// A column number or name, as in an address.
    pub(crate) column: String,
    pub(crate) unit: TimeUnit,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TimeUnit {
    S,
    Ms,
    Us,
}

impl TimeUnit {
    pub(crate) fn seconds(self) -> f64 {
        match self {
            Self::S => 1.0,
            Self::Ms => 1e-3,
            Self::Us => 1e-6,
        }
    }
}
