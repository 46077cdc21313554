//! End-to-end tests of the built binary. They bring their own servers, in-process.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod support;

mod command_line;
mod plan_cycle;
mod recordings;
