//! The store as its callers see it, on real files.
#![allow(clippy::unwrap_used)]

mod damage;
mod history;
mod limits;
mod outbox;
mod support;
mod versions;
