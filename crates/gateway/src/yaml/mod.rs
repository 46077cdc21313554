//! Reads YAML as people write it, and reports every mistake with its line and a fix.

mod advice;
mod document;
mod key;
mod outline;
mod parse;
mod respell;
mod scalar;
mod source;
mod substitute;
#[cfg(test)]
mod tests;

use std::path::Path;

use serde::de::DeserializeOwned;

pub(crate) use advice::did_you_mean;
pub use document::Document;
pub(crate) use key::child;

/// Reads a whole file into one type.
pub fn read_file<T: DeserializeOwned>(path: &Path) -> anyhow::Result<T> {
    let mut document = Document::read(path)?;
    let value = document.take("");
    document.finish(value)
}
