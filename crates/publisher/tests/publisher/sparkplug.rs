//! The order of things on the connection. `tests/interop/test_mqtt.py` decodes the payloads.

use std::time::{Duration, Instant};

use grindgate_board::Health;
use grindgate_publisher::MqttConfig;
use rumqttc::{Connect, ConnectReturnCode, Packet};
use serde_json::json;

use crate::broker::{Broker, Peer};
use crate::gateway::*;

const STATE: &str = "spBv1.0/STATE/scada";

async fn start(primary_host: Option<&str>) -> (Broker, Gateway) {
    let (broker, gateway) = (Broker::listen().await, Gateway::new());
    let sparkplug = json!({ "group": "bearings", "primary_host": primary_host });
    let config = json!({ "url": broker.url(), "sparkplug": sparkplug });
    gateway.publish(&serde_json::from_value::<MqttConfig>(config).unwrap());
    (broker, gateway)
}

/// The next Sparkplug connection. A JSON one is served in the background.
async fn accept_node(broker: &Broker) -> (Peer, Connect) {
    loop {
        let (mut peer, connect) = broker.knock().await;
        peer.answer(ConnectReturnCode::Success).await;
        if connect.client_id == "grindgate-cell-7-spb" {
            return (peer, connect);
        }
        tokio::spawn(async move { peer.serve_to_the_end().await });
    }
}

fn verbs(peer: &Peer) -> Vec<&str> {
    peer.seen.iter().filter_map(|message| message.topic.split('/').nth(2)).collect()
}

/// It is the last byte of a death.
fn bd_seq(connect: &Connect) -> u8 {
    *connect.last_will.as_ref().unwrap().message.last().unwrap()
}

async fn next_record(peer: &mut Peer, id: &str) {
    peer.hold(|message| {
        let has_id = message.payload.windows(id.len()).any(|bytes| bytes == id.as_bytes());
        has_id && message.topic == "spBv1.0/bearings/DDATA/cell-7/bore-1"
    })
    .await;
}

#[tokio::test]
async fn a_record_is_sent_again_until_the_broker_has_answered_something_after_it() {
    let (broker, gateway) = start(None).await;
    let (mut peer, first) = accept_node(&broker).await;
    gateway.grind([1]).await;
    next_record(&mut peer, "id-1").await;
    drop(peer);

    let (mut peer, second) = accept_node(&broker).await;
    assert_eq!((bd_seq(&first), bd_seq(&second)), (0, 1));
    next_record(&mut peer, "id-1").await;
    assert_eq!(verbs(&peer), ["NBIRTH", "DBIRTH", "DDATA"]);
    let barrier = peer.read().await.unwrap();
    assert!(matches!(barrier, Packet::Subscribe(_)));
    assert_eq!(gateway.depth(), 1);
    peer.acknowledge(barrier).await;
    until("the outbox is empty", || gateway.depth() == 0).await;
}

#[tokio::test]
async fn a_dead_machines_record_is_sent_between_a_birth_and_a_death() {
    let (broker, gateway) = start(None).await;
    gateway.set_power(Health::Down);
    gateway.grind([1]).await;
    let (mut peer, _) = accept_node(&broker).await;
    peer.next("DDEATH/cell-7/bore-1").await;
    assert_eq!(verbs(&peer), ["NBIRTH", "DBIRTH", "DDATA", "DDEATH"]);
}

#[tokio::test]
async fn a_backlog_is_paced_and_a_dead_machine_is_born_once_for_all_of_it() {
    let (broker, gateway) = start(None).await;
    gateway.set_power(Health::Down);
    gateway.grind(1..=60).await;
    let started = Instant::now();
    let (mut peer, _) = accept_node(&broker).await;
    peer.next("DDEATH/cell-7/bore-1").await;
    assert_eq!(verbs(&peer), [&["NBIRTH", "DBIRTH"][..], &["DDATA"; 60], &["DDEATH"]].concat());
    assert!(started.elapsed() > Duration::from_secs(1), "the default is 50 a second");
}

#[tokio::test]
async fn records_wait_for_the_primary_host_and_its_leaving_ends_the_session() {
    let (broker, gateway) = start(Some("scada")).await;
    let (mut peer, _) = accept_node(&broker).await;
    peer.publish(STATE, br#"{"online":true,"timestamp":5}"#, true).await;
    peer.next("DBIRTH/cell-7/bore-1").await;
    gateway.grind([1]).await;
    next_record(&mut peer, "id-1").await;
    // The host left before the broker came to the record, so it may never have seen it.
    peer.publish(STATE, br#"{"online":false,"timestamp":5}"#, false).await;
    assert!(peer.serve_to_the_end().await);
    assert_eq!(verbs(&peer).last(), Some(&"NDEATH"));

    let (mut peer, _) = accept_node(&broker).await;
    assert_eq!(gateway.metric("sparkplug_online"), Some(0.0));
    assert_eq!(gateway.depth(), 1);
    peer.publish(STATE, br#"{"online":true,"timestamp":6}"#, false).await;
    next_record(&mut peer, "id-1").await;
    assert_eq!(gateway.metric("sparkplug_online"), Some(1.0));
}
