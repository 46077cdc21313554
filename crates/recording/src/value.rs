//! A sample's value.

use std::sync::Arc;

/// What a cell holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Value {
    /// No sample: the signal keeps its last value.
    #[default]
    Empty,
    /// The signal is unknown from here until its next good value.
    Bad,
    Number(f64),
    Text(Arc<str>),
}
