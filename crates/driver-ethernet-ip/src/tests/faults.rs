//! Reading, and what goes wrong with it.

use futures_util::future::join_all;
use grindgate_driver::Value;
use grindgate_driver::conformance::Check;
use serde_json::json;

use super::controller::{Mishap, controller, dint, real, string, typed};
use super::reader::Reader;
use crate::Config;

/// One round, with all the time that a busy machine needs.
fn once() -> serde_json::Value {
    json!({ "poll_ms": 60_000, "timeout_ms": 10_000 })
}

/// Each address's value in the first round, or its problem.
async fn first_round(reader: &mut Reader) -> Vec<String> {
    let series = reader.batch().await.series;
    let problems = reader.source.health().borrow().address_problems.clone();
    let each = series.iter().enumerate().map(|(index, series)| match &series[..] {
        [only] => match &only.value {
            Value::Number(number) => number.to_string(),
            Value::Text(text) => text.to_string(),
            Value::Bad => problems[&index].clone(),
        },
        _ => panic!("{index}: {series:?}"),
    });
    each.collect()
}

#[tokio::test]
async fn it_conforms_with_and_without_a_connection() {
    for largest in [4002, 504, 0] {
        let controller = controller(&[
            ("Wheel.Load", real(7.5)),
            ("Program:Main.Stage", typed(0xC3, &[0xFE, 0xFF])),
            ("Axis[300].Grid[1,2]", dint(5)),
            ("Local:1:I.Data", dint(-0x8000)),
            ("Running", typed(0xC1, &[0xFF])),
            ("Part", string(0x0FCE, "B7", 84)),
            ("Advice", real(0.0)),
        ])
        .await;
        controller.state().largest = largest;
        #[rustfmt::skip]
        let reads = [
            "Wheel.Load", "Program:Main.Stage", "Axis[300].Grid[1, 2]", "Local:1:I.Data.15",
            "Running", "Part",
        ];
        let check = Check::new(json!({ "endpoint": controller.endpoint }), &reads)
            .write("Advice", 87.5)
            .write("Local:1:I.Data.0", 1.0)
            .bad_address("Wheel..Load");
        let mut expected = [7.5, -2.0, 5.0, 1.0, 1.0].map(Value::Number).to_vec();
        expected.push(Value::Text("B7".into()));
        assert_eq!(check.run::<Config>().await, Ok(expected), "{largest}");
    }
}

#[tokio::test]
async fn many_tags_are_read_in_the_fewest_requests_that_the_controller_allows() {
    // The largest connection, the longest list, and the requests of the first round.
    for (largest, longest_list, requests) in
        [(4002, 999, 1), (504, 999, 3), (0, 999, 3), (4002, 25, 3), (504, 0, 41)]
    {
        let names: Vec<_> = (10..50).map(|n| format!("Grinder.Value{n}")).collect();
        let tags: Vec<_> =
            names.iter().zip(0..).map(|(name, n)| (name.as_str(), dint(n))).collect();
        let controller = controller(&tags).await;
        controller.state().largest = largest;
        controller.state().longest_list = longest_list;
        let reads: Vec<_> = tags.iter().map(|tag| tag.0).collect();
        let values: Vec<_> = (0..40).map(|n| Some(n.into())).collect();
        controller.read(once(), &reads, &[]).until(&values).await;
        assert_eq!(controller.state().services.len(), requests, "{largest}, {longest_list}");
    }
}

#[tokio::test]
async fn replies_that_overflow_a_message_are_asked_for_again_and_then_planned_for() {
    let names: Vec<_> = (0..8).map(|n| format!("Part{n}")).collect();
    let mut tags: Vec<_> = names.iter().map(|name| (&name[..], string(0x0FCE, name, 84))).collect();
    tags.insert(1, ("Recipe", string(0x1234, "", 900)));
    tags.push(("Load", real(7.5)));
    let controller = controller(&tags).await;
    controller.state().largest = 504;
    let reads: Vec<_> = tags.iter().map(|tag| tag.0).collect();
    let mut reader = controller.read(json!({ "timeout_ms": 10_000 }), &reads, &[]);
    let mut values = first_round(&mut reader).await;
    assert!(values.remove(1).starts_with("Recipe: it is a structure. Name one of its members"));
    assert_eq!(values, [&names[..], &["7.5".into()]].concat());
    controller.state().services.clear();
    while controller.state().services.len() < 20 {
        reader.batch().await;
    }
    let services = &controller.state().services;
    assert!(services.iter().filter(|service| **service == 0x0A).count() > 10, "{services:x?}");
}

#[tokio::test]
async fn an_element_of_a_bool_array_is_its_own_bit_and_not_the_word_of_that_number() {
    let word = |bits: u32| typed(0xD3, &bits.to_le_bytes());
    let controller = controller(&[
        ("Flags[0]", word(0b100)),
        ("Flags[1]", word(1 << 5)),
        ("Counts[0]", dint(-1)),
        ("Counts[1]", dint(11)),
    ])
    .await;
    let good = ["Flags[0]", "Flags[1]", "Flags[2]", "Flags[37]", "Flags[1]:dword", "Counts[1]"];
    let reads = [&good[..], &["Flags[64]", "Counts[37]"]].concat();
    let values = first_round(&mut controller.read(once(), &reads, &[])).await;
    assert_eq!(values[..6], ["0", "0", "1", "1", "32", "11"]);
    assert!(values[6..].iter().all(|why| why.contains("past the array's end")), "{values:?}");
}

