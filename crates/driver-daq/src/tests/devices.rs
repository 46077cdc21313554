//! Devices on ptys, and a supervised driver to read them.

use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use grindgate_driver::{BuildContext, Delivery, DriverConfig, Source, SourceHealth, Value};
use serde_json::{Value as Json, json};
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout, timeout_at};

use super::sync_bit_scan;
use crate::Config;
use crate::emulator::{Emulator, Firmware};

const PATIENCE: Duration = Duration::from_secs(60);

/// What a test has seen on the wire, and what it does to it.
#[derive(Default)]
pub(super) struct Wire {
    pub(super) heard: Vec<u8>,
    pub(super) mute: bool,
    pub(super) lose_a_byte: bool,
    pub(super) overflow: bool,
}

struct Tapped<F>(F, Arc<Mutex<Wire>>);

impl<F: Firmware> Firmware for Tapped<F> {
    fn tick(&mut self, input: &[u8], now_s: f64, output: &mut Vec<u8>) {
        let mut wire = self.1.lock().unwrap();
        wire.heard.extend_from_slice(input);
        if std::mem::take(&mut wire.overflow) {
            self.0.overflow(output);
        }
        self.0.tick(input, now_s, output);
        if wire.mute {
            output.clear();
        }
        if !output.is_empty() && std::mem::take(&mut wire.lose_a_byte) {
            output.remove(0);
        }
    }
}

pub(super) fn plug_in(firmware: impl Firmware) -> (Emulator, Arc<Mutex<Wire>>) {
    let wire = Arc::<Mutex<Wire>>::default();
    (Emulator::serve(Tapped(firmware, wire.clone())).unwrap(), wire)
}

/// Sends a fixed scan at a fixed rate: an older DATAQ once started, or a text logger always.
pub(super) struct Simple {
    /// The answer to the question of its model; empty for a text logger.
    model: &'static str,
    legacy: bool,
    scan: Vec<u8>,
    scan_hz: f64,
    next_s: Option<f64>,
    command: Vec<u8>,
}

impl Simple {
    /// Its two channels read 5 V and -5 V.
    pub(super) fn sync_bit(model: &'static str, scan_hz: f64) -> Self {
        Self { model, scan: sync_bit_scan(&[12288, 4096]), ..Self::text(b"", scan_hz) }
    }

    pub(super) fn legacy(model: &'static str, scan_hz: f64) -> Self {
        Self { legacy: true, ..Self::sync_bit(model, scan_hz) }
    }

    pub(super) fn text(line: &[u8], scan_hz: f64) -> Self {
        let (scan, command) = (line.into(), Vec::new());
        Self { model: "", legacy: false, scan, scan_hz, next_s: None, command }
    }

    fn hear(&mut self, byte: u8, now_s: f64, output: &mut Vec<u8>) {
        if self.legacy && byte == 0 {
            self.command.clear();
        } else if self.legacy && self.command.first() != Some(&0) {
            return;
        } else if self.legacy {
            output.push(byte);
        }
        self.command.push(byte);
        match &self.command[..] {
            b"start\r" | b"\0S1" => self.next_s = Some(now_s),
            b"stop\r" | b"\0T0" => self.next_s = None,
            b"\0A1" => output.extend(self.model.bytes()),
            _ => {}
        }
        if !self.legacy && byte == b'\r' {
            let command = std::mem::take(&mut self.command);
            let answer = format!("info 1 {}\r\0\0", self.model).into_bytes();
            output.extend(if command == b"info 1\r" { answer } else { command });
        }
    }
}

impl Firmware for Simple {
    fn tick(&mut self, input: &[u8], now_s: f64, output: &mut Vec<u8>) {
        if self.model.is_empty() {
            self.next_s.get_or_insert(now_s);
        } else {
            input.iter().for_each(|&byte| self.hear(byte, now_s, output));
        }
        while let Some(next_s) = self.next_s.as_mut().filter(|next_s| **next_s <= now_s) {
            *next_s += 1.0 / self.scan_hz;
            output.extend(&self.scan);
        }
    }
}

pub(super) struct Reader {
    pub(super) source: Source,
    deliveries: mpsc::Receiver<Delivery>,
    deadline: Instant,
}

impl Reader {
    pub(super) fn start(port: &Path, mut settings: Json, addresses: &[&str]) -> Self {
        settings["port"] = json!(port);
        let addresses: Vec<String> = addresses.iter().map(|&address| address.into()).collect();
        let here = Path::new(".");
        let context = BuildContext::new("daq", &addresses, here);
        let driver = serde_json::from_value::<Config>(settings).unwrap().build(&context).unwrap();
        let (source, deliveries) = Source::start("daq", driver);
        Self { source, deliveries, deadline: Instant::now() + 2 * PATIENCE }
    }

    async fn next(&mut self) -> Delivery {
        let next = timeout_at(self.deadline, self.deliveries.recv()).await;
        next.unwrap_or_else(|_| panic!("{:?}", *self.source.health().borrow())).unwrap()
    }

    /// The first address's next samples, as time and value.
    pub(super) async fn numbers(&mut self, count: usize) -> Vec<(f64, f64)> {
        let mut numbers = Vec::new();
        while numbers.len() < count {
            numbers.extend(numbers_in(self.next().await));
        }
        numbers
    }

    /// The first address's samples up to the next gap.
    pub(super) async fn until_gap(&mut self) -> Vec<(f64, f64)> {
        let mut numbers = Vec::new();
        loop {
            match self.next().await {
                Delivery::Gap => return numbers,
                delivery => numbers.extend(numbers_in(delivery)),
            }
        }
    }

    pub(super) async fn health_when(&self, holds: impl Fn(&SourceHealth) -> bool) -> SourceHealth {
        let mut health = self.source.health();
        let waited = timeout(PATIENCE, health.wait_for(holds)).await.map(|h| h.unwrap().clone());
        waited.unwrap_or_else(|_| panic!("{:?}", *self.source.health().borrow()))
    }

    pub(super) async fn fault(&self, words: &str) -> SourceHealth {
        self.health_when(|h| h.fault.as_ref().is_some_and(|f| f.to_string().contains(words))).await
    }
}

fn numbers_in(delivery: Delivery) -> Vec<(f64, f64)> {
    let Delivery::Batch { batch, .. } = delivery else { return Vec::new() };
    let number = |sample: &grindgate_driver::Sample| match sample.value {
        Value::Number(number) => Some((sample.time_s, number)),
        _ => None,
    };
    batch.series[0].iter().filter_map(number).collect()
}
