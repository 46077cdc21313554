//! The OPC UA driver: subscriptions or polling, security, and writes with read-back.
//!
//! `async-opcua` supplies the secure channel and the session. Reconnection and the publish loop are
//! this crate's and the supervisor's, because the library's own come back from a server restart
//! without data, or with another node's values after namespaces are renumbered.

mod acquisition;
mod address;
mod authority;
mod blocking;
mod browse;
mod certificate;
mod chain;
mod client;
mod config;
mod connection;
mod driver;
mod endpoint;
mod faults;
mod incidents;
mod nodes;
mod pki;
mod poll;
#[cfg(any(test, feature = "server"))]
pub mod server;
mod settings;
mod stamp;
mod subscribe;
#[cfg(test)]
mod tests;
mod transport;
mod value;
mod write;

pub use browse::{Browser, Listing, Offer, Variable};
pub use config::Config;
