//! A mistake in settings, as every crate that checks some reports it.

use std::fmt;

/// A mistake in settings, or in a source's addresses.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Problem {
    /// The key path below what was checked, such as `stages[1].feed_mm_s`. It is empty for the
    /// whole of that, or for an address.
    pub key: String,
    /// The address at fault.
    pub address: Option<String>,
    /// What is wrong, without a full stop.
    pub cause: String,
    /// What to do about it.
    pub fix: String,
}

impl Problem {
    pub fn new(key: impl Into<String>, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { key: key.into(), address: None, cause: cause.into(), fix: fix.into() }
    }

    /// The same as [`Problem::new`], to read well beside [`Problem::address`].
    pub fn key(key: &str, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self::new(key, cause, fix)
    }

    pub fn address(address: &str, cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { address: Some(address.into()), ..Self::new("", cause, fix) }
    }
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}. {}", self.key, self.cause, self.fix)
    }
}
