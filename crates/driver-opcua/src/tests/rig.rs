//! A server, a cable that can be pulled, and a supervised driver.

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU16, Ordering};
use std::time::Duration;

use grindgate_driver::{
    BuildContext, ConfigProblem, Delivery, Driver, Fault, Registry, Sample, Source, SourceHealth,
    Value,
};
use opcua::nodes::VariableBuilder;
use opcua::server::ServerBuilder;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::simple_node_manager;
use opcua::types::{DataTypeId, DataValue, Variant};
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{mpsc, watch};
use tokio::time::timeout;

use crate::Config;
use crate::server::Server;

pub(super) const URI: &str = "urn:plant:cnc";
pub(super) const FEED: &str = "nsu=urn:plant:cnc;s=Feed";
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) fn address(name: &str) -> String {
    format!("nsu={URI};s={name}")
}

/// Puts another namespace first, as a PLC download can.
pub(super) fn renumbered(builder: ServerBuilder) -> ServerBuilder {
    let other = NamespaceMetadata { namespace_uri: "urn:other".into(), ..Default::default() };
    builder.with_node_manager(simple_node_manager(other, "other"))
}

/// A server that is reached through a forwarded port, which outlasts the server.
pub(super) struct Plant {
    pub(super) url: String,
    pub(super) frozen: watch::Sender<bool>,
    /// A connection was reset while the cable was frozen.
    pub(super) was_reset: Arc<AtomicBool>,
    server_port: Arc<AtomicU16>,
}

impl Plant {
    pub(super) async fn new() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("opc.tcp://{}", listener.local_addr().unwrap());
        let (frozen, is_frozen) = watch::channel(false);
        let server_port = Arc::new(AtomicU16::new(0));
        let was_reset = Arc::new(AtomicBool::new(false));
        let (port, reset) = (server_port.clone(), was_reset.clone());
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let port = port.load(Ordering::SeqCst);
                if port != 0
                    && let Ok(far) = TcpStream::connect(("127.0.0.1", port)).await
                {
                    let (near, far) = (near.into_split(), far.into_split());
                    tokio::spawn(forward(near.0, far.1, is_frozen.clone(), reset.clone()));
                    tokio::spawn(forward(far.0, near.1, is_frozen.clone(), reset.clone()));
                }
            }
        });
        Self { url, frozen, was_reset, server_port }
    }

    /// Starts a server whose `Feed` holds this value.
    pub(super) async fn serve(
        &self,
        feed: f64,
        adjust: impl FnOnce(ServerBuilder) -> ServerBuilder,
    ) -> Server {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let port = listener.local_addr().unwrap().port();
        let server = Server::start_with(listener, URI, "Cnc", adjust).unwrap();
        server.put("Feed", feed);
        self.server_port.store(port, Ordering::SeqCst);
        server
    }

    pub(super) fn unplug(&self, server: Server) {
        self.server_port.store(0, Ordering::SeqCst);
        drop(server);
    }

    /// The settings for this plant, with some added or replaced.
    pub(super) fn settings(&self, changes: serde_json::Value) -> serde_json::Value {
        let mut settings = json!({ "endpoint": self.url, "security": "none", "timeout_ms": 20000 });
        settings.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        settings
    }

    pub(super) fn connect(&self, changes: serde_json::Value, addresses: &[&str]) -> Gateway {
        Gateway::start(self.settings(changes), addresses, &[])
    }
}

async fn forward(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    mut frozen: watch::Receiver<bool>,
    was_reset: Arc<AtomicBool>,
) {
    to.as_ref().set_nodelay(true).unwrap();
    let mut buffer = vec![0; 65536];
    while let Ok(count @ 1..) = from.read(&mut buffer).await {
        let thawed = tokio::select! {
            biased;
            thawed = frozen.wait_for(|frozen| !frozen) => thawed.is_ok(),
            _ = from.ready(Interest::ERROR) => return was_reset.store(true, Ordering::SeqCst),
        };
        if !thawed || to.write_all(&buffer[..count]).await.is_err() {
            break;
        }
    }
}