#[tokio::test]
async fn each_type_is_read_and_a_wrong_one_is_named() {
    let tags = [
        ("Sint", typed(0xC2, &[0xFE]), "", "-2"),
        ("Uint", typed(0xC7, &[0xFE, 0xFF]), "", "65534"),
        ("Lint", typed(0xC5, &(-5_i64 << 32).to_le_bytes()), ".63", "1"),
        ("Lreal", typed(0xCB, &0.1_f64.to_le_bytes()), "", "0.1"),
        ("Drive", typed(0xC3, &[0x02, 0x58]), ":swap_bytes:scale=0.5", "300"),
        ("Short", typed(0xDA, b"\x02B7"), "", "B7"),
        ("Own", string(0x1234, "B7", 20), ":string", "B7"),
        ("Timer", string(0x0F83, "", 8), "", "it is a structure"),
        ("Real", real(1.0), ".3", "only an integer has bits"),
        ("Int", typed(0xC3, &[0, 0]), ".16", "only bits 0 to 15"),
        ("Count", dint(1), ":string", "it is a number"),
        ("Date", typed(0xC0, &[0; 8]), "", "its type, 0x00C0,"),
        ("Nan", real(f32::NAN), "", "no finite number"),
    ];
    let controller = controller(&tags.clone().map(|tag| (tag.0, tag.1))).await;
    let reads = tags.clone().map(|tag| format!("{}{}", tag.0, tag.2));
    let mut reader = controller.read(once(), &reads.each_ref().map(String::as_str), &[]);
    for (read, (name, .., expected)) in first_round(&mut reader).await.iter().zip(tags) {
        let is_named = read.starts_with(name) && read.contains(expected);
        assert!(read == expected || is_named, "{name}: {read}");
    }
}

#[tokio::test]
async fn an_unknown_tag_fails_alone_and_is_read_once_it_exists() {
    let controller = controller(&[("Load", real(7.5))]).await;
    let mut reader = controller.read(json!({}), &["Stage", "Load"], &[]);
    assert!(first_round(&mut reader).await[0].starts_with("Stage: the controller has no such tag"));
    controller.state().tags.insert("Stage".into(), dint(1));
    reader.until(&[Some(1.0), Some(7.5)]).await;
    assert!(reader.source.health().borrow().address_problems.is_empty());
}

#[tokio::test]
async fn a_slot_or_a_route_leads_to_the_controller_and_a_wrong_one_is_named() {
    let far = [&[1, 3, 0x12, 9], &b"192.0.2.7\0"[..], &[1, 0]].concat();
    for (settings, route) in [
        (json!({ "slot": 3 }), vec![1, 3]),
        (json!({ "route": "1,3, 2,192.0.2.7, 1,0" }), far),
        (json!({ "route": "none" }), vec![]),
    ] {
        for largest in [4002, 0] {
            let controller = controller(&[("Load", real(7.5))]).await;
            controller.state().route.clone_from(&route);
            controller.state().largest = largest;
            controller.read(settings.clone(), &["Load"], &[]).until(&[Some(7.5)]).await;
            controller.read(json!({}), &["Load"], &[]).fault("Check `slot` or `route`").await;
        }
    }
}

#[tokio::test]
async fn one_bad_reply_never_gives_a_wrong_value_nor_ends_the_source() {
    let check = async |(mishap, largest)| {
        let controller = controller(&[("A", dint(1)), ("B", dint(2))]).await;
        controller.state().largest = largest;
        controller.state().mishap = Some(mishap);
        let reader = &mut controller.read(json!({ "timeout_ms": 2000 }), &["A", "B"], &[]);
        assert_eq!(first_round(reader).await, ["1", "2"], "{mishap:?}");
        reader.until(&[Some(1.0), Some(2.0)]).await;
        assert_eq!(reader.seen[1], [Value::Number(2.0)], "{mishap:?}");
        assert_eq!(reader.source.health().borrow().reconnects, 0);
        // The connection that was left must not be mistaken for the new one.
        let open = &controller.state().open;
        assert!(open.len() < 2 || open[0] != open[1]);
    };
    let mishaps = [Mishap::Lost, Mishap::Stray, Mishap::Short, Mishap::Disowned];
    join_all(mishaps.into_iter().flat_map(|m| [(m, 4002), (m, 0)]).map(check)).await;
}

#[tokio::test]
async fn stopping_gives_the_connection_back() {
    let controller = controller(&[("Load", real(7.5))]).await;
    let mut reader = controller.read(once(), &["Load"], &[]);
    reader.until(&[Some(7.5)]).await;
    assert_eq!(controller.state().open.len(), 1);
    reader.source.stop().await;
    assert!(controller.state().open.is_empty());
}
