//! Tests of the clock, the supervisor and the conformance check.
#![cfg(test)]

mod clock;
mod conformance;
mod supervisor;
