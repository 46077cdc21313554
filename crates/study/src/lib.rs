//! What recordings amount to. It returns values and prints nothing.
//!
//! An [`Analysis`] runs a file through the gateway's own monitor and hands over its commits. The
//! rest gather commits and conclude from them: [`Tally`] for one recording, [`compare`] for two,
//! and [`cycle`] and [`force`] for plans. Messages name options as the command line's flags.

pub mod compare;
pub mod cycle;
mod error;
mod figures;
mod findings;
pub mod force;
mod inspection;
mod kinds;
mod offline;
mod seconds;
#[cfg(test)]
mod testing;
pub mod vibration;

pub use error::Error;
pub use figures::{count, decimals_for, figure};
pub use findings::{Figures, Finding, Spread, Summary, Tally, is_trouble, outcome_name};
pub use inspection::{Inspected, inspect};
pub use offline::{Analysis, Extent, Settings, Update};
pub use seconds::Seconds;
