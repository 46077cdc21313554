//! Servers that are away, restarted, renumbered, frozen, or short of sessions and items.

use std::convert::identity;
use std::sync::atomic::Ordering;

use grindgate_driver::Value;
use grindgate_driver::conformance::Check;
use opcua::nodes::{NodeType, VariableBuilder};
use opcua::server::node_manager::memory::SimpleNodeManager;
use opcua::types::{DataTypeId, DataValue, NodeId, ObjectId};
use serde_json::json;

use super::rig::{FEED, Gateway, Plant, address, assert_says, renumbered};
use crate::Config;

const MODES: [&str; 2] = ["subscribe", "poll"];

#[tokio::test]
async fn it_passes_the_conformance_check_subscribed_and_polling() {
    let plant = Plant::new().await;
    let server = plant.serve(2.4, identity).await;
    server.put("Override", 100_i16);
    for mode in MODES {
        let check =
            Check::new(plant.settings(json!({ "mode": mode })), &[FEED, "/Objects/Cnc/Feed"]);
        let check = check.write(&address("Override"), 80.0).bad_address("Feed");
        let values = check.run::<Config>().await.unwrap();
        assert_eq!(values, [Value::Number(2.4), Value::Number(2.4)]);
    }
}

#[tokio::test]
async fn a_server_that_is_off_at_the_start_is_tried_until_it_comes() {
    let plant = Plant::new().await;
    let mut gateway = plant.connect(json!({}), &[FEED]);
    let fault = gateway.fault().await;
    assert_says(&fault, &["cannot reach", &plant.url]);
    assert!(!fault.needs_attention);
    gateway.until(|gateway| gateway.health().reconnects >= 3).await;
    assert!(!gateway.health().up);

    let _server = plant.serve(1.0, identity).await;
    gateway.number(0, 1.0).await;
    assert!(gateway.health().up);
}

#[tokio::test]
async fn changes_flow_again_after_a_restart_and_the_gap_is_told() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, identity).await;
    let mut gateway = plant.connect(json!({}), &[FEED]);
    gateway.number(0, 1.0).await;

    plant.unplug(server);
    gateway.fault().await;
    let server = plant.serve(2.0, identity).await;
    gateway.number(0, 2.0).await;
    server.put("Feed", 3.0);
    gateway.number(0, 3.0).await;
    assert_eq!(gateway.gaps, 1);
}

#[tokio::test]
async fn after_renumbering_the_node_that_took_over_the_old_id_is_never_read() {
    for mode in MODES {
        let plant = Plant::new().await;
        let server = plant.serve(1.0, identity).await;
        let old = server.node("Feed");
        let addresses = [FEED, "/Objects/Cnc/Feed", &old.to_string()];
        let mut gateway = plant.connect(json!({ "mode": mode }), &addresses);
        gateway.number(2, 1.0).await;

        plant.unplug(server);
        let server = plant.serve(2.0, renumbered).await;
        assert_ne!(server.node("Feed"), old);
        let other =
            server.handle.node_managers().get_by_name::<SimpleNodeManager>("other").unwrap();
        let decoy = VariableBuilder::new(&old, "Feed", "Feed").data_type(DataTypeId::Double);
        let decoy = decoy.value(666.0).organized_by(ObjectId::ObjectsFolder);
        assert!(decoy.insert(&mut *other.address_space().write()));

        for index in 0..3 {
            gateway.number(index, 2.0).await;
        }
        assert!(gateway.series.iter().flatten().all(|s| s.value != Value::Number(666.0)));
        assert_says(gateway.warning("namespace").await, &["nsu=urn:plant:cnc"]);
    }
}

#[tokio::test]
async fn a_browse_path_follows_its_name_to_a_new_node_within_a_session() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, identity).await;
    let mut gateways =
        MODES.map(|mode| plant.connect(json!({ "mode": mode }), &["/Objects/Cnc/Feed"]));
    for gateway in &mut gateways {
        gateway.number(0, 1.0).await;
    }
    {
        let mut space = server.manager.address_space().write();
        space.delete(&server.node("Feed"), true);
        let heir = VariableBuilder::new(&NodeId::new(server.folder.namespace, 77), "Feed", "Feed");
        let heir = heir.data_type(DataTypeId::Double).value(2.0);
        heir.organized_by(server.folder.clone()).insert(&mut *space);
    }
    for gateway in &mut gateways {
        gateway.number(0, 2.0).await;
        assert_eq!(gateway.gaps, 0);
    }
}

#[tokio::test]
async fn a_server_with_one_session_serves_one_gateway_after_another() {
    let plant = Plant::new().await;
    let _server = plant.serve(1.0, |builder| builder.max_sessions(1)).await;
    for _ in 0..3 {
        let mut gateway = plant.connect(json!({}), &[FEED]);
        gateway.number(0, 1.0).await;
        assert_eq!(gateway.health().reconnects, 0);

        gateway.source.stop().await;
    }
    let mut holder = plant.connect(json!({}), &[FEED]);
    holder.number(0, 1.0).await;
    assert_says(plant.connect(json!({}), &[FEED]).fault().await, &["no free session"]);
}

#[tokio::test]
async fn silence_on_an_open_socket_is_noticed_and_data_returns_with_the_thaw() {
    for mode in MODES {
        let plant = Plant::new().await;
        let server = plant.serve(1.0, identity).await;
        let mut gateway = plant.connect(json!({ "mode": mode, "timeout_ms": 1000 }), &[FEED]);
        gateway.number(0, 1.0).await;

        plant.frozen.send_replace(true);
        gateway.until(|gateway| gateway.gaps > 0 && !gateway.health().up).await;
        server.put("Feed", 2.0);
        plant.frozen.send_replace(false);
        gateway.number(0, 2.0).await;
    }
}

