//! The driver's keys in the configuration, and their checks.

use std::path::{Path, PathBuf};
use std::time::Duration;

use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig, Secret};
use schemars::JsonSchema;
use serde::Deserialize;
use url::Url;

use crate::address::{Address, Part};
use crate::certificate::KeyFiles;
use crate::driver::OpcUa;
use crate::pki::Pki;
use crate::settings::{Login, Mode, Policy, Security, Settings, Timestamps};

/// An OPC UA server.
#[derive(Clone, Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(rename = "OpcUaConfig")]
pub struct Config {
    /// The server, as `opc.tcp://host:port`. This host and port are used, whatever it advertises.
    endpoint: String,
    /// How messages are protected. It has no default, and nothing weaker is ever used.
    security: Security,
    /// The one security policy to accept. By default, the strongest that the server offers.
    policy: Option<Policy>,
    /// The SHA-1 thumbprint of the only server certificate to trust, in place of `trusted/`.
    server_thumbprint: Option<String>,
    /// Require the server's certificate to name the host in `endpoint`. By default, only one that
    /// is trusted through an authority must.
    check_host_name: Option<bool>,
    /// Holds the gateway's certificate and the trusted ones. By default `opcua` in `data_dir`.
    pki_dir: Option<PathBuf>,
    /// The gateway's certificate (.der or .pem), in place of the one that it makes for itself.
    certificate: Option<PathBuf>,
    /// The RSA key of `certificate`, as PEM without a passphrase.
    private_key: Option<PathBuf>,
    /// Log in as this user. With neither this nor `user_certificate`, the log-in is anonymous.
    username: Option<String>,
    /// The password of `username`.
    password: Option<Secret>,
    /// Send the password even with `security: none`, where others on the network can get it.
    #[serde(default)]
    allow_unprotected_password: bool,
    /// Log in with this certificate (.der or .pem).
    user_certificate: Option<PathBuf>,
    /// The RSA key of `user_certificate`, as PEM without a passphrase.
    user_private_key: Option<PathBuf>,
    /// Whether the server reports changes, or the gateway asks.
    #[serde(default)]
    mode: Mode,
    /// How often values are sampled or polled.
    #[serde(default = "default_sampling_ms")]
    sampling_ms: u32,
    /// How often a subscription's samples are sent. By default `sampling_ms`, and at least 20.
    publishing_ms: Option<u32>,
    /// How long the server may stay silent before the gateway connects again.
    #[serde(default = "default_timeout_ms")]
    timeout_ms: u32,
    /// The first time to try for each value. One that is missing or implausible yields to the next.
    #[serde(default)]
    timestamps: Timestamps,
}

fn default_sampling_ms() -> u32 {
    50
}

fn default_timeout_ms() -> u32 {
    3000
}

impl DriverConfig for Config {
    const NAME: &'static str = "opcua";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = Vec::new();
        let settings = self.check(context.base_dir, context.data_dir, &mut problems);
        let reads = parse_all(context.addresses, &mut problems);
        let writes = parse_all(context.write_addresses, &mut problems);
        // A server that ignores index ranges would replace the whole array, and a bit cannot be
        // set without racing the PLC for the rest of its word.
        for address in writes.iter().filter(|address| address.part != Part::default()) {
            problems.push(ConfigProblem::address(
                &address.text,
                "an element or a bit of a variable cannot be written",
                "Give the value a variable of its own.",
            ));
        }
        match settings {
            Some(settings) if problems.is_empty() => {
                let settings = Settings { carries_writes: !writes.is_empty(), ..settings };
                Ok(Box::new(OpcUa::new(settings, reads, writes)))
            }
            _ => Err(problems),
        }
    }
}

fn parse_all(texts: &[String], problems: &mut Vec<ConfigProblem>) -> Vec<Address> {
    let parsed = texts.iter().map(|text| Address::parse(text));
    parsed.filter_map(|result| result.map_err(|problem| problems.push(problem)).ok()).collect()
}

impl Config {
    /// Adds every mistake to `problems`. The settings are sound only if it adds none.
    pub(crate) fn check(
        self,
        base_dir: &Path,
        data_dir: &Path,
        problems: &mut Vec<ConfigProblem>,
    ) -> Option<Settings> {
        let url = parse_endpoint(&self.endpoint).map_err(|problem| problems.push(problem)).ok();
        self.check_unused_security(problems);
        let pinned = self
            .server_thumbprint
            .as_deref()
            .and_then(|text| parse_thumbprint(text).map_err(|problem| problems.push(problem)).ok());
        let own = [("certificate", &self.certificate), ("private_key", &self.private_key)];
        let own = key_files(own, base_dir, problems);
        let login = self.login(base_dir, problems);
        let mut milliseconds = |key, value: u32, least: u32| {
            if !(least..=60_000).contains(&value) {
                let fix = format!("Use {least} to 60000.");
                problems.push(ConfigProblem::key(key, format!("{value} ms is out of range"), fix));
            }
            Duration::from_millis(value.into())
        };
        let sampling = milliseconds("sampling_ms", self.sampling_ms, 1);
        let publishing = match self.publishing_ms {
            Some(given) => milliseconds("publishing_ms", given, 1),
            None => sampling.max(Duration::from_millis(20)),
        };
        let timeout = milliseconds("timeout_ms", self.timeout_ms, 200);
        let dir = self.pki_dir.map_or_else(|| data_dir.join("opcua"), |dir| base_dir.join(dir));
        Some(Settings {
            url: url?,
            security: self.security,
            policy: self.policy,
            pki: Pki { dir, own, pinned },
            check_host_name: self.check_host_name,
            login,
            mode: self.mode,
            sampling,
            publishing,
            timeout,
            timestamps: self.timestamps,
            carries_writes: false,
        })
    }

