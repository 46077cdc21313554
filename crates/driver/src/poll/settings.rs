//! The settings that every polled PLC has.

use std::net::Ipv6Addr;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::{BuildContext, ConfigProblem};

/// Fifty values a second are ample for the fit.
const DEFAULT_POLL_MS: u32 = 20;
/// A busy CPU, or one behind a converter, takes some hundreds of milliseconds.
const DEFAULT_TIMEOUT_MS: u32 = 1000;

#[derive(Clone, Debug)]
pub struct Settings {
    /// As `host:port`.
    pub(super) server: String,
    pub period: Duration,
    pub timeout: Duration,
    pub(super) addresses: Vec<String>,
    pub(super) write_addresses: Vec<String>,
}

impl Settings {
    /// Adds its mistakes to `problems`, and is of no use if there are any.
    pub fn new(
        (endpoint, default_port): (&str, u16),
        poll_ms: Option<u32>,
        timeout_ms: Option<u32>,
        context: &BuildContext<'_>,
        problems: &mut Vec<ConfigProblem>,
    ) -> Self {
        let server = server(endpoint, default_port).unwrap_or_else(|| {
            // The text is not repeated in the message, in case it holds a password.
            let fix = format!("Use `HOST` or `HOST:PORT`, as in `192.0.2.10:{default_port}`.");
            problems.push(ConfigProblem::key("endpoint", "not a host and a port", fix));
            String::new()
        });
        let poll_ms = poll_ms.unwrap_or(DEFAULT_POLL_MS);
        let timeout_ms = timeout_ms.unwrap_or(DEFAULT_TIMEOUT_MS);
        problems.extend(out_of_range("poll_ms", poll_ms, 1..=60_000));
        problems.extend(out_of_range("timeout_ms", timeout_ms, 5..=10_000));
        Self {
            server,
            period: Duration::from_millis(poll_ms.into()),
            timeout: Duration::from_millis(timeout_ms.into()),
            addresses: context.addresses.into(),
            write_addresses: context.write_addresses.into(),
        }
    }
}

fn server(endpoint: &str, default_port: u16) -> Option<String> {
    let endpoint = endpoint.strip_prefix("tcp://").unwrap_or(endpoint);
    let (host, port) = match endpoint.rsplit_once(':').filter(|_| !endpoint.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok().filter(|port| *port != 0)?),
        None => (endpoint, default_port),
    };
    let is_host = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
        Some(address) => address.parse::<Ipv6Addr>().is_ok(),
        None => host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte)),
    };
    (is_host && !host.is_empty()).then(|| format!("{host}:{port}"))
}

pub fn out_of_range(key: &str, value: u32, range: RangeInclusive<u32>) -> Option<ConfigProblem> {
    let fix = format!("Use {} to {}.", range.start(), range.end());
    (!range.contains(&value))
        .then(|| ConfigProblem::key(key, format!("{value} is out of range"), fix))
}

/// The addresses that can be parsed. The others go to `problems`.
pub fn parse_all<A>(
    texts: &[String],
    problems: &mut Vec<ConfigProblem>,
    parse: impl Fn(&str) -> Result<A, ConfigProblem>,
) -> Vec<A> {
    texts.iter().filter_map(|text| parse(text).map_err(|p| problems.push(p)).ok()).collect()
}

/// The write addresses that share memory with an earlier one, however they are spelt.
pub fn overlaps<A>(
    texts: &[String],
    parse: impl Fn(&str) -> Result<A, ConfigProblem>,
    overlap: impl Fn(&A, &A) -> bool,
) -> Vec<ConfigProblem> {
    let parsed: Vec<_> = texts.iter().filter_map(|text| Some((text, parse(text).ok()?))).collect();
    let each = parsed.iter().enumerate().filter_map(|(index, (text, address))| {
        let (other, _) = parsed[..index].iter().find(|(_, other)| overlap(address, other))?;
        let cause = format!("it overlaps `{other}`, which is written too");
        Some(ConfigProblem::address(text, cause, "Give each value its own place."))
    });
    each.collect()
}

#[cfg(test)]
mod tests {
    use super::server;

    #[test]
    fn an_endpoint_is_a_host_with_or_without_a_port() {
        for (endpoint, expected) in [
            ("plc-1.example", "plc-1.example:102"),
            ("192.0.2.10:1102", "192.0.2.10:1102"),
            ("tcp://192.0.2.10", "192.0.2.10:102"),
            ("[::1]", "[::1]:102"),
            ("[::1]:7", "[::1]:7"),
        ] {
            assert_eq!(server(endpoint, 102).as_deref(), Some(expected));
        }
        for wrong in ["", ":102", "plc:0", "plc:x", "::1", "opc.tcp://plc:4840", "me:pw@plc:102"] {
            assert_eq!(server(wrong, 102), None, "{wrong}");
        }
    }
}
