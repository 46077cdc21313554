//! Why a connection ended.

/// Why a connection ended, in words for the engineer. It never holds a secret.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}. {fix}")]
#[non_exhaustive]
pub struct Fault {
    /// What happened, without a full stop.
    pub cause: String,
    /// What to do about it, as a sentence.
    pub fix: String,
    /// Only a person can mend it, as with a wrong password, so retries come slowly.
    pub needs_attention: bool,
}

impl Fault {
    pub fn new(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { cause: cause.into(), fix: fix.into(), needs_attention: false }
    }

    /// A fault that retrying will not mend.
    pub fn refused(cause: impl Into<String>, fix: impl Into<String>) -> Self {
        Self { needs_attention: true, ..Self::new(cause, fix) }
    }
}
