//! A DI-2108 on a pseudo-terminal, to commission and test against.
//!
//! It follows the same published examples as the driver, and has not been compared with hardware.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use grindgate_driver::timeline_s;
use nix::fcntl::{FcntlArg, FdFlag, OFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use crate::codec::words::OVERFLOW_MARK;

const TICK: Duration = Duration::from_millis(4);
const DIVIDEND: f64 = 60e6;
/// The device's own buffer, of about 1024 samples.
const BUFFER_BYTES: usize = 2048;
const MOST_SCANS_A_TICK: u64 = 4096;
const MOST_COMMAND_BYTES: usize = 64;
const MOST_ENTRIES: usize = 11;

/// A running emulator. Dropping it is like pulling the plug.
pub struct Emulator {
    port: PathBuf,
    running: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Emulator {
    /// Starts it on a thread of its own. `volts` is asked for each channel that the host scans,
    /// with the sample's time on [`timeline_s`], which rises and is never in the future.
    pub fn start(volts: impl FnMut(u8, f64) -> f64 + Send + 'static) -> io::Result<Self> {
        Self::serve(Di2108::new(volts))
    }

    /// The path to give as the source's `port`.
    pub fn port(&self) -> &Path {
        &self.port
    }

    pub(crate) fn serve(mut firmware: impl Firmware) -> io::Result<Self> {
        let (mut master, slave) = open_pty()?;
        let port = nix::unistd::ttyname(&slave)?;
        let (plug, pulled) = mpsc::channel();
        let thread = thread::Builder::new().name("daq-emulator".into()).spawn(move || {
            // Held open, or the master would fail whenever no host has the port.
            let _slave = slave;
            let (mut input, mut unsent) = ([0; 256], Vec::new());
            while pulled.recv_timeout(TICK) == Err(RecvTimeoutError::Timeout) {
                let count = master.read(&mut input).unwrap_or(0);
                firmware.tick(&input[..count], timeline_s(), &mut unsent);
                let sent = master.write(&unsent).unwrap_or(0);
                unsent.drain(..sent);
                if sent == 0 && unsent.len() > BUFFER_BYTES {
                    firmware.overflow(&mut unsent);
                }
            }
        })?;
        Ok(Self { port, running: Some((plug, thread)) })
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        if let Some((plug, thread)) = self.running.take() {
            drop(plug);
            // A panic in the caller's closure has been reported already.
            thread.join().ok();
        }
    }
}

fn open_pty() -> io::Result<(File, OwnedFd)> {
    let pty = nix::pty::openpty(None, None)?;
    let mut settings = tcgetattr(&pty.slave)?;
    cfmakeraw(&mut settings);
    tcsetattr(&pty.slave, SetArg::TCSANOW, &settings)?;
    fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
    for end in [&pty.master, &pty.slave] {
        fcntl(end, FcntlArg::F_SETFD(FdFlag::FD_CLOEXEC))?;
    }
    Ok((pty.master.into(), pty.slave))
}

/// The behaviour of a device.
pub(crate) trait Firmware: Send + 'static {
    /// Takes the bytes from the host, and adds whatever is due to the output.
    fn tick(&mut self, input: &[u8], now_s: f64, output: &mut Vec<u8>);

    /// The host has stopped reading.
    fn overflow(&mut self, output: &mut Vec<u8>) {
        output.clear();
    }
}

pub(crate) struct Di2108<F> {
    volts: F,
    command: Vec<u8>,
    channels: Vec<u8>,
    /// `srate`, `dec` and `deca`.
    divisors: [f64; 3],
    packet_bytes: usize,
    packet: Vec<u8>,
    /// When the scan started, and how many scans have been taken.
    scanning: Option<(f64, u64)>,
}

impl<F: FnMut(u8, f64) -> f64> Di2108<F> {
    pub(crate) fn new(volts: F) -> Self {
        Self {
            volts,
            command: Vec::new(),
            channels: vec![0],
            divisors: [60000.0, 1.0, 1.0],
            packet_bytes: 16,
            packet: Vec::new(),
            scanning: None,
        }
    }

    fn obey(&mut self, command: &str, now_s: f64, output: &mut Vec<u8>) {
        let mut words = command.split_whitespace();
        let name = words.next().unwrap_or_default();
        let numbers: Vec<u16> = words.map_while(|word| word.parse().ok()).collect();
        let mut answer = "";
        match (name, &numbers[..]) {
            ("stop", _) => self.halt(),
            _ if self.scanning.is_some() => return,
            ("start", _) => return self.scanning = Some((now_s, 0)),
            ("info", [0]) => answer = " DATAQ",
            ("info", [1]) => answer = " 2108",
            ("info", [9]) => answer = " 60000000",
            ("ps", &[size @ 0..=7]) => self.packet_bytes = 16 << size,
            ("srate", &[srate @ 375..=u16::MAX]) => self.divisors[0] = srate.into(),
            ("dec", &[dec @ 1..=512]) => self.divisors[1] = dec.into(),
            ("deca", &[deca @ 1..=40000]) => self.divisors[2] = deca.into(),
            ("slist", &[position, word]) if usize::from(position) < MOST_ENTRIES => {
                self.channels.truncate(position.into());
                self.channels.push((word & 0xF) as u8);
            }
            _ => {}
        }
        output.extend_from_slice(format!("{command}{answer}\r").as_bytes());
    }

    fn halt(&mut self) {
        self.scanning = None;
        self.packet.clear();
    }

    fn scan(&mut self, now_s: f64, output: &mut Vec<u8>) {
        let Some((start_s, taken)) = &mut self.scanning else { return };
        let period_s = self.divisors.iter().product::<f64>() / DIVIDEND;
        let due = (((now_s - *start_s) / period_s) as u64).min(*taken + MOST_SCANS_A_TICK);
        while *taken < due {
            *taken += 1;
            let time_s = (*start_s + *taken as f64 * period_s).min(now_s);
            for &channel in &self.channels {
                let word = ((self.volts)(channel, time_s) * 3276.8).round() as i16;
                self.packet.extend(word.to_le_bytes());
            }
        }
        let whole = self.packet.len() - self.packet.len() % self.packet_bytes;
        output.extend(self.packet.drain(..whole));
    }
}

impl<F: FnMut(u8, f64) -> f64 + Send + 'static> Firmware for Di2108<F> {
    fn tick(&mut self, input: &[u8], now_s: f64, output: &mut Vec<u8>) {
        self.scan(now_s, output);
        for &byte in input {
            if byte == b'\r' {
                let command = std::mem::take(&mut self.command);
                self.obey(&String::from_utf8_lossy(&command), now_s, output);
            } else if self.command.len() < MOST_COMMAND_BYTES {
                self.command.push(byte);
            }
        }
    }

    fn overflow(&mut self, output: &mut Vec<u8>) {
        // What remains of a packet that is half sent must still go.
        output.truncate(if self.scanning.is_some() { output.len() % self.packet_bytes } else { 0 });
        if self.scanning.is_some() {
            output.extend_from_slice(OVERFLOW_MARK);
        }
        self.halt();
    }
}
