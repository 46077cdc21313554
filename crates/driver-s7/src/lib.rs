//! The S7 driver, for Siemens PLCs from the S7-300 to the 1500, and a SINUMERIK's.
//!
//! `address`, `format` and `plan` say what to ask for, and `iso` and `pdu` are the two layers of the
//! wire format. All of those are pure. `session` sends the requests.

mod address;
mod config;
mod format;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod iso;
mod pdu;
mod plan;
mod session;
#[cfg(test)]
mod tests;

pub use config::Config;
