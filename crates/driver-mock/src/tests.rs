use std::path::Path;
use std::time::Duration;

use grindgate_driver::conformance::Check;
use grindgate_driver::{
    Batch, BuildContext, ConfigProblem, Delivery, Driver, Registry, Source, Value,
};
use serde_json::json;
use tokio::sync::mpsc::Receiver;
use tokio::time::Instant;

use crate::Config;

fn build(
    settings: serde_json::Value,
    reads: &[&str],
    writes: &[&str],
) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
    let owned = |names: &[&str]| names.iter().map(|&name| name.into()).collect::<Vec<String>>();
    let mut registry = Registry::default();
    registry.register::<Config>();
    let (reads, writes) = (owned(reads), owned(writes));
    let mut context = BuildContext::new("test", &reads, Path::new("."));
    context.write_addresses = &writes;
    registry.build("mock", settings, &context)
}

fn start(
    settings: serde_json::Value,
    reads: &[&str],
    writes: &[&str],
) -> (Source, Receiver<Delivery>) {
    Source::start("test", build(settings, reads, writes).unwrap())
}

/// The batches up to this time, or to the end.
async fn until(deliveries: &mut Receiver<Delivery>, time_s: f64) -> Vec<Batch> {
    let mut batches: Vec<Batch> = Vec::new();
    while batches.last().is_none_or(|batch| batch.complete_until_s < time_s) {
        match deliveries.recv().await.unwrap() {
            Delivery::Batch { batch, .. } => batches.push(batch),
            Delivery::End => break,
            _ => panic!("the mock lost samples"),
        }
    }
    batches
}

/// The values that an address took, in turn.
fn changes(batches: &[Batch], address: usize) -> Vec<Value> {
    let samples = batches.iter().flat_map(|batch| &batch.series[address]);
    let mut values: Vec<_> = samples.map(|sample| sample.value.clone()).collect();
    values.dedup();
    values
}

fn count(values: &[Value], stage: &str) -> usize {
    values.iter().filter(|value| **value == Value::Text(stage.into())).count()
}

#[tokio::test]
async fn it_conforms_paced_and_unpaced() {
    let addresses = ["power", "stage", "feed", "override", "position", "vibration", "part_id"];
    for settings in [json!({}), json!({ "speed": "max", "rate_hz": 50 })] {
        let check = Check::new(settings, &addresses).bad_address("force");
        let values = check.write("override", 80.0).write("heartbeat", 7.0).run::<Config>().await;
        assert!(matches!(values.unwrap()[0], Value::Number(kw) if (3.0..6.0).contains(&kw)));
    }
}

#[tokio::test]
async fn it_ends_in_idle_after_the_last_part_having_sent_every_sample() {
    let settings = json!({ "speed": "max", "parts": 4, "rate_hz": 100 });
    let (_source, mut deliveries) = start(settings, &["power", "stage"], &[]);
    let batches = until(&mut deliveries, f64::INFINITY).await;
    let stages = changes(&batches, 1);
    assert_eq!([count(&stages, "roughing"), count(&stages, "spark_out")], [4, 4]);
    assert_eq!(count(&stages, "dressing"), 1);
    assert_eq!(stages.last(), Some(&Value::Text("idle".into())));
    let power: Vec<_> = batches.iter().flat_map(|batch| &batch.series[0]).collect();
    assert!(power.iter().enumerate().all(|(index, sample)| sample.time_s == index as f64 / 100.0));
    // Lead-in, four cycles with their idle time, and a dressing with its own.
    assert!(power.len().abs_diff(7220) <= 1, "{}", power.len());
}

#[tokio::test]
async fn it_names_each_plunge_of_a_shaft_and_counts_whole_parts() {
    let grinder = json!({ "plunges": [{}, { "width": 2 }, { "width": 0.5 }] });
    let settings = json!({ "speed": "max", "parts": 2, "rate_hz": 10, "grinder": grinder });
    let (_source, mut deliveries) = start(settings, &["feature", "stage"], &[]);
    let batches = until(&mut deliveries, f64::INFINITY).await;
    assert_eq!(changes(&batches, 0), [1.0, 2.0, 3.0, 1.0, 2.0, 3.0, 1.0].map(Value::Number));
    assert_eq!(count(&changes(&batches, 1), "roughing"), 6);
}

