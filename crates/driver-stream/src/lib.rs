//! Driver for JSON lines from a program or a TCP connection.

mod config;
mod decode;
mod feed;
#[cfg(any(test, feature = "fuzzing"))]
#[doc(hidden)]
pub mod fuzz;
mod lines;
mod program;
mod quote;
mod session;
#[cfg(test)]
mod tests;

pub use config::Config;
pub use program::serve_as_keeper;
