//! The driver's settings.

use grindgate_driver::poll::{Client, Settings, out_of_range, overlaps, parse_all};
use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::address::Address;
use crate::cip::Call;
use crate::route::Route;
use crate::session::Logix;

const DEFAULT_PORT: u16 = 44818;
/// A connection outlives a pause of four times this, such as a short stall of the gateway. One that
/// was cut off is freed as soon.
const LEAST_INTERVAL_MS: u32 = 2000;

/// A Logix or Micro800 controller. Addresses are tags, like `Wheel.Load` or `Program:Main.Stage`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// `HOST`, or `HOST:PORT`. The default port is 44818.
    endpoint: String,
    /// The controller's slot in its chassis. The default is 0.
    slot: Option<u32>,
    /// In place of `slot`: pairs of a port and an address, such as `1,3,2,192.0.2.20,1,0`, or `none`
    /// for a Micro800.
    route: Option<String>,
    /// Time between readings. The default is 20.
    poll_ms: Option<u32>,
    /// How long the controller may take to answer. The default is 1000.
    timeout_ms: Option<u32>,
}

impl DriverConfig for Config {
    const NAME: &'static str = "ethernet-ip";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = Vec::new();
        let endpoint = (self.endpoint.as_str(), DEFAULT_PORT);
        let settings =
            Settings::new(endpoint, self.poll_ms, self.timeout_ms, context, &mut problems);
        let route = self.route().map_err(|problem| problems.push(problem));
        let reads = parse_all(context.addresses, &mut problems, Address::parse);
        let writes = parse_all(context.write_addresses, &mut problems, |text| {
            let unwritable =
                || ConfigProblem::address(text, "text cannot be written", "Name a number.");
            Some(Address::parse(text)?).filter(|address| !address.is_string).ok_or_else(unwritable)
        });
        problems.extend(overlaps(context.write_addresses, Address::parse, Address::overlaps));
        let (Ok(route), true) = (route, problems.is_empty()) else { return Err(problems) };
        let call = Call {
            route,
            serial: 0,
            // A module that gives up before we do can say why.
            route_timeout_ms: settings.timeout.as_millis() as u32 * 3 / 4,
            interval_ms: LEAST_INTERVAL_MS
                .max((settings.period + settings.timeout).as_millis() as u32),
        };
        Ok(Box::new(Client { session: Logix::new(call, reads, writes), settings }))
    }
}

impl Config {
    fn route(&self) -> Result<Route, ConfigProblem> {
        match (&self.route, self.slot) {
            (Some(_), Some(_)) => Err(ConfigProblem::key(
                "route",
                "it takes the place of `slot`",
                "Give one of them.",
            )),
            (Some(route), None) => Route::parse(route).ok_or_else(|| {
                let fix = "Give pairs of a port and a slot or an IPv4 address, as in \"1,0\" or \
                           \"1,3,2,192.0.2.20,1,0\", or `none`.";
                ConfigProblem::key("route", "not a route", fix)
            }),
            (None, slot) => {
                let slot = slot.unwrap_or(0);
                out_of_range("slot", slot, 0..=255).map_or(Ok(Route::to_slot(slot as u8)), Err)
            }
        }
    }
}
