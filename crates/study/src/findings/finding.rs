//! A conclusion in words.

use std::fmt;

/// A conclusion, and what it rests on.
#[derive(Clone, Debug, PartialEq)]
pub struct Finding {
    pub topic: String,
    pub headline: String,
    pub details: Vec<String>,
}

impl Finding {
    /// `of` says which parts it is about, and may be empty.
    pub(super) fn new(topic: &str, of: &str, headline: String, details: Vec<String>) -> Self {
        let topic = if of.is_empty() { topic.into() } else { format!("{topic}, {of}") };
        Self { topic, headline, details }
    }
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.topic, self.headline)?;
        self.details.iter().try_for_each(|detail| write!(f, " {detail}"))
    }
}
