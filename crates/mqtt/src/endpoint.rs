//! A broker's settings, their checks, and the connection that they describe.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use grindgate_driver::{ConfigProblem, Secret};
use rumqttc::{AsyncClient, EventLoop, LastWill, MqttOptions, TlsConfiguration, Transport};
use url::Url;

use crate::failure::Failure;
use crate::tls::TlsConfig;
use crate::topic;

const LONGEST_PASSWORD_BYTES: usize = u16::MAX as usize;
/// Far above any caller's window, so that the library never holds a message back or reuses a live id.
const PACKET_IDS: u16 = 1024;
/// Far above what callers queue, even a birth of every machine.
const QUEUED_REQUESTS: usize = 1 << 16;
/// Room for the birth of a Sparkplug node with some 50,000 metrics. The library's default of 10 KiB
/// would break the connection on a larger packet.
const LARGEST_PACKET_BYTES: usize = 4 << 20;

/// The keys that say how to reach a broker, as the configuration has them.
pub struct Settings<'a> {
    /// What a message puts in front of one of these keys, such as `mqtt.`.
    pub section: &'static str,
    pub url: &'a str,
    pub username: Option<&'a str>,
    pub password: Option<&'a Secret>,
    pub client_id: Option<&'a str>,
    pub keep_alive_s: u16,
    pub tls: Option<&'a TlsConfig>,
}

/// Where and how to connect.
#[derive(Clone, Debug)]
pub struct Endpoint {
    section: &'static str,
    /// An IPv6 address has no brackets.
    pub host: String,
    pub port: u16,
    tls: Option<TlsConfig>,
    pub login: Option<(String, Secret)>,
    pub client_id: String,
    pub keep_alive: Duration,
}

impl Settings<'_> {
    /// Checks everything, certificates included. `own_id` serves unless a client id is set.
    pub fn check(&self, base_dir: &Path, own_id: String) -> Result<Endpoint, Vec<ConfigProblem>> {
        // An empty name counts as none, so that `${MQTT_USER:-}` can stand in a shared file.
        let username = self.username.filter(|name| !name.is_empty());
        let mut problems: Vec<_> = [("client_id", self.client_id), ("username", username)]
            .into_iter()
            .filter_map(|(key, name)| topic::name_problem(key, name?, ""))
            .collect();
        if self.keep_alive_s == 0 {
            let cause = "with 0, a dead link would never be noticed";
            problems.push(ConfigProblem::key("keep_alive_s", cause, "Give 1 or more."));
        }
        let password = self.password.cloned().unwrap_or_else(|| String::new().into());
        if username.is_none() && !password.expose().is_empty() {
            let cause = "MQTT cannot send a password without a user name";
            problems.push(ConfigProblem::key("password", cause, "Add `username`."));
        }
        if password.expose().len() > LONGEST_PASSWORD_BYTES {
            let fix = "Check that it names the right variable or file.";
            problems.push(ConfigProblem::key("password", "it is too long for MQTT", fix));
        }
        let (host, port, is_tls) = match parse_url(self.url) {
            Ok(address) => address,
            Err(problem) => return Err([vec![problem], problems].concat()),
        };
        let tls = is_tls.then(|| self.tls.cloned().unwrap_or_default().relative_to(base_dir));
        if let Some(tls) = &tls {
            problems.extend(tls.load(&host).err().unwrap_or_default());
        } else if self.tls.is_some() {
            let fix = "Start `url` with `mqtts://`, or remove `tls`.";
            problems.push(ConfigProblem::key("tls", "an `mqtt://` address is not encrypted", fix));
        }
        if !problems.is_empty() {
            return Err(problems);
        }
        Ok(Endpoint {
            section: self.section,
            host,
            port,
            tls,
            login: username.map(|name| (name.into(), password)),
            client_id: self.client_id.map_or(own_id, Into::into),
            keep_alive: Duration::from_secs(self.keep_alive_s.into()),
        })
    }
}

impl Endpoint {
    /// The same, for a second client whose id has this ending.
    pub fn beside(&self, ending: &str) -> Self {
        Self { client_id: format!("{}{ending}", self.client_id), ..self.clone() }
    }

    /// Opens a clean session, and returns once the broker has accepted it.
    ///
    /// `rumqttc` reconnects by itself and, in doing so, silently drops its subscriptions and
    /// whatever was in flight. So stop polling the event loop at its first error.
    pub async fn connect(
        &self,
        will: Option<LastWill>,
    ) -> Result<(AsyncClient, EventLoop), Failure> {
        let (client, mut event_loop) = AsyncClient::new(self.options(will)?, QUEUED_REQUESTS);
        event_loop.network_options.set_tcp_nodelay(true);
        event_loop.poll().await.map_err(|error| self.explain(&error))?;
        Ok((client, event_loop))
    }

    /// Why a connection to this broker ended.
    pub fn explain(&self, error: &rumqttc::ConnectionError) -> Failure {
        Failure::of(error, self.section)
    }

    fn options(&self, will: Option<LastWill>) -> Result<MqttOptions, Failure> {
        // The library joins host and port with a colon; the resolver splits them at the last one.
        let mut options = MqttOptions::new(&self.client_id, &self.host, self.port);
        options
            .set_clean_session(true)
            .set_keep_alive(self.keep_alive)
            .set_inflight(PACKET_IDS)
            .set_max_packet_size(LARGEST_PACKET_BYTES, LARGEST_PACKET_BYTES);
        if let Some(will) = will {
            options.set_last_will(will);
        }
        if let Some((username, password)) = &self.login {
            options.set_credentials(username, password.expose());
        }
        if let Some(tls) = &self.tls {
            let config = tls.load(&self.host).map_err(|problems| {
                let causes: Vec<_> = problems.iter().map(|problem| &*problem.cause).collect();
                let fixes: Vec<_> = problems.iter().map(|problem| &*problem.fix).collect();
                let failure = Failure::new(causes.join(", and "), fixes.join(" "));
                Failure { is_before_connect: true, ..failure }
            })?;
            options.set_transport(Transport::Tls(TlsConfiguration::Rustls(Arc::new(config))));
        }
        Ok(options)
    }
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
        let fix = "Remove it; topics are not part of the address.";
        return Err(ConfigProblem::key("url", "something follows the port", fix));
    }
    match (url.host_str(), url.port().unwrap_or(usual_port)) {
        (None | Some(""), _) => Err(problem("it has no host")),
        (_, 0) => Err(problem("no broker listens on port 0")),
        (Some(host), port) => Ok((host.trim_matches(['[', ']']).to_owned(), port, is_tls)),
    }
}
