//! Tests of the clock, the supervisor, writes and the conformance check.
#![cfg(test)]

mod clock;
mod conformance;
mod supervisor;
mod writes;
