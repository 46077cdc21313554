//! What a recording amounts to: when to dress, what could be saved, and what went wrong.
//!
//! The terminal's summary and the report's findings are both drawn from one [`Tally`].

mod figures;
mod finding;
mod incidents;
mod saving;
mod tally;
#[cfg(test)]
mod tests;
mod wheel;

pub use figures::{Figures, Spread};
pub use finding::Finding;
pub use incidents::is_trouble;
pub use tally::{Summary, Tally, outcome_name};
