//! A small OPC UA server without security, for a simulated machine.

use std::io;
use std::sync::Arc;
use std::time::{SystemTime, UNIX_EPOCH};

use grindgate_driver::{Rounding, Value};
use opcua::nodes::VariableBuilder;
use opcua::server::diagnostics::NamespaceMetadata;
use opcua::server::node_manager::memory::{SimpleNodeManager, simple_node_manager};
use opcua::server::{ServerBuilder, ServerHandle};
use opcua::types::{
    DataEncoding, DataTypeId, DataValue, DateTime, NodeId, NumericRange, ObjectId, StatusCode,
    TimestampsToReturn, Variant, VariantScalarTypeId,
};
use tokio::net::TcpListener;
use tokio::task::JoinHandle;

use crate::address::Part;
use crate::endpoint::NO_PKI_DIR;
use crate::value::{convert, to_variant};

const TICK_MS: u64 = 10;

/// A variable's type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    Boolean,
    Int16,
    Double,
    Text,
}

/// Serves variables in one folder, with their names as node ids. Dropping it stops it.
pub struct Server {
    pub(crate) handle: ServerHandle,
    pub(crate) manager: Arc<SimpleNodeManager>,
    pub(crate) folder: NodeId,
    task: JoinHandle<Result<(), String>>,
}

impl Server {
    /// Starts serving on the current tokio runtime.
    pub fn start(listener: TcpListener, namespace: &str, folder: &str) -> io::Result<Self> {
        Self::start_with(listener, namespace, folder, |builder| builder)
    }

    pub(crate) fn start_with(
        listener: TcpListener,
        namespace: &str,
        folder: &str,
        adjust: impl FnOnce(ServerBuilder) -> ServerBuilder,
    ) -> io::Result<Self> {
        let local = listener.local_addr()?;
        let mut builder = ServerBuilder::new_anonymous("grindgate simulator")
            .application_uri("urn:grindgate:simulator:server")
            .host(local.ip().to_string())
            .port(local.port())
            .pki_dir(NO_PKI_DIR)
            .subscription_poll_interval_ms(TICK_MS);
        let limits = &mut builder.limits_mut().subscriptions;
        limits.min_sampling_interval_ms = TICK_MS as f64;
        limits.min_publishing_interval_ms = TICK_MS as f64;
        limits.max_monitored_item_queue_size = 1000;
        limits.max_queued_notifications = 1000;
        let metadata = NamespaceMetadata { namespace_uri: namespace.into(), ..Default::default() };
        let builder = adjust(builder).with_node_manager(simple_node_manager(metadata, "machine"));
        let (server, handle) = builder.build().map_err(io::Error::other)?;
        let manager = handle.node_managers().get_by_name::<SimpleNodeManager>("machine");
        let (manager, index) = manager
            .zip(handle.get_namespace_index(namespace))
            .ok_or_else(|| io::Error::other("the server lacks its own namespace"))?;
        let id = NodeId::new(index, 1);
        let objects = ObjectId::ObjectsFolder.into();
        manager.address_space().write().add_folder(&id, folder, folder, &objects);
        Ok(Self { handle, manager, folder: id, task: tokio::spawn(server.run_with(listener)) })
    }

    /// Adds a variable that holds zero, false or no text.
    pub fn add(&self, name: &str, kind: Kind, writable: bool) {
        let (data_type, start) = match kind {
            Kind::Boolean => (DataTypeId::Boolean, Variant::from(false)),
            Kind::Int16 => (DataTypeId::Int16, 0_i16.into()),
            Kind::Double => (DataTypeId::Double, 0.0_f64.into()),
            Kind::Text => (DataTypeId::String, "".into()),
        };
        let variable = VariableBuilder::new(&self.node(name), name, name);
        let variable = variable.data_type(data_type).value(start).organized_by(self.folder.clone());
        let variable = if writable { variable.writable() } else { variable };
        variable.insert(&mut *self.manager.address_space().write());
    }

    /// Sets a variable, in its own type, as of the time given.
    pub fn set(&self, name: &str, value: &Value, time: SystemTime) -> io::Result<()> {
        let kind = self.data(name).value.and_then(|held| held.scalar_type_id());
        let (value, status) = match value {
            Value::Number(number) => {
                let variant = to_variant(
                    *number,
                    Rounding::Nearest,
                    kind.unwrap_or(VariantScalarTypeId::Double),
                );
                (
                    variant.map_err(|why| io::Error::other(format!("{name} {why}")))?,
                    StatusCode::Good,
                )
            }
            Value::Text(text) => (Variant::from(&**text), StatusCode::Good),
            Value::Bad => (Variant::Empty, StatusCode::BadNoCommunication),
        };
        // OPC UA counts steps of 100 ns.
        let ticks = time.duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() / 100;
        let ticks = i64::try_from(ticks).map_err(io::Error::other)?;
        let time = DateTime::from(DateTime::ymd(1970, 1, 1).ticks().saturating_add(ticks));
        self.publish(name, DataValue::new_at_status(value, time, status))
    }

    /// What a variable holds, which a client may have written.
    pub fn get(&self, name: &str) -> Value {
        convert(&self.data(name), Part::default()).unwrap_or(Value::Bad)
    }

    pub(crate) fn publish(&self, name: &str, data: DataValue) -> io::Result<()> {
        let set = self.manager.set_value(self.handle.subscriptions(), &self.node(name), None, data);
        set.map_err(|status| io::Error::other(format!("cannot set {name}: {status}")))
    }

    pub(crate) fn node(&self, name: &str) -> NodeId {
        NodeId::new(self.folder.namespace, name.to_owned())
    }

    pub(crate) fn data(&self, name: &str) -> DataValue {
        match self.manager.address_space().read().find(&self.node(name)) {
            Some(opcua::nodes::NodeType::Variable(variable)) => {
                let (range, encoding) = (NumericRange::None, DataEncoding::Binary);
                variable.value(TimestampsToReturn::Both, &range, &encoding, 0.0)
            }
            _ => DataValue::null(),
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.handle.cancel();
        self.task.abort();
    }
}
