//! The driver against a broker of the test's own, packet by packet.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use grindgate_driver::conformance::Check;
use grindgate_driver::{DriverConfig, Source, SourceHealth};
use rumqttc::{ConnAck, ConnectReturnCode, Packet, Publish, QoS, SubAck, SubscribeReasonCode};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::bytes::BytesMut;

use super::*;

type Heard = Arc<Mutex<Vec<Packet>>>;

/// Sends `{"kw":3.5}` on every topic that is subscribed to. It refuses the user `stranger` and the
/// topic `secret`, and hangs up on a topic that starts with `$`.
async fn broker() -> (String, Heard) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (url, heard) = (format!("mqtt://{}", listener.local_addr().unwrap()), Heard::default());
    let log = heard.clone();
    tokio::spawn(async move {
        while let Ok((socket, _)) = listener.accept().await {
            tokio::spawn(serve(socket, log.clone()));
        }
    });
    (url, heard)
}

async fn serve(mut socket: TcpStream, heard: Heard) -> Option<()> {
    let (mut unread, mut topics) = (BytesMut::new(), Vec::new());
    loop {
        let read = tokio::time::timeout(Duration::from_millis(20), socket.read_buf(&mut unread));
        if let Ok(bytes) = read.await {
            bytes.ok().filter(|bytes| *bytes > 0)?;
        }
        let mut answers = Vec::new();
        while let Ok(packet) = Packet::read(&mut unread, 1 << 16) {
            heard.lock().unwrap().push(packet.clone());
            match packet {
                Packet::Connect(connect) => {
                    let code = match connect.login {
                        Some(login) if login.username == "stranger" => {
                            ConnectReturnCode::NotAuthorized
                        }
                        _ => ConnectReturnCode::Success,
                    };
                    answers.push(Packet::ConnAck(ConnAck::new(code, false)));
                }
                Packet::Subscribe(request) => {
                    let code = match request.filters[0].path.as_str() {
                        topic if topic.starts_with('$') => return None,
                        "secret" => SubscribeReasonCode::Failure,
                        topic => {
                            topics.extend((!topic.contains('+')).then(|| topic.to_owned()));
                            SubscribeReasonCode::Success(QoS::AtMostOnce)
                        }
                    };
                    answers.push(Packet::SubAck(SubAck::new(request.pkid, vec![code])));
                }
                Packet::PingReq => answers.push(Packet::PingResp),
                _ => {}
            }
        }
        let values = topics.iter().map(|t| Publish::new(t, QoS::AtMostOnce, r#"{"kw":3.5}"#));
        let mut bytes = BytesMut::new();
        for packet in answers.into_iter().chain(values.map(Packet::Publish)) {
            packet.write(&mut bytes, 1 << 16).unwrap();
        }
        socket.write_all(&bytes).await.ok()?;
    }
}

/// Runs the driver until its health is like this.
async fn health(
    settings: Json,
    addresses: &[&str],
    is_reached: impl Fn(&SourceHealth) -> bool,
) -> SourceHealth {
    let dir = tempfile::tempdir().unwrap();
    let addresses: Vec<_> = addresses.iter().map(ToString::to_string).collect();
    let config: Config = serde_json::from_value(settings).unwrap();
    let driver = config.build(&BuildContext::new("bus", &addresses, dir.path())).unwrap();
    let (source, _deliveries) = Source::start("bus", driver);
    let mut health = source.health();
    let reached = tokio::time::timeout(Duration::from_secs(30), health.wait_for(is_reached));
    let reached = reached.await.unwrap().unwrap().clone();
    source.stop().await;
    reached
}

#[tokio::test]
async fn it_conforms_and_never_publishes() {
    let (url, heard) = broker().await;
    let check = Check::new(json!({ "url": url }), &["a#/kw", "b#/kw", "b#u8:at=0"]);
    let values = check.bad_address("cell/#").run::<Config>().await.unwrap();
    assert_eq!(values, [3.5, 3.5, b'{'.into()].map(Value::Number));
    let heard = heard.lock().unwrap();
    assert_eq!(heard.iter().filter(|packet| matches!(packet, Packet::Subscribe(_))).count(), 4);
    for packet in heard.iter() {
        match packet {
            Packet::Connect(connect) => {
                assert!(connect.last_will.is_none() && connect.clean_session)
            }
            other => assert!(!matches!(other, Packet::Publish(_)), "{other:?}"),
        }
    }
}

#[test]
fn an_address_to_write_is_refused() {
    let config: Config = serde_json::from_value(json!({ "url": "mqtt://127.0.0.1" })).unwrap();
    let addresses = ["cell/override".to_owned()];
    let mut context = BuildContext::new("bus", &[], ".".as_ref());
    context.write_addresses = &addresses;
    assert!(config.build(&context).err().unwrap()[0].cause.contains("never publishes"));
}

#[tokio::test]
async fn a_refused_log_in_names_the_sources_own_keys() {
    let settings = json!({ "url": broker().await.0, "username": "stranger", "password": "p" });
    let fault = health(settings, &["a"], |health| health.fault.is_some()).await.fault.unwrap();
    assert_eq!((&*fault.fix, fault.needs_attention), ("Check `username` and `password`.", true));
}

#[tokio::test]
async fn a_refused_subscription_fails_alone() {
    let settings = json!({ "url": broker().await.0 });
    let is_told = |health: &SourceHealth| health.address_problems.keys().eq([&1]);
    let health = health(settings, &["a#/kw", "secret", "b#/kw"], is_told).await;
    assert!(health.up && health.address_problems[&1].contains("refused the subscription"));
}

#[tokio::test]
async fn a_broker_that_hangs_up_on_a_topic_is_named_or_not_asked_again() {
    let settings = json!({ "url": broker().await.0 });
    let failed = health(settings.clone(), &["$own"], |health| health.fault.is_some()).await;
    assert!(failed.fault.unwrap().cause.contains("hung up on a subscription"));
    let has_lasted = |health: &SourceHealth| health.up && !health.address_problems.is_empty();
    assert!(health(settings, &["spBv1.0/g/NDATA/n#kw"], has_lasted).await.reconnects <= 1);
}
