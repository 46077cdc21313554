//! Finds where cycles start and end: from the stage signal while it is known, else from power.

mod cut;
mod form;
mod gate;
mod idle;
mod power;
mod segmenter;
mod sieve;
mod split;
mod staged;
mod trim;

pub(crate) use cut::{Cut, Known};
pub(crate) use segmenter::{News, Segmenter};
