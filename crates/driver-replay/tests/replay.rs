//! The replay driver under its supervisor, on files made here.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::path::Path;
use std::time::{Duration, Instant};

use grindgate_driver::conformance::Check;
use grindgate_driver::{
    BuildContext, ConfigProblem, Delivery, Driver, Registry, Sample, Source, Value,
};
use grindgate_driver_replay::Config;
use serde_json::json;
use tempfile::TempDir;
use tokio::sync::mpsc::Receiver;

/// A ramp at 100 Hz, in which row n has n watts.
fn ramp(rows: usize) -> String {
    let row = |n: usize| format!("{},{n},{}\n", n as f64 / 100.0, if n == 0 { "idle" } else { "" });
    "time_s,Power [W],stage\n".to_owned() + &(0..rows).map(row).collect::<String>()
}

fn folder_with(text: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("shift.csv"), text).unwrap();
    folder
}

fn build(
    folder: &Path,
    settings: serde_json::Value,
    addresses: &[&str],
) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
    let addresses: Vec<String> = addresses.iter().map(|&address| address.into()).collect();
    let context = BuildContext::new("tape", &addresses, folder);
    let mut registry = Registry::default();
    registry.register::<Config>();
    registry.build("replay", settings, &context)
}

fn start(folder: &Path, speed: serde_json::Value) -> (Source, Receiver<Delivery>) {
    let settings = json!({ "file": "shift.csv", "speed": speed });
    Source::start("tape", build(folder, settings, &["power_kw", "stage"]).unwrap())
}

/// The power samples up to the next gap or the end.
async fn power(deliveries: &mut Receiver<Delivery>) -> Vec<Sample> {
    let mut samples = Vec::new();
    loop {
        match tokio::time::timeout(Duration::from_secs(90), deliveries.recv()).await.unwrap() {
            Some(Delivery::Batch { mut batch, .. }) => samples.append(&mut batch.series[0]),
            _ => return samples,
        }
    }
}

fn is_the_ramp(samples: &[Sample], rows: usize) -> bool {
    let expected = (0..rows)
        .map(|n| Sample { time_s: n as f64 / 100.0, value: Value::Number(n as f64 * 1e-3) });
    samples.iter().cloned().eq(expected)
}

#[tokio::test]
async fn it_conforms_paced_and_unpaced() {
    let folder = folder_with(&ramp(300).replace(",\n", ",idle\n"));
    for speed in [json!(1), json!("max")] {
        let check =
            Check::new(json!({ "file": "shift.csv", "speed": speed }), &["Power [W]", "stage"]);
        let last =
            check.bad_address("torque").base_dir(folder.path()).run::<Config>().await.unwrap();
        assert_eq!(last[1], Value::Text("idle".into()));
    }
}

#[tokio::test]
async fn at_full_speed_it_waits_for_the_consumer_drops_nothing_and_stays_up_at_the_end() {
    let folder = folder_with(&ramp(30_000));
    let (source, mut deliveries) = start(folder.path(), json!("max"));
    while deliveries.capacity() > 0 {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
    assert!(source.health().borrow().samples < 30_000);
    assert!(is_the_ramp(&power(&mut deliveries).await, 30_000));
    let health = source.health().borrow().clone();
    assert_eq!((health.up, health.samples_dropped, health.reconnects), (true, 0, 0));
    source.stop().await;
}

#[tokio::test]
async fn a_paced_replay_is_never_early() {
    let folder = folder_with(&ramp(501));
    let began = Instant::now();
    let (_source, mut deliveries) = start(folder.path(), json!(10));
    assert!(is_the_ramp(&power(&mut deliveries).await, 501));
    assert!(began.elapsed() >= Duration::from_millis(500));
}

#[tokio::test]
async fn a_bad_line_is_named_and_the_mended_file_goes_on_from_there() {
    let folder = folder_with(&ramp(2000).replace(",1500,", ",15oo,"));
    let (source, mut deliveries) = start(folder.path(), json!("max"));
    let mut samples = power(&mut deliveries).await;
    let fault = source.health().borrow().fault.clone().unwrap();
    assert!(fault.cause.contains("line 1502") && fault.cause.contains("`15oo`"), "{fault}");
    std::fs::write(folder.path().join("mended.csv"), ramp(2000)).unwrap();
    std::fs::rename(folder.path().join("mended.csv"), folder.path().join("shift.csv")).unwrap();
    samples.extend(power(&mut deliveries).await);
    assert!(is_the_ramp(&samples, 2000));
}

#[tokio::test]
async fn a_file_that_is_not_there_yet_is_waited_for() {
    let (ready, folder) = (folder_with(&ramp(50)), tempfile::tempdir().unwrap());
    let (source, mut deliveries) = start(folder.path(), json!("max"));
    source.health().wait_for(|health| health.fault.is_some()).await.unwrap();
    std::fs::rename(ready.path().join("shift.csv"), folder.path().join("shift.csv")).unwrap();
    assert!(is_the_ramp(&power(&mut deliveries).await, 50));
}

#[tokio::test]
async fn missing_power_samples_are_not_declared_complete() {
    let folder = folder_with("time_s,power_kw,stage\n0,1,idle\n0.1,2,idle\n0.2,,idle\n0.3,,idle\n");
    let (_source, mut deliveries) = start(folder.path(), json!("max"));
    let Some(Delivery::Batch { batch, .. }) = deliveries.recv().await else { panic!("no batch") };
    assert_eq!((batch.complete_until_s, batch.series[1].len()), (0.1, 4));
}

#[test]
fn mistakes_are_named_with_the_keys_of_the_configuration() {
    let folder = folder_with("power\n1.5\n1.6\n");
    let problems = |settings| build(folder.path(), settings, &["powr"]).err().unwrap();
    let untimed = problems(json!({ "file": "shift.csv", "speed": 0 }));
    assert_eq!([&*untimed[0].key, &*untimed[1].key], ["speed", "file"]);
    assert!(untimed[1].fix.contains("with `rate_hz`"), "{untimed:?}");
    let misspelt = problems(json!({ "file": "shift.csv", "rate_hz": 100 }));
    assert!(misspelt[0].fix.starts_with("Did you mean `power`?"), "{misspelt:?}");
    let fast = problems(json!({ "file": "shift.csv", "speed": "fast" }));
    assert_eq!(fast[0].cause, "expected a number or `max`");
}

#[tokio::test]
async fn it_plays_a_tag_of_a_long_table_across_a_clock_change() {
    let row = |n: usize| {
        let clock = if n < 100 { "02:59:59" } else { "02:00:00" };
        let time = format!("2025-10-26 {clock}.{:02}", n % 100);
        format!("{time},Power [W],{n}\n{time},stage,idle\n")
    };
    let folder =
        folder_with(&format!("\"Log\ntime,tag,value\n{}", (0..200).map(row).collect::<String>()));
    let mut settings = json!({ "file": "shift.csv", "speed": "max", "header_row": 2 });
    let problems = build(folder.path(), settings.clone(), &["power_kw"]).err().unwrap();
    assert!(problems[0].fix.contains("`time_zone: Europe/Berlin`"), "{problems:?}");
    settings["time_zone"] = "Europe/Berlin".into();
    let (_source, mut deliveries) =
        Source::start("tape", build(folder.path(), settings, &["power_kw", "stage"]).unwrap());
    assert!(is_the_ramp(&power(&mut deliveries).await, 200));
}
