//! Mistakes in the settings, and browsing.

use std::convert::identity;
use std::path::Path;

use opcua::nodes::VariableBuilder;
use opcua::types::{DataTypeId, QualifiedName};
use serde_json::json;

use super::rig::{FEED, Plant, assert_says, build};
use crate::Browser;

#[test]
fn security_must_be_stated() {
    let problems = build(json!({ "endpoint": "opc.tcp://127.0.0.1" }), &[], &[]).err().unwrap();
    assert_says(&problems[0].cause, &["security"]);
}

#[test]
fn every_mistake_is_reported_at_once_and_none_shows_a_password() {
    let settings = json!({
        "endpoint": "opc.tcp://operator:hunter2@127.0.0.1",
        "security": "none",
        "server_thumbprint": "abc",
        "private_key": "key.pem",
        "username": "operator",
        "password": "hunter2",
        "sampling_ms": 0,
        "timeout_ms": 4_000_000_000_u32,
    });
    let problems = build(settings, &["Feed", FEED], &["ns=2;s=R;index=1"]).err().unwrap();
    let places: Vec<_> = problems.iter().map(|p| p.address.as_ref().unwrap_or(&p.key)).collect();
    let expected = [
        "endpoint",
        "server_thumbprint",
        "server_thumbprint",
        "private_key",
        "password",
        "sampling_ms",
        "timeout_ms",
        "Feed",
        "ns=2;s=R;index=1",
    ];
    assert_eq!(places, expected);
    assert!(!format!("{problems:?}").contains("hunter2"));
}

#[tokio::test]
async fn both_addresses_that_browse_gives_read_the_value_that_it_shows() {
    let plant = Plant::new().await;
    let server = plant.serve(2.5, |mut builder| {
        builder.limits_mut().operational.max_references_per_browse_node = 2;
        builder
    });
    let server = server.await;
    server.put("/Channel/R[u1,10]", 10);
    server.put("\"DB\".\"A&B\"", 11);
    let twin = QualifiedName::new(server.folder.namespace, "Feed");
    VariableBuilder::new(&server.node("Twin"), twin, "Feed")
        .data_type(DataTypeId::Int32)
        .value(12)
        .organized_by(server.folder.clone())
        .insert(&mut *server.manager.address_space().write());

    let config = serde_json::from_value(plant.settings(json!({}))).unwrap();
    let browser = Browser::new(config, "/Objects", Path::new("/dev/null")).unwrap();
    let listing = browser.variables("", 100).await.unwrap();
    assert_eq!((listing.variables.len(), listing.cut_short), (4, false));
    for variable in &listing.variables {
        let mut gateway = plant.connect(json!({}), &[&variable.address, &variable.path]);
        gateway.number(0, variable.value.parse().unwrap()).await;
        gateway.number(1, variable.value.parse().unwrap()).await;
        assert_eq!(variable.writable, variable.value != "12");
    }
    assert!(browser.variables("", 3).await.unwrap().cut_short);
    assert_eq!(browser.variables("CHANNEL", 100).await.unwrap().variables.len(), 1);
    let problem = plant.connect(json!({}), &["/Objects/Cnc/Feed"]).problem(0).await;
    assert_says(problem, &["more than one `Feed`"]);
}

#[tokio::test]
async fn browsing_from_a_node_that_is_not_there_says_so() {
    let plant = Plant::new().await;
    let _server = plant.serve(1.0, identity).await;
    let config = serde_json::from_value(plant.settings(json!({}))).unwrap();
    let browser = Browser::new(config, "nsu=urn:plant:cnc;i=99", Path::new("/dev/null")).unwrap();
    assert_says(browser.variables("", 10).await.unwrap_err(), &["i=99` is not on the server"]);
}
