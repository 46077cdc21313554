//! The `mqtt` key of the configuration, and its checks.

use std::path::Path;

use grindgate_driver::{ConfigProblem, Secret};
use grindgate_mqtt::{Endpoint, Settings, TlsConfig, topic};
use schemars::JsonSchema;
use serde::Deserialize;

/// The broker to publish to.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct MqttConfig {
    /// `mqtt://host:1883`, or `mqtts://host:8883` for TLS.
    pub url: String,
    /// What comes before `/<gateway>` in every JSON topic. It may have several levels.
    #[serde(default = "default_prefix")]
    pub topic_prefix: String,
    pub username: Option<String>,
    pub password: Option<Secret>,
    /// `grindgate-<gateway>` unless set. Sparkplug's connection adds `-spb`.
    pub client_id: Option<String>,
    /// A dead link is noticed within twice this time.
    #[serde(default = "default_keep_alive_s")]
    pub keep_alive_s: u16,
    /// How many records of a backlog go out in a second, on top of new ones.
    #[serde(default = "default_replay_per_s")]
    pub replay_per_s: u32,
    /// Set it to false for a broker that has no retained messages.
    #[serde(default = "default_retain")]
    pub retain: bool,
    /// Certificates for an `mqtts` address.
    pub tls: Option<TlsConfig>,
    /// Publishes Sparkplug B too, on a second connection.
    pub sparkplug: Option<SparkplugConfig>,
}

/// The gateway as a Sparkplug edge node, with each machine as a device.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct SparkplugConfig {
    /// The group id.
    pub group: String,
    /// The id of the host application to wait for. Records stay in the outbox while it is offline.
    pub primary_host: Option<String>,
}

fn default_prefix() -> String {
    "grindgate".into()
}

fn default_keep_alive_s() -> u16 {
    10
}

/// A historian that takes 20 ms a record keeps up, and half of AWS IoT's quota is left.
fn default_replay_per_s() -> u32 {
    50
}

fn default_retain() -> bool {
    true
}

impl MqttConfig {
    /// The defaults, for the broker at `url`.
    pub fn new(url: impl Into<String>) -> Self {
        Self {
            url: url.into(),
            topic_prefix: default_prefix(),
            username: None,
            password: None,
            client_id: None,
            keep_alive_s: default_keep_alive_s(),
            replay_per_s: default_replay_per_s(),
            retain: default_retain(),
            tls: None,
            sparkplug: None,
        }
    }

    /// Checks everything, certificates included.
    pub(crate) fn endpoint(
        &self,
        base_dir: &Path,
        gateway: &str,
    ) -> Result<Endpoint, Vec<ConfigProblem>> {
        let settings = Settings {
            section: "mqtt.",
            url: &self.url,
            username: self.username.as_deref(),
            password: self.password.as_ref(),
            client_id: self.client_id.as_deref(),
            keep_alive_s: self.keep_alive_s,
            tls: self.tls.as_ref(),
        };
        let endpoint = settings.check(base_dir, format!("grindgate-{}", topic::level(gateway)));
        let problems = self.own_problems();
        if problems.is_empty() {
            return endpoint;
        }
        Err([problems, endpoint.err().unwrap_or_default()].concat())
    }

    fn own_problems(&self) -> Vec<ConfigProblem> {
        let sparkplug = self.sparkplug.as_ref();
        let names = [
            ("topic_prefix", Some(&self.topic_prefix), "+#"),
            ("sparkplug.group", sparkplug.map(|s| &s.group), "+#/"),
            ("sparkplug.primary_host", sparkplug.and_then(|s| s.primary_host.as_ref()), "+#/"),
        ];
        let mut problems: Vec<_> = names
            .into_iter()
            .filter_map(|(key, name, forbidden)| topic::name_problem(key, name?, forbidden))
            .collect();
        let prefix = &self.topic_prefix;
        let has_empty_level = !prefix.is_empty() && prefix.split('/').any(str::is_empty);
        if has_empty_level || prefix.starts_with("$SYS") {
            let cause = "it has an empty level, or one that belongs to the broker";
            let fix = "Write it like `plant/line-2`, with no slash at either end.";
            problems.push(ConfigProblem::key("topic_prefix", cause, fix));
        }
        if sparkplug.is_some_and(|sparkplug| sparkplug.group == "STATE") {
            let cause = "`STATE` is where Sparkplug hosts publish";
            problems.push(ConfigProblem::key("sparkplug.group", cause, "Choose another name."));
        }
        if self.replay_per_s == 0 {
            let cause = "with 0, a backlog would never get shorter";
            let fix = "Give 1 or more. A large number, such as 100000, sets no limit to speak of.";
            problems.push(ConfigProblem::key("replay_per_s", cause, fix));
        }
        problems
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn check(config: Value) -> Result<Endpoint, Vec<ConfigProblem>> {
        let config: MqttConfig = serde_json::from_value(config).unwrap();
        config.endpoint(Path::new("/nowhere"), "cell-7")
    }

    fn keys(config: Value) -> Vec<String> {
        check(config).unwrap_err().into_iter().map(|problem| problem.key).collect()
    }

    #[test]
    fn an_address_alone_is_enough() {
        let endpoint = check(json!({"url": "mqtt://[::1]", "username": ""})).unwrap();
        assert_eq!((endpoint.host.as_str(), endpoint.port), ("::1", 1883));
        assert_eq!((endpoint.client_id.as_str(), endpoint.login), ("grindgate-cell-7", None));
    }

    #[test]
    fn a_bad_address_is_refused_without_being_repeated() {
        let urls = [
            "localhost:1883",
            "ws://b",
            "mqtt://",
            "mqtt://b:0",
            "mqtt://b/t",
            "mqtt://u:hunter2@b",
        ];
        for url in urls {
            let problems = check(json!({ "url": url })).unwrap_err();
            assert_eq!(problems[0].key, "url", "{url}");
            assert!(!format!("{problems:?}").contains("hunter2"));
        }
    }

    #[test]
    fn every_mistake_is_listed_at_once() {
        let config = json!({
            "url": "mqtt://localhost", "topic_prefix": "plant/#", "client_id": "", "keep_alive_s": 0,
            "replay_per_s": 0, "password": "p", "tls": {},
            "sparkplug": {"group": "a/b", "primary_host": "x\u{0}"},
        });
        let expected = "topic_prefix sparkplug.group sparkplug.primary_host replay_per_s \
                        client_id keep_alive_s password tls";
        assert_eq!(keys(config).join(" "), expected);
        assert_eq!(
            keys(json!({"url": "mqtt://localhost", "topic_prefix": "a/"})),
            ["topic_prefix"]
        );
    }

    #[test]
    fn missing_certificates_are_found_before_connecting() {
        let tls = json!({"ca_file": "ca.pem", "cert_file": "gateway.pem"});
        let found = keys(json!({"url": "mqtts://localhost", "tls": tls}));
        assert_eq!(found, ["tls.ca_file", "tls.key_file"]);
    }
}
