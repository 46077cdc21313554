//! Values of every kind, read and written.

use std::convert::identity;

use grindgate_driver::{Value, timeline_s};
use opcua::types::{DataValue, DateTime, Guid, LocalizedText, StatusCode, Variant};
use serde_json::json;

use super::rig::{FEED, Gateway, Plant, address, assert_says};
use crate::server::Kind;

#[tokio::test]
async fn text_booleans_bits_and_elements_are_converted_and_other_types_are_named() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, |builder| builder.max_array_length(10_000)).await;
    server.put("Program", "_N_BORE_MPF");
    server.put("State", LocalizedText::new("de", "Schruppen"));
    server.put("Roughing", true);
    server.put("Word", 0b100_u16);
    server.put("R", (0..5000).map(f64::from).collect::<Vec<_>>());
    server.put("Id", Guid::null());
    let names =
        ["Program", "State", "Roughing", "Word;bit=2", "R;index=4321", "R", "R;index=5000", "Id"];
    let addresses = names.map(address);
    for mode in ["subscribe", "poll"] {
        let settings = json!({ "mode": mode, "sampling_ms": 200 });
        let mut gateway = plant.connect(settings, &addresses.each_ref().map(String::as_str));
        gateway.reads(0, Value::Text("_N_BORE_MPF".into())).await;
        gateway.reads(1, Value::Text("Schruppen".into())).await;
        gateway.number(2, 1.0).await;
        gateway.number(3, 1.0).await;
        gateway.number(4, 4321.0).await;
        assert_says(gateway.problem(5).await, &["array of 5000", ";index="]);
        assert_says(gateway.problem(6).await, &["5000 elements"]);
        assert_says(gateway.problem(7).await, &["type Guid"]);
    }
}

#[tokio::test]
async fn a_bad_status_is_a_gap_whatever_value_it_carries_and_a_good_one_may_have_info_bits() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, identity).await;
    let publish = |value: f64, status| {
        server.publish("Feed", DataValue::new_at_status(value, DateTime::now(), status)).unwrap();
    };
    let mut gateway = plant.connect(json!({}), &[FEED]);
    gateway.number(0, 1.0).await;

    publish(2.0, StatusCode::BadNoCommunication);
    gateway.reads(0, Value::Bad).await;
    assert_says(gateway.problem(0).await, &["s=Feed", "BadNoCommunication"]);

    publish(3.0, StatusCode::from(0x0000_0480));
    gateway.number(0, 3.0).await;
    assert!(gateway.health().address_problems.is_empty());
    assert_eq!(gateway.health().samples_dropped, 1);
    assert!(gateway.series[0].iter().all(|sample| sample.value != Value::Number(2.0)));
}

#[tokio::test]
async fn time_moves_on_while_nothing_changes() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, identity).await;
    server.publish("Feed", DataValue::new_at(1.0, DateTime::ymd(2012, 1, 1))).unwrap();
    let started_s = timeline_s();
    let mut gateway = plant.connect(json!({}), &[FEED]);
    gateway.number(0, 1.0).await;
    let later_s = timeline_s() + 0.5;
    gateway.until(|gateway| gateway.complete_until_s > later_s).await;

    assert!(gateway.complete_until_s < timeline_s());
    assert!((started_s..later_s).contains(&gateway.series[0][0].time_s));
    assert!(!gateway.health().warnings.contains_key("timestamps"));
}

#[tokio::test]
async fn a_write_takes_the_nodes_own_type_and_gives_what_was_read_back() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, identity).await;
    let cases: [(&str, Variant, f64, Variant, f64); 5] = [
        ("Byte", 0_u8.into(), 79.6, 80_u8.into(), 80.0),
        ("Int", 0_i16.into(), 32767.0, 32767_i16.into(), 32767.0),
        ("Real", 0_f32.into(), 1.5, 1.5_f32.into(), 1.5),
        ("LReal", 0_f64.into(), 0.1, 0.1_f64.into(), 0.1),
        ("Bool", false.into(), 1.0, true.into(), 1.0),
    ];
    cases.iter().for_each(|(name, start, ..)| server.put(name, start.clone()));
    let writes = cases.each_ref().map(|case| address(case.0));
    let writes = writes.each_ref().map(String::as_str);
    let gateway = Gateway::start(plant.settings(json!({})), &[], &writes);
    let together = cases.iter().enumerate().map(|(index, case)| gateway.write(index, case.2));
    let results = futures_util::future::join_all(together).await;
    for ((name, _, _, held, read_back), result) in cases.into_iter().zip(results) {
        assert_eq!(result, Ok(read_back));
        assert_eq!(server.data(name).value, Some(held));
    }
}

#[tokio::test]
async fn a_write_that_cannot_be_made_says_why_and_changes_nothing() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, identity).await;
    server.put("Byte", 7_u8);
    server.put("Name", "bore");
    server.add("Locked", Kind::Double, false);
    let writes = ["Byte", "Name", "Locked", "Missing"].map(address);
    let writes = writes.each_ref().map(String::as_str);
    let mut gateway = Gateway::start(plant.settings(json!({})), &[FEED], &writes);

    assert_says(gateway.write(0, 300.0).await.unwrap_err(), &["s=Byte", "cannot hold 300"]);
    assert_says(gateway.write(1, 1.0).await.unwrap_err(), &["type String"]);
    assert_says(gateway.write(2, 1.0).await.unwrap_err(), &["not written", "that right"]);
    assert_says(gateway.write(3, 1.0).await.unwrap_err(), &["BadNodeIdUnknown"]);
    assert_eq!(
        (server.get("Byte"), server.get("Locked")),
        (Value::Number(7.0), Value::Number(0.0))
    );
    server.put("Feed", 2.0);
    gateway.number(0, 2.0).await;
    assert_eq!(gateway.gaps, 0);
}
