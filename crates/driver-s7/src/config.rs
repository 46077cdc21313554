//! The driver's settings.

use grindgate_driver::poll::{Client, Settings, out_of_range, overlaps, parse_all};
use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::address::Address;
use crate::iso::Tsaps;
use crate::session::S7;

const DEFAULT_PORT: u16 = 102;
const DEFAULT_LOCAL_TSAP: u16 = 0x0100;

/// A Siemens PLC. Addresses look like `DB3,REAL4`, `DB3.R4` or `DB3.DBD4:real`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// `HOST`, or `HOST:PORT`. The default port is 102.
    endpoint: String,
    /// The CPU's rack. The default is 0.
    rack: Option<u32>,
    /// The CPU's slot: 1, the default, for an S7-1200 or 1500, and 2 for an S7-300 or a SINUMERIK.
    slot: Option<u32>,
    /// Which of the CPU's connections to take. The default is `op`.
    connection: Option<Connection>,
    /// The PLC's TSAP in hex, such as `03.02`, in place of `rack`, `slot` and `connection`.
    remote_tsap: Option<String>,
    /// The gateway's TSAP in hex. The default is `01.00`.
    local_tsap: Option<String>,
    /// Time between readings. The default is 20.
    poll_ms: Option<u32>,
    /// How long the PLC may take to answer. The default is 1000.
    timeout_ms: Option<u32>,
}

#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Connection {
    /// As a programming device, which may lock out the real one.
    Pg = 1,
    /// As an operator panel.
    Op = 2,
    /// S7 basic communication.
    Basic = 3,
}

impl DriverConfig for Config {
    const NAME: &'static str = "s7";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = Vec::new();
        let endpoint = (self.endpoint.as_str(), DEFAULT_PORT);
        let settings =
            Settings::new(endpoint, self.poll_ms, self.timeout_ms, context, &mut problems);
        let tsaps = self.tsaps(&mut problems);
        let reads = parse_all(context.addresses, &mut problems, Address::parse);
        let writes = parse_all(context.write_addresses, &mut problems, |text| {
            let address = Address::parse(text)?;
            let fix = "Use a number or a bit in a data block.";
            address
                .unwritable()
                .map_or(Ok(address), |why| Err(ConfigProblem::address(text, why, fix)))
        });
        problems.extend(overlaps(context.write_addresses, Address::parse, Address::overlaps));
        if !problems.is_empty() {
            return Err(problems);
        }
        Ok(Box::new(Client { session: S7::new(tsaps, reads, writes), settings }))
    }
}

impl Config {
    fn tsaps(&self, problems: &mut Vec<ConfigProblem>) -> Tsaps {
        let (rack, slot) = (self.rack.unwrap_or(0), self.slot.unwrap_or(1));
        problems.extend(out_of_range("rack", rack, 0..=7));
        problems.extend(out_of_range("slot", slot, 0..=31));
        let is_placed = self.rack.is_some() || self.slot.is_some() || self.connection.is_some();
        if is_placed && self.remote_tsap.is_some() {
            let cause = "it takes the place of `rack`, `slot` and `connection`";
            problems.push(ConfigProblem::key("remote_tsap", cause, "Give one or the other."));
        }
        let mut given = |key, text: &Option<String>| {
            let tsap = tsap(text.as_deref()?);
            if tsap.is_none() {
                let fix = "Write two bytes in hex, as in \"03.02\".";
                problems.push(ConfigProblem::key(key, "not a TSAP", fix));
            }
            tsap
        };
        let kind = self.connection.unwrap_or(Connection::Op) as u8;
        let placed = u16::from_be_bytes([kind, (rack << 5 | slot) as u8]);
        Tsaps {
            local: given("local_tsap", &self.local_tsap).unwrap_or(DEFAULT_LOCAL_TSAP),
            remote: given("remote_tsap", &self.remote_tsap).unwrap_or(placed),
        }
    }
}

/// From `03.02` as Siemens writes it, or `0302` or `0x0302`. With a digit left out it could as well
/// be decimal, so all four are needed.
fn tsap(text: &str) -> Option<u16> {
    let digits = match text.split_once('.') {
        Some((high, low)) if high.len() == 2 => [high, low].concat(),
        _ => text.strip_prefix("0x").unwrap_or(text).into(),
    };
    let is_whole = digits.len() == 4 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
    u16::from_str_radix(&digits, 16).ok().filter(|_| is_whole)
}
