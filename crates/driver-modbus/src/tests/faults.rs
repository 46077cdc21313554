//! Reading, and what goes wrong with it.

use std::time::Duration;

use futures_util::future::join_all;
use grindgate_driver::Value;
use grindgate_driver::conformance::Check;
use serde_json::json;

use super::device::{Device, Mishap};
use super::reader::Reader;
use crate::Config;

#[tokio::test]
async fn it_conforms_over_each_transport() {
    for scheme in ["tcp", "rtu+tcp", "rtu"] {
        let cells = [(0, 0x40F0), (1, 0), (2, 0xFFFE), (3, 1), (4, 0x4237), (5, 0), (6, 0), (7, 0)];
        let device = Device::start(scheme, &cells).await;
        let reads = ["holding:0:f32", "input:2:i16", "coil:3", "discrete:1", "holding:4:text1"];
        let check = Check::new(json!({ "endpoint": device.endpoint }), &reads)
            .write("holding:5:f32", 87.5)
            .write("coil:7", 1.0)
            .bad_address("holding:65535:f32");
        let mut expected = [7.5, -2.0, 1.0, 0.0].map(Value::Number).to_vec();
        expected.push(Value::Text("B7".into()));
        assert_eq!(check.run::<Config>().await, Ok(expected), "{scheme}");
    }
}

#[tokio::test]
async fn neighbouring_addresses_share_one_request_and_nothing_is_written() {
    let cells: Vec<_> = (0..300).map(|at| (at, at)).collect();
    let device = Device::start("tcp", &cells).await;
    let reads = ["holding:105", "holding:200", "holding:100", "holding:101:u32"];
    let mut reader = device.read(json!({}), &reads, &[]);
    reader.until(&[105.0, 200.0, 100.0, 101.0 * 65536.0 + 102.0].map(Some)).await;
    let requests = &device.state().requests;
    assert!(requests.iter().all(|request| [(3, 100, 6), (3, 200, 1)].contains(request)));
}

#[tokio::test]
async fn an_unknown_register_is_named_and_retried_while_its_neighbours_flow() {
    let device = Device::start("tcp", &[(0, 10), (4, 14), (5, 15)]).await;
    let reads = ["holding:0", "holding:2", "holding:4", "holding:5"];
    let mut reader = device.read(json!({}), &reads, &[]);
    reader.until(&[Some(10.0), None, Some(14.0), Some(15.0)]).await;
    let problems = reader.source.health().borrow().address_problems.clone();
    assert_eq!(problems.keys().collect::<Vec<_>>(), [&1]);
    assert!(problems[&1].starts_with("holding:2: ") && problems[&1].contains("count from 0"));
    device.state().cells.insert(2, 12);
    reader.until(&[10.0, 12.0, 14.0, 15.0].map(Some)).await;
    assert!(reader.source.health().borrow().address_problems.is_empty());
}

#[tokio::test]
async fn a_register_that_is_met_with_silence_is_named_and_the_others_flow() {
    let device = Device::start("rtu", &[(2, 12), (50, 13)]).await;
    device.state().sends_no_exceptions = true;
    let reads = ["holding:0", "holding:2", "holding:50"];
    let mut reader = device.read(json!({ "timeout_ms": 300 }), &reads, &[]);
    let named = |problem: &String| problem.contains("but not this one");
    reader.health_when(|health| health.address_problems.get(&0).is_some_and(named)).await;
    for _ in 0..100 {
        reader.until(&[Some(12.0), Some(13.0)]).await;
    }
    assert!(device.state().requests.iter().filter(|request| request.1 == 0).count() < 20);
}

#[tokio::test]
async fn not_a_number_is_bad() {
    let device = Device::start("tcp", &[(0, 0x7FC0), (1, 0)]).await;
    let mut reader = device.read(json!({}), &["holding:0:f32"], &[]);
    reader.until(&[None]).await;
    assert!(reader.source.health().borrow().address_problems[&0].contains("no finite number"));
}

