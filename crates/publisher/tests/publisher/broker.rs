//! The broker's end of a connection, packet by packet.

use std::time::Duration;

use rumqttc::{
    ConnAck, Connect, ConnectReturnCode, Packet, PubAck, Publish, QoS, SubAck, SubscribeReasonCode,
};
use serde_json::Value;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio_util::bytes::BytesMut;

const PATIENCE: Duration = Duration::from_secs(60);
const LARGEST_PACKET_BYTES: usize = 1 << 20;

pub(crate) struct Broker(TcpListener);

impl Broker {
    pub(crate) async fn listen() -> Self {
        Self(TcpListener::bind("127.0.0.1:0").await.unwrap())
    }

    pub(crate) fn url(&self) -> String {
        format!("mqtt://{}", self.0.local_addr().unwrap())
    }

    /// The next connection, still waiting for its CONNACK.
    pub(crate) async fn knock(&self) -> (Peer, Connect) {
        let (socket, _) = tokio::time::timeout(PATIENCE, self.0.accept()).await.unwrap().unwrap();
        socket.set_nodelay(true).unwrap();
        let mut peer = Peer { socket, unread: BytesMut::new(), seen: Vec::new() };
        let Some(Packet::Connect(connect)) = peer.read().await else { panic!("no CONNECT") };
        (peer, connect)
    }

    pub(crate) async fn accept(&self) -> Peer {
        let (mut peer, _) = self.knock().await;
        peer.answer(ConnectReturnCode::Success).await;
        peer
    }
}

pub(crate) struct Peer {
    socket: TcpStream,
    unread: BytesMut,
    /// Every message so far.
    pub(crate) seen: Vec<Publish>,
}

impl Peer {
    pub(crate) async fn answer(&mut self, code: ConnectReturnCode) {
        self.write(Packet::ConnAck(ConnAck::new(code, false))).await;
    }

    pub(crate) async fn write(&mut self, packet: Packet) {
        let mut bytes = BytesMut::new();
        packet.write(&mut bytes, LARGEST_PACKET_BYTES).unwrap();
        // The gateway may have hung up, which the next read shows.
        let _ = self.socket.write_all(&bytes).await;
    }

    pub(crate) async fn publish(&mut self, topic: &str, payload: &[u8], retain: bool) {
        let message = Publish { retain, ..Publish::new(topic, QoS::AtMostOnce, payload) };
        self.write(Packet::Publish(message)).await;
    }

    /// The next packet but for pings, which are answered. `None` once the gateway has hung up.
    pub(crate) async fn read(&mut self) -> Option<Packet> {
        loop {
            match Packet::read(&mut self.unread, LARGEST_PACKET_BYTES) {
                Ok(Packet::PingReq) => self.write(Packet::PingResp).await,
                Ok(packet) => {
                    if let Packet::Publish(message) = &packet {
                        self.seen.push(message.clone());
                    }
                    return Some(packet);
                }
                Err(rumqttc::Error::InsufficientBytes(_)) => {
                    let read =
                        tokio::time::timeout(PATIENCE, self.socket.read_buf(&mut self.unread));
                    read.await.unwrap().ok().filter(|bytes| *bytes > 0)?;
                }
                Err(error) => panic!("{error}"),
            }
        }
    }

    pub(crate) async fn acknowledge(&mut self, packet: Packet) {
        match packet {
            Packet::Publish(message) if message.qos == QoS::AtLeastOnce => {
                self.write(Packet::PubAck(PubAck::new(message.pkid))).await;
            }
            Packet::Subscribe(request) => {
                let granted = vec![SubscribeReasonCode::Success(QoS::AtLeastOnce)];
                self.write(Packet::SubAck(SubAck::new(request.pkid, granted))).await;
            }
            _ => {}
        }
    }

    /// Acknowledges everything up to the first message that is wanted, and that one not.
    pub(crate) async fn hold(&mut self, is_wanted: impl Fn(&Publish) -> bool) -> Publish {
        loop {
            match self.read().await.expect("the gateway hung up") {
                Packet::Publish(message) if is_wanted(&message) => return message,
                other => self.acknowledge(other).await,
            }
        }
    }

    /// Acknowledges everything up to and including the next message on a topic that ends like this.
    pub(crate) async fn next(&mut self, topic_end: &str) -> Publish {
        let message = self.hold(|message| message.topic.ends_with(topic_end)).await;
        self.acknowledge(Packet::Publish(message.clone())).await;
        message
    }

    /// Acknowledges everything until the gateway hangs up, and says whether it said DISCONNECT.
    pub(crate) async fn serve_to_the_end(&mut self) -> bool {
        while let Some(packet) = self.read().await {
            if packet == Packet::Disconnect {
                return true;
            }
            self.acknowledge(packet).await;
        }
        false
    }

    /// The payloads so far on topics that end like this.
    pub(crate) fn payloads(&self, topic_end: &str) -> Vec<Value> {
        self.seen.iter().filter(|message| message.topic.ends_with(topic_end)).map(json).collect()
    }
}

pub(crate) fn json(message: &Publish) -> Value {
    serde_json::from_slice(&message.payload).unwrap()
}
