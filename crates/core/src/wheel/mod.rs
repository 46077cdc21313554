//! The wheel's wear, and when to dress.

pub(crate) mod curve;
mod limits;
mod state;
#[cfg(test)]
mod tests;

pub(crate) use state::{Glimpse, NextPart, Observation, Wheel};
