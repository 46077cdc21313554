//! Turns a power cell's output into kilowatts.

use std::ops::RangeInclusive;

use grindgate_driver::ConfigProblem;

use crate::config::{CellOutput, Channel};

/// Outside this, a 4-20 mA transmitter is signalling failure, by the usual convention.
const LIVE_LOOP_MA: RangeInclusive<f64> = 3.6..=21.0;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Scale {
    Volts,
    Voltage { full_scale_kw: f64 },
    Current { full_scale_kw: f64, shunt_ohm: f64 },
}

impl Scale {
    /// `key` is the channel's path in the settings, and `range_v` its input range if it has one.
    pub(crate) fn new(
        channel: &Channel,
        key: &str,
        range_v: Option<f64>,
        problems: &mut Vec<ConfigProblem>,
    ) -> Self {
        let mut number = |name: &str, value: Option<f64>, wanted: bool, fix: &str| {
            let (cause, fix) = match value {
                Some(_) if !wanted => ("it does not apply", "Remove it, or correct `cell`."),
                Some(value) if !(1e-6..=1e6).contains(&value) => ("it must be above zero", fix),
                None if wanted => ("this cell needs it", fix),
                _ => return value.unwrap_or_default(),
            };
            problems.push(ConfigProblem::key(&format!("{key}.{name}"), cause, fix));
            0.0
        };
        let is_loop = channel.cell == Some(CellOutput::Current);
        let fix = "Give the power at 10 V or 20 mA, from the cell's label.";
        let full_scale_kw =
            number("full_scale_kw", channel.full_scale_kw, channel.cell.is_some(), fix);
        let fix = "Give the resistance across the input, such as 250.";
        let shunt_ohm = number("shunt_ohm", channel.shunt_ohm, is_loop, fix);
        let (scale, top_v) = match channel.cell {
            None => return Self::Volts,
            Some(CellOutput::Voltage) => (Self::Voltage { full_scale_kw }, 10.0),
            Some(CellOutput::Current) => {
                (Self::Current { full_scale_kw, shunt_ohm }, shunt_ohm / 50.0)
            }
        };
        if let Some(range_v) = range_v.filter(|&range_v| range_v < top_v) {
            let cause = format!("the cell reaches {top_v} V, beyond the input's {range_v} V");
            problems.push(ConfigProblem::key(
                key,
                cause,
                "Raise `range_v`, or fit a smaller shunt.",
            ));
        }
        scale
    }

    /// The value for a voltage, or why there is none.
    pub(crate) fn apply(self, volts: f64) -> Result<f64, &'static str> {
        let value = match self {
            Self::Volts => volts,
            Self::Voltage { full_scale_kw } => full_scale_kw * volts / 10.0,
            Self::Current { full_scale_kw, shunt_ohm } => {
                let loop_ma = 1000.0 * volts / shunt_ohm;
                if loop_ma < *LIVE_LOOP_MA.start() {
                    return Err("the current loop is broken: under 3.6 mA. Check the cell's \
                                supply, the wiring and the shunt.");
                }
                if loop_ma > *LIVE_LOOP_MA.end() {
                    return Err("the current loop is over 21 mA. Check `shunt_ohm`, and whether \
                                the cell is overloaded or faulty.");
                }
                full_scale_kw * (loop_ma - 4.0) / 16.0
            }
        };
        Some(value).filter(|value| value.is_finite()).ok_or(
            "the lines hold no number there. Compare the address with what the logger prints.",
        )
    }
}
