//! The driver's settings.

use grindgate_driver::poll::parse_all;
use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig, Secret};
use grindgate_mqtt::{Settings, TlsConfig};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::address::Address;
use crate::inbox::{Inbox, Rules};
use crate::report::suggest;
use crate::session::Mqtt;
use crate::sparkplug::Memory;
use crate::stamp::TimeKey;

/// A stream that stalls holds up its source for this long, so the limit is well under a cycle.
const MAX_AGE_MS: std::ops::RangeInclusive<u32> = 100..=20_000;

/// Values on an MQTT broker. An address is a topic such as `cell/kw`, a topic and a JSON pointer such
/// as `cell/drive#/spindle/kw`, or a Sparkplug metric such as `spBv1.0/GROUP/DDATA/NODE/DEVICE#METRIC`.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// `mqtt://host:1883`, or `mqtts://host:8883` for TLS.
    url: String,
    username: Option<String>,
    password: Option<Secret>,
    /// A random one unless set, so that `check --connect` does not displace a running gateway.
    client_id: Option<String>,
    /// A dead link is noticed within twice this time.
    #[serde(default = "default_keep_alive_s")]
    keep_alive_s: u16,
    /// Certificates for an `mqtts` address.
    tls: Option<TlsConfig>,
    /// Values are unknown once their sender has been silent, or its messages late, for this long.
    #[serde(default = "default_max_age_ms")]
    max_age_ms: u32,
    /// Topics that are sent only on change. Their last value holds however old, retained or not.
    #[serde(default)]
    on_change: Vec<String>,
    /// Whose time a value gets.
    #[serde(default)]
    timestamps: Timestamps,
    /// The JSON key that holds the time, if it is not a usual one such as `timestamp` or `time_ms`.
    time_key: Option<String>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "snake_case")]
#[schemars(rename = "MqttTimestamps")]
enum Timestamps {
    /// The payload's, where it has one.
    #[default]
    Payload,
    /// The gateway's, when the message arrives.
    Arrival,
}

/// Short, so that data is back within seconds of a link that died without a word.
fn default_keep_alive_s() -> u16 {
    3
}

/// As long as the gateway lets any source be silent.
fn default_max_age_ms() -> u32 {
    2000
}

impl DriverConfig for Config {
    const NAME: &'static str = "mqtt";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let settings = Settings {
            section: "",
            url: &self.url,
            username: self.username.as_deref(),
            password: self.password.as_ref(),
            client_id: self.client_id.as_deref(),
            keep_alive_s: self.keep_alive_s,
            tls: self.tls.as_ref(),
        };
        // Letters and digits, and no more than 23, are what every broker must accept.
        let own_id = format!("grindgate{:012x}", rand::random::<u64>() >> 16);
        let (endpoint, inbox) =
            match (settings.check(context.base_dir, own_id), self.inbox(context)) {
                (Ok(endpoint), Ok(inbox)) => (endpoint, inbox),
                (endpoint, inbox) => {
                    return Err(endpoint.err().into_iter().chain(inbox.err()).flatten().collect());
                }
            };
        Ok(Box::new(Mqtt::new(endpoint, inbox, Memory::new(context.data_dir, context.source))))
    }
}

impl Config {
    pub(crate) fn inbox(&self, context: &BuildContext<'_>) -> Result<Inbox, Vec<ConfigProblem>> {
        let unwritable = |address: &String| {
            let fix = "Write back through another source, such as OPC UA, S7 or Modbus.";
            ConfigProblem::address(address, "the `mqtt` driver never publishes", fix)
        };
        let mut problems: Vec<_> = context.write_addresses.iter().map(unwritable).collect();
        let addresses = parse_all(context.addresses, &mut problems, |text| {
            Ok((text.to_owned(), Address::parse(text)?))
        });
        let topics = || context.addresses.iter().filter_map(|text| text.split('#').next());
        for (index, topic) in self.on_change.iter().enumerate() {
            if !context.addresses.is_empty() && topics().all(|used| used != topic) {
                let cause = format!("no address of this source has the topic `{topic}`");
                let key = format!("on_change[{index}]");
                problems.push(ConfigProblem::new(key, cause, suggest(topic, topics())));
            }
        }
        if !MAX_AGE_MS.contains(&self.max_age_ms) {
            let cause = format!("{} is out of range", self.max_age_ms);
            let (least, most) = MAX_AGE_MS.into_inner();
            let fix = format!("Use {least} to {most}. List a slower topic under `on_change`.");
            problems.push(ConfigProblem::key("max_age_ms", cause, fix));
        }
        let time_key = match (self.timestamps, &self.time_key) {
            (Timestamps::Payload, None) => TimeKey::Usual,
            (Timestamps::Payload, Some(key)) => TimeKey::Named(key.clone()),
            (Timestamps::Arrival, key) => {
                let cause = "`timestamps: arrival` ignores it";
                problems.extend(
                    key.as_ref().map(|_| ConfigProblem::key("time_key", cause, "Remove one.")),
                );
                TimeKey::Ignored
            }
        };
        let max_age_s = f64::from(self.max_age_ms) / 1e3;
        let rules = Rules { max_age_s, time_key, on_change: self.on_change.clone() };
        if problems.is_empty() { Ok(Inbox::new(addresses, &rules)) } else { Err(problems) }
    }
}
