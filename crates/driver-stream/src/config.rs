//! The driver's settings.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use grindgate_driver::{BuildContext, ConfigProblem, Driver, DriverConfig, Secret};
use schemars::JsonSchema;
use serde::Deserialize;

use crate::decode::{Format, RATES_HZ};
use crate::feed::Origin;
use crate::program::Program;
use crate::quote::Quoter;
use crate::session::Stream;

/// With the restart, this has data back well within ten seconds.
const SILENCE_MS: u64 = 3000;
/// An interpreter on a small box takes seconds to load a vendor's library.
const START_MS: u64 = 10_000;
const WAITS_MS: RangeInclusive<u64> = 100..=600_000;

/// Lines of JSON, such as `{"kw": 3.6, "stage": 1}`. An address is a key.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Config {
    /// A program that prints the lines, and its arguments. It runs in this file's folder, without a
    /// shell.
    command: Option<Vec<String>>,
    /// Variables for the program. Of the gateway's own it gets only PATH, HOME, LANG, LC_ALL, TZ and
    /// TMPDIR.
    #[serde(default)]
    env: BTreeMap<String, Secret>,
    /// In place of `command`, a server that sends the lines: `tcp://host:port`.
    connect: Option<String>,
    /// After this long without a line, the program is restarted or the connection is made again. The
    /// default is 3000.
    silence_ms: Option<u64>,
    /// How long the program may take over its first line. The default is 10000, or `silence_ms` if
    /// that is more.
    start_ms: Option<u64>,
    /// Samples a second in a list of samples whose line has no `rate_hz`.
    rate_hz: Option<f64>,
    /// Values are sent only when they change, so one that stops coming still holds.
    #[serde(default)]
    on_change: bool,
}

impl DriverConfig for Config {
    const NAME: &'static str = "stream";

    fn build(self, context: &BuildContext<'_>) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
        let mut problems = self.problems();
        for address in context.addresses.iter().filter(|address| address.trim().is_empty()) {
            let fix = "Give the key that the value has in a line, such as `kw`.";
            problems.push(ConfigProblem::address(address, "the address is empty", fix));
        }
        for address in context.write_addresses {
            let fix = "Write back through another source.";
            problems.push(ConfigProblem::address(address, "a stream is only read", fix));
        }
        let quoter = Quoter::hiding(&self.env);
        let origin = match self.origin(context, &quoter) {
            Ok(origin) if problems.is_empty() => origin,
            other => return Err(other.err().into_iter().chain(problems).collect()),
        };
        let silence_ms = self.silence_ms.unwrap_or(SILENCE_MS);
        let start_ms = match origin {
            Origin::Program(_) => self.start_ms.unwrap_or(START_MS.max(silence_ms)),
            Origin::Server(_) => silence_ms,
        };
        let format = Format {
            keys: context.addresses.to_vec(),
            rate_hz: self.rate_hz,
            on_change: self.on_change,
            quoter,
        };
        let [start, silence] = [start_ms, silence_ms].map(Duration::from_millis);
        Ok(Box::new(Stream::new(origin, format, start, silence)))
    }
}

impl Config {
    fn origin(&self, context: &BuildContext<'_>, quoter: &Quoter) -> Result<Origin, ConfigProblem> {
        let example = "Write the program and each argument apart, as in `[python3, focas.py]`.";
        match (self.command.as_deref(), &self.connect) {
            (Some(_), Some(_)) => {
                Err(ConfigProblem::key("connect", "there is a `command` too", "Keep one of them."))
            }
            (None, None) => {
                let fix = "Add `command: [python3, focas.py]` or `connect: tcp://host:7000`.";
                Err(ConfigProblem::key("command", "nothing says where the lines come from", fix))
            }
            (Some(words), None) if words.iter().any(|word| word.contains('\0')) => {
                Err(ConfigProblem::key("command", "it holds a NUL character", "Take that out."))
            }
            (Some([program, arguments @ ..]), None) if !program.is_empty() => {
                let program = Program::new(context, program, arguments, &self.env, quoter.clone());
                Ok(Origin::Program(program))
            }
            (Some(_), None) => Err(ConfigProblem::key("command", "it names no program", example)),
            (None, Some(url)) => server(url).map(|at| Origin::Server(at.into())).ok_or_else(|| {
                let fix = "Write it as in `tcp://192.0.2.13:7000` or `tcp://[2001:db8::13]:7000`.";
                ConfigProblem::key("connect", "this is not a TCP host and port", fix)
            }),
        }
    }

    fn problems(&self) -> Vec<ConfigProblem> {
        let mut problems = Vec::new();
        let mut refuse = |key: &str, cause: &str, fix: &str| {
            problems.push(ConfigProblem::key(key, cause, fix));
        };
        for (key, ms) in [("silence_ms", self.silence_ms), ("start_ms", self.start_ms)] {
            if let Some(ms) = ms.filter(|ms| !WAITS_MS.contains(ms)) {
                let fix = format!("Use {} to {}.", WAITS_MS.start(), WAITS_MS.end());
                refuse(key, &format!("{ms} is out of range"), &fix);
            }
        }
        if let Some(rate_hz) = self.rate_hz.filter(|rate_hz| !RATES_HZ.contains(rate_hz)) {
            let fix = format!("Use {} to {}.", RATES_HZ.start(), RATES_HZ.end());
            refuse("rate_hz", &format!("{rate_hz} is out of range"), &fix);
        }
        for (key, given) in [("env", !self.env.is_empty()), ("start_ms", self.start_ms.is_some())] {
            if given && self.command.is_none() && self.connect.is_some() {
                refuse(key, "this is for a `command`, and there is none", "Take it out.");
            }
        }
        for (name, value) in &self.env {
            if name.is_empty() || name.contains(['=', '\0']) || value.expose().contains('\0') {
                let cause = format!("{name:?} cannot be passed as a variable");
                refuse("env", &cause, "Write `NAME: value`, with no NUL character.");
            }
        }
        problems
    }
}

/// The `host:port` of a URL.
fn server(url: &str) -> Option<&str> {
    let server = url.strip_prefix("tcp://").unwrap_or(url).trim_end_matches('/');
    let (host, port) = server.rsplit_once(':')?;
    let is_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    let has_host = server.parse::<std::net::SocketAddr>().is_ok()
        || (!host.is_empty() && host.chars().all(is_name));
    (has_host && port.parse::<u16>().is_ok_and(|port| port > 0)).then_some(server)
}