#[tokio::test(start_paused = true)]
async fn pacing_does_not_drift_even_after_the_consumer_stalls() {
    let started = Instant::now();
    let (_source, mut deliveries) = start(json!({ "speed": 3, "rate_hz": 70 }), &["power"], &[]);
    tokio::time::sleep(Duration::from_secs(20)).await;
    let batches = until(&mut deliveries, 900.0).await;
    let simulated_s = batches.last().unwrap().complete_until_s;
    assert!((started.elapsed().as_secs_f64() - simulated_s / 3.0).abs() < 0.002);
    assert!(batches.len().abs_diff(300 * 40) <= 1);
}

#[tokio::test(start_paused = true)]
async fn the_batch_interval_changes_how_samples_arrive_and_not_what_they_are() {
    let mut runs = Vec::new();
    for (batch_ms, count) in [(5, 200), (125, 8)] {
        let (_source, mut deliveries) = start(json!({ "batch_ms": batch_ms }), &["power"], &[]);
        let batches = until(&mut deliveries, 0.999).await;
        assert_eq!(batches.len(), count);
        runs.push(changes(&batches, 0)[..900].to_vec());
    }
    assert_eq!(runs[0], runs[1]);
}

#[tokio::test(start_paused = true)]
async fn writes_act_on_the_grinder_only_when_it_obeys() {
    for (obey, feed_mm_s, dressings, end_s) in [(true, 0.02, 1, 32.75), (false, 0.04, 0, 18.675)] {
        let settings = json!({ "obey": obey, "rate_hz": 100, "parts": 1 });
        let (source, mut deliveries) =
            start(settings, &["feed", "stage"], &["override", "dwell", "dress_request"]);
        assert_eq!(source.writer().write(0, 50.0).await, Ok(50.0));
        assert_eq!(source.writer().write(1, 0.5).await, Ok(0.5));
        assert!(source.writer().write(0, f64::NAN).await.is_err());
        assert_eq!(changes(&until(&mut deliveries, 5.0).await, 0)[1], Value::Number(feed_mm_s));
        assert_eq!(source.writer().write(2, 1.0).await, Ok(1.0));
        let rest = until(&mut deliveries, f64::INFINITY).await;
        assert_eq!(count(&changes(&rest, 1), "dressing"), dressings);
        assert!((rest.last().unwrap().complete_until_s - end_s).abs() < 0.02);
    }
}

#[tokio::test]
async fn the_seed_decides_the_noise() {
    let mut runs = Vec::new();
    for seed in [7, 7, 8] {
        let (_source, mut deliveries) =
            start(json!({ "speed": "max", "seed": seed }), &["power"], &[]);
        runs.push(until(&mut deliveries, 0.1).await);
    }
    assert!(runs[0] == runs[1] && runs[0] != runs[2]);
}

#[test]
fn every_mistake_is_reported_and_an_unknown_address_gets_the_known_ones() {
    let settings = json!({ "rate_hz": 0, "speed": -1, "batch_ms": 0, "parts": 0, "grinder": { "work_rpm": 0 } });
    let problems = build(settings, &["powr"], &["power"]).err().unwrap();
    let keys: Vec<_> = problems.iter().map(|problem| problem.key.as_str()).collect();
    assert_eq!(keys, ["", "", "rate_hz", "speed", "batch_ms", "parts", "grinder.work_rpm"]);
    assert!(problems[0].fix.starts_with("Did you mean `power`? Use one of: power, stage, feed"));
    assert!(problems[1].fix.contains("override, dwell, dress_request, heartbeat"));
    let problems = build(json!({ "speed": "fast" }), &[], &[]).err().unwrap();
    assert!(problems[0].cause.contains("a number or `max`"));
}
