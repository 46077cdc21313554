//! Why a study cannot be made.

/// Something in the input that the user can mend. Its text names the cause and the fix.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The file cannot be read.
    #[error(transparent)]
    Recording(#[from] grindgate_recording::Error),
    /// What was asked cannot be worked out from what was given.
    #[error("{0}")]
    Refused(String),
}

pub(crate) fn refused(message: impl Into<String>) -> Error {
    Error::Refused(message.into())
}
