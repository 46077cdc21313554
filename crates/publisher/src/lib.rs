//! The ways out of the gateway: JSON over MQTT, Sparkplug B, and Prometheus.
//!
//! Cycles and events come from the store's outbox and leave it only when the broker has them.
//! Everything else comes from the board, and is either restated after a reconnect (status, dress
//! advice) or never sent late (feed advice, estimates).

mod config;
mod json;
mod lane;
mod link;
mod metrics;
mod pace;
mod payload;
mod probe;
mod publisher;
mod replay;
mod sparkplug;

pub use config::{MqttConfig, SparkplugConfig};
pub use grindgate_mqtt::TlsConfig;
pub use metrics::Metrics;
pub use publisher::Publisher;
