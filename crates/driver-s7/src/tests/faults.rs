//! Reading, and what goes wrong with it.

use std::time::Duration;

use futures_util::future::join_all;
use grindgate_driver::Value;
use grindgate_driver::conformance::Check;
use serde_json::json;

use super::cpu::{Mishap, cpu};
use super::reader::Reader;
use crate::Config;

#[tokio::test]
async fn it_conforms() {
    let block = [0x40, 0xF0, 0, 0, 0xFF, 0xFE, 0b100, 0, 4, 2, b'B', b'7', 0, 0, 0, 0, 0, 0];
    let cpu = cpu(&[(3, &block)]).await;
    cpu.state().memory.extend([0x80, 0x81, 0x82, 0x83].map(|area| ((area, 0), vec![0, area])));
    let reads = ["DB3,REAL0", "DB3.I4", "DB3.DBX6.2", "PIW0", "IB1", "AW0", "M1.0", "DB3,S8.4"];
    let check = Check::new(json!({ "endpoint": cpu.endpoint }), &reads)
        .write("DB3.DBD14:real", 87.5)
        .write("DB3.DBX6.0", 1.0)
        .bad_address("DB3.DBD4");
    let mut expected = [7.5, -2.0, 1.0, 128.0, 129.0, 130.0, 1.0].map(Value::Number).to_vec();
    expected.push(Value::Text("B7".into()));
    assert_eq!(check.run::<Config>().await, Ok(expected));
}

#[tokio::test]
async fn it_connects_as_an_operator_panel_unless_told_otherwise() {
    for (settings, tsaps) in [
        (json!({}), [0x0100, 0x0201]),
        (json!({ "rack": 1, "slot": 2, "connection": "pg" }), [0x0100, 0x0122]),
        (json!({ "local_tsap": "0x1000", "remote_tsap": "03.02" }), [0x1000, 0x0302]),
    ] {
        let cpu = cpu(&[(1, &[7])]).await;
        cpu.state().slot = tsaps[1] as u8;
        cpu.read(settings, &["DB1,B0"], &[]).until(&[Some(7.0)]).await;
        assert_eq!(cpu.state().tsaps[0], tsaps);
    }
}

#[tokio::test]
async fn many_addresses_are_read_in_the_fewest_requests_that_the_cpu_allows() {
    // The distance between addresses, the CPU's size of message, and each request's items.
    for (step, size, is_old, items) in [
        (2, 240, false, &[1][..]),
        (10, 240, false, &[1, 1]),
        (40, 240, false, &[18, 18, 4]),
        (40, 240, true, &[18, 18, 4]),
        (40, 960, false, &[20, 20]),
        (10, 480, true, &[1]),
    ] {
        let block: Vec<u8> = (0..800_u16).flat_map(u16::to_be_bytes).collect();
        let cpu = cpu(&[(1, &block)]).await;
        cpu.state().size = size;
        cpu.state().is_old = is_old;
        let reads: Vec<_> = (0..40).map(|n| format!("DB1,INT{}", n * step)).collect();
        let reads: Vec<_> = reads.iter().map(String::as_str).collect();
        let values: Vec<_> = (0..40).map(|n| Some(f64::from(n * step / 2))).collect();
        let settings = json!({ "poll_ms": 60_000, "timeout_ms": 10_000 });
        cpu.read(settings, &reads, &[]).until(&values).await;
        let asked: Vec<_> = cpu.state().requests[1..].iter().map(|request| request.1).collect();
        assert_eq!(asked, items, "{step} bytes apart, in {size}");
    }
}

#[tokio::test]
async fn a_wrong_address_fails_alone_in_the_first_round_and_is_read_once_it_exists() {
    // DB5 stands for an optimised block: it is there, and has no bytes.
    let cpu = cpu(&[(1, &[1, 2, 3]), (5, &[])]).await;
    let reads = ["DB1,B0", "DB1,B2", "DB1,W2", "DB1,B1", "DB9,B0", "DB5,B0", "IW300"];
    let mut reader = cpu.read(json!({}), &reads, &[]);
    let first: Vec<_> = reader.batch().await.series.into_iter().flatten().collect();
    let good: Vec<_> = first.iter().map(|sample| sample.value != Value::Bad).collect();
    assert_eq!(good, [true, true, false, true, false, false, false]);
    let problems = reader.source.health().borrow().address_problems.clone();
    assert!(problems[&2].starts_with("DB1,W2: it lies past the end of DB1"));
    assert!(problems[&4].contains("has no DB9") && problems[&6].contains("process image"));
    assert!(problems[&5].contains("\"Optimized block access\" off"));
    cpu.state().block(1).push(0);
    cpu.state().block(9).push(9);
    reader.until(&[Some(1.0), Some(3.0), Some(768.0), Some(2.0), Some(9.0), None, None]).await;
    assert!(reader.source.health().borrow().address_problems.keys().eq(&[5, 6]));
}

