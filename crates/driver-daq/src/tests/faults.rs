//! What goes wrong with serial devices in a plant.

use std::os::unix::fs::symlink;
use std::path::Path;

use serde_json::json;

use super::devices::{Reader, Simple, plug_in};
use crate::emulator::{Di2108, Emulator};

/// Its two bytes differ, so a word read out of step shows.
const VOLTS: f64 = 2.5;

fn di_2108(volts: f64) -> Emulator {
    Emulator::start(move |_, _| volts).unwrap()
}

fn read(port: &Path) -> Reader {
    Reader::start(port, json!({ "model": "di-2108" }), &["0"])
}

/// Gives a device its names under a stand-in for `/dev`, as udev would.
fn name(dev: &Path, device: &Emulator, tty: &str, id: &str) {
    std::fs::create_dir_all(dev.join("serial/by-id")).unwrap();
    for link in [dev.join(tty), dev.join("serial/by-id").join(id)] {
        std::fs::remove_file(&link).ok();
        symlink(device.port(), link).unwrap();
    }
}

/// The names go first, since another test may be given the pty's number at once.
fn unplug(dev: &Path, device: Emulator, tty: &str, id: &str) {
    std::fs::remove_file(dev.join(tty)).unwrap();
    std::fs::remove_file(dev.join("serial/by-id").join(id)).unwrap();
    drop(device);
}

#[tokio::test]
async fn a_device_that_is_missing_at_the_start_is_read_once_it_is_plugged_in() {
    let dev = tempfile::tempdir().unwrap();
    let mut reader = read(&dev.path().join("ttyACM0"));
    assert!(!reader.fault("Plug the device in").await.up);
    let device = di_2108(VOLTS);
    name(dev.path(), &device, "ttyACM0", "a");
    assert_eq!(reader.numbers(1).await[0].1, VOLTS);
}

#[tokio::test]
async fn an_unplugged_device_is_closed_and_found_again_under_another_name() {
    let dev = tempfile::tempdir().unwrap();
    let (dev, ours, neighbour) = (dev.path(), di_2108(VOLTS), di_2108(-5.0));
    name(dev, &ours, "ttyACM0", "ours");
    name(dev, &neighbour, "ttyACM1", "neighbour");
    let mut reader = read(&dev.join("ttyACM0"));
    let before = reader.numbers(10).await;
    unplug(dev, ours, "ttyACM0", "ours");
    reader.fault("was unplugged").await;
    reader.until_gap().await;

    // The neighbour inherits the name, and must not be read in its place.
    name(dev, &neighbour, "ttyACM0", "neighbour");
    let attempts = reader.source.health().borrow().reconnects;
    reader.health_when(|health| health.reconnects >= attempts + 2).await;
    let ours = di_2108(VOLTS);
    name(dev, &ours, "ttyACM1", "ours");
    let after = reader.numbers(10).await;
    assert!(after.iter().all(|&(time_s, volts)| volts == VOLTS && time_s > before[9].0));
}

#[tokio::test]
async fn a_spare_may_take_the_place_of_a_dead_device() {
    let dev = tempfile::tempdir().unwrap();
    let (dev, first, spare) = (dev.path(), di_2108(VOLTS), di_2108(5.0));
    name(dev, &first, "ttyACM0", "first");
    let mut reader = read(&dev.join("ttyACM0"));
    reader.numbers(1).await;
    unplug(dev, first, "ttyACM0", "first");
    reader.until_gap().await;
    name(dev, &spare, "ttyACM0", "spare");
    assert_eq!(reader.numbers(1).await[0].1, 5.0);
}

#[tokio::test]
async fn silence_overflow_and_a_lost_byte_each_restart_the_scan_and_give_no_wrong_value() {
    let check = async |words: &str, mishap: fn(&mut super::devices::Wire)| {
        let (device, wire) = plug_in(Di2108::new(|_, _| VOLTS));
        let mut reader = read(device.port());
        let mut numbers = reader.numbers(100).await;
        mishap(&mut wire.lock().unwrap());
        let health = reader.fault(words).await;
        wire.lock().unwrap().mute = false;
        numbers.extend(reader.until_gap().await);
        numbers.extend(reader.numbers(100).await);
        assert!(numbers.iter().all(|number| number.1 == VOLTS), "{words}");
        assert!(numbers.is_sorted_by(|a, b| a.0 <= b.0));
        health.samples_dropped
    };
    let (_, _, dropped) = tokio::join!(
        check("has fallen silent", |wire| wire.mute = true),
        check("overflowed", |wire| wire.overflow = true),
        check("were lost or added", |wire| wire.lose_a_byte = true),
    );
    assert!(dropped >= 200);
}

#[tokio::test]
async fn a_sync_bit_device_rides_out_a_lost_byte_without_a_restart() {
    let (device, wire) = plug_in(Simple::sync_bit("1550", 1000.0));
    let mut reader = Reader::start(device.port(), json!({ "model": "di-155" }), &["0", "1"]);
    let mut numbers = reader.numbers(100).await;
    wire.lock().unwrap().lose_a_byte = true;
    let health = reader.health_when(|health| health.samples_dropped > 0).await;
    numbers.extend(reader.numbers(200).await);
    assert!(numbers.iter().all(|number| number.1 == 5.0));
    assert_eq!((health.samples_dropped, health.reconnects), (8, 0));
}

#[tokio::test]
async fn a_device_that_delivers_half_the_rate_raises_a_warning() {
    let (device, _) = plug_in(Simple::sync_bit("1490", 500.0));
    let reader = Reader::start(device.port(), json!({ "model": "di-149" }), &["0", "1"]);
    let health = reader.health_when(|health| health.warnings.contains_key("rate")).await;
    assert!(health.warnings["rate"].contains("not the configured 1000 Hz"));
}

#[tokio::test]
async fn a_broken_loop_is_named_while_the_other_channel_flows() {
    let device = Emulator::start(|channel, _| if channel == 0 { VOLTS } else { 0.0 }).unwrap();
    let cell = json!({ "1": { "cell": "4-20mA", "shunt_ohm": 250, "full_scale_kw": 8 } });
    let settings = json!({ "model": "di-2108", "channels": cell });
    let mut reader = Reader::start(device.port(), settings, &["0", "1"]);
    let health = reader.health_when(|health| !health.address_problems.is_empty()).await;
    assert!(health.up && health.address_problems[&1].contains("loop is broken"));
    assert!(reader.numbers(200).await.iter().all(|number| number.1 == VOLTS));
}

#[tokio::test]
async fn noise_from_a_wrong_baud_rate_is_told_from_silence() {
    let (device, _) = plug_in(Simple::text(b"\xF8\x80\n", 100.0));
    let settings = json!({ "model": "text", "silence_ms": 1500 });
    let reader = Reader::start(device.port(), settings, &["0"]);
    assert_eq!(reader.fault("nothing that reads as a scan").await.samples, 0);
}

#[tokio::test]
async fn a_second_reader_is_told_that_the_port_is_taken_and_disturbs_nothing() {
    let device = di_2108(VOLTS);
    let mut first = read(device.port());
    first.numbers(1).await;
    let mut second = read(device.port());
    second.fault("other program").await;
    first.numbers(200).await;
    assert_eq!(first.source.health().borrow().reconnects, 0);
    first.source.stop().await;
    assert_eq!(second.numbers(1).await[0].1, VOLTS);
}
