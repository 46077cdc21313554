//! Brokers that `tests/interop/test_delivery.py` has no real one for.

use grindgate_publisher::{MqttConfig, Publisher};
use rumqttc::{Connect, ConnectReturnCode, Packet, QoS, SubAck, SubscribeReasonCode};

use crate::broker::Broker;

/// Probes a broker that answers each numbered CONNECT with a code, or hangs up, and that grants
/// subscriptions at this QoS.
async fn probe(
    judge: impl Fn(usize, &Connect) -> Option<ConnectReturnCode>,
    granted: QoS,
) -> Result<(), String> {
    let broker = Broker::listen().await;
    let publisher = Publisher::new(&MqttConfig::new(broker.url()), ".".as_ref(), "cell-7").unwrap();
    let serve = async {
        for number in 0.. {
            let (mut peer, connect) = broker.knock().await;
            assert_eq!(connect.client_id, "grindgate-cell-7-check");
            assert!(connect.last_will.iter().all(|will| will.topic == "grindgate/cell-7/check"));
            let Some(code) = judge(number, &connect) else { continue };
            peer.answer(code).await;
            while let Some(packet) = peer.read().await {
                if let Packet::Subscribe(request) = packet {
                    let granted = vec![SubscribeReasonCode::Success(granted)];
                    peer.write(Packet::SubAck(SubAck::new(request.pkid, granted))).await;
                }
            }
            assert_eq!(peer.seen, []);
        }
    };
    tokio::select! {
        probed = publisher.probe() => probed,
        () = serve => unreachable!(),
    }
}

#[tokio::test]
async fn a_limit_that_shows_only_in_a_subscription_is_named() {
    let accept = |_, _: &Connect| Some(ConnectReturnCode::Success);
    assert_eq!(probe(accept, QoS::AtLeastOnce).await, Ok(()));
    assert!(probe(accept, QoS::AtMostOnce).await.unwrap_err().contains("only QoS 0"));
}

#[tokio::test]
async fn a_forbidden_will_is_told_from_a_wrong_password() {
    use ConnectReturnCode::{NotAuthorized, Success};
    let no_will =
        |_, c: &Connect| Some(if c.last_will.is_some() { NotAuthorized } else { Success });
    let cause = probe(no_will, QoS::AtLeastOnce).await.unwrap_err();
    assert!(cause.contains("publish on `grindgate/cell-7/#`"), "{cause}");
    let cause = probe(|_, _| Some(NotAuthorized), QoS::AtLeastOnce).await.unwrap_err();
    assert!(cause.contains("`mqtt.password`"), "{cause}");
}

#[tokio::test]
async fn a_broker_that_comes_or_goes_during_the_trials_is_not_blamed_for_a_limit() {
    for is_up in [1..2, 1..3, 1..4, 1..99] {
        let judge =
            |number, _: &Connect| is_up.contains(&number).then_some(ConnectReturnCode::Success);
        let cause = probe(judge, QoS::AtLeastOnce).await.unwrap_err();
        assert!(cause.starts_with("the connection ended"), "{is_up:?}: {cause}");
    }
}