#[tokio::test]
async fn a_string_longer_than_a_message_is_read_while_its_text_fits() {
    let mut block = vec![b'x'; 256];
    block[..2].copy_from_slice(&[254, 3]);
    let cpu = cpu(&[(1, &block)]).await;
    let mut reader = cpu.read(json!({}), &["DB1,S0.254"], &[]);
    assert_eq!(reader.batch().await.series[0][0].value, Value::Text("xxx".into()));
    cpu.state().block(1)[1] = 221;
    reader.until(&[None]).await;
    assert!(reader.source.health().borrow().address_problems[&0].contains("too long"));
}

#[tokio::test]
async fn an_analogue_input_out_of_range_is_marked_as_a_code() {
    let cpu = cpu(&[(1, &[0x7F, 0xFF])]).await;
    let batch = cpu.read(json!({}), &["DB1,INT0", "DB1,B1"], &[]).batch().await;
    assert!(batch.is_code(0, 32767.0) && !batch.is_code(1, 255.0));
}

#[tokio::test]
async fn put_get_being_off_is_named() {
    let cpu = cpu(&[(1, &[0])]).await;
    cpu.state().forbidden = vec![4, 5];
    for (reads, writes) in [(&["DB1,B0"][..], &[][..]), (&[], &["DB1,B0"])] {
        let reader = cpu.read(json!({}), reads, writes);
        reader.fault("Permit access with PUT/GET").await;
        assert!(reader.source.health().borrow().fault.as_ref().unwrap().needs_attention);
    }
}

#[tokio::test]
async fn a_wrong_slot_is_named() {
    let cpu = cpu(&[]).await;
    cpu.read(json!({ "slot": 2 }), &["MB0"], &[]).fault("to rack 0, slot 2 (TSAP 0202)").await;
}

#[tokio::test]
async fn one_bad_answer_never_gives_a_wrong_value_nor_ends_the_source() {
    let check = async |mishap| {
        let cpu = cpu(&[(1, &[1]), (2, &[2])]).await;
        let mut reader = cpu.read(json!({ "timeout_ms": 2000 }), &["DB1,B0", "DB2,B0"], &[]);
        reader.until(&[Some(1.0), Some(2.0)]).await;
        cpu.state().mishap = Some((4, mishap));
        while cpu.state().mishap.is_some() {
            reader.until(&[Some(1.0), Some(2.0)]).await;
        }
        cpu.state().block(2)[0] = 3;
        reader.until(&[Some(1.0), Some(3.0)]).await;
        let among = |seen: &[Value], right: [f64; 2]| {
            seen.iter().all(|value| {
                [Value::Number(right[0]), Value::Number(right[1]), Value::Bad].contains(value)
            })
        };
        assert!(
            among(&reader.seen[0], [1.0; 2]) && among(&reader.seen[1], [2.0, 3.0]),
            "{mishap:?}"
        );
        let health = reader.source.health().borrow().clone();
        let lost = if mishap == Mishap::Stray { 0 } else { 2 };
        assert_eq!((health.samples_dropped, health.reconnects), (lost, 0), "{mishap:?}");
    };
    let late = Mishap::Late(Duration::from_millis(2100));
    let mishaps = [late, Mishap::Lost, Mishap::Stray, Mishap::Short, Mishap::Garbage, Mishap::Busy];
    join_all(mishaps.map(check)).await;
}

#[tokio::test]
async fn a_cpu_that_falls_silent_or_hangs_up_is_reported_and_read_again() {
    let cpu = cpu(&[(1, &[1])]).await;
    let mut reader = cpu.read(json!({ "timeout_ms": 300 }), &["DB1,B0"], &[]);
    reader.until(&[Some(1.0)]).await;
    // It goes on accepting connections, which must not pass for an answer.
    cpu.state().unanswered = vec![4];
    reader.fault("gives no answer in 300 ms").await;
    cpu.state().unanswered.clear();
    cpu.state().block(1)[0] = 2;
    reader.until(&[Some(2.0)]).await;
    assert!(reader.seen[0].contains(&Value::Bad));
    cpu.state().mishap = Some((4, Mishap::HangUp));
    reader.fault("closed the connection").await;
    cpu.state().block(1)[0] = 3;
    reader.until(&[Some(3.0)]).await;
}

#[tokio::test]
async fn a_slow_cpu_raises_a_warning_and_its_values_are_stamped_before_they_arrive() {
    let cpu = cpu(&[(1, &[1])]).await;
    cpu.state().delay = Duration::from_millis(200);
    let mut reader = cpu.read(json!({ "timeout_ms": 10_000 }), &["DB1,B0"], &[]);
    let batch = reader.batch().await;
    assert!(batch.complete_until_s - batch.series[0][0].time_s >= 0.1);
    let health = reader.health_when(|health| health.warnings.contains_key("rate")).await;
    assert!(health.warnings["rate"].contains("not every 20 ms"));
}

#[tokio::test]
async fn a_cpu_that_is_off_is_reported() {
    // Bound but not listening, so the port is ours and refuses.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let settings = json!({ "endpoint": socket.local_addr().unwrap() });
    Reader::start(settings, &["MB0"], &[]).fault("S7 is served on port 102").await;
}
