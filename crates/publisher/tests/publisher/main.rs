//! The publisher against a broker whose every answer the test decides.
#![allow(clippy::unwrap_used)]

mod broker;
mod gateway;
mod json;
mod metrics;
mod probe;
mod sparkplug;
