//! The Modbus driver, over TCP or a serial line, for drives, power meters and PLCs.
//!
//! `address`, `format` and `blocks` are pure. `bus` owns the connection, and `poller` makes the
//! requests of the schedule that it shares with other drivers.

mod address;
mod blocks;
mod bus;
mod config;
mod endpoint;
mod format;
mod poller;
#[cfg(test)]
mod tests;
mod write;

pub use config::Config;
