//! The monitor on simulated machines of each kind that shops have.
//!
//! `--nocapture` prints the figures. `GRINDGATE_SEED=7000` draws other machines.

#![allow(clippy::unwrap_used, reason = "these are tests")]

mod learning;
mod machines;
mod score;
mod shift;
mod sweep;
