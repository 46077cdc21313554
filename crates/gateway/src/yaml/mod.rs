//! Reads YAML as people write it, and reports every mistake with its line and a fix.
//!
//! `serde_yaml` parses it in two passes. The first finds the outline and bounds what aliases expand
//! to. The second asks for each scalar as a string, so that `007` can be an id to one key and a number
//! to another. The parser knows YAML 1.1, so what 1.2 allows beyond that, such as a tab before a
//! comment, is respelled first. Since `serde` stops at the first mistake, the reader notes it, takes
//! the value out and tries again until all are listed.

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