#[tokio::test]
async fn a_late_short_corrupt_or_busy_answer_is_counted_and_never_gives_a_wrong_value() {
    let check = async |scheme, mishap| {
        let device = Device::start(scheme, &[(0, 0), (1, 1), (50, 0), (51, 2)]).await;
        let mut reader = device.read(json!({}), &["holding:0:u32", "holding:50:u32"], &[]);
        reader.until(&[Some(1.0), Some(2.0)]).await;
        device.state().mishap = Some((0, mishap));
        reader.health_when(|health| health.samples_dropped > 0).await;
        device.state().cells.insert(51, 3);
        reader.until(&[Some(1.0), Some(3.0)]).await;
        let among = |seen: &[Value], right: [f64; 2]| {
            seen.iter()
                .all(|value| *value == Value::Bad || right.map(Value::Number).contains(value))
        };
        let right = among(&reader.seen[0], [1.0, 1.0]) && among(&reader.seen[1], [2.0, 3.0]);
        assert!(right, "{scheme} {mishap:?}: {:?}", reader.seen);
    };
    let late = Mishap::Late(Duration::from_millis(550));
    let mishaps = [late, Mishap::Short, Mishap::Corrupt, Mishap::Busy];
    join_all(["tcp", "rtu"].into_iter().flat_map(|scheme| mishaps.map(|m| check(scheme, m)))).await;
}

#[tokio::test]
async fn after_one_lost_answer_over_tcp_the_next_request_follows_at_once_and_nothing_turns_bad() {
    let device = Device::start("tcp", &[(0, 1), (50, 2)]).await;
    // So long that no busy machine is mistaken for a second wait.
    let mut reader = device.read(json!({ "timeout_ms": 4000 }), &["holding:0", "holding:50"], &[]);
    reader.until(&[Some(1.0), Some(2.0)]).await;
    device.state().mishap = Some((0, Mishap::Lost));
    let mut last_s = reader.batch().await.complete_until_s;
    let hole_s = loop {
        let batch = reader.batch().await;
        assert!(batch.series.iter().flatten().all(|sample| sample.value != Value::Bad));
        let Some(sample) = batch.series[0].first() else {
            assert!(batch.complete_until_s - last_s < 2.0, "the value is said to have held");
            continue;
        };
        match sample.time_s - std::mem::replace(&mut last_s, sample.time_s) {
            hole_s if hole_s > 3.9 => break hole_s,
            _ => {}
        }
    };
    assert!(hole_s < 7.0, "{hole_s}");
}

#[tokio::test]
async fn two_registers_that_are_met_with_silence_do_not_take_a_tcp_device_down() {
    let device = Device::start("tcp", &[(0, 12)]).await;
    device.state().sends_no_exceptions = true;
    let reads = ["holding:0", "holding:50", "holding:100"];
    let reader = device.read(json!({ "timeout_ms": 300 }), &reads, &[]);
    let named = |problem: &&String| problem.contains("but not this one");
    reader.health_when(|health| health.address_problems.values().filter(named).count() == 2).await;
}

#[tokio::test]
async fn an_answer_from_another_unit_is_named() {
    let check = async |scheme| {
        let device = Device::start(scheme, &[(0, 1)]).await;
        device.state().answers_as = Some(247);
        let reader = device.read(json!({}), &["holding:0"], &[]);
        reader.fault("answered by unit 247. If that is the right device, set `unit: 247`").await;
    };
    tokio::join!(check("tcp"), check("rtu"));
}

#[tokio::test]
async fn between_slow_polls_a_batch_tells_how_old_its_values_are_and_a_code_is_marked() {
    let device = Device::start("tcp", &[(0, 0xFFFF), (1, 7)]).await;
    let reads = ["holding:0", "holding:1", "holding:0:bit0"];
    let mut reader = device.read(json!({ "poll_ms": 60_000 }), &reads, &[]);
    let polled = reader.batch().await;
    assert!(polled.is_code(0, 65535.0) && !polled.is_code(1, 7.0) && !polled.is_code(2, 1.0));
    let later = reader.batch().await;
    assert_eq!(later.seen_until_s(1), polled.series[1][0].time_s);
    assert!(later.complete_until_s > later.seen_until_s(1) + 0.2);
}