    /// A protection that is written down and has no effect would mislead whoever reads the file.
    fn check_unused_security(&self, problems: &mut Vec<ConfigProblem>) {
        let given = [
            ("policy", self.policy.is_some()),
            ("server_thumbprint", self.server_thumbprint.is_some()),
            ("check_host_name", self.check_host_name == Some(true)),
            ("certificate", self.certificate.is_some()),
            ("user_certificate", self.user_certificate.is_some()),
        ];
        for (key, _) in given.iter().filter(|(_, given)| *given && self.security == Security::None)
        {
            problems.push(ConfigProblem::key(
                key,
                format!("`{key}` has no effect with `security: none`"),
                "Set `security: sign_and_encrypt`, or remove it.",
            ));
        }
    }

    fn login(&self, base_dir: &Path, problems: &mut Vec<ConfigProblem>) -> Login {
        let files = [
            ("user_certificate", &self.user_certificate),
            ("user_private_key", &self.user_private_key),
        ];
        let files = key_files(files, base_dir, problems);
        let (key, cause, fix) = match (&self.username, &self.password, files) {
            (None, None, None) => return Login::Anonymous,
            (None, None, Some(files)) => return Login::Certificate(files),
            (_, _, Some(_)) => (
                "user_certificate",
                "there are two ways to log in",
                "Keep either `username` and `password`, or `user_certificate`.",
            ),
            (Some(_), None, None) => {
                ("username", "the user has no `password`", "Add one, best as a variable or a file.")
            }
            (None, Some(_), None) => ("password", "the password has no `username`", "Add one."),
            (Some(user), Some(password), None) => {
                if self.security != Security::None || self.allow_unprotected_password {
                    return Login::Password { user: user.clone(), password: password.clone() };
                }
                (
                    "password",
                    "with `security: none`, others on the network can get the password",
                    "Set `security: sign_and_encrypt`, or accept that with \
                     `allow_unprotected_password: true`.",
                )
            }
        };
        problems.push(ConfigProblem::key(key, cause, fix));
        Login::Anonymous
    }
}

/// The message never repeats the text, which may hold a password.
fn parse_endpoint(text: &str) -> Result<Url, ConfigProblem> {
    let problem = |cause, fix| ConfigProblem::key("endpoint", cause, fix);
    if text.contains('@') {
        let fix = "Move them to `username` and `password`.";
        return Err(problem("the endpoint holds a user name or password", fix));
    }
    let sound = |url: &Url| url.scheme() == "opc.tcp" && url.has_host() && url.port() != Some(0);
    let mut url = Url::parse(text.trim()).ok().filter(sound).ok_or_else(|| {
        problem("the endpoint is not an OPC UA address", "Write it like opc.tcp://192.0.2.10:4840.")
    })?;
    // Only an address without a host refuses a port.
    let _ = url.set_port(url.port().or(Some(4840)));
    Ok(url)
}

fn parse_thumbprint(text: &str) -> Result<String, ConfigProblem> {
    let digits = text.replace([':', ' ', '-'], "").to_ascii_lowercase();
    if digits.len() == 40 && digits.bytes().all(|digit| digit.is_ascii_hexdigit()) {
        return Ok(digits);
    }
    Err(ConfigProblem::key(
        "server_thumbprint",
        "a thumbprint is 40 hexadecimal digits (SHA-1)",
        "Copy it from the control; `grindgate browse --endpoints URL` shows the one on offer.",
    ))
}

/// A certificate and its key, which must come together and be readable.
fn key_files(
    [certificate, key]: [(&str, &Option<PathBuf>); 2],
    base_dir: &Path,
    problems: &mut Vec<ConfigProblem>,
) -> Option<KeyFiles> {
    let (given, missing) = match (certificate.1, key.1) {
        (None, None) => return None,
        (Some(certificate_path), Some(key_path)) => {
            let files = KeyFiles {
                certificate: base_dir.join(certificate_path),
                key: base_dir.join(key_path),
            };
            if let Err(fault) = files.load() {
                problems.push(ConfigProblem::key(certificate.0, fault.cause, fault.fix));
            }
            return Some(files);
        }
        (Some(_), None) => (certificate.0, key.0),
        (None, Some(_)) => (key.0, certificate.0),
    };
    problems.push(ConfigProblem::key(given, format!("`{missing}` is missing"), "Give both."));
    None
}
