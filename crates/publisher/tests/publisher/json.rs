use std::time::{Duration, Instant};

use grindgate_board::{Health, Update};
use grindgate_core::LiveEstimate;
use grindgate_publisher::MqttConfig;
use rumqttc::{ConnectReturnCode, Packet, Publish, QoS};
use serde_json::Value;

use crate::broker::{Broker, json};
use crate::gateway::*;

const FEED: &str = "recommendation/feed_override";

async fn start() -> (Broker, Gateway) {
    let (broker, gateway) = (Broker::listen().await, Gateway::new());
    gateway.publish(&MqttConfig::new(broker.url()));
    (broker, gateway)
}

fn is_cycle(message: &Publish) -> bool {
    message.topic == "grindgate/cell-7/bore-1/cycle"
}

#[tokio::test]
async fn a_backlog_from_before_the_broker_answered_arrives_in_order_at_qos_1() {
    let (broker, gateway) = (Broker::listen().await, Gateway::new());
    gateway.grind(1..=1200).await;
    let mut config = MqttConfig::new(broker.url());
    config.replay_per_s = 100_000;
    gateway.publish(&config);
    assert_eq!((gateway.depth(), gateway.board.broker().connected), (1200, false));
    let mut peer = broker.accept().await;
    for cycle in 1..=1200 {
        let message = peer.next("/cycle").await;
        assert_eq!(json(&message)["cycle"], cycle);
        assert_eq!((message.qos, message.retain), (QoS::AtLeastOnce, false));
    }
    until("the outbox is empty", || gateway.depth() == 0).await;
    assert_eq!(gateway.metric(r#"delivery_seconds_count{lane="json"}"#), Some(1200.0));
}

#[tokio::test]
async fn a_backlog_keeps_its_pace_while_new_records_and_advice_add_to_it() {
    let (broker, gateway) = (Broker::listen().await, Gateway::new());
    gateway.grind(1..=1000).await;
    let mut config = MqttConfig::new(broker.url());
    config.replay_per_s = 1;
    let started = Instant::now();
    gateway.publish(&config);
    let mut peer = broker.accept().await;
    peer.next("/cycle").await;
    for round in 0..20 {
        gateway.grind((1001..=1010).map(|cycle| cycle + 10 * round)).await;
        while peer.payloads("/cycle").len() as u64 <= 10 * (round + 1) {
            peer.next("/cycle").await;
        }
    }
    assert!(started.elapsed() < Duration::from_secs(100), "the steady rate alone takes 200 s");
    gateway.advise(80.0, fresh());
    peer.next(FEED).await;
    gateway.stop.cancel();
    peer.serve_to_the_end().await;

    let sent = peer.payloads("/cycle");
    assert!(sent.iter().zip(1..).all(|(record, cycle)| record["cycle"] == cycle));
    assert!(sent.len() as u64 <= 200 + 1 + started.elapsed().as_secs(), "{}", sent.len());
}

#[tokio::test]
async fn a_cut_link_repeats_from_the_first_record_that_was_not_acknowledged() {
    let (broker, gateway) = start().await;
    let mut peer = broker.accept().await;
    gateway.grind(1..=5).await;
    let mut sent = Vec::new();
    for _ in 1..=5 {
        sent.push(peer.hold(is_cycle).await);
    }
    // The fourth is acknowledged out of turn, which must not clear the third.
    for answered in [3, 0, 1] {
        peer.acknowledge(Packet::Publish(sent[answered].clone())).await;
    }
    until("two are cleared", || gateway.depth() == 3).await;
    drop(peer);

    let mut peer = broker.accept().await;
    for first_time in &sent[2..] {
        assert_eq!(peer.next("/cycle").await.payload, first_time.payload);
    }
    until("the outbox is empty", || gateway.depth() == 0).await;
}

#[tokio::test]
async fn a_broker_that_answers_only_pings_is_left_after_one_window_of_records() {
    let (broker, gateway) = (Broker::listen().await, Gateway::new());
    let mut config = MqttConfig::new(broker.url());
    (config.keep_alive_s, config.replay_per_s) = (1, 100_000);
    gateway.grind(1..=300).await;
    gateway.publish(&config);
    let mut peer = broker.accept().await;
    while peer.read().await.is_some() {}
    assert!(peer.payloads("/cycle").len() <= 64);
    assert_eq!(gateway.depth(), 300);
    assert_eq!(json(&broker.accept().await.next("/cycle").await)["cycle"], 1);
}

#[tokio::test]
async fn a_record_over_the_client_librarys_usual_limit_arrives() {
    let (broker, gateway) = start().await;
    let mut large = commit(1);
    large.cycle.as_mut().unwrap().0.part_id = Some("x".repeat(40_000));
    gateway.store.submit(large);
    assert!(broker.accept().await.next("/cycle").await.payload.len() > 40_000);
}

#[tokio::test]
async fn only_fresh_advice_is_sent_and_it_is_never_retained() {
    let (broker, gateway) = start().await;
    let (mut peer, _) = broker.knock().await;
    gateway.advise(60.0, fresh());
    peer.answer(ConnectReturnCode::Success).await;
    peer.next("bore-1/status").await;
    gateway.advise(70.0, Instant::now() - Duration::from_secs(3));
    gateway.advise(80.0, fresh());
    let mut estimate = LiveEstimate::default();
    estimate.tau_s = Some(0.7);
    estimate.removed_um = Some(f64::NAN);
    gateway.board.post(Update::Estimate { machine: MACHINE.into(), estimate });

    let advice = peer.next(FEED).await;
    assert_eq!(json(&advice)["feed_override_pct"], 80.0);
    assert_eq!((advice.qos, advice.retain), (QoS::AtMostOnce, false));
    assert_eq!(gateway.metric(r#"mqtt_skipped_total{lane="json"}"#), Some(1.0));
    let estimate = json(&peer.next("bore-1/estimate").await);
    assert_eq!((&estimate["tau_s"], estimate.get("removed_um")), (&0.7.into(), None));
}

#[tokio::test]
async fn each_connection_restates_the_status_and_the_newest_dress_advice() {
    let (broker, gateway) = start().await;
    let mut peer = broker.accept().await;
    assert_eq!(json(&peer.next("bore-1/status").await)["online"], true);
    drop(peer);
    let (mut peer, _) = broker.knock().await;
    gateway.grind(1..=2).await;
    gateway.set_power(Health::Down);
    peer.answer(ConnectReturnCode::Success).await;

    assert_eq!(json(&peer.next("cell-7/status").await)["online"], true);
    let status = json(&peer.next("bore-1/status").await);
    assert_eq!((&status["state"], &status["power_health"]), (&"no_data".into(), &"down".into()));
    assert_eq!(json(&peer.next("recommendation/dress").await)["reason"], "after cycle 2");
    assert!(peer.seen.iter().all(|message| message.retain && message.qos == QoS::AtLeastOnce));
}

#[tokio::test]
async fn retained_topics_of_a_removed_machine_or_a_forgotten_wheel_are_cleared() {
    let (broker, gateway) = start().await;
    let mut peer = broker.accept().await;
    peer.next("bore-1/status").await;
    let leftover = "grindgate/cell-7/bore-1/recommendation/dress";
    peer.publish(leftover, br#"{"dress":"now"}"#, true).await;
    let cleared = peer.next(leftover).await;
    assert!(cleared.retain && cleared.payload.is_empty());

    gateway.board.set_machines(["bore/2"]);
    peer.next("cell-7/bore%2F2/status").await;
    assert!(peer.next("bore-1/status").await.payload.is_empty());
}

#[tokio::test]
async fn a_stop_delivers_what_waits_says_offline_and_cancels_the_will() {
    let (broker, gateway) = (Broker::listen().await, Gateway::new());
    let running = gateway.publish(&MqttConfig::new(broker.url()));
    let (mut peer, connect) = broker.knock().await;
    let will = connect.last_will.unwrap();
    assert_eq!((will.topic.as_str(), will.retain), ("grindgate/cell-7/status", true));
    assert_eq!(serde_json::from_slice::<Value>(&will.message).unwrap()["online"], false);
    gateway.grind(1..=3).await;
    peer.answer(ConnectReturnCode::Success).await;
    gateway.stop.cancel();

    assert!(peer.serve_to_the_end().await);
    running.await.unwrap();
    assert_eq!((peer.payloads("/cycle").len(), gateway.depth()), (3, 0));
    assert_eq!(peer.payloads("cell-7/status").last().unwrap()["reason"], "stopped");
    assert_eq!(peer.payloads("bore-1/status").last().unwrap()["state"], "offline");
}

#[tokio::test]
async fn a_stop_does_not_wait_for_a_silent_broker_and_keeps_the_records() {
    let (broker, gateway) = (Broker::listen().await, Gateway::new());
    let mut config = MqttConfig::new(broker.url());
    config.keep_alive_s = 600;
    let running = gateway.publish(&config);
    let _peer = broker.accept().await;
    gateway.grind([1]).await;
    gateway.stop.cancel();
    until("the publisher has ended", || running.is_finished()).await;
    assert_eq!(gateway.depth(), 1);
}

#[tokio::test]
async fn a_refused_log_in_is_named_and_tried_again() {
    let (broker, gateway) = start().await;
    let (mut peer, _) = broker.knock().await;
    peer.answer(ConnectReturnCode::BadUserNamePassword).await;
    until("the cause shows", || gateway.board.not_ready().concat().contains("mqtt.password")).await;
    let _peer = broker.accept().await;
    until("it is ready", || gateway.board.not_ready().is_empty()).await;
}
