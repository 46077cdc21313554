//! A running gateway, a broker for it, and a subscriber.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::PathBuf;
use std::process::{Child, Command};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use rumqttc::{Client, Event, MqttOptions, Packet, QoS};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::BINARY;

/// Polls until `condition` gives something.
pub(crate) fn wait_for<T>(what: &str, mut condition: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(90);
    loop {
        if let Some(found) = condition() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(20));
    }
}

pub(crate) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

/// `grindgate run` in a folder of its own.
pub(crate) struct Gateway {
    folder: TempDir,
    child: Option<Child>,
    port: u16,
}

impl Gateway {
    /// `body` is the configuration less `version`, `gateway` and `http`.
    pub(crate) fn start(body: &str) -> Self {
        let mut gateway = Self { folder: TempDir::new().unwrap(), child: None, port: 0 };
        gateway.configure(body);
        gateway.restart();
        gateway
    }

    pub(crate) fn config_file(&self) -> PathBuf {
        self.folder.path().join("grindgate.yaml")
    }

    pub(crate) fn configure(&self, body: &str) {
        let head = "version: 1\ngateway: { id: cell-7 }\nhttp: { listen: \"127.0.0.1:0\" }\n";
        std::fs::write(self.config_file(), format!("{head}{body}")).unwrap();
    }

    pub(crate) fn restart(&mut self) {
        let log = std::fs::File::create(self.folder.path().join("log")).unwrap();
        let mut command = Command::new(BINARY);
        command.args(["run", "--config"]).arg(self.config_file()).stderr(log);
        self.child = Some(command.spawn().unwrap());
        self.port = wait_for("the gateway to listen", || {
            assert_eq!(self.child.as_mut()?.try_wait().unwrap(), None, "the gateway has ended");
            let log = self.log();
            log.split_once("at http://127.0.0.1:")?.1.split_once('/')?.0.parse().ok()
        });
    }

    pub(crate) fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub(crate) fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    pub(crate) fn wait_for_log(&self, text: &str) {
        wait_for(text, || self.log().contains(text).then_some(()));
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill(Pid::from_raw(self.child.as_ref().unwrap().id() as i32), signal).unwrap();
    }

    /// Sends SIGTERM and returns the exit code.
    pub(crate) fn terminate(&mut self) -> Option<i32> {
        self.signal(Signal::SIGTERM);
        let status = wait_for("the gateway to end", || self.child.as_mut()?.try_wait().unwrap());
        self.child = None;
        status.code()
    }

    /// The status and body.
    pub(crate) fn get(&self, path: &str) -> (u16, String) {
        let mut stream = TcpStream::connect(self.address()).unwrap();
        write!(stream, "GET {path} HTTP/1.0\r\nHost: {}\r\n\r\n", self.address()).unwrap();
        let mut reply = String::new();
        stream.read_to_string(&mut reply).unwrap();
        let (head, body) = reply.split_once("\r\n\r\n").unwrap();
        (head.split(' ').nth(1).unwrap().parse().unwrap(), body.into())
    }

    /// The sum of the series whose line starts like this.
    pub(crate) fn metric(&self, start: &str) -> Option<f64> {
        let metrics = self.get("/metrics").1;
        let lines = metrics.lines().filter(|line| line.starts_with(start));
        lines
            .map(|line| line.rsplit(' ').next().unwrap().parse().unwrap())
            .reduce(|a: f64, b| a + b)
    }

    pub(crate) fn wait_for_metric(&self, start: &str, at_least: f64) -> f64 {
        wait_for(start, || self.metric(start).filter(|value| *value >= at_least))
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.kill().and_then(|()| child.wait());
        }
        if std::thread::panicking() {
            eprintln!("the gateway's log:\n{}", self.log());
        }
    }
}

/// Starts a broker on this port. It ends with the test process.
pub(crate) fn start_broker(port: u16) {
    let connections = json!({ "connection_timeout_ms": 60000, "max_payload_size": 1 << 20, "max_inflight_count": 100, "dynamic_filters": true });
    let config = serde_json::from_value(json!({
        "id": 0,
        "router": { "max_connections": 16, "max_outgoing_packet_count": 200, "max_segment_size": 1 << 22, "max_segment_count": 8 },
        "v4": { "1": { "name": "1", "listen": format!("127.0.0.1:{port}"), "next_connection_delay_ms": 1, "connections": connections } },
    }));
    std::thread::spawn(|| rumqttd::Broker::new(config.unwrap()).start().is_ok());
    wait_for("the broker to listen", || TcpStream::connect(("127.0.0.1", port)).ok());
}

/// Collects the JSON messages on a broker.
pub(crate) struct Subscriber {
    messages: Arc<Mutex<Vec<(String, Value)>>>,
    client: Client,
}

impl Subscriber {
    pub(crate) fn start(port: u16) -> Self {
        let (client, mut connection) = Client::new(MqttOptions::new("test", "127.0.0.1", port), 8);
        client.subscribe("grindgate/#", QoS::AtLeastOnce).unwrap();
        connection
            .iter()
            .find(|event| matches!(event.as_ref().unwrap(), Event::Incoming(Packet::SubAck(_))));
        let messages = Arc::new(Mutex::new(Vec::new()));
        let collected = Arc::clone(&messages);
        std::thread::spawn(move || {
            for event in connection.iter().map_while(Result::ok) {
                if let Event::Incoming(Packet::Publish(message)) = event
                    && let Ok(payload) = serde_json::from_slice(&message.payload)
                {
                    collected.lock().unwrap().push((message.topic, payload));
                }
            }
        });
        Self { messages, client }
    }

    /// The payloads so far on a topic below the gateway's.
    pub(crate) fn on(&self, topic: &str) -> Vec<Value> {
        let messages = self.messages.lock().unwrap();
        let on_topic =
            messages.iter().filter(|(full, _)| full.splitn(3, '/').nth(2) == Some(topic));
        on_topic.map(|(_, payload)| payload.clone()).collect()
    }

    pub(crate) fn wait_for(&self, topic: &str, count: usize) -> Vec<Value> {
        wait_for(topic, || Some(self.on(topic)).filter(|got| got.len() >= count))
    }
}

impl Drop for Subscriber {
    fn drop(&mut self) {
        let _ = self.client.disconnect();
    }
}