#[tokio::test]
async fn an_item_that_dies_within_a_living_subscription_is_noticed() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, identity).await;
    let mut gateway = plant.connect(json!({ "timeout_ms": 1000 }), &[FEED]);
    gateway.number(0, 1.0).await;

    // Behind the back of the server's subscriptions.
    match server.manager.address_space().write().find_mut(&server.node("Feed")) {
        Some(NodeType::Variable(feed)) => feed.set_data_value(DataValue::new_now(2.0)),
        _ => unreachable!(),
    }
    gateway.number(0, 2.0).await;
    let was_unknown = gateway.series[0].iter().any(|sample| sample.value == Value::Bad);
    assert!(was_unknown || gateway.gaps > 0);
}

#[tokio::test]
async fn an_unknown_node_is_named_and_retried_while_the_others_flow() {
    for mode in MODES {
        let plant = Plant::new().await;
        let server = plant.serve(1.0, identity).await;
        let addresses = [&address("Late"), FEED, "nsu=urn:plant:cn;s=Feed", "/Objects/Cnc/Fed"];
        let mut gateway = plant.connect(json!({ "mode": mode }), &addresses);
        assert_says(gateway.problem(0).await, &["s=Late", "BadNodeIdUnknown", "grindgate browse"]);
        assert_says(gateway.problem(2).await, &["nearest is `urn:plant:cnc`"]);
        assert_says(gateway.problem(3).await, &["no `Fed`", "nearest is `Feed`"]);
        server.put("Feed", 2.0);
        gateway.number(1, 2.0).await;

        server.put("Late", 5.0);
        gateway.number(0, 5.0).await;
        assert!(!gateway.health().address_problems.contains_key(&0));
        assert_eq!(gateway.gaps, 0);
    }
}

#[tokio::test]
async fn the_advertised_host_and_port_are_not_followed() {
    let plant = Plant::new().await;
    // Nothing listens there, and the server's own port is not the forwarded one either.
    let _server = plant.serve(1.0, |builder| builder.host("127.0.0.2")).await;
    plant.connect(json!({}), &[FEED]).number(0, 1.0).await;
}

#[tokio::test]
async fn requests_are_cut_to_the_servers_limits() {
    let plant = Plant::new().await;
    let server = plant.serve(0.0, |mut builder| {
        builder.limits_mut().operational.max_monitored_items_per_call = 2;
        builder.limits_mut().operational.max_nodes_per_read = 3;
        builder
    });
    let server = server.await;
    let addresses: Vec<_> = (0..7).map(|index| address(&format!("R{index}"))).collect();
    (0..7).for_each(|index| server.put(&format!("R{index}"), index));
    let addresses: Vec<_> = addresses.iter().map(String::as_str).collect();
    for mode in MODES {
        let mut gateway = Gateway::start(plant.settings(json!({ "mode": mode })), &addresses, &[]);
        for index in 0..7 {
            gateway.number(index, index as f64).await;
        }
    }
}

#[tokio::test]
async fn items_that_the_server_refuses_are_named_and_the_rest_flow() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, |mut builder| {
        builder.limits_mut().subscriptions.max_monitored_items_per_sub = 1;
        builder
    });
    let server = server.await;
    server.put("Stage", 3);
    let mut gateway = plant.connect(json!({}), &[FEED, &address("Stage")]);
    gateway.number(0, 1.0).await;
    assert_says(gateway.problem(1).await, &["s=Stage", "TooManyMonitoredItems", "mode: poll"]);
}

#[tokio::test]
async fn a_server_that_publishes_slower_than_asked_gets_a_warning() {
    let plant = Plant::new().await;
    let server = plant.serve(1.0, |mut builder| {
        builder.limits_mut().subscriptions.min_publishing_interval_ms = 1000.0;
        builder
    });
    let _server = server.await;
    let mut gateway = plant.connect(json!({}), &[FEED]);
    assert_says(gateway.warning("publishing").await, &["every 1000 ms, with 50 ms", "100 %"]);
}

#[tokio::test]
async fn a_connection_that_carries_writes_is_reset_when_it_is_abandoned() {
    let plant = Plant::new().await;
    let _server = plant.serve(1.0, identity).await;
    let settings = plant.settings(json!({ "timeout_ms": 1000 }));
    let mut gateway = Gateway::start(settings, &[FEED], &[FEED]);
    gateway.number(0, 1.0).await;
    plant.frozen.send_replace(true);
    gateway.until(|_| plant.was_reset.load(Ordering::SeqCst)).await;
}

#[tokio::test]
async fn a_server_that_samples_slower_than_asked_gets_a_warning() {
    for (granted_ms, verdict) in [(100.0, "slow for power"), (500.0, "too slow for the fit")] {
        let plant = Plant::new().await;
        let server = plant.serve(1.0, |mut builder| {
            builder.limits_mut().subscriptions.min_sampling_interval_ms = granted_ms;
            builder
        });
        let _server = server.await;
        let mut gateway = plant.connect(json!({ "sampling_ms": 10 }), &[FEED]);
        let every = format!("every {granted_ms} ms, with 10 ms");
        assert_says(gateway.warning("sampling").await, &[&every, verdict, "mode: poll"]);
        gateway.number(0, 1.0).await;
    }
}