#[tokio::test]
async fn a_device_that_falls_silent_is_reported_and_read_again_when_it_wakes() {
    let check = async |scheme, advice| {
        let device = Device::start(scheme, &[(0, 1)]).await;
        let mut reader = device.read(json!({ "timeout_ms": 300 }), &["holding:0"], &[]);
        reader.until(&[Some(1.0)]).await;
        device.state().silent_units = vec![1];
        reader.fault(advice).await;
        device.state().silent_units.clear();
        device.state().cells.insert(0, 2);
        reader.until(&[Some(2.0)]).await;
        assert!(reader.seen[0].contains(&Value::Bad));
    };
    tokio::join!(check("tcp", "no valid answer in 300 ms"), check("rtu", "the A and B wires"));
}

#[tokio::test]
async fn a_device_that_never_answers_gives_one_fault_and_no_other_complaint() {
    let device = Device::start("tcp", &[(0, 1)]).await;
    device.state().silent_units = vec![1];
    let reader = device.read(json!({ "timeout_ms": 1100 }), &["holding:0"], &[]);
    let health = reader
        .health_when(|h| h.fault.is_some() || h.address_problems.len() + h.warnings.len() > 0)
        .await;
    assert!(health.fault.unwrap().cause.contains("no valid answer"));
}

#[tokio::test]
async fn one_silent_unit_on_a_line_does_not_stop_the_others() {
    let device = Device::start("rtu", &[(0, 1)]).await;
    device.state().silent_units = vec![9];
    let mut reader = device.read(json!({ "unit": 3 }), &["holding:0", "holding:0:unit=9"], &[]);
    for _ in 0..40 {
        reader.until(&[Some(1.0), None]).await;
    }
    assert!(reader.source.health().borrow().address_problems[&1].contains("unit 9"));
    device.state().silent_units.clear();
    reader.until(&[Some(1.0), Some(1.0)]).await;
}

#[tokio::test]
async fn a_closed_connection_is_opened_again() {
    let device = Device::start("tcp", &[(0, 1)]).await;
    let mut reader = device.read(json!({}), &["holding:0"], &[]);
    reader.until(&[Some(1.0)]).await;
    device.state().mishap = Some((0, Mishap::HangUp));
    reader.fault("closed the connection").await;
    device.state().cells.insert(0, 2);
    reader.until(&[Some(2.0)]).await;
}

#[tokio::test]
async fn a_server_that_is_off_at_the_start_is_reported_and_retried() {
    // Bound but not listening, so the port is ours and refuses.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let endpoint = format!("tcp://{}", socket.local_addr().unwrap());
    let reader = Reader::start(json!({ "endpoint": endpoint }), &["holding:0"], &[]);
    reader.fault("cannot connect to 127.0.0.1").await;
    reader.health_when(|health| health.reconnects >= 3).await;
}

#[tokio::test]
async fn an_unplugged_adapter_is_closed_and_opened_again_by_its_link() {
    let (first, second) =
        (Device::start("rtu", &[(0, 1)]).await, Device::start("rtu", &[(0, 2)]).await);
    let folder = tempfile::tempdir().unwrap();
    let link = folder.path().join("adapter");
    let plug = |device: &Device| std::os::unix::fs::symlink(&device.endpoint[6..], &link).unwrap();
    plug(&first);
    let settings = json!({ "endpoint": format!("rtu://{}", link.display()) });
    let mut reader = Reader::start(settings, &["holding:0"], &[]);
    reader.until(&[Some(1.0)]).await;
    std::fs::remove_file(&link).unwrap();
    drop(first);
    reader.fault("was unplugged").await;
    plug(&second);
    reader.until(&[Some(2.0)]).await;
}

#[tokio::test]
async fn a_line_too_slow_for_the_period_raises_a_warning() {
    let device = Device::start("rtu", &[(0, 1)]).await;
    let reader = device.read(json!({ "baud": 1200, "poll_ms": 5 }), &["holding:0"], &[]);
    let health = reader.health_when(|health| health.warnings.contains_key("rate")).await;
    assert!(health.warnings["rate"].contains("not every 5 ms"));
}
