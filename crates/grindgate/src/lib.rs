//! The `grindgate` command as a library, for a program that adds drivers of its own.
//!
//! ```no_run
//! # use grindgate_driver_mock::Config as MyConfig;
//! fn main() -> std::process::ExitCode {
//!     let mut drivers = grindgate::drivers();
//!     drivers.register::<MyConfig>();
//!     grindgate::main(drivers)
//! }
//! ```

mod cli;
mod commands;
mod drivers;
mod failure;
mod logging;
mod offline;
mod runtime;
mod table;

pub use cli::main;
pub use drivers::registry as drivers;
/// What a driver is written with.
pub use grindgate_driver as driver;
