//! The `mqtt` key of the configuration, and its checks.

use std::path::Path;
use std::time::Duration;

use grindgate_driver::{ConfigProblem, Secret};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::tls::TlsConfig;
use crate::topic;

/// Leaves room for a machine's id and the rest in MQTT's 65,535 bytes.
const LONGEST_TEXT_BYTES: usize = 1024;
const LONGEST_PASSWORD_BYTES: usize = u16::MAX as usize;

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

/// Where and how to connect.
#[derive(Clone, Debug)]
pub(crate) struct Endpoint {
    /// An IPv6 address has no brackets.
    pub(crate) host: String,
    pub(crate) port: u16,
    pub(crate) tls: Option<TlsConfig>,
    pub(crate) login: Option<(String, Secret)>,
    pub(crate) client_id: String,
    pub(crate) keep_alive: Duration,
}

fn default_prefix() -> String {
    "grindgate".into()
}

fn default_keep_alive_s() -> u16 {
    10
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
        let mut problems = self.name_problems();
        if self.keep_alive_s == 0 {
            let cause = "with 0, a dead link would never be noticed";
            problems.push(ConfigProblem::key("keep_alive_s", cause, "Give 1 or more."));
        }
        // An empty name counts as none, so that `${MQTT_USER:-}` can stand in a shared file.
        let username = self.username.clone().filter(|name| !name.is_empty());
        let password = self.password.clone().unwrap_or_else(|| String::new().into());
        if username.is_none() && !password.expose().is_empty() {
            let cause = "MQTT cannot send a password without a user name";
            problems.push(ConfigProblem::key("password", cause, "Add `username`."));
        }
        if password.expose().len() > LONGEST_PASSWORD_BYTES {
            let fix = "Check that it names the right variable or file.";
            problems.push(ConfigProblem::key("password", "it is too long for MQTT", fix));
        }
        let (host, port, is_tls) = match parse_url(&self.url) {
            Ok(address) => address,
            Err(problem) => return Err([vec![problem], problems].concat()),
        };
        let tls = is_tls.then(|| self.tls.clone().unwrap_or_default().relative_to(base_dir));
        if let Some(tls) = &tls {
            problems.extend(tls.load(&host).err().unwrap_or_default());
        } else if self.tls.is_some() {
            let fix = "Start `url` with `mqtts://`, or remove `tls`.";
            problems.push(ConfigProblem::key("tls", "an `mqtt://` address is not encrypted", fix));
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        let own_id = || format!("grindgate-{}", topic::level(gateway));
        Ok(Endpoint {
            host,
            port,
            tls,
            login: username.map(|name| (name, password)),
            client_id: self.client_id.clone().unwrap_or_else(own_id),
            keep_alive: Duration::from_secs(self.keep_alive_s.into()),
        })
    }

    fn name_problems(&self) -> Vec<ConfigProblem> {
        let sparkplug = self.sparkplug.as_ref();
        let names = [
            ("topic_prefix", Some(&self.topic_prefix), "+#"),
            ("client_id", self.client_id.as_ref(), ""),
            ("username", self.username.as_ref().filter(|name| !name.is_empty()), ""),
            ("sparkplug.group", sparkplug.map(|s| &s.group), "+#/"),
            ("sparkplug.primary_host", sparkplug.and_then(|s| s.primary_host.as_ref()), "+#/"),
        ];
        let mut problems: Vec<_> = names
            .into_iter()
            .filter_map(|(key, name, forbidden)| name_problem(key, name?, forbidden))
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
        problems
    }
}

fn name_problem(key: &str, name: &str, forbidden: &str) -> Option<ConfigProblem> {
    if name.is_empty() || name.len() > LONGEST_TEXT_BYTES {
        let fix = format!("Give from 1 to {LONGEST_TEXT_BYTES} characters.");
        return Some(ConfigProblem::key(key, "it is empty or too long", fix));
    }
    let bad = name.chars().find(|c| topic::is_unsendable(*c) || forbidden.contains(*c))?;
    Some(ConfigProblem::key(key, format!("MQTT does not allow {bad:?} here"), "Leave it out."))
}

/// The host, the port, and whether TLS is used. No message repeats the text: it may hold a password.
fn parse_url(text: &str) -> Result<(String, u16, bool), ConfigProblem> {
    let problem = |cause: &str| {
        let fix = "Write it like `mqtt://broker:1883`, or `mqtts://broker:8883` for TLS.";
        ConfigProblem::key("url", cause, fix)
    };
    let url = Url::parse(text).map_err(|error| problem(&format!("not an address: {error}")))?;
    let (is_tls, usual_port) = match url.scheme() {
        "mqtt" | "tcp" => (false, 1883),
        "mqtts" | "ssl" | "tls" => (true, 8883),
        "ws" | "wss" => return Err(problem("MQTT over WebSocket is not supported")),
        _ => return Err(problem("it must start with `mqtt://` or `mqtts://`")),
    };
    if !url.username().is_empty() || url.password().is_some() {
        let fix = "Move them to `username` and `password`.";
        return Err(ConfigProblem::key("url", "a log-in in the address would show in logs", fix));
    }
    if !matches!(url.path(), "" | "/") || url.query().is_some() || url.fragment().is_some() {
        let fix = "Remove it; `topic_prefix` sets the topics.";
        return Err(ConfigProblem::key("url", "something follows the port", fix));
    }
    match (url.host_str(), url.port().unwrap_or(usual_port)) {
        (None | Some(""), _) => Err(problem("it has no host")),
        (_, 0) => Err(problem("no broker listens on port 0")),
        (Some(host), port) => Ok((host.trim_matches(['[', ']']).to_owned(), port, is_tls)),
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
            "password": "p", "tls": {}, "sparkplug": {"group": "a/b", "primary_host": "x\u{0}"},
        });
        let expected = "topic_prefix client_id sparkplug.group sparkplug.primary_host \
                        keep_alive_s password tls";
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
