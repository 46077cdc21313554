//! The driver's settings.

use std::time::Duration;

use grindgate_driver::poll::{out_of_range, parse_all};
use grindgate_driver::serial::SerialDevice;
use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig};
use schemars::JsonSchema;
use serde::Deserialize;
use tokio_serial::StopBits;

use crate::address::Address;
use crate::blocks::{Limits, MOST_REGISTERS};
use crate::endpoint::Endpoint;
use crate::format::WordOrder;
use crate::poller::Modbus;

const DEFAULT_PORT: u16 = 502;
const DEFAULT_BAUD: u32 = 19200;

/// A Modbus device, or a line of them. Addresses look like `holding:100:f32`, counted from 0.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// `tcp://HOST:502`, `rtu:///dev/ttyUSB0`, or `rtu+tcp://HOST:PORT` for a serial device server.
    endpoint: String,
    /// The unit id, or slave address.
    #[serde(default = "default::<1>")]
    unit: u32,
    /// Time between readings.
    #[serde(default = "default::<20>")]
    poll_ms: u32,
    /// How long the device may take to answer.
    #[serde(default = "default::<500>")]
    timeout_ms: u32,
    #[serde(default)]
    word_order: WordOrder,
    /// Addresses with no more than this many unused registers between them share a request.
    #[serde(default = "default::<8>")]
    merge_gap: u32,
    /// The most registers in one request.
    #[serde(default = "default::<125>")]
    max_registers: u32,
    /// For `rtu://`. The default is 19200.
    baud: Option<u32>,
    /// For `rtu://`. The default is even.
    parity: Option<Parity>,
    /// For `rtu://`. The default is 1.
    stop_bits: Option<u32>,
}

fn default<const VALUE: u32>() -> u32 {
    VALUE
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Parity {
    None,
    Even,
    Odd,
}

impl DriverConfig for Config {
    const NAME: &'static str = "modbus";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = self.check_limits();
        let endpoint = self.endpoint(context).map_err(|problem| problems.push(problem));
        let reads = self.addresses(context.addresses, &mut problems);
        let writes = self.addresses(context.write_addresses, &mut problems);
        for (index, address) in writes.iter().enumerate() {
            let problem = |cause: &str, fix| ConfigProblem::address(&address.text, cause, fix);
            if let Some(cause) = address.unwritable() {
                problems.push(problem(cause, "Use a coil, or a whole holding register."));
            } else if let Some(other) = writes[..index].iter().find(|w| w.overlaps(address)) {
                let cause = format!("it overlaps `{}`, which is written too", other.text);
                problems.push(problem(&cause, "Leave two registers for each 32-bit value."));
            }
        }
        let (Ok(endpoint), true) = (endpoint, problems.is_empty()) else { return Err(problems) };
        Ok(Box::new(Modbus {
            endpoint,
            reads,
            writes,
            period: Duration::from_millis(self.poll_ms.into()),
            timeout: Duration::from_millis(self.timeout_ms.into()),
            limits: Limits { gap: self.merge_gap as u16, registers: self.max_registers as u16 },
        }))
    }
}

impl Config {
    fn is_rtu(&self) -> bool {
        self.endpoint.starts_with("rtu")
    }

    fn check_limits(&self) -> Vec<ConfigProblem> {
        let most_registers = u32::from(MOST_REGISTERS);
        let limits = [
            // On a serial line, unit 0 is a broadcast to every device.
            ("unit", Some(self.unit), u32::from(self.is_rtu()), 255),
            ("poll_ms", Some(self.poll_ms), 1, 60_000),
            ("timeout_ms", Some(self.timeout_ms), 5, 10_000),
            ("merge_gap", Some(self.merge_gap), 0, most_registers),
            ("max_registers", Some(self.max_registers), 1, most_registers),
            ("baud", self.baud, 300, 4_000_000),
            ("stop_bits", self.stop_bits, 1, 2),
        ];
        let beyond = limits
            .into_iter()
            .filter_map(|(key, value, least, most)| out_of_range(key, value?, least..=most));
        let serial = [
            ("baud", self.baud.is_some()),
            ("parity", self.parity.is_some()),
            ("stop_bits", self.stop_bits.is_some()),
        ];
        let misplaced = serial
            .into_iter()
            .filter(|&(_, given)| given && !self.endpoint.starts_with("rtu://"))
            .map(|(key, _)| {
                ConfigProblem::key(key, "only an `rtu://` endpoint has it", "Remove it.")
            });
        beyond.chain(misplaced).collect()
    }

    fn endpoint(&self, context: &BuildContext<'_>) -> Result<Endpoint, ConfigProblem> {
        if let Some(path) = self.endpoint.strip_prefix("rtu://").filter(|path| !path.is_empty()) {
            let baud = self.baud.unwrap_or(DEFAULT_BAUD).max(1);
            let settings = tokio_serial::new("", baud)
                .stop_bits(if self.stop_bits == Some(2) { StopBits::Two } else { StopBits::One })
                .parity(match self.parity {
                    Some(Parity::None) => tokio_serial::Parity::None,
                    Some(Parity::Odd) => tokio_serial::Parity::Odd,
                    Some(Parity::Even) | None => tokio_serial::Parity::Even,
                });
            // Frames are parted by 3.5 characters of 11 bits, and by 1.75 ms at the least.
            let frame_gap = Duration::from_secs_f64((38.5 / f64::from(baud)).max(0.00175));
            let device = SerialDevice::new(context.base_dir.join(path));
            return Ok(Endpoint::Serial { device, settings, frame_gap });
        }
        // The text is not repeated in the message, in case it holds a password.
        let fix = "Use `tcp://HOST:502`, `rtu:///dev/ttyUSB0` or `rtu+tcp://HOST:PORT`.";
        let url = url::Url::parse(&self.endpoint).ok().filter(|url| {
            matches!(url.scheme(), "tcp" | "rtu+tcp")
                && matches!(url.path(), "" | "/")
                && url.port() != Some(0)
                && !self.endpoint.contains(['@', '?', '#'])
        });
        let host = url.as_ref().and_then(|url| Some((url.host_str()?, url.port())));
        let (host, port) =
            host.ok_or_else(|| ConfigProblem::key("endpoint", "not a Modbus endpoint", fix))?;
        let server = format!("{host}:{}", port.unwrap_or(DEFAULT_PORT));
        let rtu_frames = url.is_some_and(|url| url.scheme() != "tcp");
        Ok(Endpoint::Tcp {
            server,
            rtu_frames,
            carries_writes: !context.write_addresses.is_empty(),
        })
    }

    fn addresses(&self, texts: &[String], problems: &mut Vec<ConfigProblem>) -> Vec<Address> {
        parse_all(texts, problems, |text| {
            let address = Address::parse(text, self.unit as u8, self.word_order)?;
            if self.is_rtu() && address.unit == 0 && self.unit != 0 {
                let cause = "on a serial line, unit 0 is a broadcast";
                return Err(ConfigProblem::address(text, cause, "Use the device's own unit id."));
            }
            if u32::from(address.format.words()) > self.max_registers.max(1) {
                let cause = "it is longer than `max_registers`";
                return Err(ConfigProblem::address(text, cause, "Raise `max_registers`."));
            }
            Ok(address)
        })
    }
}
