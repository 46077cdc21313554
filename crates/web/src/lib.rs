//! The gateway's HTTP side: the live page, the JSON API, metrics and health checks, and the HTML
//! report of a recording.
//!
//! It only reads: live state from the board, history from the store. The page is the plain
//! JavaScript under `assets/`, and a report is those same views with their data in one file.

mod api;
mod app;
mod assets;
mod config;
mod connection;
mod cycle;
mod error;
mod guard;
mod limits;
mod probes;
pub mod report;
mod server;
mod table;
#[cfg(test)]
mod tests;

pub use app::RenderMetrics;
pub use config::HttpConfig;
pub use server::serve;
pub use table::CycleTable;