impl Server {
    /// Sets a writable variable of any type, adding it if need be.
    pub(super) fn put(&self, name: &str, value: impl Into<Variant>) {
        let value = value.into();
        let data_type = value.data_type().map_or(DataTypeId::Double.into(), |id| id.node_id);
        if !self.manager.address_space().read().node_exists(&self.node(name)) {
            VariableBuilder::new(&self.node(name), name, name)
                .data_type(data_type)
                .value(value.clone())
                .writable()
                .organized_by(self.folder.clone())
                .insert(&mut *self.manager.address_space().write());
        }
        self.publish(name, DataValue::new_now(value)).unwrap();
    }
}

pub(super) fn build(
    settings: serde_json::Value,
    addresses: &[&str],
    writes: &[&str],
) -> Result<Box<dyn Driver>, Vec<ConfigProblem>> {
    let owned = |texts: &[&str]| texts.iter().map(|text| text.to_string()).collect::<Vec<_>>();
    let mut registry = Registry::default();
    registry.register::<Config>();
    let (addresses, writes) = (owned(addresses), owned(writes));
    let mut context = BuildContext::new("cnc", &addresses, Path::new("/"));
    (context.write_addresses, context.data_dir) = (&writes, Path::new("/dev/null"));
    registry.build("opcua", settings, &context)
}

pub(super) struct Gateway {
    pub(super) source: Source,
    pub(super) series: Vec<Vec<Sample>>,
    pub(super) gaps: usize,
    pub(super) complete_until_s: f64,
    deliveries: mpsc::Receiver<Delivery>,
}

impl Gateway {
    pub(super) fn start(settings: serde_json::Value, addresses: &[&str], writes: &[&str]) -> Self {
        let (source, deliveries) =
            Source::start("cnc", build(settings, addresses, writes).unwrap());
        let series = vec![Vec::new(); addresses.len()];
        Self { source, series, gaps: 0, complete_until_s: 0.0, deliveries }
    }

    pub(super) fn health(&self) -> SourceHealth {
        self.source.health().borrow().clone()
    }

    /// Takes deliveries, checking the promises of each batch, until the condition holds.
    pub(super) async fn until(&mut self, condition: impl Fn(&Self) -> bool) {
        let mut health = self.source.health();
        let waited = timeout(PATIENCE, async {
            while !condition(self) {
                tokio::select! {
                    delivery = self.deliveries.recv() => self.take(delivery.unwrap()),
                    _ = health.changed() => {}
                }
            }
        });
        assert!(waited.await.is_ok(), "{:?}\n{:?}", self.health(), self.series);
    }

    fn take(&mut self, delivery: Delivery) {
        let Delivery::Batch { batch, .. } = delivery else { return self.gaps += 1 };
        for (all, new) in self.series.iter_mut().zip(batch.series) {
            assert!(new.iter().all(|sample| sample.time_s >= self.complete_until_s));
            all.extend(new);
            assert!(all.is_sorted_by(|a, b| a.time_s <= b.time_s));
        }
        assert!(batch.complete_until_s >= self.complete_until_s);
        self.complete_until_s = batch.complete_until_s;
    }

    pub(super) async fn reads(&mut self, address: usize, value: Value) {
        self.until(|g| g.series[address].last().is_some_and(|last| last.value == value)).await;
    }

    pub(super) async fn number(&mut self, address: usize, number: f64) {
        self.reads(address, Value::Number(number)).await;
    }

    pub(super) async fn fault(&mut self) -> Fault {
        self.until(|gateway| gateway.health().fault.is_some()).await;
        self.health().fault.unwrap()
    }

    pub(super) async fn problem(&mut self, address: usize) -> String {
        self.until(|gateway| gateway.health().address_problems.contains_key(&address)).await;
        self.health().address_problems[&address].clone()
    }

    pub(super) async fn warning(&mut self, key: &str) -> String {
        self.until(|gateway| gateway.health().warnings.contains_key(key)).await;
        self.health().warnings[key].clone()
    }

    /// A write is given up after a second, which a busy build machine can exceed.
    pub(super) async fn write(&self, address: usize, value: f64) -> Result<f64, String> {
        for _ in 0..PATIENCE.as_secs() {
            match self.source.writer().write(address, value).await {
                Err(why) if why.contains("in time") => {}
                result => return result,
            }
        }
        panic!("no write was answered: {:?}", self.health());
    }
}

#[track_caller]
pub(super) fn assert_says(text: impl ToString, phrases: &[&str]) {
    let text = text.to_string();
    assert!(phrases.iter().all(|phrase| text.contains(phrase)), "{phrases:?} not in: {text}");
}
