//! End-to-end tests of the built binary. They bring their own servers, in-process.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod live;
mod support;

mod chatter;
mod check;
mod command_line;
mod demo;
mod gateway;
mod plan_cycle;
mod plan_force;
mod plan_vibration;
mod record;
mod recordings;
mod simulate;
