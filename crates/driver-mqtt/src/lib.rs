//! The MQTT driver: plain values, JSON, raw bytes and Sparkplug B. It only subscribes.
//!
//! `inbox` hands each message to `topic` or `sparkplug`, which make a report of it. `timeline` puts
//! reports in order, and asks `sender` what is still live. All of those are pure. `session` owns the
//! connection.

mod address;
mod config;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod inbox;
mod layout;
mod pointer;
mod report;
mod sender;
mod sender_clock;
mod session;
mod sparkplug;
mod stamp;
#[cfg(test)]
mod tests;
mod timeline;
mod topic;

pub use config::Config;
