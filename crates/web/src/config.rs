//! The `http:` key of the configuration.

use std::net::SocketAddr;

use grindgate_driver::{ConfigProblem, Secret};
use schemars::JsonSchema;
use serde::Deserialize;

/// The page, the JSON API, metrics and health checks.
#[derive(Clone, Debug, PartialEq, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, default)]
#[non_exhaustive]
pub struct HttpConfig {
    /// The address and port to listen on. `0.0.0.0:9470` opens the page to other computers.
    pub listen: String,
    /// When set, data and metrics are served only with `Authorization: Bearer <token>`.
    pub token: Option<Secret>,
    /// Host names that the gateway answers to, beside `localhost` and IP addresses. Left empty,
    /// a loopback listener with no token answers to no other name, and any other listener to all.
    pub hosts: Vec<String>,
}

impl Default for HttpConfig {
    fn default() -> Self {
        Self { listen: "127.0.0.1:9470".into(), token: None, hosts: Vec::new() }
    }
}

impl HttpConfig {
    /// Every mistake in these settings.
    pub fn problems(&self) -> Vec<ConfigProblem> {
        let mut problems = Vec::new();
        let mut add = |key: &str, cause: String, fix: &str| {
            problems.push(ConfigProblem::key(key, cause, fix));
        };
        let named = self.listen.rsplit_once(':').is_some_and(|(host, port)| {
            is_host_name(host) && host.contains(char::is_alphabetic) && port.parse::<u16>().is_ok()
        });
        if !named && self.listen.parse::<SocketAddr>().is_err() {
            add(
                "listen",
                format!("{:?} is not an address with a port", self.listen),
                "Write \"127.0.0.1:9470\", or \"0.0.0.0:9470\" to serve other computers.",
            );
        }
        if let Some(token) = self.token.as_ref().map(Secret::expose) {
            let fix = "Use a random one, such as `openssl rand -hex 16` prints.";
            if token.is_empty() {
                add("token", "the token is empty".into(), fix);
            } else if token.len() > 1024 || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
                let cause = "a token is at most 1024 ASCII characters, with no space or line break";
                add("token", cause.into(), fix);
            }
        }
        for (index, host) in self.hosts.iter().enumerate().filter(|(_, host)| !is_host_name(host)) {
            add(
                &format!("hosts[{index}]"),
                format!("{host:?} is not a host name"),
                "Write the name alone, with no scheme or port, such as \"cell-7.plant.example\".",
            );
        }
        problems
    }
}

fn is_host_name(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"-._".contains(&b))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn keys_at_fault(json: serde_json::Value) -> Vec<String> {
        let config: HttpConfig = serde_json::from_value(json).unwrap();
        config.problems().into_iter().map(|problem| problem.key).collect()
    }

    #[test]
    fn the_default_listens_on_loopback_only() {
        assert!(HttpConfig::default().listen.parse::<SocketAddr>().unwrap().ip().is_loopback());
    }

    #[test]
    fn listen_needs_both_an_address_and_a_port() {
        for good in ["0.0.0.0:80", "[::1]:9470", "localhost:9470"] {
            assert!(keys_at_fault(serde_json::json!({ "listen": good })).is_empty(), "{good}");
        }
        for bad in ["9470", ":9470", "127.0.0.1", "127.0.0.1:70000", "1.2.3.400:80", "http://a:1"] {
            assert_eq!(keys_at_fault(serde_json::json!({ "listen": bad })), ["listen"], "{bad}");
        }
    }

    #[test]
    fn a_token_that_cannot_travel_in_a_header_is_refused_without_being_quoted() {
        let config =
            HttpConfig { token: Some("two words".to_owned().into()), ..Default::default() };
        let said = format!("{:?} {config:?}", config.problems());
        assert!(said.contains("no space") && !said.contains("two words"), "{said}");
        assert_eq!(keys_at_fault(serde_json::json!({ "token": "" })), ["token"]);
    }

    #[test]
    fn a_host_is_a_bare_name() {
        let hosts = serde_json::json!({ "hosts": ["cell-7.plant.example", "cell-7:9470"] });
        assert_eq!(keys_at_fault(hosts), ["hosts[1]"]);
    }
}
