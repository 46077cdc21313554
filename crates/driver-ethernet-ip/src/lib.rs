//! The EtherNet/IP driver, for the tags of Allen-Bradley's Logix and Micro800 controllers.
//!
//! `address`, `route`, `tag` and `plan` say what to ask for, and `encapsulation`, `cip` and `data`
//! are the wire format. All of those are pure. `channel` holds the connection, and `session` sends
//! the requests.

mod address;
mod channel;
mod cip;
mod config;
mod data;
mod encapsulation;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod plan;
mod route;
mod session;
mod tag;
#[cfg(test)]
mod tests;

pub use config::Config;
