//! The gateway's SQLite database: cycle history, traces, wheel state and the outbox.
//!
//! One thread writes. It takes whatever has been submitted, saves it in one synced transaction, and
//! only then posts it on the board and offers it to the outbox's readers. While the disk refuses
//! writes, commits are posted and offered all the same, and wait in memory for the disk to return.

mod backlog;
mod bd_seq;
mod config;
mod database;
mod disk;
mod file;
mod history;
mod ledger;
mod message;
mod outbox;
mod recovery;
mod retention;
mod schema;
mod shared;
mod store;
mod trace_codec;
mod writer;

pub use config::StoreConfig;
pub use disk::OpenError;
pub use history::{CycleQuery, EventQuery, Page};
pub use message::{Lane, Message, MessageKind};
pub use outbox::Outbox;
pub use shared::QueryError;
pub use store::Store;
