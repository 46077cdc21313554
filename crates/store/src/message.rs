//! What the outbox holds, and the ways out that it takes.

use std::sync::Arc;

/// A way out of the gateway. Each lane delivers every message, at its own pace.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Lane {
    Json,
    Sparkplug,
}

impl Lane {
    pub(crate) const ALL: [Self; 2] = [Self::Json, Self::Sparkplug];

    pub fn name(self) -> &'static str {
        match self {
            Self::Json => "json",
            Self::Sparkplug => "sparkplug",
        }
    }
}

/// What a [`Message`] carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    Cycle,
    Event,
}

impl MessageKind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Cycle => "cycle",
            Self::Event => "event",
        }
    }
}

/// A record to deliver.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Message {
    /// Its place in the outbox, rising in the order of the commits.
    pub seq: i64,
    /// When it was submitted, in epoch milliseconds. A commit's messages are a millisecond apart,
    /// since a historian keeps only one value for each time.
    pub stored_ms: i64,
    pub machine: Arc<str>,
    pub kind: MessageKind,
    /// The record's JSON.
    pub payload: Arc<str>,
}
