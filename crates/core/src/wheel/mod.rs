//! The wheel's wear, and when to dress.

mod change;
mod curve;
mod first_release;
mod limits;
mod state;
#[cfg(test)]
mod tests;
mod track;

pub(crate) use first_release::FirstWheel;
pub(crate) use limits::Plunges;
pub(crate) use state::Wheel;
pub(crate) use track::{Evidence, NextPart, Part};
