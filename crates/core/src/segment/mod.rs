//! Finds where cycles start and end: from the stage signal while it is known, else from power.

mod cut;
mod form;
mod idle;
mod power;
mod segmenter;
mod sieve;
mod split;
mod staged;

pub(crate) use cut::{Cut, Known};
pub(crate) use segmenter::{News, Segmenter};
