//! Tells systemd how the gateway is doing, as sd_notify(3) lays down. Without it, it does nothing.

use std::cell::Cell;
use std::ffi::OsStr;
use std::io;
#[cfg(target_os = "linux")]
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

/// systemd asks for two keep-alives in each of its periods. More allow for one that is late.
const ALIVES_A_PERIOD: u32 = 8;

pub(super) struct Systemd {
    socket: Option<(UnixDatagram, SocketAddr)>,
    /// `WatchdogSec`, if it is set for this process.
    period: Option<Duration>,
    last_alive: Cell<Option<Instant>>,
}

impl Systemd {
    pub(super) fn from_environment() -> Self {
        let socket = std::env::var_os("NOTIFY_SOCKET").and_then(|name| {
            let warn = |error: &io::Error| tracing::warn!("cannot use NOTIFY_SOCKET: {error}");
            open(&name).inspect_err(warn).ok()
        });
        let number = |name| std::env::var(name).ok()?.parse::<u64>().ok();
        let is_ours = number("WATCHDOG_PID").is_none_or(|id| id == u64::from(std::process::id()));
        let period = number("WATCHDOG_USEC").filter(|_| is_ours).map(Duration::from_micros);
        Self { socket, period, last_alive: Cell::new(None) }
    }

    pub(super) fn ready(&self) {
        self.send("READY=1\nSTATUS=running");
    }

    /// Call it only while every task is well: its absence is what systemd acts on.
    pub(super) fn alive(&self) {
        let Some(period) = self.period else { return };
        if self.last_alive.get().is_none_or(|last| last.elapsed() >= period / ALIVES_A_PERIOD) {
            self.last_alive.set(Some(Instant::now()));
            self.send("WATCHDOG=1");
        }
    }

    pub(super) fn status(&self, faults: &[String]) {
        let status = if faults.is_empty() { "running".into() } else { faults.join("; ") };
        self.send(&format!("STATUS={status}"));
    }

    pub(super) fn stopping(&self, why: &str) {
        self.send(&format!("STOPPING=1\nSTATUS={why}"));
    }

    fn send(&self, message: &str) {
        if let Some((socket, address)) = &self.socket {
            // A message that is lost has the effect of silence, which errs on the safe side.
            let _ = socket.send_to_addr(message.as_bytes(), address);
        }
    }
}

fn open(name: &OsStr) -> io::Result<(UnixDatagram, SocketAddr)> {
    let address = match name.as_encoded_bytes() {
        #[cfg(target_os = "linux")]
        [b'@', name @ ..] => SocketAddr::from_abstract_name(name)?,
        _ => SocketAddr::from_pathname(name)?,
    };
    let socket = UnixDatagram::unbound()?;
    socket.set_nonblocking(true)?;
    Ok((socket, address))
}
